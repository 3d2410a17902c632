"""Adaptor and fragment grammars: the time of a sweep, word segmentation, and held-out trees.

python benchmarks/fragments.py [speed] [segmentation] [held-out]
"""

from __future__ import annotations

import argparse
import csv
import io
import itertools
import math
import re
import statistics
import sys
import tempfile
from pathlib import Path

import harness

import dynasql
from dynasql.formats.corpora.trees import Tree, read_trees

BENCH_LOG_LIKELIHOOD = -107007.200948541
MOST_SWEEP_RATIO = 4
LEAST_F_SCORE = 0.5
TIMED_SWEEPS = 10
UNIGRAM = """\
1 1 Words --> Word
1 1 Words --> Word Words
Word --> Phonemes
1 1 Phonemes --> Phoneme
1 1 Phonemes --> Phoneme Phonemes
"""
BRACKETS = {"-LRB-": "(", "-RRB-": ")"}


def utterances() -> list[list[str]]:
    return [line.split() for line in harness.data("brent/br-phono.txt").read_text().splitlines()]


def brent_command(folder: Path, sweeps: int) -> list[str | Path]:
    strings = ["".join(words) for words in utterances()]
    lexicon = [f"1 1 Phoneme --> {phoneme}\n" for phoneme in sorted(set("".join(strings)))]
    (folder / "unigram.lt").write_text(UNIGRAM + "".join(lexicon))
    (folder / "phonemes.txt").write_text("".join(" ".join(each) + "\n" for each in strings))
    inputs = ["--grammar", folder / "unigram.lt", "--sentences", folder / "phonemes.txt"]
    flags = f"--discount 0 --concentration 100 --sweeps {sweeps} --seed 1 --format csv --quiet"
    return ["fragments", "--adaptor", *inputs, *flags.split()]


def spans(words: list[str]) -> set[tuple[int, int]]:
    ends = [len("".join(words[:n])) for n in range(len(words) + 1)]
    return set(itertools.pairwise(ends))


def f_score(output: str) -> float:
    """Of word tokens: a word is right if both its ends are."""
    right = total = 0
    for row, gold in zip(csv.DictReader(io.StringIO(output)), utterances(), strict=True):
        found = [
            "".join(BRACKETS.get(p, p) for p in re.findall(r"\(Phoneme ([^\s)]+)\)", word))
            for word in row["tree"].split("(Word ")[1:]
        ]
        if "".join(found) != "".join(gold):
            sys.exit(f"the tree of example {row['example']} has other phonemes")
        right += len(spans(found) & spans(gold))
        total += len(found) + len(gold)
    return 2 * right / total


def speed(folder: Path, options: argparse.Namespace) -> bool:
    """The first sweeps, which are the slowest, less a run that only initialises."""
    yardstick, sentences = harness.build_yardstick(folder), harness.first_sentences(folder, 1000)

    def peer() -> float:
        grammar = harness.data("bench/treebank.lt")
        report = harness.run_yardstick(yardstick, grammar, sentences, "--inside")
        harness.require("log likelihood", report["log_likelihood"], BENCH_LOG_LIKELIHOOD)
        return report["seconds"]

    peers = [peer()]
    start = harness.dynasql(*brent_command(folder, 0))
    peers.append(peer())
    whole = harness.dynasql(*brent_command(folder, TIMED_SWEEPS))
    inside = statistics.median([*peers, peer()])
    if f_score(whole.output) <= f_score(start.output):
        sys.exit("the sweeps did not improve the segmentation")
    sweep = (whole.seconds - start.seconds) / TIMED_SWEEPS
    times = [f"{seconds:.2f} s" for seconds in (start.seconds, sweep, inside)]
    harness.print_table(
        ["Start and output", "A sweep of Brent", "C++ inside", "Ratio", "Peak memory"],
        [[*times, f"{sweep / inside:.1f}x", f"{whole.peak_bytes / 1e9:.2f} GB"]],
    )
    return sweep <= MOST_SWEEP_RATIO * inside


def segmentation(folder: Path, options: argparse.Namespace) -> bool:
    score = f_score(harness.dynasql(*brent_command(folder, options.brent_sweeps)).output)
    harness.print_table(["Sweeps", "Word token F-score"], [[options.brent_sweeps, f"{score:.3f}"]])
    return score >= LEAST_F_SCORE


def spelled(tree: Tree | str) -> str:
    if isinstance(tree, str):
        return tree.replace("(", "-LRB-").replace(")", "-RRB-")
    return f"({tree.label} {' '.join(map(spelled, tree.children))})"


def held_out(folder: Path, options: argparse.Namespace) -> bool:
    """Every tenth tree is held out. Both models have the rules of all trees, so none is impossible,
    but the counts of the training trees alone."""
    trees = [spelled(tree) for tree in read_trees(harness.data("gum"))]
    training, test = [tree for n, tree in enumerate(trees, 1) if n % 10], trees[9::10]

    def score(sweeps: int, **priors: object) -> float:
        grammar = dynasql.FragmentGrammar.from_trees(trees, rare=1, **priors)
        grammar.run_mcmc(training, sweeps, 1, resample=True, threads=options.threads)
        logs = grammar.log_likelihood(test)["log_weight"]
        if not logs.map(math.isfinite).all():
            sys.exit("a held-out tree is impossible")
        return math.fsum(logs)

    plain, ours = score(0, adaptor=True, discount=1), score(options.gum_sweeps)
    harness.print_table(
        ["Training trees", "Held-out trees", "Plain PCFG", "Fragment grammar", "Sweeps"],
        [[len(training), len(test), f"{plain:,.1f}", f"{ours:,.1f}", options.gum_sweeps]],
    )
    return ours > plain


PARTS = {"speed": speed, "segmentation": segmentation, "held-out": held_out}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--brent-sweeps", type=int, default=30)
    parser.add_argument("--gum-sweeps", type=int, default=3)
    parser.add_argument("--threads", type=int, help="for training on the trees")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"there is no part called {unknown.pop()}")
    with tempfile.TemporaryDirectory() as folder:
        missed = [name for name in options.parts or PARTS if not PARTS[name](Path(folder), options)]
    if missed:
        sys.exit(f"missed the target: {', '.join(missed)}")


if __name__ == "__main__":
    main()
