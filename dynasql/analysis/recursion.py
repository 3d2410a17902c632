"""How values travel around a recursive component, which decides how it can be iterated."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

from dynasql.analysis.ruleset import Ruleset
from dynasql.semirings.algebra import Cycles
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.tree import Call, Const, Item, Node, Op, Relation, Rule, Test, Var, items, walk

_RISING = frozenset({"+", "min", "max", "exp", "floor", "ceil", "tanh", "sigmoid", "softplus"})
_KEEP_SIGN = frozenset({"+", "*", "/", "min", "max", "sqrt", "abs", "exp", "**", "floor", "ceil"})


class Recursion:
    def __init__(self, ruleset: Ruleset, component: Collection[Relation]) -> None:
        self._ruleset = ruleset
        self._members = frozenset(component)
        self._rules = ruleset.rules_of(component)

    def varies(self, item: Item) -> bool:
        """Whether the item's value can change once it has one."""
        return item.relation in self._members and self._ruleset.algebra(item.relation) is not TRUTH

    def _moves(self, node: Node) -> bool:
        return any(map(self.varies, items(node)))

    def tests_values(self) -> bool:
        return any(isinstance(p, Test) and self._moves(p) for r in self._rules for p in r.body)

    def propagates_changes(self) -> bool:
        """Whether a change to an item is all that its consequents need, as semi-naive assumes."""
        return not self.tests_values() and all(map(self._propagates, self._rules))

    def _propagates(self, rule: Rule) -> bool:
        algebra = self._ruleset.algebra(rule.head.relation)
        read = [item for item in rule.valued_items if self.varies(item)]
        if algebra.plus is None or any(
            self._ruleset.algebra(i.relation) is not algebra for i in read
        ):
            return False
        if not algebra.idempotent:
            return len(set(read)) == len(read) and all(map(self._is_multilinear, rule.factors))
        if algebra.arithmetic:
            return self._rises(Op("*", rule.factors), self._is_nonnegative)
        return all(map(self._is_polynomial, rule.factors))

    def _is_multilinear(self, node: Node) -> bool:
        if isinstance(node, Item) or not self._moves(node):
            return True
        if isinstance(node, Op) and node.name == "/" and not self._moves(node.args[1]):
            return self._is_multilinear(node.args[0])
        is_product = isinstance(node, Op) and node.name in ("*", "neg")
        return is_product and isinstance(node, Op) and all(map(self._is_multilinear, node.args))

    def _is_polynomial(self, node: Node) -> bool:
        if isinstance(node, Op) and node.name in ("+", "*"):
            return all(map(self._is_polynomial, node.args))
        return isinstance(node, Item) or not self._moves(node)

    def _rises(self, node: Node, nonnegative: Callable[[Node], bool]) -> bool:
        """Whether the expression never falls when a varying item rises."""
        if isinstance(node, Item) or not self._moves(node):
            return True
        if not isinstance(node, Op):
            return False
        if node.name == "-":
            return not self._moves(node.args[1]) and self._rises(node.args[0], nonnegative)
        if node.name == "*" and len(node.args) > 1 and not all(map(nonnegative, node.args)):
            return False
        return node.name in {*_RISING, "*"} and all(self._rises(a, nonnegative) for a in node.args)

    def _is_nonnegative(self, node: Node) -> bool:
        needed = self._ruleset.needed_for(item.relation for item in items(node))
        inputs = self._ruleset.inputs
        rules = [rule for r in needed for rule in self._ruleset.rules_for.get(r, ())]
        return all(inputs[r].nonnegative for r in needed if r in inputs) and _keeps_sign(
            [node, *(factor for rule in rules for factor in rule.factors)]
        )

    def is_polynomial(self) -> bool:
        """Whether the values solve polynomial equations."""
        return all(
            self._is_polynomial(factor) or self._is_multilinear(factor)
            for rule in self._rules
            for factor in rule.factors
        )

    def is_linear(self) -> bool:
        counts = (sum(map(self.varies, rule.valued_items)) for rule in self._rules)
        return self.is_polynomial() and max(counts) <= 1

    def is_differentiable(self) -> bool:
        calls = (node for r in self._rules for node in walk(*r.factors) if isinstance(node, Call))
        return not self.tests_values() and not any(map(self._moves, calls))

    def cycles(self) -> Cycles:
        """What a cycle does here. UNKNOWN where only iterating can tell."""
        moving = [rule for rule in self._rules if any(map(self.varies, rule.valued_items))]
        found = {self._ruleset.algebra(rule.head.relation).cycles for rule in moving}
        if len(found) != 1:
            return Cycles.UNKNOWN if found else Cycles.ABSORB
        (cycles,) = found
        if cycles is Cycles.SUM:
            return cycles if self.is_differentiable() else Cycles.UNKNOWN
        if not self.propagates_changes():
            return Cycles.UNKNOWN
        if cycles is Cycles.SELECT and not all(map(self._passes_gains_on, moving)):
            return Cycles.UNKNOWN
        return cycles

    def _passes_gains_on(self, rule: Rule) -> bool:
        """Whether an antecedent's gain reaches the head whole, so that one gainful lap proves
        endless gain."""
        if not self._ruleset.algebra(rule.head.relation).arithmetic:
            return all(isinstance(f, Item) or not self._moves(f) for f in rule.factors)
        operators = {n.name for n in walk(*rule.factors) if isinstance(n, Op) and self._moves(n)}
        return not operators or (len(rule.factors) == 1 and operators <= {"+", "-"})


def _keeps_sign(nodes: Sequence[Node]) -> bool:
    """Whether the expressions are not negative if no item in them is."""
    for node in nodes:
        if isinstance(node, Var | Call) or (isinstance(node, Const) and node.value < 0):
            return False
        if not isinstance(node, Op) or node.name in ("exp", "abs", "sigmoid", "softplus"):
            continue
        if node.name not in _KEEP_SIGN or not _keeps_sign(node.args):
            return False
    return True
