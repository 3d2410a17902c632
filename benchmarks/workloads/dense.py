"""A PCFG that has every possible rule, as in neural grammar induction, beside torch-struct."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import require_all

import dynasql
from workloads.measure import Row, Run, Workload, stopwatch
from workloads.tensors import as_table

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


def ours(facts: dict[str, pd.DataFrame], marginals_of: str | None) -> Run:
    outputs = [] if marginals_of else ["goal"]
    with stopwatch() as run, dynasql.Program(RULES).run(facts=facts, outputs=outputs) as chart:
        run.answer = chart.outside().query(marginals_of) if marginals_of else chart.query("goal")
    return run


def torch_struct(model: Model, in_logs: bool, with_marginals: bool) -> Run:
    import torch
    from torch_struct import CKY, LogSemiring, StdSemiring

    torch.set_num_threads(len(os.sched_getaffinity(0)))
    arrays = (model.lexical.T[model.sentences], model.binary, model.start)
    terms, rules, roots = (
        torch.tensor(array).log().float() if in_logs else torch.tensor(array) for array in arrays
    )
    parser = CKY(LogSemiring if in_logs else StdSemiring)
    totals, spans, counts = [], [], torch.zeros_like(rules)
    with stopwatch() as run, torch.set_grad_enabled(with_marginals):
        for batch in terms.split(LOG_BATCH if in_logs else REAL_BATCH):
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
    require_all("log weights", found["log_weight"], theirs["totals"], 1e-5)


def check_spans(found: pd.DataFrame, theirs: dict[str, np.ndarray]) -> None:
    wide = found.assign(width=found["K"] - found["I"]).query("width > 1")
    ordered = wide.sort_values(["example", "width", "I", "X"])
    require_all("span marginals", ordered["expected_count"], theirs["spans"].ravel(), 1e-3)


def check_rules(found: pd.DataFrame, theirs: dict[str, np.ndarray]) -> None:
    require_all("rule counts", found["expected_count"], theirs["rules"].ravel(), 1e-3)


def rows(_: Path, quick: bool) -> list[Row]:
    model = Model.random(3, 6, 4, 6) if quick else Model.random(30, 60, 64, 20)
    facts = model.facts()
    inside, spans, rules = (
        partial(ours, facts, pattern) for pattern in (None, "constit(X,I,K)", "rewrite(X,Y,Z)")
    )
    forward = partial(torch_struct, model, in_logs=True, with_marginals=False)
    both = partial(torch_struct, model, in_logs=True, with_marginals=True)
    real = partial(torch_struct, model, in_logs=False, with_marginals=False)
    targets = 1 / 5, 1 / 20
    return [
        Row("Dense PCFG, inside", "torch-struct", inside, forward, check_totals),
        Row("Dense PCFG, inside", "its `StdSemiring`", inside, real, check_totals, 1, 1 / 3),
        Row("Dense PCFG, span marginals", "torch-struct", spans, both, check_spans, *targets),
        Row("Dense PCFG, rule counts", "torch-struct", rules, both, check_rules, *targets),
    ]


WORKLOAD = Workload(
    rows,
    ("torch-struct", "torch"),
    f"""30 nonterminals, 60 preterminals, all 243,000 binary rules, and 64 random sentences of 20
    words. torch-struct has every core, and runs as its `SentCFG` does, in log space with 32-bit
    floats, in batches of {LOG_BATCH}. One pass of it gives both kinds of marginal, where
    dynasql makes one for each, after a `run` with `outputs=[]`. Its
    `StdSemiring`, with doubles in batches of {REAL_BATCH}, multiplies matrices directly, but can
    underflow and fails to give marginals. Checked, to the precision of 32-bit floats: every
    sentence's weight, every rule's count, and every marginal of a span of two or more words.""",
)
