"""The group that `:- learn` puts a fact in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from dynasql.errors import DynaError
from dynasql.syntax.tree import Const, Item, Node, Var, substitute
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
