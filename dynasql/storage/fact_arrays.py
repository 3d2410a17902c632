"""Stored inputs back as tables, and made from arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dynasql.analysis.kinds import Encoding, Kind
from dynasql.plan.table_layout import Stored
from dynasql.sql.storage import staging, whole_facts
from dynasql.sql.storage.staging import Argument, StagedPart
from dynasql.storage.store import Store
from dynasql.syntax.tree import Relation

if TYPE_CHECKING:
    import pandas as pd


def read_facts(store: Store, stored: Stored, examples: Sequence[int]) -> pd.DataFrame:
    """A row for each fact, repeated or not, of the examples with these indexes.

    The arguments are Python values, in columns named as in `stored`.
    """
    import pandas as pd

    frame = store.connection.frame(whole_facts.read(stored, examples))
    for argument, kind in zip(stored.arguments, stored.kinds, strict=True):
        keys = frame[argument.name].tolist()
        values = {key: store.dictionary.decode(key, Encoding.MIXED, kind) for key in set(keys)}
        frame[argument.name] = pd.Series([values[key] for key in keys], dtype=object)
    return frame.rename(columns={"id": "example", "w": "weight", "lw": "log_weight"})


def one_for_each_example(store: Store, relation: Relation) -> Stored:
    """A new input with no arguments, and weight one in every example."""
    stored = store.create(relation, (), True, "+=")
    store.connection.run(whole_facts.one_for_each_example(stored))
    return stored


def store_integers(store: Store, relation: Relation, rows: Any, logs: Any) -> Stored:
    """A shared input from arrays that are known to be sound: its arguments, and its log weights."""
    stored = store.create(relation, [Kind.INTEGER] * relation.arity, False, "+=")
    if len(rows):
        columns = {f"c{n}": each.astype("int64") for n, each in enumerate(rows.T)}
        arguments = tuple(Argument(title, "BIGINT", Kind.INTEGER) for title in columns)
        with store.connection.viewing("new_facts", {**columns, "logs": logs.copy()}):
            part = StagedPart("new_facts", arguments, log_weight="logs")
            store.connection.run(staging.store(stored, [part], "BIGINT"))
    return stored
