"""Sharing out one memory limit among a job's processes."""

from __future__ import annotations

_MB = 10**6
# Python and the libraries, and what the allocator holds beyond DuckDB's own count.
_PROCESS = 130 * _MB
_LEAST_FOR_DUCKDB = 64 * _MB
_LEAST_FOR_WORKER = _PROCESS + 170 * _MB
# The driver's DuckDB, while it sorts the corpus and while it hands out shards.
FOR_SORTING = 192 * _MB
FOR_SLICING = 48 * _MB
_READER = 50 * _MB
_DRIVER = _PROCESS + FOR_SLICING


def for_duckdb(process: int) -> int:
    """The limit for the DuckDB of a process that may use this much in all."""
    return max(process - _PROCESS, min(process, _LEAST_FOR_DUCKDB))


def for_loading(process: int) -> int:
    """The same, for a process that has also read text."""
    return for_duckdb(max(process - _READER, min(process, _LEAST_FOR_DUCKDB)))


def threads_within(limit: int, cores: int) -> int:
    """Each thread that writes to a database holds a row group."""
    return max(1, min(cores, limit // FOR_SORTING))


def share_out(total: int, most_workers: int) -> tuple[int, int]:
    """How many workers fit, and the limit of each one's DuckDB. A lone worker is the driver."""
    workers = min(most_workers, (total - _DRIVER) // _LEAST_FOR_WORKER)
    if workers < 2:
        return 1, for_duckdb(max(total - FOR_SLICING, min(total, _LEAST_FOR_DUCKDB)))
    return workers, for_duckdb((total - _DRIVER) // workers)
