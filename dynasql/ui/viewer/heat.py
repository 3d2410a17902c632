"""Heat maps: a number for each span of a relation, and the words along the axis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from dynasql.engine.extraction.inspection import Entry
from dynasql.syntax.tree import Relation
from dynasql.ui.viewer.contexts import Outsides, ratio
from dynasql.ui.viewer.spans import Span
from dynasql.ui.viewer.subject import Subject
from dynasql.ui.viewer.survey import Survey

_MOST_POSITIONS = 125


def heat_maps(
    subject: Subject, survey: Survey, outsides: Outsides, places: Mapping[int, int]
) -> list[dict[str, Any]]:
    """A cell is its start, its end, its marginal or None, its number of items, and the first."""
    maps = []
    for (relation, span), cells in survey.cells.items():
        positions = sorted({end for cell in cells or () for end in cell.args})
        if cells is None or len(positions) > _MOST_POSITIONS:
            subject.notes.append(
                f"No heat map of {relation}: it spans more than {_MOST_POSITIONS} positions."
            )
            continue
        goal = survey.goal if relation in outsides.items else None
        rows = [
            [
                *cell.args,
                ratio([cell.value], goal.value) if goal else None,
                cell.count,
                places[cell.instances[0].tails[0]],
            ]
            for cell in cells
        ]
        maps.append(
            {
                "relation": subject.relations.index(relation),
                "span": span,
                "positions": positions,
                "cells": rows,
            }
        )
    return sorted(maps, key=lambda each: -len(each["cells"]))


def words(
    subject: Subject,
    survey: Survey,
    entries: Sequence[Entry],
    spans: Mapping[Relation, Sequence[Span]],
) -> list[tuple[int, int, str]]:
    """The first input whose facts, each with a text, lie end to end. Often there is none."""
    for relation in subject.relations:
        if relation not in subject.bound.ruleset.inputs or len(spans.get(relation, ())) != 1:
            continue
        ((start, end),) = spans[relation]
        facts = sorted(
            (each.args[start], each.args[end], "/".join(a for a in each.args if isinstance(a, str)))
            for each in entries
            if each.relation == relation
        )
        is_chain = all(facts[n - 1][1] == facts[n][0] for n in range(1, len(facts)))
        if is_chain and 0 < len(facts) == survey.totals[relation] and all(f[2] for f in facts):
            return facts
    return []
