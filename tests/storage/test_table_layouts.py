"""Columns that are not where a table's listing puts them: views, partitions and headers."""

import duckdb
import pandas as pd
import pytest

import dynasql
from dynasql import DynaError, DynaWarning, Program

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("error::dynasql.DynaWarning"),
]
SALES = pd.DataFrame({"item": ["tea", "jam", "tea"], "shop": ["a/b", "007", "007"], "weight": 2.0})


def test_a_view_is_read_as_it_is_now():
    program = Program("goal += sold(_).")
    with duckdb.connect("d.duckdb") as connection:
        connection.execute(
            """CREATE TABLE raw AS SELECT 'jam' AS item; CREATE VIEW sold_1 AS FROM raw;
            ALTER TABLE raw ADD COLUMN weight DOUBLE DEFAULT 10"""
        )
        assert program.run(db=connection).query()["weight"].tolist() == [10]
    assert program.run(db="d.duckdb").query()["weight"].tolist() == [10]


@pytest.mark.parametrize("name", ["run=1/t", "run=1/t/*/*.parquet", "run=1/t/**/*.parquet"])
def test_partition_columns_are_kept(folder, name):
    (folder / "run=1").mkdir()
    SALES.to_parquet("run=1/t", partition_cols=["shop"])
    found = dynasql.read_table(name).sort_values(["shop", "item"])
    assert found.values.tolist() == [["jam", 2, "007"], ["tea", 2, "007"], ["tea", 2, "a/b"]]


@pytest.mark.filterwarnings("default::dynasql.DynaWarning")
def test_partitions_give_examples_and_may_give_no_argument(cli, write):
    rows = "FROM (VALUES (10, 2020, 'a'), (9, 2020, 'a'), (9, 2021, 'a')) t(example, year, item)"
    duckdb.sql(f"COPY ({rows}) TO 't' (FORMAT parquet, PARTITION_BY (example, year))")
    write("p.rules", "goal += t(_).")
    outcome = cli("run p.rules --table t=t --threads 1 --format csv")
    assert [row[:2] for row in outcome.rows] == [["9", "2.0"], ["10", "1.0"]]
    assert "t/1 has no argument for year" in outcome.err


def test_files_that_are_partitioned_differently():
    SALES.to_parquet("t", partition_cols=["shop"])
    SALES.to_parquet("t/more.parquet")
    with pytest.raises(DynaError, match="is partitioned by shop, but"):
        dynasql.read_table("t")


@pytest.mark.parametrize(
    ("titles", "body", "said"),
    [
        (["dst", "src"], "t(A,B)", "its target before its source"),
        (["target", "source"], "t(From,To)", r"is read as t\(From,To\)"),
        (["Shop", "item"], "t(Item,Shop)", r"is read as t\(Item,Shop\)"),
        (["target", "source"], "t(To,From)", None),
        (["source", "target"], "t(From,To) * t(To,From)", None),
        (["y", "x"], "t(X,Y)", None),
    ],
)
def test_a_header_in_another_order_than_the_arguments(titles, body, said):
    program = Program(f"p({body[2:].partition(')')[0]}) += {body}. goal += p(_,_).")
    facts = {"t": pd.DataFrame([[1, 1]], columns=titles)}
    if said:
        with pytest.warns(DynaWarning, match=said):
            program.run(facts=facts)
    else:
        assert program.run(facts=facts).query()["weight"].tolist() == [1]


def test_new_databases_have_the_storage_format_of_duckdb_1(cli, folder, sql, write):
    write("p.rules", "goal += 1.")
    duckdb.sql("COPY (SELECT TIME_NS '09:30:00' AS x) TO 't.parquet'")
    cli("load loaded.duckdb --table t=t.parquet")
    assert sql("loaded.duckdb", "FROM t_1") == [("09:30:00",)]
    cli("run p.rules --out results.duckdb")
    Program("goal += 1.").run().save("chart.duckdb")
    for name in ("loaded", "results", "chart"):
        # The header's version number, which is 64 in the files of DuckDB 1.0.
        assert int.from_bytes((folder / f"{name}.duckdb").read_bytes()[12:20], "little") == 64
