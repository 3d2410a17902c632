"""The options of a job, beyond those of a run."""

from __future__ import annotations

from dataclasses import dataclass

from dynasql.errors import DynaError


@dataclass(frozen=True)
class JobOptions:
    """`Job` describes each."""

    scheduler: object = None
    shard_size: int | None = None
    example_timeout: float | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        size, seconds = self.shard_size, self.example_timeout
        if size is not None and not (hasattr(size, "__index__") and size > 0):
            raise DynaError(f"shard_size must be a whole number, 1 or more, not {size!r}")
        if seconds is not None and not (isinstance(seconds, int | float) and seconds > 0):
            raise DynaError(f"example_timeout must be a number above 0, not {seconds!r}")


def share_of(shard: object) -> tuple[int, int]:
    """N means 0, so that arrays of jobs may count from either."""
    match shard:
        case (int(index), int(count)) if 0 <= index <= count and count:
            return index % count, count
    raise DynaError(f"shard must be a pair (I, N), with I from 0 to N, not {shard!r}")
