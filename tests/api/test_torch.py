"""`dynasql.torch`. Most of these are skipped without PyTorch."""

import itertools
import math
import subprocess
import sys

import pandas as pd
import pytest

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")


@pytest.fixture
def torch():
    return pytest.importorskip("torch", reason="PyTorch is an optional extra")


@pytest.fixture
def log_goal(torch):
    from dynasql.torch import LogGoal

    def make(rules, inputs, semiring=None, **options):
        return LogGoal(dynasql.Program(rules, semiring), inputs, **options)

    return make


def tensor(torch, values):
    return torch.tensor(values, dtype=torch.float64, requires_grad=True)


CRF = """
    path(T,0) += score(0,T).
    path(T,I+1) += path(S,I) * move(S,T) * score(I+1,T).
    goal += path(_,N) * last(N).
"""
# Neither the tags nor the examples are in the order in which they are stored.
MOVES = pd.DataFrame(itertools.product("vn", "vn"))
SCORES = pd.DataFrame(
    [(e, i, t) for e, n in (("a", 2), ("b", 1)) for i in range(n) for t in "vn"],
    columns=["example", "i", "tag"],
)
LAST = {"last": pd.DataFrame({"example": ["a", "b"], "n": [1, 0]})}


def test_gradcheck_with_negative_and_zero_weights_in_a_cycle(torch, log_goal):
    rules = "e(b,c) += 0.5. p(a). p(Y) += p(X) * e(X,Y). goal += p(c)."
    function = log_goal(rules, {"e": [("b", "a"), ("a", "b"), ("a", "c")]})
    weights = tensor(torch, [0.25, -0.5, 0.0])
    assert function.examples is None
    assert function(weights).item() == pytest.approx(math.log(0.25 / 1.125))
    assert torch.autograd.gradcheck(function, [weights], nondet_tol=1e-10, fast_mode=True)


@pytest.mark.parametrize("semiring", ["real", "viterbi"])
def test_crf_agrees_with_torch_on_scores_beyond_doubles(torch, log_goal, semiring):
    inputs = {"move": MOVES, "score": SCORES}
    function = log_goal(CRF, inputs, semiring, facts=LAST, log_weights=True)
    moves = tensor(torch, [[0.3, -math.inf], [1.0, 0.1]])
    scores = tensor(torch, [[-900.0, -901.5], [0.2, 0.7], [800.0, 801.0]])
    total = torch.logsumexp if semiring == "real" else torch.amax
    paths = scores[0][:, None] + moves + scores[1]
    expected = torch.stack([total(paths.flatten(), 0), total(scores[2], 0)])
    found = function(moves, scores)
    # A later call must not disturb the gradient of this one.
    function(moves * 2, scores / 2)
    assert function.examples == ["a", "b"]
    torch.testing.assert_close(found, expected)
    above = torch.tensor([2.0, -3.0], dtype=torch.float64)
    torch.testing.assert_close(
        *(torch.autograd.grad(each, [moves, scores], above) for each in (found, expected))
    )


def test_gradcheck_of_shared_and_per_example_inputs(torch, log_goal):
    bought = pd.DataFrame({"x": ["tea", "jam", "tea"], "example": [10, 2, 2]})
    function = log_goal(
        "goal += bought(X) * price(X).", {"bought": bought, "price": ["tea", "jam"]}
    )
    weights = [tensor(torch, [1.5, 0.5, 2.0]), tensor(torch, [2.0, 3.0])]
    assert function(*weights).exp().tolist() == pytest.approx([5.5, 3.0])
    assert torch.autograd.gradcheck(function, weights, nondet_tol=1e-10)


def test_an_example_with_no_derivation_has_no_gradient(torch, log_goal):
    bought = pd.DataFrame({"example": [1, 2], "x": ["oil", "tea"]})
    rules = "goal += bought(X) * price(X)."
    function = log_goal(rules, {"price": ["tea"]}, facts={"bought": bought})
    price = torch.tensor([2.0], requires_grad=True)
    found = function(price)
    assert found.dtype == torch.float32
    assert found.tolist() == pytest.approx([-math.inf, math.log(2)])
    found.backward(torch.tensor([math.nan, 1.0]))
    assert price.grad.tolist() == [0.5]


def test_bad_calls(torch, log_goal):
    rules = "goal += f(_)."
    function = log_goal(rules, {"f": ["a", "b"]}, "viterbi")
    for tensors, message in [
        ((), "one tensor for each input"),
        ((torch.ones(3),), "2 rows, but its tensor has 3"),
        (([1.0, 2.0],), "floating-point tensor"),
        ((torch.tensor([1, math.nan]),), "element 1 of f is nan"),
        ((torch.tensor([-1.0, 1]),), "not a valid weight under viterbi"),
    ]:
        with pytest.raises(dynasql.DynaError, match=message):
            function(*tensors)
    for inputs, options, message in [
        ({"f": ["a"]}, {"semiring": "tropical"}, "real or viterbi"),
        ({"f": ["a", "a"]}, {"semiring": "viterbi"}, "repeated rows"),
        ({"f": ["a"], "g": ["a"]}, {}, "no weights from the input g"),
        ({"f": ["a"]}, {"facts": {"f": ["b"]}}, "both the inputs and the facts"),
    ]:
        with pytest.raises(dynasql.DynaError, match=message):
            log_goal(rules, inputs, **options)


def test_torch_is_optional():
    script = """if True:
        import sys, dynasql
        dynasql.Program("f. goal += f.").run().outside().query("f")
        assert "torch" not in sys.modules
        sys.modules["torch"] = None
        import dynasql.torch
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr.endswith("dynasql.torch needs PyTorch: pip install torch\n"), done.stderr


def test_gradients_of_a_swept_chart(torch, log_goal, kernels):
    scores = pd.DataFrame(itertools.product([1, 2], range(3), "ab"), columns=["example", "i", "t"])
    moves = pd.DataFrame(itertools.product("ab", "ab"), columns=["s", "t"])
    last = pd.DataFrame({"example": [1, 2], "n": [1, 2]})
    module = log_goal(CRF, {"score": scores, "move": moves}, facts={"last": last})
    weights = tensor(torch, [0.1 * n + 0.2 for n in range(12)]), tensor(torch, [0.5, 0, 2, -0.25])
    assert torch.autograd.gradcheck(module, weights, fast_mode=True)
    assert any(sweep.reverse for sweep in kernels.sweeps)


MINIBATCH = """
path(T,0) += score(0,T).
path(T,I+1) += path(S,I) * move(S,T) * score(I+1,T).
goal += path(_,N) * last(N).
"""


def minibatch(lengths):
    rows = [(e, i, t) for e, n in enumerate(lengths) for i in range(n) for t in "nv"]
    last = pd.DataFrame({"example": range(len(lengths)), "n": [n - 1 for n in lengths]})
    return {
        "inputs": {"score": pd.DataFrame(rows, columns=["example", "i", "t"])},
        "facts": {"last": last},
    }


def log_partitions(torch, moves, scores, lengths):
    found = []
    for own in scores.split(lengths):
        alpha = own[0]
        for row in own[1:]:
            alpha = (alpha[:, None] + moves).logsumexp(0) + row
        found.append(alpha.logsumexp(0))
    return torch.stack(found)


def chain_function():
    move, first = pd.DataFrame([(s, t) for s in "nv" for t in "nv"]), minibatch([2])
    inputs = {"move": move, **first["inputs"]}
    from dynasql.torch import LogGoal

    return LogGoal(dynasql.Program(MINIBATCH), inputs, facts=first["facts"], log_weights=True)


def test_each_call_may_bring_new_examples_and_backward_runs_nothing(torch, monkeypatch):
    from dynasql.engine.evaluation import Engine

    function, runs, run = chain_function(), [], Engine.run
    monkeypatch.setattr(Engine, "run", lambda *a: runs.append(1) or run(*a))
    torch.manual_seed(0)
    moves = torch.randn(2, 2, dtype=torch.double, requires_grad=True)
    batches = [[3, 1, 5], [70], [2, 4]]
    scores = [torch.randn(sum(n), 2, dtype=torch.double, requires_grad=True) for n in batches]
    found = [function(moves, s, **minibatch(n)) for s, n in zip(scores, batches, strict=True)]
    assert function.examples == [0, 1]
    expected = [log_partitions(torch, moves, s, n) for s, n in zip(scores, batches, strict=True)]
    for is_uniform in (True, False):
        runs.clear()
        losses = [
            sum(each.mean() if is_uniform else each.square().sum() for each in results)
            for results in (found, expected)
        ]
        ours, theirs = (torch.autograd.grad(e, [moves, *scores], retain_graph=True) for e in losses)
        assert torch.allclose(*losses) and all(map(torch.allclose, ours, theirs))
        assert bool(runs) != is_uniform


def test_a_second_derivative_is_refused_however_it_is_asked_for(torch):
    function, moves, scores = chain_function(), torch.zeros(2, 2), torch.zeros(2, 2)

    def total(own):
        return function(moves, own).sum()

    with pytest.raises(dynasql.DynaError, match="no second derivative"):
        torch.autograd.functional.hessian(total, scores)
    with pytest.raises(dynasql.DynaError, match="no second derivative"):
        torch.autograd.functional.jvp(total, scores, torch.ones(2, 2))
    (marginals,) = torch.autograd.grad(total(scores.requires_grad_()), scores, create_graph=True)
    assert torch.allclose(marginals, torch.tensor(0.5))
    with pytest.raises(dynasql.DynaError, match="no second derivative"):
        (marginals.square().sum() + scores.sum()).backward()
