"""A PCFG that has every possible rule, as in neural grammar induction, beside torch-struct."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import dynasql
from benchmarks.harness import Contest, Row, Run, agree, stopwatch
from benchmarks.inputs import Inputs, as_table
from benchmarks.results import cores

RULES = """
constit(X,I,K) += rewrite(X,W) * word(W,I,K).
constit(X,I,K) += rewrite(X,Y,Z) * constit(Y,I,J) * constit(Z,J,K).
goal += start(X) * constit(X,0,N) * end(N).
"""
VOCABULARY = 1000
# Sentences in a call of torch-struct. In log space its temporaries soon outgrow the cache.
LOG_BATCH, REAL_BATCH = 2, 16


@dataclass(frozen=True)
class Model:
    """`binary` has rules for the first labels, and `lexical` for the last."""

    start: np.ndarray
    binary: np.ndarray
    lexical: np.ndarray
    sentences: np.ndarray

    @classmethod
    def random(cls, nonterminals: int, preterminals: int, count: int, length: int) -> Model:
        random, labels = np.random.default_rng(0), nonterminals + preterminals
        return cls(
            random.dirichlet(np.ones(nonterminals)),
            random.dirichlet(np.ones(labels**2), nonterminals).reshape(-1, labels, labels),
            random.dirichlet(np.ones(VOCABULARY), preterminals),
            random.integers(VOCABULARY, size=(count, length)),
        )

    def facts(self) -> dict[str, pd.DataFrame]:
        count, length = self.sentences.shape
        lexical = as_table(self.lexical, "parent", "word")
        lexical["parent"] += self.binary.shape[1] - len(self.lexical)
        example, start = np.indices(self.sentences.shape).reshape(2, -1)
        words = {"example": example, "word": self.sentences.ravel(), "i": start, "k": start + 1}
        return {
            "start": as_table(self.start, "label"),
            "rewrite/2": lexical,
            "rewrite/3": as_table(self.binary, "parent", "left", "right"),
            "word": pd.DataFrame(words),
            "end": pd.DataFrame({"example": range(count), "length": length}),
        }


def torch_struct(model: Model, in_logs: bool, with_marginals: bool) -> Run:
    import torch
    from torch_struct import CKY, LogSemiring, StdSemiring

    torch.set_num_threads(cores())
    arrays = (model.lexical.T[model.sentences], model.binary, model.start)
    terms, rules, roots = (
        torch.tensor(array).log().float() if in_logs else torch.tensor(array) for array in arrays
    )
    parser = CKY(LogSemiring if in_logs else StdSemiring)
    totals, spans, counts = [], [], torch.zeros_like(rules)
    with stopwatch() as run, torch.set_grad_enabled(with_marginals):
        for batch in torch.split(terms, LOG_BATCH if in_logs else REAL_BATCH):
            scores = (batch, rules.repeat(len(batch), 1, 1, 1), roots.repeat(len(batch), 1))
            total, (_, used, _, widths) = parser.logpartition(scores)
            total = total[0] if in_logs else total[0].log()
            totals.append(total.detach())
            if with_marginals:
                # Its own `marginals` also builds the graph for second derivatives, which is slower.
                slopes = torch.autograd.grad(total.sum(), [used, *widths])
                counts += slopes[0].sum((0, 1, 2))
                spans.append(torch.cat(slopes[1:], dim=2)[0])
    run.answer = {"totals": torch.cat(totals).numpy()}
    if with_marginals:
        run.answer |= {"rules": counts.numpy(), "spans": torch.cat(spans).numpy()}
    return run


def check_totals(found: pd.DataFrame, theirs: dict[str, np.ndarray]) -> None:
    agree(found["log_weight"], theirs["totals"], 1e-5)


def check_spans(found: pd.DataFrame, theirs: dict[str, np.ndarray]) -> None:
    wide = found.assign(width=found["K"] - found["I"]).query("width > 1")
    ordered = wide.sort_values(["example", "width", "I", "X"])
    agree(ordered["expected_count"], theirs["spans"].ravel(), 1e-3)


def check_rules(found: pd.DataFrame, theirs: dict[str, np.ndarray]) -> None:
    agree(found["expected_count"], theirs["rules"].ravel(), 1e-3)


def contest(
    marginals_of: str | None,
    check: Callable[[pd.DataFrame, dict[str, np.ndarray]], None],
    inputs: Inputs,
    in_logs: bool = True,
) -> Contest:
    model = Model.random(*inputs.pick((30, 60, 64, 20), (10, 20, 16, 12)))
    facts, outputs = model.facts(), [] if marginals_of else ["goal"]

    def ours() -> pd.DataFrame:
        with dynasql.Program(RULES).run(facts=facts, outputs=outputs) as chart:
            return chart.outside().query(marginals_of) if marginals_of else chart.query("goal")

    count, length = model.sentences.shape
    size = f"{model.binary.size:,} rules, {count} sentences of {length} words"
    theirs = partial(torch_struct, model, in_logs, bool(marginals_of))
    return Contest(size, ours, theirs, check, warm_ups=0)


_NEEDS = ("torch-struct", "torch")
_inside = partial(contest, None, check_totals)
_spans = partial(contest, "constit(X,I,K)", check_spans)
_rules = partial(contest, "rewrite(X,Y,Z)", check_rules)
ROWS = [
    Row("Dense PCFG, inside pass", _inside, "torch-struct", _NEEDS, headline=True),
    Row(
        "Dense PCFG, inside pass",
        partial(_inside, in_logs=False),
        "torch-struct without logs",
        _NEEDS,
        headline=True,
    ),
    Row("Dense PCFG, span marginals", _spans, "torch-struct", _NEEDS),
    Row("Dense PCFG, expected rule counts", _rules, "torch-struct", _NEEDS),
]
