"""Published and independently computed results, and supervision by brackets."""

import math

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore:training stopped")

HMM = """
:- learn(start(S), start), learn(move(S,T), from(S)), learn(stop(S), from(S)).
:- learn(emit(S,W), by(S)).
state(S,1) += start(S) * emit(S,W) * day(W,1).
state(T,I+1) += state(S,I) * move(S,T) * emit(T,W) * day(W,I+1).
goal += state(S,N) * stop(S) * end(N).
"""
DAYS = "233232322313311121113121112332322"


def test_johnsons_trace(cli, data):
    grammar, text = data / "johnson" / "testengger.lt", data / "johnson" / "testeng.yld"
    line = "train cky.rules --method em --iterations 4 --format csv --threads 1 --grammar"
    rows = cli(line, grammar, "--sentences", text).rows
    printed = [f"{-float(value):.6g}" for _, value in rows]
    assert printed == ["61.0128", "42.6594", "30.227", "27.8137", "27.8111"]


def test_ice_cream():
    emit = {"s": list("CCCHHH"), "w": [1, 2, 3] * 2, "weight": [0.7, 0.2, 0.1, 0.1, 0.2, 0.7]}
    facts = {
        "start": {"s": ["C", "H"], "weight": [0.5, 0.5]},
        "stop": {"s": ["C", "H"], "weight": [0.1, 0.1]},
        "move": {"s": list("CCHH"), "t": list("CHCH"), "weight": [0.8, 0.1, 0.1, 0.8]},
        "emit": emit,
        "day": pd.DataFrame({"example": 1, "w": map(int, DAYS), "i": range(1, 34)}),
        "end": {"example": [1], "n": [33]},
    }
    program = dynasql.Program(HMM)
    hot = program.run(facts=facts, threads=1).outside().query('state("H",I)')
    assert hot["expected_count"][:2].round(3).tolist() == [0.871, 0.977]
    trace = dynasql.train(program, facts=facts, iterations=10, threads=1).history["log_likelihood"]
    found = [math.exp(trace[n]) for n in (0, 1, 10)]
    assert_allclose(found, [9.127565e-19, 1.104142e-16, 4.513573e-16], rtol=1e-6)


# `a a a` has three parses: ((a a) a), (a (a a)) and the flat one.
GRAMMAR = """
1 Top --> S
0.5 S --> L A
0.3 S --> A R
0.2 S --> A A A
1 L --> A A
1 R --> A A
1 A --> a
"""
BRACKETS = "a a a\n(a a) a\n(:S a (:L a a))\n"


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ("", [1, 0.5 + 0.2, 0.2]),
        (
            "--fact 'crossing += 0.1' --fact 'mislabelled += 0.5'",
            [1, 0.5 + 0.03 + 0.2, 0.05 + 0.15 + 0.2],
        ),
    ],
    ids=["hard", "soft"],
)
def test_brackets(cli, write, facts, expected):
    write("g.lt", GRAMMAR)
    write("b.txt", BRACKETS)
    line = f"bracketed.rules --grammar g.lt --brackets b.txt --format csv --threads 1 {facts}"
    trace = cli(f"train {line} --iterations 1 --out new.lt").rows
    assert float(trace[0][1]) == pytest.approx(sum(map(math.log, expected)))
    with open("new.lt") as file:  # noqa: PTH123
        (flat,) = (float(rule.split()[0]) for rule in file if "A A A" in rule)
    assert flat == pytest.approx(sum(0.2 / total for total in expected) / 3)
