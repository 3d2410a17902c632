"""Multiply out the inputs that share an index with a third position.

    path(T,K) += path(S,I) * move(S,T) * emit(T,W) * word(W,I,K).
becomes
    path(T,K) += path(S,I) * move$emit(S,T,W) * word(W,I,K).

T then joins two positions, so that a change of basis cancels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from dynasql.checking.sides import Sides
from dynasql.checking.trial import Sample, arguments
from dynasql.checking.verdict import own
from dynasql.checking.wiring import IndexSlot, refusal, slots_of
from dynasql.syntax.roles import helper_name
from dynasql.syntax.tree import Const, Item, Relation, Rule, Var, items, variables

_MOST_ROWS = 1_000_000


@dataclass
class Fused:
    rules: list[Rule]
    tables: dict[Relation, pd.DataFrame]
    # How much the examples use each row of each table.
    usage: dict[Relation, pd.Series[float]]
    slots: list[IndexSlot]
    sides: dict[IndexSlot, bool]
    products: list[str]


def fuse(
    sample: Sample, rules: Sequence[Rule], dimension: Sequence[IndexSlot], sides: Sides
) -> Fused:
    known = {slot: side for slot, side in sides.items() if slot in dimension}
    fused = Fused([], dict(sample.tables), dict(sample.usage), list(dimension), known, [])
    for rule in rules:
        while parts := _crowd(rule, fused):
            rule = _multiplied(rule, parts, fused)
        fused.rules.append(rule)
    used = {slot for r in fused.rules for slot, _ in slots_of(r.head, *items(*r.body))}
    fused.slots = [slot for slot in fused.slots if slot in used]
    fused.sides = {slot: side for slot, side in fused.sides.items() if slot in used}
    return fused


def _crowd(rule: Rule, fused: Fused) -> list[Item]:
    """Input factors that hold all the uses of some variable but one."""
    uses = list(slots_of(rule.head, *items(*rule.body)))
    for variable in dict.fromkeys(argument for slot, argument in uses if slot in fused.slots):
        parts = [
            part
            for part in rule.factors
            if isinstance(part, Item) and part.relation in fused.usage and variable in part.args
        ]
        inside = sum(part.args.count(variable) for part in parts)
        is_crowded = len(parts) > 1 and sum(a == variable for _, a in uses) == inside + 1
        if isinstance(variable, Var) and rule.aggregator == "+=" and is_crowded:
            return parts
    return []


def _multiplied(rule: Rule, parts: Sequence[Item], fused: Fused) -> Rule:
    name = helper_name(own(parts[0].relation).name, "fused", len(fused.tables))
    product = Item(name, tuple(variables(*parts)))
    titles = dict(zip(product.args, arguments(product.relation), strict=True))

    def rows(part: Item) -> pd.DataFrame:
        """Only those that the examples use, as a lexicon times a matrix would be large."""
        table = fused.tables[part.relation].assign(usage=fused.usage[part.relation])
        table = table[table["usage"] > 0]
        columns: dict[str, str] = {}
        for column, argument in zip(arguments(part.relation), part.args, strict=True):
            if isinstance(argument, Const):
                table = table[np.array([v == argument.value for v in table[column]], dtype=bool)]
            else:
                table = table[table[column] == table[columns.setdefault(titles[argument], column)]]
        columns |= {title: title for title in ("example", "weight", "usage") if title in table}
        return pd.DataFrame({title: table[column] for title, column in columns.items()})

    def times(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
        shared = [c for c in left.columns if c in right and c not in ("weight", "usage")]
        sizes = [side.groupby(shared, sort=False).size().to_dict() for side in (left, right)]
        if sum(n * sizes[1].get(key, 0) for key, n in sizes[0].items()) > _MOST_ROWS:
            raise refusal(rule, "the product of its inputs would be too large a table")
        both = left.merge(right, on=shared)
        for title in ("weight", "usage"):
            both[title] = both.pop(f"{title}_x") * both.pop(f"{title}_y")
        return both

    table = reduce(times, map(rows, parts))
    fused.usage[product.relation] = table.pop("usage")
    order = ["example", *arguments(product.relation), "weight"]
    fused.tables[product.relation] = table[[title for title in order if title in table]]
    fused.products.append(" * ".join(str(own(part.relation)) for part in parts))
    for slot, variable in slots_of(product):
        sources = [s for s, argument in slots_of(*parts) if argument == variable]
        if sources[0] in fused.slots:
            fused.slots.append(slot)
            # One factor draws the label, and the others are conditioned on it.
            sides = [fused.sides.get(source) for source in sources]
            if False in sides or None not in sides:
                fused.sides[slot] = False not in sides
    return rule.derive(body=[product, *(part for part in rule.body if part not in parts)])
