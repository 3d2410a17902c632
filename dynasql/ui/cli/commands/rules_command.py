from __future__ import annotations

import argparse
import re
from pathlib import Path

from dynasql.errors import DynaError
from dynasql.formats import bundled

HELP = "list the bundled programs, or print one to copy"
EXAMPLES = """\
  dynasql rules
  dynasql rules cky > mine.rules
"""
_INCLUDE = re.compile(r'^:- include\("([^"]+)"\)\.(?: *%.*)?\n', re.MULTILINE)
_HEADER = re.compile(r"\A(?:%.*\n)*")


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the program to print, such as cky")
    parser.set_defaults(quiet=False)


def run(options: argparse.Namespace) -> None:
    if options.name is None:
        programs = bundled.programs()
        width = max(map(len, programs))
        for name, path in programs.items():
            summary = path.read_text("utf-8").partition("\n")[0].removeprefix("% ")
            print(f"{name:{width}}  {summary}")
    elif found := bundled.find_program(options.name):
        print(_with_included(found, {found.resolve()}), end="")
    else:
        hint = bundled.program_hint(options.name)
        raise DynaError(f"there is no bundled program {options.name}", hint=hint)


def _with_included(path: Path, seen: set[Path]) -> str:
    """A copy must run anywhere, so included files are written out, without their headers."""

    def contents(match: re.Match[str]) -> str:
        included = (path.parent / match[1]).resolve()
        if included in seen:
            return ""
        seen.add(included)
        return f"\n% From {match[1]}:\n{_HEADER.sub('', _with_included(included, seen))}\n"

    return _INCLUDE.sub(contents, path.read_text("utf-8"))
