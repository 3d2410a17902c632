"""Sentences as the tables `word/3` and `end/1`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from dynasql.errors import Place
from dynasql.formats.text import warn
from dynasql.tables import Column, Table


class Sentence(NamedTuple):
    example: int
    line: int
    words: Sequence[str]


def sentence_tables(sentences: Sequence[Sentence], origin: str) -> dict[str, Table]:
    """`word/3` and `end/1`, for sentences from any format."""
    if not sentences:
        warn("the file holds no sentences", Place(origin))
    word = [
        Column("example", "BIGINT", [s.example for s in sentences for _ in s.words]),
        Column("word", "VARCHAR", [word for s in sentences for word in s.words]),
        Column("start", "BIGINT", [i for s in sentences for i in range(len(s.words))]),
        Column("stop", "BIGINT", [i + 1 for s in sentences for i in range(len(s.words))]),
    ]
    end = [
        Column("example", "BIGINT", [s.example for s in sentences]),
        Column("length", "BIGINT", [len(s.words) for s in sentences]),
    ]
    return {
        "word/3": Table(word, origin, [s.line for s in sentences for _ in s.words], is_corpus=True),
        "end/1": Table(end, origin, [s.line for s in sentences]),
    }
