"""Type inference: what each argument position and each variable can hold."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping

from dynasql.analysis.kinds import Kind, kind_of_value
from dynasql.analysis.ruleset import Function, Ruleset
from dynasql.analysis.variable_order import Assignment, binding_order
from dynasql.syntax.names import RANGE
from dynasql.syntax.terms import is_operator
from dynasql.syntax.tree import Call, Const, Match, Node, Op, Relation, Rule, Test, Var, walk

Kinds = tuple[Kind, ...]
ORDERINGS = ("<", "<=", ">", ">=")
_KEEP_INTEGERS = frozenset({"+", "-", "*", "//", "mod", "neg", "abs", "min", "max"})
_GIVE_INTEGERS = frozenset({"floor", "ceil", "round", "sign"})


class Types:
    """A relation that can have no item at all is missing from `relations`."""

    def __init__(self, ruleset: Ruleset) -> None:
        self._functions = ruleset.functions
        self.relations: dict[Relation, Kinds] = {
            relation: facts.kinds for relation, facts in ruleset.inputs.items() if facts.rows
        }
        self.functors = ruleset.terms.argument_kinds()
        self._calls_make_terms = bool(ruleset.functions) and any(
            kind_of(side, {}, ruleset.functions) & Kind.COMPOUND
            for rule in ruleset.rules
            for test in rule.body
            if isinstance(test, Test) and test.name == "=="
            for side in test.args
            if isinstance(side, Call) and side.name in ruleset.functions
        )
        # A term built by one component may be taken apart in a rule of an earlier one.
        while True:
            functors = dict(self.functors)
            for component in ruleset.components:
                self._infer(ruleset.rules_of(component), ruleset.is_recursive(component))
            if functors == self.functors:
                break

    def _infer(self, rules: list[Rule], recursive: bool) -> None:
        changed = True
        while changed:
            changed = False
            for rule in rules:
                kinds = self.variables(rule)
                if kinds is None:
                    continue
                changed |= self._widen(self.relations, rule.head.relation, rule.head.args, kinds)
                for part in rule.body:
                    if isinstance(part, Match) and part.builds:
                        changed |= self._widen(self.functors, part.functor, part.args[1:], kinds)
            changed &= recursive

    def _widen(
        self,
        known: dict[Relation, Kinds],
        key: Relation,
        args: tuple[Node, ...],
        kinds: Mapping[Var, Kind],
    ) -> bool:
        before = known.get(key)
        found = [kind_of(arg, kinds, self._functions) for arg in args]
        known[key] = tuple(a | b for a, b in zip(before or found, found, strict=True))
        return known[key] != before

    def variables(self, rule: Rule) -> dict[Var, Kind] | None:
        """The kinds of a flat rule's variables, or None if no instance of it can count."""
        kinds: dict[Var, Kind] = {}
        numeric = {*numeric_variables(rule), *_equated_to_arithmetic(rule)}

        def meet(args: tuple[Node, ...], allowed: Kinds | None) -> bool:
            for arg, kind in zip(args, allowed or (), strict=False):
                if isinstance(arg, Var):
                    start = Kind.NUMBER if arg in numeric else Kind.ANY
                    kinds[arg] = kind = kinds.get(arg, start) & kind
                elif isinstance(arg, Const):
                    kind &= kind_of_value(arg.value)
                if not kind:
                    return False
            return allowed is not None

        if not all(meet(i.args, self.relations.get(i.relation)) for i in rule.positive_items):
            return None
        built: dict[Relation, Kinds] = {}
        for step in binding_order(rule)[0]:
            if isinstance(step, Assignment):
                possible = meet((step.variable,), (kind_of(step.value, kinds, self._functions),))
            elif step.builds:
                possible = meet(step.args[:1], (Kind.COMPOUND,))
                self._widen(built, step.functor, step.args[1:], kinds)
            else:
                parts = self._parts(step.functor, built.get(step.functor))
                possible = meet(step.args[:1], (Kind.COMPOUND,)) and meet(step.args[1:], parts)
            if not possible:
                return None
        return kinds

    def _parts(self, functor: Relation, built: Kinds | None) -> Kinds | None:
        """What a functor's terms can hold, with those that the rule at hand has `built`."""
        if self._calls_make_terms:
            return (Kind.ANY,) * functor.arity
        known = self.functors.get(functor)
        return tuple(map(operator.or_, known, built)) if known and built else known or built


def kind_of(node: Node, kinds: Mapping[Var, Kind], functions: Mapping[str, Function]) -> Kind:
    if isinstance(node, Var):
        return kinds[node]
    if isinstance(node, Const):
        return kind_of_value(node.value)
    if isinstance(node, Call):
        return functions[node.name].returns
    if is_operator(node, RANGE):
        return Kind.INTEGER
    if isinstance(node, Op) and node.name in _GIVE_INTEGERS and len(node.args) == 1:
        return Kind.INTEGER
    if isinstance(node, Op) and node.name in _KEEP_INTEGERS:
        fractional = any(kind_of(arg, kinds, functions) & Kind.FRACTION for arg in node.args)
        return Kind.NUMBER if fractional else Kind.INTEGER
    return Kind.NUMBER


def numeric_variables(rule: Rule) -> Iterator[Var]:
    """The variables that a rule uses as numbers. They match nothing else."""
    operands = list(rule.factors)
    for node in walk(*rule.body):
        if isinstance(node, Op) or (
            isinstance(node, Test)
            and node.name in ORDERINGS
            and not all(map(_may_be_text, node.args))
        ):
            operands.extend(node.args)
    return (operand for operand in operands if isinstance(operand, Var))


def _equated_to_arithmetic(rule: Rule) -> Iterator[Node]:
    """In `X is Z + 1`, X must be a number too, since the equation may be solved for Z."""
    for test in rule.body:
        if isinstance(test, Test) and test.name == "==":
            yield from test.args if any(isinstance(side, Op) for side in test.args) else ()


def _may_be_text(node: Node) -> bool:
    return isinstance(node, Var | Call) or (isinstance(node, Const) and isinstance(node.value, str))
