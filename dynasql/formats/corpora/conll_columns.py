"""What the columns of a CoNLL file hold: as its header says, or else as their shapes show."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from dynasql.errors import DynaError, counted
from dynasql.formats.records import Lines
from dynasql.formats.spacing import fields
from dynasql.formats.text import warn

Columns = tuple[str, ...]
# As the last name, this stands for any number of further columns.
MORE = "..."
# In a file without IDs, any other line that begins with # may be a word's.
COMMENT = re.compile(r"#\s*[\w.-]+\s*=(\s|$)|#(begin|end) document|-DOCSTART-")
ID = re.compile(r"[0-9]{1,18}([-.][0-9]+)?")
HEADER_HINT = "name the columns on the first line, as in  # global.columns = FORM UPOS HEAD"
_HEADER = re.compile(r"#\s*global\.columns\s*=(.*)")
_SAMPLE_LINES = 2000
_UNREAD = "-"
_SYNONYMS = {"UPOSTAG": "UPOS", "CPOSTAG": "UPOS", "XPOSTAG": "XPOS", "POSTAG": "XPOS"}
_SYNONYMS |= {"WORD": "FORM", "NER": "ENTITY", "NE": "ENTITY"}
_CONLLU = ("ID", "FORM", "LEMMA", "UPOS", "XPOS", "FEATS", "HEAD", "DEPREL", "DEPS", "MISC")
_CONLL_2009 = "ID FORM LEMMA PLEMMA POS PPOS FEAT PFEAT HEAD PHEAD DEPREL PDEPREL ..."
_CONLL_2008 = "ID - - GPOS - FORM LEMMA PPOS HEAD DEPREL ..."
_CONLL_2012 = "DOCUMENT PART NUMBER FORM POS ..."
_CORENLP = "ID FORM LEMMA POS ENTITY HEAD DEPREL"
_HEAD = re.compile(r"[0-9]+|_")
_SEGMENT_TAG = re.compile(r"[O_]|[BIELSU](-.+)?")
_CHUNK_TAG = re.compile(r".-(NP|VP|PP|ADVP|ADJP|SBAR)")


def cells_of(line: str) -> list[str]:
    """Between tabs, a word may hold spaces, or be one."""
    if "\t" not in line.strip():
        cells = fields(line)
        # Text from a web page may have no-break spaces between its fields.
        return line.split() if len(cells) == 1 and len(line.split()) > 2 else cells
    cells = line.strip(" \t\r").split("\t")
    return [cell.strip(" ") or cell for cell in cells] if " " in line else cells


def columns_of(lines: Lines) -> Columns:
    """POS is a file's only tag. A name that begins with P is a prediction of the one without."""
    for n, line in lines.filled():
        if header := _HEADER.match(line):
            return _declared(header[1], n, lines)
        if line[0] != "#":
            break
    kept = ((n, lines.lines[n - 1]) for n, line in lines.filled() if not line.startswith("#"))
    sample = [(n, cells_of(line)) for n, line in islice(kept, _SAMPLE_LINES)]
    sample = [(n, cells) for n, cells in sample if not COMMENT.match(cells[0])]
    if not sample:
        return _CONLLU
    width = Counter(len(cells) for _, cells in sample).most_common(1)[0][0]
    numbered = sum(bool(ID.fullmatch(cells[0])) for _, cells in sample)
    is_numbered = 2 * numbered > len(sample) and width > 1
    is_numbered = is_numbered and any(cells[0] == "1" for _, cells in sample)
    n, rows = sample[0][0], [cells for _, cells in sample if len(cells) == width]
    if is_numbered:
        rows = [cells for cells in rows if cells[0].isdigit()] or rows
    columns = list(zip(*rows, strict=True))
    if known := _with_ids(columns) if is_numbered else _ontonotes(columns):
        return known
    if width > 5 + is_numbered:
        message = f"cannot tell what the {counted(width, 'column')} of this file hold"
        raise DynaError(message, lines.place(n), HEADER_HINT)
    return ("ID",) * is_numbered + _annotations(columns[is_numbered:], is_numbered, n, lines)


def _declared(header: str, n: int, lines: Lines) -> Columns:
    names = tuple(_SYNONYMS.get(name, name) for name in header.upper().split())
    if "FORM" not in names:
        raise DynaError("no column is called FORM, so the file has no words", lines.place(n))
    return names


def _with_ids(columns: Sequence[Sequence[str]]) -> Columns | None:
    def are_heads(*indexes: int) -> bool:
        return all(i < len(columns) and _mostly(_HEAD, columns[i]) for i in indexes)

    def are_filled(*indexes: int) -> bool:
        return any(cell.isdigit() for i in indexes for cell in columns[i])

    width = len(columns)
    is_conllu = are_heads(6) and are_filled(6)
    if width >= 12 and are_heads(8, 9) and not is_conllu:
        return tuple(_CONLL_2009.split())
    if width >= 11 and are_heads(8) and are_filled(8) and not is_conllu:
        return tuple(_CONLL_2008.split())
    if width == 10 or (width >= 8 and are_heads(6)):
        return _CONLLU[:width] + (_UNREAD,) * (width - 10)
    if width == 7 and are_heads(5) and not is_conllu:
        return tuple(_CORENLP.split())
    # CoNLL-X's test files stop before the heads.
    if (width == 6 and not any(are_heads(i) and are_filled(i) for i in (3, 4, 5))) or (
        width == 7 and is_conllu
    ):
        return _CONLLU[:width]
    return None


def _ontonotes(columns: Sequence[Sequence[str]]) -> Columns | None:
    """The sixth column is a piece of a tree, with a star for the word."""
    fits = len(columns) >= 6 and all(map(str.isdigit, (*columns[1], *columns[2])))
    return tuple(_CONLL_2012.split()) if fits and "*" in "".join(columns[5]) else None


def _annotations(columns: Sequence[Sequence[str]], skipped: int, n: int, lines: Lines) -> Columns:
    """A word and its tag, and then heads and labels as in Malt-TAB, or chunks and entities."""
    names = ["FORM"]
    for cells in columns[1:]:
        if _mostly(_HEAD, cells) and "0" in cells and "HEAD" not in names:
            name = "HEAD"
        elif names[-1] == "HEAD":
            name = "DEPREL"
        elif all(map(_SEGMENT_TAG.fullmatch, cells)) and any(c == "O" or "-" in c for c in cells):
            name = "CHUNK" if any(map(_CHUNK_TAG.fullmatch, cells)) else "ENTITY"
        else:
            name = "LEMMA" if _are_lemmas(cells, columns[0]) else "POS"
        names.append(_UNREAD if name in names else name)
    if _UNREAD in names:
        read = " ".join(["ID"] * skipped + names)
        message = f"the columns are read as {read}, which leaves out those marked {_UNREAD}"
        warn(message, lines.place(n), HEADER_HINT)
    return tuple(names)


def _are_lemmas(cells: Sequence[str], words: Sequence[str]) -> bool:
    pairs = [(cell, word) for cell, word in zip(cells, words, strict=True) if word.islower()]
    return 2 * sum(cell[:2] == word[:2] for cell, word in pairs) > len(pairs)


def _mostly(pattern: re.Pattern[str], cells: Sequence[str]) -> bool:
    """So that a bad line is reported in the terms of the others."""
    return 4 * sum(bool(pattern.fullmatch(cell)) for cell in cells) >= 3 * len(cells)


def fits_without_ids(cells: Sequence[str], columns: Columns) -> bool:
    """Whether a line that begins with # is a word's, and no comment."""
    shapes = {"HEAD": _HEAD, "CHUNK": _SEGMENT_TAG, "ENTITY": _SEGMENT_TAG}
    return len(cells) == len(columns) and all(
        shapes[name].fullmatch(cell)
        for name, cell in zip(columns, cells, strict=True)
        if name in shapes
    )
