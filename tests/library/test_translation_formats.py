"""Parallel text as characters, and pronouncing dictionaries."""

import pytest

import dynasql


def sides(tables):
    return [
        tables[f"{side}_word/3"].groupby("example")["word"].agg(list).to_dict()
        for side in ("source", "target")
    ]


def test_characters(write, cli, sql):
    write("pairs.tsv", 'a b\t"é \r\n')
    assert sides(dynasql.read_parallel("pairs.tsv", format="characters")) == [
        {1: ["a", " ", "b"]},
        {1: ['"', "é"]},
    ]
    write("left", "owl\n")
    write("right", "uil!\n")
    assert cli("load x.duckdb --parallel left right --read-as characters").status == 0
    assert sql("x.duckdb", "SELECT s.length, t.length FROM source_end_1 s, target_end_1 t") == [
        (3, 4)
    ]


def test_lexicon(write):
    write("dict", ";;; title\n\nan(2)  AH0 N # weak\n#1\tW #0\n")
    assert sides(dynasql.read_parallel("dict", format="lexicon")) == [
        {3: ["a", "n"], 4: ["#", "1"]},
        {3: ["AH0", "N"], 4: ["W", "#0"]},
    ]
    with pytest.raises(dynasql.DynaError, match="one file"):
        dynasql.read_parallel("dict", "dict", format="lexicon")
    write("dict", "an AH0 N\nowl\n")
    with pytest.raises(dynasql.DynaError, match=r"dict:2.*pronunciation"):
        dynasql.read_parallel("dict", format="lexicon")
