"""Values that are no weights, keys and top-down rules, outside `Program.run`."""

import io
import json
import re
import sys

import pandas as pd
import pytest

import dynasql

RULES = """
home = "oslo".
bird(tweety). bird(pingu).
flies(X) := true for bird(X).
flies(pingu) := false.
toll(a) := 1.
cost(a) min= 0 with_key start.
"""
GAME = "win(N) :- between(1, 2, Take), Take <= N, not win(N-Take)."
READS_VALUES = "tag(W) = L for word(W), ok(W), L is lang."
TABLES = {
    "word": pd.DataFrame({"example": [1, 1, 2], "w": ["a", "b", "a"]}),
    "lang": pd.DataFrame({"example": [1, 2], "value": ["no", "sv"]}),
    "ok": pd.DataFrame({"w": ["a", "b"], "value": [True, False]}),
}


@pytest.fixture(autouse=True)
def rules(write):
    write("p.rules", RULES)


def test_a_key_is_written_to_a_table_with_a_plain_name(cli, sql):
    assert cli("run p.rules --query '$key(cost)' --out o.duckdb").status == 0
    assert sql("o.duckdb", "FROM results.cost_key") == [("a", "start")]


def test_truth_values_are_read_back_from_text(cli, write):
    write("up.rules", "up(X) :- flies(X).")
    cli("run p.rules --query 'flies(X)' --out f.csv")
    outcome = cli("run up.rules --table flies=f.csv --query 'up(X)' --format csv")
    assert (outcome.out.split(), outcome.err) == (["X,weight", "tweety,true"], "")
    cli("load in.duckdb --header --table flies=f.csv")
    assert cli("run up.rules --db in.duckdb --query 'up(X)' --format csv").out == outcome.out


def test_a_given_truth_value_comes_after_the_rules(cli):
    outcome = cli("run p.rules --fact 'flies(tweety) := false' --query flies --format csv")
    assert outcome.out.split()[1:] == ["pingu,false", "tweety,false"]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--query 'sales.orders(customer: C)'", "query the head of a rule"),
        ("--query 'orders(customer: C)'", "query the head of a rule"),
        ("--query 'toll(a) + 1'", "a query is one item"),
        ("--query zebra", "its relations are"),
        ("--fact 'home = oslo'", "in quotes"),
        ("--query home --profile", "(the facts of home/0)"),
    ],
)
def test_messages_name_only_what_the_user_wrote(cli, flags, said):
    outcome = cli(f"run p.rules {flags}")
    assert said in outcome.out + outcome.err
    assert not re.search(r"\w\$", outcome.out + outcome.err)


def test_a_job_reads_tables_of_values(cli, write):
    write("tag.rules", READS_VALUES)
    for name, frame in TABLES.items():
        write(f"{name}.csv", frame.to_csv(index=False))
    tables = " ".join(f"--table {name}={name}.csv" for name in TABLES)
    outcome = cli(f"run tag.rules {tables} --query tag --shard-size 1 --threads 1 --format csv")
    assert outcome.out.split()[1:] == ["1,a,no", "2,a,sv"]


def test_a_trained_model_keeps_tables_of_values(cli, write):
    write("fit.rules", ":- learn(w). square(X) = X * X. goal += exp(-square(w - 2)) for ok(a).")
    write("ok.csv", TABLES["ok"].to_csv(index=False))
    line = "train fit.rules --table ok=ok.csv --fact 'w += 1' --method lbfgs --out m.duckdb"
    assert cli(line).status == 0
    weight = cli("run fit.rules --db m.duckdb --format csv").out.split()[1].split(",")[0]
    assert float(weight) == pytest.approx(1)
    assert "cannot keep it" in cli(line, "--fact", 'ok(c) = "x"').err


def test_new_facts_replace_a_prepared_table_of_values():
    with dynasql.Program(READS_VALUES).prepare(facts=TABLES) as model:
        assert list(model.run().query("tag(W)")["value"]) == ["no", "sv"]
        found = model.run(facts={"ok": [("b",)]}).query("tag(W)")
        assert found.to_numpy().tolist() == [[1, "b", "no"]]


def test_the_prompt_retracts_values(cli, monkeypatch):
    script = """
        toll(a) := 7.
        retract toll(a) := 7
        ? toll(a)
        retract home
        home = "bergen".
        ? home
        retract flies(pingu) := false
        ? flies(pingu)
    """
    monkeypatch.setattr(sys, "stdin", io.StringIO(script))
    outcome = cli("repl p.rules")
    assert [line.split()[0] for line in outcome.out.splitlines()[1::2]] == ["1.0", "bergen", "true"]
    assert outcome.err == ""


def test_the_last_asserted_fact_wins():
    chart = dynasql.Program(RULES).run(outputs=["toll(a)"])
    chart.assert_facts("toll(a) := 8. toll(a) := 9.")
    assert chart.query()["weight"][0] == 9


def test_a_notebook_shows_values_and_aggregators_as_written():
    program = dynasql.Program(RULES)
    assert "oslo" in program._repr_html_()
    page = program.run(outputs=["home"])._repr_html_()
    assert ":=" in page
    assert "$" not in page


def test_a_derivation_leaves_out_the_demand_for_its_items():
    chart = dynasql.Program(f"{GAME} move(2). ok :- move(N), win(N).").run(outputs=["ok"])
    assert chart.best()["tree"][0] == "(ok move[2] (win[2]))"


def test_the_viewer_shows_values(cli, folder):
    assert cli("view p.rules --goal 'toll(a)' --out p.html").status == 0
    page = (folder / "p.html").read_text(encoding="utf-8")
    items, _ = json.JSONDecoder().raw_decode(page, page.index('"items":') + len('"items":'))
    values = {text: value for text, _, value, *_ in items}
    assert (values["home"], values["flies(pingu)"]) == ("oslo", "false")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("f(X,0) = X. f(X,N) = f(2*X,N-1) for N > 0.\ngoal += w * f(w,1).", "2:1: .* w/0 becomes"),
        ('goal += w * f(a).\nf(a) = w. f(b) = "text".', "2:1: .* f also has values"),
    ],
)
def test_a_gradient_that_stops_at_an_argument_draws_a_warning(text, cause):
    program = dynasql.Program(f"{text} w += 2. :- learn(w).")
    with pytest.warns(dynasql.DynaWarning, match=cause):
        assert program.run().outside().query("w")["gradient"][0] == pytest.approx(0.5)
    with pytest.warns(dynasql.DynaWarning) as caught:
        dynasql.train(program, method="lbfgs", iterations=1)
    assert any(re.search(cause, str(each.message)) for each in caught)


def test_a_base_case_that_names_an_item_draws_a_warning():
    with pytest.warns(dynasql.DynaWarning, match="start is text"):
        dynasql.Program('start = "a". d(start) min= 0. d(B) min= d(A) + e(A,B).')


def test_infinity_is_saved_and_a_table_hides_it(folder):
    program = dynasql.Program("x = -inf. y = x - 1.")
    program.run().save(folder / "c.duckdb")
    assert dynasql.Chart.open(folder / "c.duckdb").query("y")["weight"][0] == float("-inf")
    table = pd.DataFrame({"weight": [4.0]})
    assert program.run(facts={"inf": table}).query("y")["weight"][0] == -5
