"""From the tables that a user gives to a program's stored inputs."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping

from dynasql.analysis.ruleset import EXAMPLE_WEIGHT
from dynasql.engine.compiler import constants_of
from dynasql.errors import DynaError, Place, Problem, raise_all, warn
from dynasql.inference.checked import Checked
from dynasql.inference.column_order import misplaced_columns
from dynasql.inference.column_uses import table_uses
from dynasql.inference.text_columns import declared_types, settle_text
from dynasql.lowering.facts import as_rows, facts_of, is_given
from dynasql.plan.table_layout import Stored
from dynasql.sql.storage.relations import has_multiplicities
from dynasql.storage.ingest.staged import CandidateTable, Staged
from dynasql.storage.ingest.table_choice import chosen_tables
from dynasql.storage.ingest.unknown_words import cover_unknown_words
from dynasql.storage.store import Store, Wanted
from dynasql.syntax.source import Fact
from dynasql.syntax.tree import Relation

StagedInputs = dict[Relation, list[Staged]]


def readable(checked: Checked) -> dict[Relation, Place | None]:
    return {
        **checked.places,
        **checked.undecided,
        EXAMPLE_WEIGHT: checked.places.get(EXAMPLE_WEIGHT),
    }


def require_mapping(tables: object) -> None:
    if not isinstance(tables, Mapping):
        raise DynaError("facts must map names to tables", hint='such as  facts={"edge": frame}')


def stage_inputs(
    checked: Checked,
    store: Store,
    db: object,
    given: Mapping[str, object],
    required: Collection[Relation],
) -> StagedInputs:
    require_mapping(given)
    places, uses = readable(checked), table_uses(checked)
    with chosen_tables(
        store.sources, db, given, places, uses, required, checked.mentioned
    ) as matching:
        raise_all([*matching.problems, *_foreign_units(checked, matching.chosen)])
        staged = {relation: [candidate.stage()] for relation, candidate in matching.chosen.items()}
    for note in (
        *matching.notes,
        *dict.fromkeys(note for (table,) in staged.values() for note in table.notes),
        *misplaced_columns(checked, matching.chosen),
        *unasked_additions(checked, matching.chosen),
    ):
        warn(note)
    return staged


def with_written_facts(
    checked: Checked, store: Store, staged: StagedInputs, only: Collection[Relation] | None = None
) -> StagedInputs:
    written: dict[Relation, list[Fact]] = {}
    for fact in as_rows(checked.source.facts):
        if only is None or fact.item.relation in only:
            written.setdefault(fact.item.relation, []).append(fact)
    stage = store.sources.stage_facts
    return staged | {r: [*staged.get(r, ()), stage(facts)] for r, facts in written.items()}


def covering_unknown_words(
    checked: Checked, store: Store, staged: StagedInputs, is_training: bool
) -> StagedInputs:
    """The tables of any relation that has gained some."""
    classes = checked.conventions.word_classes
    return cover_unknown_words(store.connection, staged, classes, is_training) if classes else {}


def load_inputs(
    checked: Checked,
    store: Store,
    staged: StagedInputs,
    relations: Iterable[Relation],
    in_order: Collection[Relation] = (),
    loaded: Mapping[Relation, Stored] | None = None,
) -> dict[Relation, Stored]:
    """`loaded` has the inputs that the store, or its trunk, holds already."""
    undecided = checked.undecided
    checked = checked.with_tables({*staged, *(loaded or ()), *checked.present})
    settle_text(checked, store.connection, store.sources, staged, loaded or {})
    for problem in _ignored_multiplicities(checked, store, staged):
        warn(problem)
    wanted = {}
    for relation in dict.fromkeys([*relations, *(r for r in staged if is_given(r))]):
        aggregator = checked.aggregators.get(relation)
        if relation in staged or not (aggregator or relation in undecided):
            wanted[facts_of(relation) if aggregator else relation] = Wanted(
                staged.get(relation, ()),
                aggregator or "+=",
                declared_types(checked, relation),
                relation in in_order,
            )
    rules = (*checked.rules, *checked.priorities)
    return store.load(wanted, constants_of(rules, checked.source.declarations.prunes))


def unasked_additions(
    checked: Checked, chosen: Mapping[Relation, CandidateTable]
) -> Iterator[Problem]:
    """A database's table may share the name of a computed relation by chance."""
    heads = {rule.head.relation: rule.place for rule in reversed(checked.source.rules)}
    declared = {
        item.relation
        for item in (*checked.source.declarations.inputs, *checked.source.declarations.optional)
    }
    for relation, candidate in chosen.items():
        if relation in heads and relation not in declared and not candidate.explicit:
            message = f"{relation} has rules, and also gets the rows of {candidate.origin}"
            hint = f"if that is meant, declare  :- input({relation}).  If not, rename the relation"
            yield Problem(message, heads[relation], hint)


def _ignored_multiplicities(
    checked: Checked, store: Store, staged: StagedInputs
) -> Iterator[Problem]:
    """Rules that are only tried under count, to see how ambiguous they are, draw no warning."""
    declared = checked.source.declarations.semiring
    if not (
        checked.semiring.algebra().counts and declared and declared.value == checked.semiring.name
    ):
        return
    for relation, tables in staged.items():
        for table in tables if checked.aggregators.get(relation, "+=") == "+=" else ():
            weights = (f"c{n}" for n, title in enumerate(table.titles) if title.lower() == "weight")
            if any(store.connection.run(has_multiplicities(table.name, each)) for each in weights):
                message = f"under count, each fact of {relation} counts once, whatever its weight"
                hint = "to multiply by the weights, use the semiring real; or repeat the rows"
                yield Problem(message, checked.places.get(relation), hint)


def _foreign_units(
    checked: Checked, chosen: Mapping[Relation, CandidateTable]
) -> Iterator[Problem]:
    semiring = checked.semiring
    for candidate in chosen.values():
        if candidate.unit_weight not in (None, semiring.unit_weight):
            yield Problem(
                f"{candidate.origin} has helper rows of weight {candidate.unit_weight:g},"
                f" which is not one under {semiring.name}",
                hint=f"load the grammar again, with the semiring {semiring.name}",
            )
            return
