"""How the variables of a flat rule get their values."""

from __future__ import annotations

from collections.abc import Hashable, Set
from dataclasses import dataclass, replace

from dynasql.analysis.dependency_graphs import Partition
from dynasql.analysis.linear_forms import difference
from dynasql.syntax.tree import Const, Match, Node, Op, Rule, Test, Var, variables


@dataclass(frozen=True)
class Assignment:
    """An equation solved for a variable. Unless `exact`, the equation must still be tested."""

    variable: Var
    value: Node
    exact: bool = True


def solve(test: Test, bound: Set[Var]) -> Assignment | None:
    """Solve an equation for its one unbound variable."""
    unknown = [variable for variable in variables(test) if variable not in bound]
    if test.name != "==" or len(unknown) != 1:
        return None
    (variable,) = unknown
    for side, other in (test.args, test.args[::-1]):
        if side == variable and variable not in variables(other):
            return Assignment(variable, other)
    form = difference(*test.args)
    coefficient = form.terms.get(variable.name, 0) if form else 0
    if form is None or not coefficient:
        return None
    rest = form.without(variable.name).scaled(-1 if coefficient > 0 else 1).node()
    if abs(coefficient) == 1:
        return Assignment(variable, rest)
    return Assignment(variable, Op("//", (rest, Const(abs(coefficient)))), exact=False)


def binding_order(rule: Rule) -> tuple[list[Match | Assignment], set[Var]]:
    """The steps that bind what the items do not, and all the variables then bound.

    A term is built only where nothing else can bind it.
    """
    bound = set(variables(*rule.positive_items))
    waiting = [part for part in rule.conditions if isinstance(part, Match | Test)]
    steps: list[Match | Assignment] = []
    while found := _next_step(waiting, bound):
        part, step = found
        waiting = [other for other in waiting if other is not part]
        steps.append(step)
        bound.update(variables(part))
    return steps, bound


def _next_step(
    waiting: list[Match | Test], bound: Set[Var]
) -> tuple[Node, Match | Assignment] | None:
    for part in waiting:
        if isinstance(part, Match) and part.args[0] in bound:
            return part, replace(part, builds=False)
        if isinstance(part, Test) and (assignment := solve(part, bound)):
            return part, assignment
    for part in waiting:
        if isinstance(part, Match) and bound >= set(variables(*part.args[1:])):
            return part, replace(part, builds=True)
    return None


def _unified(rule: Rule) -> Rule:
    """Two patterns for one term become one pattern, and equations between their arguments.
    Otherwise the second would look for a term that the first has not yet built."""
    while True:
        same = Partition()
        for part in rule.body:
            if (
                isinstance(part, Test)
                and part.name == "=="
                and all(isinstance(side, Var) for side in part.args)
            ):
                same.unite(part.args[0], part.args[1])
        first: dict[Hashable, Match] = {}
        body: list[Node] = []
        for part in rule.body:
            if not isinstance(part, Match):
                body.append(part)
                continue
            # Patterns with different functors are left to match nothing.
            other = first.setdefault((same.find(part.args[0]), part.functor), part)
            pairs = zip(part.args[1:], other.args[1:], strict=True)
            body += [part] if other is part else [Test("==", (a, b)) for a, b in pairs if a != b]
        if tuple(body) == rule.body:
            return rule
        rule = rule.derive(body=body)


def oriented(rule: Rule) -> Rule:
    """The rule with each match marked as building its term or taking it apart."""
    if not any(isinstance(part, Match) for part in rule.body):
        return rule
    rule = _unified(rule)
    steps, _ = binding_order(rule)
    building = {(s.name, s.args) for s in steps if isinstance(s, Match) and s.builds}
    return rule.derive(
        body=[
            replace(part, builds=(part.name, part.args) in building)
            if isinstance(part, Match)
            else part
            for part in rule.body
        ]
    )
