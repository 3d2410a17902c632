"""Declarations, and names, that do not fit the rest of their program."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dynasql.analysis.ruleset import is_helper
from dynasql.errors import Problem
from dynasql.semirings.algebra import Cycles
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.roles import KEY, RESERVED
from dynasql.syntax.tree import items

if TYPE_CHECKING:
    from dynasql.inference.checked import Checked


def misfits(checked: Checked) -> list[Problem]:
    source, semiring, declarations = checked.source, checked.semiring, checked.source.declarations
    problems = [p for item in declarations.types.values() for p in checked.unmentioned(item)]
    problems += [
        Problem(f"{item.relation} has rules, so it cannot have an initial table", item.place)
        for item in (initial.pattern for initial in declarations.initial)
        if item.relation in {rule.head.relation for rule in source.rules}
    ]
    patterns = [*declarations.outputs, *declarations.transient]
    patterns += [prune.pattern for prune in declarations.prunes]
    patterns += [shape.pattern for shape in declarations.shapes]
    patterns += [learned.pattern for learned in declarations.learned]
    problems += [problem for pattern in patterns for problem in checked.unknown(pattern)]
    for item in (
        *(p.pattern for p in declarations.prunes),
        *(p.head for p in declarations.priorities),
    ):
        if item.relation in checked.places and item.relation not in checked.aggregators:
            problems.append(
                Problem(f"{item.relation} has no rules, so this has no effect", item.place)
            )
    for prune in declarations.prunes:
        algebra = semiring.algebra(checked.aggregators.get(prune.pattern.relation, "+="))
        is_counted = algebra.cycles is Cycles.COUNT and prune.method == "within"
        if is_counted or (algebra is TRUTH and prune.method != "beam"):
            message = (
                f"{prune.method} cannot be applied to {'counts' if is_counted else 'truth values'}"
            )
            problems.append(Problem(message, prune.pattern.place))
    problems += [
        Problem(f"{relation} has a $ in its name, which is reserved for the compiler", place)
        for relation, place in checked.places.items()
        if RESERVED in relation.name and not is_helper(relation)
    ]
    keys = (item for rule in checked.rules for item in items(*rule.body))
    problems += [p for i in keys if i.relation.roles == (KEY,) for p in checked.unknown(i)]
    return list(dict.fromkeys(problems))
