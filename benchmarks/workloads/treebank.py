"""Whole commands on a treebank grammar, beside a hand-written C++ program."""

from __future__ import annotations

import io
from functools import partial
from pathlib import Path

import duckdb
import pandas as pd
from harness import build_yardstick, data, dynasql, first_sentences, require, run_yardstick

from workloads.measure import Row, Run, Workload, stopwatch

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

row = partial(Row, peer="C++", required=7, stretch=3)


def command(*arguments: str | Path) -> Run:
    with stopwatch() as run:
        done = dynasql(*arguments, "--format", "csv", "--quiet")
    run.peak_bytes = done.peak_bytes
    run.answer = [pd.read_csv(io.StringIO(block)) for block in done.output.split("\n\n")]
    return run


def yardstick(program: Path, *arguments: str | Path) -> Run:
    with stopwatch() as run:
        run.answer = run_yardstick(program, *arguments)
    run.seconds = run.answer["seconds"]
    return run


def check_inside(tables: list[pd.DataFrame], report: Report) -> None:
    require("log likelihood", tables[0]["log_weight"].sum(), report["log_likelihood"])


def check_counts(tables: list[pd.DataFrame], report: Report) -> None:
    for table, name in zip(tables, ("binary", "lexical"), strict=True):
        require(f"{name} counts", table["expected_count"].sum(), report[f"{name}_counts"])


def prepare(folder: Path, quick: bool) -> tuple[Path, Path, Path]:
    text = first_sentences(folder, 5 if quick else 1000)
    return build_yardstick(folder), data("bench/treebank.lt"), text


def inside_rows(folder: Path, quick: bool) -> list[Row]:
    program, grammar, text = prepare(folder, quick)
    files = ("--grammar", grammar, "--sentences", text)
    database, rules = folder / "corpus.duckdb", folder / "disguised.rules"
    dynasql("load", database, *files, "--quiet")
    with duckdb.connect(database) as connection:
        for table, query in DISGUISED_TABLES.items():
            connection.execute(f"CREATE TABLE {table} AS {query}")
    rules.write_text(DISGUISED)
    commands = {
        "Treebank inside": ("cky.rules", *files),
        "Treebank inside, renamed and shuffled": (rules, "--db", database),
    }
    return [
        row(
            title,
            ours=partial(command, "run", *arguments),
            theirs=partial(yardstick, program, grammar, text, "--inside"),
            check=check_inside,
        )
        for title, arguments in commands.items()
    ]


def em_rows(folder: Path, quick: bool) -> list[Row]:
    program, grammar, text = prepare(folder, quick)
    inputs, trained = ("cky.rules", "--grammar", grammar, "--sentences", text), folder / "new.lt"
    queries = ("--query", "rewrite(X,Y,Z)", "--query", "rewrite(X,W)")

    def check_training(tables: list[pd.DataFrame], report: Report) -> None:
        before, after = tables[0]["log_likelihood"]
        require("log likelihood", before, report["log_likelihood"])
        rescored = run_yardstick(program, trained, text, "--inside")
        require("log likelihood after the update", after, rescored["log_likelihood"])

    return [
        row(
            "Treebank E step",
            ours=partial(command, "outside", *inputs, *queries),
            theirs=partial(yardstick, program, grammar, text),
            check=check_counts,
        ),
        row(
            "Treebank EM iteration, then rescoring",
            ours=partial(command, "train", *inputs, "--iterations", "1", "--out", trained),
            theirs=partial(yardstick, program, grammar, text),
            check=check_training,
        ),
    ]


INSIDE = Workload(
    inside_rows,
    (),
    """The whole command `run cky.rules`, from the grammar file and the first 1,000 sentences. The
    second row changes every name, reorders rules, factors and arguments, and reads a database. The
    peer is a hand-written, single-threaded inside-outside program, built with
    `g++ -O3 -march=native`. Its time leaves out reading the files. Checked: the log likelihood.""",
)
EM = Workload(
    em_rows,
    (),
    """Whole commands on the same files, each beside one inside-outside pass of the C++ program.
    `outside` prints every rule's expected count. `train --iterations 1` does more than the peer: it
    also updates the grammar, runs a second inside pass to score it, and writes it. Checked: the
    totals of the counts, and the log likelihoods of the old grammar and the written one.""",
)
