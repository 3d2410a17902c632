"""Tables as their owners have them: read by column name, or by position where that is enough."""

import io
import json
from contextlib import closing

import duckdb
import pandas as pd
import pytest

import dynasql
from dynasql.corpus import large_tables, spool
from dynasql.formats import text
from dynasql.syntax.tree import Relation

pytestmark = pytest.mark.filterwarnings("ignore:left out")

TABLES = """CREATE SCHEMA sales;
    CREATE TABLE sales.orders AS FROM (VALUES
        (1, 'ann', 1.5::DECIMAL(9,2), 3, {'a': 1}), (2, 'ann', 1.5, NULL, NULL),
        (3, 'bo', NULL, 4, NULL), (4, 'bo', 2.25, 0, NULL))
        t(id, Customer, "Net ($)", weight, misc);
    CREATE TABLE seen AS FROM (VALUES (1, 'a', NULL), (1, 'a', 'x'), (2, 'b', NULL))
        t(example, symbol, note);
    CREATE TABLE p AS FROM (VALUES ('a', 0.5), ('b', 0.5)) t(symbol, weight);
    CREATE TABLE road AS SELECT 'x' AS a, 'y' AS b, 1.5 AS km;
    CREATE TABLE toll AS SELECT 'x' AS a, 'y' AS b, 2 AS cents;
    CREATE TABLE item AS SELECT 1 AS id, 2 AS weight, 3 AS price"""
SPENT = 'out(C) += A for sales.orders(customer: C, "net ($)": A).'
LIKELIHOOD = ":- learn(p(S), all). goal += p(S) * seen(symbol: S)."


@pytest.fixture
def db():
    with closing(duckdb.connect()) as connection:
        yield connection.execute(TABLES)


@pytest.fixture
def file(sql):
    sql("shop.duckdb", TABLES)
    return "shop.duckdb"


def values(frame):
    return frame.drop(columns="log_weight", errors="ignore").values.tolist()


def out(rules, db=None, **facts):
    return values(dynasql.Program(rules).run(db, facts, threads=1).query("out"))


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        (SPENT, [["ann", 3], ["bo", 2.25]]),
        ("out(C) += orders(customer: C).", [["ann", 2], ["bo", 2]]),
        ("out(W) += memory.sales.orders(weight: W).", [[0, 1], [3, 1], [4, 1]]),
        ("out(I) :- orders(id: I), not orders(id: I, weight: _).", [[2, True]]),
        ("out += 10 * ?orders(customer: ann).", [[20]]),
        ("out += E for main.seen(example: E).", [[1, 2], [2, 2]]),
    ],
)
def test_columns_are_read_by_name(db, rules, expected):
    assert out(rules, db) == expected


def test_a_relation_may_be_named_after_the_table_that_it_reads():
    rules = "p(S) += 2 * p(symbol: S). out += p(_S)."
    assert out(rules, p=pd.DataFrame({"symbol": ["a"], "weight": [7]})) == [[2]]


def test_a_note_counts_the_rows_that_are_left_out(db):
    said = r"left out 1 row of the table sales.orders with NULL in Net \(\$\)$"
    with pytest.warns(dynasql.DynaWarning, match=said):
        out(SPENT, db)


def test_other_columns_are_never_computed(db):
    db.execute("CREATE VIEW sales.risky AS SELECT id, error('read') AS boom FROM sales.orders")
    assert out("out += I for sales.risky(id: I).", db) == [[10]]


def test_a_data_frame_may_hold_gaps_among_objects_and_anything_elsewhere():
    frame = pd.DataFrame({"k": [(1, 2), None, "a"], "n": [1, 2, float("nan")], "z": [{}, 1j, {}]})
    assert out("out(K) += t(k: K).", t=frame) == [["[1,2]", 1], ["a", 1]]
    assert out("out(N) += t(n: N).", t=frame) == [[1, 1], [2, 1]]


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        ("out += order(id: _).", "there is no table order\n(.*\n)*.*did you mean sales.orders?"),
        ("out += orders(costumer: _).", "no column costumer\n(.*\n)*.*did you mean .Customer"),
        ("out += orders(misc: _).", "misc of the table sales.orders has the type STRUCT"),
        ("out += twice(a: _).", "either of the table hr.twice and the table sales.twice"),
        ("f(1). out += f(a: _).", "only a table has named columns"),
        ("out += X for huge(x: X).", "too large for an argument in row 2 of the table huge"),
    ],
)
def test_mistakes_are_named(db, rules, said):
    db.execute(
        """CREATE SCHEMA hr; CREATE TABLE hr.twice(a INT); CREATE TABLE sales.twice(a INT);
        CREATE TABLE huge AS SELECT unnest([NULL, 1.7e308]) AS x"""
    )
    with pytest.raises(dynasql.DynaError, match=said):
        out(rules, db)


ROWS = [("ann", 1.5, "", 1), ("ann", 1.5, "heavy", None), ("bo", None, "", 1), ("bo", 2.25, "", 1)]


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet", "xlsx"])
def test_files_are_read_by_name(cli, write, suffix):
    write("spent.rules", SPENT)
    frame = pd.DataFrame(ROWS, columns=["Customer", "Net ($)", "weight", "id"])
    if suffix == "jsonl":
        records = [row.dropna().to_dict() for _, row in frame.iterrows()]
        write("o.jsonl", "\n".join(map(json.dumps, records)))
    elif suffix == "xlsx":
        frame.to_excel("o.xlsx", index=False)
    else:
        duckdb.from_df(frame.astype({"id": "Int64"})).query("t", f"COPY t TO 'o.{suffix}'")
    found = cli(f"run spent.rules --query out --format csv --table sales.orders=o.{suffix}")
    assert [row[:2] for row in found.rows] == [["ann", "3.0"], ["bo", "2.25"]]
    assert found.err.startswith("warning: left out 1 row of ")
    assert found.err.count("\n") == 1


def test_a_large_file_is_read_by_name_in_stretches(cli, write, monkeypatch):
    monkeypatch.setattr(large_tables.LargeFiles, "are_large", lambda _, files: bool([*files]))
    monkeypatch.setattr(text, "_BLOCK_BYTES", 64)
    write("sum.rules", "goal += N for t(n: N).")
    write("t.csv", "n,note\n" + ',"a, b"\n' * 30 + "2,\n" * 30)
    assert cli("run sum.rules --format csv --table t=t.csv").rows[0][0] == "60.0"


def test_one_file_is_read_both_ways(cli, write):
    write("both.rules", "goal += t(K) * W for t(k: K, weight: W).")
    write("t.csv", "k,weight\na,2\nb,3\n")
    assert cli("run both.rules --format csv --table t=t.csv").rows[0][0] == "13.0"
    assert "needs its header" in cli("run both.rules --no-header --table t=t.csv").err


@pytest.mark.parametrize("more", ["", "--shard-size 1 --threads 1", "--no-external-access"])
def test_a_trained_model_holds_the_columns_that_it_needs(cli, write, sql, file, more):
    sql(file, "INSERT INTO seen VALUES (3, 'a', NULL)")
    write("m.rules", LIKELIHOOD)
    assert cli(f"train m.rules --db {file} --iterations 1 --out m.duckdb {more}").status == 0
    found = cli(f"run m.rules --db m.duckdb --format csv {more}")
    assert [float(row[1]) for row in found.rows] == pytest.approx([4 / 3, 1 / 3, 2 / 3])


def test_a_large_table_of_named_columns_makes_a_job(file):
    program = dynasql.api.program.checked_of(dynasql.Program(LIKELIHOOD))
    assert spool.has_many_facts(file, {}, program.mentioned, 3)
    assert not spool.has_many_facts(file, {}, [Relation("p", 1)], 2)


def test_a_chart_is_saved_explained_and_differentiated(file):
    dynasql.Program(LIKELIHOOD).run(file).save("chart.duckdb")
    chart = dynasql.Chart.open("chart.duckdb")
    assert chart.outside().query("p(S)")["expected_count"].tolist() == [1, 1]
    assert chart.best()["weight"].tolist() == [0.5, 0.5]
    assert "seen(symbol: b) = 1" in str(chart.why("goal", example=2))
    chart.assert_facts("p(b) += 1")
    assert values(chart.query()) == [[1, 1], [2, 1.5]]
    with pytest.raises(dynasql.DynaError, match="seen is read by column name"):
        chart.assert_facts("seen", [(3, "a", "x")])


def test_a_prepared_program_takes_new_rows(db):
    model = dynasql.Program(LIKELIHOOD).prepare(db)
    seen = pd.DataFrame({"other": None, "Symbol": ["a", "b", None], "example": "new"})
    assert values(model.run({"seen": seen}).query()) == [["new", 1]]
    assert values(model.run().query()) == [[1, 1], [2, 0.5]]


def test_rules_typed_at_the_prompt_name_columns(cli, write, file, monkeypatch):
    write("t.csv", "n,m\n1,\n,2\n5,3\n")
    typed = "a += N for t(n: N).\n? a\nb += W for orders(weight: W).\n? b\n"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(typed.encode())))
    found = cli(f"repl --db {file} --table t=t.csv")
    assert found.status == 0
    assert [line.split()[0] for line in found.out.splitlines()][1::2] == ["6.0", "7.0"]


def test_a_result_that_is_read_is_not_replaced(cli, write, sql, file):
    sql(file, "CREATE SCHEMA results; CREATE TABLE results.goal AS SELECT 5 AS n")
    write("again.rules", "goal += N for results.goal(n: N).")
    assert "is an input" in cli(f"run again.rules --db {file} --out {file}").error
    assert sql(file, "FROM results.goal") == [(5,)]


def test_columns_that_no_rule_looks_at_may_hold_anything(db):
    db.execute("UPDATE sales.orders SET weight = 1")
    assert out("out(C) += sales.orders(_I,C,_,_).", db) == [["ann", 2], ["bo", 2]]
    assert out("out(K) += t(K,_).", t=[(1, None), (1, (2,))]) == [[1, 2]]
    with pytest.raises(dynasql.DynaError, match=r"note is NULL(.*\n)*.*TABLE\(note: X\)"):
        out("out(N) += seen(_,N).", db)


@pytest.mark.parametrize(
    ("rules", "expected", "said"),
    [
        (
            "out += road(x,y).",
            1.5,
            r"km of .* as the weight(.*\n)*.*road\(a: .x., b: .y., km: Km\)",
        ),
        (
            "out += W * P for item(_I,W,P).",
            6,
            r"an argument(.*\n)*.*item\(id: _I, weight: W, price: P\)",
        ),
    ],
)
def test_a_table_that_fits_with_another_weight_is_read_so(db, rules, expected, said):
    with pytest.warns(dynasql.DynaWarning, match=said):
        assert out(rules, db) == [[expected]]


@pytest.mark.parametrize(
    ("rules", "spelled"),
    [
        ("out(A,B) += toll(A,B).", r"toll\(a: A, b: B, cents: Cents\)"),
        ("out(A,B) :- road(A,B).", r"road\(a: A, b: B, km: Km\)"),
    ],
)
def test_any_other_misfit_says_what_to_write(db, rules, spelled):
    with pytest.raises(dynasql.DynaError, match=spelled):
        out(rules, db)


def test_a_misfit_that_the_program_can_do_without_is_still_left_alone(db):
    with pytest.warns(dynasql.DynaWarning, match="takes 2 arguments"):
        assert out("road(x,y) += 7. out += road(x,y).", db) == [[7]]


def test_a_file_may_have_gaps_in_columns_that_no_rule_looks_at(cli, write):
    write("n.rules", "goal += A for t(A,_B).")
    write("t.csv", "a,b\n1,\n2,7\n")
    write("t.jsonl", '{"a": 1, "b": null}\n{"a": 2, "b": 7}\n')
    for file in ("t.csv", "t.jsonl"):
        assert cli(f"run n.rules --format csv --table t={file}").rows[0][0] == "3.0"
