"""A corpus as one shard, in this process."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack

from dynasql.corpus.datasets import InMemory
from dynasql.engine.settings import Settings
from dynasql.inference.binding import Bound, bind
from dynasql.inference.checked import Checked


def with_initial_tables(
    checked: Checked, db: object, tables: Mapping[str, object], settings: Settings
) -> dict[str, object]:
    with ExitStack() as stack:
        dataset = InMemory(db, tables, settings, stack)
        if checked.source.declarations.initial:
            from dynasql.corpus.initial_totals import add_initial_tables

            add_initial_tables(checked, dataset, settings)
    return dataset.tables


def load_whole(
    checked: Checked, db: object, tables: Mapping[str, object], settings: Settings
) -> Bound:
    """All the examples at once, in this process."""
    return bind(checked, db, with_initial_tables(checked, db, tables, settings), settings)
