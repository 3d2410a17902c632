"""Parsed clauses to rules: which names are items, which are calls and which are data."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from dynasql.errors import DynaError
from dynasql.syntax import limits
from dynasql.syntax.named_columns import NamedColumns
from dynasql.syntax.names import ARGUMENT_ARITHMETIC, TEXT_FUNCTION_NAMES, is_built_in
from dynasql.syntax.parser import Clause, Group
from dynasql.syntax.tree import (
    CONDITIONS,
    Call,
    Compound,
    Const,
    Item,
    ListTerm,
    Node,
    Not,
    Op,
    Relation,
    Rule,
    Test,
    Var,
    has,
    items,
    walk,
)
from dynasql.syntax.values import INFIX, ground

BOOLEAN_AGGREGATORS = (":-", "|=")
_TERM_OPERATORS = {symbol: functor for functor, symbol in INFIX.items()}


def term(node: Node) -> Node:
    """Read an argument."""
    return ground(_term(node))


def _term(node: Node) -> Node:
    if isinstance(node, Group):
        return _term(node.args[0])
    if isinstance(node, Compound) and isinstance(node.name, NamedColumns):
        raise DynaError("a table cannot be an argument", node.place, "move it after `for`")
    if isinstance(node, Compound) and not node.args:
        return Const(node.name, place=node.place)
    if isinstance(node, Compound | ListTerm):
        return node.with_args([_term(arg) for arg in node.args])
    if isinstance(node, Op) and node.name in _TERM_OPERATORS:
        args = tuple([_term(arg) for arg in node.args])
        return Compound(_TERM_OPERATORS[node.name], args, place=node.place)
    if isinstance(node, Op) and node.name in ARGUMENT_ARITHMETIC:
        operands = [_term(arg) for arg in node.args]
        for operand in operands:
            if not (isinstance(operand, Var | Op) or _is_number(operand)):
                hint = 'text that holds punctuation needs quotes, as in "np-sbj"'
                raise DynaError("arithmetic needs numbers", operand.place, hint)
        return node.with_args(operands)
    if isinstance(node, Op | Test):
        hint = "compute it first:  ... for X is <expression>"
        raise DynaError(f"an argument cannot hold {node.name}", node.place, hint)
    if _is_number(node) and isinstance(node, Const) and abs(node.value) > limits.LARGEST_INTEGER:
        hint = "quote it to make it text"
        raise DynaError("this number is too large for an argument", node.place, hint)
    return node


def pattern(node: Node) -> Item:
    """Read something that must be an item."""
    while isinstance(node, Group):
        node = node.args[0]
    if not isinstance(node, Compound | Item):
        raise DynaError("an item must stand here", node.place, "such as  edge(A,B)")
    return Item(node.name, tuple([term(arg) for arg in node.args]), place=node.place)


def may_be_text(side: Node, other: Node) -> bool:
    """Whether a side of `<` is a bare name that meets a variable, as in `W < apple`."""
    return isinstance(side, Compound) and not side.args and isinstance(other, Var)


def _is_number(node: Node) -> bool:
    return isinstance(node, Const) and isinstance(node.value, int | float)


@dataclass(frozen=True)
class Reader:
    """Reads bodies. A relation that the program defines hides a function of the same name."""

    relations: Collection[Relation]
    functions: Collection[str]

    def rules(self, clause: Clause) -> list[Rule]:
        """One rule, or one for each part of a top-level sum."""
        head = pattern(clause.head)
        aggregator = clause.aggregator or "+="
        guards = [part for guard in clause.guards for part in self._conditions(guard)]
        if aggregator in BOOLEAN_AGGREGATORS:
            bodies = [[part for node in clause.body for part in self._conditions(node)]]
        else:
            bodies = self._summands(clause) if aggregator == "+=" else [self._product(clause.body)]
        return [_checked(Rule(head, aggregator, (*body, *guards), head.place)) for body in bodies]

    def _summands(self, clause: Clause) -> list[list[Node]]:
        body = tuple(map(_with_plus_on_top, clause.body))
        sums = [node for node in body if isinstance(node, Op) and node.name == "+"]
        if not sums:
            return [self._product(body)]
        rest = self._product(tuple(node for node in body if node is not sums[0]))
        if not all(isinstance(part, CONDITIONS) for part in rest):
            message = "it is not clear whether this + or the comma binds tighter"
            raise DynaError(message, sums[0].place, "write * for the comma, or add parentheses")
        return [[*self._product((summand,)), *rest] for summand in sums[0].args]

    def _product(self, nodes: tuple[Node, ...]) -> list[Node]:
        return [factor for node in nodes for factor in self._factors(node)]

    def _factors(self, node: Node) -> Iterator[Node]:
        if isinstance(node, Group) or (isinstance(node, Op) and node.name == "*"):
            yield from self._product(node.args)
        elif isinstance(node, Test):
            yield self._test(node)
        elif isinstance(node, Op) and node.name == "not":
            yield self._negation(node)
        elif (isinstance(node, Op) and node.name == "?") or (
            isinstance(node, Compound) and node.name == "SIDE" and len(node.args) == 1
        ):
            yield has(pattern(node.args[0]))
        elif self._is_undefined(node, "false"):
            yield Test("==", (Const(0), Const(1)), place=node.place)
        elif isinstance(node, Op) and node.name == "/":
            # `?p * a / b` parses as a quotient, but its conditions belong to the whole body.
            above = self._product(node.args[:1])
            yield from (part for part in above if isinstance(part, CONDITIONS))
            values = tuple(part for part in above if not isinstance(part, CONDITIONS))
            numerator = Op("*", values) if len(values) > 1 else (*values, Const(1))[0]
            yield node.with_args([numerator, self.expression(node.args[1])])
        elif not self._is_undefined(node, "true"):
            yield self.expression(node)

    def _negation(self, node: Op) -> Node:
        (negated,) = node.args
        while isinstance(negated, Group):
            negated = negated.args[0]
        if (
            isinstance(negated, Compound)
            and negated.name in self.functions
            and self.is_call(negated)
        ):
            return Test("==", (self.expression(negated), Const(0)), place=node.place)
        return Not("not", (pattern(negated),), place=node.place)

    def _conditions(self, node: Node) -> Iterator[Node]:
        for factor in self._factors(node):
            if isinstance(factor, Item):
                yield has(factor)
            elif isinstance(factor, Call) or _is_number(factor):
                yield Test("!=", (factor, Const(0)), place=factor.place)
            elif isinstance(factor, CONDITIONS):
                yield factor
            else:
                hint = "a condition is an item, `not` an item, or a comparison"
                raise DynaError("this is not a condition", factor.place, hint)

    def _is_undefined(self, node: Node, name: str) -> bool:
        return node == Compound(name) and Relation(name, 0) not in self.relations

    def expression(self, node: Node) -> Node:
        if isinstance(node, Group):
            return self.expression(node.args[0])
        if isinstance(node, Test) or (isinstance(node, Op) and node.name in ("?", "not")):
            hint = "move it to the end of the rule, after `for`"
            raise DynaError("a condition cannot stand inside an expression", node.place, hint)
        if isinstance(node, ListTerm) or (isinstance(node, Op) and node.name == "\\"):
            return term(node)
        if isinstance(node, Op):
            return node.with_args([self.expression(arg) for arg in node.args])
        if not isinstance(node, Compound):
            return node
        if not self.is_call(node):
            return pattern(node)
        kind = Call if node.name in self.functions else Op
        return kind(node.name, tuple([self.expression(a) for a in node.args]), place=node.place)

    def is_call(self, node: Compound) -> bool:
        if Relation(node.name, len(node.args)) in self.relations:
            return False
        return node.name in self.functions or is_built_in(node.name, len(node.args))

    def _test(self, node: Test) -> Test:
        left, right = node.args
        if node.name == "=" and not (self._is_value(left, right) or self._is_value(right, left)):
            return Test("==", (term(left), term(right)), place=node.place)
        if node.name == "is":
            reader = Reader(self.relations, {*self.functions, *TEXT_FUNCTION_NAMES})
            return Test("==", (term(left), reader.expression(right)), place=node.place)
        if node.name in ("=", "==", "!="):
            sides = (self._comparand(left, right), self._comparand(right, left))
            return Test("!=" if node.name == "!=" else "==", sides, place=node.place)
        return node.with_args([self._ordered(left, right), self._ordered(right, left)])

    def _ordered(self, node: Node, other: Node) -> Node:
        is_relation = isinstance(node, Compound) and Relation(node.name, 0) in self.relations
        return term(node) if may_be_text(node, other) and not is_relation else self.expression(node)

    def _is_value(self, node: Node, other: Node) -> bool:
        """Whether a side of `=` can only be meant as a value, as `f(X)` in `f(X) = 2`."""
        return isinstance(node, Compound) and _is_number(other)

    def _comparand(self, node: Node, other: Node) -> Node:
        """A side of `==` or `!=` is data, unless it names a relation or meets a number."""
        while isinstance(node, Group):
            node = node.args[0]
        numeric_other = _is_number(other) or (isinstance(other, Op) and other.name not in "/\\")
        if isinstance(node, Compound):
            is_item = Relation(node.name, len(node.args)) in self.relations and (
                bool(node.args) or not isinstance(other, Var)
            )
            if not (is_item or numeric_other or self.is_call(node)):
                return term(node)
        if isinstance(node, Op) and node.name == "/" and not numeric_other:
            names = [
                Relation(n.name, 0) for n in node.args if isinstance(n, Compound) and not n.args
            ]
            if any(name not in self.relations for name in names):
                return term(node)
            hint = "use  X = A/B  for a term, or  X is A/B  for a quotient"
            raise DynaError("this / could make a term or a quotient", node.place, hint)
        return self.expression(node)


def _with_plus_on_top(node: Node) -> Node:
    """`a + b - c + d` is the three parts `a`, `b - c` and `d`."""
    if not (isinstance(node, Op) and node.name in ("+", "-")):
        return node
    left = _with_plus_on_top(node.args[0])
    if not (isinstance(left, Op) and left.name == "+"):
        return node
    if node.name == "+":
        return node.with_args([*left.args, *node.args[1:]])
    return left.with_args([*left.args[:-1], node.with_args([left.args[-1], node.args[1]])])


def _checked(rule: Rule) -> Rule:
    if len(items(*rule.body)) > limits.BODY_ITEMS:
        message = f"the body has more than the limit of {limits.BODY_ITEMS} items"
        raise DynaError(message, rule.place, "split it into several rules")
    nodes = list(walk(rule.head, *rule.body))
    patterns = sum(len(n.args) - 1 for n in nodes if isinstance(n, ListTerm))
    patterns += sum(isinstance(node, Compound) for node in nodes)
    if len(nodes) > limits.BODY_NODES or patterns > limits.BODY_ITEMS:
        message = (
            f"the rule is beyond the limit of {limits.BODY_NODES:,} parts,"
            f" or of {limits.BODY_ITEMS} compound terms with variables"
        )
        raise DynaError(message, rule.place, "split it into several rules")
    return rule
