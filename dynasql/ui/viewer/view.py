"""`dynasql.view`."""

from __future__ import annotations

import os
from pathlib import Path

from dynasql import file_access
from dynasql.api.chart import Chart, answers_of
from dynasql.atomic import check_writable, write_file
from dynasql.errors import DynaError, Place
from dynasql.storage.database_files import is_database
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
        chart: The result of `Program.run`.
        path: The file to write. It is replaced whole or not at all.
        example: The example to show. The default is the first, with a warning if there are several.
        goal: The item whose marginals and best derivation are shown, if that is not `goal`.
        items: The number of items whose antecedents are on the page.
        edges: The number of edges that each of those items keeps.
    """
    if not isinstance(chart, Chart):
        raise DynaError(f"view needs a chart, not a {type(chart).__name__}", hint="run the program")
    if not isinstance(path, str | os.PathLike):
        raise DynaError(f"view needs the path of a file, not a {type(path).__name__}")
    target, place = Path(path).resolve(), Place(os.fspath(path))
    if target.is_dir():
        raise DynaError("this is a folder, not a file", place)
    if is_database(target):
        raise DynaError("this is a database, which a page would replace", place)
    answers = answers_of(chart)
    with file_access.FileAccess().entered():
        file_access.note_named(answers.bound.checked.source.texts)
        check_writable(Path(path))
    page = build_page(answers.bound, answers.settings, goal, example, items, edges)
    write_file(Path(path), page.encode())
