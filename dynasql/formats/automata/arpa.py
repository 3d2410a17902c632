"""ARPA language models, as automata whose states are histories.

A back-off is a failure transition: it is taken only where the history has no n-gram for the word.
Read as an epsilon arc, as is usual in a transducer, it would count some words twice.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from dynasql.errors import DynaError, Place, counted
from dynasql.formats.automata.lattice import SENTENCE_MARKERS
from dynasql.formats.records import Lines, table_of
from dynasql.formats.spacing import fields_by_line
from dynasql.formats.text import read_text, source_name, warn
from dynasql.formats.undecoded import ignoring_bad_bytes
from dynasql.garbage import without_collecting
from dynasql.tables import Table

_FORM = "an n-gram is: log10-probability words [log10-backoff]"
_COUNT = re.compile(r"ngram([0-9]{1,18})=([0-9]{1,18})", re.IGNORECASE)
_SECTION = re.compile(r"\\([0-9]{1,18})-grams:", re.IGNORECASE)
_MOST_ORDER = 100
_START, _END = SENTENCE_MARKERS


class _Ngram(NamedTuple):
    """Its numbers are logs to the base 10."""

    probability: float
    backoff: float
    line: int


@ignoring_bad_bytes
@without_collecting()
def read_arpa(path: str | Path, encoding: str | None = None) -> dict[str, Table]:
    """`ngram/3`, `backoff/2` and `first_history/1`. A history is words with spaces between."""
    origin = source_name(path)
    lines = Lines(read_text(path, encoding), origin)
    ngrams = _ngrams(lines)
    if _END not in ngrams:
        warn(f"the model has no {_END}, so no sentence can end", Place(origin))
    if above := next((each.line for each in ngrams.values() if each.probability > 1e-3), None):
        warn("this probability is above 1", lines.place(above), _FORM)
    _add_missing_prefixes(ngrams, lines)
    # Only these histories change what follows, so paths of a lattice meet as soon as they can.
    histories = {ngram.rpartition(" ")[0] for ngram in ngrams}
    histories.update(ngram for ngram, each in ngrams.items() if each.backoff)

    def longest(words: str) -> str:
        while words not in histories:
            words = words.partition(" ")[2]
        return words

    scale = math.log(10)
    steps = [
        (*ngram.rpartition(" ")[::2], longest(ngram), each.probability * scale, each.line)
        for ngram, each in ngrams.items()
    ]
    backoffs = [
        (ngram, longest(ngram.partition(" ")[2]), each.backoff * scale, each.line)
        for ngram, each in ngrams.items()
        if ngram in histories
    ]
    history, weight = {"history": "VARCHAR"}, {"log_weight": "DOUBLE"}
    step = history | {"word": "VARCHAR", "next_history": "VARCHAR"} | weight
    return {
        "ngram/3": table_of(step, steps, origin),
        "backoff/2": table_of(history | {"shorter_history": "VARCHAR"} | weight, backoffs, origin),
        "first_history/1": table_of(history, [(longest(_START), 0)], origin),
    }


def _ngrams(lines: Lines) -> dict[str, _Ngram]:
    """Anything before `\\data\\` or after `\\end\\` is a comment."""
    rows = fields_by_line(lines)
    for n, cells in rows:
        if cells[0] in ("iARPA", "qARPA"):
            hint = "compile-lm --text=yes turns it into ARPA"
            raise DynaError(f"this is IRSTLM's {cells[0]}, not ARPA", lines.place(n), hint)
        if lines.lines[n - 1].strip().lower() == "\\data\\":
            break
    else:
        raise DynaError("this is not an ARPA model: no line says \\data\\", Place(lines.origin))
    ngrams: dict[str, _Ngram] = {}
    declared: dict[int, tuple[int, int]] = {}
    found: dict[int, int] = {}
    order = highest = 0
    for n, cells in rows:
        if order and not cells[0].startswith(("\\", "#")):
            found[order] += 1
            _add(ngrams, n, cells, order, order == highest, lines)
            continue
        line = "".join(lines.lines[n - 1].split())
        if count := _COUNT.fullmatch(line):
            declared[_order(n, count[1], lines)] = int(count[2]), n
            highest = max((k for k, (size, _) in declared.items() if size), default=0)
        elif section := _SECTION.fullmatch(line):
            found.setdefault(order := _order(n, section[1], lines), 0)
            if order not in declared:
                lines.fault(n, f"no line under \\data\\ says how many {order}-grams there are")
        elif line.lower() == "\\end\\":
            break
        elif not line.startswith("#"):
            lines.fault(n, "expected a count, such as ngram 1=20, or a title, such as \\1-grams:")
    lines.check()
    _check_counts(declared, found, lines)
    return ngrams


def _order(n: int, digits: str, lines: Lines) -> int:
    if not 0 < int(digits) <= _MOST_ORDER:
        raise DynaError(f"the order of an n-gram is from 1 to {_MOST_ORDER}", lines.place(n))
    return int(digits)


def _add(
    ngrams: dict[str, _Ngram], n: int, cells: list[str], order: int, is_top: bool, lines: Lines
) -> None:
    """Nothing backs off from an n-gram of the highest order, whatever weight it lists."""
    if len(cells) <= order:  # Text from a web page may have no-break spaces between its fields.
        cells = lines.lines[n - 1].split()
    if not order < len(cells) <= order + 2:
        lines.fault(n, f"this {order}-gram has {counted(len(cells), 'field')}", _FORM)
        return
    probability = float(lines.number(n, cells[0], "log probability", -math.inf))
    has_backoff = len(cells) == order + 2
    backoff = float(lines.number(n, cells[-1], "back-off weight", -math.inf)) if has_backoff else 0
    words = " ".join(cells[1 : order + 1])
    first = ngrams.setdefault(words, _Ngram(probability, 0.0 if is_top else backoff, n))
    if first.line != n:
        lines.fault(n, f"this n-gram repeats line {first.line}")


def _check_counts(
    declared: Mapping[int, tuple[int, int]], found: Mapping[int, int], lines: Lines
) -> None:
    for order, (size, n) in declared.items():
        if size != found.get(order, 0):
            message = f"the file has {counted(found.get(order, 0), f'{order}-gram')}, not {size:,}"
            lines.fault(n, message, "is it cut short? If not, correct the number")
    lines.check()
    if not found.get(1):
        raise DynaError("the model has no 1-grams", Place(lines.origin))


def _add_missing_prefixes(ngrams: dict[str, _Ngram], lines: Lines) -> None:
    """Pruning may keep `a b c` but drop `a b`, which is then the only way into its history."""
    for ngram, each in list(ngrams.items()):
        prefix, _, word = ngram.rpartition(" ")
        while word in ngrams and prefix and prefix not in ngrams:
            ngrams[prefix] = _Ngram(_backed_off(prefix, ngrams), 0.0, each.line)
            shorter, _, word = prefix.rpartition(" ")
            if not shorter and word != _START:
                del ngrams[word]
            prefix = shorter
        if word not in ngrams:
            lines.fault(each.line, f"{word} is not among the 1-grams")
    lines.check()


def _backed_off(ngram: str, ngrams: Mapping[str, _Ngram]) -> float:
    total = 0.0
    while ngram and ngram not in ngrams:
        history = ngrams.get(ngram.rpartition(" ")[0])
        total += history.backoff if history else 0.0
        ngram = ngram.partition(" ")[2]
    return total + ngrams[ngram].probability if ngram else -math.inf
