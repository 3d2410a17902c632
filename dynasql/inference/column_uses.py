"""What a program does with the values in each argument position, before any data is seen."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

from dynasql.analysis.dependency_graphs import Partition
from dynasql.analysis.positions import Position
from dynasql.analysis.types import ORDERINGS, numeric_variables
from dynasql.inference.checked import Checked
from dynasql.storage.ingest.table_uses import TableUses
from dynasql.syntax.named_columns import NamedColumns
from dynasql.syntax.tree import Const, Item, Match, Node, Op, Relation, Rule, Test, Var, items, walk


@dataclass
class ColumnUses:
    """Of a set of positions whose values can meet."""

    positions: list[Position] = field(default_factory=list)
    # The constants that its values may equal, and those that they are ordered against.
    matched: list[Const] = field(default_factory=list)
    bounds: list[Const] = field(default_factory=list)
    is_operand: bool = False
    is_ordered: bool = False
    # Whether a rule joins on its values, or tests them.
    is_compared: bool = False
    has_computed_numbers: bool = False


def column_uses(rules: Iterable[Rule]) -> dict[Position, ColumnUses]:
    """The rules must be flat."""
    numbered = list(enumerate(rules))
    partition = Partition()
    positions: dict[Position, None] = {}
    for index, rule in numbered:
        for node in walk(rule.head, *rule.body):
            for position, arg in _arguments(node):
                positions[position] = None
                if isinstance(arg, Var):
                    partition.unite(position, (index, arg))
            if isinstance(node, Test) and all(isinstance(arg, Var) for arg in node.args):
                partition.unite((index, node.args[0]), (index, node.args[1]))

    found: dict[Hashable, ColumnUses] = defaultdict(ColumnUses)
    for position in positions:
        found[partition.find(position)].positions.append(position)
    for index, rule in numbered:
        counts = Counter(node for node in walk(*rule.body) if isinstance(node, Var))
        of = {variable: found[partition.find((index, variable))] for variable in counts}
        for variable, count in counts.items():
            of[variable].is_compared |= count > 1
        for variable in numeric_variables(rule):
            of[variable].is_operand = True
        for node in walk(rule.head, *rule.body):
            for position, arg in _arguments(node):
                if isinstance(arg, Const):
                    uses = found[partition.find(position)]
                    uses.matched.append(arg)
                    uses.is_compared |= node is not rule.head
            if isinstance(node, Test):
                for side, other in (node.args, node.args[::-1]):
                    if isinstance(side, Var):
                        _note_test(of[side], node.name in ORDERINGS, other)
    return {position: found[partition.find(position)] for position in positions}


def table_uses(checked: Checked) -> TableUses:
    source, declared = checked.source, checked.source.declarations
    rules = [*source.rules, *source.initial_rules, *declared.priorities]
    first: dict[Relation, Item] = {}
    ignored = {
        r: set(range(r.arity))
        for r in checked.mentioned
        if r.arity and not isinstance(r.name, NamedColumns)
    }
    for rule in rules:
        counts = Counter[Node](n for n in walk(rule.head, *rule.body) if isinstance(n, Var))
        for item in items(*rule.body):
            first.setdefault(item.relation, item)
            seen = {n for n, arg in enumerate(item.args) if counts.get(arg) != 1}
            ignored.get(item.relation, set()).difference_update(seen)
    heads = {rule.head.relation for rule in rules}
    # The facts of these are results themselves, or have the types that were declared.
    shown = [*declared.outputs, *declared.types.values()]
    shown += [each.pattern for each in declared.learned]
    shown += [item for each in declared.initial for item in (each.pattern, each.source)]
    exact = heads | {item.relation for item in shown}
    inputs = {item.relation for item in (*declared.inputs, *declared.optional)}
    return TableUses(
        first,
        checked.required,
        heads - inputs,
        {item.relation for rule in checked.rules for item in rule.valued_items},
        {relation: positions for relation, positions in ignored.items() if relation not in exact},
    )


def _arguments(node: Node) -> list[tuple[Position, Node]]:
    """A functor's arguments are numbered from -1 downwards, apart from those of any relation."""
    if isinstance(node, Item):
        return [((node.relation, n), arg) for n, arg in enumerate(node.args)]
    if isinstance(node, Match):
        return [((node.functor, -n), arg) for n, arg in enumerate(node.args[1:], 1)]
    return []


def _note_test(uses: ColumnUses, is_ordering: bool, other: Node) -> None:
    uses.is_ordered |= is_ordering
    uses.has_computed_numbers |= isinstance(other, Op | Item)
    if isinstance(other, Const):
        (uses.bounds if is_ordering else uses.matched).append(other)
