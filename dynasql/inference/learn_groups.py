"""The group that `:- learn` puts a fact in."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynasql.errors import DynaError
from dynasql.storage.parameter_table import ParameterTable
from dynasql.syntax.declarations import Learn
from dynasql.syntax.tree import Const, Item, Node, Var, substitute, variables
from dynasql.syntax.values import ground


def matched(pattern: Item, row: Sequence[Any]) -> dict[Var, Any] | None:
    bindings: dict[Var, Any] = {}
    for arg, value in zip(pattern.args, row, strict=True):
        if isinstance(arg, Var) and bindings.setdefault(arg, value) != value:
            return None
        if isinstance(arg, Const) and arg.value != value:
            return None
    return bindings


def group_term(group: Node, bindings: Mapping[Var, Any]) -> Any:
    if isinstance(group, Var):
        return bindings[group]
    found = ground(substitute(group, {v: Const(value) for v, value in bindings.items()}))
    if not isinstance(found, Const):
        raise DynaError("a group is a term, and cannot hold arithmetic", group.place)
    return found.value


def matching(pattern: Item, table: ParameterTable) -> NDArray[np.bool_]:
    """`matched`, for every fact at once."""
    found = np.ones(len(table), dtype=bool)
    for n, arg in enumerate(pattern.args):
        if isinstance(arg, Const):
            found &= table.vocabularies[n].map(partial(operator.eq, arg.value))
        else:
            found &= table.keys[n] == table.keys[pattern.args.index(arg)]
    return found


def group_terms(
    learn: Learn, table: ParameterTable, rows: NDArray[np.intp]
) -> tuple[list[Any], NDArray[np.intp]]:
    """The distinct groups of these facts, and which of them each is in."""
    assert learn.group is not None
    own = {v: table.vocabularies[learn.pattern.args.index(v)] for v in variables(learn.group)}
    which, firsts = np.zeros(len(rows), dtype=np.intp), np.arange(min(1, len(rows)))
    for each in own.values():
        combined = which * len(each.values) + each.indexes[rows]
        _, firsts, which = np.unique(combined, return_index=True, return_inverse=True)
    bindings = (
        {variable: each.values[each.indexes[row]] for variable, each in own.items()}
        for row in rows[firsts].tolist()
    )
    return [group_term(learn.group, each) for each in bindings], which
