"""Run dynasql beside its peers, and check that their answers agree."""

from __future__ import annotations

import argparse
import logging
import sys
import tempfile
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

from benchmarks import pages, results
from benchmarks.groups import GROUPS
from benchmarks.harness import Row, WrongAnswer, measure
from benchmarks.inputs import Inputs, Unavailable, version_of
from dynasql import DynaWarning


def _parser(groups: pages.Groups) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "words",
        nargs="*",
        metavar="WORD",
        help=f"a group ({', '.join(groups)}), or part of a row's title or peer; default: all rows",
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="time small, generated inputs once")
    mode.add_argument("--write", action="store_true", help="keep the results, and update the docs")
    return parser


def _matching(groups: pages.Groups, word: str) -> list[Row]:
    if word in groups:
        return list(groups[word])
    rows = (row for own in groups.values() for row in own)
    return [row for row in rows if word.lower() in f"{row.title} {row.peer}".lower()]


def _run_group(rows: Sequence[Row], inputs: Inputs, wrong: list[str]) -> results.Record:
    """A row with a wrong answer is added to `wrong`, and has no result."""
    record = results.Record(results.this_machine(), {}, [])
    for row in rows:
        name = row.title + (f", beside {row.peer}" if row.peer else "")
        print(f"  {name}: ", end="", file=sys.stderr, flush=True)
        started = time.perf_counter()
        try:
            versions = {need: version_of(need) for need in row.needs}
            record.results.append(measure(row, inputs))
            record.versions.update(versions)
            outcome = f"done in {time.perf_counter() - started:.0f} s"
        except Unavailable as reason:
            outcome = f"skipped, as {reason}"
        except WrongAnswer as fault:
            outcome = f"wrong answer: {fault}"
            wrong.append(name)
        print(outcome, file=sys.stderr)
    return record


def main(
    arguments: Sequence[str] | None = None, groups: pages.Groups = GROUPS, root: Path = results.ROOT
) -> int:
    parser = _parser(groups)
    options = parser.parse_intermixed_args(arguments)
    matches = {word: _matching(groups, word) for word in options.words or groups}
    if unknown := [word for word, rows in matches.items() if not rows]:
        parser.error(f"no group or row matches {unknown[0]!r}; the groups are {', '.join(groups)}")
    wanted = [row for rows in matches.values() for row in rows]
    chosen = {name: own for name in groups if (own := [r for r in groups[name] if r in wanted])}
    if options.write:
        try:
            version_of("matplotlib")
        except Unavailable as reason:
            parser.error(f"--write draws a picture, but {reason}")
        for name, kept in results.load(root).items():
            is_part = name in chosen and len(chosen[name]) < len(groups[name])
            if is_part and kept.machine != results.this_machine():
                parser.error(f"the results of {name} are from another machine: run the whole group")

    wrong: list[str] = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        # Both libraries would warn of what the rows do on purpose, such as stopping early.
        warnings.simplefilter("ignore", DynaWarning)
        logging.getLogger("hmmlearn").setLevel(logging.ERROR)
        inputs = Inputs(Path(folder), options.quick)
        for name, rows in chosen.items():
            print(name, file=sys.stderr)
            record = _run_group(rows, inputs, wrong)
            if record.results:
                print(f"\n{pages.tabulate(record.results, not options.quick)}\n", flush=True)
            if record.results and options.write:
                results.store(root, name, record)
                pages.publish(root, groups)
    if options.quick:
        print("These inputs are small, so fixed costs weigh more than in docs/performance.md.")
    if wrong:
        print(f"wrong answers: {'; '.join(wrong)}", file=sys.stderr)
    return 1 if wrong else 0
