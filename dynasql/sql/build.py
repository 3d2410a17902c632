"""Building sqlglot trees from templates, with parentheses and literals handled once."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import TYPE_CHECKING, cast

import sqlglot
from sqlglot import exp

from dynasql.errors import DynaError
from dynasql.syntax.tree import Rule

if TYPE_CHECKING:
    Sql = exp.Expr
else:
    # sqlglot has had `Expr` only since version 30.
    Sql = exp.Expression
_OPERAND = re.compile(r"(?<![:\w'\"]):([a-z]\w*)")
_PARAMETER = re.compile(r"\$(rank|round|first|last|next_code|level|most|low|high)\b")
# An operand larger than this is computed once, however often its template uses it.
_MOST_NODES_REPEATED = 40


@dataclass(frozen=True)
class Statement:
    """SQL text. Its `$rank`, `$round` and the like are integers, known when it runs.

    They go in as literals: DuckDB plans better with them than with bound parameters.
    """

    text: str
    label: str = ""
    rules: tuple[Rule, ...] = field(default=(), compare=False)
    # Kept only for text that sqlglot cannot read back.
    tree: Sql | None = field(default=None, compare=False)

    @cached_property
    def origins(self) -> tuple[Rule, ...]:
        """The user's rules that it computes a part of."""
        return tuple(dict.fromkeys(rule.origin for rule in self.rules))

    def given(self, numbers: dict[str, int]) -> str:
        if not numbers:
            return self.text
        return _PARAMETER.sub(lambda match: f"({int(numbers[match[1]])})", self.text)

    def pretty(self) -> str:
        tree = self.tree.copy() if self.tree else sqlglot.parse_one(self.text, "duckdb")
        # sqlglot would give each parenthesis a line of its own.
        for node in list(tree.find_all(exp.Paren, bfs=False)):
            if node.root() is tree and not node.find(exp.Query):
                node.replace(exp.var(node.sql("duckdb")))
        return tree.sql("duckdb", pretty=True, max_text_width=96)


def statement(tree: Sql, label: str = "", rules: Iterable[Rule] = ()) -> Statement:
    return Statement(tree.sql("duckdb", copy=False), label, tuple(dict.fromkeys(rules)))


@cache
def _parsed(template: str) -> tuple[Sql, Counter[str]]:
    try:
        tree = sqlglot.parse_one(_OPERAND.sub(r"$\1", template), "duckdb")
    except sqlglot.errors.SqlglotError as error:
        raise DynaError(
            f"cannot read the SQL {template!r}", hint=str(error).split("\n")[0]
        ) from None
    return tree, Counter(node.name for node in tree.find_all(exp.Placeholder))


def fill(template: str, /, **operands: Sql) -> Sql:
    """The template with trees in place of its `:names`. The operands are used up."""
    parsed, uses = _parsed(template)
    if any(uses[name] > 1 and _is_large(tree) for name, tree in operands.items()):
        return once(template, "operands", **operands)
    holder = exp.Paren(this=parsed.copy())
    used: set[str] = set()
    for placeholder in list(holder.find_all(exp.Placeholder)):
        name = placeholder.name
        if name in operands:
            operand = operands[name].copy() if name in used else operands[name]
            used.add(name)
            binds = isinstance(placeholder.parent, exp.Binary | exp.Unary | exp.Predicate)
            is_enclosed = isinstance(placeholder.parent, exp.Paren)
            placeholder.replace(grouped(operand) if binds and not is_enclosed else operand)
    return cast(Sql, holder.this.pop())


def once(template: str, name: str, /, **operands: Sql) -> Sql:
    """Like `fill`, but a lambda called `name` makes DuckDB evaluate each operand once."""
    fields = {
        key: exp.Dot(this=exp.to_identifier(name), expression=exp.to_identifier(key))
        for key in operands
    }
    packed = ", ".join(f"'{key}': :{key}" for key in operands)
    outer = f"list_transform([{{{packed}}}], lambda {name}: :body)[1]"
    return fill(outer, body=fill(template, **fields), **operands)


def _is_large(tree: Sql) -> bool:
    is_value = not isinstance(tree, exp.Query | exp.Table)
    return is_value and any(n >= _MOST_NODES_REPEATED for n, _ in enumerate(tree.walk()))


def grouped(tree: Sql) -> Sql:
    is_loose = isinstance(tree, exp.Binary | exp.Unary | exp.Predicate)
    if is_loose and not isinstance(tree, exp.Paren | exp.Dot):
        return exp.Paren(this=tree)
    return tree


def name(text: str) -> exp.Identifier:
    """A name that we minted."""
    return exp.Identifier(this=text, quoted=False)


def quoted(text: str) -> exp.Identifier:
    """A name that a user chose."""
    return exp.Identifier(this=text, quoted=True)


def column(column_name: str, table_name: str | None = None) -> Sql:
    return exp.Column(this=name(column_name), table=name(table_name) if table_name else None)


def table(table_name: str, alias: str | None = None) -> Sql:
    return exp.Table(
        this=name(table_name), alias=exp.TableAlias(this=name(alias)) if alias else None
    )


def parameter(parameter_name: str) -> Sql:
    return exp.Placeholder(this=parameter_name)


def integer(value: float) -> Sql:
    literal = exp.Literal(this=str(abs(int(value))), is_string=False)
    return exp.Neg(this=literal) if value < 0 else literal


def double(value: float) -> Sql:
    """DuckDB reads `0.1` as a DECIMAL, and `0.1e0` as a DOUBLE."""
    if not math.isfinite(value):
        return typed(text(repr(value)), "DOUBLE")
    digits = repr(abs(float(value)))
    literal = exp.Literal(this=digits if "e" in digits else digits + "e0", is_string=False)
    return exp.Neg(this=literal) if value < 0 else literal


def text(value: str) -> Sql:
    return exp.Literal(this=value, is_string=True)


def typed(tree: Sql, type_name: str) -> Sql:
    return fill(f"CAST(:a AS {type_name})", a=tree)


def named(tree: Sql, alias: str) -> Sql:
    return exp.Alias(this=tree, alias=name(alias))


def equal(left: Sql, right: Sql) -> Sql:
    return exp.EQ(this=grouped(left), expression=grouped(right))


def same(names: Iterable[str], left: str, right: str) -> Sql:
    return all_of([equal(column(each, left), column(each, right)) for each in names])


def all_of(conditions: Sequence[Sql]) -> Sql:
    if len(conditions) <= 1:
        return conditions[0] if conditions else exp.true()
    half = len(conditions) // 2
    left, right = (all_of(part) for part in (conditions[:half], conditions[half:]))
    return exp.And(
        this=exp.Paren(this=left) if isinstance(left, exp.Or) else left,
        expression=exp.Paren(this=right) if isinstance(right, exp.Or) else right,
    )


def subquery(query: Sql, alias: str) -> Sql:
    return exp.Subquery(this=query, alias=exp.TableAlias(this=name(alias)))


def joined(source: Sql, on: Sql | None, how: str = "") -> exp.Join:
    """`how` is LEFT, RIGHT, FULL, SEMI, ANTI or nothing. With no condition, a cross join."""
    if on is None:
        return exp.Join(this=source, kind="CROSS")
    is_side = how in ("LEFT", "RIGHT", "FULL")
    return exp.Join(
        this=source, on=on, side=how if is_side else None, kind=None if is_side else how or None
    )


def select(
    columns: Sequence[Sql],
    source: Sql | None = None,
    joins: Sequence[exp.Join] = (),
    where: Sequence[Sql] = (),
    group: Sequence[Sql] = (),
    having: Sequence[Sql] = (),
    order: Sequence[Sql] = (),
    limit: Sql | None = None,
    distinct: bool = False,
) -> exp.Select:
    return exp.Select(
        expressions=list(columns) or [named(integer(1), "present")],
        distinct=exp.Distinct() if distinct else None,
        from_=exp.From(this=source) if source is not None else None,
        joins=list(joins),
        where=exp.Where(this=all_of(where)) if where else None,
        group=exp.Group(expressions=list(group)) if group else None,
        having=exp.Having(this=all_of(having)) if having else None,
        order=exp.Order(expressions=list(order)) if order else None,
        limit=exp.Limit(expression=limit) if limit is not None else None,
    )


def union(queries: Sequence[Sql]) -> Sql:
    """UNION ALL, nested in halves so that thousands of parts are not thousands deep."""
    if len(queries) == 1:
        return queries[0]
    if len(queries) <= 8:
        return exp.Union(this=union(queries[:-1]), expression=queries[-1], distinct=False)
    half = len(queries) // 2
    left, right = (exp.Subquery(this=union(part)) for part in (queries[:half], queries[half:]))
    return exp.Union(this=left, expression=right, distinct=False)


def insert(table_name: str, query: Sql) -> Sql:
    return exp.Insert(this=table(table_name), expression=query)


def create(table_name: str, columns: Iterable[tuple[str, str]], temporary: bool = False) -> Sql:
    definitions = [exp.ColumnDef(this=name(each), kind=exp.var(kind)) for each, kind in columns]
    properties = exp.Properties(expressions=[exp.TemporaryProperty()]) if temporary else None
    schema = exp.Schema(this=table(table_name), expressions=definitions)
    return exp.Create(this=schema, kind="TABLE", replace=True, properties=properties)


def create_as(table_name: str, query: Sql, temporary: bool = False) -> Sql:
    properties = exp.Properties(expressions=[exp.TemporaryProperty()]) if temporary else None
    return exp.Create(
        this=table(table_name), kind="TABLE", replace=True, expression=query, properties=properties
    )


def drop(table_name: str) -> Statement:
    return statement(fill("DROP TABLE IF EXISTS :t", t=name(table_name)))
