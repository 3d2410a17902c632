"""How many cores this process has been given."""

from __future__ import annotations

import os
from contextlib import closing
from functools import cache

from dynasql.sql.storage import administration
from dynasql.storage.database import Database


def allocated_cores() -> int:
    """The fewest that its affinity, its cgroup's quota or Slurm allows."""
    limits = [_allowed_by_duckdb(os.environ.get("SLURM_CPUS_ON_NODE"))]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    if (for_task := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        limits.append(int(for_task))
    return max(1, min(limits))


@cache
def _allowed_by_duckdb(_on_node: str | None) -> int:
    """It reads the cgroup's quota, and Slurm's count for the node."""
    with closing(Database(None, None)) as database:
        return database.main.run(administration.THREADS)
