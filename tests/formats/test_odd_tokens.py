"""Tokens that other tools mangle come through every reader, and through a database, unchanged."""

import csv
import io
import json

import pytest
from reading import ODD_TOKENS, rows, saved

from dynasql import DynaError, DynaWarning, formats

LINE = " ".join(ODD_TOKENS)
NUMBERED = list(enumerate(ODD_TOKENS))


def edge_list():
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(
        [("from", "to"), *zip(ODD_TOKENS, ODD_TOKENS, strict=True)]
    )
    return text.getvalue()


def slf():
    nodes = "".join(f"I={n}\n" for n in range(len(ODD_TOKENS) + 1))
    links = "".join(f"J={n} S={n} E={n + 1} W={token}\n" for n, token in NUMBERED)
    return f"VERSION=1.0\nN={len(ODD_TOKENS) + 1} L={len(ODD_TOKENS)}\n{nodes}{links}"


@pytest.mark.parametrize(
    ("reader", "table", "text"),
    [
        ("sentences", "word/3", "\n".join(ODD_TOKENS)),
        ("brackets", "word/3", f"({LINE})"),
        ("parallel", "target_word/3", f"{LINE} ||| {LINE}"),
        ("conllu", "word/3", "".join(f"{n + 1}\t{t}" + "\t_" * 8 + "\n" for n, t in NUMBERED)),
        ("treebank", "rewrite/2", "(S " + " ".join(f"(X {t})" for t in ODD_TOKENS * 2) + ")"),
        ("lattices", "word/3", slf()),
        ("graph", "edge/2", edge_list()),
        ("graph", "edge/2", "".join(f"a {token}\n" for token in ODD_TOKENS)),
    ],
    ids=lambda text: text[:10],
)
def test_readers_keep_odd_tokens(folder, reader, table, text):
    found = getattr(formats, f"read_{reader}")(saved(text))[table]
    assert sorted(row[1] for row in rows(found)) == sorted(ODD_TOKENS)


@pytest.mark.parametrize("ending", ["csv", "tsv", "jsonl", "parquet"])
def test_odd_tokens_survive_loading_writing_and_reading_back(cli, ending):
    saved("".join(json.dumps({"word": token}) + "\n" for token in ODD_TOKENS), "t.jsonl")
    saved("copy(W) += t(W).", "r.rules")
    assert cli(f"run r.rules --table t=t.jsonl --query copy(W) --out out.{ending}").status == 0
    assert cli(f"load d.duckdb --table t=out.{ending}").status == 0
    found = cli("run r.rules --db d.duckdb --query copy(W) --format csv").rows
    assert sorted(row[0] for row in found) == sorted(ODD_TOKENS)


def test_an_accent_that_is_a_separate_character_is_kept_and_noted(folder):
    with pytest.warns(DynaWarning, match="input:2: cafe\u0301 is spelled with a combining"):
        nodes = formats.read_graph(saved("caf\u00e9 oak\noak cafe\u0301\n"))["node/1"]
    assert len(nodes) == 3


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_is_named_as_the_cause(folder, indent):
    with pytest.raises(DynaError, match="one JSON array"):
        formats.read_table(saved(json.dumps([{"word": "owl"}], indent=indent), "t.json"))


def test_a_leaf_that_ends_in_a_backslash_does_not_escape_its_bracket(cli, write):
    write("g.lt", "S --> A\nA --> a\\\n")
    write("s.txt", "a\\\n")
    found = cli("best cky.rules --grammar g.lt --sentences s.txt --format csv --threads 1")
    assert found.rows[0][-1] == "(S (A a\\ ))"
