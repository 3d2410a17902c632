"""How far a job has got: a bar on a terminal or in a notebook, and otherwise lines for a log."""

from __future__ import annotations

import sys
import time
from datetime import timedelta
from typing import Any

from dynasql.engine.notebook_bar import in_notebook
from dynasql.engine.report import Progress

_SECONDS_PER_LINE = 10.0


class Meter:
    def __init__(self, is_shown: bool, total: int, title: str = "", done: int = 0) -> None:
        self._is_shown, self._total, self._title = is_shown, total, title and f"{title}: "
        self._done = self._before = done
        self._started = self._said = time.monotonic()
        self._bar: Any = None
        if is_shown and in_notebook():
            self._bar = Progress(True, total - done, f"{self._title}{total - done:,} examples")
        elif is_shown and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(
                desc=title,
                total=total,
                initial=done,
                unit=" examples",
                leave=False,
                file=sys.stderr,
                smoothing=0,
                delay=1,
            )

    def advance(self, examples: int) -> None:
        self._done, now = self._done + examples, time.monotonic()
        if isinstance(self._bar, Progress):
            self._bar.advance(examples)
        elif self._bar is not None:
            self._bar.update(examples)
        elif self._is_shown and examples and now >= self._said + _SECONDS_PER_LINE:
            self._said, rate = now, (self._done - self._before) / (now - self._started)
            left = timedelta(seconds=round((self._total - self._done) / rate))
            count = f"{self._done:,} of {self._total:,} examples ({self._done / self._total:.0%})"
            line = (
                f"{time.strftime('%F %T')} {self._title}{count}, {rate:,.1f} a second, {left} left"
            )
            print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
