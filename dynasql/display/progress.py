"""How far some work has got, once it has proved to be long.

It is a bar on a terminal, a bar that needs no widgets in a notebook, and otherwise lines for a log.
"""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from typing import Any

_QUIET_SECONDS = 1.0
_SECONDS_PER_PICTURE = 0.2
_SECONDS_PER_LINE = 10.0


class Progress:
    """Amounts with a `unit` are shown as counts, and any others as a share of the total."""

    def __init__(
        self, is_shown: bool, total: int | None, title: str = "", unit: str = "", done: int = 0
    ) -> None:
        self.total = total
        self._title, self._unit = title, unit
        self._before = done
        self._done = float(done)
        self._started = time.monotonic()
        self._lock = threading.Lock()
        self._bar: Any = None
        self._picture: Any = None
        self._draw, delay = self._log, _SECONDS_PER_LINE
        if is_shown and _in_notebook():
            self._draw, delay = self._draw_picture, _QUIET_SECONDS
        elif is_shown and sys.stderr.isatty():
            self._draw, delay = self._draw_bar, _QUIET_SECONDS
        self._due = self._started + delay if is_shown else math.inf

    def advance(self, amount: float) -> None:
        with self._lock:
            self._done += amount
            if time.monotonic() >= self._due:
                self._due = time.monotonic() + self._draw()

    def _described(self) -> str:
        parts, seconds = [], time.monotonic() - self._started
        share = f"{self._done / self.total:.0%}" if self.total else ""
        if self._unit and self.total:
            parts.append(f"{self._done:,.0f} of {self.total:,} {self._unit} ({share})")
        elif share or self._unit:
            parts.append(share or f"{self._done:,.0f} {self._unit}")
        rate = (self._done - self._before) / seconds
        if self._unit and rate:
            parts.append(f"{rate:,.1f} a second")
        if self.total and rate:
            parts.append(f"{timedelta(seconds=round((self.total - self._done) / rate))} left")
        else:
            parts.append(f"{timedelta(seconds=round(seconds))} so far")
        return (self._title and f"{self._title}: ") + ", ".join(parts)

    # Each of these gives the seconds until it is next due.

    def _log(self) -> float:
        print(time.strftime("%F %T"), self._described(), file=sys.stderr, flush=True)
        return _SECONDS_PER_LINE

    def _draw_bar(self) -> float:
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc} |{bar}|" if self.total else "{desc}"
            self._bar = tqdm(total=self.total, bar_format=layout, leave=False, file=sys.stderr)
        self._bar.n = min(self._done, self.total or 0)
        self._bar.set_description_str(self._described())
        return _SECONDS_PER_PICTURE

    def _draw_picture(self) -> float:
        said = self._described()
        extent = f' value="{self._done}" max="{self.total}"' if self.total else ""
        picture = {"text/html": f"<progress{extent}></progress> {said}", "text/plain": said}
        if self._picture is None:
            display = sys.modules["IPython"].display.display
            self._picture = display(picture, raw=True, display_id=True)
        else:
            self._picture.update(picture, raw=True)
        return _SECONDS_PER_PICTURE

    def say(self, line: str) -> None:
        """Print a line without spoiling the bar."""
        if self._bar is None:
            print(line, file=sys.stderr)
        else:
            self._bar.write(line, file=sys.stderr)

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Keep the clock going through statements that report nothing until they end."""
        if self._due == math.inf:
            yield
            return
        is_done = threading.Event()

        def tick() -> None:
            while not is_done.wait(_QUIET_SECONDS / 2):
                self.advance(0)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield
        finally:
            is_done.set()
            clock.join()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._picture is not None:
            self._picture.update({"text/html": "", "text/plain": ""}, raw=True)


@contextmanager
def waiting(is_shown: bool, title: str) -> Iterator[None]:
    """For work of unknown length, of which only the time so far can be shown."""
    with closing(Progress(is_shown, None, title)) as progress, progress.ticking():
        yield


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
