"""A file that is read a stretch at a time gives what it would if it were read whole."""

import gzip
import zipfile
from pathlib import Path

import pytest
from openpyxl import Workbook

from dynasql.corpus import job_inputs, large_tables, table_stretches
from dynasql.formats import text
from dynasql.formats.tables import workbook_reading
from dynasql.storage import database


def lines(form, head="", tail=""):
    return head + "".join(form.format(n, n * 7 % 31) + "\n" for n in range(1, 120)) + tail


def in_stretches(monkeypatch):
    """As if the memory limit were too small for any whole file."""
    monkeypatch.setattr(large_tables, "_ALWAYS_READ_WHOLE", 0)
    monkeypatch.setattr(large_tables, "_EXPANSION", 2**60)
    monkeypatch.setattr(table_stretches, "_HEAD_LINES", 12)
    monkeypatch.setattr(job_inputs, "_CHARACTERS_PER_STRETCH", 400)
    monkeypatch.setattr(text, "_BLOCK_BYTES", 400)
    monkeypatch.setattr(database, "_ROWS_PER_UPLOAD", 25)


FILES = {
    "titled": ("--table t=a.csv", lines("{};w{};0,5", "Sales\nn;word;weight\n")),
    "late text": ("--table t=a.csv", lines("{},{}", "a,b\n", "x,1.5\n")),
    "numbered": ("--table t=a.csv", ",a\n0,z\n" + lines("{},w{}")),
    "quoted": ("--table t=a.csv", lines('{},"a\r\nb, {}"\r', "\ufeffn,text\r\n")),
    "json": ("--table t=a.jsonl", lines('{{"a":{},"b":["{}"]}}', "", '{"a":0.5,"b":["z"]}')),
    "facts": ("--facts . --table t=a.facts", lines("{}\tw{}")),
    "late log": ("--table t=a.csv", lines("{},{}", "a,weight\n", "0,1e-400\n")),
    "edges": ("--undirected --graph a.txt", lines("{} {} 2", "# c\n", "7 1 2\n14 2 3\n")),
    "late name": ("--graph a.csv", lines("{1},{0}", "target,source\n", "É,b\n")),
    "dimacs": ("--graph a.gr", lines("a {} 1{} 3", "c x\np sp 200 119\n")),
    "listed": ("--graph a.e", lines("{} {}")),
    "sentences": ("--sentences a.txt", lines("w{} w{} hoot")),
}


@pytest.mark.parametrize("case", FILES)
def test_stretches_give_the_whole(cli, write, sql, monkeypatch, case):
    def loaded(name):
        outcome = cli(f"load {name} {flags}")
        assert outcome.status == 0, outcome.err
        assert ("read whole" in outcome.err) == ((case, name) == ("late log", "parts.duckdb"))
        columns = sql(name, "SELECT name, column_names, column_types FROM (SHOW ALL TABLES)")
        sql_for = "SET search_path = 'main,dynasql'; FROM {} ORDER BY ALL"
        return columns, [sql(name, sql_for.format(table)) for table, *_ in columns]

    flags, content = FILES[case]
    write(flags.replace("=", " ").split()[-1], content)
    write("a.v", lines("{1}{0}", "500\n").replace("\n0", "\n"))
    whole = loaded("whole.duckdb")
    in_stretches(monkeypatch)
    assert loaded("parts.duckdb") == whole


def test_a_run_reads_stretches_and_places_their_faults(cli, write, monkeypatch):
    in_stretches(monkeypatch)
    write("sum.rules", "goal += t(N, X) * X.")
    Path("a.csv.gz").write_bytes(gzip.compress(lines("{},0.5", "n,x\n").encode()))
    assert cli("run sum.rules --table t=a.csv.gz --format csv").rows[0][0] == "59.5"
    write("a.csv", lines("{},{}", "n,x\n", "1,2,3\n"))
    assert "a.csv:121: this row has 3 columns" in cli("run sum.rules --table t=a.csv").error


def test_declared_sizes_are_limited(cli, write, monkeypatch):
    write("a.gr", "p sp 50000000 1\na 1 2 3\n")
    assert "a.gr:1: 50,000,000 nodes are too many" in cli("load x.duckdb --graph a.gr").error
    book = Workbook()
    book.active["A1"], book.active["XFD9"] = "a", "b"
    book.save("a.xlsx")
    monkeypatch.setattr(workbook_reading, "_MOST_CELLS", 10_000)
    assert "more than 10,000 cells" in cli("load x.duckdb --table t=a.xlsx").error
    with zipfile.ZipFile("a.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 2_000_000)
    monkeypatch.setattr(workbook_reading, "MOST_UNPACKED_BYTES", 0)
    assert "unpacks to more than" in cli("load x.duckdb --table t=a.xlsx").error
