"""How kernels are compiled and cached."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import config, event

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they can be vectorised. Signed zeros and NaNs keep their meaning.
OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}

# An index that is cast to this needs no test for being negative, which would keep loops scalar.
unsigned: Callable[[int], int] = cast(Any, numba.uint64)


@cache
def _version(folder: Path) -> str:
    """numba notices changes only to a function's own file, and none to its bounds checking."""
    digest = hashlib.sha256(repr(config.BOUNDSCHECK).encode())  # type: ignore[attr-defined]
    for path in sorted({*Path(__file__).parent.glob("*.py"), *folder.glob("*.py")}):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def kernel(function: F) -> F:
    """A function that Python calls. It releases the GIL, and is cached on disk: beside this file
    or, if that folder is read-only, in the user's cache."""
    function.__qualname__ += f"_{_version(Path(function.__code__.co_filename).parent)}"
    options = {**OPTIONS, "nogil": True, "_nrt": False}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError as error:
        if "no locator available" not in str(error):
            raise
        # No folder can be written, so each process compiles for itself.
        return cast(F, numba.njit(**options)(function))


_PART = {**OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


def inlined(function: F) -> F:
    """A part of a kernel. Kernels allocate nothing, so they need no reference counting."""
    return cast(F, numba.njit(forceinline=True, **_PART)(function))


def subroutine(function: F) -> F:
    """A part that is seldom reached, and need not be copied into its callers."""
    return cast(F, numba.njit(**_PART)(function))


class _Announcer(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._waiting = [announce]

    def on_start(self, _: event.Event) -> None:
        while self._waiting:
            self._waiting.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def on_compiling(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if a kernel that is not in the cache has to be compiled meanwhile."""
    with event.install_listener("numba:compile", _Announcer(announce)):
        yield
