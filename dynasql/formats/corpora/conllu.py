"""CoNLL-U, the format of Universal Dependencies."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from dynasql.errors import counted
from dynasql.formats.corpora.word_tables import Sentence, sentence_tables
from dynasql.formats.records import WHOLE, Lines, spans_of, table_of
from dynasql.formats.text import read_text, source_name
from dynasql.tables import Table

_COLUMNS = "ID FORM LEMMA UPOS XPOS FEATS HEAD DEPREL DEPS MISC"
_LAYERS = {"lemma": 2, "upos": 3, "xpos": 4}
_NO_WORD = re.compile(r"[0-9]+[-.][0-9]+")
_DEPREL = {"example": "BIGINT", "label": "VARCHAR", "head": "BIGINT", "dependent": "BIGINT"}
_Token = tuple[int, list[str]]


def read_conllu(path: str | Path, encoding: str | None = None) -> dict[str, Table]:
    """`word/3` and `end/1`, with `lemma/3`, `upos/3`, `xpos/3` and `deprel/3` where given."""
    origin = source_name(path)
    lines = Lines(read_text(path, encoding), origin)
    blocks = list(_sentences(lines))
    lines.check()
    for block in blocks:
        _check_tree(block, lines)
    lines.check()
    sentences = [Sentence(e, b[0][0], [c[1] for _, c in b]) for e, b in enumerate(blocks, 1)]
    tables = sentence_tables(sentences, origin)
    tokens = [(e, int(c[0]), c, n) for e, block in enumerate(blocks, 1) for n, c in block]
    for name, i in _LAYERS.items():
        rows = [
            (e, cells[i], k - 1, k, n)
            for e, k, cells, n in tokens
            if cells[i] != "_" or (name == "lemma" and cells[1] == "_")
        ]
        tables[f"{name}/3"] = table_of(spans_of(name), rows, origin)
    arcs = [(e, c[7], int(c[6]), k, n) for e, k, c, n in tokens if c[6] != "_"]
    tables["deprel/3"] = table_of(_DEPREL, arcs, origin)
    return tables


def _sentences(lines: Lines) -> Iterator[list[_Token]]:
    """Each begins at the ID 1, so blank lines that were lost or added do no harm."""
    block: list[_Token] = []
    last = 0
    for n, line in lines.filled():
        if line.startswith("#"):
            continue
        cells = [cell.strip(" ") for cell in line.split("\t")] if "\t" in line else line.split()
        if _NO_WORD.fullmatch(cells[0]):
            continue
        is_numbered = bool(WHOLE.fullmatch(cells[0]))
        expected, last = last + 1, int(cells[0]) if is_numbered else last
        if len(cells) != 10:
            hint = f"tabs separate {_COLUMNS}"
            lines.fault(n, f"this line has {counted(len(cells), 'column')}, not 10", hint)
        elif not is_numbered or last not in (1, expected):
            lines.fault(n, f"the ID is {cells[0]}, where {expected} was expected")
        elif "" in cells[:8]:
            lines.fault(n, f"{_COLUMNS.split()[cells.index('')]} is empty", "write _ for no value")
        else:
            if last == 1 and block:
                yield block
                block = []
            block.append((n, cells))
    if block:
        yield block


def _check_tree(block: list[_Token], lines: Lines) -> None:
    heads = {}
    for k, (n, cells) in enumerate(block, 1):
        if WHOLE.fullmatch(cells[6]) and int(cells[6]) <= len(block):
            heads[k] = int(cells[6])
        elif cells[6] != "_":
            lines.fault(n, f"the head {cells[6]} is not a number from 0 to {len(block)}")
    while heads:
        node, path = next(iter(heads)), set()
        while node in heads:
            path.add(node)
            node = heads.pop(node)
        if node in path:
            lines.fault(block[node - 1][0], "the heads above this word lead back to it")
