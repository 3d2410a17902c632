"""Joins with a full shared table, such as a dense grammar, done as inner products of lists."""

from __future__ import annotations

import math
from dataclasses import replace

from dynasql.analysis.kinds import Encoding
from dynasql.analysis.sizes import Sizes
from dynasql.plan.steps import RANK, Column, Dense, Derive, Join, Matrix, Scan, Slot, Table
from dynasql.syntax.tree import Node, Test, Var, general_item, variables

# Making the lists costs about what joining so many rows does.
LEAST_SIDE = 12
# Sizes are estimates. Whether the table really is full is found when it is run.
LEAST_DENSITY = 0.6


def with_lists(step: Derive, sizes: Sizes) -> Derive:
    joins = tuple(replace(j, dense=_dense(j, step.table, sizes)) for j in step.joins)
    if not any(join.dense for join in joins):
        return step
    return replace(step, by_lists=replace(step, joins=joins))


def _dense(join: Join, head: Table, sizes: Sizes) -> Dense | None:
    """For the product of one pivoted table and one shared table, summed over what they share."""
    hints = [scan for scan in join.scans if scan.is_hint and not scan.window]
    valued = sorted((s for s in join.scans if s not in hints), key=lambda s: s.table.width)
    if (
        not head.width
        or head.values.name != "sum"
        or [bool(s.table.width) for s in valued] != [False, True]
    ):
        return None
    shared, own = valued
    tests = [action for action in join.actions if not isinstance(action, Scan)]
    summed = tuple(arg for arg in shared.args if arg in own.args)
    kept, spread = (tuple(a for a in s.args if a not in summed) for s in (own, shared))
    checked = [*tests, *(test for scan in hints for test in scan.tests)]
    is_plain = (
        all(_is_plain(scan, head) for scan in valued)
        and sorted(join.factors, key=repr) == sorted((Slot(s.slot or 0) for s in valued), key=repr)
        and all(isinstance(t, Test) and {*variables(t)} <= {RANK, *own.args} for t in checked)
        and {*variables(*join.head)} <= {*kept, *spread}
        and not (shared.tests or shared.window)
        and shared.table.unique
    )
    if not (is_plain and summed and _is_large(shared, summed, sizes)):
        return None
    name = f"{shared.table.name}__by{'_'.join(str(shared.args.index(a)) for a in summed)}"
    matrix = Matrix(shared.table, _columns(shared, summed), _part(shared, spread, name))
    lists = _part(own, kept, "lists")
    rows = replace(
        join, actions=(own, *tests), head=(*kept, *summed), factors=(Slot(own.slot or 0),)
    )
    useful = [scan for scan in hints if {*variables(*scan.args)} <= {*kept, *spread}]
    pairs = replace(join, actions=(Scan(matrix.lists, spread, 0), Scan(lists, kept, 1), *useful))
    return Dense(matrix, rows, lists, pairs)


def _is_plain(scan: Scan, head: Table) -> bool:
    return (
        scan.slot is not None
        and scan.table.values.form is head.values.form
        and (not scan.table.width or scan.table.values.blank == head.values.blank)
        and len({arg for arg in scan.args if isinstance(arg, Var)}) == len(scan.args)
        and all(each.encoding is not Encoding.MIXED for each in scan.table.columns)
    )


def _is_large(shared: Scan, summed: tuple[Node, ...], sizes: Sizes) -> bool:
    shape = sizes.shape(general_item(shared.table.relation))
    cells = math.prod(shape.domains)
    length = math.prod(
        d for d, arg in zip(shape.domains, shared.args, strict=True) if arg in summed
    )
    return shape.rows >= LEAST_DENSITY * cells and min(length, cells / length) >= LEAST_SIDE


def _columns(scan: Scan, args: tuple[Node, ...]) -> tuple[Column, ...]:
    return tuple(scan.table.columns[scan.args.index(arg)] for arg in args)


def _part(scan: Scan, args: tuple[Node, ...], name: str) -> Table:
    return replace(scan.table, name=name, columns=_columns(scan, args), rank=None, temporary=True)
