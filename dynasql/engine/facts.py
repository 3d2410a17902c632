"""Stored inputs back as tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dynasql.analysis.kinds import Encoding
from dynasql.engine.store import Store
from dynasql.plan.layout import Stored
from dynasql.sql import facts
from dynasql.syntax.tree import Relation

if TYPE_CHECKING:
    import pandas as pd


def read_facts(store: Store, stored: Stored, examples: Sequence[int]) -> pd.DataFrame:
    """A row for each fact, repeated or not, of the examples with these indexes.

    The arguments are Python values, in columns named as in `stored`.
    """
    import pandas as pd

    frame = store.connection.frame(facts.read(stored, examples))
    for argument, kind in zip(stored.arguments, stored.kinds, strict=True):
        keys = frame[argument.name].tolist()
        values = {key: store.dictionary.decode(key, Encoding.MIXED, kind) for key in set(keys)}
        frame[argument.name] = pd.Series([values[key] for key in keys], dtype=object)
    return frame.rename(columns={"id": "example", "w": "weight", "lw": "log_weight"})


def example_ids(store: Store) -> list[Any]:
    """What the user calls each example, by index."""
    return [each for (each,) in store.connection.rows(facts.EXAMPLE_IDS)]


def one_for_each_example(store: Store, relation: Relation) -> Stored:
    """A new input with no arguments, and weight one in every example."""
    stored = store.create(relation, (), True, "+=")
    store.connection.run(facts.one_for_each_example(stored))
    return stored
