"""A progress bar for notebooks, which needs no widgets."""

from __future__ import annotations

import sys
import time
from typing import Any

_SECONDS_BETWEEN = 0.2


def _ipython() -> Any:
    return sys.modules.get("IPython")


def in_notebook() -> bool:
    return bool(_ipython()) and hasattr(_ipython().get_ipython(), "kernel")


class NotebookBar:
    def __init__(self, total: int | None, done: float, unit: str, start: float) -> None:
        self._total = total
        self._done = done
        self._unit = unit
        self._start = start
        self._drawn = time.monotonic()
        self._handle = _ipython().display.display(self._picture(), raw=True, display_id=True)

    def _picture(self) -> dict[str, str]:
        said = (
            f"{self._unit}: {self._done / self._total:.0%}"
            if self._total
            else f"{self._done:,.0f} {self._unit}"
        )
        said += f", {time.monotonic() - self._start:.0f} s"
        extent = f' value="{self._done}" max="{self._total}"' if self._total else ""
        return {"text/html": f"<progress{extent}></progress> {said}", "text/plain": said}

    def update(self, amount: float) -> None:
        self._done += amount
        if time.monotonic() > self._drawn + _SECONDS_BETWEEN:
            self._drawn = time.monotonic()
            self._handle.update(self._picture(), raw=True)

    def close(self) -> None:
        self._handle.update({"text/html": "", "text/plain": ""}, raw=True)
