"""The names of the formats, for saying which one a file has."""

from __future__ import annotations

from pathlib import Path
from typing import BinaryIO

from dynasql.errors import one_of

FORMATS = {
    "grammar": ("lt", "cfg", "pcfg", "lines", "lines-plain", "lines-log", "berkeley", "bubs"),
    "sentences": ("text", "counted", "trees", "tokens"),
    "parallel": ("words", "characters", "lexicon", "tokens"),
    "lattices": ("plf", "plf-plain", "plf-log", "slf", "kaldi"),
    "graph": ("edges", "dimacs", "adjacency"),
    "fst": ("transducer", "acceptor"),
}
# The kinds of file that hold many examples.
CORPORA = ("brackets", "conllu", "lattices", "parallel", "sentences")


class FileName(str):
    """A path from the command line, with what the flags after it said about the file."""

    read_as: str | None = None
    symbols: tuple[str, ...] = ()
    # What is read in place of the file: a copy of a pipe's bytes, or a stretch of its text.
    copy: BinaryIO | None = None
    text: str | None = None
    # For a stretch of a CoNLL file, the columns that its start was found to have.
    columns: tuple[str, ...] = ()
    # For a temporary Parquet file of a query's rows, what messages call the query.
    query: str = ""


def stated_format(kind: str, path: str | Path, given: str | None) -> str | None:
    """None leaves the choice to the reader."""
    if given is None:
        return path.read_as if isinstance(path, FileName) else None
    return one_of(given, FORMATS[kind], "format", None)


def suffix_of(path: str | Path) -> str:
    return Path(str(path).lower().removesuffix(".gz")).suffix


def sibling(path: str | Path, old: str, *new: str) -> Path | None:
    """The first file, gzipped or not, named as `path` is but with another ending than `old`.

    An ending may be in lower case, in capitals, or capitalised.
    """
    stem = str(path)[: len(str(path)) - len(old) - 3 * str(path).lower().endswith(".gz")]
    found = (
        Path(stem + case(ending) + zipped)
        for ending in new
        for case in (str.lower, str.upper, str.title)
        for zipped in ("", ".gz", ".GZ")
    )
    return None if str(path) == "-" else next((file for file in found if file.is_file()), None)
