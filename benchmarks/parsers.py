"""The parsers on public data. Each part checks its answers, and prints its figures.

python benchmarks/parsers.py [commandtalk] [morphology] [latent] [plain] [split] [lexicalised]
"""

from __future__ import annotations

import argparse
import csv
import io
import math
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from corpora import commandtalk_sentences, gum
from harness import RULES, data, dynasql, print_table, require

Row = dict[str, str]
_SCORES = ("sentences", "parsed", "precision", "recall", "f1", "exact", "tagging")


def rows(*arguments: str | Path) -> list[Row]:
    return list(csv.DictReader(io.StringIO(dynasql(*arguments, "--format", "csv").output)))


def cpu_seconds() -> float:
    return os.times().children_user + os.times().children_system


def insist(holds: bool, complaint: str) -> None:
    if not holds:
        sys.exit(complaint)


def commandtalk(folder: Path, _: int) -> None:
    sentences, counts = commandtalk_sentences(folder)
    flags = ["--grammar", str(data("commandtalk/commandtalk.cfg")), "--encoding", "latin-1", "-q"]
    table = []
    for name in ("cky.rules", "earley.rules"):
        before = cpu_seconds()
        found = rows("run", name, *flags, "--sentences", sentences, "--semiring=count")
        insist(tuple(row["weight"] for row in found) == counts, f"{name} miscounts some parses")
        table.append([name, len(found), round(cpu_seconds() - before)])
    print_table(["CommandTalk", "Counts that are right", "CPU seconds"], table)


def morphology(_: Path, __: int) -> None:
    words = data("morphology/generalization-words.txt")
    lines = [line.split() for line in words.read_text().split("\n")]
    with data("morphology/generalization-words-FG-results.txt").open() as file:
        published = list(csv.DictReader(file))
    inputs = ["morphology.rules", "--grammar", str(data("morphology/FG.txt")), "-q"]
    wanted = {
        "run": {"log_weight": "InsideScore"},
        "best": {"log_weight": "MAPScore"},
        "entropy": {"entropy": "Entropy", "derivations": "NumParses"},
    }
    table = []
    for command, columns in wanted.items():
        before = cpu_seconds()
        found = [
            r for r in rows(command, *inputs, "--sentences", words) if r.get("log_weight") != "-inf"
        ]
        parsed = [lines[int(row["example"]) - 1] for row in found]
        insist(parsed == [row["Sentence"].split() for row in published], "other words are parsed")
        for ours, theirs in columns.items():
            pairs = zip(found, published, strict=True)
            error = max(abs(float(a[ours]) - float(b[theirs])) for a, b in pairs)
            insist(error <= 1e-6, f"{theirs} is out by {error}")
            table.append([theirs, len(found), f"{error:.1g}", round(cpu_seconds() - before)])
    print_table(["Morphology", "Words", "Largest error", "CPU seconds"], table)


def scored(title: str, test: Path, *arguments: str | Path) -> None:
    parses, before = test.with_name("parses.csv"), cpu_seconds()
    dynasql("best", *arguments, "--sentences", test, "--out", parses, "-q")
    seconds = round(cpu_seconds() - before)
    (row,) = rows("score", "--gold", test, parses)
    figures = [f"{round(float(row[name]), 1):g}" for name in _SCORES]
    print_table(["Parser", *_SCORES, "CPU seconds"], [[title, *figures, seconds]])
    # Far below any of them, and far above a parser with a fault.
    insist(float(row["f1"]) > 60, f"{title} has a low F1")


def latent_inside(stem: Path, words: Sequence[str]) -> float:
    """By plain loops over the grammar's own files."""
    unary, binary = (
        [line.split() for line in Path(f"{stem}.{kind}").read_text().splitlines()]
        for kind in ("unary", "binary")
    )
    entries = re.findall(r"(\S+) (\S+) \[(.*)\]", Path(f"{stem}.lexicon").read_text())
    chart: dict[tuple[int, int], Counter[str]] = {}
    for k in range(1, len(words) + 1):
        for i in reversed(range(k)):
            below: Counter[str] = Counter()
            for tag, _, weights in (entry for entry in entries if [entry[1]] == words[i:k]):
                below.update({f"{tag}_{n}": float(w) for n, w in enumerate(weights.split(","))})
            for j in range(i + 1, k):
                for x, y, z, weight in binary:
                    below[x] += float(weight) * chart[i, j][y] * chart[j, k][z]
            chart[i, k] = Counter()
            for x, y, weight in unary:
                chart[i, k][x] += float(weight) * below[y]
    return math.log(chart[0, len(words)]["ROOT_0"])


def latent(folder: Path, longest: int) -> None:
    stem, sentence = data("latent/wsj_1.gr"), "The company said it would sell the unit ."
    (folder / "one.txt").write_text(sentence)
    inputs = ["--grammar", str(stem), "--sentences", str(folder / "one.txt")]
    (row,) = rows("run", "latent.rules", *inputs)
    require("inside score", float(row["log_weight"]), latent_inside(stem, sentence.split()))
    line = [sys.executable, "-m", "dynasql", "run", "cky.rules", *inputs]
    refused = subprocess.run(line, capture_output=True, text=True, check=False)
    insist(refused.returncode == 1 and "diverges" in refused.stderr, "cky.rules did not diverge")
    scored("latent.rules", gum(folder, longest)[1], "latent.rules", "--grammar", stem)


def plain(folder: Path, longest: int) -> None:
    train, test = gum(folder, longest)
    scored("cky.rules", test, "cky.rules", "--treebank", train)


def split(folder: Path, longest: int) -> None:
    (train, test), grammar = gum(folder, longest, longest), folder / "split.lt"
    scored("cky.rules, from short trees", test, "cky.rules", "--treebank", train)
    flags = ["--split", "2", "--iterations", "20", "--out", str(grammar), "-q"]
    history = rows("train", "split.rules", "--treebank", train, *flags)
    likelihoods = [float(row["log_likelihood"]) for row in history]
    insist(likelihoods == sorted(set(likelihoods)), "a step of EM did not raise the likelihood")
    scored("the same, split", test, "cky.rules", "--grammar", grammar)


def lexicalised(folder: Path, longest: int) -> None:
    samples = RULES / "samples"
    inputs = ["--treebank", samples / "owls.mrg", "--sentences", samples / "owls-test.mrg", "-q"]
    totals: Counter[str] = Counter()
    for row in rows("best", "collins.rules", *inputs, "-k", "100"):
        totals[row["example"]] += float(row["weight"])
    history = rows("train", "collins.rules", *inputs, "--method", "lbfgs", "--iterations", "1")
    first, last = (float(row["log_likelihood"]) for row in history)
    require("inside score", first, sum(map(math.log, totals.values())))
    insist(last > first, "training did not raise the likelihood")
    train, test = gum(folder, longest)
    scored("collins.rules", test, "collins.rules", "--treebank", train)


def main() -> None:
    everything = (commandtalk, morphology, latent, plain, split, lexicalised)
    parts: dict[str, Callable[[Path, int], None]] = {part.__name__: part for part in everything}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--max-length", type=int, default=15, help="of the held-out sentences")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part called {min(unknown)}")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.parts or parts:
            parts[name](Path(folder), options.max_length)


if __name__ == "__main__":
    main()
