"""The files that `dynasql fragments` reads and writes."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from dynasql import formats
from dynasql.atomic import check_writable, write_or_keep, write_text
from dynasql.errors import DynaError, Place
from dynasql.formats.corpora.trees import read_trees
from dynasql.formats.format_names import stated_format, suffix_of
from dynasql.formats.text import source_name
from dynasql.fragments import findings
from dynasql.fragments.chain import Chain, TraceRow
from dynasql.fragments.observations import Data, observed
from dynasql.semirings.standard import SEMIRINGS
from dynasql.storage.database_files import is_database
from dynasql.storage.export.listing import Listing
from dynasql.storage.store import Store
from dynasql.ui.cli import options as flags
from dynasql.ui.cli.destination import Destination

_GRAMMAR_FORMATS = {".lt": "lt", ".cfg": "pcfg", ".pcfg": "pcfg"}
_MOST_DRAWN = 200
_PAGE = '<!DOCTYPE html>\n<meta charset="utf-8">\n<title>Fragments</title>\n{}\n'


def read_data(options: argparse.Namespace, file: str) -> Data:
    """Held-out data is read as the training data is."""
    if options.treebank:
        return Data([observed(n, t) for n, t in enumerate(read_trees(file, options.encoding), 1)])
    stated = stated_format("sentences", options.sentences, None)
    tables = formats.read_sentences(file, options.encoding, stated)
    cells = {name: [c.values for c in table.columns] for name, table in tables.items()}
    words: dict[int, list[str]] = {example: [] for example in cells["end/1"][0]}
    for example, word in zip(*cells["word/3"][:2], strict=True):
        words[example].append(word)
    counts = dict(zip(*cells.get("example_weight/0", ()), strict=True))
    try:
        return Data([observed(n, own, counts.get(n, 1)) for n, own in words.items()], bool(counts))
    except DynaError as error:
        raise DynaError(error.message, Place(source_name(file)), error.hint) from None


class Outputs:
    """Checked before the work starts, so that a slip does not waste it."""

    def __init__(self, options: argparse.Namespace, names: Sequence[str]) -> None:
        self._options = options
        self._tables = {"trees": Destination(options)}
        if any(getattr(options, name) == "-" for name in names):
            raise flags.UsageError("only the trees can go to standard output")
        for name in ("fragments", "trace"):
            if file := getattr(options, name):
                own = argparse.Namespace(**{**vars(options), "out": file, "format": None})
                self._tables[name] = Destination(own)
        others = [Path(f) for n in names if n not in self._tables and (f := getattr(options, n))]
        tables = [each for each in self._tables.values() if each.path]
        # One database can hold all three tables.
        databases = {each.path for each in tables if each.path and each.format == "database"}
        files = [each.path for each in tables if each.path and each.format != "database"]
        written = [*others, *databases, *files]
        if len({path.resolve() for path in written}) < len(written):
            raise flags.UsageError("each output needs a file of its own")
        for path in others:
            check_writable(path)
            if is_database(path) or path.suffix.lower() == ".duckdb":
                raise flags.UsageError(f"{path} is a database, which can hold only the tables")

    def _exported(self, chain: Chain) -> str:
        format_ = _GRAMMAR_FORMATS.get(suffix_of(self._options.export), "lines-plain")
        grammar = replace(findings.approximating_pcfg(chain.restaurants), format=format_)
        try:
            return formats.write_grammar(grammar)
        except DynaError as error:
            hint = (
                "use a name such as grammar.txt,"
                " which is written one rule a line with its words marked"
            )
            raise DynaError(error.message, Place(self._options.export), hint) from None

    def check_export(self, chain: Chain) -> None:
        """Fragments bring no new symbols, so the base grammar shows whether the format fits."""
        if self._options.export:
            self._exported(chain)

    def write(self, chain: Chain) -> None:
        options, restaurants = self._options, chain.restaurants
        if options.export:
            write_or_keep(Path(options.export), partial(write_text, text=self._exported(chain)))
        if options.draw:
            page = _PAGE.format(findings.gallery(restaurants, _MOST_DRAWN, None))
            write_or_keep(Path(options.draw), partial(write_text, text=page))
        store = Store.new(SEMIRINGS["real"], {}, 1, options.memory_limit)
        with closing(store):
            # The trees come last, as their reader may close the pipe.
            for name, destination in reversed(self._tables.items()):
                destination.write([(name, name, Listing(store, *_rows(chain, name)))], ())


def _rows(chain: Chain, name: str) -> findings.Rows:
    if name == "trace":
        return TraceRow._fields, [tuple(None if c != c else c for c in row) for row in chain.trace]
    return findings.trees(chain) if name == "trees" else findings.fragments(chain.restaurants)
