"""Sentences as the tables `word/3` and `end/1`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from dynasql.errors import Place
from dynasql.formats.text import warn
from dynasql.tables import Column, Table


class Sentence(NamedTuple):
    example: int | str
    line: int
    words: Sequence[str]


def sentence_tables(sentences: Sequence[Sentence], origin: str) -> dict[str, Table]:
    """`word/3` and `end/1`, for sentences from any format."""
    if not sentences:
        warn("the file holds no sentences", Place(origin))
    word, end = word_columns(sentences)
    return {
        "word/3": Table(word, origin, [s.line for s in sentences for _ in s.words], is_corpus=True),
        "end/1": Table(end, origin, [s.line for s in sentences]),
    }


def word_columns(sentences: Sequence[Sentence]) -> tuple[list[Column], list[Column]]:
    """The columns of `word/3`, and those of `end/1`."""
    id_type = "VARCHAR" if sentences and isinstance(sentences[0].example, str) else "BIGINT"
    word = [
        Column("example", id_type, [s.example for s in sentences for _ in s.words]),
        Column("word", "VARCHAR", [word for s in sentences for word in s.words]),
        Column("start", "BIGINT", [i for s in sentences for i in range(len(s.words))]),
        Column("stop", "BIGINT", [i + 1 for s in sentences for i in range(len(s.words))]),
    ]
    end = [
        Column("example", id_type, [s.example for s in sentences]),
        Column("length", "BIGINT", [len(s.words) for s in sentences]),
    ]
    return word, end
