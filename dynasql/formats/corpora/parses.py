"""A parser's output: the rows that `dynasql best` prints, in any format, or plain trees."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from dynasql.errors import DynaError, Place, counted
from dynasql.formats.corpora.trees import Tree, parse_trees
from dynasql.formats.tables.delimited import parse_delimited
from dynasql.formats.tables.json_lines import looks_like_json, parse_json_lines

Columns = Mapping[str, Sequence[Any]]
_HINT = "give the output of `dynasql best`, without --rows, or one tree for each gold tree"
_HEADER = re.compile(r"(?im)^(?=.*\b(tree|weight)\b).*\b(example|rank)\b.*")
# What other parsers print for a sentence that they cannot parse.
_FAILURE = re.compile(r"^[ \t]*\(\s*(\(\s*\)\s*)?\)[ \t]*$", re.MULTILINE)
_NO_PARSE = "(-NO-PARSE- -NO-PARSE-)"


def parse_parses(text: str, origin: str, sentences: int) -> dict[int, Tree]:
    """The parse of each sentence that has one. Sentences count from 1."""
    if looks_like_json(text):
        table = parse_json_lines(text, origin)
    elif not (header := _HEADER.search(text.partition("(")[0])):
        return _plain(text, origin, sentences)
    elif re.search(r"[,;\t]", header[0]):
        table = parse_delimited(text, origin, ",", (), True)
    else:
        return best_parses(_aligned(text[header.start() :], origin), origin, sentences)
    return best_parses({c.name: c.values for c in table.columns}, origin, sentences)


def best_parses(columns: Columns, origin: str, sentences: int) -> dict[int, Tree]:
    """The trees of rank 1."""
    named, place = {name.lower(): values for name, values in columns.items()}, Place(origin)
    if "tree" not in named:
        raise DynaError("there is no column called tree", place, _HINT)
    ones = [1] * len(named["tree"])
    parses: dict[int, Tree] = {}
    rows = zip(named.get("example", ones), named.get("rank", ones), named["tree"], strict=True)
    for example, rank, text in rows:
        if not _whole(rank):
            raise DynaError(f"example {example} has the rank {rank}, but ranks count from 1", place)
        if _whole(rank) > 1:
            continue
        if not 1 <= (number := _whole(example)) <= sentences:
            message = f"example {example} is not among the {counted(sentences, 'gold tree')}"
            raise DynaError(message, place, "parse the gold trees' words: give them as --sentences")
        if number in parses:
            raise DynaError(f"example {example} has two parses, and no rank to choose by", place)
        trees = parse_trees(str(text), f"{origin}, example {example}") if "(" in str(text) else []
        if len(trees) != 1:
            raise DynaError(f"the parse of example {example} is not one tree", place)
        parses[number] = trees[0]
    return parses


def _whole(cell: object) -> int:
    """0 for anything but a whole number."""
    found = re.fullmatch(r"([0-9]{1,18})(\.0+)?", str(cell))
    return int(found[1]) if found else 0


def _aligned(text: str, origin: str) -> Columns:
    """Columns with spaces between, of which only the last may hold any."""
    header, *lines = filter(str.strip, text.split("\n"))
    titles = header.split()
    rows = [line.split(maxsplit=len(titles) - 1) for line in lines]
    for row in rows:
        if len(row) < len(titles):
            raise DynaError(f"this row has too few values: {' '.join(row)}", Place(origin), _HINT)
    return {title: [row[n] for row in rows] for n, title in enumerate(titles)}


def _plain(text: str, origin: str, sentences: int) -> dict[int, Tree]:
    trees = parse_trees(_FAILURE.sub(_NO_PARSE, text), origin)
    if len(trees) != sentences:
        message = f"this has {counted(len(trees), 'tree')}, for {counted(sentences, 'gold tree')}"
        raise DynaError(message, Place(origin), f"{_HINT}; write (()) where there is no parse")
    (failure,) = parse_trees(_NO_PARSE, origin)
    return {n: tree for n, tree in enumerate(trees, 1) if tree.words() != failure.words()}
