"""Where the examples of a text begin, so that it can be read a stretch at a time."""

from __future__ import annotations

import re
from collections.abc import Sequence

from dynasql.formats.format_names import FileName
from dynasql.formats.records import Lines
from dynasql.formats.text import source_name

_SLF_RECORD = re.compile(r"(^|\s)[IJ]=")


class Cutter:
    """Settles a file's format from its first lines. It is then shown every line in turn."""

    def __init__(self, kind: str, file: str, head: Sequence[str]) -> None:
        self.read_as: str | None = getattr(file, "read_as", None)
        self._symbols = getattr(file, "symbols", ())
        self._columns: tuple[str, ...] = ()
        self._kind = self._settle(kind, file, Lines("\n".join(head), source_name(file)))
        self._depth = 0
        self._indent: int | None = None
        self._may_end = False

    def _settle(self, kind: str, file: str, head: Lines) -> str:
        if kind == "conllu":
            from dynasql.formats.corpora.conll_columns import columns_of

            self._columns = columns_of(head)
            return "conllu" if self._columns[0] == "ID" else "blocks"
        if kind == "lattices":
            from dynasql.formats.automata.lattices import lattice_format

            self.read_as = self.read_as or lattice_format(head, file)
            return self.read_as
        if kind == "sentences":
            from dynasql.formats.corpora.trees import looks_like_trees

            if self.read_as is None and looks_like_trees("\n".join(head.lines), file):
                self.read_as = "trees"
            return "trees" if self.read_as == "trees" else kind
        return kind

    @property
    def counts_examples(self) -> bool:
        """Otherwise an example is known by its line, or by its key."""
        return self._kind in ("conllu", "blocks", "trees", "slf")

    def stretch(self, file: str, text: str) -> FileName:
        """What a reader takes in place of the file."""
        part = FileName(file)
        part.text, part.read_as = text, self.read_as
        part.symbols, part.columns = self._symbols, self._columns
        return part

    def begins_example(self, row: tuple[str, ...]) -> bool:
        line, could_end = row[0].strip(), self._may_end
        if self._kind == "conllu":
            is_first_word = line[:2] in ("1\t", "1 ")
            self._may_end |= is_first_word
            return could_end and is_first_word
        if self._kind in ("blocks", "kaldi"):
            self._may_end = not line
            return could_end and bool(line)
        if self._kind == "trees":
            return self._begins_tree(row[0])
        if self._kind == "slf":
            if line in ("", ".") or line[0] == "#":
                return False
            self._may_end = bool(_SLF_RECORD.search(line))
            return could_end and not self._may_end
        # A reader drops the blank lines at the end of its text.
        self._may_end = all(map(str.strip, row))
        return could_end and self._may_end

    def _begins_tree(self, line: str) -> bool:
        """An escaped bracket upsets the count, so a tree is also indented as the first one is."""
        is_outside, bare = not self._depth, line.lstrip()
        self._depth = max(0, self._depth + line.count("(") - line.count(")"))
        if not bare.startswith("("):
            return False
        if self._indent is None:
            self._indent = len(line) - len(bare)
            return False
        return is_outside and len(line) - len(bare) <= self._indent
