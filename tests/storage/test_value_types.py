"""Times, decimals and wide integers are the same by every route, and compare by their meaning."""

import datetime as dt
from decimal import Decimal
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dynasql
from dynasql import DynaError, DynaWarning, Program
from dynasql.formats import read_table

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("error::dynasql.DynaWarning"),
]
OSLO = dt.timezone(dt.timedelta(hours=1))
# Each value in Python, in SQL, and as a result shows it.
VALUES = [
    (dt.date(2020, 1, 31), "DATE '2020-01-31'", "2020-01-31"),
    (dt.datetime(2020, 1, 31), "TIMESTAMP_NS '2020-01-31'", "2020-01-31"),
    (
        dt.datetime(2020, 1, 31, 9, 0, 0, 250000),
        "TIMESTAMP '2020-01-31 09:00:00.25'",
        "2020-01-31 09:00:00.25",
    ),
    (
        dt.datetime(2020, 1, 31, tzinfo=OSLO),
        "TIMESTAMPTZ '2020-01-31 00:00:00+01'",
        "2020-01-30 23:00:00+00",
    ),
    (dt.time(9, 30, 0, 500000), "TIME '09:30:00.5'", "09:30:00.5"),
    (dt.timedelta(days=40, hours=1), "INTERVAL 961 HOURS", "40 days 01:00:00"),
    (-dt.timedelta(hours=25), "INTERVAL '-2 days 23 hours'", "-1 day -01:00:00"),
    (Decimal("1.10"), "1.10::DECIMAL(30,2)", 1.1),
    (Decimal("9007199254740993.00"), "9007199254740993::DECIMAL(30,2)", 9007199254740993),
    (9007199254740993, "9007199254740993::HUGEINT", 9007199254740993),
]
ROW = {f"c{n}": [value] for n, (value, _, _) in enumerate(VALUES)}
SELECT = "SELECT " + ", ".join(f"{sql} AS c{n}" for n, (_, sql, _) in enumerate(VALUES))
ARGUMENTS = ",".join(f"C{n}" for n in range(len(VALUES)))


def run(rules, query, **inputs):
    with Program(rules).run(threads=1, **inputs) as chart:
        return chart.query(query)


def column(rules, **facts):
    return run(f":- output(g(X)). {rules}", "g(X)", facts=facts)["X"].tolist()


def csv(text):
    Path("t.csv").write_text(text)
    return dynasql.read_table("t.csv", header=True)


def in_tokyo(path=":memory:"):
    connection = duckdb.connect(path)
    connection.execute(f"SET TimeZone = 'Asia/Tokyo'; CREATE TABLE t AS {SELECT}")
    return connection


def database_file():
    in_tokyo("d.duckdb").close()
    return {"db": "d.duckdb"}


def parquet(write):
    write("t.parquet")
    return read_table("t.parquet")


ROUTES = {
    "relation": lambda: in_tokyo().sql("FROM t"),
    "arrow of duckdb": lambda: in_tokyo().sql("FROM t").to_arrow_table(),
    "pandas": lambda: pd.DataFrame(ROW),
    "objects": lambda: pd.DataFrame(ROW, dtype=object),
    "arrow": lambda: pa.table(ROW),
    "arrow stream": lambda: pa.table(ROW).to_reader(),
    "pandas on arrow": lambda: pa.table(ROW).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda: pl.DataFrame(ROW).cast({"c9": pl.Int128}),
    "lazy polars": lambda: pl.LazyFrame(ROW),
    "parquet of pandas": lambda: parquet(pd.DataFrame(ROW).to_parquet),
    "parquet of polars": lambda: parquet(pl.DataFrame(ROW).write_parquet),
    "read_table": lambda: dynasql.read_table(parquet(pd.DataFrame(ROW).to_parquet).path),
}


@pytest.mark.parametrize("route", ["connection", "file", *ROUTES])
def test_every_route_gives_the_same_values(route):
    if route in ROUTES:
        inputs = {"facts": {"t": ROUTES[route]()}}
    else:
        inputs = database_file() if route == "file" else {"db": in_tokyo()}
    found = run(f"g({ARGUMENTS}) :- t({ARGUMENTS}).", "g", **inputs)
    assert [cells[0] for cells in found.to_dict("list").values()][:-1] == [v[2] for v in VALUES]


def test_the_csv_of_pandas_joins_the_same_values_in_a_database():
    pd.DataFrame(ROW).drop(columns="c8").to_csv("u.csv", index=False)
    rules = f"goal += t({ARGUMENTS.replace('C8', '_')}) * u({ARGUMENTS.replace('C8,', '')})."
    found = run(rules, "goal", db=in_tokyo(), facts={"u": read_table("u.csv")})
    assert found["weight"].tolist() == [1]


def test_differences_too_fine_for_some_routes():
    times = pd.to_datetime([1, 2], unit="ns", utc=True)
    expected = [f"1970-01-01 00:00:00.00000000{n}+00" for n in (1, 2)]
    assert column("g(X) :- t(X).", t=pd.DataFrame({"x": times})) == expected
    connection = duckdb.connect()
    connection.execute(f"CREATE TABLE t AS SELECT unnest([1.5, 1.5{'0' * 20}1])")
    for inputs in ({"db": connection}, {"facts": {"t": connection.sql("FROM t")}}):
        with pytest.warns(DynaWarning, match="beyond the digits of a double"):
            assert len(run("g(X) :- t(X).", "g(X)", **inputs)) == 1


def test_times_in_lists():
    connection = duckdb.connect()
    lists = "SELECT [TIMESTAMP '2020-01-31'] AS x, [INTERVAL 36 HOURS] AS y"
    connection.execute(f"CREATE TABLE t AS {lists}")
    facts = {"u": [([dt.date(2020, 1, 31)], [dt.timedelta(hours=36)])], "v": connection.sql(lists)}
    found = run("g(X,Y) :- t(X,Y), u(X,Y), v(X,Y).", "g(X,Y)", db=connection, facts=facts)
    assert found[["X", "Y"]].values.tolist() == [['["2020-01-31"]', '["1 day 12:00:00"]']]


DAYS = pd.DataFrame(
    {"d": pd.to_datetime(["2020-01-01 00:00", "2020-01-01 09:30", "2020-02-01 00:00"])}
)
LAGS = pd.DataFrame({"d": pd.to_timedelta(["-2h", "-1h", "90min", "3D", "10D"])})


@pytest.mark.parametrize(
    ("table", "condition", "expected"),
    [
        (DAYS, 'X <= "2020-01-01"', ["2020-01-01"]),
        (DAYS, 'X > "2020-01-01T09:30", X < "2021"', ["2020-02-01"]),
        (DAYS, 'X == "2020-01-01 00:00:00"', ["2020-01-01 00:00:00"]),
        (DAYS, 'X != "2020-01-01T09:30:00.000", X < "2020-02"', ["2020-01-01"]),
        (LAGS, 'X > "48 hours"', ["3 days", "10 days"]),
        (LAGS, 'X < "PT1H30M"', ["-02:00:00", "-01:00:00"]),
        (LAGS, 'X == "1.5 hours"', ["1.5 hours"]),
        (["9:30", "10:00", "a", "5 cats"], 'X < "9:45"', ["9:30"]),
    ],
)
def test_times_compare_by_meaning(table, condition, expected):
    assert column(f"g(X) :- t(X), {condition}.", t=table) == expected


def test_text_keeps_its_spelling_unless_it_meets_another():
    spelled = ["2020-01-01T00:00:00Z", "2020-01-01T02:00:00+03:00"]
    assert column("g(X) :- t(X), t(Y), X < Y.", t=spelled) == spelled[1:]
    assert column("g(X) :- t(X).", t=["1 day", "24 hours"]) == ["1 day", "24 hours"]
    both = {"t": DAYS, "u": ["2020-01-01T09:30"]}
    assert column("g(X) :- t(X), u(X).", **both) == ["2020-01-01 09:30:00"]
    assert column(":- type(u(text)). g(X) :- t(X), u(X).", **both) == []


def test_times_in_queries_updates_and_later_examples():
    program = Program("g(X) += t(X) * u(X).")
    with program.run(facts={"t": DAYS, "u": ["2020-01-01"]}, threads=1) as chart:
        chart.assert_facts('u("2020-01-01T09:30") += 2')
        assert chart.query('g("2020-01-01 00:00:00")')["weight"].tolist() == [1]
        assert chart.query("g(X)")["weight"].tolist() == [1, 2]
    model = program.prepare(facts={"u": ["2020-02-01T00:00"]}, threads=1)
    assert model.run(facts={"t": DAYS.assign(example=1)}).query("g(X)")["weight"].tolist() == [1]


@pytest.mark.parametrize(
    ("condition", "said"),
    [
        ('X < "01/02/2020"', "as plain text"),
        ('X < "2020-01-01 10:00+01:00"', "taken as UTC"),
        ('X != "2020-01-01", X != "2020-01-01 00:00"', "are one time"),
    ],
)
def test_doubtful_times(condition, said):
    with pytest.warns(DynaWarning, match=said):
        column(f"g(X) :- t(X), {condition}.", t=DAYS)


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        (["31/01/2020", "01/02/2020"], "dates such as 31/01/2020"),
        (["$9.50", "$10"], '"[$]10" comes before'),
        (["9.5", "10", "about 3"], '"10" comes before'),
    ],
)
def test_text_that_is_ordered_against_its_meaning(cells, said):
    with pytest.warns(DynaWarning, match=said):
        column("g(X) :- t(X), t(Y), X < Y.", t=cells)


HUGE = [-(10**21), -2 * 10**20, -(10**20), -3, 5, 9 * 10**19, 10**20, 10**20 + 1]


def huge_relation(type_name):
    return duckdb.sql(f"SELECT unnest({[*map(str, HUGE)]})::{type_name} AS x")


HUGE_ROUTES = {
    "python": lambda: HUGE,
    "decimals": lambda: [*map(Decimal, HUGE)],
    "relation": lambda: huge_relation("HUGEINT"),
    "parquet": lambda: parquet(huge_relation("DECIMAL(38,0)").write_parquet),
    "polars": lambda: pl.Series(HUGE, dtype=pl.Int128),
    "parquet of polars": lambda: parquet(pl.DataFrame(HUGE, {"x": pl.Int128}).write_parquet),
    "csv": lambda: csv("\n".join(map(str, ["x", *HUGE]))),
}


@pytest.mark.parametrize("route", HUGE_ROUTES)
def test_integers_beyond_64_bits_are_text_in_the_order_of_their_values(route):
    rules = f'g(X) += 1 for t(X), t(Y), Y < X, X != "{10**20}".'
    found = run(rules, "g(X)", facts={"t": HUGE_ROUTES[route]()})
    below = {str(x): n for n, x in enumerate(HUGE) if n and x != 10**20}
    assert dict(zip(found["X"], found["weight"].round(), strict=True)) == below


def test_huge_integers_as_weights_and_where_integers_are_declared():
    weighted = duckdb.sql(f"SELECT 5::HUGEINT AS x, {2**70}::HUGEINT AS weight")
    found = run("g(X) += t(X).", "g(X)", facts={"t": weighted})
    assert (found["X"][0], found["weight"][0]) == (5, pytest.approx(2**70))
    with pytest.raises(DynaError, match="not a 64-bit integer"):
        column(":- type(t(integer)). g(X) :- t(X).", t=HUGE)


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_durations_in_parquet_keep_their_unit(unit):
    day, duration = dt.timedelta(days=1), pl.Duration(unit)
    schema = {"a": duration, "b": pl.List(duration), "c": pl.Int64}
    table = parquet(pl.DataFrame([[day], [[2 * day]], [7]], schema).write_parquet)
    found = run("g(A,B,C) :- t(A,[B],C).", "g", facts={"t": table})
    assert found.values.tolist() == [["1 day", "2 days", 7, True]]


def test_the_word_nil_reaches_functions_as_text():
    assert column('w("nil"). g(X) :- w(W), X is prefix(W,1).') == ["n"]
    program = Program('w("nil"). g(X,Y) :- w(W), X is f(W), Y is f([]).', functions={"f": repr})
    assert program.run(threads=1).query("g").values.tolist() == [["'nil'", "()", True]]


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("g(X) :- t(X), t(Y), X > Y.", [2.25, 10]),
        ("h(Y) :- t(Y). g(X) :- h(Y), X is Y * 2.", [3, 4.5, 20]),
        ("g(X) :- t(X), n(X). n(10).", [10]),
    ],
)
def test_decimals_in_a_file_are_numbers_where_rules_need_them(rules, expected):
    assert column(rules, t=csv("sep=;\nv\n1,50\n2,25\n10,0\n")) == expected


def test_decimals_that_stay_text():
    with pytest.warns(DynaWarning, match="read as text"):
        assert column("g(X) :- t(X).", t=csv("v\n1.10\n1.1\n")) == ["1.1", "1.10"]
    with pytest.warns(DynaWarning, match='"10.5" comes before "9.5"'):
        assert column("g(X) :- t(X), t(Y), X < Y.", t=["9.5", "10.5"]) == ["10.5"]
    with pytest.raises(DynaError, match=r"\(NA\) is not a number in row 2"):
        column("g(X) :- t(X), t(Y), X < Y.", t=csv("v\n1.5\nNA\n"))


def test_a_job_and_a_loaded_database_read_text_as_one_run_does(cli, write):
    write("x.csv", "example,at,v\n1,2020-01-01T00:00,9\n2,2020-01-01 00:00:00,10.5\n")
    write("y.csv", "day,limit\n2020-01-01,9.5\n")
    write("p.rules", "g(V) :- x(D,V), y(D,L), V < L. :- output(g(V)).")
    assert cli("load d.duckdb --table x=x.csv --table y=y.csv --header").status == 0
    found = cli("run p.rules --db d.duckdb --shard-size 1 --threads 1 --format csv")
    assert [(row[0], float(row[1])) for row in found.rows] == [("1", 9)]
