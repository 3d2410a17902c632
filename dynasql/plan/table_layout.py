"""The table that holds each relation."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from dynasql.analysis.bounds import Bounds
from dynasql.analysis.kinds import LARGEST_CODE, Encoding, Kind, encoding_of
from dynasql.analysis.ranks import Coefficients
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.types import Types
from dynasql.analysis.zones import Zone
from dynasql.plan.steps import KeyColumn, WorkingTable
from dynasql.semirings.algebra import Storage
from dynasql.syntax.roles import ANSWER, TRUTH_VALUE, VALUE
from dynasql.syntax.tree import Relation

EXAMPLE_COLUMN = "e"
CODE_COLUMN = "code"
# Every example: its index `e`, the user's `id` for it, and its `size` in facts.
EXAMPLES = "examples"
# The examples being worked on: `e` from 0, and the index `example` that each has among all.
BATCH = "batch_examples"


@dataclass(frozen=True, eq=False)
class Stored:
    """An input or a result, at rest: `columns`, then the columns of its `storage`."""

    relation: Relation
    name: str
    kinds: tuple[Kind, ...]
    per_example: bool
    aggregator: str
    storage: Storage

    @property
    def value_role(self) -> str | None:
        """For an answer whose last column holds its items' values, what sort of values they are."""
        roles = self.relation.roles
        return roles[-1] if ANSWER in roles and roles[-1] in (VALUE, TRUTH_VALUE) else None

    def is_truth(self, position: int) -> bool:
        return self.value_role == TRUTH_VALUE and position == len(self.kinds) - 1

    @property
    def arguments(self) -> tuple[KeyColumn, ...]:
        return tuple(
            KeyColumn(argument_column(n), encoding_of(k)) for n, k in enumerate(self.kinds)
        )

    @property
    def columns(self) -> tuple[KeyColumn, ...]:
        example = KeyColumn(EXAMPLE_COLUMN, Encoding.SYMBOL)
        return (example, *self.arguments) if self.per_example else self.arguments


def argument_column(position: int) -> str:
    """Columns are named by position, as DuckDB would confuse `Xs` with `XS`."""
    return f"a{position + 1}"


def term_table(functor: Relation) -> WorkingTable:
    """A functor's terms: a code for each, and its arguments, which may be of any kind."""
    columns = [KeyColumn(argument_column(n), Encoding.MIXED) for n in range(functor.arity)]
    code = KeyColumn(CODE_COLUMN, Encoding.SYMBOL, 0, LARGEST_CODE)
    # Table names ignore case, so anything but small letters is spelled out.
    name = re.sub("[^a-z]", lambda match: f"_{ord(match[0]):x}_", functor.name)
    return WorkingTable(functor, f"terms_{name}_{functor.arity}", (code, *columns), None)


def tables(
    ruleset: Ruleset,
    types: Types,
    bounds: Bounds,
    ranks: Mapping[Relation, Coefficients],
    examples: int,
    wide: bool = False,
) -> dict[Relation, WorkingTable]:
    found = {}
    needed = ruleset.needed_for(ruleset.outputs) & types.relations.keys()
    for number, relation in enumerate(sorted(needed)):
        zone = bounds.relations.get(relation) or Zone()
        columns = [
            KeyColumn(argument_column(n), encoding_of(kind), *zone.interval(n))
            for n, kind in enumerate(types.relations[relation])
        ]
        rank = ranks.get(relation)
        per_example = relation in ruleset.per_example
        if per_example:
            columns.insert(0, KeyColumn(EXAMPLE_COLUMN, Encoding.INTEGER, 0, examples - 1))
            rank = None if rank is None else (0, *rank)
        stem = re.sub("[^a-z0-9]", "_", relation.name.lower())[:40]
        found[relation] = WorkingTable(
            relation,
            f"{'w' if wide else 'r'}{number}_{stem}",
            tuple(columns),
            ruleset.algebra(relation, wide),
            per_example,
            temporary=relation in ruleset.batched,
            rank=rank,
            unique=_is_known_unique(relation, ruleset),
        )
    return found


def _is_known_unique(relation: Relation, ruleset: Ruleset) -> bool:
    """Finding out takes a pass over the table, which is not worth it for a maximum or minimum."""
    if relation not in ruleset.inputs:
        return True
    facts = ruleset.inputs[relation]
    readers = (rule for rule in ruleset.rules if relation in rule.relations_read)
    is_moot = all(
        ruleset.algebra(rule.head.relation).idempotent
        and all(
            item in rule.valued_items for item in rule.positive_items if item.relation == relation
        )
        for rule in readers
    )
    return not (is_moot and facts.roughly_distinct) and facts.unique
