"""The readers on public data, found through DYNASQL_DATA."""

import os
from pathlib import Path

import pytest

from dynasql.errors import DynaError
from dynasql.formats import (
    grammar_from_tables,
    grammar_tables,
    read_brackets,
    read_grammar,
    read_sentences,
    read_text,
    write_grammar,
)

DATA = Path(os.environ.get("DYNASQL_DATA", ""))
pytestmark = [
    pytest.mark.skipif(not os.environ.get("DYNASQL_DATA"), reason="DYNASQL_DATA is not set"),
    pytest.mark.filterwarnings("error"),
]


def test_treebank_grammar() -> None:
    grammar = read_grammar(DATA / "bench/treebank.lt")
    tables = grammar_tables(grammar)
    assert grammar.start == "ROOT"
    assert [len(tables[name]) for name in ("rewrite/3", "rewrite/2", "unary/2")] == [4017, 10351, 0]
    written = write_grammar(grammar_from_tables(tables, grammar))
    assert written == read_text(DATA / "bench/treebank.lt")


def test_treebank_sentences() -> None:
    examples, lengths = read_sentences(DATA / "bench/sentences.txt")["end/1"].columns
    assert len(examples.values) == 4027
    assert sum(lengths.values[:1000]) == 18268


def test_johnson_grammar_with_pseudocounts() -> None:
    grammar = read_grammar(DATA / "johnson/testengger-bias.lt")
    tables = grammar_tables(grammar)
    assert tables["rewrite_pseudocount/3"].columns[-1].values == [-0.1] * 4
    assert grammar_from_tables(tables, grammar) == grammar


def test_gum_trees() -> None:
    files = (DATA / "gum").glob("*/*.ptb")
    assert sum(len(read_brackets(path, labelled=True)["end/1"]) for path in files) == 4530


def test_latin1_grammar_gets_a_working_hint() -> None:
    path = next((DATA / "commandtalk").glob("*.cfg"))
    with pytest.raises(DynaError, match="--encoding cp1252"):
        read_text(path)
    assert read_text(path, "cp1252") == read_text(path, "latin-1")
