"""What no parameter affects, such as a model's features, computed once for all passes."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from dynasql.analysis.sizes import Sizes
from dynasql.engine.settings import Settings
from dynasql.inference.binding import Bound
from dynasql.inference.queries import Query, with_answers
from dynasql.syntax.tree import Relation, general_item

# With fewer examples, compiling again costs more than it saves. With more rows, memory matters.
LEAST_EXAMPLES = 16
_MOST_ROWS = 50_000_000


def with_invariants(
    bound: Bound, goal: Query, parameters: Collection[Relation], settings: Settings
) -> Bound:
    """The program with such relations as inputs, or the same one if there are none."""
    ruleset = bound.ruleset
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
    results = bound.run(wanted, replace(settings, search=False)).results
    return bound.with_inputs(dict(zip(kept, results.values(), strict=True)))
