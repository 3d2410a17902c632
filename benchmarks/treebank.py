"""CKY on a treebank grammar, beside a hand-written C++ program. The answers must agree."""

from __future__ import annotations

import argparse
import io
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

import duckdb
import pandas as pd
from harness import (
    RULES,
    Timed,
    build_yardstick,
    data,
    dynasql,
    first_sentences,
    print_table,
    require,
    run_yardstick,
)

Report = dict[str, float]

# The same program, with other names and with its rules, factors and arguments in other orders.
DISGUISED = """
goal += zed(Len) * q(Len,Top,0) * apex(Top).
q(C,P,A) += q(C,R,B) * q(B,L,A) * fork(R,P,L).
q(B,P,A) += token(B,T,A) * leaf(T,P).
"""
DISGUISED_TABLES = {
    "fork": "SELECT right_child, parent, left_child, weight FROM rewrite_3",
    "leaf": "SELECT word, weight, parent FROM rewrite_2",
    "token": "SELECT stop, word, example, start FROM word_3",
    "zed": "FROM end_1",
    "apex": "FROM start_1",
}


def check_inside(done: Timed, report: Report) -> None:
    total = pd.read_csv(io.StringIO(done.output))["log_weight"].sum()
    require("log likelihood", total, report["log_likelihood"])


def check_counts(done: Timed, report: Report) -> None:
    for block, name in zip(done.output.split("\n\n"), ("binary", "lexical"), strict=True):
        total = pd.read_csv(io.StringIO(block))["expected_count"].sum()
        require(f"{name} counts", total, report[f"{name}_counts"])


def compare(
    repeats: int,
    peer: Callable[[], Report],
    ours: Callable[[], Timed],
    check: Callable[[Timed, Report], None],
) -> list[str]:
    """The peer runs before and after each of our runs, as the machine's speed drifts."""
    reports, runs = [peer()], []
    for _ in range(repeats):
        runs.append(ours())
        reports.append(peer())
        check(runs[-1], reports[-1])
    theirs = statistics.median(report["seconds"] for report in reports)
    seconds = statistics.median(run.seconds for run in runs)
    peak = max(run.peak_bytes for run in runs) / 1e9
    return [f"{seconds:.1f} s", f"{theirs:.2f} s", f"{seconds / theirs:.1f}x", f"{peak:.2f} GB"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sentences", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    grammar = data("bench/treebank.lt")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yardstick, text = build_yardstick(folder), first_sentences(folder, options.sentences)
        database, disguised = folder / "corpus.duckdb", folder / "disguised.rules"
        dynasql("load", database, "--grammar", grammar, "--sentences", text, "--quiet")
        with duckdb.connect(database) as connection:
            for table, query in DISGUISED_TABLES.items():
                connection.execute(f"CREATE TABLE {table} AS {query}")
        disguised.write_text(DISGUISED)
        flags = ("--db", str(database), "--format", "csv")
        queries = ("--query", "rewrite(X,Y,Z)", "--query", "rewrite(X,W)")

        def inside() -> Report:
            return run_yardstick(yardstick, grammar, text, "--inside")

        def both() -> Report:
            return run_yardstick(yardstick, grammar, text)

        workloads = [
            ("Inside", inside, lambda: dynasql("run", "cky.rules", *flags), check_inside),
            (
                "Inside, renamed and shuffled",
                inside,
                lambda: dynasql("run", disguised, *flags),
                check_inside,
            ),
            (
                "Expected counts",
                both,
                lambda: dynasql("outside", "cky.rules", *flags, *queries),
                check_counts,
            ),
        ]
        rows = [[title, *compare(options.repeats, *work)] for title, *work in workloads]
        print_table(["Workload", "dynasql", "C++", "Ratio", "Peak memory"], rows)

        (folder / "toy.txt").write_text("owls hunt mice\n")
        toy = ("--grammar", RULES / "samples/owls.lt", "--sentences", folder / "toy.txt")
        cold = statistics.median(dynasql("run", "cky.rules", *toy).seconds for _ in range(5))
        print(f"One toy sentence, from a cold start: {cold:.2f} s")


if __name__ == "__main__":
    main()
