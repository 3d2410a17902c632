"""What no parameter affects, such as a model's features, computed once for all passes."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from dynasql.analysis.sizes import Sizes
from dynasql.chart.binding import Bound
from dynasql.chart.queries import Query, with_answers
from dynasql.engine.evaluation import Evaluation
from dynasql.engine.settings import Settings
from dynasql.syntax.tree import Relation, general_item

# With fewer examples, compiling again costs more than it saves. With more rows, memory matters.
LEAST_EXAMPLES = 16
_MOST_ROWS = 50_000_000


def with_invariants(
    bound: Bound, goal: Query, parameters: Collection[Relation], settings: Settings
) -> Bound:
    """The program with such relations as inputs, or the same one if there are none."""
    ruleset, store = bound.ruleset, bound.store
    is_exact = not (
        ruleset.prunes or settings.tolerance or settings.max_rounds or settings.time_limit
    )
    if "reuse" in settings.disable or ruleset.examples < LEAST_EXAMPLES or not is_exact:
        return bound
    varying = ruleset.depending_on(parameters) & ruleset.needed_for([goal.pattern.relation])
    read = {each for relation in varying for each in ruleset.dependencies.get(relation, ())}
    sizes = Sizes(ruleset)
    kept = sorted(
        relation
        for relation in (read - varying) & ruleset.batched & ruleset.rules_for.keys()
        if sizes.rows(relation) * ruleset.examples <= _MOST_ROWS
    )
    if not kept:
        return bound
    wanted = with_answers(ruleset, [Query(general_item(relation)) for relation in kept])
    results = Evaluation(store, wanted, bound.inputs, replace(settings, search=False)).run().results
    stored = dict(zip(kept, results.values(), strict=True))
    ruleset = replace(
        ruleset,
        rules=tuple(rule for rule in ruleset.rules if rule.head.relation not in stored),
        inputs={**ruleset.inputs, **{r: store.measure(table) for r, table in stored.items()}},
        priorities=tuple(rule for rule in ruleset.priorities if rule.head.relation not in stored),
    )
    return replace(bound, ruleset=ruleset, inputs={**bound.inputs, **stored})
