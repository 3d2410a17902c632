"""The objectives `sum` and `loss`, against NumPy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import dynasql

SQUARES = ":- learn(w(F)).  guess += w(F) * x(F).  goal = (guess - y) ** 2."
X = np.array([[1, 2], [1, -1], [1, 0.5], [0, 0]])
# The last example's goal is zero, whatever the weights.
Y = np.array([-3, 4, 1, 0])


def table(array, *columns):
    rows = [(*index, value) for index, value in np.ndenumerate(np.asarray(array, float))]
    return pd.DataFrame(rows, columns=[*columns, "weight"])


def examples(x=X, y=Y):
    return {"x": table(x, "example", "f"), "y": table(y, "example")}


def facts(x=X, y=Y):
    return {"w": table([0, 0], "f"), **examples(x, y)}


def train(rules=SQUARES, given=None, objective="loss", **options):
    program = dynasql.Program(rules)
    return dynasql.train(program, facts=given or facts(), objective=objective, threads=1, **options)


def weights(trained):
    return next(iter(trained.parameters.values()))["weight"].to_numpy()


@pytest.mark.parametrize("disable", [[], dynasql.OPTIMISATIONS], ids=["tuned", "plain"])
def test_goals_of_any_sign_are_differentiated_by_their_examples_weights(disable):
    w, shares = np.array([1.0, 1.0]), np.array([2, 1, 0.5, 3])
    given = {**facts(), "w": table(w, "f"), "example_weight": table(shares, "example")}
    program = dynasql.Program("guess += w(F) * x(F).  goal = guess - 1.5 + 0 * y.")
    chart = program.run(facts=given, disable=disable)
    assert list(chart.query()["weight"]) == [1.5, -1.5, 0, -1.5]
    outside = chart.outside(objective="sum")
    assert list(outside.query("w(F)")["gradient"]) == pytest.approx(shares @ X)
    own = outside.query("x(0)")
    assert (list(own["outside"]), list(own["gradient"])) == ([1] * 4, list(shares))
    with pytest.warns(dynasql.DynaWarning, match="has no logarithm"):
        assert list(chart.outside().query("x(0)")["gradient"]) != list(shares)


def test_a_network_has_the_gradient_of_finite_differences():
    rules = "net(H) += w(H,F) * x(F).  out += tanh(net(_)).  goal = softplus(-y * out)."
    w = np.array([[0.3, -0.8], [-1.1, 0.4]])
    chart = dynasql.Program(rules).run(facts={"w": table(w, "h", "f"), **examples()})

    def loss(w):
        return np.logaddexp(0, -Y * np.tanh(X @ w.T).sum(1)).sum()

    slopes = [(loss(w + h) - loss(w - h)) / 2e-6 for h in 1e-6 * np.eye(4).reshape(4, 2, 2)]
    found = chart.outside(objective="loss").query("w(H,F)")
    assert list(found["gradient"]) == pytest.approx(slopes, rel=1e-7)


@pytest.mark.parametrize("way", ["kernels", "grounds"])
def test_a_goal_that_a_kernel_computes(request, way):
    used = request.getfixturevalue(way)
    rules = "a(0) += 1.  a(I+1) += a(I) * c * x(I).  goal += a(2)."
    given = {"c": pd.DataFrame({"weight": [3.0]}), "x": table(X, "example", "i")}
    found = dynasql.Program(rules).run(facts=given).outside(objective="sum").query("c")
    assert found["gradient"][0] == pytest.approx(6 * X.prod(1).sum())
    assert used.sweeps if way == "kernels" else used.graphs


@pytest.mark.parametrize("scale", [1e-9, 1e8])
def test_least_squares_at_any_scale(scale):
    trained = train(given=facts(y=Y * scale))
    best, (loss,), *_ = np.linalg.lstsq(X, Y * scale)
    assert weights(trained) == pytest.approx(best, rel=1e-6, abs=0)
    assert list(trained.history) == ["iteration", "loss"] and trained.stopped == "converged"
    assert trained.history["loss"].iloc[-1] == pytest.approx(loss, rel=1e-9, abs=0)


def test_a_sum_is_maximised_with_a_penalty_and_held_out_examples():
    rules = SQUARES.replace("goal = ", "goal = 0 - ")
    trained = train(rules, objective="sum", l2=3, held_out=examples(X[:2], Y[:2]))
    best = np.linalg.solve(2 * X.T @ X + 3 * np.eye(2), 2 * X.T @ Y)
    errors = (X @ best - Y) ** 2
    assert dict(trained.history.iloc[-1][1:]) == pytest.approx(
        {
            "sum": -errors.sum(),
            "penalised_sum": -errors.sum() - 1.5 * best @ best,
            "held_out_sum": -errors[:2].sum(),
        },
        rel=1e-4,
    )


def test_minibatches_are_descended_by_adam():
    options = {"minibatch": 3, "learning_rate": 0.5, "l2": 2, "iterations": 2}
    w, mean, square, update = np.zeros(2), 0, 0, 0
    for iteration in (1, 2):
        for rows in np.split(np.random.default_rng([0, 0, iteration]).permutation(4), [3]):
            slope, update = 8 / len(rows) * (X[rows] @ w - Y[rows]) @ X[rows] + 2 * w, update + 1
            mean, square = 0.9 * mean + 0.1 * slope, 0.999 * square + 0.001 * slope**2
            w = w - 0.5 * mean / (1 - 0.9**update) / (np.sqrt(square / (1 - 0.999**update)) + 1e-8)
    assert weights(train(**options)) == pytest.approx(w)


def test_adam_resumes_and_shards_alike(tmp_path):
    options = {"objective": "loss", "minibatch": 2, "iterations": 2}
    train(checkpoint=tmp_path / "state", **{**options, "iterations": 1})
    resumed = train(checkpoint=tmp_path / "state", resume=True, **options)
    job = dynasql.Job(dynasql.Program(SQUARES), facts=facts(), threads=1, shard_size=2)
    assert_frame_equal(resumed.history, dynasql.train(job, **options).history, rtol=1e-12)


def test_patience_keeps_the_least_held_out_loss():
    trained = train(held_out=examples(y=Y / 4), patience=1)
    assert trained.kept == trained.history["held_out_loss"].idxmin() == len(trained.history) - 2
    assert trained.stopped == "the held-out loss stopped improving"


def test_a_group_is_trained_though_its_first_gradient_is_zero():
    rules = ":- learn(p(K), all), learn(s).  goal += (s * p(0) - 0.9) ** 2 + (s - 1) ** 2."
    trained = train(rules, {"p": table([1, 1], "k"), "s": pd.DataFrame({"weight": [0.0]})})
    assert weights(trained) == pytest.approx([0.9, 0.1], abs=1e-5)


def test_units_that_start_alike_are_reported():
    rules = ":- learn(w(H)).  out += tanh(w(_)).  goal = (out - 1) ** 2."
    with pytest.warns(dynasql.DynaWarning, match="w/1 were all equal at the start"):
        train(rules, {"w": table([1, 1], "h")}, iterations=1)


def test_a_sum_with_no_bound_has_not_converged():
    with pytest.warns(dynasql.DynaWarning, match="without converging"):
        train(":- learn(w). goal += w ** 4.", {"w": pd.DataFrame({"weight": [1.0]})}, "sum")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "em"}, "em maximises a log likelihood, so it cannot train the objective loss"),
        ({"method": "scaling", "objective": "sum"}, "cannot train the objective sum"),
        ({"objective": "los"}, "unknown objective los"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(dynasql.DynaError, match=message):
        train(**options)


def test_a_job_equals_one_piece():
    job = dynasql.Job(dynasql.Program(SQUARES), facts=facts(), threads=1, shard_size=2)
    (found,) = job.outside("w(F)", objective="loss")
    assert list(found["gradient"]) == pytest.approx(-2 * Y @ X)
    sharded = dynasql.train(job, objective="loss", iterations=2)
    assert_frame_equal(sharded.history, train(iterations=2).history)


@pytest.fixture
def inputs(write):
    write("squares.rules", SQUARES)
    for name, frame in facts().items():
        write(f"{name}.csv", frame.to_csv(index=False))
    return "squares.rules --table w=w.csv --table x=x.csv --table y=y.csv --threads 1"


def test_a_checkpoint_resumes_only_under_its_objective(cli, inputs):
    line = f"train {inputs} --method lbfgs --checkpoint state --format csv"
    assert cli(f"{line} --objective loss --iterations 1").out.startswith("iteration,loss")
    for other in ("", "--objective sum"):
        assert "have changed: the option objective" in cli(f"{line} --resume {other}").error
    rows = cli(f"{line} --objective loss --iterations 2 --resume").rows
    assert [float(loss) for _, loss in rows] == list(train(iterations=2).history["loss"])


def test_a_job_resumes_only_under_its_objective(cli, inputs):
    line = f"outside {inputs} --shard-size 2 --out gradients/"
    assert cli(f"{line} --objective loss").status == 0
    found = pd.concat(map(pd.read_parquet, Path("gradients").glob("*.parquet")))
    assert list(found["gradient"]) == pytest.approx(-2 * Y @ X)
    assert "have changed: the command" in cli(f"{line} --resume").error
