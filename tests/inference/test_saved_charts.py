"""Saving a chart, querying the file with plain SQL, and reopening it."""

import json
import math
from fractions import Fraction

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import dynasql
from dynasql import Chart, DynaError, Program, Term

pytestmark = [
    pytest.mark.filterwarnings("ignore::dynasql.DynaWarning"),
    pytest.mark.usefixtures("folder"),
]
PATHS = "path(a). path(B) += path(A) * edge(A,B). edge(a,b) += 1. edge(b,c) += 2."


def reopened(chart, *patterns, **options):
    chart.save("chart.duckdb")
    other = Chart.open("chart.duckdb", **options)
    for pattern in patterns:
        assert_frame_equal(other.query(pattern), chart.query(pattern), check_exact=True)
    return other


def weights(chart, pattern):
    frame = chart.query(pattern)
    return dict(zip(frame.iloc[:, 0], frame["weight"], strict=True))


def test_a_parse_chart_is_saved_beside_its_inputs(cli, sql):
    assert cli("load chart.duckdb --grammar owls.lt --sentences owls.txt").status == 0
    sql("chart.duckdb", "CREATE SCHEMA results; CREATE TABLE results.goal_0 AS SELECT 7 AS mine")
    words = sql("chart.duckdb", "FROM word_3")
    chart = Program.load("cky.rules").run(db="chart.duckdb", outputs="goal")
    chart.retract_facts("end", pd.DataFrame({"example": [5], "n": [3]}))
    other = reopened(chart, None, "constit")
    assert other.statistics["items"] == 0
    assert_frame_equal(other.best(2), chart.best(2))
    query = "SELECT I, K FROM results.constit_3 WHERE X = 'PP' AND example = 4"
    assert sql("chart.duckdb", query) == [(4, 7), (4, 10), (7, 10)]
    assert sql("chart.duckdb", "FROM word_3") == words
    assert sql("chart.duckdb", "FROM results.goal_0") == [(7,)]


def test_updates_survive_and_go_on(sql):
    chart = Program(PATHS).run()
    chart.retract_facts("edge(b,c)")
    chart.assert_facts("edge(a,d) += 4")
    other = reopened(chart)
    other.assert_facts("path(b) += 2")
    assert weights(reopened(other), "path") == {"a": 1, "b": 3, "d": 4}
    assert sql("chart.duckdb", "SELECT A, B FROM results.edge_2") == [("a", "b"), ("a", "d")]
    Program("p(1).").run().save("chart.duckdb")
    tables = "SELECT table_name FROM duckdb_tables() WHERE schema_name = 'results' ORDER BY 1"
    assert sql("chart.duckdb", tables) == [("examples",), ("p_1",)]


def test_facts_of_every_example_reach_new_examples():
    own = pd.DataFrame({"example": ["x", "y"], "n": [1, 2], "weight": [2.0, 3.0]})
    other = reopened(Program("p(0) += 10. goal += p(_).").run(facts={"p": own}), "goal")
    other.assert_facts("p", pd.DataFrame({"example": ["z"], "n": [1]}))
    assert weights(other, "goal") == {"x": 12, "y": 13, "z": 11}


@pytest.mark.parametrize(
    ("semiring", "text"),
    [
        ("real", "a(1) += 1e-200. a(2) += -1e-200. a(3) += 1e200. p(X) += a(X) * a(1) * a(1)."),
        ("viterbi", "a(1.5) += 1e200. p(X) += a(X) * a(X)."),
        ("count", "p(0). p(0). p(N+1) += p(N) * p(N) for N < 7."),
        ("expectation", "a(x) += 0.5. p(X) += a(X) * reward(3)."),
        ("boolean", ":- optional(a/0). p += a."),
        ("tropical", ":- optional(a/0). p max= a."),
    ],
)
def test_weights_are_kept_exactly(semiring, text):
    other = reopened(Program(text, semiring).run(), "p")
    if semiring == "real":
        assert [math.copysign(1, w) for w in other.query("p")["weight"]] == [1, -1, 1]
    if semiring == "count":
        assert weights(other, "p")[7] == 2**128


def test_values_of_every_kind_stay_distinct(sql):
    values = [3, "3", 2.5, -1e-7, 1e22, "f(a)", Term("f", ("a",)), Term("A b", ()), "", 'é"\\\n']
    values += [(), ("nil", (1,)), Term("cons", (1, 2)), Term("slash", ("S", "NP"))]
    values += [tuple(range(2000))]
    facts = {"t": pd.DataFrame({"v": pd.Series(values, dtype=object)}), "big": [(2**62 + 1,)]}
    chart = Program("p(X) += t(X). q(N) += big(N).").run(facts=facts)
    other = reopened(chart, "p", "q", "p(f(X))")
    assert {("3",), ('"3"',), ("f(a)",), ('"f(a)"',)} < set(
        sql("chart.duckdb", "SELECT X FROM results.p_1")
    )
    other.retract_facts("t", facts["t"])
    assert other.query("p").empty


def test_terms_deeper_than_the_parser_reads():
    deep = "z"
    for _ in range(600):
        deep = Term("s", (deep,))
    chart = Program("p(X) :- t(s(X)).").run(facts={"t": [(deep,)]})
    assert reopened(chart, "p").query("p(X)")["X"][0] == "s(" * 599 + "z" + ")" * 599


def test_the_program_and_settings_are_saved(folder, write, sql):
    write("main.rules", ':- include("more.rules"). :- transient(step/0). step += goal * 0.5.')
    write("more.rules", "goal += 1. goal += step.")
    chart = Program.load("main.rules").run(max_rounds=3, disable=dynasql.OPTIMISATIONS)
    for name in ("main.rules", "more.rules"):
        (folder / name).unlink()
    other = reopened(chart, "goal")
    assert other.approximate == chart.approximate != ()
    assert other.query().attrs["approximate"]
    assert not sql("chart.duckdb", "FROM duckdb_tables() WHERE table_name LIKE 'step%'")
    other.assert_facts("goal += 1")
    assert other.query()["weight"][0] < 3.9


def test_an_endless_relation_must_be_transient():
    text = "n(0). n(X+1) += n(X). goal += 2."
    with pytest.raises(DynaError, match="transient"):
        Program(text).run(outputs="goal", max_depth=5).save("chart.duckdb")
    chart = Program(f":- transient(n/1). p(1,2). {text}").run(outputs="p(1,X)")
    assert reopened(chart, None).query()["X"].tolist() == [2]


def test_python_parts_are_given_again():
    fuzzy = dynasql.Semiring.define("fuzzy", zero=0, one=1, plus=max, times=min, from_weight=":a")
    given = {"semiring": fuzzy, "functions": {"double": lambda n: 2 * n}}
    chart = Program("a(2) += 0.5. p(Y) += a(X) for Y is double(X).", **given).run()
    other = reopened(chart, "p", **given)
    other.assert_facts("a(5) += 0.25")
    assert weights(other, "p") == {4: 0.5, 10: 0.25}
    with pytest.raises(DynaError, match="needs the semiring fuzzy"):
        Chart.open("chart.duckdb")
    with pytest.raises(DynaError, match="Python functions: double"):
        Chart.open("chart.duckdb", semiring=fuzzy)


def test_a_failed_save_changes_nothing(folder, write):
    good = Program(PATHS).run()
    good.save("chart.duckdb")
    bad = Program("p(X) += t(X).").run(facts={"t": [(Term("f", (Fraction(1, 3),)),)]})
    for name in ("chart.duckdb", "new.duckdb"):
        with pytest.raises(DynaError, match="t/1: its argument 1 holds a Python object"):
            bad.save(name)
    assert not (folder / "new.duckdb").exists()
    assert weights(Chart.open("chart.duckdb"), "path") == {"a": 1, "b": 1, "c": 2}
    with pytest.raises(DynaError, match="not a DuckDB database"):
        good.save("owls.txt")


def test_a_result_does_not_replace_part_of_a_chart(cli, write):
    Program(PATHS).run().save("chart.duckdb")
    write("p.rules", "path_1 += 1.")
    assert "part of a saved chart" in cli("run p.rules --query path_1 --out chart.duckdb").error


def table(role, relation, **columns):
    described = [{"name": name, "kinds": kinds} for name, kinds in columns.items()]
    return json.dumps({"role": role, "relation": relation, "columns": described})


# Never change this: it stands for the files that users already have.
MIXED = ["integer", "text", "compound"]
VERSION_1 = f"""
CREATE SCHEMA dynasql; CREATE SCHEMA results;
CREATE TABLE dynasql.metadata AS FROM (VALUES
  ('format_version', '1'), ('chart:version', '1'), ('chart:program', 'main.rules'),
  ('chart:text:main.rules', ':- include("more.rules"). has(gone).'),
  ('chart:text:more.rules', 'goal += has(X) * price(X).'),
  ('chart:semiring', 'real'), ('chart:python', '{{"semiring": false, "functions": []}}'),
  ('chart:settings', '{{"max_rounds": 50, "disable": ["fold"]}}'), ('chart:outputs', '["goal"]'),
  ('chart:table:examples', '{{"role": "examples"}}'),
  ('chart:table:has_1', '{table("facts", "has", X=MIXED)}'),
  ('chart:table:has_1_everywhere', '{table("everywhere", "has", X=["integer"])}'),
  ('chart:table:price_1', '{table("facts", "price", X=MIXED)}'),
  ('chart:table:goal_0', '{{"role": "items", "relation": "goal", "columns": [],
                           "approximate": ["a guess"]}}')
) AS t(key, value);
CREATE TABLE results.examples AS FROM (VALUES ('ann'), ('bo')) AS t(example);
CREATE TABLE results.has_1 AS FROM (VALUES
  ('ann', '3', 1e0, 0e0), ('bo', '3', 1e0, 0e0), ('ann', 'f([a,"B c"])', 1e0, 0e0)
) AS t(example, X, weight, log_weight);
CREATE TABLE results.has_1_everywhere AS SELECT 3 AS X, 1e0 AS weight, 0e0 AS log_weight;
CREATE TABLE results.price_1 AS SELECT *, ln(weight) AS log_weight FROM (VALUES
  ('3', 2e0), ('"3"', 100e0), ('f([a,"B c"])', 5e0), ('gone', 1000e0)) AS t(X, weight);
CREATE TABLE results.goal_0 AS SELECT 'ann' AS example, 8e0 AS weight, ln(8) AS log_weight;
"""


def test_a_version_1_file_opens(sql):
    sql("old.duckdb", VERSION_1)
    chart = Chart.open("old.duckdb")
    assert weights(chart, None) == {"ann": 8, "bo": 0}
    assert chart.approximate == ("a guess",)
    chart.assert_facts("has", pd.DataFrame({"example": ["cy"], "x": ["3"]}))
    chart.assert_facts("price(other)")
    assert weights(chart, None) == {"ann": 7, "bo": 2, "cy": 102}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("DROP TABLE results.price_1", "results.price_1 is missing"),
        ("ALTER TABLE results.price_1 DROP weight", "has no column weight"),
        ("UPDATE results.price_1 SET X = 'f(a,'", "cannot hold 'f\\(a,'"),
        ("UPDATE results.price_1 SET X = NULL", "holds a NULL"),
        ("DELETE FROM dynasql.metadata WHERE key = 'chart:outputs'", "lacks 'chart:outputs'"),
        ("UPDATE dynasql.metadata SET value = '2' WHERE key = 'chart:version'", "upgrade"),
        ("DROP TABLE dynasql.metadata", "holds no saved chart"),
    ],
)
def test_a_file_that_cannot_be_opened(sql, damage, message):
    sql("old.duckdb", VERSION_1 + damage)
    with pytest.raises(DynaError, match=message):
        Chart.open("old.duckdb")
