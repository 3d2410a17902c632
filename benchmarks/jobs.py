"""Jobs: time and memory as the corpus grows, a memory limit, and one Dask worker against two.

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
from distributed import Client, LocalCluster

import dynasql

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
WORKERS, CORPUS = 100, 1_000_000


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


def costs(client: Client, folder: Path, text: Path) -> dict[str, float]:
    """The driver and the scheduler are both in this process, so its CPU time is theirs. They use
    some while they wait, so the shards are made tiny."""
    program, grammar = dynasql.Program.load("cky.rules"), harness.data("bench/treebank.lt")
    given = {"facts": dynasql.read_grammar(grammar), "scheduler": client}
    shortest = sorted(text.read_text().splitlines(keepends=True), key=len)
    (folder / "forty.txt").write_text("".join(shortest[:40]))
    (folder / "two.txt").write_text("".join(shortest[:2]))
    many = dynasql.Job(program, text={"sentences": folder / "forty.txt"}, shard_size=1, **given)
    moments = [time.process_time() for _ in many.query()]
    found = {"driver": (moments[-1] - moments[0]) / (len(moments) - 1)}
    tiny, spent = dynasql.Job(program, text={"sentences": folder / "two.txt"}, **given), []
    for iterations in (1, 5):
        started = time.process_time()
        summary = dynasql.train(tiny, iterations=iterations).summary
        spent.append(time.process_time() - started)
    found["iteration"] = max(0, spent[1] - spent[0]) / 4
    return found | {"fixed": summary["seconds"]["shards"] / summary["counts"]["passes"]}


def cluster(folder: Path, count: int) -> tuple[str, dict[str, float]]:
    text, rows, seconds = harness.first_sentences(folder, count), [], []
    inputs = ("--grammar", harness.data("bench/treebank.lt"), "--sentences")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder}
    for workers in (1, 2):
        with LocalCluster(n_workers=workers, threads_per_worker=1, **local) as started:
            run = ("run", "cky.rules", "--scheduler", started.scheduler_address, *inputs)
            # So that the workers have imported dynasql.
            job(
                folder,
                f"warm{workers}",
                *run,
                harness.first_sentences(folder, 4),
                "--shard-size",
                "1",
            )
            timed, summary = job(folder, f"dask{workers}", *run, text)
            if workers == 2:
                with Client(started) as client:
                    found = costs(client, folder, text)
        seconds.append(timed.seconds)
        shards = summary["counts"]["shards"]
        each, speed = summary["seconds"]["shards"] / shards, seconds[0] / seconds[-1]
        rows.append([workers, shards, f"{each:.1f} s", f"{timed.seconds:.1f} s", f"{speed:.2f}x"])
    harness.require_all("log weights", log_weights(folder / "dask2"), log_weights(folder / "dask1"))
    found |= {"shard": each, "size": count / shards}
    titles = [
        f"One-thread Dask workers, on `run` for {count:,} sentences",
        "Shards",
        "A shard takes",
        "Time",
        "Speed",
    ]
    return harness.markdown_table(titles, rows), found


def reading(folder: Path, most: int, count: int) -> float:
    """The seconds for each treebank sentence, from those for each word of the short ones."""
    summary = json.loads((folder / f"short{most}" / "_job" / "summary.json").read_text())
    words = len((folder / f"short{most}.txt").read_text().split())
    length = len((folder / f"first{count}.txt").read_text().split()) / count
    return summary["seconds"]["reading"] / words * length


def estimate(cost: dict[str, float]) -> str:
    def speed(sentences: float, serial: float) -> str:
        shards = math.ceil(sentences / cost["size"])
        parallel = max(math.ceil(shards / WORKERS) * cost["shard"], shards * cost["driver"])
        return f"{(serial + shards * cost['shard']) / (serial + parallel):.0f}x"

    measured = [
        [f"A shard of {cost['size']:.0f} sentences, on its worker", f"{cost['shard']:.2f} s"],
        ["A nearly empty shard of `train`, on its worker", f"{cost['fixed']:.2f} s"],
        ["A tiny shard, in the driver and the scheduler (CPU)", f"{cost['driver'] * 1e3:.0f} ms"],
        [
            "An iteration, in the driver and the scheduler (CPU)",
            f"{cost['iteration'] * 1e3:.0f} ms",
        ],
        ["Reading and sorting a sentence, in the driver", f"{cost['reading'] * 1e6:.0f} µs"],
    ]
    sizes = [CORPUS // 100, CORPUS // 10, CORPUS]
    estimated = [
        [f"{n:,}", speed(n, n * cost["reading"]), speed(n, cost["iteration"])] for n in sizes
    ]
    titles = ["Sentences", f"`run` on {WORKERS} workers, estimated", "An iteration, estimated"]
    return (
        f"{harness.markdown_table(['Measured cost', ''], measured)}\n"
        f"{harness.markdown_table(titles, estimated)}\n"
        f"By this estimate, {WORKERS} workers need {WORKERS * cost['size']:,.0f} sentences to have"
        f" a shard each, and the driver\ncan feed {cost['shard'] / cost['driver']:.0f} workers."
        f" Reading holds `run` below {cost['shard'] / cost['size'] / cost['reading']:.0f}x on any"
        " number.\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", type=int, default=CORPUS, help="the most short sentences")
    parser.add_argument("--treebank", type=int, default=4000, help="treebank sentences")
    parser.add_argument("--write", action="store_true", help="put the report in docs/jobs.md")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(grown := growth(folder, options.short), flush=True)
        print(memory := limited(folder, options.treebank // 4), flush=True)
        speeds, cost = cluster(folder, options.treebank)
        cost["reading"] = reading(folder, options.short, options.treebank)
    print(rest := f"{speeds}\n{estimate(cost)}")
    if options.write:
        report = f"{grown}\n{memory}\n{rest}"
        PAGE.write_text(FIGURES.sub(lambda _: report, PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
