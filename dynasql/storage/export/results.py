"""A stored result, read out as a DataFrame, as rows or into a file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynasql.analysis.kinds import Encoding
from dynasql.errors import DynaError, Place
from dynasql.plan.table_layout import Stored
from dynasql.sql.build import Sql, statement, typed
from dynasql.sql.storage import administration, decoding
from dynasql.storage import database_files
from dynasql.storage.database import Connection
from dynasql.storage.export.listing import Listing
from dynasql.storage.store import Store
from dynasql.syntax.values import Term, quote, spell
from dynasql.tables import VALUE_COLUMN

if TYPE_CHECKING:
    import pandas as pd

_DIGITS_IN_BIGINT = 18


@dataclass(frozen=True)
class Result:
    store: Store
    stored: Stored
    # The names of its arguments.
    titles: Sequence[str]
    # The other columns.
    measures: Mapping[str, Sql]
    # Relations over the same arguments, whose values are shown beside the weight.
    companions: Mapping[str, Stored]

    @staticmethod
    def of(
        store: Store,
        stored: Stored,
        titles: Sequence[str],
        companions: Mapping[str, Stored] | None = None,
    ) -> Result:
        if stored.value_role and len(titles) < len(stored.kinds):
            return Result(store, stored, [*titles, VALUE_COLUMN], {}, {})
        algebra = store.semiring.algebra(stored.aggregator)
        with_log = stored.storage.has_log and store.semiring.algebra().form.storage.has_log
        measures = decoding.weights(stored, algebra.zero, with_log)
        for title in companions or ():
            measures.update(decoding.companion_values(title, with_log=title == "outside"))
        return Result(store, stored, titles, measures, companions or {})

    @property
    def columns(self) -> list[str]:
        return [*["example"] * self.stored.per_example, *self.titles, *self.measures]

    def _query(self, connection: Connection, as_ordinals: bool) -> tuple[Sql, dict[str, list[Any]]]:
        """The query, and for each column that Python must decode, its values in order."""
        stored, dictionary = self.stored, self.store.dictionary
        dictionary.flush(connection)
        lookups, values = {}, {}
        for position, kind in enumerate(stored.kinds):
            if decoding.needs_lookup(kind) and not stored.is_truth(position):
                found = [
                    held for (held,) in connection.rows(decoding.distinct_values(stored, position))
                ]
                shown = _shown(
                    {held: dictionary.decode(held, Encoding.MIXED, kind) for held in found}
                )
                found.sort(key=lambda held: sort_key(shown[held]))
                lookups[position] = f"lookup{position}"
                columns = [found, [str(shown[held]) for held in found]]
                connection.upload(lookups[position], ["DOUBLE", "VARCHAR"], columns, temporary=True)
                values[self.titles[position]] = [shown[held] for held in found]
        measures = dict(self.measures)
        is_count = stored.storage.type == "BIGNUM" and not as_ordinals
        if is_count and connection.run(decoding.longest_count(stored)) <= _DIGITS_IN_BIGINT:
            measures["weight"] = typed(measures["weight"].copy(), "BIGINT")
        return decoding.decoded(
            stored,
            self.titles,
            lookups,
            measures,
            self.companions,
            as_ordinals,
            dictionary.has_durations,
        ), values

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        with closing(self.store.connect()) as connection:
            yield connection

    def frame(self, approximations: Sequence[str] = ()) -> pd.DataFrame:
        import pandas as pd

        with self._connection() as connection:
            query, values = self._query(connection, as_ordinals=True)
            frame = connection.frame(statement(query))
        # DuckDB renames `XS` beside `Xs`.
        frame.columns = pd.Index(self.columns)
        for title, found in values.items():
            is_text = all(isinstance(value, str) for value in found)
            frame[title] = pd.Series(found, dtype=None if is_text else object).to_numpy()[
                frame[title].to_numpy()
            ]
        if convert := self.stored.storage.to_python:
            cells = [convert(c if isinstance(c, str) else c.tolist()) for c in frame["weight"]]
            fits = all(isinstance(cell, int) and cell < 2**63 for cell in cells)
            frame["weight"] = pd.Series(cells, dtype="int64" if fits else object)
        if approximations:
            frame.attrs["approximate"] = list(approximations)
        return frame

    def rows(self) -> Iterator[tuple[Any, ...]]:
        with self._connection() as connection:
            query, values = self._query(connection, as_ordinals=True)
            readers: dict[int, Callable[[Any], Any]] = {
                self.columns.index(title): found.__getitem__ for title, found in values.items()
            }
            if convert := self.stored.storage.to_python:
                readers[self.columns.index("weight")] = convert
            for row in connection.stream(statement(query)):
                yield (
                    tuple(readers[n](c) if n in readers else c for n, c in enumerate(row))
                    if readers
                    else row
                )

    def arguments(self) -> Iterator[tuple[Any, ...]]:
        """Each item's arguments, as values and not as spellings."""
        stored, decode = self.stored, self.store.dictionary.decode
        with self._connection() as connection:
            for row in (
                connection.stream(decoding.encoded_arguments(stored)) if stored.kinds else ()
            ):
                yield tuple(
                    decode(held, Encoding.MIXED, kind)
                    for held, kind in zip(row, stored.kinds, strict=True)
                )

    def query(self, connection: Connection) -> Sql:
        return self._query(connection, as_ordinals=False)[0]

    def write_parquet(self, path: Path) -> None:
        with self._connection() as connection:
            connection.run(administration.to_parquet(self.query(connection), str(path.absolute())))


def save_results(
    path: Path, named: Mapping[str, Result | Listing], approximations: Sequence[str]
) -> None:
    """Write results into a database's schema `decoding`, all or none."""
    store = next(iter(named.values())).store
    with closing(store.connect()) as connection:
        store.dictionary.flush(connection)
        queries = {name: partial(result.query, connection) for name, result in named.items()}
        save_queries(connection, path, queries, approximations)


def save_queries(
    connection: Connection,
    path: Path,
    named: Mapping[str, Callable[[], Sql]],
    approximations: Sequence[str],
) -> None:
    with database_files.writing(connection, path, with_results=True) as found:
        for name, query in named.items():
            if name.lower() in map(str.lower, database_files.chart_tables(found.metadata)):
                message = f"the table results.{name} is part of a saved chart"
                raise DynaError(message, Place(str(path)), "write to another file")
            connection.run(administration.save(administration.RESULTS_SCHEMA, name, query()))
            found.metadata.pop(f"approximate:{name}", None)
            if approximations:
                found.metadata[f"approximate:{name}"] = "; ".join(approximations)


def shown_value(value: Any) -> Any:
    return spell(value) if isinstance(value, Term) or type(value) is tuple else value


def _shown(values: Mapping[float, Any]) -> dict[float, Any]:
    """Terms are spelled out. Text stays as it is, unless it would then look like another value."""
    shown = {key: shown_value(value) for key, value in values.items()}
    taken = {str(shown[key]) for key, value in values.items() if not isinstance(value, str)}
    return shown | {key: quote(v) for key, v in values.items() if isinstance(v, str) and v in taken}


def sort_key(value: Any) -> tuple[int, Any]:
    return (0, value) if isinstance(value, int | float) else (1, str(value))
