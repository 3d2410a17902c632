"""Columns of text that spell numbers or times, read as the rules' use of them requires."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dynasql.analysis.kinds import Kind
from dynasql.errors import Place, Problem, warn
from dynasql.inference.checked import Checked
from dynasql.inference.column_uses import ColumnUses, column_uses
from dynasql.numerals import NUMBER
from dynasql.plan.table_layout import Stored
from dynasql.sql.storage import staging, text_statements
from dynasql.storage.database import Connection
from dynasql.storage.ingest.column_reader import ColumnReader, is_numeric_type
from dynasql.storage.ingest.sources import Sources
from dynasql.storage.ingest.staged import Staged
from dynasql.syntax.declarations import word
from dynasql.syntax.roles import FACTS
from dynasql.syntax.tree import Relation
from dynasql.syntax.values import quote
from dynasql.times import has_zone, is_time, is_timestamp

_PAIRS = "spellings"
# A year, a month or an hour sorts before all the times that it begins.
_PREFIX_OF_TIME = re.compile(r"\d{4}(-\d\d)?|\d\d|-?infinity|")
_UNITS = "^[$\N{EURO SIGN}\N{POUND SIGN}] ?| ?[%$\N{EURO SIGN}]$| [A-Za-z]{1,3}$"
_LOCAL_DATE = re.compile(
    r"(\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d|\d{4}/\d\d?/\d\d?"
    r"|\d\d?[ -][A-Z][a-z]{2,8}[ -]\d{4}|[A-Z][a-z]{2,8} \d\d?, \d{4})( \d.*)?"
)
_TIME_HINT = 'write a time like "2020-01-31", "2020-01-31 14:30", "14:30" or "2 days"'


class _Input(NamedTuple):
    """A staged column of arguments."""

    table: Staged
    n: int
    declared: str
    # Its first cell, if it is text.
    first: str | None

    @property
    def title(self) -> str:
        return self.table.titles[self.n]

    @property
    def place(self) -> Place | None:
        return self.table.locate(0)[1]

    @property
    def is_open(self) -> bool:
        """Whether it is text that no declaration says how to read."""
        return self.first is not None and self.declared in ("", "any")

    @property
    def is_untyped(self) -> bool:
        return self.is_open and self.title in self.table.decimal_marks

    @property
    def may_be_times(self) -> bool:
        return self.is_open and (self.n in self.table.times or is_time(self.first or ""))

    @property
    def may_be_numerals(self) -> bool:
        bare = re.sub(_UNITS, "", self.first or "")
        return self.is_open and not self.may_be_times and bool(NUMBER.fullmatch(bare))

    @property
    def may_be_local_dates(self) -> bool:
        return self.is_open and bool(_LOCAL_DATE.fullmatch(self.first or ""))

    @property
    def is_doubtful(self) -> bool:
        is_dated = self.may_be_times or self.may_be_local_dates
        return self.is_untyped or self.may_be_numerals or is_dated


def declared_types(checked: Checked, relation: Relation) -> list[str]:
    declared = checked.source.declarations.types.get(relation)
    return [word(arg) for arg in declared.args] if declared else []


def settle_text(
    checked: Checked,
    connection: Connection,
    sources: Sources,
    staged: Mapping[Relation, Sequence[Staged]],
    loaded: Mapping[Relation, Stored],
) -> None:
    """Change the staged tables in place. `loaded` has the inputs that are already stored."""
    inputs: dict[tuple[Relation, int], list[_Input]] = {}
    for relation, tables in staged.items():
        for table in tables:
            declared = declared_types(checked, relation)
            for position, each in enumerate(_inputs(connection, table, declared)):
                inputs.setdefault((relation, position), []).append(each)
    doubtful = [
        position for position, own in inputs.items() if any(each.is_doubtful for each in own)
    ]
    if not doubtful:
        return
    every = column_uses([*checked.rules, *checked.priorities])
    facts = {r.origin if FACTS in r.roles else r: stored for r, stored in loaded.items()}
    groups = [every.get(position) or ColumnUses([position]) for position in doubtful]
    for uses in {id(each): each for each in groups}.values():
        columns = [each for position in uses.positions for each in inputs.get(position, ())]
        stored = [(facts[r], n) for r, n in uses.positions if r in facts and n >= 0]
        stored = [(held, n) for held, n in stored if connection.run(staging.count_rows(held.name))]
        if _needs_numbers(uses, columns, [held.kinds[n] for held, n in stored]):
            for each in (each for each in columns if each.is_untyped):
                ColumnReader(connection, sources, each.table).convert_to_numbers(each.n)
        else:
            _warn_of_numerals(connection, uses, columns)
            _warn_of_local_dates(uses, columns)
            _align_times(connection, uses, columns, stored)


def _inputs(connection: Connection, table: Staged, declared: Sequence[str]) -> list[_Input]:
    texts = [n for n in table.arguments if table.types[n] == "VARCHAR"]
    rows = connection.rows(text_statements.first_row(table.name, texts)) if texts else []
    first = dict(zip(texts, rows[0], strict=True)) if rows else {}
    wanted = dict(zip(table.arguments, declared, strict=False))
    return [_Input(table, n, wanted.get(n, ""), first.get(n)) for n in table.arguments]


def _needs_numbers(uses: ColumnUses, columns: Sequence[_Input], stored: Sequence[Kind]) -> bool:
    if uses.is_operand:
        return True
    constants = [each.value for each in (*uses.matched, *uses.bounds)]
    meets_text = (
        Kind.TEXT in stored
        or any(isinstance(each, str) for each in constants)
        or any(each.first is not None and not _may_become_numbers(each) for each in columns)
    )
    meets_numbers = (
        uses.has_computed_numbers
        or any(kind.within(Kind.NUMBER) for kind in stored)
        or any(isinstance(each, int | float) for each in constants)
        or any(is_numeric_type(each.table.types[each.n]) for each in columns)
    )
    return not meets_text and (uses.is_ordered or (uses.is_compared and meets_numbers))


def _may_become_numbers(column: _Input) -> bool:
    return column.is_untyped or column.declared in ("integer", "number")


def _warn_of_numerals(connection: Connection, uses: ColumnUses, columns: Sequence[_Input]) -> None:
    for each in columns:
        if uses.is_ordered and each.may_be_numerals:
            check = text_statements.misordered_numerals(each.table.name, each.n, _UNITS)
            for earlier, later in connection.rows(check):
                message = (
                    f"the column {each.title} of {each.table.origin} is ordered as text,"
                    f" so {quote(earlier)} comes before {quote(later)}"
                )
                hint = "say which is meant with :- type, as number or as text"
                warn(Problem(message, each.place, hint), is_caveat=True)
        if each.is_untyped:
            message = f"{each.title} holds numbers that are not written as integers"
            hint = "name a column of weights weight or log_weight; declare others with :- type"
            warn(Problem(f"{message}, so it is read as text", each.place, hint))


def _warn_of_local_dates(uses: ColumnUses, columns: Sequence[_Input]) -> None:
    """01/02/2020 is a day in January to some, and in February to others."""
    meets_times = any(each.may_be_times for each in columns) or any(
        isinstance(each.value, str) and is_time(each.value) for each in uses.matched
    )
    for each in columns if uses.is_ordered or meets_times else ():
        if each.may_be_local_dates:
            message = f"{each.title} holds dates such as {each.first}, which are compared as text"
            warn(Problem(message, each.place, _TIME_HINT), is_caveat=True)


def _align_times(
    connection: Connection,
    uses: ColumnUses,
    columns: Sequence[_Input],
    stored: Sequence[tuple[Stored, int]],
) -> None:
    """Give one spelling to each time, so that equal times join. Other text is left as it is."""
    texts = [each for each in columns if each.is_open]
    stored = [(held, n) for held, n in stored if held.kinds[n] == Kind.TEXT]
    if not uses.is_compared and len(texts) + len(stored) < 2:
        return
    times = [
        each
        for each in texts
        if each.n in each.table.times
        or (
            each.may_be_times
            and not connection.rows(text_statements.any_but_times(each.table.name, each.n))
        )
    ]
    if not times:
        return
    _warn_of_times(connection, uses, times, len(times) == len(texts))
    constants = sorted({each.value for each in uses.matched if isinstance(each.value, str)})
    if _are_spelled_alike(texts) and not (constants or stored):
        return
    staged = [(each.table.name, each.n, each.n in each.table.times) for each in texts]
    if connection.run(text_statements.spellings_of_times(_PAIRS, constants, stored, staged)):
        for each in texts:
            connection.run(staging.respell(each.table.name, f"c{each.n}", _PAIRS))


def _are_spelled_alike(columns: Sequence[_Input]) -> bool:
    """Standard spellings of one time differ only by a zone, or as `1 month` and `30 days` do."""
    firsts = [each.first or "" for each in columns]
    is_one_sort = all(map(is_timestamp, firsts)) and len({*map(has_zone, firsts)}) == 1
    return is_one_sort and all(each.n in each.table.times for each in columns)


def _warn_of_times(
    connection: Connection, uses: ColumnUses, times: Sequence[_Input], has_only_times: bool
) -> None:
    where = f"the column {times[0].title} of {times[0].table.origin}"
    constants = [each for each in (*uses.matched, *uses.bounds) if isinstance(each.value, str)]
    for each in constants if has_only_times else ():
        is_prefix = each in uses.bounds and _PREFIX_OF_TIME.fullmatch(each.value)
        if re.search(r"\d", each.value) and not is_time(each.value) and not is_prefix:
            message = f"{quote(each.value)} is compared with the times in {where} as plain text"
            warn(Problem(message, each.place, _TIME_HINT), is_caveat=True)
    written = sorted({each.value for each in uses.matched if each in constants})
    if len(written) > 1:
        for one, other in connection.rows(text_statements.synonyms(written)):
            message = f"{quote(one)} and {quote(other)} are one time, but only the first matches"
            place = next(each.place for each in uses.matched if each.value == other)
            warn(Problem(message, place, "spell it one way throughout the rules"), is_caveat=True)
    samples = [*(each.first or "" for each in times), *(each.value for each in constants)]
    if len({has_zone(each) for each in samples if is_timestamp(each)}) > 1:
        message = f"times with and without a zone meet in {where}; those without are taken as UTC"
        warn(Problem(message, times[0].place, 'give each a zone, as in "2020-01-31 14:30+01:00"'))
