"""Split a product into rules of at most two operands, in the way that a sweep will find cheapest.

    span(X,I,K) += rule(X,Y,Z) * span(Y,I,J) * span(Z,J,K).
becomes, where X, Y and Z are labels,
    span$pair(X,Y,J,K) += rule(X,Y,Z) * span(Z,J,K).
    span(X,I,K) += span$pair(X,Y,J,K) * span(Y,I,J).

Cells that a recursion never sees, such as words, are summed out beforehand. What is left is the
same in all examples of one shape, which can then share their instances. SQL does that summing where
a table, such as a large lexicon, is too sparse to be held as vectors.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from dynasql.analysis.dependency_graphs import Partition
from dynasql.analysis.kinds import Kind
from dynasql.analysis.products import is_operand, parts_of, product_rule
from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.sizes import Sizes, TableShape, join, overall_sizes, projection
from dynasql.analysis.types import Types
from dynasql.analysis.variable_order import binding_order
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.tree import Has, Item, Node, Relation, Rule, Var, has, items, variables

# In nanoseconds: a kernel's work on a cell instance, on each of its left labels, and on each label
# instance; on a cell, and on each of its labels; and SQL's work on a row of a join.
_INSTANCE, _LEFT_LABEL, _LABEL_INSTANCE = 5, 1, 0.3
_CELL, _CELL_LABEL = 15, 0.5
_JOINED_ROW = 80
# Setting out an element of a shared table's vectors, and passing a row between SQL and a kernel.
_SHARED_ELEMENT, _PASSED_ROW = 5, 300
# So many examples are taken to have each shape, where cells are only positions.
_EXAMPLES_PER_SHAPE = 20
_MOST_OPERANDS_SEARCHED = 4


@dataclass(frozen=True)
class SweepCost:
    """For an example of average size."""

    sweeping: float = 0
    joined_rows: float = 0
    cell_instances: float = 0

    def __add__(self, other: SweepCost) -> SweepCost:
        return SweepCost(
            self.sweeping + other.sweeping,
            self.joined_rows + other.joined_rows,
            self.cell_instances + other.cell_instances,
        )

    def total(self, passes: float) -> float:
        return passes * self.sweeping + _JOINED_ROW * self.joined_rows


IMPOSSIBLE = SweepCost(math.inf)


@dataclass(frozen=True, eq=False)
class _Antecedent:
    """An item of the body, or a helper with a `body` of its own."""

    variables: tuple[Var, ...]
    cells: TableShape
    labels: TableShape
    is_operand: bool
    batched: bool
    recursive: bool
    node: Node | None = None
    body: _Body | None = None
    # Whether SQL computes this helper.
    in_sql: bool = False


@dataclass(frozen=True)
class _Body:
    atoms: tuple[_Antecedent, ...]
    # Tests, negations and matches.
    filters: tuple[Node, ...]


class Binariser:
    def __init__(
        self,
        rule: Rule,
        labels: Collection[Var],
        swept: Collection[Relation],
        ruleset: Ruleset,
        passes: float,
    ) -> None:
        self._rule, self._labels, self._ruleset, self._passes = rule, labels, ruleset, passes
        self._swept = swept
        self._examples = max(1, ruleset.examples) if rule.head.relation in ruleset.batched else 1
        self._bound = binding_order(rule)[1]
        self._kinds = ruleset.analysed(Types).variables(rule) or {}
        parts = parts_of(rule)
        atoms = tuple(self._atom(part) for part in parts if isinstance(part, Item | Has))
        body = _Body(atoms, tuple(part for part in parts if not isinstance(part, Item | Has)))
        head = self._atom(rule.head)
        if ruleset.algebra(rule.head.relation).is_product:
            fits = sum(atom.is_operand and isinstance(atom.node, Has) for atom in atoms) <= 1
            self.cost, self._body = self._cost(body, head) if fits else IMPOSSIBLE, body
        else:
            hoisting, body = self._hoisted(body, head)
            cost, self._body = self._best(body, head)
            self.cost = hoisting + cost

    def rules(self, names: Names) -> tuple[list[Rule], list[Rule]]:
        """The rules of the helpers that SQL computes, and then those that are swept."""
        unswept: list[Rule] = []
        rules: list[Rule] = []
        is_truth = self._ruleset.algebra(self._rule.head.relation) is TRUTH

        def define(head: Item, body: _Body, into: list[Rule]) -> None:
            parts = [*map(node, body.atoms), *body.filters]
            into.append(product_rule(self._rule, head, parts, self._ruleset))

        def node(atom: _Antecedent) -> Node:
            if atom.body is None:
                assert atom.node
                return atom.node
            head = Item(names(self._rule.head.relation, "pair"), atom.variables)
            define(head, atom.body, unswept if atom.in_sql else rules)
            return has(head) if is_truth else head

        if any(atom.body for atom in self._body.atoms):
            define(self._rule.head, self._body, rules)
        return unswept, rules or [self._rule]

    def _atom(self, part: Node) -> _Antecedent:
        ruleset, item = self._ruleset, part.item if isinstance(part, Has) else part
        assert isinstance(item, Item)
        is_label = [arg in self._labels for arg in item.args]
        return _Antecedent(
            tuple(variables(item)),
            ruleset.analysed(Sizes).shape(item).keeping([not each for each in is_label]),
            ruleset.analysed(overall_sizes).shape(item).keeping(is_label),
            is_operand(part, self._labels, self._swept, ruleset),
            item.relation in ruleset.batched,
            item.relation in ruleset.component_of[self._rule.head.relation],
            part,
        )

    def _hoisted(self, body: _Body, head: _Antecedent) -> tuple[SweepCost, _Body]:
        ruleset, cost = self._ruleset, SweepCost()
        component = ruleset.component_of[self._rule.head.relation]
        has_shapes = head.batched and ruleset.examples > 1 and ruleset.is_recursive(component)
        seen = {v for atom in (head, *body.atoms) if atom.recursive for v in atom.variables}
        seen |= {*head.variables, *variables(*body.filters)}
        for group in _linked([atom for atom in body.atoms if not atom.recursive], seen):
            local = {v for atom in group for v in atom.variables} - seen
            if not any(atom.batched for atom in group) or local.issubset(self._labels):
                continue
            helper, rest = self._grouped(self._with_filters(group, body), body, head)
            inner = helper.body
            assert inner
            if (own := self._cost_in_sql(inner)).sweeping < self._setting_out(inner):
                helper = replace(helper, in_sql=True)
            elif has_shapes:
                own, binary = self._best(inner, helper)
                helper = replace(helper, body=binary)
            else:
                continue
            cost, body = cost + own, replace(rest, atoms=(*rest.atoms, helper))
        return cost, body

    def _cost_in_sql(self, body: _Body) -> SweepCost:
        read = items(*(atom.node for atom in body.atoms if atom.node))
        if len(read) < len(body.atoms) or any(item.relation in self._swept for item in read):
            return IMPOSSIBLE
        rows = join(map(self._ruleset.analysed(Sizes).shape, read), body.filters).rows
        return SweepCost(_PASSED_ROW * rows)

    def _setting_out(self, body: _Body) -> float:
        """A shared table has a whole vector for each of its cells, however few its rows are."""
        shared = (atom for atom in body.atoms if atom.is_operand and not atom.batched)
        elements = sum(atom.cells.rows * atom.labels.rows for atom in shared)
        return _SHARED_ELEMENT * elements / self._examples

    def _best(self, body: _Body, head: _Antecedent) -> tuple[SweepCost, _Body]:
        count = sum(atom.is_operand for atom in body.atoms)
        best = self._cost(body, head) if count <= 2 else IMPOSSIBLE, body
        options = []
        for group in dict.fromkeys(self._groups(body, head)):
            helper, rest = self._grouped(group, body, head)
            own = {v for atom in group for v in atom.variables}
            if sum(atom.is_operand for atom in group) == 2 or len(helper.variables) < len(own):
                assert helper.body
                rest = replace(rest, atoms=(helper, *rest.atoms))
                options.append((self._cost(helper.body, helper), rest))
        options.sort(key=lambda option: option[0].total(self._passes))
        for cost, rest in options[: 1 if count > _MOST_OPERANDS_SEARCHED else None]:
            if cost.total(self._passes) < best[0].total(self._passes):
                later, binary = self._best(rest, head)
                if (cost + later).total(self._passes) < best[0].total(self._passes):
                    best = cost + later, binary
        return best

    def _groups(self, body: _Body, head: _Antecedent) -> Iterator[tuple[_Antecedent, ...]]:
        """One or two operands, alone or with the conditions that only they are joined to."""
        operands = [atom for atom in body.atoms if atom.is_operand]
        conditions = [atom for atom in body.atoms if not atom.is_operand]
        for chosen in (*itertools.combinations(operands, 2), *itertools.combinations(operands, 1)):
            others = (atom for atom in (head, *operands) if atom not in chosen)
            seen = {variable for atom in others for variable in atom.variables}
            linked = [g for g in _linked([*chosen, *conditions], seen) if set(g) & set(chosen)]
            for group in (chosen, [atom for each in linked for atom in each]):
                whole = self._with_filters(group, body)
                if len(whole) < len(body.atoms):
                    yield whole

    @staticmethod
    def _with_filters(group: Sequence[_Antecedent], body: _Body) -> tuple[_Antecedent, ...]:
        """A condition that adds no variable only narrows a helper, so it goes in as well."""
        inside = {variable for atom in group for variable in atom.variables}
        batched = any(atom.batched for atom in group)
        return tuple(
            atom
            for atom in body.atoms
            if atom in group
            or (not atom.is_operand and atom.batched <= batched and inside >= set(atom.variables))
        )

    def _grouped(
        self, group: Sequence[_Antecedent], body: _Body, head: _Antecedent
    ) -> tuple[_Antecedent, _Body]:
        """The helper that these atoms make, and the rest of the body."""
        inside = list(dict.fromkeys(variable for atom in group for variable in atom.variables))
        batched = any(atom.batched for atom in group)
        taken = tuple(
            part
            for part in body.filters
            if self._bound.intersection(variables(part)) <= set(inside)
            and (batched or not self._reads_examples(part))
        )
        rest = _Body(
            tuple(atom for atom in body.atoms if atom not in group),
            tuple(part for part in body.filters if part not in taken),
        )
        needed = {v for atom in (head, *rest.atoms) for v in atom.variables}
        kept = [v for v in inside if v in needed or v in variables(*rest.filters)]

        def projected(shapes: Sequence[TableShape], are_labels: bool) -> TableShape:
            own = [variable for variable in kept if (variable in self._labels) == are_labels]
            return projection(shapes, join(shapes, taken), own)

        helper = _Antecedent(
            tuple(kept),
            projected([atom.cells for atom in group], False),
            projected([atom.labels for atom in group], True),
            True,
            batched,
            any(atom.recursive for atom in group),
            body=_Body(tuple(group), taken),
        )
        return helper, rest

    def _reads_examples(self, part: Node) -> bool:
        read = self._rule.derive(body=[part]).relations_read
        return not self._ruleset.batched.isdisjoint(read)

    def _cost(self, body: _Body, head: _Antecedent) -> SweepCost:
        examples = self._examples
        cells = join([atom.cells for atom in body.atoms], body.filters)
        labels = max(1.0, join([atom.labels for atom in body.atoms], body.filters).rows)
        if not head.batched and self._rule.head.relation in self._ruleset.batched:
            # SQL computes it, once for all examples.
            return SweepCost(cells.rows * labels * _JOINED_ROW / examples)
        operands = [atom.labels.rows for atom in body.atoms if atom.is_operand]
        left = min(operands) if len(operands) > 1 else 1
        sweeping = cells.rows * (_INSTANCE + _LEFT_LABEL * left + _LABEL_INSTANCE * labels)
        sweeping += head.cells.rows * (_CELL + _CELL_LABEL * head.labels.rows)
        sweeping += self._setting_out(body)
        are_positions = all(self._kinds.get(v) == Kind.INTEGER for v in variables(*cells.domains))
        sharing = min(examples, _EXAMPLES_PER_SHAPE) if are_positions else 1
        joined = (cells.rows + head.cells.rows) / sharing + labels / examples
        return SweepCost(sweeping, joined, cells.rows)


def _linked(atoms: Sequence[_Antecedent], seen: Collection[Var]) -> list[tuple[_Antecedent, ...]]:
    """The atoms, in the groups that variables other than these connect."""
    partition = Partition()
    for atom in atoms:
        for variable in atom.variables:
            if variable not in seen:
                partition.unite(atom, variable)
    groups: dict[object, list[_Antecedent]] = {}
    for atom in atoms:
        groups.setdefault(partition.find(atom), []).append(atom)
    return list(map(tuple, groups.values()))
