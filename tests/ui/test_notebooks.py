"""The cell magic, displays, Arrow and DuckDB results, and the tutorial."""

import itertools
import math
import sys
from pathlib import Path
from xml.etree import ElementTree

import duckdb
import nbclient
import nbformat
import pandas as pd
import pytest

import dynasql
from dynasql import DynaError, Program
from dynasql.ui.notebook import run_cell

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial" / "notebook.ipynb"
ODD = '<b>&"$x$\x01'


def labels(derivation):
    """Each label of the picture, with its x and y."""
    texts = ElementTree.fromstring(derivation.svg()).findall("{*}text")
    return [(t[0].tail if len(t) else t.text, float(t.get("x")), float(t.get("y"))) for t in texts]


def test_the_tutorial_runs_in_a_kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path))
    notebook = nbformat.read(TUTORIAL, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    slow = "dynasql.display.progress._QUIET_SECONDS = 0\nprogram.run(facts=facts, progress=True);"
    wrong = nbformat.v4.new_code_cell(
        "%%dynasql\ngoal += (.", metadata={"tags": ["raises-exception"]}
    )
    notebook.cells += [nbformat.v4.new_code_cell(slow), wrong]
    client = nbclient.NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": tmp_path}}
    )
    client.execute()
    *outputs, bar, error = [out for cell in notebook.cells for out in cell.get("outputs", ())]
    pages = [out.get("data", {}).get("text/html", "") for out in outputs]
    assert sum("<svg" in page for page in pages) >= 2
    assert any("<details" in page for page in pages)
    assert any("image/png" in out.get("data", {}) for out in outputs)
    assert not [out for out in outputs if out.get("name") == "stderr"]
    assert bar.output_type == "display_data"
    assert error.traceback[0].startswith("DynaError: <rules>:2:")


def test_the_magic_reads_the_tables_that_the_rules_need():
    variables = {
        "edge": pd.DataFrame({"a": [1, 2], "b": [2, 3], "weight": [4, 5]}),
        "source_1": duckdb.sql("SELECT 1"),
        "path": pd.DataFrame({"an earlier result": [3]}),
        "more": {"edge/2": [(1, 7)]},
    }
    rules = "path(X) += source(X). path(B) += path(A) * edge(A,B)."
    shown = run_cell("chart --semiring tropical --query 'path(X)'", rules, variables)
    assert shown["weight"].tolist() == [0, 4, 9]
    assert variables["chart"].query("path(3)")["weight"].tolist() == [9]
    assert run_cell("--facts more", rules, variables).query("path(X)")["X"].tolist() == [1, 7]
    assert run_cell("p --no-run", rules, variables) is variables["p"]
    for line, said in {
        "--qery x": "--qery",
        "1x": "variable",
        "--facts edge": "dictionary",
    }.items():
        with pytest.raises(DynaError, match=said):
            run_cell(line, rules, variables)


def test_a_tree_is_drawn_as_declared(folder):
    facts = dynasql.read_grammar("owls.lt") | dynasql.read_sentences("owls.txt")
    chart = Program.load("cky.rules").run(facts=facts)
    drawn = labels(chart.best(form="object")["derivation"][3])
    brackets = chart.best()["tree"][3]
    assert [label for label, _, _ in drawn] == brackets.replace("(", "").replace(")", "").split()
    for level in {y for _, _, y in drawn}:
        row = [(x, len(label) * 4) for label, x, y in drawn if y == level]
        assert all(a + m < b - n for (a, m), (b, n) in itertools.pairwise(row))


def test_a_deep_tree_says_that_it_is_cut():
    tree = dynasql.Derivation("leaf", (), 1.0)
    for n in range(20_000):
        tree = dynasql.Derivation("step", (n,), 1.0, "a rule", 1, [tree])
    drawn = labels(tree)
    assert (len(drawn), drawn[-1][0]) == (1001, "only the first 1,000 items are drawn")


def test_text_stays_text():
    program = Program(f":- tree(w(X), X). w('{ODD}'). '<b>'(X) += w(X). goal += '<b>'(_).")
    chart = program.run()
    tree = chart.best(form="object")["derivation"][0]
    for shown in (program, chart, chart.why("goal", depth=3), tree):
        page = ElementTree.fromstring(shown._repr_html_().replace("<details open>", "<details>"))
        assert "<b>" in "".join(page.itertext())
    assert labels(tree)[0][0] == ODD.replace("\x01", "\\x01")
    chart.close()
    assert "closed" in chart._repr_html_()


def test_results_as_arrow_and_as_relations(monkeypatch):
    chart = Program("p(a,1) += 2. p(f(b),2) += 3. :- optional(q/1). top max= q(_).").run()
    table, mine = chart.to_arrow("p(X,N)"), duckdb.connect()
    relation, none = chart.to_duckdb("p(X,N)", connection=mine), chart.to_duckdb("q(X)")
    assert table.to_pydict() == chart.query("p(X,N)").to_dict("list")
    assert math.isnan(chart.to_duckdb("top").fetchall()[0][0])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(DynaError, match="pip install pyarrow"):
        chart.to_arrow("p")
    monkeypatch.undo()
    chart.close()
    assert relation.columns == table.column_names
    assert mine.sql("SELECT sum(N * weight), max(X) FROM relation").fetchall() == [(8, "f(b)")]
    assert (none.fetchall(), none.types[0]) == ([], "VARCHAR")
