import csv
import gzip
import io
import json
import math
from pathlib import Path
from typing import Any

import duckdb
import pytest

from dynasql.errors import DynaError, DynaWarning
from dynasql.formats import read_table
from dynasql.tables import ParquetFile, Table

pytestmark = pytest.mark.filterwarnings("error::dynasql.errors.DynaWarning")
TOKENS = ['"', ",", ";", "|", "#", "null", "NA", "yes", "1e5", "007", "🦉", "weight", "\\", '"']


def read(folder: Path, text: str, name: str = "t.csv", **options: Any) -> Table:
    (folder / name).write_bytes(text.encode())
    table = read_table(folder / name, **options)
    assert isinstance(table, Table)
    return table


def rows(table: Table) -> list[tuple[Any, ...]]:
    return list(zip(*(column.values for column in table.columns), strict=True))


def kinds(table: Table) -> dict[str, str]:
    return {column.name: column.type for column in table.columns}


@pytest.mark.parametrize("name", ["t.csv", "t[1].tsv", "t"])
@pytest.mark.parametrize(
    "text",
    [
        "a,b,weight\nx,1,0.5\ny,2,2\n",
        "a\tb\tweight\r\nx\t1\t0.5\r\ny\t2\t2",
        "a|b|weight\nx|1|.5\ny|2|2e0\n",
        "a;b;weight\nx;1;0,5\ny;2;2,000\n",
        "sep=;\na;b;weight\nx;1;0,5\ny;2;2\n",
        '"a","b","weight"\n"x","1","0,5"\n"y","2","2"\n',
        'a, b, WEIGHT \nx , 1, "0.5"\n y, 2, 2\n',
        "Arcs, second try\n\nby Kim\na,b,weight\nx,1,0.5\n\n,,\ny,2,2\n",
        "Arcs;;;\n;;;\n;a;b;weight\n;x;1;0,5\n;y;2;2\n",
        "Arc,,Value\na,b,weight\nx,1,0.5\ny,2,2\n",
        "a,b,weight,,\nx,1,0.5\ny,2,2,,,\n",
        '{"a": "x", "b": 1, "Weight": 0.5}\n\n{"weight": 2, "b": 2, "a": "y"}\n',
    ],
)
def test_spellings_of_one_table(tmp_path: Path, text: str, name: str) -> None:
    table = read(tmp_path, text, name)
    assert kinds(table) == {"a": "VARCHAR", "b": "BIGINT", "weight": "DOUBLE"}
    assert rows(table) == [("x", 1, 0.5), ("y", 2, 2.0)]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_any_token_survives_quoted(tmp_path: Path, separator: str, quoting: Any) -> None:
    expected = [(t, t, 1.0) for t in [*TOKENS, "a\nb", 'say "hi"', " ", "a\u2028b"]]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerows([("a", "b", "weight"), *expected])
    assert rows(read(tmp_path, text.getvalue(), "t.txt")) == expected


@pytest.mark.parametrize("tokens", [TOKENS, ['"', "a"], ['"', "a", '"'], ['"a', 'b"']])
def test_any_token_survives_bare(tmp_path: Path, tokens: list[str]) -> None:
    text = "".join(f"{token}\t{i}\t{i + 1}\n" for i, token in enumerate(tokens))
    assert rows(read(tmp_path, text, "t.tsv")) == [(t, i, i + 1) for i, t in enumerate(tokens)]
    text = "".join(f"{token}\t{token}\t1\n" for token in tokens)
    assert rows(read(tmp_path, text, "t.tsv")) == [(token, token, 1) for token in tokens]


def test_a_list_of_words_is_one_column(tmp_path: Path) -> None:
    table = read(tmp_path, "\n".join(TOKENS), "words.txt", header=False)
    assert table.columns[0].values == TOKENS


def test_quoted_spaces_are_kept(tmp_path: Path) -> None:
    assert rows(read(tmp_path, '" a",1\na,2\n')) == [(" a", 1), ("a", 2)]


@pytest.mark.parametrize("cell", ["007", "+1", "-0", "1e5", "1_0", "\uff11", str(2**63)])
def test_only_canonical_integers_are_integers(tmp_path: Path, cell: str) -> None:
    table = read(tmp_path, f"example,b\n{cell},{2**63 - 1}\n2,{-(2**63)}\n")
    assert rows(table) == [(cell, 2**63 - 1), ("2", -(2**63))]


def test_lines(tmp_path: Path) -> None:
    table = read(tmp_path, 'sep=,\nTitle\na,weight\n"x\ny",1\n\nz,2\n')
    assert (table.origin, table.lines) == (str(tmp_path / "t.csv"), [4, 7])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("1,2\n2,3\n", {}, [(1, 2), (2, 3)]),
        ("a,b,1\n", {}, [("a", "b", 1)]),
        ("from,to\n1,2\n", {}, [(1, 2)]),
        ("weight,0,1\nloss,1,2\n", {}, [("weight", 0, 1), ("loss", 1, 2)]),
        ("0,1,weight\na,b,2\n", {}, [("a", "b", 2)]),
        ("example,tag\ns1,N\n", {}, [("s1", "N")]),
        ("a,b\nb,c\n", {"header": False}, [("a", "b"), ("b", "c")]),
        ("1,2\n2,3\n", {"header": True}, [(2, 3)]),
        ("a,weight\n", {}, []),
        ("weight\n0.5\n", {}, [(0.5,)]),
    ],
)
def test_sure_headers(tmp_path: Path, text: str, options: Any, expected: Any) -> None:
    assert rows(read(tmp_path, text, **options)) == expected


@pytest.mark.parametrize(
    ("text", "arities", "message", "expected"),
    [
        ("a,b\nb,c\n", [], "read as a header", [("b", "c")]),
        ("s,1\n1,2\n", [], "read as data", [("s", 1), ("1", 2)]),
        ("0,1\na,b\n", [], "read as a header", [("a", "b")]),
        ("0,1\n1,2\n", [], "read as data", [(0, 1), (1, 2)]),
        ("example,N\nrun,V\n", [2], "read as data", [("example", "N"), ("run", "V")]),
        ("Arcs\na,b\n1,2\n", [], "as a title", [(1, 2)]),
        (",a,weight\n0,x,1\n1,y,2\n", [], "numbers the rows", [("x", 1), ("y", 2)]),
        ("1;2;0,5\n2;3;1,5\n", [2], "read as the weight", [(1, 2, 0.5), (2, 3, 1.5)]),
        ("a,weight\n1,1\nn/a,1\n", [], "not an integer", [("1", 1), ("n/a", 1)]),
        ("a,weight\nx,1\n,1\n", [], "empty text", [("x", 1), ("", 1)]),
        ("a,weight\nx,1\n x,1\n", [], "read as the same", [("x", 1), ("x", 1)]),
        ("1,a;2\n", [], "would fit as well", [(1, "a;2")]),
        ("", [2], "file is empty", []),
    ],
)
def test_guesses_are_announced(
    tmp_path: Path, text: str, arities: list[int], message: str, expected: Any
) -> None:
    with pytest.warns(DynaWarning, match=message):
        assert rows(read(tmp_path, text, arities=arities)) == expected


def test_extreme_weights(tmp_path: Path) -> None:
    assert rows(read(tmp_path, "a,Log Weight\nx,-inf\n")) == [("x", -math.inf)]
    assert rows(read(tmp_path, "a,weight\nx,inf\ny,0\n")) == [("x", math.inf), ("y", 0)]
    for text in ("weight\n1e-400\n1\n", '{"weight": 1e-400}\n{"weight": 1}'):
        (column,) = read(tmp_path, text).columns
        assert column.name == "log_weight"
        assert column.values == pytest.approx([-400 * math.log(10), 0])


@pytest.mark.parametrize(
    ("text", "message", "lines"),
    [
        ("a,weight\nx,\ny,1\nz,nan\nw,5%\n", "weight is empty", [2, 4, 5]),
        ("a,b,weight\nx,1\ny,2,1\nz,3,1,1\n", "has 2 columns, but line 1 has 3", [2, 4]),
        ("a,weight\nx,1\ny,2,3\n", "has 3 columns", [3]),
        ("a\tweight\nx\t1,234\n", "decimals or thousands", [2]),
        ("a;weight\nx;1.234\ny;0,5\n", "decimals or thousands", [3]),
        ("a,b\n1,2\n,3\n", "a is empty", [3]),
        ("a,b\n1,2\na,b\n", "repeats the header", [3]),
        ("weight,Weight\n1,2\n", "two columns are named weight", [1]),
        ('"one","weight"\n"x",1\n"y,2\n', "quotes", [3]),
        ("a b weight\nx y 1\n", "spaces do not separate", [1]),
        ("weight\n1e-400\n-1\n", "negative weight", [3]),
        ("\n", "empty", [0]),
        ('{"a": 1}\n{"a": 1\n[1]\n{"b": 1}\n', "not JSON", [2, 3, 4]),
        ('{"a": 1}\n{"a": null}\n{"a": {}}\n', "null", [2, 3]),
        ('{"a": 1, "weight": NaN}\n', "not a number", [1]),
        ('{"a": "\\ud800"}\n', "half of a character", [1]),
    ],
)
def test_bad_rows(tmp_path: Path, text: str, message: str, lines: list[int]) -> None:
    with pytest.raises(DynaError, match=message) as caught:
        read(tmp_path, text)
    assert [problem.place.line for problem in caught.value.problems if problem.place] == lines


def test_json_types(tmp_path: Path) -> None:
    records = [
        {"s": "3", "f": 0.5, "b": True, "l": [], "mixed": 1, "big": 2**70},
        {"s": "4", "f": 1, "b": False, "l": [1, 2], "mixed": "x", "big": 1},
    ]
    table = read(tmp_path, "\n".join(map(json.dumps, records)), "t.jsonl")
    assert " ".join(kinds(table).values()) == "VARCHAR DOUBLE BOOLEAN BIGINT[] VARCHAR VARCHAR"
    assert rows(table) == [("3", 0.5, True, [], "1", str(2**70)), ("4", 1, False, [1, 2], "x", "1")]


def test_parquet_is_known_by_content(tmp_path: Path) -> None:
    path = tmp_path / "t.data"
    duckdb.connect().sql("SELECT 1 AS a").write_parquet(str(path))
    assert read_table(path) == ParquetFile(path)
    path.write_bytes(gzip.compress(path.read_bytes()))
    with pytest.raises(DynaError, match="Parquet"):
        read_table(path)
    assert rows(read(tmp_path, "PAR1,1\n")) == [("PAR1", 1)]


@pytest.mark.parametrize(
    "text",
    [
        'a,weight\r"x\ny",1\r\u00a0,2\r',
        'a,weight\r\r\n"x\ny",1\r\r\n\u00a0,2\r\r\n',
        'a,weight\n"x\ny",1\r\u00a0,2\r\n',
    ],
)
def test_line_ends_and_other_spaces(tmp_path: Path, text: str) -> None:
    assert rows(read(tmp_path, text)) == [("x\ny", 1), ("\u00a0", 2)]


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("a,b,weight\nx,y\rz,1\n", "carriage return", [("x", "y\rz", 1)]),
        ("a,weight\nx\u00a0,1\nx,1\n", "look alike", [("x\u00a0", 1), ("x", 1)]),
        ("a,weight\nx,1\ny,2\nTotal,3\n", "their total", [("x", 1), ("y", 2), ("Total", 3)]),
        ("a;weight\nx;1.234\n", "may mean 1234", [("x", 1.234)]),
        ("a,weight\nx,1.250\ny,980\n", "may mean 1250", [("x", 1.25), ("y", 980)]),
        ("a;weight\nx;1,250\ny;980\n", "may mean 1250", [("x", 1.25), ("y", 980)]),
    ],
)
def test_doubtful_cells(tmp_path: Path, text: str, message: str, expected: Any) -> None:
    with pytest.warns(DynaWarning, match=message):
        assert rows(read(tmp_path, text)) == expected


def test_decimals_that_cannot_be_thousands(tmp_path: Path) -> None:
    assert rows(read(tmp_path, "a,weight\nx,1.250\ny,2.000\n")) == [("x", 1.25), ("y", 2)]
    assert rows(read(tmp_path, "a;weight\nx;1.250\ny;0.125\n")) == [("x", 1.25), ("y", 0.125)]


def test_a_fact_file_is_split_at_tabs_alone(tmp_path: Path) -> None:
    text = 'a\t x\r\na\tx\r\n \t"\r\n\u00a0\t \r\n'
    expected = [("a", " x"), ("a", "x"), (" ", '"'), ("\u00a0", " ")]
    assert rows(read(tmp_path, text, "p.facts")) == expected
    with pytest.warns(DynaWarning, match="spaces in 'x ' are kept"):
        assert rows(read(tmp_path, "1 \tx \n", "p.facts")) == [(1, "x ")]
    with pytest.warns(DynaWarning, match="empty text"):
        assert rows(read(tmp_path, "a\t\n", "p.facts", arities=[2])) == [("a", "")]
