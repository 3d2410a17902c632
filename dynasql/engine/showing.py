"""A compiled program as text."""

from __future__ import annotations

from collections.abc import Iterator

from dynasql.engine.compiled import CompiledProgram
from dynasql.plan.plan_outline import show_plan
from dynasql.sql.rules.script import show_sql
from dynasql.syntax.printer import show_rule


def show_compiled(
    compiled: CompiledProgram, form: str, batch_size: int | None = None
) -> Iterator[str]:
    """Its `rules` as optimised, or their `plan` or `sql` for a batch of any examples."""
    examples = batch_size or min(compiled.ruleset.examples, 32)
    if form == "rules":
        yield from map(show_rule, compiled.ruleset.rules)
        return
    mark = "--" if form == "sql" else "%"
    unswept = {relation.origin: why for relation, why in compiled.ruleset.unswept.items()}
    for relation, reason in unswept.items():
        yield f"{mark} {relation} is not swept by a kernel: {reason}"
    phases = {"once": compiled.plan(None, 1, False)}
    if compiled.batched:
        phases["for each batch of examples"] = compiled.plan({}, examples, False)
    for title, plan in phases.items():
        yield f"{mark} {title}:"
        yield from (
            show_sql(plan.steps, plan.context)
            if form == "sql"
            else show_plan(plan.steps, compiled.planner.costs)
        )
