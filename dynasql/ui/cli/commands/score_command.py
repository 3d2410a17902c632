from __future__ import annotations

import argparse
import re
import sys
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dynasql.errors import DynaError, Place, Problem, counted, warn
from dynasql.ui.cli import options as flags

if TYPE_CHECKING:
    from dynasql.formats.corpora.trees import Tree

HELP = "score parses against gold trees, by labelled brackets"
EXAMPLES = """\
  dynasql best cky.rules --treebank train.mrg --sentences test.mrg --out parses.csv
  dynasql score --gold test.mrg parses.csv
  dynasql best collins.rules --db model.duckdb --sentences test | dynasql score --gold test -
"""
# As in evalb's COLLINS.prm, with the other usual names of a root.
_PUNCTUATION = {",", ":", "``", "''", "."}
_ROOTS = {"", "TOP", "ROOT", "S1"}
_SAME_AS = {"PRT": "ADVP"}
_SUBSTATE = re.compile(r"(?<=.)_\d+$")


class _Parts(NamedTuple):
    """A word that stands beside others in its phrase has the tag ""."""

    tags: list[str]
    phrases: list[tuple[str, int, int]]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "parses",
        type=flags.input_path,
        metavar="PARSES",
        help="the output of `dynasql best` in any format, or plain trees; - is standard input",
    )
    parser.add_argument(
        "--gold",
        required=True,
        type=flags.input_path,
        metavar="TREES",
        help="a file or folder of gold-standard trees",
    )
    parser.add_argument(
        "--max-length",
        type=flags.count,
        metavar="N",
        help="score only sentences of at most N words",
    )
    parser.add_argument(
        "--format",
        choices=flags.FORMATS,
        default="table",
        help="the output format (default: table)",
    )
    parser.add_argument(
        "--encoding", help="the encoding of text files (default: UTF-8, -16 or -32)"
    )
    parser.add_argument("--quiet", "-q", action="store_true", help="hide warnings")


def run(options: argparse.Namespace) -> None:
    from dynasql.formats.corpora.trees import trees_under
    from dynasql.formats.tables.printing import write_rows
    from dynasql.formats.text import source_name

    if options.gold == options.parses == "-":
        raise flags.UsageError("only one input can be standard input")
    golds = trees_under(options.gold, options.encoding)
    parses = _read_parses(options.parses, options.encoding, len(golds))
    labels = {node.label for gold in golds for node in gold.nodes()}
    totals: Counter[str] = Counter()
    for number, gold in enumerate(golds, 1):
        words = gold.words()
        if number in parses:
            _check_words(number, words, parses[number].words(), source_name(options.parses))
        if len(words) <= (options.max_length or len(words)):
            totals += _tally(gold, parses.get(number), labels)
    if not totals:
        message = f"no tree has at most {counted(options.max_length, 'word')}"
        raise DynaError(message, Place(source_name(options.gold)))
    if missing := totals["sentences"] - totals["parsed"]:
        warn(
            Problem(f"no parse for {counted(missing, 'sentence')}, whose brackets count as missed")
        )

    def percent(part: int, whole: int) -> float:
        return 100 * part / whole if whole else 0.0

    row = {
        "sentences": totals["sentences"],
        "parsed": totals["parsed"],
        "precision": percent(totals["matched"], totals["proposed"]),
        "recall": percent(totals["matched"], totals["gold"]),
        "f1": percent(2 * totals["matched"], totals["proposed"] + totals["gold"]),
        "exact": percent(totals["exact"], totals["sentences"]),
        "tagging": percent(totals["tagged"], totals["words"]),
    }
    if sys.stdout:
        write_rows(sys.stdout, options.format, list(row), [list(row.values())])


def _read_parses(path: str, encoding: str | None, sentences: int) -> dict[int, Tree]:
    from dynasql.formats.corpora.parses import best_parses, parse_parses
    from dynasql.formats.tables.table_files import is_parquet
    from dynasql.formats.text import read_text, source_name
    from dynasql.storage.database_files import is_database, read_result
    from dynasql.storage.parquet_reading import read_parquet
    from dynasql.tables import ParquetFile

    if is_database(Path(path)):
        frame = read_result(Path(path), "best")
    elif is_parquet(Path(path)):
        frame = read_parquet(ParquetFile(Path(path)))
    else:
        return parse_parses(read_text(path, encoding), source_name(path), sentences)
    return best_parses(
        {str(name): cells.tolist() for name, cells in frame.items()}, path, sentences
    )


def _check_words(number: int, gold: Sequence[str], found: Sequence[str], origin: str) -> None:
    from dynasql.formats.corpora.tree_words import plain_spelling

    is_same = [*map(plain_spelling, gold)] == [*map(plain_spelling, found)]
    # The table format escapes a line that is not printable, so there only the length can tell.
    if is_same or (len(gold) == len(found) and not "".join(gold).isprintable()):
        return
    pairs = zip([*map(repr, gold), "nothing"], [*map(repr, found), "nothing"], strict=False)
    wanted, given = next(pair for pair in pairs if pair[0] != pair[1])
    message = f"the parse of sentence {number} has {given} where its gold tree has {wanted}"
    raise DynaError(message, Place(origin), "parse the gold trees' words: give them as --sentences")


def _tally(gold: Tree, parse: Tree | None, labels: Collection[str]) -> Counter[str]:
    """The gold tags say what is punctuation, so that both trees lose the same words."""
    right = _parts(gold, labels)
    found = _parts(parse, labels) if parse else _Parts([], [])
    kept = [tag not in _PUNCTUATION for tag in right.tags]

    def brackets(parts: _Parts) -> Counter[tuple[str, int, int]]:
        return Counter(
            (_SAME_AS.get(label, label), sum(kept[:start]), sum(kept[:stop]))
            for label, start, stop in parts.phrases
            if label not in _ROOTS and any(kept[start:stop])
        )

    wanted, proposed = brackets(right), brackets(found)
    return Counter(
        sentences=1,
        parsed=int(parse is not None),
        gold=wanted.total(),
        proposed=proposed.total(),
        matched=(wanted & proposed).total(),
        exact=int(parse is not None and wanted == proposed),
        words=sum(kept),
        tagged=sum(k and a == b for k, a, b in zip(kept, right.tags, found.tags, strict=False)),
    )


def _parts(tree: Tree, labels: Collection[str]) -> _Parts:
    """A latent label such as NP_1 is an NP, unless the gold trees have it too."""
    parts = _Parts([], [])
    pending: list[Tree | str | tuple[str, int]] = [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, tuple):
            parts.phrases.append((*node, len(parts.tags)))
        elif isinstance(node, str):
            parts.tags.append("")
        else:
            label = node.label if node.label in labels else _SUBSTATE.sub("", node.label)
            if node.word is None:
                pending += [(label, len(parts.tags)), *reversed(node.children)]
            else:
                parts.tags.append(label)
    return parts
