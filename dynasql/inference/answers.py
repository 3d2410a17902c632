"""The answers that a chart has computed, and the computing of more."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.sizes import Sizes
from dynasql.engine.evaluation import Outcome
from dynasql.engine.report import Report
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Problem, warn, warn_approximate
from dynasql.inference.binding import Bound
from dynasql.inference.diagnosis import starvation, underived
from dynasql.inference.missing_operands import Probe, probes
from dynasql.inference.queries import Query, default_queries, has_values, with_answers
from dynasql.lowering.stages import modes_of
from dynasql.plan.table_layout import Stored
from dynasql.semirings.algebra import Cycles
from dynasql.storage.export.results import Result
from dynasql.syntax.roles import TRUTH_VALUE
from dynasql.syntax.tree import Const, Node, Relation, companion, general_item, walk

# Beyond these, whole charts are too large to keep unasked.
MOST_EXAMPLES_KEPT = 16
_MOST_RELATIONS_KEPT, _MOST_ITEMS_KEPT = 50, 500_000
# With fewer facts, and no larger bound, it is not worth estimating the items.
_FEW_FACTS = 500


@dataclass(frozen=True)
class Answer:
    stored: Stored
    approximations: tuple[str, ...]


class Answers:
    def __init__(self, bound: Bound, settings: Settings, outputs: Sequence[Query] | None) -> None:
        self.bound = bound
        self.settings = settings
        self.outputs = list(outputs or default_queries(bound.checked))
        self.reports: list[Report] = []
        self._is_asked = bool(outputs or bound.checked.source.declarations.outputs)
        self.known: dict[Node, Answer] = {}
        if settings.search:
            self._check_search()

    def successor(self, bound: Bound) -> Answers:
        """The same questions, of other facts, with no answers yet."""
        other = copy.copy(self)
        other.bound, other.known = bound, {}
        return other

    def compute(self, queries: Sequence[Query]) -> None:
        """Answer those that are not yet answered. Only the outputs are searched for."""
        if new := [query for query in queries if query.key not in self.known]:
            self._compute(
                new, replace(self.settings, search=self.settings.search and new == self.outputs)
            )

    def start(self) -> None:
        """Compute the outputs, and keep what else is likely to be queried."""
        wanted = [
            query.pattern.relation for query in self.outputs
        ] or self.bound.checked.aggregators
        is_exact = not (
            self.settings.search or self.settings.stops_loops or self.settings.time_limit
        )
        suspects = probes(self.bound.ruleset, wanted) if is_exact else []
        self._compute([*self.outputs, *self._worth_keeping()], self.settings, suspects)
        store, bound = self.bound.store, self.bound
        for query in self.outputs:
            stored, relation = self.known[query.key].stored, query.pattern.relation
            is_computed = relation in bound.ruleset.rules_for and not stored.per_example
            if is_computed and (hint := starvation(bound.ruleset, relation)):
                warn(Problem(f"{query} has no derivation", hint=hint))
            if not stored.per_example or stored.kinds:
                continue
            if note := underived(store, stored, query.pattern, bound.ruleset, bound.inputs):
                warn(note)

    def _worth_keeping(self) -> list[Query]:
        ruleset, checked = self.bound.ruleset, self.bound.checked
        if (
            self._is_asked
            or self.settings.search
            or (self.outputs and ruleset.examples > MOST_EXAMPLES_KEPT)
        ):
            return []
        wanted = [query.pattern.relation for query in self.outputs] or list(checked.aggregators)
        transient = {item.relation for item in checked.source.declarations.transient}
        kept = (ruleset.needed_for(wanted) & checked.aggregators.keys()) - transient
        kept = {relation for relation in kept if is_finite(relation, ruleset)}
        if self.outputs and (len(kept) > _MOST_RELATIONS_KEPT or _is_large(kept, ruleset)):
            return []
        return [Query(general_item(relation)) for relation in sorted(kept)]

    def _check_search(self) -> None:
        semiring = self.bound.checked.semiring
        if semiring.algebra().cycles is not Cycles.SELECT:
            message = (
                f"search needs a best derivation, which the semiring {semiring.name} does not give"
            )
            raise DynaError(message, hint="use viterbi or tropical")
        if len(self.outputs) != 1 or self.outputs[0].named:
            raise DynaError(
                "search needs one output, with no variables", hint="such as goal, or path(home)"
            )

    def result(self, query: Query) -> tuple[Result, tuple[str, ...]]:
        """A query's result, and each reason why it is not exact."""
        self.compute([query])
        answer = self.known[query.key]
        return Result.of(self.bound.store, answer.stored, query.titles), answer.approximations

    def _resumed(self, queries: Sequence[Query]) -> tuple[Bound, list[str]]:
        """Relations that were kept whole serve as inputs, and pass on their approximations."""
        ruleset = self.bound.ruleset
        kept = {
            relation: self.known[general_item(relation)]
            for relation in ruleset.rules_for
            if general_item(relation) in self.known and _can_resume(relation, ruleset)
        }
        rules = [rule for rule in ruleset.rules if rule.head.relation not in kept]
        reads = replace(ruleset, rules=tuple(rules)).needed_for(q.pattern.relation for q in queries)
        kept = {relation: answer for relation, answer in kept.items() if relation in reads}
        inherited = [reason for answer in kept.values() for reason in answer.approximations]
        return self.bound.with_inputs({r: answer.stored for r, answer in kept.items()}), inherited

    def run(self, queries: Sequence[Query], examples: Sequence[int]) -> Outcome:
        bound, _ = self._resumed(queries)
        return bound.run(with_answers(bound.ruleset, queries), self.settings, examples)

    def _compute(
        self, queries: Sequence[Query], settings: Settings, suspects: Sequence[Probe] = ()
    ) -> None:
        distinct = list({query.key: query for query in queries}.values())
        bound, inherited = self._resumed(distinct)
        ruleset = with_answers(bound.ruleset, distinct)
        ruleset = replace(
            ruleset,
            rules=(*ruleset.rules, *(rule for probe in suspects for rule in probe.rules)),
            outputs=(*ruleset.outputs, *(probe.relation for probe in suspects)),
        )
        outcome = bound.run(ruleset, settings)
        for probe in suspects:
            if problem := probe.problem(bound.store, found := outcome.results.pop(probe.relation)):
                warn(problem)
            bound.store.discard(found)
        reasons = list(outcome.report.approximations)
        if (
            settings.search
            and outcome.compiled.ruleset.priorities
            and not self.bound.checked.source.declarations.admissible
        ):
            reasons.append("the search followed a priority that is not declared admissible")
        for reason in reasons:
            warn_approximate(reason)
        self.reports.append(outcome.report)
        for query, stored in zip(distinct, outcome.results.values(), strict=True):
            self.known[query.key] = Answer(stored, tuple(dict.fromkeys([*inherited, *reasons])))

    @property
    def approximations(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(r for answer in self.known.values() for r in answer.approximations)
        )


def is_finite(relation: Relation, ruleset: Ruleset) -> bool:
    """Whether all its items can be computed, with no caller to confine them."""
    if ruleset.on_demand is None:
        return True
    truth = companion(general_item(relation), TRUTH_VALUE).relation
    return ruleset.on_demand.relations.isdisjoint({relation, truth})


def _can_resume(relation: Relation, ruleset: Ruleset) -> bool:
    """Whether the items that a query found are all that any other query could need."""
    if (on_demand := ruleset.on_demand) and relation in on_demand.relations:
        modes = modes_of(on_demand.written.rules)
        if relation in on_demand.partial or not modes.is_safe(modes.component_of[relation]):
            return False
    return not has_values(relation, ruleset)


def _is_large(relations: set[Relation], ruleset: Ruleset) -> bool:
    tested = walk(*(part for rule in ruleset.rules for part in rule.conditions))
    bounds = [abs(n.value) for n in tested if isinstance(n, Const) and isinstance(n.value, int)]
    if max([sum(facts.rows for facts in ruleset.inputs.values()), *bounds]) < _FEW_FACTS:
        return False
    # An estimate for a recursion through several items is too rough.
    sizes, components = ruleset.analysed(Sizes), ruleset.component_of
    counts = (
        sum(item.relation in components[rule.head.relation] for item in rule.positive_items)
        for rule in ruleset.rules_of(relations & ruleset.rules_for.keys())
    )
    is_linear = max(counts, default=0) <= 1
    items = sum(map(sizes.rows, relations & ruleset.rules_for.keys()))
    return is_linear and items > _MOST_ITEMS_KEPT
