"""No name in the source means two things."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import dynasql

FILES = [path for path in Path(dynasql.__file__).parent.rglob("*.py") if path.stem != "__init__"]


def repeated(names):
    return [name for name, count in Counter(names).items() if count > 1]


def test_no_two_files_have_one_name():
    assert len(FILES) > 100 and not repeated(path.name for path in FILES)


def test_no_two_classes_have_one_name():
    nodes = (node for path in FILES for node in ast.parse(path.read_text("utf-8")).body)
    assert not repeated(node.name for node in nodes if isinstance(node, ast.ClassDef))


@pytest.mark.parametrize("name", ["docs/internals/architecture.md", "CONTRIBUTING.md"])
def test_a_page_about_the_code_names_only_what_exists(name):
    root = Path(dynasql.__file__).parents[1]
    page = (root / name).read_text("utf-8")
    paths = re.findall(r"`(\w+(?:/\w+)+(?:\.\w+)?)`", page)
    missing = [p for p in paths if not ((root / p).exists() or (root / "dynasql" / p).exists())]
    assert len(paths) > 15 and not missing
