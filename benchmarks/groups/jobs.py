"""Jobs: beside the same work in one piece, on one Dask worker and two, and as the corpus grows."""

from __future__ import annotations

import math
import random
import tempfile
from functools import partial
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.harness import Contest, Finding, Row, Run, agree
from benchmarks.inputs import Inputs, lines_of
from benchmarks.processes import command, tables

# No sentence has two parses, so its weight is the product of the choices that made it.
GRAMMAR = {
    "S": {"NP VP": 1.0},
    "NP": {"Det N": 0.6, "owls": 0.25, "mice": 0.15},
    "VP": {"V NP": 0.7, "sleep": 0.3},
    "Det": {"the": 0.7, "a": 0.3},
    "N": {"owl": 0.4, "mouse": 0.3, "barn": 0.2, "moon": 0.1},
    "V": {"watches": 0.5, "hunts": 0.3, "sees": 0.2},
}
Line = tuple[str | Path, ...]


def _written(inputs: Inputs, line: Line, column: str = "log_weight", as_job: bool = True) -> Run:
    """The answer is one column of the Parquet output, in the order of the other columns."""
    with tempfile.TemporaryDirectory(dir=inputs.folder) as folder:
        out = f"{folder}/out/" if as_job else f"{folder}/out.parquet"
        run = command(*line, "--quiet", "--out", out)
        files = duckdb.read_parquet(f"{out}*.parquet" if as_job else out)
        run.answer = files.order("ALL").df()[column]
    return run


def _corpus(inputs: Inputs) -> tuple[str, Line]:
    text = inputs.sentences(copies=inputs.pick(2, 1))
    flags = ("cky.rules", "--grammar", inputs.grammar, "--sentences", text)
    return f"{len(lines_of(text)):,} treebank sentences", flags


def beside_one_piece(name: str, inputs: Inputs) -> Contest:
    size, flags = _corpus(inputs)
    if name == "outside":
        side = partial(
            _written, inputs, (name, *flags, "--query", "rewrite(X,Y,Z)"), "expected_count"
        )
    else:
        side = partial(_written, inputs, (name, *flags))
    return Contest(size, side, partial(side, as_job=False), warm_ups=0)


def training(inputs: Inputs) -> Contest:
    size, flags = _corpus(inputs)
    whole = partial(tables, "train", *flags, "--iterations", "1")
    return Contest(
        size,
        partial(whole, "--summary", inputs.folder / "summary.json"),
        whole,
        lambda ours, theirs: agree(ours[0]["log_likelihood"], theirs[0]["log_likelihood"]),
        warm_ups=0,
    )


def cluster(inputs: Inputs) -> Contest:
    from distributed import LocalCluster

    size, flags = _corpus(inputs)
    few = (*flags[:-1], inputs.sentences(400), "--shard-size", "100")

    def on(workers: int) -> Run:
        with LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=inputs.folder,
        ) as started:
            scheduler = ("--scheduler", started.scheduler_address)
            # So that the workers have imported dynasql and its kernels.
            _written(inputs, ("run", *few, *scheduler))
            run = _written(inputs, ("run", *flags, *scheduler))
        # The workers' memory is not the command's.
        return Run(run.seconds, run.answer)

    return Contest(size, partial(on, 2), partial(on, 1), warm_ups=0)


def limited(inputs: Inputs) -> Contest:
    text = inputs.sentences(1000)
    flags = ("--grammar", inputs.grammar, "--sentences", text, "--query", "rewrite(X,W)")
    line = ("outside", "cky.rules", *flags)
    ours = partial(_written, inputs, (*line, "--memory-limit", "1GB"), "expected_count")
    theirs = partial(_written, inputs, line, "expected_count")
    return Contest(f"{len(lines_of(text)):,} treebank sentences", ours, theirs, warm_ups=0)


def _generate(symbol: str, chance: random.Random) -> tuple[list[str], float]:
    if symbol not in GRAMMAR:
        return [symbol], 0.0
    ((body, weight),) = chance.choices(list(GRAMMAR[symbol].items()), [*GRAMMAR[symbol].values()])
    parts = [_generate(child, chance) for child in body.split()]
    return [w for words, _ in parts for w in words], math.log(weight) + sum(x for _, x in parts)


def short_sentences(inputs: Inputs) -> Finding:
    rules = (f"{w} {x} --> {body}\n" for x, bodies in GRAMMAR.items() for body, w in bodies.items())
    grammar, chance = inputs.write("small.lt", "".join(rules)), random.Random(0)
    counts = inputs.pick([10_000, 100_000, 1_000_000], [1000, 10_000])
    block = [_generate("S", chance) for _ in range(counts[0])]
    lines, logs = "".join(" ".join(words) + "\n" for words, _ in block), [x for _, x in block]
    costs = []
    for count in counts:
        text = inputs.write("short.txt", lines * (count // len(block)))
        run = _written(inputs, ("run", "cky.rules", "--grammar", grammar, "--sentences", text))
        agree(run.answer, np.resize(logs, count))
        memory = f" in {run.peak_bytes / 1e9:.2f} GB" if run.peak_bytes else ""
        costs.append(f"{run.seconds:.1f} s{memory}")
    return Finding(
        "; ".join(f"{count:,}" for count in counts) + " short sentences", "; ".join(costs)
    )


_WHOLE = "our run in one piece"
ROWS = [
    Row("`run` as a job", partial(beside_one_piece, "run"), _WHOLE, repeats=1),
    Row("`best` as a job", partial(beside_one_piece, "best"), _WHOLE, repeats=1),
    Row("`outside` as a job", partial(beside_one_piece, "outside"), _WHOLE, repeats=1),
    Row("`train --iterations 1` as a job", training, _WHOLE, repeats=1),
    Row("`run` on two Dask workers", cluster, "our run on one", ("distributed",), repeats=1),
    Row("`outside` with `--memory-limit 1GB`", limited, "our run with no limit", repeats=1),
    Row("`run` as the corpus grows", short_sentences),
]
