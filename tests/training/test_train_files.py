"""Checkpoints, `--out`, and the command line."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
import small_models as small
from numpy.testing import assert_allclose

import dynasql
from dynasql.training.checkpoint import Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore:training stopped")


@pytest.fixture
def corpus(cli, write):
    write("m.rules", small.MIXTURE + "goal += bonus * ?pair(a,a). bonus += 0.25.")
    for name, frame in small.mixture_facts().items():
        frame.to_csv(f"{name}.csv", index=False)
    tables = " ".join(f"--table {name}={name}.csv" for name in ("topic", "emit", "pair"))
    assert cli(f"load corpus.duckdb {tables}").status == 0


@pytest.fixture
def interrupt(monkeypatch):
    """Ctrl-C, once, after so many checkpoints."""

    def after(count):
        save, saved = Checkpoint.save, []

        def saving(self, state):
            save(self, state)
            saved.append(state)
            if len(saved) == count:
                raise KeyboardInterrupt

        monkeypatch.setattr(Checkpoint, "save", saving)

    return after


@pytest.mark.parametrize(
    ("options", "saves"),
    [
        ({"restarts": 1, "held_out": {"pair": small.pair_table([(0, 0)])}, "patience": 2}, 5),
        ({"method": "online-em", "minibatch": 4}, 2),
        ({"method": "vb"}, 2),
        ({"method": "lbfgs", "jitter": 1}, 3),
        ({"method": "cg"}, 2),
        ({"method": "simulated-annealing", "iterations": 2}, 2),
    ],
)
def test_a_resumed_run_equals_an_uninterrupted_one(folder, interrupt, options, saves):
    options = {"iterations": 3, **options}
    whole = small.train_mixture(**options)
    interrupt(saves)
    with pytest.raises(KeyboardInterrupt):
        small.train_mixture(checkpoint="state", **options)
    resumed = small.train_mixture(checkpoint="state", resume=True, **options)
    assert_allclose(resumed.history, whole.history, rtol=1e-10)
    assert_allclose(small.weights_of(resumed)[1], small.weights_of(whole)[1], rtol=1e-10)


def test_resuming_refuses_changes(corpus, cli, write, sql, interrupt):
    line = "train m.rules --db corpus.duckdb --iterations 2 --out new.duckdb --format csv"
    interrupt(2)
    assert cli(line).status == 130 and not Path("new.duckdb").exists()
    assert "unfinished training" in cli(line).error
    assert "the option add" in cli(f"{line} --resume --add 1").error
    assert "the rules" in cli(f"{line} --resume --fact 'bonus += 1'").error
    sql("corpus.duckdb", "UPDATE pair_2 SET first = 'b' WHERE example = 0")
    assert "changed: the table pair/2\n" in cli(f"{line} --resume").error
    sql("corpus.duckdb", "UPDATE pair_2 SET first = 'a' WHERE example = 0")
    assert [row[0] for row in cli(f"{line} --resume").rows] == ["0", "1", "2"]
    assert not Path("new.duckdb.checkpoint").exists()


def test_a_corpus_with_no_derivation_is_refused(cli, write):
    write("odd.txt", "owl the\n")
    said = cli("train cky.rules --grammar owls.lt --sentences odd.txt").error
    assert "no example has a goal that is not zero" in said and "no derivation of goal: 1" in said


def test_foreign_checkpoints_are_left_alone(corpus, cli, write):
    line = "train m.rules --db corpus.duckdb --checkpoint"
    write("notes", "mine")
    assert "not a checkpoint" in cli(line, "notes").error
    assert Path("notes").read_text() == "mine"
    np.savez("later.npz", header=np.frombuffer(b'{"format_version": 2}', dtype=np.uint8))
    assert "format version 2" in cli(line, "later.npz", "--resume").error


@pytest.mark.parametrize("out", ["new.duckdb", "corpus.duckdb"])
def test_run_takes_the_trained_database(corpus, cli, sql, out):
    added = "--fact 'bonus += 0.5' --fact 'emit(0,d) += 0.1'"
    done = cli(f"train m.rules --db corpus.duckdb {added} --iterations 2 --format jsonl --out", out)
    last = json.loads(done.out.splitlines()[-1])
    assert list(last) == ["iteration", "log_likelihood"] and last["iteration"] == 2
    rows = cli("run m.rules --format csv --db", out).rows
    assert sum(float(row[-1]) for row in rows) == pytest.approx(last["log_likelihood"])
    assert sql(out, "SELECT t, weight FROM emit_2 WHERE w = 'd'") == [(0, 0)]


def test_terms_are_written_only_where_they_read_back(folder):
    rules = ":- learn(p(X), all). goal += p(f(a,1)) * p(b) * p(b)."
    facts = {"p": [(dynasql.Term("f", ("a", 1)),), ("b",)]}
    with pytest.raises(dynasql.DynaError, match="would not read back"):
        small.train_mixture(facts, rules, out="new.duckdb")
    rules += ":- type(p(term))."
    small.train_mixture(facts, rules, out="new.duckdb", iterations=1)
    (goal,) = dynasql.Program(rules).run("new.duckdb").query()["weight"]
    assert goal == pytest.approx(4 / 27)


def test_a_grammar_keeps_its_shape_and_pseudocounts(cli, write):
    write("g.lt", "1 S --> a S b\n1 2 S --> c\n3 Idle --> a b c\n1 Idle --> c\n")
    write("s.txt", "a c b\nc\n")
    line = "train cky.rules --grammar g.lt --sentences s.txt --iterations 1 --threads 1"
    assert cli(f"{line} --add 1 --out new.lt").status == 0
    rules = [rule.split(maxsplit=1) for rule in Path("new.lt").read_text().splitlines()]
    shapes = ["S --> a S b", "2.0 S --> c", "Idle --> a b c", "Idle --> c"]
    assert [shape for _, shape in rules] == shapes
    assert_allclose([float(weight) for weight, _ in rules], [2 / 7, 5 / 7, 0.75, 0.25])


def test_a_grammar_comes_back_in_its_own_format(cli, write):
    write("g.txt", "S -> 'a' [0.5]\nS -> 'b' [0.5]\n")
    write("s.txt", "a\na\na\nb\n")
    assert (
        cli("train cky --grammar g.txt --sentences s.txt --iterations 1 --out new.txt").status == 0
    )
    found = re.findall(r"S -> .(\w). \[(.*?)\]", Path("new.txt").read_text())
    assert {word: float(weight) for word, weight in found} == pytest.approx({"a": 0.75, "b": 0.25})


def test_held_out_database_and_plot(corpus, cli):
    pytest.importorskip("matplotlib")
    line = "train m.rules --db corpus.duckdb --held-out corpus.duckdb --iterations 1 --format csv"
    rows = np.array(cli(f"{line} --plot history.svg").rows, dtype=float)
    assert_allclose(rows[:, 1], rows[:, 2])
    assert "held out log likelihood" in Path("history.svg").read_text()


def test_outputs_are_refused_before_training(corpus, cli, write, sql):
    line = "train m.rules --db corpus.duckdb --out"
    assert ".duckdb for a database" in cli(line, "new.csv").error
    assert "not part of a grammar" in cli(line, "new.lt").error
    assert "is an input" in cli(line, "m.rules").error
    sql("old.duckdb", "CREATE TABLE example_weight AS SELECT 1 AS example, 2 AS weight")
    assert "a later run would read it" in cli(line, "old.duckdb").error
    write("m.rules", small.MIXTURE + "goal += scale.")
    assert "combined by max=" in cli(line, "new.duckdb", "--fact", "scale max= 2").error
    write("m.rules", small.MIXTURE + "emit(0,d) += 1.")
    assert "m.rules:4:1: emit/2 is trained, but has facts" in cli(line, "new.duckdb").error
    assert not list(Path().glob("new*"))


@pytest.mark.parametrize(
    "flags", ["--patience 2", "--resume", "--l2 1", "--iterations -1", "--add nan", "--method x"]
)
def test_wrong_calls(cli, flags):
    assert cli(f"train cky.rules {flags}").status == 2


def test_initial_parameters_are_stored_and_held_out_text_has_the_training_format(cli, write, sql):
    write(
        "tags.rules",
        """:- learn(emit(T,W), T).
        :- initial(emit(T,W), seen(T,W)).
        seen(T,W) += upos(T,I,K) * word(W,I,K).
        goal += emit(_,W) * word(W,0,1).""",
    )
    line = "1\t{}\t_\tNOUN\t_\t_\t0\troot\t_\t_\n\n".format
    write("train.conllu", line("owl") * 3 + line("mouse"))
    write("dev.conllu", line("mouse"))
    (row,) = cli(
        "train tags.rules --conllu train.conllu --held-out dev.conllu --iterations 0"
        " --out model.duckdb --format csv"
    ).rows
    assert float(row[2]) == pytest.approx(math.log(0.25))
    stored = sql("model.duckdb", "SELECT w, round(weight, 9) FROM emit_2 ORDER BY w")
    assert stored == [("mouse", 0.25), ("owl", 0.75)]
