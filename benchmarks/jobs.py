"""Jobs: beside the same work in one piece, as the corpus grows, and on one Dask worker and two.

Needs the `dask` extra. With --write, the report replaces the figures in docs/jobs.md.
"""

from __future__ import annotations

import argparse
import json
import math
import random
import re
import tempfile
import time
from pathlib import Path

import duckdb
import harness
from distributed import LocalCluster

PAGE = Path(__file__).parent.parent / "docs" / "jobs.md"
FIGURES = re.compile(r"(?s)(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)")
# No sentence has two parses, so its weight is the product of the choices that made it.
GRAMMAR = {
    "S": {"NP VP": 1.0},
    "NP": {"Det N": 0.6, "owls": 0.25, "mice": 0.15},
    "VP": {"V NP": 0.7, "sleep": 0.3},
    "Det": {"the": 0.7, "a": 0.3},
    "N": {"owl": 0.4, "mouse": 0.3, "barn": 0.2, "moon": 0.1},
    "V": {"watches": 0.5, "hunts": 0.3, "sees": 0.2},
}
CORPUS = 1_000_000


def generate(symbol: str, chance: random.Random) -> tuple[list[str], float]:
    if symbol not in GRAMMAR:
        return [symbol], 0.0
    ((body, weight),) = chance.choices(list(GRAMMAR[symbol].items()), GRAMMAR[symbol].values())
    parts = [generate(child, chance) for child in body.split()]
    return [w for words, _ in parts for w in words], math.log(weight) + sum(x for _, x in parts)


def log_weights(folder: Path) -> list[float]:
    query = "SELECT log_weight FROM read_parquet(?) ORDER BY example"
    return [value for (value,) in duckdb.execute(query, [f"{folder}/*.parquet"]).fetchall()]


def job(folder: Path, name: str, *arguments: str | Path) -> tuple[harness.Timed, dict]:
    timed = harness.dynasql(*arguments, "--quiet", "--out", f"{folder / name}/")
    return timed, json.loads((folder / name / "_job" / "summary.json").read_text())


def growth(folder: Path, most: int) -> str:
    rules = (f"{w} {x} --> {body}\n" for x, bodies in GRAMMAR.items() for body, w in bodies.items())
    (folder / "small.lt").write_text("".join(rules))
    chance, rows, before = random.Random(0), [], None
    sentences = [generate("S", chance) for _ in range(most)]
    for count in (most // 100, most // 10, most):
        text = folder / f"short{count}.txt"
        text.write_text("".join(" ".join(words) + "\n" for words, _ in sentences[:count]))
        inputs = ("--grammar", folder / "small.lt", "--sentences", text)
        timed, summary = job(folder, f"short{count}", "run", "cky.rules", *inputs)
        expected = [log for _, log in sentences[:count]]
        harness.require_all("log weights", log_weights(folder / f"short{count}"), expected)
        ratios = ["", ""]
        if before:
            ratios = [timed.seconds / before.seconds, timed.peak_bytes / before.peak_bytes]
            ratios = [f"{ratio:.2f}x" for ratio in ratios]
        size = f"{timed.peak_bytes / 1e9:.2f} GB"
        shards = summary["counts"]["shards"]
        rows.append([f"{count:,}", shards, f"{timed.seconds:.1f} s", ratios[0], size, ratios[1]])
        before = timed
    titles = ["Sentences", "Shards", "Time", "Ratio", "Peak memory", "Ratio"]
    return harness.markdown_table(titles, rows)


def limited(folder: Path, count: int) -> str:
    text, rows, counts = harness.first_sentences(folder, count), [], []
    inputs = ("--grammar", harness.data("bench/treebank.lt"), "--sentences", text)
    for name, flags in (("None", ()), ("1GB", ("--memory-limit", "1GB"))):
        query = ("--query", "rewrite(X,W)")
        timed, _ = job(folder, name, "outside", "cky.rules", *inputs, *query, *flags)
        total = f"SELECT sum(expected_count) FROM '{folder / name}/*.parquet'"
        counts.append(duckdb.execute(total).fetchall()[0][0])
        rows.append([name, f"{timed.seconds:.1f} s", f"{timed.peak_bytes / 1e9:.2f} GB"])
    # Each word is made by one lexical rule.
    harness.require_all("expected counts", counts, [len(text.read_text().split())] * 2)
    titles = [f"`--memory-limit`, on `outside` for {count:,} sentences", "Time", "Peak memory"]
    return harness.markdown_table(titles, rows)


def repeated(folder: Path, times: int) -> Path:
    text = folder / f"repeated{times}.txt"
    text.write_text(harness.data("bench/sentences.txt").read_text() * times)
    return text


def total(path: Path, column: str) -> float:
    source = f"{path}/*.parquet" if path.is_dir() else path
    return duckdb.execute(f"SELECT sum({column}) FROM '{source}'").fetchall()[0][0]


def beside_one_piece(folder: Path, times: int) -> str:
    grammar, text, rows = harness.data("bench/treebank.lt"), repeated(folder, times), []
    inputs = ("cky.rules", "--grammar", grammar, "--sentences", text)
    commands = {
        "run": ((), "log_weight"),
        "best": ((), "log_weight"),
        "outside": (("--query", "rewrite(X,Y,Z)"), "expected_count"),
    }

    def add(name: str, whole: harness.Timed, sharded: harness.Timed, shards: int) -> None:
        times = (f"{whole.seconds:.1f} s", f"{sharded.seconds:.1f} s")
        rows.append([name, *times, shards, f"{sharded.seconds / whole.seconds:.2f}x"])
        print(rows[-1], flush=True)

    for name, (flags, column) in commands.items():
        out = folder / f"{name}.parquet"
        whole = harness.dynasql(name, *inputs, *flags, "--quiet", "--out", out)
        sharded, summary = job(folder, name, name, *inputs, *flags)
        harness.require_all(name, [total(folder / name, column)], [total(out, column)])
        add(f"`{name}`", whole, sharded, summary["counts"]["shards"])
        if name == "run":
            run, likelihood = sharded, total(out, column)
    train = ("train", *inputs, "--iterations", "1", "--quiet", "--format", "csv")
    whole = harness.dynasql(*train)
    sharded = harness.dynasql(*train, "--summary", folder / "train.json")
    histories = [[float(r.split(",")[1]) for r in t.output.split()[1:]] for t in (whole, sharded)]
    harness.require_all("log likelihoods", histories[1], histories[0])
    shards = json.loads((folder / "train.json").read_text())["counts"]["shards"]
    add("`train --iterations 1`", whole, sharded, shards)
    program, started = harness.build_yardstick(folder), time.perf_counter()
    found = harness.run_yardstick(program, grammar, text, "--inside")
    seconds = time.perf_counter() - started
    harness.require_all("log likelihood", [likelihood], [found["log_likelihood"]])
    count = len(text.read_text().splitlines())
    titles = [f"{count:,} treebank sentences", "One piece", "A job", "Shards", "Ratio"]
    return (
        f"{harness.markdown_table(titles, rows)}\n"
        f"`run` as a job takes {run.seconds / seconds:.2f}x the yardstick's {seconds:.0f} s.\n"
    )


def cluster(folder: Path, times: int) -> str:
    text, rows, seconds = repeated(folder, times), [], []
    inputs = ("--grammar", harness.data("bench/treebank.lt"), "--sentences")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder}
    for workers in (1, 2):
        with LocalCluster(n_workers=workers, threads_per_worker=1, **local) as started:
            run = ("run", "cky.rules", "--scheduler", started.scheduler_address, *inputs)
            # So that the workers have imported dynasql and its kernels.
            first = harness.first_sentences(folder, 400)
            job(folder, f"warm{workers}", *run, first, "--shard-size", "100")
            timed, summary = job(folder, f"dask{workers}", *run, text)
        seconds.append(timed.seconds)
        shards = summary["counts"]["shards"]
        each, speed = summary["seconds"]["shards"] / shards, seconds[0] / seconds[-1]
        rows.append([workers, shards, f"{each:.1f} s", f"{timed.seconds:.1f} s", f"{speed:.2f}x"])
    harness.require_all("log weights", log_weights(folder / "dask2"), log_weights(folder / "dask1"))
    titles = ["One-thread Dask workers, on that `run`", "Shards", "A shard takes", "Time", "Speed"]
    return harness.markdown_table(titles, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", type=int, default=CORPUS, help="the most short sentences")
    parser.add_argument("--times", type=int, default=10, help="copies of the treebank's sentences")
    parser.add_argument("--write", action="store_true", help="put the report in docs/jobs.md")
    options, tables = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as name:
        for measure, size in (
            (beside_one_piece, options.times),
            (cluster, options.times),
            (growth, options.short),
            (limited, 1000),
        ):
            tables.append(measure(Path(name), size))
            print(tables[-1], flush=True)
    if options.write:
        PAGE.write_text(FIGURES.sub(lambda _: "\n".join(tables), PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
