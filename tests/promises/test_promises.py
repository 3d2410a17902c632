"""What was written against a release keeps working, and what was stored with one opens."""

import csv
import io
import json
import math
import tarfile
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from record import COMMANDS, HERE, INTERRUPTED, OWLS, flags, python_surface

import dynasql
from dynasql.corpus.output.journal import SavedPass
from dynasql.ui.cli.main import _parser

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=sorted(path.stem for path in HERE.glob("*.json")))
def release(request):
    return request.param


@pytest.fixture
def surface(release):
    return json.loads((HERE / f"{release}.json").read_text())


@pytest.fixture
def stored(release, folder):
    """Unpacks the release's files into the working folder. Gives what its commands printed."""
    with tarfile.open(HERE / f"{release}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return json.loads(Path("printed.json").read_text())


def test_every_name_takes_the_arguments_that_it_took(surface):
    now = python_surface()
    for name, old in surface["python"].items():
        if name.startswith("torch.") and "torch.LogGoal" not in now:
            continue
        new = now[name]
        assert {key: new.get(key) for key in old} == old, name
        in_order = [key for key, (kind, _) in old.items() if kind in POSITIONAL]
        assert list(new)[: len(in_order)] == in_order, name
        added = [own for key, own in new.items() if key not in old]
        assert all(default or kind.startswith("VAR") for kind, default in added), name


def test_every_flag_takes_the_values_that_it_took(surface):
    now = flags(_parser())
    for flag, (count, choices) in surface["flags"].items():
        assert now[flag][0] == count and set(now[flag][1]) >= set(choices), flag


def test_every_optimisation_and_statistic_keeps_its_name(surface):
    chart = dynasql.Program("goal.").run(disable=surface["optimisations"])
    assert set(dynasql.OPTIMISATIONS) >= set(surface["optimisations"])
    assert chart.statistics.keys() >= set(surface["statistics"])


def frame(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))


def test_databases(stored, cli):
    expected = frame(cli(f"run {OWLS} --format csv"))
    pd.testing.assert_frame_equal(
        frame(cli("run parser.rules --db corpus.duckdb --format csv")), expected
    )
    assert cli(f"best {OWLS} --out answers.duckdb").status == 0
    with duckdb.connect("answers.duckdb") as connection:
        pd.testing.assert_frame_equal(connection.sql("FROM results.goal").df(), expected)


@pytest.mark.parametrize(
    "inputs", ["--db trained.duckdb", "--grammar trained.lt --sentences owls.txt"]
)
def test_trained_weights(stored, cli, inputs):
    history = pd.read_csv(io.StringIO(stored["em"]))["log_likelihood"]
    found = frame(cli(f"run parser.rules {inputs} --format csv"))["log_weight"].sum()
    assert found == pytest.approx(history.iloc[-1])


def test_saved_charts(stored):
    fresh = dynasql.Program.load("parser.rules").run(db="corpus.duckdb")
    chart = dynasql.Chart.open("chart.duckdb")
    for pattern in ("goal", "constit(X,I,K)", "rewrite(X,Y,Z)"):
        pd.testing.assert_frame_equal(chart.query(pattern), fresh.query(pattern))
    pd.testing.assert_frame_equal(chart.best(), fresh.best())
    terms = dynasql.Chart.open("terms.duckdb").query("q(X)")
    assert terms["X"].tolist() == [2.5, 'f(a,[1,"B c"])']
    assert terms["log_weight"].tolist() == pytest.approx([0, -400 * math.log(10)])


@pytest.mark.parametrize("method", ["em", "lbfgs"])
def test_checkpoints(stored, cli, method):
    resumed = cli(f"{COMMANDS[method]} --iterations 3 --resume --format csv")
    assert resumed.out.startswith(stored[method]) and "no checkpoint" not in resumed.err
    unbroken = cli(f"train {OWLS} --method {method} --iterations 3 --format csv")
    pd.testing.assert_frame_equal(frame(resumed), frame(unbroken))


def summary_of(cli, line):
    outcome = cli(f"{line} --resume --summary summary.json")
    assert outcome.status == 0, outcome.err
    return json.loads(Path("summary.json").read_text())


def test_a_finished_job_has_nothing_left_to_do(stored, cli):
    assert summary_of(cli, COMMANDS["job"])["counts"]["resumed_shards"] == 3


@pytest.mark.parametrize("kind", ["folder", "text", "counts"])
def test_an_unfinished_job_goes_on(stored, cli, kind):
    assert summary_of(cli, INTERRUPTED[kind])["counts"]["resumed_shards"] == 1
    line, _, out = INTERRUPTED[kind].partition(" --out ")
    expected = frame(cli(line.replace("--shard-size 2", "--format csv")))
    found = duckdb.sql(f"FROM '{out}{'*.parquet' * out.endswith('/')}'").df()
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


def test_unfinished_training_goes_on(stored, cli, monkeypatch):
    found, known = [], SavedPass.known
    monkeypatch.setattr(SavedPass, "known", lambda self: found.append(known(self)) or {**found[-1]})
    resumed = frame(cli(f"{INTERRUPTED['training']} --resume --format csv"))
    pd.testing.assert_frame_equal(resumed, pd.read_csv(io.StringIO(stored["em"])))
    assert found[0] and not list(Path().glob("unfinished.duckdb.*"))


def test_shares_are_merged(stored, cli):
    merged = frame(cli("merge share0 share1 --format csv"))
    expected = frame(cli(f"best {OWLS} --format csv"))
    pd.testing.assert_frame_equal(merged.drop(columns="tree"), expected.drop(columns="tree"))
    assert merged["tree"][0] == expected["tree"][0]


@pytest.mark.parametrize("kind", ["fragments", "adaptor"])
def test_sampler_states(stored, cli, kind):
    line = f"{COMMANDS[kind]} --resume --format csv --quiet"
    assert cli(line).rows == list(csv.reader(io.StringIO(stored[kind])))[1:]
    assert cli(f"{line} --sweeps 4 --trace trace.csv").status == 0
    assert pd.read_csv("trace.csv")["sweep"].tolist()[-3:] == [2, 3, 4]
