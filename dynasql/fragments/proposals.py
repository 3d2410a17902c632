"""Drawing derivations of the examples, under shared tables of integers that keep changing."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.statistics import Descriptions
from dynasql.engine.extraction.forest import Extracted
from dynasql.engine.extraction.wanted import Samples
from dynasql.engine.settings import Settings
from dynasql.inference.binding import Bound
from dynasql.inference.checked import GOAL
from dynasql.inference.queries import Query, with_answers
from dynasql.storage.export.results import Result
from dynasql.storage.fact_arrays import store_integers
from dynasql.syntax.tree import Relation, general_item
from dynasql.transforms.derivation_copies import Scoring, derivation_rules

# Each row holds a fact's arguments, and then the log of its weight.
Facts = Sequence[Sequence[float]]


class Proposals:
    """The last argument of a fact of a `labelled` relation is its label, unless it is negative."""

    def __init__(self, bound: Bound, labelled: Collection[Relation], settings: Settings) -> None:
        self._bound, self._labelled = bound, labelled
        self._given = self._settings = replace(settings, progress=False)
        self._indexes = {name: n for n, name in enumerate(bound.store.example_ids)}
        self._descriptions = Descriptions()

    def replace(self, tables: Mapping[Relation, Facts], disable: Sequence[str] = ()) -> None:
        """Give every shared table anew."""
        bound, store = self._bound, self._bound.store
        inputs, statistics = dict(bound.inputs), dict(bound.ruleset.inputs)
        for relation, rows in tables.items():
            if rows or statistics[relation].rows:
                cells = np.array(rows, dtype=float).reshape(-1, relation.arity + 1)
                store.discard(inputs[relation])
                inputs[relation] = store_integers(store, relation, cells[:, :-1], cells[:, -1])
                facts = store.measure(inputs[relation])
                statistics[relation] = self._descriptions.covering(relation, facts, 0)
        self._bound = replace(
            bound, ruleset=replace(bound.ruleset, inputs=statistics), inputs=inputs
        )
        # The numbers of states would be those of an earlier table.
        self._settings = replace(self._given, disable=(*disable, "kernels", "number"))

    def _ruleset(self) -> Ruleset:
        ruleset = with_answers(self._bound.ruleset, [Query(general_item(GOAL))])
        copies = derivation_rules(ruleset, ruleset.outputs[0], Scoring("mass="))
        outputs = (copies[0].head.relation,)
        return replace(ruleset, rules=(*ruleset.rules, *copies), outputs=outputs).exploring(copies)

    def draw(self, seeds: Mapping[int, Sequence[int]]) -> dict[int, list[int]]:
        """By seed, the labels of a derivation in prefix order, for each of an example's seeds."""
        numbers = {self._indexes[example]: own for example, own in seeds.items()}
        drawn, asked = {}, Samples(0, numbers)
        with self._bound.run(self._ruleset(), self._settings, list(numbers), asked) as outcome:
            for found in outcome.extracted:
                assert isinstance(found, Extracted) and found.draws
                labels = self._labels(found)[found.draws.edges].tolist()
                for (_, seed), span in found.draws.spans.items():
                    drawn[seed] = [label for label in labels[span] if label >= 0]
        return drawn

    def _labels(self, found: Extracted) -> NDArray[np.int64]:
        """For each edge."""
        labels, tails = np.full(len(found.edges.head), -1), found.edges.tails
        for each in found.vertices:
            if each.relation in self._labelled:
                rows, columns = np.nonzero(np.isin(tails, each.nodes))
                order = np.argsort(each.nodes)
                places = order[np.searchsorted(each.nodes, tails[rows, columns], sorter=order)]
                labels[rows] = each.arguments[-1][0][places]
        return labels

    def goal_logs(self) -> dict[int, float]:
        """ln(goal) of each example that has a derivation."""
        with self._bound.run(self._ruleset(), self._settings) as outcome:
            (goal,) = outcome.results.values()
            rows = Result.of(self._bound.store, goal, []).rows()
            return {example: log for example, _, log in rows if log > -np.inf}

    def close(self) -> None:
        self._bound.store.close()
