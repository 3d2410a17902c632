"""Deep programs, from DataFrames to the answer in a warm process, beside their peers.

Give words to run only the rows whose titles hold one of them.
"""

from __future__ import annotations

import logging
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
from harness import RULES, Contest, data, first_sentences, print_table, require

import dynasql

CKY = (RULES / "cky.rules").read_text(encoding="utf-8")


@cache
def treebank() -> tuple[Any, Any]:
    return dynasql.read_grammar(data("bench/treebank.lt")), dynasql.read_sentences(
        data("bench/sentences.txt")
    )


def beam() -> Contest:
    grammar, sentences = treebank()

    def parsing(rules: str) -> Callable[[], Any]:
        model = dynasql.Program(rules, "viterbi").prepare(facts=grammar)
        return lambda: model.run(sentences).query()["log_weight"]

    pruned = parsing(f"{CKY}:- prune(constit(X,I,K), beam(50), [I,K]).")
    return Contest(
        pruned, parsing(CKY), "our exhaustive run", lambda found: found[found > -20].count() // 100
    )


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
    with tempfile.TemporaryDirectory() as folder:
        together = dynasql.read_sentences(first_sentences(Path(folder), 100))
    ids = together["end/1"]["example"]
    apart = [{name: rows[rows["example"] == n] for name, rows in together.items()} for n in ids]

    def logs(facts: Any) -> float:
        with model.run(facts, outputs="goal") as chart:
            return graphs.total(chart.query()["log_weight"])

    return Contest(lambda: sum(map(logs, apart)), lambda: logs(together), "the same in one call")


ROWS: dict[str, Callable[[], Contest]] = {
    "100,000 symbols, 45 states: score": partial(sequences.hidden_markov, "score"),
    "100,000 symbols, 45 states: best path": partial(sequences.hidden_markov, "path"),
    "100,000 symbols, 45 states: four iterations of EM": partial(sequences.hidden_markov, "em"),
    "A million symbols, 2 states: score": partial(sequences.two_states, "score"),
    "A million symbols, 2 states: best path": partial(sequences.two_states, "path"),
    "Levenshtein, 2,000 x 2,000": partial(sequences.alignment, sequences.LEVENSHTEIN, 2000),
    "Smith-Waterman, 2,000 x 2,000": partial(sequences.alignment, sequences.SMITH_WATERMAN, 2000),
    "Time warping, 2,000 x 2,000": partial(sequences.alignment, sequences.WARPING, 2000),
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
            answers.append(contest.measure(found))
        require(title, *answers)
    return [statistics.median(own[-3:]) for own in seconds]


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


if __name__ == "__main__":
    main()
