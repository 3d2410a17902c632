"""Whole commands on a treebank grammar, beside a hand-written C++ program."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import duckdb
import pandas as pd
from harness import (
    build_yardstick,
    data,
    dynasql,
    first_sentences,
    require,
    require_all,
    run_yardstick,
)

from workloads.commands import command, later_iterations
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

ITERATIONS = 3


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


def prepare(folder: Path, quick: bool) -> tuple[partial[Run], partial[Run], Path]:
    """The yardstick's inside pass, its inside and outside passes, and the database."""
    grammar = data("bench/treebank.lt")
    text = first_sentences(folder, 5) if quick else data("bench/sentences.txt")
    database = folder / "corpus.duckdb"
    dynasql("load", database, "--grammar", grammar, "--sentences", text, "--quiet")
    both = partial(yardstick, build_yardstick(folder), grammar, text)
    return partial(both, "--inside"), both, database


def inside_rows(folder: Path, quick: bool) -> list[Row]:
    inside, _, database = prepare(folder, quick)
    rules, inputs = folder / "disguised.rules", ("cky.rules", "--db", database)
    with duckdb.connect(database) as connection:
        for table, query in DISGUISED_TABLES.items():
            connection.execute(f"CREATE TABLE {table} AS {query}")
    rules.write_text(DISGUISED)
    plain = partial(command, ["run", *inputs])
    disguised = partial(command, ["run", rules, "--db", database])
    (in_sql,) = command(["run", *inputs, "--semiring", "viterbi", "--disable", "kernels"]).answer

    def check_best(tables: list[pd.DataFrame], _: Report) -> None:
        require_all("weights of best parses", tables[0]["log_weight"], in_sql["log_weight"])

    best = partial(command, ["best", *inputs])
    return [
        Row("Treebank inside", "C++", plain, inside, check_inside, 1, 0.4),
        Row("The same, renamed and shuffled", "C++", disguised, inside, check_inside, 1, 0.4),
        Row("Treebank best parses", "C++, inside", best, inside, check_best, 1.5, 0.6),
    ]


def em_rows(folder: Path, quick: bool) -> list[Row]:
    inside, both, database = prepare(folder, quick)
    inputs, trained = ("cky.rules", "--db", database), folder / "new.lt"
    queries = ("--query", "rewrite(X,Y,Z)", "--query", "rewrite(X,W)")

    def check_training(tables: list[pd.DataFrame], report: Report) -> None:
        history = tables[0]["log_likelihood"].tolist()
        require("log likelihood", history[0], report["log_likelihood"])
        program, _, text, _ = inside.args
        rescored = run_yardstick(program, trained, text, "--inside")
        require("log likelihood after training", history[-1], rescored["log_likelihood"])

    counts = partial(command, ["outside", *inputs, *queries])
    training = partial(later_iterations, [*inputs, "--out", trained], ITERATIONS)
    return [
        Row("Treebank rule counts", "C++", counts, both, check_counts, 0.8, 0.35),
        Row("Treebank, a later EM iteration", "C++", training, both, check_training, 0.6, 0.25),
    ]


INSIDE = Workload(
    inside_rows,
    (),
    """The whole commands `run cky.rules --db` and `best`, on all 4,027 sentences. The second row
    changes every name, and reorders rules, factors and arguments. The peer is a hand-written,
    single-threaded inside-outside program, built with `g++ -O3 -march=native`. Its time leaves out
    reading the files. Checked: the log likelihood, and each best parse's weight against SQL's.""",
)
EM = Workload(
    em_rows,
    (),
    f"""The same database, beside one inside-outside pass of the C++ program. The whole command
    `outside` prints every rule's expected count. An EM iteration is the mean of {ITERATIONS} after
    the first, as the difference of two whole commands. Checked: the totals of the counts, and the
    log likelihoods of the old grammar and the trained one.""",
)
