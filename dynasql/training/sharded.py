"""An objective that is summed over the shards of a job."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dynasql.chart.binding import Bound, bind
from dynasql.chart.checked import Checked
from dynasql.chart.objective import Evaluated, Objective
from dynasql.chart.queries import Query
from dynasql.engine.corpus import Id
from dynasql.engine.parameters import ParameterTable, Vector, Weights
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Problem, held_warnings, warn
from dynasql.jobs import identity
from dynasql.jobs.driver import Cut, Sharded, summed
from dynasql.jobs.notes import IN_SHARDS, Note
from dynasql.jobs.parts import Asking
from dynasql.jobs.progress import Meter
from dynasql.jobs.questions import Values
from dynasql.jobs.shards import Done, Failure, Task, is_exhaustion, unpacked
from dynasql.syntax.tree import Relation
from dynasql.syntax.values import spell
from dynasql.training.tallies import Tallies, Tally, add_tallies

# The outside pass makes about as many rows again.
_PASSES = 2


def _order(table: ParameterTable) -> NDArray[np.intp]:
    """One order of a table's facts that every process finds, whatever codes their values have."""
    ranks = []
    for keys, values in zip(table.keys, table.arguments, strict=True):
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        spelled = [spell(values[n]) for n in firsts.tolist()]
        ranks.append(np.argsort(sorted(range(len(spelled)), key=spelled.__getitem__))[places])
    return np.lexsort([*table.weights, *ranks])


@dataclass(frozen=True)
class _Evaluating(Task[Tally]):
    goal: Query
    weights: Mapping[Relation, Weights]
    # `likelihood`, `gradients` or `logs`.
    wanted: str
    is_first: bool

    def forgives(self, error: DynaError) -> bool:
        """Later on it is the weights that are at fault, and a line search will try others."""
        return self.is_first or is_exhaustion(error)

    def bind(self, checked: Checked, tables: Mapping[str, object], settings: Settings) -> Bound:
        return bind(checked, None, tables, settings, is_training=True)

    def __call__(self, bound: Bound, settings: Settings) -> Tally:
        objective = Objective(bound, self.goal, self.weights, settings)
        orders = {relation: _order(table) for relation, table in objective.tables.items()}
        weights = {r: self.weights[r].taken(np.argsort(order)) for r, order in orders.items()}
        if self.wanted == "logs":
            return Tally(logs=objective.goal_logs(weights))
        found = objective.evaluate(weights, None, self.wanted == "gradients")
        gradients = [each.taken(orders[relation]) for relation, each in found.gradients.items()]
        notes = [Note.of(note) for note in found.notes]
        return Tally(found.log_likelihood, found.examples, gradients, notes, found.approximations)


class Shards:
    """The examples of one model. Here only a few are bound, for its checks and its parameters."""

    def __init__(self, sharded: Sharded, title: str, folder: Path | None) -> None:
        self.sharded, self.title, self._tallies = sharded, title, Tallies(folder)
        self.cuts: list[Cut] = []
        self.failures: dict[Id, Failure] = {}
        self.passes, self.seconds = 0, 0.0
        self._said: dict[str, Problem] = {}
        self.approximations: list[str] = []
        # The order of the facts of each of the model's own tables.
        self._orders: dict[Relation, NDArray[np.intp]] = {}

    def bind(self) -> Bound:
        sharded = self.sharded
        common, site = sharded.common, sharded.driver.site
        sample = sharded.shard(Cut(sharded.corpus.typical(1), 0))
        settings = replace(common.settings, memory_limit=f"{site.memory}B")
        with held_warnings() as held:
            tables = unpacked(common, sample, site.folder)
            bound = bind(common.checked, None, tables, settings, is_training=True)
        for problem, is_caveat in () if sharded.corpus.examples else held:
            warn(problem, is_caveat)
        return bound

    def objective(
        self, bound: Bound, goal: Query, relations: Sequence[Relation], settings: Settings
    ) -> Objective:
        if goal.pattern.relation not in bound.ruleset.batched:
            return Objective(bound, goal, relations, settings)
        objective = _Summed(bound, goal, relations, settings, self)
        if not self._orders:
            self._orders = {r: _order(table) for r, table in objective.tables.items()}
            rows = self.sharded.probe(Asking(Values([goal]), "rows"), lambda found: found.work)[1]
            self.cuts = self.sharded.cuts(_PASSES * rows)
        return objective

    def tally(
        self,
        goal: Query,
        weights: Mapping[Relation, Weights],
        wanted: str,
        ranks: Sequence[int] | None = None,
    ) -> Tally:
        """With gradients in the order of the model's tables."""
        weights = {
            relation: weights[relation].taken(order) for relation, order in self._orders.items()
        }
        task = _Evaluating(goal, weights, wanted, not self.passes)
        if ranks is None:
            done = self._over_all(task)
        else:
            places = self.sharded.corpus.ranked(ranks)
            size = max(len(cut.places) for cut in self.cuts)
            cuts = [Cut(places[n : n + size], 1) for n in range(0, len(places), size)]
            done = summed(
                add_tallies, *(d for _, d in self.sharded.totals(task, cuts, add_tallies))
            )
        self._take_note(done)
        if done.values:
            tally = done.values[0]
            orders = map(np.argsort, self._orders.values())
            return replace(tally, gradients=list(map(Weights.taken, tally.gradients, orders)))
        return Tally(gradients=[Weights.of(np.zeros(len(o))) for o in self._orders.values()])

    def _over_all(self, task: _Evaluating) -> Done[Tally]:
        arrays = [array.tobytes() for each in task.weights.values() for array in each]
        key = identity.digest(
            (self.title, str(task.goal), [len(c.places) for c in self.cuts]), *arrays
        )
        shards, done = self._tallies.load(key, task.wanted, len(self.cuts))
        is_shown, total = self.sharded.driver.terms.progress, self.sharded.corpus.examples
        self.passes += 1
        title = f"{self.title}pass {self.passes}"
        with closing(Meter(is_shown, total, title, done.examples)) as meter:
            for count, more in self.sharded.totals(task, self.cuts, add_tallies, shards):
                done = summed(add_tallies, done, more)
                self.seconds += more.seconds
                self._tallies.save(key, task.wanted, count, done)
                meter.advance(more.examples)
        return done

    def _take_note(self, done: Done[Tally]) -> None:
        self.failures |= {failure.example: failure for failure in done.failures}
        self.sharded.left_out |= self.failures.keys()
        where = IN_SHARDS * (len(self.cuts) > 1)
        for note in (note for note in done.notes if note.kind not in self._said):
            self._said[note.kind] = Problem(where + note.text)
            warn(self._said[note.kind], note.is_caveat)
        for tally in done.values:
            self.approximations = list(dict.fromkeys([*self.approximations, *tally.approximations]))
            for note in tally.notes:
                self._said.setdefault(note.kind, note.problem(self.sharded.corpus.examples))

    @property
    def said(self) -> list[Problem]:
        return list(self._said.values())

    def identify(self, fingerprints: Mapping[str, str]) -> None:
        self._tallies.identity = identity.digest(sorted(fingerprints.items()))


class _Summed(Objective):
    def __init__(
        self,
        bound: Bound,
        goal: Query,
        parameters: Sequence[Relation],
        settings: Settings,
        shards: Shards,
    ) -> None:
        super().__init__(bound, goal, parameters, settings)
        self._shards = shards

    @property
    def examples(self) -> int:
        return self._shards.sharded.corpus.examples

    def evaluate(
        self,
        weights: Mapping[Relation, Weights],
        examples: Sequence[int] | None = None,
        with_gradients: bool = True,
    ) -> Evaluated:
        found = self._shards.tally(
            self._goal, weights, "gradients" if with_gradients else "likelihood", examples
        )
        notes = [] if examples else [note.problem(self.examples) for note in found.notes]
        gradients = dict(zip(self.tables, found.gradients, strict=False))
        return Evaluated(
            found.log_likelihood, found.examples, gradients, notes, found.approximations
        )

    def goal_logs(self, weights: Mapping[Relation, Weights]) -> Vector:
        return self._shards.tally(self._goal, weights, "logs").logs
