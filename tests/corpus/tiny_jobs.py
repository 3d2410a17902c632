"""A program that is quick to compile, so that a test can afford many shards."""

import math
from pathlib import Path

import duckdb
import pandas as pd

RULES = """
:- learn(p(W), all).
goal += p(W) * word(W,0,1) * end(1).
"""
WEIGHTS = {"a": 0.5, "b": 0.3, "c": 0.2}
WORDS = "abcabaca"
INPUTS = "tiny.rules --table p=p.csv --sentences s.txt"
EXPECTED = [(n, WEIGHTS[word]) for n, word in enumerate(WORDS, 1)]


def write_inputs(words=WORDS):
    Path("tiny.rules").write_text(RULES)
    Path("p.csv").write_text("w,weight\n" + "".join(f"{w},{p}\n" for w, p in WEIGHTS.items()))
    Path("s.txt").write_text("".join(f"{word}\n" for word in words))


def facts(words=WORDS):
    examples = range(1, len(words) + 1)
    return {
        "p": pd.DataFrame({"w": list(WEIGHTS), "weight": list(WEIGHTS.values())}),
        "word": pd.DataFrame({"example": examples, "w": list(words), "i": 0, "k": 1}),
        "end": pd.DataFrame({"example": examples, "n": 1}),
    }


def log_likelihood(weights, words=WORDS):
    return sum(math.log(weights[word]) for word in words)


def read(name, columns="example, weight"):
    """The rows of any kind of output, in the order that they were written."""
    with duckdb.connect(name if name.endswith(".duckdb") else ":memory:") as connection:
        source = f"'{name}*.parquet'" if name.endswith("/") else f"'{name}'"
        source = "results.goal" if name.endswith(".duckdb") else source
        return connection.execute(f"SELECT {columns} FROM {source}").fetchall()
