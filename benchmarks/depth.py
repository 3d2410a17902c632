"""Deep programs, from DataFrames to the answer in a warm process, beside their peers.

Give words to run only the rows whose titles hold one of them, or `memory` for the last table.
"""

from __future__ import annotations

import atexit
import logging
import multiprocessing
import resource
import shutil
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import deep_graphs as graphs
import deep_sequences as sequences
import harness
from harness import RULES, Contest, data, first_sentences, print_table, require

import dynasql

ALIGNMENTS = {
    "Levenshtein": sequences.LEVENSHTEIN,
    "Smith-Waterman": sequences.SMITH_WATERMAN,
    "Time warping": sequences.WARPING,
}
CKY = (RULES / "cky.rules").read_text(encoding="utf-8")


@cache
def scratch() -> Path:
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    return Path(folder)


@cache
def treebank() -> tuple[Any, Any]:
    return dynasql.read_grammar(data("bench/treebank.lt")), dynasql.read_sentences(
        data("bench/sentences.txt")
    )


def beam() -> Contest:
    grammar, sentences = treebank()

    def parsing(rules: str) -> Callable[[], Any]:
        model = dynasql.Program(rules, "viterbi").prepare(facts=grammar)
        return lambda: model.run(sentences).query()

    pruned = parsing(f"{CKY}:- prune(constit(X,I,K), beam(50), [I,K]).")
    ids = sentences["end/1"].query("length <= 3")["example"]

    def shortest(goals: Any) -> float:
        """A beam this wide loses none of their best parses."""
        return float(goals.set_index("example")["log_weight"][ids].sum())

    return Contest(pruned, parsing(CKY), "our exhaustive run", shortest)


def k_best() -> Contest:
    grammar, sentences = treebank()

    def best(k: int) -> Any:
        with dynasql.Program(CKY).run(facts=grammar | sentences, outputs=[]) as chart:
            return chart.best(k)

    return Contest(
        partial(best, 50),
        partial(best, 1),
        "the best parse alone",
        lambda found: found.query("rank == 1")["log_weight"].sum(),
        warm_ups=0,
    )


def one_more_sentence() -> Contest:
    """Each of 100 sentences in turn."""
    model = dynasql.Program(CKY).prepare(facts=treebank()[0])
    text, yardstick = first_sentences(scratch(), 100), harness.build_yardstick(scratch())
    together = dynasql.read_sentences(text)
    ids = together["end/1"]["example"]
    apart = [{name: rows[rows["example"] == n] for name, rows in together.items()} for n in ids]

    def logs(facts: Any) -> float:
        with model.run(facts, outputs="goal") as chart:
            return graphs.total(chart.query()["log_weight"])

    def peer() -> tuple[float, float]:
        report = harness.run_yardstick(yardstick, data("bench/treebank.lt"), text, "--inside")
        return report["seconds"], report["log_likelihood"]

    return Contest(lambda: sum(map(logs, apart)), peer, "C++", times_itself=True)


ROWS: dict[str, Callable[[], Contest]] = {
    "100,000 symbols, 45 states: score": partial(sequences.hidden_markov, "score"),
    "100,000 symbols, 45 states: best path": partial(sequences.hidden_markov, "path"),
    "100,000 symbols, 45 states: four iterations of EM": partial(sequences.hidden_markov, "em"),
    "A million symbols, 2 states: score": partial(sequences.two_states, "score"),
    "A million symbols, 2 states: best path": partial(sequences.two_states, "path"),
    **{f"{n}, 2,000 x 2,000": partial(sequences.alignment, r, 2000) for n, r in ALIGNMENTS.items()},
    "CTC, loss and gradient": sequences.ctc,
    "Shortest paths: 2 million random edges": lambda: graphs.shortest_paths(
        graphs.random_graph(2_000_000)
    ),
    "Shortest paths: a grid of a million edges": lambda: graphs.shortest_paths(graphs.grid()),
    "A* to a near target on that grid": graphs.a_star,
    "One edge changed among a million": graphs.one_edge_changed,
    "A beam of 50 on the treebank sentences": beam,
    "The 50 best parses of those": k_best,
    "100 sentences, one at a time, on a prepared grammar": one_more_sentence,
}


def medians(title: str, contest: Contest) -> list[float]:
    """Ours and the peer's. They take turns, as the machine's speed drifts."""
    seconds: list[list[float]] = [[], []]
    for _ in range(contest.warm_ups + 3):
        answers = []
        for own, work in zip(seconds, (contest.ours, contest.theirs), strict=True):
            started = time.perf_counter()
            found = work()
            own.append(time.perf_counter() - started)
            if contest.times_itself and work is contest.theirs:
                own[-1], found = found
            answers.append(contest.measure(found))
        require(title, *answers)
    return [statistics.median(own[-3:]) for own in seconds]


def largest(name: str) -> list[str]:
    """Run in a process of its own, for its peak memory."""
    contest = sequences.alignment(ALIGNMENTS[name], 5000)
    started = time.perf_counter()
    found, seconds = contest.measure(contest.ours()), time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    require(name, found, contest.measure(contest.theirs()))
    return [name, f"{seconds:.1f} s", f"{peak:.2f} GB"]


def main() -> None:
    warnings.simplefilter("ignore", dynasql.DynaWarning)
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    rows = []
    for title, make in ROWS.items():
        if any(word in title for word in sys.argv[1:] or [""]):
            contest = make()
            ours, theirs = medians(title, contest)
            rows.append(
                [title, f"{ours:.3g} s", f"{contest.peer}, {theirs:.3g} s", f"{ours / theirs:.2f}x"]
            )
    print_table(["Work", "dynasql", "Beside", "Ratio"], rows)
    if "memory" in (sys.argv[1:] or ["memory"]):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            print_table(["5,000 x 5,000", "Time", "Peak memory"], pool.map(largest, ALIGNMENTS, 1))


if __name__ == "__main__":
    main()
