"""A result that was put together in Python, with the same ways out as a stored one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynasql.sql.build import Sql
from dynasql.sql.storage import administration
from dynasql.storage.database import Connection
from dynasql.storage.store import Store

if TYPE_CHECKING:
    import pandas as pd

_UPLOADED = "listing"
_TYPES = {
    frozenset([float]): "DOUBLE",
    frozenset([int]): "BIGINT",
    frozenset([int, float]): "DOUBLE",
}


@dataclass(frozen=True)
class Listing:
    store: Store
    columns: Sequence[str]
    cells: Sequence[tuple[Any, ...]]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        return iter(self.cells)

    def _by_column(self) -> Iterator[tuple[list[Any], str]]:
        for n in range(len(self.columns)):
            values = [row[n] for row in self.cells]
            sql_type = _TYPES.get(frozenset(type(v) for v in values if v is not None), "VARCHAR")
            is_huge = sql_type == "BIGINT" and any(abs(v or 0) >= 2**63 for v in values)
            yield values, "VARCHAR" if is_huge else sql_type

    def frame(self, approximations: Sequence[str] = ()) -> pd.DataFrame:
        import pandas as pd

        columns = {}
        for title, (values, sql_type) in zip(self.columns, self._by_column(), strict=True):
            is_plain = sql_type != "VARCHAR" or (values and all(isinstance(v, str) for v in values))
            has_gaps = sql_type == "BIGINT" and None in values
            columns[title] = pd.Series(
                values, dtype="Int64" if has_gaps else None if is_plain else object
            )
        frame = pd.DataFrame(columns)
        if approximations:
            frame.attrs["approximate"] = list(approximations)
        return frame

    def query(self, connection: Connection) -> Sql:
        types, columns = [], []
        for values, sql_type in self._by_column():
            types.append(sql_type)
            columns.append([v if v is None or sql_type != "VARCHAR" else str(v) for v in values])
        connection.upload(_UPLOADED, types, columns, temporary=True)
        return administration.retitled(_UPLOADED, self.columns)

    def write_parquet(self, path: Path) -> None:
        with closing(self.store.connect()) as connection:
            connection.run(administration.to_parquet(self.query(connection), str(path.absolute())))
