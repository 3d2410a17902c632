"""The files of `--table`, each read as the rules read it: by position, by column name, or both."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from dynasql import formats
from dynasql.corpus.large_tables import LargeFiles, Tables
from dynasql.errors import DynaError, Problem, held_warnings, warn
from dynasql.formats.text import rereadable
from dynasql.syntax.named_columns import NamedColumns, table_of
from dynasql.syntax.tree import Relation
from dynasql.tables import BY_NAME_SUFFIX
from dynasql.ui.cli.options import UsageError


@dataclass(frozen=True)
class TableFiles:
    options: argparse.Namespace
    large: LargeFiles
    relations: Collection[Relation]
    types: Mapping[Relation, Sequence[str]]
    # The relations that have rules, which may share a name with a table that they read.
    computed: Collection[Relation]

    def read(self, name: str, file: str) -> Tables:
        own = [r for r in self.relations if table_of(r.name) == name.lower()]
        named = [r.name for r in own if isinstance(r.name, NamedColumns)]
        is_positional = any(r.name not in named and r not in self.computed for r in own)
        is_open = "rules_may_follow" in self.options
        if not named and (not is_open or self.options.header is False):
            return self._by_position(name, file)
        if self.options.header is False:
            raise UsageError(f"the rules name the columns of {name}, so it needs its header")
        file = rereadable(file)
        if not named:
            return self._for_later_rules(name, file, is_positional)
        columns = {column.casefold() for each in named for column in each.columns}
        tables = self._by_name(name, file, lambda title: is_open or title.casefold() in columns)
        return {**tables, **self._by_position(name, file)} if is_positional else tables

    def _for_later_rules(self, name: str, file: str, is_positional: bool) -> Tables:
        """In whichever ways it can be read."""
        tables: Tables = {}
        with held_warnings(), suppress(DynaError):
            tables = self._by_name(name, file, lambda _: True)
        try:
            return {**tables, **self._by_position(name, file)}
        except DynaError as error:
            if is_positional or not tables:
                raise
            message = f"{error.message}, so {name} can be read only by column name"
            warn(Problem(message, error.problems[0].place))
        return tables

    def _by_name(self, name: str, file: str, is_named: Callable[[str], bool]) -> Tables:
        encoding = self.options.encoding
        read = partial(formats.read_table, encoding=encoding, header=True, is_named=is_named)
        return {name + BY_NAME_SUFFIX: self.large.table(file, encoding, read)}

    def _by_position(self, name: str, file: str) -> Tables:
        meant = [r for r in self.relations if name in (r.name, str(r), f"{r.name}_{r.arity}")]
        arities, types = [r.arity for r in meant], [self.types[r] for r in meant if r in self.types]
        stem, _, digits = name.rpartition("/")
        if not arities and stem and digits.isdecimal():
            arities = [int(digits)]
        encoding, header = self.options.encoding, self.options.header
        read = partial(
            formats.read_table, encoding=encoding, header=header, arities=arities, types=types
        )
        return {name: self.large.table(file, encoding, read)}
