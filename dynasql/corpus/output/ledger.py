"""A job's records: what the job is, and which of its parts are done.

A part's record is written before its results, and it is done once they all have the sizes recorded.
So a folder of results never shows a part that a resumed job would not count.
"""

from __future__ import annotations

import itertools
import json
import math
import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from dynasql.atomic import write_file, write_json
from dynasql.corpus.answering import ResultLayout, ResultPart
from dynasql.corpus.cutting import Stretch
from dynasql.corpus.notes import Note
from dynasql.corpus.output.target import FOLDER_RECORDS
from dynasql.corpus.task import Failure
from dynasql.errors import DynaError, Place

FORMAT_VERSION = 1
MANIFEST, LOCK, SUMMARY = "job.json", "lock", "summary.json"
# In place of a part's index: the probe, which has the shared results and every result's columns.
PROBE = -1


@dataclass(frozen=True)
class Manifest:
    id: str
    fingerprints: dict[str, str]
    # For each part, its number of examples and of shards. The latter is rounded up.
    cuts: Sequence[Sequence[Any]]
    layouts: Sequence[ResultLayout]
    # Of `--shard I/N`, with I below N.
    share: Sequence[int] = (0, 1)
    # The job whose folder this one's is to take the place of.
    replaces: str | None = None
    is_finished: bool = False
    # The size and time of the file that it wrote.
    stamp: Sequence[int] = ()

    def stretches(self) -> list[Stretch]:
        ends = list(itertools.accumulate(examples for examples, _ in self.cuts))
        return [
            Stretch(range(end - examples, end), max(1, math.ceil(shards)))
            for end, (examples, shards) in zip(ends, self.cuts, strict=True)
        ]

    @property
    def indexes(self) -> range:
        return range(self.share[0], len(self.cuts), self.share[1])


@dataclass(frozen=True)
class Record:
    examples: int
    seconds: float
    failures: Sequence[Failure]
    notes: Sequence[Note]
    approximations: Sequence[str]
    # For each result: the part's rows, bytes and types.
    parts: list[Sequence[Any]] = field(default_factory=list)


class Ledger:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.records: dict[int, Record] = {}
        self._manifest = self._read_manifest()

    @property
    def exists(self) -> bool:
        return self._manifest is not None

    @property
    def manifest(self) -> Manifest:
        assert self._manifest
        return self._manifest

    def _read_manifest(self) -> Manifest | None:
        path = self.folder / MANIFEST
        try:
            found = json.loads(path.read_bytes())
            if (version := found.pop("format_version")) != FORMAT_VERSION:
                message = (
                    f"the job has format version {version}; this dynasql reads {FORMAT_VERSION}"
                )
                raise DynaError(message, Place(str(path)), "upgrade dynasql")
            return Manifest(
                **{**found, "layouts": [ResultLayout(**each) for each in found["layouts"]]}
            )
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (ValueError, KeyError, TypeError, AttributeError):
            hint = "delete the job's folder to start again"
            raise DynaError("this record of a job is damaged", Place(str(path)), hint) from None

    def save(self, manifest: Manifest) -> None:
        write_json(
            self.folder / MANIFEST,
            {"format_version": FORMAT_VERSION, **asdict(manifest)},
            self.folder,
        )
        self._manifest = manifest

    def load(self) -> None:
        """A part whose record or results are damaged is simply not done."""
        for index in (PROBE, *self.manifest.indexes):
            try:
                found = json.loads(self._record(index).read_bytes())
                found["failures"] = [Failure(**each) for each in found["failures"]]
                found["notes"] = [Note(**each) for each in found["notes"]]
                record = Record(**found)
                sizes = [(self.part(index, n), size) for n, (_, size, _) in enumerate(record.parts)]
                if all(not size or path.stat().st_size == size for path, size in sizes):
                    self.records[index] = record
            except (FileNotFoundError, ValueError, KeyError, TypeError):
                continue

    @property
    def missing(self) -> list[int]:
        return [index for index in self.manifest.indexes if index not in self.records]

    def shards(self, only_done: bool = False) -> int:
        parts = self.manifest.stretches()
        indexes = (n for n in self.manifest.indexes if n in self.records or not only_done)
        return sum(parts[index].shards for index in indexes)

    @property
    def is_in_output(self) -> bool:
        return self.folder.name == FOLDER_RECORDS

    def _record(self, index: int) -> Path:
        return self.folder / ("probe.json" if index == PROBE else f"shard-{index:06}.json")

    def shown(self, index: int) -> Path:
        return self.folder.parent / f"part-{index:06}.parquet"

    def part(self, index: int, result: int) -> Path:
        if self.is_in_output and index != PROBE and not self.manifest.layouts[result].added:
            return self.shown(index)
        return self._record(index).with_suffix(f".part{result}")

    def read(self, index: int, result: int) -> ResultPart:
        rows, size, types = self.records[index].parts[result]
        return ResultPart(self.part(index, result).read_bytes() if size else b"", rows, types)

    def commit(self, index: int, record: Record, parts: Sequence[ResultPart]) -> None:
        record = replace(record, parts=[(p.rows, len(p.data), list(p.types)) for p in parts])
        for n in range(len(parts)):
            self.part(index, n).unlink(missing_ok=True)
        write_json(self._record(index), asdict(record), self.folder)
        for n, part in enumerate(parts):
            if part.data:
                write_file(self.part(index, n), part.data, self.folder)
        self.records[index] = record

    def clear(self, *kept: str) -> None:
        """Whatever has no manifest is no job, so that goes first."""
        if MANIFEST not in kept:
            (self.folder / MANIFEST).unlink(missing_ok=True)
            self._manifest = None
        for path in self.folder.iterdir():
            if path.name not in (LOCK, *kept):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
