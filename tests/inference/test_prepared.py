"""One compiled program serves many sets of examples, and gives what a fresh run does."""

import random

import pandas as pd
import pytest

import dynasql
from dynasql.engine import evaluation
from dynasql.engine.settings import Settings
from dynasql.formats.rule_files import read_checked
from dynasql.inference.answers import Answers
from dynasql.inference.prepared import Expected, Prepared

RULES = """
span(I,K) += word(W,I,K) * cost(W).
span(I,K) += word(W,I,K) * 0.1 for not cost(W).
span(I,K) += 0.5 * span(I,J) * span(J,K).
goal += span(I,K) * ends(I,K).
"""
COST = pd.DataFrame({"w": ["a", "b", 7], "weight": [0.5, 0.25, 2]})


def examples(chance):
    """They differ in all that a plan may rely on: bounds, kinds, order, signs and repeats."""
    words = chance.choice([["a", "b"], ["a", f"new{chance.random()}"], [7, 8], ["b", 7]])
    state = chance.choice([int, int, lambda n: -n, lambda n: 20 * n, lambda n: f"s{n}"])
    weights = chance.choice([[1], [0.5, 2], [-0.5, 1], [1e-200]])
    arcs, ends = [], []
    for example in range(chance.randint(1, 3)):
        length = chance.randint(1, 5)
        steps = [(n, n + 1) for n in range(length)] + chance.choice([[], [(0, 1)], [(0, length)]])
        arcs += [
            (example, chance.choice(words), state(i), state(k), chance.choice(weights))
            for i, k in steps
        ]
        ends.append((example, state(0), state(length)))
    return {
        "word": pd.DataFrame(arcs, columns=["example", "w", "i", "k", "weight"]),
        "ends": pd.DataFrame(ends, columns=["example", "i", "k"]),
    }


def goals(bound):
    answers = Answers(bound, Settings(), None)
    return answers.result(answers.outputs[0])[0].frame()


@pytest.fixture
def prepared():
    return Prepared(
        read_checked(RULES, "<rules>", None, {}), None, {"cost": COST}, Settings(), Expected(3, 1)
    )


@pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")
@pytest.mark.parametrize("is_swept", [False, True])
def test_any_examples_get_the_answers_of_a_fresh_run(prepared, is_swept, request):
    if is_swept:
        request.getfixturevalue("kernels")
    chance, still_open = random.Random(is_swept), []
    for _ in range(16):
        own = examples(chance)
        fresh = dynasql.Program(RULES).run(facts={"cost": COST, **own}, disable="kernels").query()
        bound = prepared.bind(own)
        pd.testing.assert_frame_equal(goals(bound), fresh, rtol=1e-9, atol=1e-12)
        if chance.random() < 0.1:
            still_open.append((bound, fresh))
        else:
            bound.store.close()
    for bound, fresh in still_open:
        pd.testing.assert_frame_equal(goals(bound), fresh, rtol=1e-9, atol=1e-12)


def sentence(words):
    rows = [(1, word, n, n + 1) for n, word in enumerate(words)]
    ends = pd.DataFrame({"example": [1], "i": 0, "k": len(words)})
    return {"word": pd.DataFrame(rows, columns=["example", "w", "i", "k"]), "ends": ends}


def test_it_compiles_again_only_when_the_bounds_are_outgrown(prepared, monkeypatch):
    compiled, compile_program = [], evaluation.compile_program
    monkeypatch.setattr(
        evaluation, "compile_program", lambda *a: compiled.append(1) or compile_program(*a)
    )
    counts, codes = [], []
    for words in ("ab", "abbaba", "xyz", "a", "a" * 65):
        bound = prepared.bind(sentence(words))
        assert len(goals(bound)) == 1
        counts.append(len(compiled))
        codes.append(len(bound.store.dictionary))
        bound.store.close()
    assert counts == [1, 1, 1, 1, 2]
    assert codes == [2, 2, 5, 2, 2]


def test_a_long_example_leaves_the_plan_for_short_ones(prepared):
    def described(length):
        words = pd.DataFrame({"example": 0, "w": "a", "i": range(length)}).eval("k = i + 1")
        ends = pd.DataFrame({"example": [0], "i": 0, "k": length})
        bound = prepared.bind({"word": words, "ends": ends})
        bound.store.close()
        return bound.ruleset.inputs

    short, long = described(5), described(700)
    assert described(9) == short != long
