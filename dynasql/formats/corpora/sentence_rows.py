"""Sentences in the rows of a table, each as text or as a list of words."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any

from dynasql.errors import DynaError, Problem, counted, one_of, warn
from dynasql.formats.corpora.word_tables import Sentence, word_columns
from dynasql.formats.spacing import fields
from dynasql.formats.tables.columns import INTEGER_RANGE
from dynasql.tables import Column, Table

_COLUMNS = "keep one column of sentences, and any called example or weight"


def read_sentence_rows(
    titles: Sequence[str],
    rows: Iterable[Sequence[Any]],
    origin: str,
    format: str | None = None,
    most_words: float = math.inf,
) -> Iterator[dict[str, Table]]:
    """`word/3`, `end/1` and, from a column `weight`, `example_weight/0`.

    They come in stretches of about `most_words`. Without a column `example`, the rows are numbered.
    """
    is_tokens = one_of(format or "text", ("text", "tokens"), "format", None) == "tokens"
    text, example, weight = _positions(titles, origin)
    sentences: list[Sentence] = []
    weights: list[float] = []
    ids: set[int | str] = set()
    size = empty = 0
    id_type: type = int
    for n, row in enumerate(rows, 1):
        where = f"in row {n:,} of {origin}"
        if not (words := _words(row[text], is_tokens, where)):
            empty += 1
            continue
        id_ = n if example is None else _id(row[example], where)
        if ids and type(id_) is not id_type:
            message = f"the examples mix 64-bit integers with other values, {where}"
            raise DynaError(message, hint="make them all text")
        if id_ in ids:
            raise DynaError(f"the example {id_} is used again {where}", hint="each needs its own")
        if size >= most_words:
            yield _tables(sentences, None if weight is None else weights, origin)
            sentences, weights, size = [], [], 0
        ids.add(id_)
        id_type, size = type(id_), size + len(words)
        sentences.append(Sentence(id_, n, words))
        if weight is not None:
            weights.append(_weight(row[weight], where))
    if not ids:
        warn(Problem(f"{origin} holds no sentences"))
    elif empty:
        warn(Problem(f"skipped {counted(empty, 'row')} of {origin} with no words"))
    yield _tables(sentences, None if weight is None else weights, origin)


def _positions(titles: Sequence[str], origin: str) -> tuple[int, int | None, int | None]:
    """Those of the sentences, the examples and the weights."""
    names = [title.lower() for title in titles]
    example, weight = (names.index(t) if t in names else None for t in ("example", "weight"))
    others = [n for n in range(len(names)) if n not in (example, weight)]
    if len(others) != 1:
        message = f"cannot tell which column of {origin} ({', '.join(titles)}) holds the sentences"
        raise DynaError(message, hint=_COLUMNS)
    return others[0], example, weight


def _words(cell: Any, is_tokens: bool, where: str) -> Sequence[str]:
    if cell is None:
        return ()
    if isinstance(cell, str):
        return fields(cell) if is_tokens else cell.split()
    words = cell.tolist() if hasattr(cell, "tolist") else cell
    if not isinstance(words, list | tuple):
        raise DynaError(f"the sentence {where} is neither text nor a list of words: {cell!r:.40}")
    for word in words:
        if not isinstance(word, str):
            shown = "NULL" if word is None else f"{word!r:.40}"
            raise DynaError(f"a word {where} is not text: {shown}")
    return words


def _id(cell: Any, where: str) -> int | str:
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, numbers.Real | Decimal) and math.isfinite(cell) and not cell % 1:
        whole = operator.index(math.floor(cell))
        return whole if whole in INTEGER_RANGE else str(whole)
    shown = "NULL" if cell is None else f"{cell!s:.40}"
    raise DynaError(f"the example {where} is neither an integer nor text: {shown}")


def _weight(cell: Any, where: str) -> float:
    if isinstance(cell, numbers.Real | Decimal) and 0 <= float(cell) < math.inf:
        return float(cell)
    shown = "NULL" if cell is None else f"{cell!s:.40}"
    raise DynaError(f"the weight {where} is not a number of zero or more: {shown}")


def _tables(
    sentences: Sequence[Sentence], weights: Sequence[float] | None, origin: str
) -> dict[str, Table]:
    word, end = word_columns(sentences)
    tables = {"word/3": Table(word, origin, is_corpus=True), "end/1": Table(end, origin)}
    if weights is not None:
        tables["example_weight/0"] = Table([end[0], Column("weight", "DOUBLE", weights)], origin)
    return tables
