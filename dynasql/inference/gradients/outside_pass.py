"""Running the outside pass: seeding it, and adding up what the batches give to shared items."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from dynasql.analysis.ruleset import EXAMPLE_WEIGHT, Ruleset
from dynasql.engine.compiled import CompiledProgram
from dynasql.engine.compiler import RESHAPING, Request
from dynasql.engine.evaluation import Outcome
from dynasql.engine.report import Timing
from dynasql.engine.reuse import Reuse
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Problem, raise_all
from dynasql.inference.binding import Bound
from dynasql.inference.checked import GOAL
from dynasql.inference.gradients.criteria import LOG, Criterion
from dynasql.inference.queries import Query, default_queries, focused, has_values, with_answers
from dynasql.plan.table_layout import Stored
from dynasql.semirings.semiring import Semiring
from dynasql.syntax.tree import Relation, Rule, general_item
from dynasql.transforms.differentiate import SHARE, Differentiation, answered
from dynasql.transforms.reverse_rules import between


def goal_query(bound: Bound, text: str | None) -> Query:
    """The item that is differentiated."""
    checked = bound.checked
    _check_semiring(checked.semiring)
    declared = [query for query in default_queries(checked) if not query.named]
    if text is not None:
        goal = Query.read(text, checked)
    elif GOAL in checked.places or len(declared) != 1:
        goal = Query(general_item(GOAL))
    else:
        (goal,) = declared
    if goal.pattern.relation not in checked.places:
        raise DynaError(
            "the program has no goal", hint="add a rule for goal, or name one with --goal"
        )
    return differentiable(bound, goal)


def _check_semiring(semiring: Semiring) -> None:
    if not semiring.algebra().form.operators:
        message = f"gradients need the semiring real or viterbi, not {semiring.name}"
        raise DynaError(message, hint="for costs, use viterbi with their negatives as log_weight")


def differentiable(bound: Bound, goal: Query) -> Query:
    _check_semiring(bound.checked.semiring)
    if has_values(goal.pattern.relation, bound.ruleset):
        raise DynaError(
            f"the value of {goal} is not a weight, so it has no gradient", goal.pattern.place
        )
    if goal.named:
        message = "the goal cannot have variables"
        raise DynaError(message, goal.named[0].place, "write _ to sum over an argument")
    if bound.ruleset.aggregator(goal.pattern.relation) == ":-":
        raise DynaError(f"{goal} is true or absent, and so has no gradient", goal.pattern.place)
    batched = bound.ruleset.batched
    if EXAMPLE_WEIGHT in batched and goal.pattern.relation not in batched:
        raise DynaError(f"examples are given weights, but {goal} does not depend on an example")
    return goal


def _unequal_copies(
    ruleset: Ruleset, wanted: Collection[Relation], goal: Query
) -> Iterator[Problem]:
    """An item has one gradient only if its repeated facts are combined by the semiring's sum."""
    repeated = [r for r in wanted if r in ruleset.inputs and not ruleset.inputs[r].unique]
    live = between(ruleset, repeated, goal.pattern.relation)
    for rule in ruleset.rules:
        for item in rule.valued_items if rule.head.relation in live else ():
            is_plain = rule.aggregator == "+=" and item in rule.factors
            if item.relation in repeated and not is_plain:
                message = (
                    f"{item.relation} has repeated facts,"
                    " to which this rule gives unequal gradients"
                )
                yield Problem(
                    message,
                    item.place,
                    "combine them first, or add an argument that tells them apart",
                )


@dataclass(frozen=True)
class PassResults:
    """One run over the examples."""

    outcome: Outcome
    goal: Stored
    share: Stored
    examples: Sequence[int] | None


class OutsidePass:
    """The inside and outside passes for some relations. See `Differentiation`."""

    def __init__(
        self,
        bound: Bound,
        goal: Query,
        wanted: Collection[Relation],
        settings: Settings,
        pooling: bool,
        answers: Sequence[Rule] = (),
        reuse: Reuse | None = None,
        criterion: Criterion = LOG,
    ) -> None:
        bound, goal = focused(bound, goal)
        self._bound, self._reuse = bound, reuse
        raise_all(list(_unequal_copies(bound.ruleset, wanted, goal)))
        # These passes would change what a computed relation's items mean.
        reshaping = (*RESHAPING, "demand") if set(wanted) - bound.ruleset.inputs.keys() else ()
        self._settings = replace(settings, search=False, disable=(*settings.disable, *reshaping))
        kept = with_answers(bound.ruleset, [goal, *(Query(general_item(r)) for r in wanted)])
        # Passes that reuse each other's instances must be planned alike, whatever each wants.
        kept = replace(kept, differentiated=frozenset((*wanted, *(reuse.varying if reuse else ()))))
        self._asked = Differentiation(
            kept.outputs[0], frozenset(wanted), pooling, tuple(answers), criterion.takes_log
        )
        self._request = Request.of(kept, self._settings, self._asked, reuse)

    @property
    def compiled(self) -> CompiledProgram:
        return self._bound.engine.compile(self._request, self._bound.inputs)

    def run(self, examples: Sequence[int] | None = None, in_sql: bool = False) -> PassResults:
        bound, request = self._bound, self._request.without(*["sweep"] if in_sql else [])
        outcome = bound.engine.run(
            request, bound.inputs, self._settings, examples, None, self._reuse
        )
        goal, share = outcome.results[self._asked.goal], outcome.results[SHARE.relation]
        return PassResults(outcome, goal, share, examples)

    def finish(self, done: PassResults, answers: Sequence[Rule]) -> Outcome:
        """After a run with pooling, the shared part of the outside pass, and these rules."""
        compiled, engine = done.outcome.compiled, self._bound.engine
        whole = compiled.extended
        ruleset = replace(
            whole,
            rules=(*(r for r in whole.rules if r.head.relation not in whole.pooled), *answers),
            inputs={**whole.inputs, **compiled.pooled_inputs},
            outputs=answered(answers),
            pooled=frozenset(),
            separate=frozenset(),
        )
        inputs = {**done.outcome.inputs, **{r: done.outcome.results[r] for r in whole.pooled}}
        settings = self._settings.as_written()
        found = engine.attempt(Request.of(ruleset, settings), inputs, settings)
        if isinstance(found, Outcome):
            return found
        # Its sweeps are those of the first part, so that must be redone too.
        again = self.run(done.examples, in_sql=True)
        with again.outcome:
            outcome = self.finish(again, answers)
        outcome.report.fallbacks[f"in SQL: {found.reason}"] = Timing(statements=1)
        return outcome

    def rules(self, compiled: CompiledProgram | None = None) -> list[Rule]:
        """The rules that the outside pass adds to the inside's."""
        return [
            r for r in (compiled or self.compiled).outside_rules if r not in self._asked.answers
        ]
