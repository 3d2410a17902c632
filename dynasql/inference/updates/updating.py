"""Bringing a chart's answers up to date with a change of facts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from dynasql.engine.fixpoint.convergence import EndlessError
from dynasql.inference.answers import MOST_EXAMPLES_KEPT, Answer, Answers
from dynasql.inference.binding import measured
from dynasql.inference.queries import Query
from dynasql.inference.updates.fact_changes import Change, change, stage, stage_written
from dynasql.lowering.stages import is_lowered
from dynasql.plan.table_layout import Stored
from dynasql.storage.editing import Editor
from dynasql.syntax.source import read_facts
from dynasql.syntax.tree import Item, Node, Relation, Rule, general_item, has
from dynasql.transforms.maintenance import CHANGED, OLD, SUSPECT, Update, renamed

_FEW_ROUNDS = 8


def update(before: Answers, name: str, data: object, adds: bool, removes: bool) -> Answers:
    """With no `data`, `name` holds facts in rule syntax. On an error, `before` is still whole."""
    bound, kept = before.bound, before
    try:
        with Editor(bound.store).undoing_on_error():
            if data is None:
                written = read_facts(str(name), "<facts>")
                relation, staged = stage_written(bound, written)
                has_weights = any(fact.weight is not None for fact in written)
            else:
                (relation, staged), has_weights = stage(bound, name, data), True
            # The last fact wins.
            removes |= bound.checked.written_aggregators.get(relation) == ":="
            kept = _updated(before, change(bound, relation, staged, adds, removes, has_weights))
    finally:
        bound.engine.keep_only(
            [*kept.bound.inputs.values(), *(a.stored for a in kept.known.values())]
        )
    return kept


def _recomputed(after: Answers) -> Answers:
    """The rules themselves may differ with the data, so no earlier answer is built on."""
    after.compute(after.outputs)
    return after


def _updated(before: Answers, change: Change) -> Answers:
    after = before.successor(measured(before.bound.checked, before.bound.engine, change.inputs))
    ruleset = after.bound.ruleset
    affected = ruleset.depending_on(
        [change.relation, *(ruleset.batched if change.turnover else ())]
    )
    if is_lowered(ruleset) or is_lowered(before.bound.ruleset):
        return _recomputed(after)
    stale = {key: answer for key, answer in before.known.items() if _relation(key) in affected}
    after.known = {key: answer for key, answer in before.known.items() if key not in stale}
    settings = after.settings
    is_exact = not (
        settings.search
        or settings.tolerance
        or settings.max_rounds
        or settings.time_limit
        or ruleset.prunes
    )
    is_alike = before.bound.ruleset.batched == ruleset.batched
    if stale and is_exact and is_alike:
        if change.turnover or (change.relation in ruleset.batched and ruleset.examples > 1):
            _redo_examples(after, stale, change)
        elif ruleset.examples <= MOST_EXAMPLES_KEPT:
            _propagate(before, after, change, affected & ruleset.needed_for(map(_relation, stale)))
    after.compute(after.outputs)
    return after


def _relation(key: Node) -> Relation:
    assert isinstance(key, Item)
    return key.relation


def _redo_examples(after: Answers, stale: Mapping[Node, Answer], change: Change) -> None:
    """Examples are independent, so only those that were touched are run again."""
    store = after.bound.store
    editor = Editor(store)
    touched = editor.examples_of(change.items) | change.turnover
    queries = [Query(key) for key in stale if isinstance(key, Item)]
    outcome = after.run(queries, sorted(touched.intersection(store.live_examples)))
    after.reports.append(outcome.report)
    for (key, old), new in zip(stale.items(), outcome.results.values(), strict=True):
        reasons = tuple(dict.fromkeys([*old.approximations, *outcome.report.approximations]))
        after.known[key] = Answer(editor.spliced(old.stored, new, touched), reasons)


def _propagate(before: Answers, after: Answers, change: Change, affected: set[Relation]) -> None:
    """Component by component, repair the items that the changes below can have reached."""
    store, ruleset, earlier = after.bound.store, after.bound.ruleset, before.bound.ruleset
    needed = ruleset.needed_for(affected)
    computed = [
        relation for group in ruleset.components for relation in group if relation in needed
    ]
    transient = {item.relation for item in after.bound.checked.source.declarations.transient}
    if transient & set(computed) or not all(r in earlier.rules_for for r in computed):
        return
    # This is the one time that the old chart has to be made whole.
    before.compute([Query(general_item(relation)) for relation in computed])
    wholes = {relation: before.known[general_item(relation)] for relation in computed}
    if any(answer.approximations for answer in wholes.values()):
        return
    tables = {
        **after.bound.inputs,
        **{relation: answer.stored for relation, answer in wholes.items()},
    }
    old = before.bound.inputs.get(change.relation) or store.create(
        change.relation, change.items.kinds, False, ":-"
    )
    changes = {change.relation: (old, change.items)}
    for group in (group for group in ruleset.components if group[0] in wholes):
        reasons: tuple[str, ...] = ()
        if any(read in changes for rule in ruleset.rules_of(group) for read in rule.relations_read):
            reported = len(after.reports)
            repaired = _repaired(after, Update(ruleset, group, changes.keys()), tables, changes)
            reasons = tuple(r for report in after.reports[reported:] for r in report.approximations)
            for relation, stored in repaired.items():
                is_read = any(
                    relation in ruleset.dependencies[other]
                    for other in computed
                    if other not in group
                )
                if is_read and store.count(
                    items := Editor(store).differences(tables[relation], stored)
                ):
                    changes[relation] = (tables[relation], items)
            tables.update(repaired)
        after.known.update(
            {general_item(relation): Answer(tables[relation], reasons) for relation in group}
        )
        if reasons:
            return


def _repaired(
    after: Answers,
    update: Update,
    tables: Mapping[Relation, Stored],
    changes: Mapping[Relation, tuple[Stored, Stored]],
) -> dict[Relation, Stored]:
    group = update.component
    below = {relation: stored for relation, stored in tables.items() if relation not in group}
    inputs = {**below, **{renamed(relation, OLD): tables[relation] for relation in group}}
    for relation, (old, items) in changes.items():
        inputs.update({renamed(relation, OLD): old, renamed(relation, CHANGED): items})
    if update.is_possible:
        try:
            suspects = _run(
                after, update.suspect_rules(), [renamed(r, SUSPECT) for r in group], inputs, ()
            )
        except EndlessError:
            # Old items and new facts together may derive more than either chart has.
            pass
        else:
            # Ranks would derive every item again, whether or not anything gains.
            plain = ("rank", "number", "close") if update.selects else ()
            return _run(after, update.repair_rules(), group, inputs | suspects, plain)
    return _run(after, update.ruleset.rules_of(group), group, below, ())


def _run(
    after: Answers,
    rules: Iterable[Rule],
    outputs: Sequence[Relation],
    tables: Mapping[Relation, Stored],
    disable: Sequence[str],
) -> dict[Relation, Stored]:
    store, whole = after.bound.store, after.bound.ruleset
    ruleset = replace(
        whole,
        rules=tuple(rules),
        outputs=tuple(outputs),
        priorities=(),
        separate=whole.batched & set(outputs),
    )
    # A relation that nothing can make suspect still needs a rule, to have a table.
    idle = [general_item(r) for r in outputs if r not in ruleset.rules_for]
    ruleset = ruleset.with_rules(
        [*ruleset.rules, *(Rule(item, ":-", (has(item),)) for item in idle)]
    )
    inputs = {r: tables[r] for r in ruleset.needed_for(outputs) if r in tables}
    ruleset = replace(
        ruleset, inputs={relation: store.measure(stored) for relation, stored in inputs.items()}
    )
    settings = replace(after.settings, agenda=None, disable=(*after.settings.disable, *disable))
    # Most changes die out soon, and a few small rounds cost less than one recursive statement.
    is_brief = all(ruleset.algebra(relation).idempotent for relation in outputs)
    briefly = replace(settings, max_rounds=_FEW_ROUNDS) if is_brief else settings
    bound = replace(after.bound, inputs=inputs)
    outcome = bound.run(ruleset, briefly)
    if is_brief and outcome.report.approximations:
        outcome = bound.run(ruleset, settings)
    after.reports.append(outcome.report)
    return outcome.results
