"""Whether a comparison stops an argument that a recursion keeps changing."""

from __future__ import annotations

from collections.abc import Collection, Sequence, Set

from dynasql.analysis.linear_forms import Linear, linear
from dynasql.analysis.variable_order import Assignment, binding_order
from dynasql.syntax.tree import Const, Node, Relation, Rule, Test, Var, items, variables

_UPPER_SIDE = {"<": 1, "<=": 1, ">": 0, ">=": 0}


def is_capped(step: Assignment, conditions: Sequence[Node], fixed: Set[Var]) -> bool:
    """For `J is I + 1` and `I < cap`. The `fixed` variables, and the items of the conditions,
    must not depend on the recursion. A fixed variable that is added is taken to be positive."""
    form = linear(step.value)
    moving = [name for name in (form.terms if form else ()) if Var(name) not in fixed]
    if form is None or not moving or any(form.terms[name] < 0 for name in moving):
        return False
    change = form - Linear({moving[0]: 1})
    signs = {number > 0 for number in (change.constant, *change.terms.values()) if number}
    watched = {step.variable.name, *moving[: len(moving) == 1]}
    return all(any(_bounds(c, watched, rises, fixed) for c in conditions) for rises in signs)


def _bounds(test: Node, watched: Set[str], from_above: bool, fixed: Set[Var]) -> bool:
    if not (isinstance(test, Test) and test.name in _UPPER_SIDE):
        return False
    side = _UPPER_SIDE[test.name] if from_above else 1 - _UPPER_SIDE[test.name]
    limit, form = test.args[side], linear(test.args[1 - side])
    free = {name: c for name, c in (form.terms if form else {}).items() if Var(name) not in fixed}
    is_watched = len(free) == 1 and all(name in watched and c > 0 for name, c in free.items())
    return is_watched and fixed >= set(variables(limit))


def capped_positions(rules: Sequence[Rule], component: Collection[Relation]) -> set[int]:
    """The positions of a relation that each of its rules copies, or moves by a constant up to a
    cap. They take finitely many values, although bounds on integers may not show it."""
    relation = rules[0].head.relation
    return {
        position
        for position in range(relation.arity)
        if all(_stays_finite(rule, position, component) for rule in rules)
    }


def _stays_finite(rule: Rule, position: int, component: Collection[Relation]) -> bool:
    own = [item for item in rule.positive_items if item.relation in component]
    fixed = set(variables(*(item for item in rule.positive_items if item not in own)))
    arg = rule.head.args[position]
    same = {item.args[position] for item in own if item.relation == rule.head.relation}
    if not own or isinstance(arg, Const) or arg in fixed or arg in same:
        return True
    settled = [part for part in rule.conditions if not set(items(part)) & set(own)]
    for step in binding_order(rule)[0]:
        if isinstance(step, Assignment) and step.variable == arg:
            read = variables(step.value)
            return len(read) == 1 and read[0] in same and is_capped(step, settled, fixed)
    return False
