"""The tables that training reads, kept as they were given, to be checked, reused and written."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from dynasql.analysis.ruleset import EXAMPLE_WEIGHT
from dynasql.errors import DynaError
from dynasql.inference.checked import Checked
from dynasql.storage.ingest.copies import Copy
from dynasql.syntax.tree import Relation

HELD_OUT = "held-out data: "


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
        if relation not in parameters
        and (copy.per_example or copy.candidate.explicit or not has_examples)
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
