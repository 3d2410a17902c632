"""The history of training as a figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dynasql.atomic import check_writable, replacing
from dynasql.errors import DynaError, Place

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def blank_figure(path: Path | None) -> Figure:
    """Raises at once if it could not be saved there."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        hint = "install dynasql with its extra `plot`, or  pip install matplotlib"
        raise DynaError("a plot needs matplotlib", hint=hint) from None
    figure = Figure(layout="constrained")
    if path:
        check_writable(path)
        if path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise DynaError("a plot's name must end in .png, .svg or .pdf", Place(str(path)))
    return figure


def plot(rows: Sequence[Mapping[str, float]], path: Path | None) -> Figure:
    """A panel for each measure, with a line for each restart."""
    figure = blank_figure(path)
    from matplotlib.ticker import MaxNLocator

    titles = [title for title in rows[0] if title not in ("restart", "iteration")]
    restarts = list(dict.fromkeys(row.get("restart", 0) for row in rows))
    figure.set_size_inches(6.4, 1 + 2.4 * len(titles))
    panels = figure.subplots(len(titles), sharex=True, squeeze=False)[:, 0]
    for panel, title in zip(panels, titles, strict=True):
        for restart in restarts:
            run = [row for row in rows if row.get("restart", 0) == restart]
            steps, values = ([row[name] for row in run] for name in ("iteration", title))
            panel.plot(steps, values, marker=".", label=f"restart {restart}")
        panel.set_ylabel(title.replace("_", " "))
    panels[-1].set_xlabel("iteration")
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    if 1 < len(restarts) <= 10:
        panels[0].legend()
    if path:
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower())
    return figure
