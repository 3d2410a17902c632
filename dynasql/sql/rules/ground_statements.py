"""The statements around a ground graph: numbering its nodes and listing its instances."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from enum import Enum

from sqlglot import exp

from dynasql.plan.ground.ground_steps import GroundRule, NodeBox, NodeIndex
from dynasql.plan.steps import Slot
from dynasql.semirings.algebra import Form
from dynasql.semirings.semiring import TRUTH
from dynasql.sql.arguments import weighted_sum, within
from dynasql.sql.build import (
    Sql,
    Statement,
    all_of,
    column,
    create_as,
    equal,
    fill,
    integer,
    joined,
    named,
    parameter,
    select,
    statement,
    subquery,
    table,
    typed,
    union,
)
from dynasql.sql.rules.join_queries import Context, Instances, keys


class ConstantFormat(Enum):
    DOUBLES = 1
    WITH_EXPONENTS = 2
    DIGITS = 3


def copy_items(space: NodeIndex) -> Statement:
    """Where the relation's own table has all its items."""
    rows = select([*keys(space.table), named(exp.true(), "w")], table(space.table.name))
    return statement(create_as(space.found.name, rows, True))


def number_nodes(space: NodeIndex) -> Statement:
    """From the node `$low`, in the order of their arguments."""
    source = space.found
    order = ", ".join(each.name for each in source.columns)
    place = f"row_number() OVER (ORDER BY {order}) - 1" if order else "0"
    node = named(typed(fill(f"$low + {place}"), "INTEGER"), "w")
    rows = select([*keys(source), node], table(source.name))
    return statement(create_as(space.index.name, rows, True), f"number {source.relation}")


def read_index(space: NodeIndex) -> Statement:
    index = space.index
    return statement(select([*keys(index), column("w")], table(index.name), order=[column("w")]))


def shape_of_rows(rules: Sequence[GroundRule]) -> tuple[int, int]:
    """How many tails and how many constants each row has room for."""
    tails = max((len(rule.tails) for rule in rules), default=0)
    return tails, max((rule.constants for rule in rules if rule.algebra is not TRUTH), default=0)


def list_instances(
    rules: tuple[GroundRule, ...], in_slab: bool, numbers: ConstantFormat, context: Context
) -> Statement | None:
    """Rows of a rule, a head, the tails, the constants, and any exponents.

    With `in_slab`, the head's lead is from `$low` to `$high`. There are at most `$most`.
    """
    if not rules:
        return None
    parts = [
        _instances(n, rule, shape_of_rows(rules), in_slab, numbers, context)
        for n, rule in enumerate(rules)
    ]
    rows = select([exp.Star()], subquery(union(parts), "instances"), limit=parameter("most"))
    return statement(rows, "list the instances", (rule.join.rule for rule in rules))


def _instances(
    number: int,
    rule: GroundRule,
    room: tuple[int, int],
    in_slab: bool,
    numbers: ConstantFormat,
    context: Context,
) -> Sql:
    join, head, instances = rule.join, rule.head, Instances(rule.join, context)
    ends = [head, *rule.tails] if isinstance(head, NodeBox) else [head]
    held = [each for end in ends for each in end.table.columns]
    inner = [named(value, f"k{n}") for n, value in enumerate(instances.head(held))]
    values = [instances.value(rule.algebra, [part]) for part in join.factors[: rule.constants]]
    values = [] if rule.algebra is TRUTH else values
    inner += [named(value, f"c{n}") for n, value in enumerate(values)]
    arguments = (column(f"k{n}", "i") for n in range(len(held)))
    where: list[Sql] = []
    joins = []
    if isinstance(head, NodeBox):
        nodes = [_node(end, arguments, where) for end in ends if isinstance(end, NodeBox)]
        if in_slab:
            where.append(fill(f"i.k{head.lead} BETWEEN $low AND $high"))
    else:
        slots = [part.index for part in join.factors[rule.constants :] if isinstance(part, Slot)]
        inner += [named(instances.read(slot, "w"), f"t{n}") for n, slot in enumerate(slots)]
        nodes = [column("w", "h"), *(column(f"t{n}", "i") for n in range(len(slots)))]
        same_head = all_of(list(map(equal, arguments, keys(head.index, "h"))))
        joins.append(joined(table(head.index.name, "h"), same_head))
    nodes += [integer(-1) for _ in range(room[0] - len(rule.tails))]
    columns = [typed(each, "INTEGER") for each in (integer(number), *nodes)]
    columns += _constants(rule.algebra.form, len(values), room[1], numbers)
    titled = [named(value, f"c{n}") for n, value in enumerate(columns)]
    return select(titled, subquery(instances.select(inner), "i"), joins, where)


def _node(box: NodeBox, arguments: Iterator[Sql], where: list[Sql]) -> Sql:
    """Adds the conditions for the item to be in the box."""
    first, offsets = box.origin, []
    for each, stride, value in zip(box.table.columns, box.strides, arguments, strict=False):
        where += within(value, each.low, each.high)
        first += stride * int(each.low)
        if each.low < each.high:
            offset = fill(":a - :b", a=value, b=integer(each.low)) if each.low else value
            offsets.append((stride, offset))
    total = weighted_sum([stride for stride, _ in offsets], [offset for _, offset in offsets])
    return fill(":a + :b", a=total, b=integer(first)) if first else total


def _constants(form: Form, count: int, room: int, numbers: ConstantFormat) -> list[Sql]:

    def part(template: str, n: int, type_name: str) -> Sql:
        return typed(fill(template, a=column(f"c{n}", "i")) if n < count else integer(0), type_name)

    if numbers is ConstantFormat.DIGITS:
        return [part(":a", n, "VARCHAR") for n in range(room)]
    templates = [form.operators.get("mantissa", ":a"), form.operators.get("exponent", "0")]
    return [part(each, n, "DOUBLE") for each in templates[: numbers.value] for n in range(room)]
