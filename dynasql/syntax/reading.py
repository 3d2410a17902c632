"""Parsed clauses to rules: which names are items, which are calls and which are data."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from dynasql.errors import DynaError, Place, near_miss
from dynasql.syntax import limits
from dynasql.syntax.named_columns import NamedColumns
from dynasql.syntax.names import (
    ARGUMENT_ARITHMETIC,
    BUILT_IN,
    BUILT_IN_CONDITIONS,
    FUNCTION_NAMES,
    INFINITY,
    TEXT_FUNCTION_NAMES,
    TRUTH_AGGREGATORS,
    VALUE_AGGREGATORS,
    VALUE_FUNCTIONS,
    is_built_in,
    is_fixed,
)
from dynasql.syntax.parser import Clause, Group, KeyOf
from dynasql.syntax.terms import (
    functor_of,
    is_number,
    is_operator,
    may_be_text,
    operands,
    pattern,
    term,
    ungrouped,
)
from dynasql.syntax.tree import (
    CONDITIONS,
    Call,
    Compound,
    Const,
    Has,
    InstanceKey,
    Item,
    ListTerm,
    Membership,
    Node,
    Not,
    Op,
    Relation,
    Rule,
    Test,
    Truth,
    Var,
    has,
    items,
    walk,
)
from dynasql.syntax.values import ground

BOOLEAN_AGGREGATORS = (":-", "|=")
OPPOSITES = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
FALSE = Test("==", (Const(0), Const(1)))


@dataclass(frozen=True)
class Reader:
    """Reads bodies. A relation that the program defines hides a function of the same name."""

    relations: Collection[Relation]
    functions: Collection[str]
    # The names that could be tables but are not, and so are built-ins or the functors of terms.
    absent: Collection[Relation] = ()
    # The relations that have rules or facts.
    defined: Collection[Relation] = ()
    # The arguments that are expressions, as that of a user's own `sigmoid(X)` is.
    evaluated: Mapping[Relation, Collection[int]] = field(default_factory=dict)
    # The variables of the clause being read that stand for the values of items or of arithmetic.
    quantities: frozenset[Node] = frozenset()
    # The relations of `:-`, whose items are conditions in a body that can be a truth value.
    boolean: Collection[Relation] = ()

    def rules(self, clause: Clause) -> list[Rule]:
        """One rule, or one for each part of a top-level sum."""
        if (quantities := self._quantities(clause)) != self.quantities:
            return replace(self, quantities=quantities).rules(clause)
        head = pattern(clause.head)
        aggregator = clause.aggregator or "+="
        guards = self._conjunction(clause.guards)
        if clause.key:
            guards.append(InstanceKey("", (term(clause.key),), place=clause.key.place))
        if aggregator in BOOLEAN_AGGREGATORS:
            bodies = [self._conjunction(clause.body)]
        elif aggregator == "+=":
            bodies = self._summands(clause)
        else:
            bodies = [self._body(clause.body, aggregator, head.place)]
        return [_checked(Rule(head, aggregator, (*body, *guards), head.place)) for body in bodies]

    def _body(self, nodes: tuple[Node, ...], aggregator: str, place: Place | None) -> list[Node]:
        if aggregator == "&=":
            return [Truth("", tuple(self._conjunction(nodes)), place=place)]
        only = ungrouped(nodes[0])
        if aggregator in VALUE_AGGREGATORS and len(nodes) == 1 and self._is_term(only):
            return [ground(self._value(only))]
        parts = self._product(nodes)
        tests = [has(p) if isinstance(p, Item) and p.relation in self.boolean else p for p in parts]
        if aggregator in TRUTH_AGGREGATORS and all(isinstance(p, CONDITIONS) for p in tests):
            return [Truth("", tuple(tests), place=place)]
        return parts

    def _is_term(self, node: Node) -> bool:
        if isinstance(node, Compound):
            return functor_of(node) in self.absent and not self.is_call(node)
        return isinstance(node, ListTerm)

    def _value(self, node: Node) -> Node:
        """A term in which calls, and items of the program's own relations, are evaluated."""
        node = ungrouped(node)
        if self._is_infinity(node):
            return term(node)
        if isinstance(node, Compound) and (self._is_relation(node) or self.is_call(node)):
            return self.expression(node)
        if isinstance(node, Compound | ListTerm) and node.args:
            return node.with_args(map(self._value, node.args))
        is_arithmetic = isinstance(node, Op) and node.name in ARGUMENT_ARITHMETIC
        return self.expression(node) if is_arithmetic else term(node)

    def _is_relation(self, node: Compound) -> bool:
        return functor_of(node) in self.relations and functor_of(node) not in self.absent

    def _item(self, node: Node) -> Item:
        node = ungrouped(node)
        if not (isinstance(node, Compound) and (positions := self.evaluated.get(functor_of(node)))):
            return pattern(node)
        args = [self.expression(a) if n in positions else term(a) for n, a in enumerate(node.args)]
        return Item(node.name, tuple(args), place=node.place)

    def _conjunction(self, nodes: tuple[Node, ...]) -> list[Node]:
        return [part for node in nodes for part in self._conditions(node)]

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
            plain = _without_not(node)
            yield self._negation(plain) if plain else self._test(node)
        elif isinstance(node, Op) and node.name == "not":
            yield self._negation(node.args[0], node.place)
        elif isinstance(node, Compound) and self._is_condition(node):
            yield from self._built_in_condition(node)
        elif (isinstance(node, Op) and node.name == "?") or (
            isinstance(node, Compound) and node.name == "SIDE" and len(node.args) == 1
        ):
            yield has(self._item(node.args[0]))
        elif self._is_undefined(node, "false"):
            yield replace(FALSE, place=node.place)
        elif isinstance(node, Op) and node.name == "/":
            # `?p * a / b` parses as a quotient, but its conditions belong to the whole body.
            above = self._product(node.args[:1])
            yield from (part for part in above if isinstance(part, CONDITIONS))
            values = tuple(part for part in above if not isinstance(part, CONDITIONS))
            numerator = Op("*", values) if len(values) > 1 else (*values, Const(1))[0]
            yield node.with_args([numerator, self.expression(node.args[1])])
        elif not self._is_undefined(node, "true"):
            yield self.expression(node)

    def _is_condition(self, node: Compound) -> bool:
        return node.name in BUILT_IN_CONDITIONS and functor_of(node) in self.absent

    def _built_in_condition(self, node: Compound) -> list[Node]:
        if node.name == "member":
            return [self._test(Test("in", node.args, place=node.place))]
        low, high, number = map(self.expression, node.args)
        return [
            Test(">=", (number, low), place=node.place),
            Test("<=", (number, high), place=node.place),
            is_whole(number),
        ]

    def _negation(self, node: Node, place: Place | None = None) -> Node:
        node = ungrouped(node)
        place = place or node.place
        if isinstance(node, Compound) and node.name == "between" and self._is_condition(node):
            low, high, number = map(self.expression, node.args)
            gaps = [(low, number), (number, high), (number, Op("floor", (number,)))]
            widest = Op("max", tuple(Op("-", gap) for gap in gaps))
            return Test(">", (widest, Const(0)), place=place)
        if isinstance(node, Test) or (isinstance(node, Compound) and self._is_condition(node)):
            return opposite(next(self._factors(node)))
        if isinstance(node, Compound) and node.name in self.functions and self.is_call(node):
            return Test("==", (self.expression(node), Const(0)), place=place)
        return Not("not", (self._item(node),), place=place)

    def _conditions(self, node: Node) -> Iterator[Node]:
        for factor in self._factors(node):
            if isinstance(factor, Item):
                yield has(factor)
            elif isinstance(factor, Call) or is_number(factor):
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
        if isinstance(node, ListTerm | KeyOf) or is_operator(node, "\\", "&"):
            return term(node)
        if isinstance(node, Op):
            return node.with_args([self.expression(arg) for arg in node.args])
        if not isinstance(node, Compound):
            return node
        if not self.is_call(node):
            self._refuse_unknown_function(node)
            return self._item(node)
        if node.name not in self.functions and self._is_condition(node):
            hint = "move it to the end of the rule, after `for`"
            raise DynaError("a condition cannot stand inside an expression", node.place, hint)
        if node.name in VALUE_FUNCTIONS and node.name not in self.functions:
            return Call(node.name, tuple(map(self._operand, node.args)), place=node.place)
        kind = Call if node.name in self.functions else Op
        return kind(node.name, tuple([self.expression(a) for a in node.args]), place=node.place)

    def _refuse_unknown_function(self, node: Compound) -> None:
        """Its arguments show that it was not meant as an item."""
        if functor_of(node) in self.defined or isinstance(node.name, NamedColumns):
            return
        sums = (a for a in map(ungrouped, node.args) if is_operator(a, *ARGUMENT_ARITHMETIC))
        named = (n for n in walk(*sums) if isinstance(n, Compound))
        if any(n.args or functor_of(n) in self.defined for n in named):
            guess = near_miss(node.name, {*FUNCTION_NAMES, *self.functions})
            hint = (
                f"did you mean {guess}?" if guess else "the arguments of an item cannot read items"
            )
            if is_built_in(*functor_of(node)):
                hint = "a relation of that name hides the built-in function; rename the relation"
            raise DynaError(f"unknown function {functor_of(node)}", node.place, hint)

    def _operand(self, node: Node) -> Node:
        """Of a function of text or lists. A name that is no relation is text."""
        is_item = isinstance(node, Compound) and (node.args or self._is_relation(node))
        if is_item and not self._is_infinity(node):
            return self.expression(node)
        return ground(self._value(node))

    def _is_infinity(self, node: Node) -> bool:
        return node == Compound(INFINITY) and Relation(INFINITY, 0) in self.absent

    def _is_quantity(self, node: Node) -> bool:
        """Whether `inf` is a number, and not text, when it is compared with this."""
        node = ungrouped(node)
        if not isinstance(node, Compound):
            is_arithmetic = isinstance(node, Op) and node.name not in ("\\", "&")
            return is_arithmetic or is_number(node) or node in self.quantities
        if self.is_call(node):
            return node.name in BUILT_IN and node.name not in self.functions
        return node.name not in TEXT_FUNCTION_NAMES and (
            bool(node.args) or functor_of(node) in self.relations
        )

    def _quantities(self, clause: Clause) -> frozenset[Node]:
        if Relation(INFINITY, 0) not in self.absent:
            return self.quantities
        given = (clause.head.args[n] for n in self.evaluated.get(clause.head.relation, ()))
        tests = (n for n in walk(*clause.body, *clause.guards) if isinstance(n, Test))
        assigned = (t.args[0] for t in tests if t.name == "is" and self._is_quantity(t.args[1]))
        return self.quantities.union(given, assigned)

    def is_call(self, node: Compound) -> bool:
        functor = functor_of(node)
        if functor in self.absent:
            return is_built_in(*functor)
        return functor not in self.relations and (node.name in self.functions or is_fixed(*functor))

    def _test(self, node: Test) -> Node:
        left, right = node.args
        if node.name == "in":
            return Membership("in", (term(left), self._operand(right)), place=node.place)
        if node.name == "=" and not (self._is_value(left, right) or self._is_value(right, left)):
            return Test("==", (term(left), term(right)), place=node.place)
        if node.name == "is":
            reader = replace(self, functions={*self.functions, *TEXT_FUNCTION_NAMES})
            return Test("==", (term(left), reader.expression(right)), place=node.place)
        if node.name in ("=", "==", "!="):
            sides = (self._comparand(left, right), self._comparand(right, left))
            return Test("!=" if node.name == "!=" else "==", sides, place=node.place)
        return node.with_args([self._ordered(left, right), self._ordered(right, left)])

    def _ordered(self, node: Node, other: Node) -> Node:
        if self._is_infinity(node) and self._is_quantity(other):
            return self.expression(node)
        is_relation = isinstance(node, Compound) and self._is_relation(node)
        return term(node) if may_be_text(node, other) and not is_relation else self.expression(node)

    def _is_value(self, node: Node, other: Node) -> bool:
        """Whether a side of `=` can only be meant as a value, as `f(X)` in `f(X) = 2`."""
        return isinstance(node, Compound) and is_number(other)

    def _comparand(self, node: Node, other: Node) -> Node:
        """A side of `==` or `!=` is data, unless it names a relation or meets a number."""
        node = ungrouped(node)
        if self._is_infinity(node):
            return self.expression(node) if self._is_quantity(other) else term(node)
        is_arithmetic = isinstance(other, Op) and other.name not in ("/", "\\", "&")
        numeric_other = is_number(other) or is_arithmetic
        if isinstance(node, Compound):
            is_item = self._is_relation(node) and (bool(node.args) or not isinstance(other, Var))
            # A built-in that a table can hide may also be the functor of a term.
            is_call = self.is_call(node) and functor_of(node) not in self.absent
            if not (is_item or numeric_other or is_call):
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


def is_whole(number: Node) -> Test:
    return Test("==", (number, Op("floor", (number,))))


def opposite(condition: Node) -> Node:
    assert isinstance(condition, Test | Membership | Has | Not)
    if isinstance(condition, Test):
        return replace(condition, name=OPPOSITES[condition.name])
    if isinstance(condition, Membership):
        return replace(condition, name="not in" if condition.name == "in" else "in")
    kind, name = (Not, "not") if isinstance(condition, Has) else (Has, "?")
    return kind(name, condition.args, place=condition.place)


def _without_not(node: Node) -> Node | None:
    """`not A + 1 < B` is parsed with its `not` on `A`. None if there is no such `not`."""
    if is_operator(node, "not"):
        return operands(node)[0]
    if isinstance(node, Test | Op) and len(node.args) > 1 and (left := _without_not(node.args[0])):
        return node.with_args([left, *node.args[1:]])
    return None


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
