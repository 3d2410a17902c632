"""A random change of basis, applied to tables of facts."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dynasql.checking.sides import Sides
from dynasql.checking.trial import Tables, arguments
from dynasql.checking.verdict import SkippedError, own
from dynasql.checking.wiring import IndexSlot
from dynasql.plan.table_layout import argument_column
from dynasql.storage.weights import Vector
from dynasql.syntax.tree import Relation

_MOST_LABELS = 24
_MOST_NEW_ROWS = 20_000
# The norm of G - I. The condition number of G is then at most 4.
_DISTANCE = 0.6


def choose_labels(
    tables: Tables,
    usage: Mapping[Relation, pd.Series[float]],
    slots: Sequence[IndexSlot],
    named: Collection[Any],
) -> tuple[list[Any], int]:
    """The most used labels, as many as leave the dense tables small; and how many there are."""
    scores: dict[Any, float] = {}
    for slot in slots:
        labels = tables[slot.relation][argument_column(slot.position)]
        counts = usage.get(slot.relation, np.zeros(len(labels)))
        for label, count in zip(labels.tolist(), counts.tolist(), strict=True):
            scores[label] = scores.get(label, 0) + count
    ranked = sorted((label for label in scores if label not in named), key=lambda x: -scores[x])
    if len(ranked) < 2 or not scores[ranked[0]]:
        raise SkippedError(
            "the transform needs at least two labels to mix, apart from any that the rules name"
        )
    count = min(len(ranked), _MOST_LABELS)
    while count > 2 and _new_rows(tables, slots, ranked[:count]) > _MOST_NEW_ROWS:
        count = count * 3 // 4
    return ranked[:count], len(scores)


def _places(column: pd.Series[Any], labels: Sequence[Any]) -> Any:
    """Each cell's position among the labels, or -1."""
    position = {label: n for n, label in enumerate(labels)}
    return np.array([position.get(cell, -1) for cell in column.tolist()], dtype=int)


def _keys(table: pd.DataFrame) -> list[str]:
    return [title for title in table.columns if title not in ("weight", "log_weight")]


def _new_rows(tables: Tables, slots: Sequence[IndexSlot], labels: Sequence[Any]) -> int:
    total = 0
    for relation in dict.fromkeys(slot.relation for slot in slots):
        table = tables[relation]
        blocks, sizes = table[_keys(table)].copy(), np.ones(len(table))
        for column in (argument_column(s.position) for s in slots if s.relation == relation):
            is_mixed = _places(table[column], labels) >= 0
            blocks[column] = blocks[column].mask(is_mixed)
            sizes[is_mixed] *= len(labels)
        total += int(sizes[~blocks.duplicated()].sum()) - len(table)
    return total


def random_matrix(size: int, kept_sums: Collection[bool], rng: np.random.Generator) -> Vector:
    """Well conditioned, and not orthogonal, so that its inverse is not its transpose.

    It keeps the sums over positions on the sides in `kept_sums`.
    """
    change, centring = rng.normal(size=(size, size)), np.eye(size) - 1 / size
    if True in kept_sums:
        change = change @ centring
    if False in kept_sums:
        change = centring @ change
    return np.asarray(np.eye(size) + _DISTANCE * change / np.linalg.norm(change, 2), dtype=float)


def transformed(tables: Tables, sides: Sides, labels: Sequence[Any], matrix: Vector) -> Tables:
    found, inverse = dict(tables), np.linalg.inv(matrix).T
    for slot, is_output in sides.items():
        table = found[slot.relation]
        if "log_weight" in table:
            logs = table["log_weight"]
            if (logs[np.isfinite(logs)].abs() > 690).any():
                raise SkippedError(f"{own(slot.relation)} has weights beyond the range of doubles")
            table = table.drop(columns="log_weight")
        column = arguments(slot.relation)[slot.position]
        found[slot.relation] = _times(table, column, labels, matrix if is_output else inverse)
    return found


def _times(table: pd.DataFrame, column: str, labels: Sequence[Any], matrix: Any) -> pd.DataFrame:
    places = _places(table[column], labels)
    mixed, others = table[places >= 0], [title for title in _keys(table) if title != column]
    # One vector over the labels for each combination of the other arguments.
    groups = mixed.groupby(others or np.zeros(len(mixed)), sort=False).ngroup().to_numpy()
    _, firsts = np.unique(groups, return_index=True)
    vectors = np.zeros((len(firsts), len(labels)))
    np.add.at(vectors, (groups, places[places >= 0]), mixed["weight"].to_numpy())
    dense = mixed.iloc[np.repeat(firsts, len(labels))].reset_index(drop=True)
    dense[column] = pd.Series(list(labels) * len(firsts), dtype=object)
    dense["weight"] = (vectors @ matrix).ravel()
    return pd.DataFrame(pd.concat([table[places < 0], dense], ignore_index=True))
