"""Workbooks in and out, and CSV that a spreadsheet may open."""

import csv
import datetime as dt
import io
import math
from pathlib import Path

import openpyxl
import pytest
from reading import rows

from dynasql.errors import DynaError, DynaWarning
from dynasql.formats import read_graph, read_table
from dynasql.formats.tables import workbook_writing
from dynasql.formats.tables.printing import write_rows
from dynasql.formats.tables.workbook_writing import write_workbook

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("error::dynasql.errors.DynaWarning"),
]
ODD_TEXT = [
    *("a\rb", "a\r\nb", "\r", "\n", "a,b\nc", "\t\n", '"', '""', " a ", " ", "\u00a0a", "\x1a"),
    *("\ufeffa", "a\n\ufeffb", "\x0b", "\x85", "\u2028", "_x000D_", "#N/A", "007", "x" * 30_000),
]


def workbook(*sheets):
    book = openpyxl.Workbook()
    for n, cells in enumerate(sheets):
        sheet = book.create_sheet(f"S{n}")
        for row in cells:
            sheet.append(row)
    book.save("t.xlsx")
    return "t.xlsx"


def test_cells_keep_their_types():
    header = ["id", "code", "price", "day", "open", "Weight"]
    body = [
        [1, "12", 1.5, dt.date(2020, 1, 31), True, 0.5],
        [2.0, "7", 2, dt.datetime(2020, 1, 31, 9), False, "2"],
    ]
    table = read_table(workbook([["Prices"], [], *([None, *row] for row in [header, *body])]))
    assert rows(table) == [
        (1, "12", 1.5, "2020-01-31", "true", 0.5),
        (2, "7", 2.0, "2020-01-31 09:00:00", "false", 2),
    ]
    assert table.lines == [4, 5]


def test_a_graph_in_a_sheet():
    cells = [["Id", "Target", "Source", "km"], [7, "New York", "#1", 2.5]]
    assert rows(read_graph(workbook(cells))["edge/2"]) == [("#1", "New York", 2.5)]


def test_only_the_first_table_is_read():
    with pytest.warns(DynaWarning, match="only the sheet 'S1' is read, and not 'S2', 'S0'"):
        assert rows(read_table(workbook([["Notes"]], [[1, 2]], [[3, 4]]))) == [(1, 2)]


@pytest.mark.parametrize(
    ("cell", "said"),
    [("#DIV/0!", "B2 holds the error #DIV/0!"), ("=1+1", "B2 has no result"), (None, "is empty")],
)
def test_cells_without_a_value(cell, said):
    with pytest.raises(DynaError, match=said) as caught:
        read_table(workbook([["a", "weight"], ["x", cell]]))
    assert caught.value.line == 2


def test_a_damaged_workbook():
    path = Path(workbook([[1, 2]]))
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(DynaError, match="damaged or cut short"):
        read_table(path)


def test_a_workbook_is_read_back_exactly():
    texts = [*ODD_TEXT, "a", "=1+1", "\0"]
    cells = [(text, 2**60 + n if n else 1, 0.1 + 0.2) for n, text in enumerate(texts)]
    cells.append(("last", 2, -math.inf))
    write_workbook(Path("t.xlsx"), [("p", ["X", "N", "log_weight"], cells)])
    assert rows(read_table("t.xlsx")) == cells


def test_what_a_sheet_cannot_hold(monkeypatch):
    with pytest.raises(DynaError, match="row 2 is longer"):
        write_workbook(Path("t.xlsx"), [("p", ["X"], [("x" * 40_000,)])])
    monkeypatch.setattr(workbook_writing, "_MOST_ROWS", 2)
    with pytest.raises(DynaError, match="more rows"):
        write_workbook(Path("t.xlsx"), [("p", ["X"], [(1,), (2,)])])


@pytest.mark.parametrize("flags", ["", "--shard-size 1"])
def test_results_in_a_workbook(cli, write, flags):
    write("s.txt", "=1+1\n007\n")
    write("p.rules", "seen(W) += word(W,_,_). goal += end(_).")
    line = f"run p.rules --sentences s.txt --query seen --query goal --threads 1 {flags}"
    assert cli(f"{line} --out r.xlsx").status == 0
    book = openpyxl.load_workbook("r.xlsx")
    assert book.sheetnames == ["seen", "goal"]
    assert [(c.value, c.data_type) for c in book["seen"]["B"][1:]] == [("=1+1", "s"), ("007", "s")]
    assert [cell.value for cell in book["goal"][2]] == [1, 1, 0]


@pytest.mark.filterwarnings("default::dynasql.errors.DynaWarning")
@pytest.mark.parametrize("flags", ["", "--shard-size 1"])
def test_formulas_in_csv(cli, write, flags):
    write("s.txt", "=1+1 @A -3 - -LRB-\n")
    write("p.rules", "seen(W) += word(W,_,_).")
    line = f"run p.rules --sentences s.txt --query seen --threads 1 --format csv {flags}"
    exact, guarded = cli(line), cli(f"{line} --escape-formulas")
    assert [row[1] for row in exact.rows] == ["-", "-3", "-LRB-", "=1+1", "@A"]
    assert [row[1] for row in guarded.rows] == ["-", "-3", "'-LRB-", "'=1+1", "'@A"]
    assert "--escape-formulas" in exact.err
    assert "formula" not in guarded.err


@pytest.mark.parametrize(("form", "separator"), [("csv", ","), ("tsv", "\t")])
def test_any_character_survives_in_a_cell(form, separator):
    tables = [*([text] for text in ODD_TEXT), [*ODD_TEXT, "x" * 200_000]]
    for cells in ([(text, 1.0) for text in texts] for texts in tables):
        stream = io.StringIO()
        write_rows(stream, form, ["X", "weight"], cells)
        Path(f"t.{form}").write_bytes(stream.getvalue().encode())
        assert rows(read_table(f"t.{form}")) == cells
        stream = io.StringIO(stream.getvalue(), newline="")
        assert [row[0] for row in csv.reader(stream, delimiter=separator)][1:] == [*dict(cells)]


def test_quotes_that_fit_either_way():
    Path("t.csv").write_text('X,weight\n"a,1\nb",2\n')
    with pytest.warns(DynaWarning, match="t.csv:2: .* a cell of several lines"):
        assert rows(read_table("t.csv")) == [("a,1\nb", 2)]


@pytest.mark.parametrize(("cell", "said"), [("a\0", "zero byte"), ("\t1\n", "looks like a row")])
def test_cells_that_cannot_be_read_back(cell, said):
    with pytest.warns(DynaWarning, match=said):
        write_rows(io.StringIO(), "tsv", ["X", "weight"], [(cell, 1.0)])
