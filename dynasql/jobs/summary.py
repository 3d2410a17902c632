"""What a job says of itself at its end, to programs and to people."""

from __future__ import annotations

import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from dynasql.errors import Problem, counted, warn
from dynasql.jobs.shards import Failure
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
