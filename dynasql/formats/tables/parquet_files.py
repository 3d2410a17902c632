"""The Parquet files that a folder or a pattern stands for, and their Hive partitions."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

from dynasql.errors import DynaError, Place
from dynasql.formats.tables.columns import integers
from dynasql.tables import Column, ParquetFile

_WILDCARD = re.compile(r"[*?[]")
_MISSING = ("NULL", "__HIVE_DEFAULT_PARTITION__")
_DECIMAL = re.compile(r"-?(0|[1-9][0-9]*)\.(0|[0-9]*[1-9])")


def names_many(file: str) -> bool:
    """Whether a table's name is a folder or a pattern."""
    return Path(file).is_dir() or (not os.path.lexists(file) and bool(_WILDCARD.search(file)))


def parquet_files(file: str) -> ParquetFile:
    """Only the folders below the one named, or from the first wildcard on, are partitions."""
    if Path(file).is_dir():
        found, depth = sorted(_in_folder(Path(file))), len(Path(file).parts)
    else:
        found = sorted(map(Path, glob.glob(file, recursive=True)))  # noqa: PTH207
        depth = len(list(takewhile(lambda part: not _WILDCARD.search(part), Path(file).parts)))
    if not (found := [path for path in found if path.is_file()]):
        raise DynaError("there is no such Parquet file", Place(file))
    return ParquetFile(found[0], tuple(found[1:]), file, partitions=_partitions(found, depth))


def _in_folder(folder: Path) -> Iterator[Path]:
    for name in glob.glob("*", root_dir=folder):  # noqa: PTH207
        if "=" in name and (folder / name).is_dir():
            yield from _in_folder(folder / name)
        elif name.endswith(".parquet"):
            yield folder / name


def _partitions(files: Sequence[Path], depth: int) -> tuple[Column, ...]:
    rows = [
        dict(part.split("=", 1) for part in file.parts[depth:-1] if "=" in part[1:])
        for file in files
    ]
    for file, row in zip(files, rows, strict=True):
        if row.keys() != rows[0].keys():
            own, first = (", ".join(each) or "nothing" for each in (row, rows[0]))
            message = f"this file is partitioned by {own}, but {files[0]} by {first}"
            raise DynaError(message, Place(str(file)), "name only the files of one table")
    return tuple(_column(unquote(key), [row[key] for row in rows]) for key in rows[0])


def _column(name: str, cells: Sequence[str]) -> Column:
    """Its values stay text, for DuckDB to cast."""
    values = [None if cell in _MISSING else unquote(cell) for cell in cells]
    present = [value for value in values if value is not None]
    if integers(present):
        return Column(name, "BIGINT", values)
    are_numbers = all(_DECIMAL.fullmatch(value) or integers([value]) for value in present)
    return Column(name, "DOUBLE" if are_numbers and name != "example" else "VARCHAR", values)
