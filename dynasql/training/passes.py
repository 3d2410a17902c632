"""A pass over a corpus, as a task: the objective under some weights, and its gradient."""

from __future__ import annotations

import io
import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dynasql.corpus.identity import digest
from dynasql.corpus.notes import Note, merged
from dynasql.corpus.output.journal import SavedTask
from dynasql.corpus.runners.worker import is_exhaustion
from dynasql.corpus.sharded import Sharded
from dynasql.corpus.task import Corpus, Done, Failure, LoadedShard
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Problem
from dynasql.inference.binding import Bound
from dynasql.inference.gradients.criteria import Criterion
from dynasql.inference.gradients.objective import Evaluated, Objective, parameter_tables
from dynasql.inference.gradients.outside import LEFT_OUT
from dynasql.inference.queries import Query
from dynasql.storage.parameter_table import ParameterTable
from dynasql.storage.weights import Vector, Weights
from dynasql.syntax.tree import Relation


@dataclass(frozen=True)
class Tally:
    total: float = 0
    examples: int = 0
    gradients: Sequence[Weights] = ()
    notes: Sequence[Note] = ()
    approximations: Sequence[str] = ()
    logs: Vector = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class _Evaluating(SavedTask[Tally]):
    goal: Query
    criterion: Criterion
    weights: Mapping[Relation, Weights]
    # `likelihood`, `gradients` or `logs`.
    wanted: str
    # With a corpus of shards, weights and gradients are in their tables' portable order.
    sharding: _Sharding | None

    @property
    def kind(self) -> Hashable:
        return self.goal.key, self.criterion

    def prepare(self, bound: Bound, settings: Settings) -> Objective:
        quiet = replace(settings, progress=False)
        return Objective(bound, self.goal, self.weights, quiet, self.criterion)

    def size(self, prepared: Objective) -> int:
        return prepared.reuse.size

    def map(self, prepared: Objective, examples: Sequence[int] | None) -> Tally:
        tables = prepared.tables
        weights = _from_portable(self.weights, tables) if self.sharding else self.weights
        found = prepared.evaluate(weights, examples, self.wanted == "gradients")
        gradients = _to_portable(found.gradients, tables) if self.sharding else found.gradients
        notes = [Note.of(note) for note in found.notes]
        return Tally(
            found.total,
            found.examples,
            [*gradients.values()],
            notes,
            found.approximations,
            found.logs if self.wanted == "logs" else np.zeros(0),
        )

    def combine(self, values: Sequence[Tally]) -> Tally:
        return Tally(
            sum(each.total for each in values),
            sum(each.examples for each in values),
            [Weights.total(own) for own in zip(*(each.gradients for each in values), strict=True)],
            merged(note for each in values for note in each.notes),
            list(dict.fromkeys(reason for each in values for reason in each.approximations)),
            np.concatenate([each.logs for each in values]),
        )

    def forgives(self, error: DynaError) -> bool:
        """After the first pass it is the weights that are at fault, and a line search will try
        others."""
        return bool(self.sharding and self.sharding.is_first) or is_exhaustion(error)

    def names(self, job: str, examples: int) -> list[str]:
        if self.wanted == "logs" or not self.sharding:
            return []
        size = self.sharding.shard_size or examples
        sizes = [min(size, examples - first) for first in range(0, examples, size)]
        arrays = [array.tobytes() for each in self.weights.values() for array in each]
        key = digest((self.sharding.title, str(self.goal), sizes), *arrays)
        # The first release named its files so.
        return [digest((1, job, key, each)) for each in dict.fromkeys([self.wanted, "gradients"])]

    def encode(self, value: Tally) -> bytes:
        header = {
            "notes": [[], [*map(asdict, value.notes)]],
            "tally": [value.total, value.examples, value.approximations],
        }
        file, text = io.BytesIO(), np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        np.savez(file, text, *map(np.array, value.gradients))
        return file.getvalue()

    def decode(self, data: bytes) -> Done[Tally]:
        with np.lib.npyio.NpzFile(io.BytesIO(data)) as archive:
            text, *arrays = (archive[f"arr_{n}"] for n in range(len(archive.files)))
        header = json.loads(text.tobytes())
        said, left_out = ([Note(**each) for each in notes] for notes in header["notes"])
        total, examples, approximations = header["tally"]
        gradients = [Weights(*array) for array in arrays if self.wanted == "gradients"]
        tally = Tally(total, examples, gradients, left_out, approximations)
        failures = [Failure(**each) for each in header.get("failures", ())]
        return Done(tally, failures, said, header.get("examples", 0))


class _Sharding(NamedTuple):
    title: str
    shard_size: int | None
    is_first: bool


def _to_portable(
    weights: Mapping[Relation, Weights], tables: Mapping[Relation, ParameterTable]
) -> dict[Relation, Weights]:
    return {r: each.taken(tables[r].portable_order) for r, each in weights.items()}


def _from_portable(
    weights: Mapping[Relation, Weights], tables: Mapping[Relation, ParameterTable]
) -> dict[Relation, Weights]:
    return {r: each.spread(tables[r].portable_order, len(tables[r])) for r, each in weights.items()}


class CorpusObjective:
    """An `Objective` over a whole corpus, however that is held."""

    def __init__(
        self,
        corpus: Corpus,
        goal: Query,
        relations: Sequence[Relation],
        settings: Settings,
        criterion: Criterion,
    ) -> None:
        bound = corpus.bound
        self.tables = parameter_tables(bound, relations)
        for relation, table in self.tables.items():
            if table.stored.per_example:
                message = f"{relation} differs by example, so it cannot be a parameter"
                raise DynaError(message, bound.checked.places.get(relation))
        is_batched = goal.pattern.relation in bound.ruleset.batched
        self.examples = corpus.examples if is_batched else 1
        self._corpus, self._goal = corpus if is_batched else LoadedShard(bound, settings), goal
        self._criterion = criterion

    def _tally(
        self, weights: Mapping[Relation, Weights], wanted: str, ranks: Sequence[int] | None
    ) -> tuple[Tally, Mapping[Relation, Weights]]:
        corpus, sharding = self._corpus, None
        if isinstance(corpus, Sharded):
            sharding = _Sharding(corpus.title, corpus.shard_size, not corpus.passes)
            weights = _to_portable(weights, self.tables)
        task = _Evaluating(self._goal, self._criterion, weights, wanted, sharding)
        tally = corpus.total(task, ranks)
        if tally is None:
            tally = Tally(gradients=[Weights.of(np.zeros(len(t))) for t in self.tables.values()])
        gradients = dict(zip(self.tables, tally.gradients, strict=False))
        return tally, _from_portable(gradients, self.tables) if sharding else gradients

    def evaluate(
        self,
        weights: Mapping[Relation, Weights],
        examples: Sequence[int] | None = None,
        with_gradients: bool = True,
    ) -> Evaluated:
        found, gradients = self._tally(
            weights, "gradients" if with_gradients else "likelihood", examples
        )
        notes = [] if examples else [self._problem(note) for note in found.notes]
        return Evaluated(
            found.total, found.examples, gradients, notes, found.approximations, found.logs
        )

    def _problem(self, note: Note) -> Problem:
        problem = note.problem(self.examples)
        return replace(problem, message=problem.message + LEFT_OUT) if note.underived else problem

    def goal_logs(self, weights: Mapping[Relation, Weights]) -> Vector:
        """ln|goal| of each example, always in the same order."""
        return self._tally(weights, "logs", None)[0].logs
