"""Outside weights, gradients and expected counts, by pattern."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from dynasql.analysis.ruleset import Names
from dynasql.engine.evaluation import Outcome
from dynasql.engine.report import Report
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Problem, counted, raise_all, warn, warn_approximate
from dynasql.inference.binding import Bound
from dynasql.inference.confining import unavailable
from dynasql.inference.diagnosis import underived
from dynasql.inference.gradients.blocked import blocked_gradients
from dynasql.inference.gradients.criteria import LOG, Criterion
from dynasql.inference.gradients.outside_pass import OutsidePass, PassResults, goal_query
from dynasql.inference.queries import Query, focused, has_values
from dynasql.lowering.facts import copy_rule, facts_of
from dynasql.storage.export.results import Result
from dynasql.syntax.roles import ANSWER, OUTSIDE, helper_name
from dynasql.syntax.tree import Item, Node, Relation, Rule, companion, general_item, has
from dynasql.tables import RESERVED_COLUMNS
from dynasql.transforms.differentiate import SCALE, SHARE
from dynasql.transforms.flatten import flatten
from dynasql.transforms.reverse_rules import BEST_OUTSIDE, SUM, between

if TYPE_CHECKING:
    import pandas as pd

LEFT_OUT = "; they are left out"
OUTSIDE_COLUMNS = (
    *RESERVED_COLUMNS,
    "outside",
    "log_outside",
    "max_marginal",
    "gradient",
    "expected_count",
)


@dataclass(frozen=True)
class _Answer:
    result: Result
    approximations: tuple[str, ...]


class OutsideAnswers:
    def __init__(
        self,
        bound: Bound,
        goal: str | None,
        settings: Settings,
        reports: list[Report],
        criterion: Criterion = LOG,
    ) -> None:
        self.bound, self._goal = focused(bound, goal_query(bound, goal))
        self._settings, self._criterion = settings, criterion
        self.reports = reports
        self._known: dict[Node, _Answer] = {}
        self._pooled: tuple[set[Relation], OutsidePass, PassResults] | None = None
        self._has_warned = False
        self._blocked: set[Problem] = set()
        self.is_stale = False

    def default_queries(self) -> list[Query]:
        """The parameters or, if none are declared, the inputs that the goal depends on."""
        checked, ruleset = self.bound.checked, self.bound.ruleset
        patterns = [learned.pattern for learned in checked.source.declarations.learned]
        self._warn_of_blocks([pattern.relation for pattern in patterns] or ruleset.inputs)
        live = between(ruleset, ruleset.inputs, self._goal.pattern.relation)
        inputs = [r for r in checked.places if {r, facts_of(r)} & live & ruleset.inputs.keys()]
        patterns = patterns or [general_item(relation) for relation in inputs]
        filled = [
            p
            for p in patterns
            if p.relation not in ruleset.inputs or ruleset.inputs[p.relation].rows
        ]
        return [Query(pattern).checked(OUTSIDE_COLUMNS) for pattern in filled or patterns]

    def _warn_of_blocks(self, wanted: Collection[Relation]) -> None:
        for problem in blocked_gradients(self.bound.ruleset, wanted, self._goal.pattern.relation):
            if problem not in self._blocked:
                self._blocked.add(problem)
                warn(problem)

    def _is_pooled(self, query: Query) -> bool:
        batched = self.bound.ruleset.batched
        return self._goal.pattern.relation in batched and query.pattern.relation not in batched

    def gradients(self, queries: Sequence[Query]) -> OutsidePass:
        pooling = all(map(self._is_pooled, queries))
        wanted = list(dict.fromkeys(query.pattern.relation for query in queries))
        answers = (
            [] if pooling else [r for n, q in enumerate(queries) for r in self._rules(q, n, False)]
        )
        return self._pass(wanted, pooling, answers)

    def _pass(
        self, wanted: Collection[Relation], pooling: bool, answers: Sequence[Rule]
    ) -> OutsidePass:
        return OutsidePass(
            self.bound,
            self._goal,
            wanted,
            self._settings,
            pooling,
            answers,
            criterion=self._criterion,
        )

    def compute(self, queries: Sequence[Query]) -> None:
        if self.is_stale:
            raise DynaError("the chart's facts have changed", hint="call outside() again")
        new = list({q.key: q for q in queries if q.key not in self._known}.values())
        raise_all(list(unavailable(self.bound.ruleset, [q.pattern.relation for q in new])))
        for query in new:
            if has_values(query.pattern.relation, self.bound.ruleset):
                message = f"the values of {query} are not weights, so it has no gradient"
                raise DynaError(message, query.pattern.place)
            if self.bound.ruleset.aggregator(query.pattern.relation) == ":-":
                message = f"{query.pattern.relation} is true or absent, and so has no gradient"
                raise DynaError(message, query.pattern.place)
        self._warn_of_blocks([query.pattern.relation for query in new])
        if own := [query for query in new if not self._is_pooled(query)]:
            self._keep(own, [self._run(self.gradients(own)).outcome])
        if shared := [query for query in new if self._is_pooled(query)]:
            rules = [rule for n, query in enumerate(shared) for rule in self._rules(query, n, True)]
            if self._goal.pattern.relation in self.bound.ruleset.batched:
                gradients, done = self._pool(shared)
                self._keep(shared, [done.outcome, gradients.finish(done, rules)])
            else:
                # With no batches to add up, a second run would only repeat the first.
                wanted = {query.pattern.relation for query in shared}
                self._keep(shared, [self._run(self._pass(wanted, True, rules)).outcome])

    def _pool(self, queries: list[Query]) -> tuple[OutsidePass, PassResults]:
        """The parameters cost little more, and spare a second run when they are queried next."""
        if not self._pooled or not {query.pattern.relation for query in queries} <= self._pooled[0]:
            learned = [
                Query(each.pattern) for each in self.bound.checked.source.declarations.learned
            ]
            inputs = self.bound.ruleset.inputs
            queries = [
                *queries,
                *(q for q in learned if self._is_pooled(q) and q.pattern.relation in inputs),
            ]
            gradients = self.gradients(queries)
            self._pooled = ({q.pattern.relation for q in queries}, gradients, self._run(gradients))
        return self._pooled[1:]

    def _run(self, gradients: OutsidePass) -> PassResults:
        done = gradients.run()
        self.reports.append(done.outcome.report)
        for reason in done.outcome.report.approximations:
            warn_approximate(reason)
        if not self._has_warned:
            self._has_warned = True
            for note in left_out(self.bound, self._goal, done):
                warn(note)
        return done

    def _columns(
        self, item: Item, value: Item, pooled: bool
    ) -> Mapping[str, tuple[str, tuple[Node, ...]]]:
        """For each column, an aggregator and the factors that it sums over the pattern's items."""
        ruleset, above = self.bound.ruleset, companion(item, OUTSIDE)
        share = () if pooled else (SHARE,)
        gradients = {
            "gradient": (SUM, (above, *share)),
            "expected_count": (SUM, (value, above, *share)),
        }
        if pooled:
            return gradients
        live = between(ruleset, [item.relation], self._goal.pattern.relation)
        if ruleset.semiring.algebra().arithmetic or any(
            ruleset.aggregator(r) != "+=" for r in live
        ):
            return {"outside": (SUM, (above, SCALE)), **gradients}
        best = companion(item, BEST_OUTSIDE)
        return {"outside": ("+=", (best,)), "max_marginal": ("+=", (value, best)), **gradients}

    def _rules(self, query: Query, number: int, pooled: bool) -> list[Rule]:
        pattern, ruleset = query.pattern, self.bound.ruleset
        head = Item(
            helper_name(pattern.name, ANSWER, number), tuple(query.named), place=pattern.place
        )
        weights = copy_rule(
            companion(head, "weight"), pattern, ruleset.aggregator(pattern.relation)
        )
        if not pooled and pattern.relation in ruleset.batched:
            weights = replace(weights, body=(*weights.body, has(SCALE)))
        rules, value = [weights], pattern
        if pattern.relation in ruleset.inputs:
            # An input may hold an item twice.
            whole, value = general_item(pattern.relation), companion(pattern, "total", number)
            rules.append(copy_rule(companion(whole, "total", number), whole, "+="))
        present = () if pattern.relation in ruleset.inputs else (has(pattern),)
        for title, (aggregator, factors) in self._columns(pattern, value, pooled).items():
            rules.append(
                Rule(companion(head, title), aggregator, (*factors, *present), pattern.place)
            )
        return flatten(rules, Names(ruleset.rules))

    def _keep(self, queries: Sequence[Query], outcomes: Sequence[Outcome]) -> None:
        reasons = tuple(
            dict.fromkeys(r for outcome in outcomes for r in outcome.report.approximations)
        )
        for number, query in enumerate(queries):
            answer = Item(helper_name(query.pattern.name, ANSWER, number), tuple(query.named))
            results = outcomes[-1].results
            found = {
                relation.roles[-1]: stored
                for relation, stored in results.items()
                if relation == companion(answer, relation.roles[-1]).relation
            }
            weights = found.pop("weight")
            self._known[query.key] = _Answer(
                Result.of(self.bound.store, weights, query.titles, found), reasons
            )

    def result(self, query: Query) -> tuple[Result, tuple[str, ...]]:
        self.compute([query])
        answer = self._known[query.key]
        return replace(answer.result, titles=query.titles), answer.approximations


def left_out(bound: Bound, goal: Query, done: PassResults) -> Iterator[Problem]:
    """Notes on the examples that add nothing to gradients."""
    store = bound.store
    derived, counted_in = (store.count(each) for each in (done.goal, done.share))
    if done.goal.per_example:
        if note := underived(store, done.goal, goal.pattern, bound.ruleset, bound.inputs):
            yield replace(note, message=note.message + LEFT_OUT)
    elif not derived:
        yield Problem(f"{goal} has no derivation, so every gradient is zero")
    if counted_in < derived:
        where = f" in {counted(derived - counted_in, 'example')}" if done.goal.per_example else ""
        yield Problem(
            f"{goal} is zero{where}, and has no logarithm there,"
            " so it adds nothing to the gradients"
        )


class Outside:
    """The outside pass of a chart, as `Chart.outside` returns it.

    After you change the chart's facts, call `Chart.outside` again.
    """

    def __init__(self, answers: OutsideAnswers) -> None:
        self._answers = answers

    def query(self, pattern: str) -> pd.DataFrame:
        """Find the items that match a pattern, with their gradients.

        Args:
            pattern: A pattern of any relation, input or computed, as for `Chart.query`.

        Returns:
            The columns of `Chart.query`, with `gradient` (the derivative of the objective) and
                `expected_count` (weight times gradient). Items that belong to one example also have
                `outside`, `log_outside` and, under `viterbi`, `max_marginal`.
        """
        query = Query.read(pattern, self._answers.bound.checked, OUTSIDE_COLUMNS)
        result, approximations = self._answers.result(query)
        return result.frame(approximations)
