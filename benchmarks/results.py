"""Results, and the one file that keeps them from run to run."""

from __future__ import annotations

import json
import os
import platform
import re
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path

from dynasql.atomic import write_json

ROOT = Path(__file__).resolve().parent.parent
RESULTS = Path("benchmarks/results.json")


@dataclass(frozen=True)
class Result:
    """The lists hold our figure and then the peer's. A peak of zero was not measured."""

    title: str
    size: str
    peer: str = ""
    seconds: list[float] = field(default_factory=list)
    peak_bytes: list[int] = field(default_factory=list)
    runs: int = 1
    finding: str = ""

    @property
    def ratio(self) -> float | None:
        """Our time over the peer's. The difference of two short runs may not be positive."""
        if self.seconds and min(self.seconds) > 0:
            return self.seconds[0] / self.seconds[1]
        return None


@dataclass(frozen=True)
class Record:
    """One group's results, and the machine and the peers' versions that gave them."""

    machine: str
    versions: dict[str, str]
    results: list[Result]

    def updated(self, newer: Record) -> Record:
        """A group never mixes the figures of two machines."""
        if newer.machine != self.machine:
            return newer
        results = {(each.title, each.peer): each for each in (*self.results, *newer.results)}
        return Record(self.machine, self.versions | newer.versions, list(results.values()))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def this_machine() -> str:
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", listing.read_text()) if listing.exists() else None
    return (
        f"{cores()} cores ({named[1] if named else platform.machine()}), {platform.system()}, "
        f"Python {platform.python_version()}, DuckDB {metadata.version('duckdb')} "
        f"and numba {metadata.version('numba')}"
    )


def load(root: Path) -> dict[str, Record]:
    path = root / RESULTS
    if not path.exists():
        return {}
    try:
        return {
            group: Record(kept["machine"], kept["versions"], [Result(**r) for r in kept["results"]])
            for group, kept in json.loads(path.read_text("utf-8")).items()
        }
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise SystemExit(f"{path} does not hold results: {error!r}") from error


def store(root: Path, group: str, record: Record) -> None:
    records = load(root)
    records[group] = records[group].updated(record) if group in records else record
    write_json(root / RESULTS, {name: asdict(each) for name, each in records.items()})
