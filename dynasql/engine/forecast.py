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
from dynasql.syntax.roles import CHAIN
from dynasql.syntax.tree import Not, Relation, Rule, Test, variables

# Rule instances that take about two hours: in SQL, and in a sweep.
_IN_SQL, _SWEPT = 1e11, 1e13
# Pairs that take some seconds to compare, if that is so many times the items that come of it.
_MANY_PAIRS, _PAIRS_PER_ITEM = 3e8, 1000
_FEW_INSTANCES = 1e6
_BYTES_PER_COLUMN = 8


def forecast(compiled: CompiledProgram, store: Store, examples: Sequence[int]) -> Problem | None:
    """The estimates take every item to exist that could, so they may be far too high."""
    forecaster = _Forecaster(compiled, store, examples)
    found = filter(None, map(forecaster.of_rule, compiled.ruleset.rules))
    return max(found, key=lambda each: each[0], default=(0, None))[1]


class _Forecaster:
    def __init__(self, compiled: CompiledProgram, store: Store, examples: Sequence[int]) -> None:
        self._compiled, self._store, self._examples = compiled, store, examples
        self._ruleset, self._sizes = compiled.ruleset, compiled.planner.sizes
        usual = sum(each.rows for each in self._ruleset.inputs.values() if each.per_example)
        # Estimates are for an example of the usual size.
        self._ratios = [store.example_sizes[example] / max(1, usual) for example in examples]
        self._largest = max(self._ratios, default=1.0)

    def of_rule(self, rule: Rule) -> tuple[float, Problem] | None:
        """With its instances."""
        ruleset, head = self._ruleset, rule.head.relation
        instances = join(map(self._sizes.shape, rule.positive_items), rule.conditions).rows
        if instances * self._largest**3 < _FEW_INSTANCES or not _is_foreseeable(
            rule, self._compiled
        ):
            return None
        scale, where = self._over_examples(rule) if head in ruleset.batched else (1.0, "")
        is_plain = not (head in ruleset.batched or ruleset.is_recursive(ruleset.component_of[head]))
        total, rows = instances * scale, self._sizes.rows(head)
        hint = "restrict it with a condition, or prune it"
        for one, other in self._compiled.planner.costs.unrelated(rule):
            hint = f"it is a cross product, as nothing joins {show(one)} to {show(other)}"
        if total > (_SWEPT if head in ruleset.swept else _IN_SQL):
            message = f"may have {total:.0e} instances{where}, which would take hours"
        elif (
            is_plain
            and rows * _BYTES_PER_COLUMN * (head.arity + 1) > 2 * self._store.database.memory
        ):
            message = f"may make {rows:.0e} items, far more than the memory holds"
        elif (
            is_plain and total > max(_MANY_PAIRS, _PAIRS_PER_ITEM * rows) and self._pairs_many(rule)
        ):
            message = f"compares every pair of rows, about {total:.0e} in all"
            hint = "its time grows with the square of the data, as no equation joins its items"
        else:
            return None
        return total, Problem(
            f"this rule {message.replace('e+0', 'e').replace('e+', 'e')}", rule.place, hint
        )

    def _pairs_many(self, rule: Rule) -> bool:
        return _pairs_all(rule) and not any(map(self._is_remainder, rule.relations_read))

    def _is_remainder(self, relation: Relation) -> bool:
        """Whether `not` may leave it almost empty, which estimates of size do not allow for."""
        rows = self._sizes.rows
        return (
            all(
                any(
                    isinstance(p, Not) and 2 * rows(p.item.relation) > rows(relation)
                    for p in rule.body
                )
                for rule in self._ruleset.rules_for.get(relation, ())
            )
            and relation in self._ruleset.rules_for
        )

    def _over_examples(self, rule: Rule) -> tuple[float, str]:
        """The work of them all, as a multiple of a usual one's; and any that is most of it."""
        powers = self._compiled.planner.costs.of(rule)
        degree = sum(power for dimension, power in powers.items() if dimension.grows)
        total = sum(ratio**degree for ratio in self._ratios)
        if 2 * self._largest**degree <= total or not self._examples:
            return total, ""
        example = self._examples[self._ratios.index(self._largest)]
        return total, f" in example {self._store.example_ids[example]}"


def _pairs_all(rule: Rule) -> bool:
    used = [variable for item in rule.positive_items for variable in variables(item)]
    equates = any(isinstance(part, Test) and part.name == "==" for part in rule.body)
    return len(set(used)) == len(used) and not equates


def _is_foreseeable(rule: Rule, compiled: CompiledProgram) -> bool:
    """Not behind a recursion with no order, or a prune or a search, which may reach very little.
    A closed cycle, as of unary rules, is small anyway."""
    ruleset = compiled.ruleset
    behind = ruleset.needed_for([rule.head.relation]) & ruleset.rules_for.keys()
    if compiled.strategy.goal or any(prune.pattern.relation in behind for prune in ruleset.prunes):
        return False
    ranked, bounds = ruleset.analysed(corpus_rankings), ruleset.analysed(corpus_bounds)
    recursions = filter(ruleset.is_recursive, {ruleset.component_of[each] for each in behind})
    return all(
        each[0] in ranked
        or CHAIN in each[0].roles
        or any(monotone_positions(each, ruleset.rules_of(each), compiled.planner.types, bounds))
        for each in recursions
        if each[0] in compiled.planner.types.relations
    )
