"""Tables and graphs that are too large to hold, turned into temporary Parquet files."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from dynasql.corpus.runners import memory
from dynasql.corpus.runners.scratch import scratch_folder
from dynasql.corpus.spool import memory_in_bytes
from dynasql.corpus.table_stretches import IrregularError, TableStretches
from dynasql.errors import DynaError, Place, Problem, held_warnings, warn
from dynasql.formats.format_names import FileName
from dynasql.formats.records import Lines
from dynasql.formats.text import read_blocks, rereadable, unpacked_size
from dynasql.sql.storage import graph_queries
from dynasql.storage.export.parquet_parts import Joiner
from dynasql.tables import ParquetFile, Table

Tables = Mapping[str, Table | ParquetFile]

# Bytes of text that are read whole, if the memory limit allows.
_MOST_READ_WHOLE = 16_000_000
_ALWAYS_READ_WHOLE = 1_000_000
# The memory that reading whole takes, at worst, for each byte of text.
_EXPANSION = 100
_MIXABLE = ({"BIGINT", "VARCHAR"}, {"BIGINT", "DOUBLE"})


class LargeFiles:
    """What it gives lasts until `cleanup` is closed."""

    def __init__(self, memory_limit: str | None, cleanup: ExitStack) -> None:
        self._memory_limit, self._cleanup = memory_limit, cleanup

    @cached_property
    def _memory(self) -> int:
        return memory_in_bytes(self._memory_limit)

    @cached_property
    def _scratch(self) -> Path:
        return self._cleanup.enter_context(scratch_folder())

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._scratch))

    def are_large(self, files: Iterable[str]) -> bool:
        size = sum(unpacked_size(file, _MOST_READ_WHOLE) for file in files)
        if size < _ALWAYS_READ_WHOLE:
            return False
        return size >= min(_MOST_READ_WHOLE, self._memory // (2 * _EXPANSION))

    def table(
        self, path: str, encoding: str | None, read: Callable[[str], Table | ParquetFile]
    ) -> Table | ParquetFile:
        from dynasql.formats.tables.table_files import is_text_table

        def read_part(part: FileName) -> Table:
            table = read(part)
            assert isinstance(table, Table)
            return table

        def spooled() -> Tables:
            stretches = TableStretches(file, encoding)
            return {path: self._spooled(stretches, _unnumbered(stretches.tables(read_part)))}

        if not (is_text_table(file := rereadable(path)) and self.are_large([file])):
            return read(file)
        return self._or_whole(file, spooled, lambda: {path: read(file)})[path]

    def graph(
        self, path: str, encoding: str | None, undirected: bool, header: bool | None
    ) -> Tables:
        from dynasql.formats.graphs.graph_files import read_graph
        from dynasql.formats.tables.table_files import is_text_table

        def whole() -> Tables:
            return read_graph(file, encoding, None, undirected, header)

        if not (is_text_table(file := rereadable(path)) and self.are_large([file])):
            return whole()
        return self._or_whole(file, lambda: self._graph(file, encoding, undirected, header), whole)

    def _graph(
        self, file: FileName, encoding: str | None, undirected: bool, header: bool | None
    ) -> Tables:
        from dynasql.formats.graphs import dimacs, graph_files

        stretches, edges, weight = TableStretches(file, encoding), 0, ""
        types: set[str] = set()
        format_ = graph_files.format_of(file, file.read_as, stretches.head)
        if format_ == "adjacency":
            raise stretches.irregular("it is an adjacency list")

        def counted() -> Iterator[Table]:
            nonlocal edges, weight
            for table in stretches.tables(
                lambda part: graph_files.edges_in_stretch(part, encoding, format_, header)
            ):
                edges, weight = edges + len(table), table.columns[-1].name
                types.add(table.columns[0].type)
                yield table

        listed, nodes = self._spooled(stretches, counted()), 0
        if format_ == "dimacs":
            nodes = dimacs.declared_nodes(Lines(stretches.head, stretches.origin), edges)
        more: list[str] = []
        if format_ == "edges" and (own := graph_files.node_file(file)):
            blocks = filter(str.strip, read_blocks(own, encoding))
            for path, table in self._parts(map(graph_files.node_table, blocks)):
                if table.columns[0].type not in {"BIGINT", *types}:
                    raise stretches.irregular(f"only {own} has nodes that are not integers")
                more.append(str(path))
        queries = graph_queries.graph(listed.paths, weight, more, nodes, undirected)
        folder, tables = self.new_folder(), {"edge/2": listed}
        with closing(self._joiner()) as joiner:
            for n, (name, query) in enumerate(queries.items()):
                joiner.write_query(query, folder / f"{n}.parquet")
                tables[name] = ParquetFile(folder / f"{n}.parquet", origin=stretches.origin)
        return tables

    def _or_whole(
        self, file: str, spooled: Callable[[], Tables], whole: Callable[[], Tables]
    ) -> Tables:
        """A stretch may fail for want of what the rest shows, so the whole decides if it fits."""
        try:
            with held_warnings() as held:
                tables = spooled()
        except DynaError as error:
            most = self._memory // _EXPANSION
            if unpacked_size(file, most) >= most:
                if not isinstance(error, IrregularError):
                    raise
                message = f"this file is read whole, beyond the memory limit, as {error.message}"
                warn(Problem(message, Place(str(error.file))))
            return whole()
        for problem, is_caveat in held:
            warn(problem, is_caveat)
        return tables

    def _joiner(self) -> Joiner:
        return Joiner(f"{memory.for_loading(self._memory)}B")

    def _parts(self, tables: Iterable[Table]) -> Iterator[tuple[Path, Table]]:
        folder = self.new_folder()
        with closing(self._joiner()) as joiner:
            for n, table in enumerate(tables):
                joiner.write_table(table, folder / f"{n}.parquet")
                yield folder / f"{n}.parquet", table

    def _spooled(self, stretches: TableStretches, tables: Iterable[Table]) -> ParquetFile:
        paths = []
        kinds: dict[str, set[tuple[str, str]]] = {}
        for path, table in self._parts(tables):
            if kinds and list(kinds) != [column.name for column in table.columns]:
                raise stretches.irregular("its columns are not alike throughout")
            for column in table.columns:
                kinds.setdefault(column.name, set()).add((column.type, column.decimal_mark))
            paths.append(path)
        for name, found in kinds.items():
            if len(found) > 1 and (len(found) > 2 or {type_ for type_, _ in found} not in _MIXABLE):
                raise stretches.irregular(f"the column {name} is not of one type throughout")
        marks = {name: mark for name, found in kinds.items() for _, mark in found if mark}
        return ParquetFile(paths[0], tuple(paths[1:]), stretches.origin, decimal_marks=marks)


def _unnumbered(tables: Iterator[Table]) -> Iterator[Table]:
    """A first column that numbers the rows is known for one only in the first stretch."""
    first = next(tables)
    yield first
    rows, offset = len(first), None
    for table in tables:
        numbers = table.columns[0]
        if len(table.columns) == len(first.columns) + 1 and numbers.type == "BIGINT" and len(table):
            offset = numbers.values[0] - rows if offset is None else offset
            counting = range(rows + offset, rows + offset + len(table))
            if offset in (0, 1) and numbers.values == list(counting):
                table = replace(table, columns=table.columns[1:])
        rows += len(table)
        yield table
