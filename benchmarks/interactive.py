"""Best parses beside a plain Viterbi run, and one changed edge beside a fresh run."""

from __future__ import annotations

import io
import statistics
import tempfile
import time
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from harness import data, first_sentences, print_table, require

import dynasql

PATHS = "path(0). path(B) += path(A) * edge(A,B)."


def parses() -> list[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        text = first_sentences(Path(folder), 1000)
        flags = (
            "cky.rules",
            "--grammar",
            data("bench/treebank.lt"),
            "--sentences",
            text,
            "--format",
            "csv",
        )
        viterbi = harness.dynasql("run", *flags, "--semiring", "viterbi")
        expected = pd.read_csv(io.StringIO(viterbi.output))["log_weight"].sum()
        rows = []
        for k in (1, 50):
            best = harness.dynasql("best", *flags, "-k", str(k))
            found = pd.read_csv(io.StringIO(best.output)).query("rank == 1")["log_weight"].sum()
            require("best parses", found, expected)
            ratio = best.seconds / viterbi.seconds
            rows.append(
                [
                    f"`best -k {k}`",
                    f"{best.seconds:.1f} s",
                    f"{viterbi.seconds:.1f} s",
                    f"{ratio:.2f}x",
                ]
            )
    return rows


def grid(side: int) -> tuple[np.ndarray, np.ndarray]:
    cells = np.arange(side * side).reshape(side, side)
    ends = [
        np.concatenate([a.ravel(), b.ravel()])
        for a, b in ((cells[:-1], cells[:, :-1]), (cells[1:], cells[:, 1:]))
    ]
    return np.concatenate(ends), np.concatenate(ends[::-1])


def update(title: str, tails: np.ndarray, heads: np.ndarray) -> list[str]:
    """Make the last edge of the way to each of the three farthest nodes dearer."""
    edges = pd.DataFrame({"a": tails, "b": heads}).drop_duplicates(ignore_index=True)
    edges["weight"] = np.random.default_rng(0).uniform(1, 2, len(edges))
    program = dynasql.Program(PATHS, "tropical")
    chart = program.run(facts={"edge": edges}, outputs="path(X)")
    distance = chart.query().set_index("X")["weight"]
    seconds = []
    for node in distance.nlargest(3).index:
        into = edges[edges["b"] == node]
        used = (distance.reindex(into["a"]).to_numpy() + into["weight"]).idxmin()
        edges.loc[used, "weight"] += 0.5
        started = time.perf_counter()
        chart.assert_facts("edge", edges.loc[[used]], replace=True)
        seconds.append(time.perf_counter() - started)
    started = time.perf_counter()
    again = program.run(facts={"edge": edges}, outputs="path(X)")
    fresh, changed = time.perf_counter() - started, statistics.median(seconds)
    if not np.allclose(chart.query(), again.query(), rtol=1e-12):
        raise SystemExit("the updated distances are wrong")
    return [title, f"{changed:.2f} s", f"{fresh:.1f} s", f"{fresh / changed:.1f}x"]


def main() -> None:
    random = np.random.default_rng(1).integers(0, 250_000, (2, 1_000_000))
    rows = [update("A 501 x 501 grid", *grid(501)), update("Random, 250,000 nodes", *random)]
    print_table(["A million edges", "One edge changed", "A fresh run", "Gain"], rows)
    print_table(["1,000 sentences", "Time", "`run --semiring viterbi`", "Ratio"], parses())


if __name__ == "__main__":
    main()
