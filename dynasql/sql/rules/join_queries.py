"""A planned join as one SELECT."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sqlglot import exp

from dynasql.analysis.kinds import Encoding, Kind, encoding_of
from dynasql.analysis.linear_forms import combination, difference
from dynasql.analysis.ruleset import Function, TermDictionary
from dynasql.plan.steps import (
    RANK,
    Assign,
    Exclude,
    Join,
    KeyColumn,
    Scan,
    Slot,
    Version,
    WorkingTable,
)
from dynasql.semirings.algebra import Algebra, Form
from dynasql.semirings.semiring import TRUTH
from dynasql.sql.arguments import Arguments, compare, convert, fits, sql_type, weighted_sum, within
from dynasql.sql.build import (
    Sql,
    all_of,
    column,
    equal,
    fill,
    integer,
    joined,
    named,
    parameter,
    same,
    select,
    subquery,
    table,
    typed,
)
from dynasql.sql.rules.packing import JoinKey, join_conditions
from dynasql.sql.rules.weight_expressions import Values
from dynasql.syntax.names import RANGE
from dynasql.syntax.terms import is_operator
from dynasql.syntax.tree import Call, Node, Op, Test, Var
from dynasql.transforms.fold import is_total

_UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Context:
    """What every statement of a run is compiled with."""

    terms: TermDictionary
    functions: Mapping[str, Function]
    constructors: Mapping[str, str]
    numbers: Form
    pack: bool


def delta_name(of: WorkingTable) -> str:
    return f"{of.name}__delta"


def frontier_name(of: WorkingTable) -> str:
    return f"{of.name}__frontier"


def agenda_name(of: WorkingTable) -> str:
    return f"{of.name}__agenda"


def keys(of: WorkingTable, alias: str | None = None) -> list[Sql]:
    return [column(each.name, alias) for each in of.columns]


def same_item(of: WorkingTable, left: str, right: str) -> Sql:
    return same((each.name for each in of.columns), left, right)


def this_round(alias: str | None = None) -> Sql:
    return equal(column("round", alias), parameter("round"))


def this_rank(of: WorkingTable, alias: str | None = None) -> list[Sql]:
    return [] if of.rank is None else [equal(column("rank", alias), parameter("rank"))]


class Instances:
    """The FROM and WHERE of a join, and the SQL of expressions over its rows."""

    def __init__(self, join: Join, context: Context) -> None:
        self._join = join
        self._context = context
        self._slots: dict[int, tuple[Sql, Form]] = {}
        self._arguments = Arguments(
            join.kinds,
            {RANK: parameter("rank")},
            context.terms,
            context.functions,
            self._value_number,
        )
        self._values = Values(self._arguments, self._slots, context.numbers, context.constructors)
        self._aliases: dict[int, str] = {}
        self._first: Sql | None = None
        self._joins: list[exp.Join] = []
        # Those that read the tables to their left, and so must stay on the right.
        self._lateral: list[exp.Join] = []
        self._where: list[Sql] = []
        self._fallible: list[Sql] = []
        for action in join.actions:
            alias = f"t{len(self._joins) + 1 + (self._first is not None)}"
            if isinstance(action, Scan):
                self._scan(action, alias)
            elif isinstance(action, Assign) and is_operator(action.value, RANGE):
                self._enumerate(action, alias)
            elif isinstance(action, Assign):
                self._assign(action)
            elif isinstance(action, Exclude):
                self._exclude(action, alias)
            else:
                self._test(action)

    def head(self, columns: Sequence[KeyColumn]) -> list[Sql]:
        pairs = zip(self._join.head, columns, strict=True)
        return [self._arguments.encoded(node, each.encoding) for node, each in pairs]

    def read(self, slot: int, column_name: str) -> Sql:
        return column(column_name, self._aliases[slot])

    def value(self, algebra: Algebra, factors: Sequence[Node] | None = None) -> Sql:
        value = self._values.product(self._join.factors if factors is None else factors, algebra)
        if algebra is TRUTH and not isinstance(value, exp.Boolean):
            self._where.append(value)
            return exp.true()
        return value

    def select(self, columns: Sequence[Sql], distinct: bool = False) -> exp.Select:
        where = list(self._where)
        if self._fallible:
            # DuckDB reorders conditions, and `B != 0` must still protect `A // B > 1`.
            guards = [all_of([c.copy() for c in where]), *self._fallible[:-1]]
            refusals = [exp.If(this=fill("NOT :a", a=guard), true=exp.false()) for guard in guards]
            where.append(exp.Case(ifs=refusals, default=self._fallible[-1]))
        first, joins = self._first, self._joins
        if self._join.is_wanted:
            # DuckDB hashes the right side of a join, so the joins so far go there.
            for inner in (join for join in joins if join.kind != "ANTI"):
                if first and any(inner is each for each in self._lateral):
                    first.set("joins", [inner])
                    first = exp.Subquery(this=first)
                    continue
                streamed = inner.this
                inner.set("this", first)
                streamed.set("joins", [inner])
                first = exp.Subquery(this=streamed)
            joins = [join for join in joins if join.kind == "ANTI"]
        return select(columns, first, joins, where, distinct=distinct)

    def _value_number(self, node: Node) -> Sql:
        """A double only at the end, as a log may be in range where the value is not."""
        value, form = (
            self._slots[node.index]
            if isinstance(node, Slot)
            else (self._values.number(node), self._context.numbers)
        )
        return fill(form.to_argument or form.to_number or "NULL", a=value.copy())

    def _test(self, test: Test) -> None:
        (self._where if is_total(test) else self._fallible).append(self._values.test(test))

    def _scan(self, scan: Scan, alias: str) -> None:
        own = self._match(scan.table, scan.args, alias, self._where)
        local = replace(self._arguments, bound={RANK: parameter("rank"), **own})
        self._where += [self._own_test(test, scan, alias, local) for test in scan.tests]
        for each, arg in zip(scan.table.columns, scan.args, strict=True):
            if isinstance(arg, Var) and encoding_of(self._join.kinds[arg]) is not Encoding.MIXED:
                low, high = self._join.ranges[arg]
                tighter = (
                    low if low > each.low else -math.inf,
                    high if high < each.high else math.inf,
                )
                self._where += within(own[arg], *tighter)
        bound = self._arguments.bound
        shared = self._keys(scan, own, alias)
        bound.update({variable: own[variable] for variable in own if variable not in bound})
        if scan.slot is not None:
            self._aliases[scan.slot] = alias
            self._slots[scan.slot] = (column("w", alias), scan.table.values.form)
        source = self._source(scan, alias)
        if self._first is None:
            self._first = source
            self._where += [equal(left, right) for left, right, _ in shared]
        else:
            conditions = join_conditions(shared, self._context.pack)
            self._joins.append(joined(source, all_of(conditions) if conditions else None))

    def _own_test(self, test: Test, scan: Scan, alias: str, local: Arguments) -> Sql:
        """A test of a table's rank reads the stored one, by which DuckDB can skip whole blocks."""
        form, coefficients = difference(*test.args), scan.table.rank
        if form and coefficients and test.name == "==" and scan.version is Version.CURRENT:
            for sign in (1, -1):
                rest = combination(coefficients, scan.args) - form.scaled(sign)
                if set(rest.terms) == {RANK.name}:
                    return equal(
                        column("rank", alias), local.encoded(rest.node(), Encoding.INTEGER)
                    )
        return local.test(test)

    def _keys(self, scan: Scan, own: Mapping[Var, Sql], alias: str) -> list[JoinKey]:
        """Integers lead and symbols follow, so that one place's items hash near each other."""
        bound, kinds = self._arguments.bound, self._join.kinds
        shared = sorted((v for v in own if v in bound), key=lambda v: kinds[v] != Kind.INTEGER)
        found = {v: (bound[v].copy(), own[v], self._range(v)) for v in shared}
        ranked = {arg: c for arg, c in zip(scan.args, scan.table.rank or (), strict=False) if c}
        members = [v for v in shared if v in ranked and kinds[v] == Kind.INTEGER]
        is_keyed = len(members) == sum(map(bool, scan.table.rank or ())) > 1
        if not (is_keyed and self._context.pack and scan.version is Version.CURRENT):
            return list(found.values())
        # Few ranks are read at a time. With the rank leading in place of one of its parts, the
        # keys lie close enough together for DuckDB to index them without hashing.
        ends = [sorted(ranked[v] * end for end in self._range(v)) for v in members]
        span = (sum(low for low, _ in ends), sum(high for _, high in ends))
        rank = weighted_sum([ranked[v] for v in members], [bound[v].copy() for v in members])
        del found[members[0]]
        return [(rank, column("rank", alias), span), *found.values()]

    def _range(self, variable: Var) -> tuple[float, float]:
        is_mixed = encoding_of(self._join.kinds[variable]) is Encoding.MIXED
        return _UNBOUNDED if is_mixed else self._join.ranges[variable]

    def _match(
        self, of: WorkingTable, args: Sequence[Node], alias: str, conditions: list[Sql]
    ) -> dict[Var, Sql]:
        """The variables that a row gives values to. Adds the conditions for it to match."""
        own: dict[Var, Sql] = {}
        for each, arg in zip(of.columns, args, strict=True):
            held = column(each.name, alias)
            if not isinstance(arg, Var):
                conditions.append(equal(held, self._arguments.encoded(arg, each.encoding)))
                continue
            kind = self._join.kinds[arg]
            conditions += fits(held.copy(), each.encoding, kind)
            value = convert(held, each.encoding, encoding_of(kind))
            if arg in own:
                conditions.append(equal(own[arg].copy(), value))
            own.setdefault(arg, value)
        return own

    def _source(self, scan: Scan, alias: str) -> Sql:
        of = scan.table
        if scan.version is Version.FRONTIER:
            return table(frontier_name(of), alias)
        if scan.version is Version.RANGE:
            (only,) = of.columns
            value = named(typed(column("range"), sql_type(only)), only.name)
            numbers = fill("range(:a, :b)", a=integer(only.low), b=integer(only.high + 1))
            return subquery(select([value], exp.Table(this=numbers)), alias)
        if scan.version is Version.PENDING:
            self._where.append(this_round(alias))
            return table(agenda_name(of), alias)
        if scan.version is Version.DELTA:
            self._where.append(this_round(alias))
            if scan.slot is None:
                self._where.append(fill(":a IS NULL", a=column("earlier", alias)))
            return table(delta_name(of), alias)
        if scan.window:
            self._where += _window(column("rank", alias), *scan.window)
        if scan.version is Version.OLD:
            return subquery(_old_values(of), alias)
        if scan.slot is None and not of.unique:
            return subquery(select(keys(of), table(of.name), distinct=True), alias)
        return table(of.name, alias)

    def _assign(self, assign: Assign) -> None:
        kind, found = self._join.kinds[assign.variable], self._arguments.encoding(assign.value)
        if isinstance(assign.value, Call) and not kind & Kind.NUMBER and assign.is_key:
            self._where += fits(self._arguments.as_data(assign.value), Encoding.MIXED, kind)
            value = convert(self._arguments.as_data(assign.value), Encoding.MIXED, Encoding.SYMBOL)
        elif not kind & self._arguments.kind(assign.value):
            # No integer may be taken for the code of a text or a term.
            self._where.append(exp.false())
            value = typed(exp.Null(), sql_type(KeyColumn("", encoding_of(kind))))
        else:
            if kind != self._arguments.kind(assign.value):
                self._where += fits(self._arguments.encoded(assign.value, found), found, kind)
            value = self._arguments.encoded(assign.value, encoding_of(kind))
        self._arguments.bound[assign.variable] = value
        if assign.is_key:
            self._where += within(value, *self._range(assign.variable))

    def _enumerate(self, assign: Assign, alias: str) -> None:
        assert isinstance(assign.value, Op)
        ends = self._arguments.ends(assign.value)
        # The conditions so far may be what keeps the ends in range, or the range short.
        holds = all_of([condition.copy() for condition in (*self._where, *self._fallible)])
        template = "unnest(CASE WHEN :holds THEN range(:low, :high + 1) END)"
        numbers = subquery(select([named(fill(template, holds=holds, **ends), "number")]), alias)
        if self._first is None:
            self._first = numbers
        else:
            self._joins.append(joined(numbers, None))
            self._lateral.append(self._joins[-1])
        self._arguments.bound[assign.variable] = column("number", alias)

    def _exclude(self, exclude: Exclude, alias: str) -> None:
        conditions = []
        for each, arg in zip(exclude.table.columns, exclude.args, strict=True):
            if isinstance(arg, Var) and arg not in self._arguments.bound:
                continue
            own = self._arguments.encoding(arg)
            shared = each.encoding if own is each.encoding else Encoding.MIXED
            held = convert(column(each.name, alias), each.encoding, shared)
            conditions.append(equal(self._arguments.encoded(arg, shared), held))
        if self._first is None:
            self._first = subquery(select([]), "unit")
        self._joins.append(joined(table(exclude.table.name, alias), all_of(conditions), "ANTI"))


def _window(rank: Sql, least: float, most: float) -> list[Sql]:
    def back(ranks: float) -> Sql:
        return fill("$rank - :a", a=integer(ranks)) if ranks else parameter("rank")

    if least == most:
        return [equal(rank, back(least))]
    oldest = [compare(">=", rank.copy(), back(most))] if most < 2**30 else []
    return [*oldest, compare("<=", rank, back(least))]


def _old_values(of: WorkingTable) -> Sql:
    """A table as it was before the last round's delta was merged into it."""
    changed = subquery(select([exp.Star()], table(delta_name(of)), where=[this_round()]), "d")
    value = "CASE WHEN d.round IS NULL THEN c.w ELSE d.earlier END"
    rank = [] if of.rank is None else [column("rank", "c")]
    return select(
        [*keys(of, "c"), *rank, named(fill(value), "w")],
        table(of.name, "c"),
        [joined(changed, same_item(of, "c", "d"), "LEFT")],
        [fill("d.round IS NULL OR d.earlier IS NOT NULL")],
    )
