"""The page as one file: its markup, style, script and data."""

from __future__ import annotations

import json
import re
import warnings
from importlib.resources import files
from typing import Any

from dynasql.engine.settings import Settings
from dynasql.errors import DynaError
from dynasql.inference.binding import Bound
from dynasql.ui.viewer.contents import contents
from dynasql.ui.viewer.subject import chosen

# In the order in which they need each other.
_SCRIPTS = ("chart.js", "search.js", "item.js", "tree.js", "heat.js", "main.js")


def build_page(
    bound: Bound, settings: Settings, goal: str | None, example: object, items: int, edges: int
) -> str:
    for name, count in (("items", items), ("edges", edges)):
        if not (hasattr(count, "__index__") and 0 < count < 2**31):
            raise DynaError(f"{name} must be a whole number, 1 or more, not {count!r}")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with chosen(bound, settings, goal, example) as subject:
            data = contents(subject, int(items), int(edges))
    # The program is run several times, and each run would give the same warnings.
    for each in {str(each.message): each for each in caught}.values():
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return _filled(data)


def _filled(data: dict[str, Any]) -> str:
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    parts = {
        "style": _asset("page.css"),
        "script": "\n".join(map(_asset, _SCRIPTS)),
        # With no `<` in it, no word can end the element or open a comment.
        "data": text.replace("<", "\\u003c"),
    }
    return re.sub(r"\{\{(\w+)\}\}", lambda match: parts[match[1]], _asset("page.html"))


def _asset(name: str) -> str:
    return (files("dynasql.ui.viewer") / "assets" / name).read_text(encoding="utf-8")
