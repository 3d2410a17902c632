"""`dynasql.view`."""

from __future__ import annotations

import os
from pathlib import Path

from dynasql.api.chart import Chart, answers_of
from dynasql.atomic import write_file
from dynasql.errors import DynaError, Place
from dynasql.ui.viewer.page import build_page


def view(
    chart: Chart,
    path: str | os.PathLike[str],
    *,
    example: object = None,
    goal: str | None = None,
    items: int = 2000,
    edges: int = 10,
) -> None:
    """Write one example's chart as a self-contained HTML page.

    Args:
        chart: What `Program.run` gave.
        path: The file to write. It is replaced whole or not at all.
        example: By default the first, with a warning if there are several.
        goal: The item that marginals and the best derivation are of, if that is not `goal`.
        items: How many items have their antecedents on the page.
        edges: How many edges each of those keeps.
    """
    if not isinstance(chart, Chart):
        raise DynaError(f"view needs a chart, not a {type(chart).__name__}", hint="run the program")
    if not isinstance(path, str | os.PathLike):
        raise DynaError(f"view needs the path of a file, not a {type(path).__name__}")
    target, place = Path(path).resolve(), Place(os.fspath(path))
    if target.is_dir():
        raise DynaError("this is a folder, not a file", place)
    if not target.parent.is_dir():
        raise DynaError("the folder for this file does not exist", place)
    answers = answers_of(chart)
    page = build_page(answers.bound, answers.settings, goal, example, items, edges)
    write_file(Path(path), page.encode())
