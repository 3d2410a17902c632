"""What `run`, `outside`, `best`, `sample` and `entropy` ask, of a whole corpus or of a shard."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from dynasql.errors import DynaError
from dynasql.inference.gradients.criteria import LOG, Criterion

if TYPE_CHECKING:
    from dynasql.engine.report import Report
    from dynasql.engine.settings import Settings
    from dynasql.inference.binding import Bound
    from dynasql.inference.queries import Query
    from dynasql.storage.export.listing import Listing
    from dynasql.storage.export.results import Result


class Answered(NamedTuple):
    # Each with a heading for people, and a name for its table.
    results: Sequence[tuple[str, str, Result | Listing]]
    approximations: Sequence[str]
    reports: Sequence[Report]


@dataclass(frozen=True)
class Question(ABC):
    RECORDED_AS: ClassVar[str]
    queries: Sequence[Query]

    def resolved(self, bound: Bound, settings: Settings) -> Question:
        """With any queries that follow from the data."""
        return self

    def added(self, columns: Sequence[str]) -> Sequence[str]:
        """Those columns of a result that are sums over the examples."""
        return ()

    @property
    def fingerprint(self) -> str:
        """Job records hold it, so it must not follow the names in this code."""
        spelled = ", ".join(f"{name}={value!r}" for name, value in self._recorded().items())
        return hashlib.sha256(f"{self.RECORDED_AS}({spelled})".encode()).hexdigest()

    def _recorded(self) -> dict[str, object]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @abstractmethod
    def answer(self, bound: Bound, settings: Settings) -> Answered: ...


@dataclass(frozen=True)
class ValuesQuestion(Question):
    RECORDED_AS = "Values"

    def answer(self, bound: Bound, settings: Settings) -> Answered:
        from dynasql.inference.answers import Answers

        answers = Answers(bound, settings, self.queries)
        answers.start()
        results = [(str(q), q.name, answers.result(q)[0]) for q in self.queries]
        return Answered(results, answers.approximations, answers.reports)


@dataclass(frozen=True)
class OutsideQuestion(Question):
    RECORDED_AS = "Gradients"
    goal: str | None = None
    criterion: Criterion = LOG

    def _recorded(self) -> dict[str, object]:
        """The first release's records name no objective."""
        objective = {} if self.criterion.takes_log else {"objective": self.criterion.name}
        return {"queries": self.queries, "goal": self.goal, **objective}

    def resolved(self, bound: Bound, settings: Settings) -> Question:
        from dynasql.inference.gradients.outside import OutsideAnswers

        queries = self.queries or OutsideAnswers(bound, self.goal, settings, []).default_queries()
        if not queries:
            hint = "say which items to show with --query"
            raise DynaError("the goal depends on no input", hint=hint)
        return replace(self, queries=queries)

    def added(self, columns: Sequence[str]) -> Sequence[str]:
        return () if "outside" in columns else ("gradient", "expected_count")

    def answer(self, bound: Bound, settings: Settings) -> Answered:
        from dynasql.inference.gradients.outside import OutsideAnswers

        answers = OutsideAnswers(bound, self.goal, settings, [], self.criterion)
        answers.compute(self.queries)
        found = [(query, *answers.result(query)) for query in self.queries]
        results = [(str(q), f"{q.pattern.name}_outside", result) for q, result, _ in found]
        reasons = dict.fromkeys(reason for *_, reasons in found for reason in reasons)
        return Answered(results, list(reasons), answers.reports)


@dataclass(frozen=True)
class DerivationsQuestion(Question):
    """One method of `Derivations`, with its arguments."""

    RECORDED_AS = "Listed"
    method: str

    arguments: tuple[object, ...] = ()

    def answer(self, bound: Bound, settings: Settings) -> Answered:
        from dynasql.inference.derivations.derivations import Derivations

        reports: list[Report] = []
        derivations = Derivations(bound, self.queries[0], settings, reports)
        listing = getattr(derivations, self.method)(*self.arguments)
        return Answered([(self.method, self.method, listing)], derivations.approximations, reports)
