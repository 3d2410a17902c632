"""Columns are read by position. A header can show that this is not what its author meant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from dynasql.column_names import end_of_edge, words_of
from dynasql.errors import Problem
from dynasql.inference.checked import Checked
from dynasql.storage.ingest.staged import CandidateTable
from dynasql.syntax.named_columns import NamedColumns
from dynasql.syntax.printer import show
from dynasql.syntax.tree import Item, Relation, Var, items
from dynasql.tables import RESERVED_COLUMNS

_HINT = "columns are read by position: reorder them, or rename them if this is meant"


def misplaced_columns(
    checked: Checked, chosen: Mapping[Relation, CandidateTable]
) -> Iterator[Problem]:
    uses: dict[Relation, list[Item]] = {}
    for rule in checked.source.rules:
        for item in items(*rule.body):
            uses.setdefault(item.relation, []).append(item)
    for relation, candidate in chosen.items():
        if isinstance(relation.name, NamedColumns):
            continue
        titles = [title for title in candidate.titles if title.lower() not in RESERVED_COLUMNS]
        names = [_meaning(title) for title in titles]
        # For each item that has two of the names, their columns in the order of its arguments.
        orders = {item: _columns_named(item, names) for item in uses.get(relation, ())}
        orders = {item: order for item, order in orders.items() if len(order) > 1}
        if any(order == sorted(order) for order in orders.values()):
            continue
        header = f"{candidate.origin} has the columns ({', '.join(titles)})"
        if orders:
            item = next(iter(orders))
            yield Problem(f"{header}, but is read as {show(item)}", item.place, _HINT)
        elif "source" in names and "target" in names[: names.index("source")]:
            message = f"{header}, so each fact of {relation} has its target before its source"
            yield Problem(message, checked.places.get(relation), _HINT)


def _meaning(name: str) -> str:
    """One letter, as in `X` and `Y`, says too little to go by."""
    return "" if len(name) < 2 else end_of_edge(name) or "".join(words_of(name))


def _columns_named(item: Item, names: list[str]) -> list[int]:
    meanings = (_meaning(arg.name) for arg in item.args if isinstance(arg, Var))
    return [names.index(each) for each in meanings if each and names.count(each) == 1]
