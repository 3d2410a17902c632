"""A warning, before it starts, of work that may take hours or outgrow the memory."""

from __future__ import annotations

from collections.abc import Sequence

from dynasql.analysis.bounds import corpus_bounds
from dynasql.analysis.ranks import corpus_rankings, monotone_positions
from dynasql.analysis.sizes import join
from dynasql.engine.compiled import CompiledProgram
from dynasql.errors import Problem
from dynasql.storage.store import Store
from dynasql.syntax.printer import show
from dynasql.syntax.tree import Rule

# Rule instances that take about two hours: in SQL, and in a sweep.
_IN_SQL, _SWEPT = 1e11, 1e13
_BYTES_PER_COLUMN = 8


def forecast(compiled: CompiledProgram, store: Store, examples: Sequence[int]) -> Problem | None:
    """The estimates take every item to exist that could, so they may be far too high."""
    ruleset, sizes, costs = compiled.ruleset, compiled.planner.sizes, compiled.planner.costs
    facts = [store.example_sizes[example] for example in examples]
    own = (each.rows for each in ruleset.inputs.values() if each.per_example)
    usual, found = max(1.0, sum(own)), []
    for rule in ruleset.rules:
        head, is_swept = rule.head.relation, rule.head.relation in ruleset.swept
        instances = join(map(sizes.shape, rule.positive_items), rule.conditions).rows
        is_batched = head in ruleset.batched
        if not (instances > 1e6 or (is_batched and max(facts, default=0) > 100 * usual)):
            continue
        if not _is_foreseeable(rule, compiled):
            continue
        scales = [1.0]
        if is_batched and facts:
            degree = sum(power for each, power in costs.of(rule).items() if each.grows)
            scales = [(size / usual) ** degree for size in facts]
        total = instances * sum(scales)
        # An example of its own is named only if it is most of the work.
        largest = (
            examples[scales.index(max(scales))]
            if is_batched and facts and 2 * max(scales) > sum(scales)
            else None
        )
        where = "" if largest is None else f" in example {store.example_ids[largest]}"
        rows = (
            0
            if is_swept or is_batched or ruleset.is_recursive(ruleset.component_of[head])
            else sizes.rows(head)
        )
        if total > (_SWEPT if is_swept else _IN_SQL):
            message = f"this rule may have {total:.0e} instances{where}, which would take hours"
        elif rows * _BYTES_PER_COLUMN * (head.arity + 1) > 2 * store.database.memory:
            message = f"this rule may make {rows:.0e} items, far more than the memory holds"
        else:
            continue
        hint = "restrict it with a condition, or prune it"
        for one, other in costs.unrelated(rule):
            hint = f"it is a cross product, as nothing joins {show(one)} to {show(other)}"
        found.append((total, Problem(message.replace("e+", "e"), rule.place, hint)))
    return max(found, key=lambda each: each[0])[1] if found else None


def _is_foreseeable(rule: Rule, compiled: CompiledProgram) -> bool:
    """Not behind a recursion with no order, or a prune or a search, which may reach very little."""
    ruleset = compiled.ruleset
    behind = ruleset.needed_for([rule.head.relation]) & ruleset.rules_for.keys()
    if compiled.strategy.goal or any(prune.pattern.relation in behind for prune in ruleset.prunes):
        return False
    ranked, bounds = ruleset.analysed(corpus_rankings), ruleset.analysed(corpus_bounds)
    recursions = filter(ruleset.is_recursive, {ruleset.component_of[each] for each in behind})
    return all(
        each[0] in ranked
        or any(monotone_positions(each, ruleset.rules_of(each), compiled.planner.types, bounds))
        for each in recursions
        if each[0] in compiled.planner.types.relations
    )
