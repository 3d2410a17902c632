"""What a program does with its inputs, as far as that decides how their tables are read."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from dynasql.syntax.tree import Item, Relation


@dataclass(frozen=True)
class TableUses:
    # The first item of each relation that a rule's body holds.
    items: Mapping[Relation, Item] = field(default_factory=dict)
    # The relations that only a table can supply.
    needed: Collection[Relation] = ()
    # Those that have rules, and are not declared to be inputs too.
    computed: Collection[Relation] = ()
    # Those whose weights some rule reads.
    valued: Collection[Relation] = ()
    # The positions of the arguments that no rule looks at.
    ignored: Mapping[Relation, Collection[int]] = field(default_factory=dict)
