"""Runs the examples in the README and docs/, apart from commands.

A `dyna` block is a whole program. A `result` block right after it is a transcript of that
program (see transcripts.py). A page's `python` blocks run in order in one namespace, as doctests
if they have prompts. Where PyTorch is absent, a page is skipped from the block that imports it.
All run in an empty folder.
"""

import doctest
import re
import textwrap
from pathlib import Path
from typing import NamedTuple

import pytest
import transcripts

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
IMPORTS_TORCH = re.compile(r"^(>>> )?(import|from) .*\btorch\b", re.MULTILINE)


class Block(NamedTuple):
    language: str
    text: str
    line: int
    # Whether only white space lies between it and the block before.
    follows: bool


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def blocks(page):
    text, found, end = page.read_text(encoding="utf-8"), [], 0
    for fence in FENCE.finditer(text):
        line = text.count("\n", 0, fence.start()) + 1
        follows = bool(found) and text[end : fence.start()].isspace()
        found.append(Block(fence[1], textwrap.dedent(fence[2]), line, follows))
        end = fence.end()
    return found


def programs():
    for page in PAGES:
        found = blocks(page)
        for block, after in zip(found, [*found[1:], None], strict=False):
            if block.language == "dyna":
                has_result = after and after.follows and after.language == "result"
                transcript = after.text if has_result else None
                yield pytest.param(block.text, transcript, id=f"{name_of(page)}:{block.line}")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("program", "transcript"), list(programs()))
def test_program(program, transcript):
    if transcript is None:
        # It may need tables, so it is only checked. A mistake raises DynaError.
        dynasql.Program(program)
    else:
        transcripts.check(transcript, lambda: dynasql.Program(program).run())


def test_every_result_follows_a_program():
    for page in PAGES:
        found = blocks(page)
        for n, block in enumerate(found):
            if block.language == "result":
                assert block.follows and found[n - 1].language == "dyna", f"{page}:{block.line}"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(block.language == "python" for block in blocks(page))],
    ids=name_of,
)
def test_python(page):
    namespace = {"__name__": "__main__"}
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    for block in blocks(page):
        if block.language == "python" and IMPORTS_TORCH.search(block.text):
            pytest.importorskip("torch", reason="PyTorch is an optional extra")
        if block.language == "python" and re.search("^>>>", block.text, re.MULTILINE):
            test = doctest.DocTestParser().get_doctest(
                block.text, namespace, page.name, str(page), block.line
            )
            report = []
            assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(
                report
            )
            namespace = test.globs
        elif block.language == "python":
            exec(compile("\n" * block.line + block.text, str(page), "exec"), namespace)
