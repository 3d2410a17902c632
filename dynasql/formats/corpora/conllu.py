"""CoNLL-U, the format of Universal Dependencies, and the other files with one word a line."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from operator import itemgetter
from pathlib import Path

from dynasql.errors import counted
from dynasql.formats.corpora.conll_columns import (
    COMMENT,
    HEADER_HINT,
    ID,
    MORE,
    Columns,
    cells_of,
    columns_of,
    fits_without_ids,
)
from dynasql.formats.corpora.word_tables import Sentence, sentence_tables
from dynasql.formats.format_names import FileName
from dynasql.formats.records import WHOLE, Lines, spans_of, table_of
from dynasql.formats.text import read_text, source_name
from dynasql.formats.undecoded import ignoring_bad_bytes
from dynasql.tables import Table

# Each value comes from the first of its columns that has one. The bundled taggers read upos/3.
_SOURCES = {
    "word": ("FORM",),
    "lemma": ("LEMMA", "PLEMMA"),
    "upos": ("UPOS", "POS", "GPOS", "PPOS"),
    "xpos": ("XPOS", "POS", "GPOS", "PPOS"),
    "chunk": ("CHUNK",),
    "entity": ("ENTITY",),
    "head": ("HEAD", "PHEAD"),
    "deprel": ("DEPREL", "PDEPREL"),
}
_READ = {name for names in _SOURCES.values() for name in names}
_DEPREL = {"example": "BIGINT", "label": "VARCHAR", "head": "BIGINT", "dependent": "BIGINT"}
_Token = tuple[int, list[str]]
_Getter = Callable[[list[str]], str]


@ignoring_bad_bytes
def read_conllu(path: str | Path, encoding: str | None = None) -> dict[str, Table]:
    """`word/3` and `end/1`, with `lemma/3`, `upos/3`, `xpos/3` and `deprel/3` where given.

    A file with such columns also gives `chunk/3` and `entity/3`.
    """
    origin = source_name(path)
    lines = Lines(read_text(path, encoding, stray_cr=True), origin)
    columns = (path.columns if isinstance(path, FileName) else ()) or columns_of(lines)
    get = {layer: _getter(names, columns) for layer, names in _SOURCES.items()}
    if not {"UPOS", "XPOS", "POS", "PPOS"} & {*columns}:
        get["upos"] = _getter(("CHUNK", "ENTITY"), columns)
    blocks = list(_sentences(lines, columns))
    lines.check()
    word, head = get["word"], get["head"]
    for block in blocks:
        _check_tree([(n, head(cells)) for n, cells in block], lines)
    lines.check()
    sentences = [Sentence(e, b[0][0], [word(c) for _, c in b]) for e, b in enumerate(blocks, 1)]
    tables = sentence_tables(sentences, origin)
    tokens = [(e, k, c, n) for e, b in enumerate(blocks, 1) for k, (n, c) in enumerate(b, 1)]
    extras = [name for name in ("chunk", "entity") if name.upper() in columns]
    for name in ("lemma", "upos", "xpos", *extras):
        keeps_blanks = name == "lemma" and "LEMMA" in columns
        rows = [
            (e, value, k - 1, k, n)
            for e, k, cells, n in tokens
            if (value := get[name](cells)) != "_" or (keeps_blanks and word(cells) == "_")
        ]
        tables[f"{name}/3"] = table_of(spans_of(name), rows, origin)
    arcs = [(e, get["deprel"](c), int(head(c)), k, n) for e, k, c, n in tokens if head(c) != "_"]
    tables["deprel/3"] = table_of(_DEPREL, arcs, origin)
    return tables


def _getter(names: tuple[str, ...], columns: Columns) -> _Getter:
    indexes = [columns.index(name) for name in names if name in columns]
    if len(indexes) == 1:
        return itemgetter(*indexes)
    return lambda cells: next((cells[i] for i in indexes if cells[i] != "_"), "_")


def _sentences(lines: Lines, columns: Columns) -> Iterator[list[_Token]]:
    """With IDs, each begins at 1, so blank lines that were lost or added do no harm."""
    block: list[_Token] = []
    at = columns.index("ID") if "ID" in columns else None
    last = 0
    for n, line in enumerate(lines.lines, 1):
        is_blank = not line or line.isspace()
        cells = [] if is_blank else _word_cells(line, columns, at)
        is_first = is_blank and at is None
        if cells and at is not None and at < len(cells):
            expected, is_numbered = last + 1, WHOLE.fullmatch(cells[at])
            last = int(cells[at]) if is_numbered else expected
            is_first = last == 1
            if _fits(cells, columns) and (not is_numbered or last not in (1, expected)):
                lines.fault(n, f"the ID is {cells[at]}, where {expected} was expected")
        if is_first and block:
            yield block
            block = []
        if cells and _is_sound(n, cells, columns, lines):
            block.append((n, cells))
    if block:
        yield block


def _word_cells(line: str, columns: Columns, at: int | None) -> list[str]:
    """There are none in a comment, a multiword range or an empty node."""
    cells = cells_of(line)
    if len(cells) < len(columns) <= line.count("\t") + 1:
        cells += [""] * (len(columns) - len(cells))
    if cells[0].startswith(("#", "-DOCSTART-")) and (
        at == 0 or COMMENT.match(line.lstrip()) or not fits_without_ids(cells, columns)
    ):
        return []
    number = cells[at] if at is not None and at < len(cells) else "0"
    return [] if not number.isdigit() and ID.fullmatch(number) else cells


def _fits(cells: list[str], columns: Columns) -> bool:
    return len(cells) >= len(columns) - 1 if columns[-1] == MORE else len(cells) == len(columns)


def _is_sound(n: int, cells: list[str], columns: Columns, lines: Lines) -> bool:
    if not _fits(cells, columns):
        wanted = f"{len(columns) - 1} or more" if columns[-1] == MORE else len(columns)
        hint = f"tabs separate {' '.join(columns)}; if that is wrong, {HEADER_HINT}"
        lines.fault(n, f"this line has {counted(len(cells), 'column')}, not {wanted}", hint)
        return False
    pairs = zip(columns, cells, strict=False) if "" in cells else ()
    if empty := next((name for name, cell in pairs if not cell and name in _READ), None):
        lines.fault(n, f"{empty} is empty", "write _ for no value")
    return not empty


def _check_tree(block: list[tuple[int, str]], lines: Lines) -> None:
    heads = {}
    for k, (n, head) in enumerate(block, 1):
        if WHOLE.fullmatch(head) and int(head) <= len(block):
            heads[k] = int(head)
        elif head != "_":
            lines.fault(n, f"the head {head} is not a number from 0 to {len(block)}")
    for first in list(heads):
        node, path = first, set()
        while node in heads:
            path.add(node)
            node = heads.pop(node)
        if node in path:
            lines.fault(block[node - 1][0], "the heads form a cycle through this word")
