"""Everything that a page shows, as plain data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from dynasql.engine.extraction.inspection import Entry, Value
from dynasql.errors import DynaError, counted
from dynasql.inference.derivations.why import heading_value, is_fact, item_text, value_text, why
from dynasql.lowering.facts import served_by
from dynasql.syntax.tree import Const, Relation
from dynasql.ui.viewer.best_tree import Best, find_best, tree_contents
from dynasql.ui.viewer.contexts import Outsides, look_up, ratio, run_outside
from dynasql.ui.viewer.heat import heat_maps, words
from dynasql.ui.viewer.spans import Span, find_spans
from dynasql.ui.viewer.statements import RuleKey, rule_contents, rule_key
from dynasql.ui.viewer.subject import Subject
from dynasql.ui.viewer.survey import Survey, Surveyor

_NO_GOAL = (
    "No outside weights, marginals or best derivation: the program has no goal."
    " Name one with --goal."
)


def contents(subject: Subject, most_items: int, most_edges: int) -> dict[str, Any]:
    checked = subject.bound.checked
    spans = find_spans(subject.bound.ruleset)
    best = find_best(subject)
    outsides = Outsides({}) if best.is_absent else run_outside(subject)
    survey = _survey(subject, outsides, spans, best, most_items, most_edges)
    if subject.goal is None:
        subject.notes.append(_NO_GOAL)
    elif survey.goal is None and outsides.items:
        # Nothing has an outside weight, so rank the items by their own.
        outsides = Outsides({})
        survey = _survey(subject, outsides, spans, best, most_items, most_edges)
    texts = {
        node: item_text(survey.entries[node], subject.bound.checked.conventions)
        for node in survey.nodes
    }
    nodes = sorted(survey.nodes, key=texts.__getitem__)
    places = {node: n for n, node in enumerate(nodes)}
    entries = [survey.entries[node] for node in nodes]
    above = look_up(subject, outsides, entries)
    rules = list({rule_key(rule): rule for rule in checked.rules}.values())
    numbers = {rule_key(rule): n for n, rule in enumerate(rules)}
    relations = {relation: n for n, relation in enumerate(subject.relations)}
    items = [
        [
            texts[node],
            relations[entry.relation],
            heading_value(entry),
            *_outside(entry, above.get(n), outsides, survey),
            entry.count if entry.is_computed else 0,
            _edges(entry, places, numbers),
            [entry.args[end] for span in spans.get(entry.relation, ()) for end in span],
        ]
        for n, (node, entry) in enumerate(zip(nodes, entries, strict=True))
    ]
    files = [place.file for place in checked.places.values() if place]
    return {
        "title": PurePath(files[0]).name.strip("<>") if files else "rules",
        "semiring": checked.semiring.name,
        "example": None if subject.example is None else str(subject.example),
        "goal": _goal(subject, survey, places),
        "isBest": outsides.is_best,
        "relations": [_relation(subject, r, survey, entries, spans) for r in subject.relations],
        "items": items,
        "tree": tree_contents(subject, best, {texts[node]: places[node] for node in nodes}),
        "maps": heat_maps(subject, survey, outsides, places),
        "words": words(subject, survey, entries, spans),
        **rule_contents(subject, rules),
        "omissions": _omissions(survey, entries, bool(outsides.items), most_edges),
        "approximations": list(dict.fromkeys([*survey.approximations, *outsides.approximations])),
        "notes": subject.notes,
    }


def _survey(
    subject: Subject,
    outsides: Outsides,
    spans: Mapping[Relation, Sequence[Span]],
    best: Best,
    most_items: int,
    most_edges: int,
) -> Survey:
    try:
        return Surveyor(subject, outsides, most_items, most_edges).run(spans, best.parts)
    except DynaError as error:
        # Rules that the goal does not need may never have been run, and may have no end.
        if subject.goal is None or subject.behind_goal == subject.relations:
            raise
        subject.notes.append(f"Only relations that the goal needs are shown: {error.message}.")
    subject.relations = subject.behind_goal
    return Surveyor(subject, outsides, most_items, most_edges).run(spans, best.parts)


def _outside(
    entry: Entry, outside: Value | None, outsides: Outsides, survey: Survey
) -> tuple[str | None, float | None]:
    """The outside weight and the marginal."""
    if survey.goal is None or entry.relation not in outsides.items:
        return None, None
    outside = outside or Value(0.0, -math.inf)
    return value_text(outside), ratio([entry.value, outside], survey.goal.value)


def _edges(entry: Entry, places: Mapping[int, int], numbers: Mapping[RuleKey, int]) -> list[Any]:
    """Each is its rule (None for a fact), its value, its share, and then its antecedents."""
    edges = []
    for instance in entry.instances:
        share = entry.share(instance)
        share = float(f"{share:.4g}") if share is not None and math.isfinite(share) else None
        rule = None if is_fact(instance) else numbers[rule_key(instance.rule)]
        tails = [places[tail] for tail in instance.tails if tail in places]
        edges.append([rule, value_text(instance.value), share, *tails])
    return edges


def _relation(
    subject: Subject,
    relation: Relation,
    survey: Survey,
    entries: Sequence[Entry],
    spans: Mapping[Relation, Sequence[Span]],
) -> dict[str, Any]:
    ruleset = subject.bound.ruleset
    algebra = ruleset.algebra(relation)
    return {
        "name": str(served_by(relation)),
        "computed": relation in ruleset.rules_for,
        "selects": bool(algebra.prefers),
        "sums": not (algebra.idempotent or algebra.single_valued),
        "total": survey.totals.get(relation, 0),
        "shown": sum(entry.relation == relation for entry in entries),
        "spans": spans.get(relation, ()),
    }


def _goal(subject: Subject, survey: Survey, places: Mapping[int, int]) -> dict[str, Any] | None:
    goal = subject.goal
    if goal is None:
        return None
    if survey.goal:
        first = places[survey.goal.instances[0].tails[0]]
        return {"text": str(goal), "weight": value_text(survey.goal.value), "item": first}
    subject.notes.append(f"No outside weights, marginals or best derivation: {goal} has no value.")
    reason = f"{goal} has no value"
    if all(isinstance(arg, Const) for arg in goal.pattern.args):
        reason = str(why(subject.bound, str(goal), subject.example, 1, 1, subject.settings))
    return {"text": str(goal), "absent": reason}


def _omissions(
    survey: Survey, entries: Sequence[Entry], by_marginal: bool, most_edges: int
) -> list[str]:
    found = []
    if (total := sum(survey.totals.values())) > len(entries):
        found.append(f"This page holds {len(entries):,} of the chart's {total:,} items and facts.")
    if folded := sum(entry.is_computed and entry.count is None for entry in entries):
        order = "highest marginal" if by_marginal else "best weight"
        found.append(
            f"The antecedents of {counted(folded, 'item')} are left out, in favour of items near"
            f" the goal and those of {order}. Raise --items for more."
        )
    if lighter := sum((entry.count or 0) - len(entry.instances) for entry in entries):
        found.append(
            f"An item keeps its {counted(most_edges, 'weightiest edge')}, which leaves out"
            f" {counted(lighter, 'lighter edge')}. Raise --edges for more."
        )
    return found
