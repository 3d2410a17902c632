"""Facts from tables, files, connections and DataFrames, and what can be wrong with them."""

import datetime
import decimal
import math

import duckdb
import pandas as pd
import pytest

import dynasql
from dynasql import DynaError, DynaWarning, Program

pytestmark = pytest.mark.filterwarnings("ignore:p.X. has no derivation")
COPY = ":- output(p(X)). p(X) += t(X)."
LONG_RULES = "2 S --> a S b c\n3 S --> a\n"


def copied(**inputs):
    """The arguments of `t/1`, as a program sees them."""
    with Program(COPY).run(**inputs) as chart:
        return chart.query()["X"].tolist()


@pytest.fixture
def copy(cli, write):
    """Run the program that copies `t/1`."""
    write("copy.rules", COPY)
    return lambda line, *more: cli(f"run copy.rules --format csv {line}", *more)


@pytest.mark.parametrize(
    "definition", ["TABLE t", "TABLE t_1", 'TABLE "t/1"', "TABLE T", "TABLE T_1", "VIEW t"]
)
def test_names_of_a_table(copy, sql, definition):
    sql("d.duckdb", f"CREATE {definition} AS SELECT 'a'")
    assert copy("--db d.duckdb").rows == [["a", "1.0", "0.0"]]


def test_reserved_columns_in_any_place_and_case(copy, sql):
    sql(
        "d.duckdb",
        """CREATE TABLE t(Weight DECIMAL(3,2), "select" TEXT, EXAMPLE TEXT);
        INSERT INTO t VALUES (0.5, 'x', 'b'), (0.25, 'x', 'b'), (2, 'y', 'a')""",
    )
    assert [row[:3] for row in copy("--db d.duckdb").rows] == [
        ["a", "y", "2.0"],
        ["b", "x", "0.75"],
    ]


@pytest.mark.parametrize(
    ("type_name", "values", "expected"),
    [
        ("ENUM('z', 'a]')", "('z'), ('a]')", ["a]", "z"]),
        ("VARCHAR COLLATE NOCASE", "('a'), ('A')", ["A", "a"]),
        ("DECIMAL(4,2)", "(1.25), (2)", [1.25, 2]),
        ("DECIMAL(18,0)", "(123456789012345679)", [123456789012345679]),
        ("HUGEINT", "(9007199254740993)", [9007199254740993]),
        ("BOOLEAN", "(true)", ["true"]),
        ("DATE", "('2020-01-31')", ["2020-01-31"]),
        ("INTEGER[][]", "([[1, 2], []])", ["[[1,2],[]]"]),
        ("DECIMAL(2,1)[]", "([1.5])", ["[1.5]"]),
        ("BOOLEAN[]", "([true])", ["[true]"]),
        ("INTEGER", None, []),
    ],
)
def test_sql_types_from_a_connection_and_a_file(folder, type_name, values, expected):
    with duckdb.connect("d.duckdb") as connection:
        connection.execute(f"CREATE TABLE t(x {type_name})")
        if values:
            connection.execute(f"INSERT INTO t VALUES {values}")
        assert copied(db=connection) == expected
    assert copied(db=folder / "d.duckdb") == expected


def test_a_list_column_is_a_list_term(cli, sql, write):
    sql("d.duckdb", "CREATE TABLE t AS SELECT ['a', 'b', 'c'] AS x")
    write("p.rules", "second(X) += t([_,X|_]).")
    assert cli("run p.rules --db d.duckdb --query second --format csv").rows[0][0] == "b"


def test_a_connection_shows_its_uncommitted_and_temporary_tables_and_stays_usable():
    with duckdb.connect() as connection:
        connection.execute("BEGIN; CREATE TEMP TABLE t AS SELECT 4 AS x")
        assert copied(db=connection) == [4]
        connection.execute("ROLLBACK")
        assert connection.execute("SHOW ALL TABLES").fetchall() == []
    with pytest.raises(DynaError, match="cannot use the connection"):
        copied(db=connection)


@pytest.mark.parametrize(
    ("values", "dtype", "expected"),
    [
        *(
            ([2, 1], dtype, [1, 2])
            for dtype in ("uint8", ">i4", "Int64", "float16", "category", "object", "Sparse[int]")
        ),
        *((["null", "NA"], dtype, ["NA", "null"]) for dtype in ("string", "category", "object")),
        ([True], "bool", ["true"]),
        ([True], "object", ["true"]),
        ([decimal.Decimal("1.5")], "object", [1.5]),
        ([datetime.date(2020, 1, 31)], "object", ["2020-01-31"]),
        (["2020-01-31"], "datetime64[ns]", ["2020-01-31"]),
        (["2020-01"], "period[M]", ["2020-01"]),
        (["3", 3, ("a", 1)], "object", [3, '"3"', "[a,1]"]),
        ([], "object", []),
    ],
)
def test_dataframe_types(values, dtype, expected):
    found = copied(facts={"t": pd.DataFrame({"x": pd.Series(values, dtype=dtype)})})
    assert [(type(each), each) for each in found] == [(type(each), each) for each in expected]


@pytest.mark.parametrize("dtype", ["object", "category"])
def test_integer_examples_stay_integers(dtype):
    frame = pd.DataFrame({"example": pd.Series([10, 9], dtype=dtype), "x": "a"})
    assert Program(COPY).run(facts={"t": frame}).query()["example"].tolist() == [9, 10]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"x": ["a", "b"], "weight": [1, math.nan]}, "weight is NULL or NaN in row 2"),
        ({"x": ["a", None]}, "x is NULL or NaN in row 2"),
        ({"x": ["a"], "weight": ["heavy"]}, r"weight \(heavy\) is not a number in row 1"),
        ({"x": ["a"], "weight": [0.5], "log_weight": [0.5]}, "does not agree with log_weight"),
        ({"x": ["a"], "example": [1.5]}, "must hold integers or text"),
        ({"x": [1j]}, "has the type complex128"),
        ({"x": [1, 2], "weight": [1]}, "same length"),
        (pd.DataFrame({"k": [1], "x": [2]}).set_index("k"), "has k in its index"),
        ("t.csv", "read_table reads a file"),
        (None, "not a NoneType"),
    ],
)
def test_bad_dataframes(given, said):
    with pytest.raises(DynaError, match=said):
        copied(facts={"t": given})


@pytest.mark.parametrize(
    ("statements", "said"),
    [
        ("CREATE TABLE t AS SELECT 1 a, 2 b", "t/1 takes 1 argument, but the table t has 2"),
        ("CREATE TABLE t AS SELECT 1; CREATE TABLE t_1 AS SELECT 2", "two tables: t and t_1"),
        ("CREATE TABLE t AS SELECT 1, NULL AS weight", "weight is NULL or NaN in row 1"),
        ("CREATE TABLE t AS SELECT 1, 'nan'::DOUBLE AS weight", "weight (nan) is not a number"),
        ("CREATE TABLE t AS SELECT 1, 'inf'::DOUBLE AS weight", "weight (inf) is infinite"),
        ("CREATE TABLE t AS SELECT 'nan'::DOUBLE AS x", "x (nan) is not a number"),
        ("CREATE TABLE t AS SELECT {'a': 1} AS x", "has the type STRUCT"),
        (
            "CREATE TABLE lock AS SELECT 1; CREATE VIEW t AS FROM lock; DROP TABLE lock",
            "d.duckdb: cannot read the table t",
        ),
        ("CREATE SCHEMA results; CREATE TABLE results.t AS SELECT 1", "no tables were found"),
    ],
)
def test_bad_tables(copy, sql, statements, said):
    sql("d.duckdb", statements)
    error = copy("--db d.duckdb").error
    assert said in error
    assert error.count("error: ") == 1


def test_a_missing_table_gets_a_near_miss_and_a_list(cli, sql, write):
    sql("d.duckdb", "CREATE TABLE edges(a INT, b INT); CREATE TABLE town(name TEXT)")
    write("p.rules", "goal += edge(_,_).")
    error = cli("run p.rules --db d.duckdb").error
    assert "p.rules:1:9: edge/2 has no rules, no facts and no table" in error
    assert "did you mean edges/2? the tables found are edges/2, town/1" in error


def test_one_missing_table_is_not_suggested_for_another(cli):
    error = cli("run cky --sentences owls.txt").error
    assert "rewrite/2 has no rules" in error
    assert "rewrite/3 has no rules" in error
    assert "did you mean" not in error


def test_text_joined_to_integers(cli, write):
    write("a.csv", "x,weight\n1,1\n")
    write("b.csv", "x,weight\n007,1\n")
    write("p.rules", "goal += a(X) * b(X).")
    error = cli("run p.rules --table a=a.csv --table b=b.csv").error
    assert all(part in error for part in ("p.rules:1:", "text", "integer"))


def test_the_problems_of_all_files_are_reported_together(cli, write):
    write("a.csv", "x,weight\n1,\n")
    write("p.rules", "goal += a(X) * b(X).")
    error = cli("run p.rules --table a=a.csv --table b=absent.csv").error
    assert "a.csv:2: the weight is empty" in error
    assert "absent.csv: no such file" in error


def test_a_flag_replaces_a_table_and_facts_add_to_it(copy, sql, write):
    sql("d.duckdb", "CREATE TABLE t AS SELECT 'database'")
    write("t.csv", "x,weight\nflag,1\n")
    write("more.facts", "t(file).")
    outcome = copy("--db d.duckdb --table t=t.csv --facts more.facts --fact 't(argument)'")
    assert [row[0] for row in outcome.rows] == ["argument", "file", "flag"]
    assert "t/1 is read from t.csv, not from the table t" in outcome.err


def test_a_table_that_is_never_read_gets_a_warning():
    with pytest.warns(DynaWarning, match="never reads tt/1"):
        assert copied(facts={"t": [1], "tt": [2]}) == [1]


def test_relations_named_like_sql(cli, write):
    write("p.rules", "order(From,FROM) += select(From) * table(FROM).")
    write("s.csv", '"group""; --",weight\n$rank,2\n')
    line = "run p.rules --table select=s.csv --query 'order(From,FROM)' --format csv"
    outcome = cli(line, "--fact", """table("'); DROP TABLE x; --")""")
    assert outcome.out.startswith("From,FROM,weight")
    assert outcome.rows[0][:3] == ["$rank", "'); DROP TABLE x; --", "2.0"]


def test_sentences_without_a_parse_keep_their_rows(cli, write):
    write("s.txt", "mice sleep\n\nowls eat mice\nsleep mice\n")
    outcome = cli("run cky --grammar owls.lt --sentences s.txt --format csv")
    assert outcome.rows[1:] == [["3", "0.0", "-inf"], ["4", "0.0", "-inf"]]
    assert "2 of 3 examples have no derivation of goal: 3, 4" in outcome.err
    assert 'in word/3 but not in rewrite/2: "eat"\n' in outcome.err


def test_long_rules_add_no_cost(cli, write):
    write("g.lt", LONG_RULES)
    write("s.txt", "a a b c\n")
    files, run = "--grammar g.lt --sentences s.txt", "run cky --semiring tropical --format csv"
    assert cli(f"{run} {files}").rows == [["1", "5.0"]]
    cli(f"load d.duckdb {files}")
    assert "load the grammar again, with the semiring tropical" in cli(f"{run} --db d.duckdb").error
    cli("load d.duckdb --grammar g.lt --semiring tropical")
    assert cli(f"{run} --db d.duckdb").rows == [["1", "5.0"]]


def test_the_python_readers(write):
    write("g.lt", LONG_RULES)
    write("s.txt", "a a b c\n")
    write("t.csv", "word,weight\nNA,0.5\n")
    facts = dynasql.read_grammar("g.lt") | dynasql.read_sentences("s.txt")
    assert Program.load("cky").run(facts=facts).query()["weight"].tolist() == [pytest.approx(6)]
    with pytest.raises(DynaError, match="not one under tropical"):
        Program.load("cky", "tropical").run(facts=facts)
    assert dynasql.read_table("t.csv").to_dict("list") == {"word": ["NA"], "weight": [0.5]}
