"""The tables that training reads, kept as they were given, to be checked, reused and written."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dynasql.chart.binding import EXAMPLE_WEIGHT
from dynasql.chart.checked import Checked
from dynasql.engine.copies import Copies, Copy
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError
from dynasql.syntax.source import Fact
from dynasql.syntax.tree import Relation


@dataclass(frozen=True)
class Data:
    """Where facts come from, apart from the rule file."""

    db: object
    tables: Mapping[str, Any]
    # Those of the program's facts that came from outside its file.
    facts: Sequence[Fact] = ()


def copy_inputs(
    checked: Checked, data: Data, others: Collection[Relation], settings: Settings
) -> Copies:
    places = {**dict.fromkeys([*others, EXAMPLE_WEIGHT]), **checked.places}
    return Copies(data.db, data.tables, places, settings)


def held_out_tables(
    checked: Checked,
    training: Mapping[Relation, Copy],
    held: Mapping[Relation, Copy],
    parameters: Collection[Relation],
) -> dict[str, Any]:
    """The held-out examples, with the tables that the training examples share."""
    has_examples = any(copy.per_example for copy in training.values())
    own = {
        relation: copy
        for relation, copy in held.items()
        if relation not in parameters and (copy.per_example or copy.is_explicit or not has_examples)
    }
    if not own:
        raise DynaError("the held-out data has no examples that the program reads")
    shared = {relation: copy for relation, copy in training.items() if not copy.per_example}
    for relation in training.keys() & checked.required - shared.keys() - own.keys():
        raise DynaError(f"the held-out data has no table for {relation}", checked.places[relation])
    return tables_for(checked, {**shared, **own})


def tables_for(checked: Checked, copies: Mapping[Relation, Copy]) -> dict[str, Any]:
    read = {*checked.places, EXAMPLE_WEIGHT}
    return {str(relation): copy.data() for relation, copy in copies.items() if relation in read}


def fingerprints(copies: Mapping[Relation, Copy], kind: str) -> dict[str, str]:
    return {f"the {kind} {relation}": copy.fingerprint() for relation, copy in copies.items()}


def rules_fingerprint(checked: Checked) -> str:
    """Comments and layout take no part."""
    source = checked.source
    described = (source.rules, source.facts, source.declarations, checked.semiring.name)
    return hashlib.sha256(repr(described).encode()).hexdigest()
