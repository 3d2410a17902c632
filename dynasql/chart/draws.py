"""A program compiled once, for drawing derivations under shared tables that keep changing."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from dynasql.analysis.kinds import Kind
from dynasql.analysis.ruleset import Input
from dynasql.analysis.zones import Zone
from dynasql.chart.binding import Bound, assemble
from dynasql.chart.checked import GOAL
from dynasql.chart.queries import Query, with_answers
from dynasql.engine.draws import draw, store_integers
from dynasql.engine.evaluation import Evaluation
from dynasql.engine.lane import Lane
from dynasql.engine.results import Result
from dynasql.engine.settings import OPTIMISATIONS, Settings
from dynasql.plan.steps import Explore
from dynasql.syntax.tree import Relation, general_item
from dynasql.transforms.derivations import Reading, derivation_rules

# Each row holds a fact's arguments, integers from -1 up, and then the log of its weight.
Rows = Sequence[Sequence[float]]
# The plans allow for arguments this many times the largest so far, and at least this large.
_ROOM, _LEAST_ROOM = 2, 63
# Any other pass may copy the tables of the moment into the compiled program.
_SAFE = ("fold", "filter", "close", "rank", "delta", "pack", "solve")


def _described(arguments: NDArray[np.int64], limits: Sequence[int]) -> Input:
    """Estimates come from these facts, but the bounds also hold for their successors."""
    zone = Zone()
    for position, limit in enumerate(limits):
        zone.confine(position, -1, limit)
    zone.close(range(len(limits)))

    @cache
    def distinct(kept: tuple[int, ...]) -> float:
        return len(set(map(tuple, arguments[:, list(kept)].tolist())))

    kinds = (Kind.INTEGER,) * len(limits)
    return Input(kinds, False, len(arguments), distinct, zone if len(arguments) else None)


class Draws:
    """The `labelled` relations are among the shared ones. See `engine.draws.draw` for labels."""

    def __init__(self, bound: Bound, labelled: Collection[Relation], settings: Settings) -> None:
        self._bound = bound
        self._labelled = frozenset(labelled)
        self._settings = replace(settings, progress=False)
        self._inputs = dict(bound.inputs)
        self._indexes = {name: n for n, name in enumerate(bound.store.example_ids)}
        # For each table, the most rows and the highest arguments that the plans are made for.
        self._limits: dict[Relation, list[int]] = {}
        self._disabled: Sequence[str] = ()
        self._evaluation: Evaluation | None = None
        self._seeds: dict[int, Sequence[int]] = {}
        self._drawn: dict[int, list[int]] = {}

    def replace(self, tables: Mapping[Relation, Rows], disable: Sequence[str] = ()) -> None:
        """Give every shared table anew. No fact may be repeated."""
        store, found = self._bound.store, {}
        is_outgrown = disable != self._disabled
        for relation, rows in tables.items():
            cells = np.array(rows, dtype=float).reshape(-1, relation.arity + 1)
            arguments = found[relation] = cells[:, :-1].astype(np.int64)
            sizes = [len(rows), *arguments.max(axis=0, initial=0).tolist()]
            limits = self._limits.setdefault(relation, [0] * len(sizes))
            if rows or limits[0]:
                store.discard(self._inputs[relation])
                self._inputs[relation] = store_integers(
                    store, relation, arguments, cells[:, -1].copy()
                )
            is_outgrown |= any(size > limit for size, limit in zip(sizes, limits, strict=True))
        if self._evaluation and not is_outgrown:
            self._evaluation.inputs.update(self._inputs)
        else:
            self._disabled = disable
            self._evaluation = self._compiled(found)

    def _compiled(self, shared: Mapping[Relation, NDArray[np.int64]]) -> Evaluation:
        bound, inputs = self._bound, dict(self._bound.ruleset.inputs)
        for relation, arguments in shared.items():
            sizes = [len(arguments), *arguments.max(axis=0, initial=0).tolist()]
            limits = [max(_LEAST_ROOM, _ROOM * size) * bool(len(arguments)) for size in sizes]
            self._limits[relation], inputs[relation] = limits, _described(arguments, limits[1:])
        ruleset = assemble(bound.checked, bound.store, inputs)
        ruleset = with_answers(ruleset, [Query(general_item(GOAL))])
        copies = derivation_rules(ruleset, ruleset.outputs[0], Reading("mass="))
        ruleset = replace(
            ruleset, rules=(*ruleset.rules, *copies), outputs=(copies[0].head.relation,)
        )
        unsafe = [name for name in OPTIMISATIONS if name not in _SAFE]
        settings = replace(self._settings, disable=(*self._disabled, *unsafe))
        return Evaluation(
            bound.store, ruleset.exploring(copies), self._inputs, settings, visit=self._visit
        )

    def _visit(self, lane: Lane, step: Explore) -> None:
        if self._seeds:
            self._drawn.update(draw(lane, step, self._seeds, self._labelled))

    def draw(self, seeds: Mapping[int, Sequence[int]]) -> dict[int, list[int]]:
        """By seed, a derivation of goal for each of an example's seeds, unless it has none."""
        self._seeds = {self._indexes[example]: own for example, own in seeds.items()}
        self._drawn = {}
        self._run(list(self._seeds))
        return self._drawn

    def goal_logs(self) -> dict[int, float]:
        """ln(goal) of each example that has a derivation."""
        self._seeds = {}
        return self._run(None)

    def _run(self, examples: Sequence[int] | None) -> dict[int, float]:
        assert self._evaluation
        outcome, store = self._evaluation.run(examples), self._bound.store
        (goal,) = outcome.results.values()
        rows = Result.of(store, goal, []).rows() if examples is None else ()
        logs = {example: log for example, _, log in rows if log > -np.inf}
        store.discard(goal)
        return logs

    def close(self) -> None:
        self._bound.store.database.close()
