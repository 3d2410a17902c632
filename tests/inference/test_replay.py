"""Later passes of training, which go straight to the kernel, against passes that use SQL alone."""

import itertools
import math
import random
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from test_kernels import CHAIN, chains
from test_random_gradients import cases

import dynasql
from dynasql.engine.settings import Settings
from dynasql.formats.rule_files import read_checked
from dynasql.inference.binding import bind
from dynasql.inference.gradients.objective import Objective
from dynasql.inference.gradients.outside_pass import goal_query
from dynasql.inference.gradients.replay import Replay
from dynasql.storage.weights import Weights
from dynasql.syntax.tree import Relation

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")


@pytest.fixture
def replays(kernels, monkeypatch):
    """How many replays gave an answer, and how many left their weights to SQL."""
    tally, run = Counter(), Replay.run

    def counted(*arguments):
        found = run(*arguments)
        tally["answered" if found else "declined"] += 1
        return found

    monkeypatch.setattr(Replay, "run", counted)
    return tally


def compare(text, semiring, facts, relations, changes):
    """Each of the `changes` gives a table's weights from its first ones, and chooses examples."""
    checked, objectives = read_checked(text, "<rules>", semiring, {}), []
    for settings in (Settings(), Settings(disable=["kernels", "reuse"])):
        bound = bind(checked, None, facts, settings)
        objectives.append(Objective(bound, goal_query(bound, None), relations, settings))
    first = {relation: table.weights for relation, table in objectives[0].tables.items()}
    for change, examples in [(lambda weights: weights, None), *changes]:
        weights = {relation: change(each) for relation, each in first.items()}
        found, expected = (objective.evaluate(weights, examples) for objective in objectives)
        assert found.total == pytest.approx(expected.total)
        assert (found.examples, *found.notes) == (expected.examples, *expected.notes)
        for relation, gradient in expected.gradients.items():
            assert found.gradients[relation].values == pytest.approx(gradient.values, abs=1e-9)
    inside = objectives[0].evaluate(weights, examples, with_gradients=False)
    assert inside.total == pytest.approx(expected.total)


def shaken(weights):
    return Weights.of(weights.values * np.linspace(0.8, 1, len(weights.values)))


@pytest.mark.parametrize(
    "rules",
    [
        "move(S,T) += theta(S,T).",
        "move(S,T) = exp(theta(S,T) - 1).",
        "move(S,T) = theta(S,T) / total(S).  total(S) += theta(S,_).",
        "move(S,T) += theta(S,U) * theta(U,T) * scale(U).  move(a,T) += sqrt(theta(T,b)) ** 3.",
        "move(S,T) = sigmoid(theta(S,T)) * softplus(-theta(S,T)) + log1p(tanh(theta(S,T))).",
        "move(S,T) = 2 + sin(theta(S,T)) * cos(theta(T,S)).",
        "move(S,T) += log(2 + theta(S,T)) * scale(_) for not banned(S,T).",
    ],
)
def test_rules_between_the_parameters_and_the_sweep(replays, rules):
    facts = chains([[0.5, 0.25], [0.5, 2, 3], [0.1]])
    facts["theta"] = pd.DataFrame(facts.pop("move")).assign(weight=[0.1, 0.7, 1.2, 0.4])
    text = f"{CHAIN} {rules} scale(a) += 2. scale(b) += 3. banned(b,b)."
    compare(text, "real", facts, [Relation("theta", 2)], [(shaken, None), (shaken, [0, 2])])
    assert replays == {"answered": 3}


def test_weights_beyond_doubles_are_left_to_sql(replays):
    facts = chains([[0.5, 0.25], [0.5]])
    facts["theta"] = pd.DataFrame(facts.pop("move")).assign(weight=[-0.1, -0.7, -1.2, -0.4])
    far = (lambda weights: Weights.of(weights.values * 1e4), None)
    text = f"{CHAIN} move(S,T) = exp(theta(S,T))."
    compare(text, "real", facts, [Relation("theta", 2)], [far, (shaken, None)])
    assert replays == {"declined": 1, "answered": 2}


def test_an_example_that_is_lost_is_reported(replays):
    facts = chains([[0.5, 0.25], [0.5]])
    facts["move"] = pd.DataFrame({"s": ["a", "b"], "t": ["b", "b"], "weight": 0.5})
    lost = (lambda weights: Weights(np.array([0.5, 0]), np.array([math.log(0.5), -np.inf])), None)
    compare(CHAIN, "real", facts, [Relation("move", 2)], [(shaken, None), lost])
    assert replays["answered"] == 3


def test_random_programs(replays):
    batched = ((s, c) for s, c in cases("products") if c.depends_on_example("goal/0"))
    for seed, case in itertools.islice(batched, 4):
        shared = {f.item.relation for f in case.all_facts} - {
            f.item.relation for f in case.all_facts if f.example is not None
        }
        names = sorted(shared & {"move/2", "emit/2", "start/1"})
        relations = [Relation(n[:-2], int(n[-1])) for n in random.Random(seed).sample(names, 2)]
        try:
            compare(case.text, case.semiring, case.frames(), relations, [(shaken, None)] * 2)
        except dynasql.DynaError as error:
            assert "repeated facts" in error.message
    assert replays["answered"] >= 3
