"""The options of a run."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from dynasql.errors import DynaError, one_of
from dynasql.syntax.names import AGENDAS

# The optimisations that rewrite rules.
PASSES = ("tabulate", "unpack", "demand", "number", "fold", "filter", "close")
# These no longer exist. Switching one off is still allowed, and does nothing.
_RETIRED = ("peel", "pivot", "dense")
OPTIMISATIONS = (
    *PASSES,
    "rank",
    "delta",
    "recurse",
    "pack",
    "solve",
    "reuse",
    "sweep",
    "ground",
    "kernels",
    *_RETIRED,
)
"""The names of the optimisations, which the option `disable` of `Program.run` takes."""

_COUNTS = ("max_rounds", "max_depth", "max_items", "batch_size", "threads")


@dataclass(frozen=True)
class Settings:
    """`Program.run` describes each."""

    disable: Collection[str] = ()
    agenda: str | None = None
    search: bool = False
    tolerance: float | None = None
    max_rounds: int | None = None
    time_limit: float | None = None
    max_depth: int | None = None
    max_items: int | None = None
    batch_size: int | None = None
    threads: int | None = None
    memory_limit: str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        for name in self.disable:
            one_of(name, OPTIMISATIONS, "optimisation", None)
        if self.agenda is not None:
            one_of(self.agenda, AGENDAS, "agenda", None)
        for name in _COUNTS:
            count = getattr(self, name)
            if count is not None and not (hasattr(count, "__index__") and 0 < count < 2**62):
                raise DynaError(f"{name} must be a whole number, 1 or more, not {count!r}")
        for name in ("tolerance", "time_limit"):
            amount = getattr(self, name)
            if amount is not None and not (isinstance(amount, int | float) and amount > 0):
                raise DynaError(f"{name} must be a number above 0, not {amount!r}")

    @property
    def stops_loops(self) -> bool:
        """Whether a loop may end before it has converged, time limits aside."""
        return bool(self.tolerance or self.max_rounds)

    def with_options(self, options: Mapping[str, Any]) -> Settings:
        """From a user's keyword arguments."""
        for name in options:
            one_of(name, [each.name for each in fields(self)], "option", None)
        disable = options.get("disable", self.disable)
        disable = (disable,) if isinstance(disable, str) else tuple(disable)
        return replace(self, **{**options, "disable": disable})

    def as_written(self) -> Settings:
        """For rules that are already optimised."""
        return replace(self, disable=(*self.disable, *PASSES, "sweep"), progress=False)

    @property
    def cores(self) -> int:
        if self.threads:
            return min(int(self.threads), 1024)
        from dynasql.storage.allocation import allocated_cores

        return allocated_cores()
