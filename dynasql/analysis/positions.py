"""Which argument positions values can flow between."""

from __future__ import annotations

from collections.abc import Hashable

from dynasql.analysis.dependency_graphs import Partition
from dynasql.analysis.ruleset import Ruleset
from dynasql.syntax.tree import Relation, Var, items

Position = tuple[Relation, int]


def position_classes(ruleset: Ruleset) -> list[set[Position]]:
    """The sets of argument positions that variables connect."""
    partition = Partition()
    for index, rule in enumerate(ruleset.rules):
        for item in (rule.head, *items(*rule.body)):
            for position, arg in enumerate(item.args):
                partition.find((item.relation, position))
                if isinstance(arg, Var):
                    partition.unite((item.relation, position), (index, arg))
    classes: dict[Hashable, set[Position]] = {}
    for member in list(partition):
        if isinstance(member, tuple) and isinstance(member[0], Relation):
            classes.setdefault(partition.find(member), set()).add(member)
    return list(classes.values())
