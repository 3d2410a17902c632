"""What a job says of itself at its end, to programs and to people."""

from __future__ import annotations

import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from dynasql.corpus.notes import Note, merged
from dynasql.corpus.output.ledger import PROBE, Ledger
from dynasql.corpus.task import Failure
from dynasql.errors import Problem, counted, warn
from dynasql.version import __version__

FORMAT_VERSION = 1
_MOST_SHOWN = 3
Summary = dict[str, Any]


def summary_of(
    fingerprints: Mapping[str, str],
    counts: Mapping[str, int],
    failures: Sequence[Failure],
    warnings: Sequence[Problem],
    approximations: Sequence[str],
    seconds: Mapping[str, float],
) -> Summary:
    return {
        "format_version": FORMAT_VERSION,
        "versions": {
            "dynasql": __version__,
            "duckdb": version("duckdb"),
            "python": platform.python_version(),
        },
        "fingerprints": dict(fingerprints),
        "counts": {**counts, "failed": len(failures)},
        "failures": [asdict(failure) for failure in failures],
        "warnings": [str(problem) for problem in warnings],
        "approximate": list(approximations),
        "seconds": {name: round(amount, 3) for name, amount in seconds.items()},
    }


def warn_of_failures(summary: Summary, where: str) -> None:
    failures, examples = summary["failures"], summary["counts"]["examples"]
    for each in failures[:_MOST_SHOWN]:
        warn(Problem(f"example {each['example']} failed: {each['reason']}"), is_caveat=True)
    if failures:
        verb = "is" if len(failures) == 1 else "are"
        message = f"{len(failures):,} of {counted(examples, 'example')} failed, and {verb} left out"
        warn(Problem(message, hint=f"{where} lists each with its reason"), is_caveat=True)


def summarise(
    ledger: Ledger,
    approximations: Sequence[str],
    counts: Mapping[str, int],
    seconds: Mapping[str, float],
) -> tuple[Summary, list[Note]]:
    records = [ledger.records[index] for index in ledger.manifest.indexes]
    notes = merged(note for each in (ledger.records[PROBE], *records) for note in each.notes)
    examples = sum(record.examples for record in records)
    underived = max((note.underived for note in notes), default=0)
    summary = summary_of(
        ledger.manifest.fingerprints,
        {"examples": examples, "underived": underived, "shards": ledger.shards(), **counts},
        [failure for record in records for failure in record.failures],
        [note.problem(examples) for note in notes],
        approximations,
        {**seconds, "shards": sum(record.seconds for record in records)},
    )
    return summary, notes
