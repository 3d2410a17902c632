"""From the parts of a job's results to its output."""

from __future__ import annotations

import gzip
import json
import pickle
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynasql.atomic import replacing
from dynasql.corpus.answering import ResultPart
from dynasql.corpus.output.ledger import PROBE, Ledger
from dynasql.corpus.output.target import Target, table_names
from dynasql.corpus.runners import memory
from dynasql.formats.tables.printing import write_results
from dynasql.formats.tables.workbook_writing import write_workbook
from dynasql.storage.cancellation import CancellationScope
from dynasql.storage.export.parquet_parts import Joiner, ParquetParts

if TYPE_CHECKING:
    import pandas as pd


class Gathering:
    """Each step of `work` commits one more shard to the ledger. It is taken only when needed."""

    def __init__(self, ledger: Ledger, work: Iterator[object], scope: CancellationScope) -> None:
        self._ledger, self._work, self._scope = ledger, work, scope
        self._layouts = ledger.manifest.layouts

    def _indexes(self, result: int) -> Iterator[int]:
        """The shards that have rows of a result, in order, each as soon as it is done."""
        ledger = self._ledger
        is_shared = self._layouts[result].is_shared
        for index in [PROBE] if is_shared else ledger.manifest.indexes:
            while index not in ledger.records:
                next(self._work)
            if ledger.records[index].parts[result][0]:
                yield index

    def _finish_work(self) -> None:
        for _ in self._work:
            pass

    def _parts(self, result: int, indexes: Sequence[int] | None = None) -> ParquetParts:
        ledger, layout = self._ledger, self._layouts[result]
        indexes = list(self._indexes(result)) if indexes is None else indexes
        files = [
            (ledger.part(i, result), ledger.records[i].parts[result][2]) for i in indexes or [PROBE]
        ]
        return ParquetParts(layout.columns, files, not indexes, layout.keys, layout.added)

    def _joiner(self) -> closing[Joiner]:
        with self._scope.entered():
            return closing(Joiner(f"{memory.FOR_SORTING}B"))

    def _rows(self, result: int) -> Iterator[Sequence[Any]]:
        if self._layouts[result].encoding == "parquet":
            with self._joiner() as joiner:
                yield from joiner.rows(self._parts(result))
            return
        for index in self._indexes(result):
            with self._ledger.part(index, result).open("rb") as file:
                for line in file:
                    yield [tuple(c) if type(c) is list else c for c in json.loads(line)]

    def frames(self) -> Iterator[pd.DataFrame]:
        """Of the one result. There is always at least one."""
        ledger, found = self._ledger, 0
        if self._layouts[0].encoding == "parquet":
            with self._joiner() as joiner:
                yield self._noted(joiner.frame(self._parts(0)), self.approximations)
            return
        for found, index in enumerate(self._indexes(0), 1):  # noqa: B007
            frame = pickle.loads(ledger.read(index, 0).data)
            ledger.part(index, 0).unlink()
            yield self._noted(frame, ledger.records[index].approximations)
        if not found:
            yield pickle.loads(ledger.read(PROBE, 0).data).iloc[:0]

    @staticmethod
    def _noted(frame: pd.DataFrame, approximations: Sequence[str]) -> pd.DataFrame:
        if approximations:
            frame.attrs["approximate"] = list(approximations)
        return frame

    @property
    def approximations(self) -> list[str]:
        records = self._ledger.records.values()
        return list(dict.fromkeys(reason for each in records for reason in each.approximations))

    def write(self, target: Target) -> None:
        path = target.path
        if not target.is_text:
            self._finish_work()
        if target.format == "folder":
            self._fill_folder()
        elif path is None or (target.is_text and not target.records):
            self._write_text(target, path)
        elif target.format == "database" and path.exists():
            self._save(path)
        else:
            self._replace(target, path.resolve())
        self._finish_work()

    def _replace(self, target: Target, path: Path) -> None:
        with replacing(path, self._ledger.folder) as partial:
            if target.is_text:
                self._write_text(target, partial)
            elif target.format == "workbook":
                sheets = [(e.name, e.columns, self._rows(n)) for n, e in enumerate(self._layouts)]
                write_workbook(partial, sheets)
            elif target.format == "database":
                self._save(partial)
            else:
                with self._joiner() as joiner:
                    joiner.write(self._parts(0), partial)

    def _write_text(self, target: Target, path: Path | None) -> None:
        opener: Any = gzip.open if target.is_gzipped else open
        file = opener(path, "wt", encoding="utf-8", newline="") if path else nullcontext(sys.stdout)
        results = [(e.heading, e.columns, self._rows(n)) for n, e in enumerate(self._layouts)]
        with file as stream:
            write_results(stream, target.format, results, target.escapes_formulas)

    def _save(self, path: Path) -> None:
        names = table_names([layout.name for layout in self._layouts])
        with self._joiner() as joiner:
            joiner.save(
                path, {name: self._parts(n) for n, name in enumerate(names)}, self.approximations
            )

    def _fill_folder(self) -> None:
        """The parts are in place, but a reader would cast all of them to the types of the first."""
        ledger, layout, whole = self._ledger, self._layouts[0], self._parts(0)
        partial = ledger.folder / "output"
        with self._joiner() as joiner:
            if layout.added or layout.is_shared or whole.are_empty:
                with replacing(ledger.shown(0), ledger.folder) as path:
                    joiner.write(whole, path)
                return
            types = whole.types
            for index in self._indexes(0):
                record = ledger.records[index]
                if list(record.parts[0][2]) != types:
                    joiner.write(self._parts(0, [index]), partial, types)
                    part = ResultPart(partial.read_bytes(), record.parts[0][0], types)
                    partial.unlink()
                    ledger.commit(index, record, [part])
