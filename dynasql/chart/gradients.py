"""Running the outside pass: seeding it, and adding up what the batches give to shared items."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from dynasql.analysis.bounds import corpus_bounds
from dynasql.analysis.regions import OwnGoal
from dynasql.analysis.ruleset import Input, Ruleset, has_role
from dynasql.chart.binding import EXAMPLE_WEIGHT, Bound
from dynasql.chart.checked import GOAL
from dynasql.chart.queries import Query, default_queries, with_answers
from dynasql.engine.compiled import Compiled
from dynasql.engine.evaluation import RESHAPING, Evaluation, Outcome
from dynasql.engine.report import Cost
from dynasql.engine.settings import PASSES, Settings
from dynasql.engine.sweep.refusals import UnsweepableError
from dynasql.engine.sweep.reuse import Reuse
from dynasql.errors import DynaError, Problem, raise_all
from dynasql.plan.layout import Stored
from dynasql.syntax.tree import Const, Item, Node, Not, Op, Relation, Rule, Test, general_item
from dynasql.transforms.outside import (
    BEST_OUTSIDE,
    OUTSIDE,
    SUM,
    between,
    completions,
    outside,
    passed_to,
)
from dynasql.transforms.trim import trim

# What each example's outside weights are divided by: its goal, unless that is zero.
SCALE = Item("goal$scale")
# How much each example counts: nothing if it has no derivation, or if its goal is zero.
SHARE = Item("goal$share")


def goal_query(bound: Bound, text: str | None) -> Query:
    """The item whose logarithm is differentiated."""
    checked, semiring = bound.checked, bound.checked.semiring
    if not semiring.algebra().form.operators:
        message = f"gradients need the semiring real or viterbi, not {semiring.name}"
        raise DynaError(message, hint="for costs, use viterbi with their negatives as log_weight")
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
                    f"{item.relation} has repeated facts, to which this gives unequal gradients"
                )
                yield Problem(
                    message,
                    item.place,
                    "combine them first, or add an argument that tells them apart",
                )


def _outputs(answers: Sequence[Rule]) -> tuple[Relation, ...]:
    return tuple(
        dict.fromkeys(r.head.relation for r in answers if has_role(r.head.relation, "answer"))
    )


@dataclass(frozen=True)
class Pass:
    """One run over the examples."""

    outcome: Outcome
    goal: Stored
    share: Stored
    examples: Sequence[int] | None


class Gradients:
    """The inside and outside passes for some relations, compiled once.

    With `pooling`, `p$outside` is the gradient of the weighted sum of all examples' ln|goal|, for
    shared relations. Without, it is each example's derivative of its goal, over `SCALE`.
    """

    def __init__(
        self,
        bound: Bound,
        goal: Query,
        wanted: Collection[Relation],
        settings: Settings,
        pooling: bool,
        answers: Sequence[Rule] = (),
        reuse: Reuse | None = None,
    ) -> None:
        """`answers` are further rules, whose heads are the outputs of a run without pooling."""
        self._bound = bound
        self._wanted = wanted
        self._pooling = pooling
        self._answers = answers
        self._reuse = reuse
        self._finishing: dict[Hashable, Evaluation] = {}
        raise_all(list(_unequal_copies(bound.ruleset, wanted, goal)))
        # These passes would change what a computed relation's items mean.
        reshaping = (*RESHAPING, "demand") if set(wanted) - bound.ruleset.inputs.keys() else ()
        self._settings = replace(settings, search=False, disable=(*settings.disable, *reshaping))
        kept = with_answers(bound.ruleset, [goal, *(Query(general_item(r)) for r in wanted)])
        self._goal = Item(kept.outputs[0].name)
        # Passes that reuse each other's instances must be planned alike, whatever each wants.
        kept = replace(kept, differentiated=frozenset((*wanted, *(reuse.varying if reuse else ()))))
        self.evaluation = Evaluation(
            bound.store, kept, bound.inputs, self._settings, self._extend, reuse=reuse
        )

    def _extend(self, inside: Ruleset) -> Ruleset:
        goal, region = self._goal, inside.swept.get(self._goal.relation)
        live = between(inside, self._wanted, goal.relation)
        own = None
        if live and region and region.kernel.multiplies:
            own = OwnGoal(goal.relation, EXAMPLE_WEIGHT, SHARE.relation, self._pooling)
        parts = [outside(inside, live, self._pooling, goal.relation, own)]
        if any(
            item.name.endswith(BEST_OUTSIDE) for rule in self._answers for item in rule.valued_items
        ):
            parts.append(completions(inside, live, goal.relation))
        added = (rule for part in parts for rule in part.rules)
        pooled = parts[0].pooled
        outputs = (goal.relation, SHARE.relation, *sorted(pooled), *_outputs(self._answers))
        separate = frozenset(outputs if goal.relation in inside.batched else ())
        return replace(
            inside,
            rules=(*inside.rules, *self._seeds(inside), *added, *self._answers),
            outputs=outputs,
            pooled=pooled,
            separate=inside.separate | separate,
            reversals=tuple(reversal for part in parts for reversal in part.reversals),
        )

    def _seeds(self, inside: Ruleset) -> Iterator[Rule]:
        goal, weight = self._goal, general_item(EXAMPLE_WEIGHT)
        counts = Test("!=", (goal, Const(0)))
        yield Rule(SHARE, SUM, (weight, counts))
        yield Rule(SHARE, SUM, (Const(1), counts, Not("not", (weight,))))
        yield Rule(SCALE, SUM, (goal, counts))
        yield Rule(SCALE, SUM, (Const(1), Test("==", (goal, Const(0)))))
        above: Node = SHARE if self._pooling else Const(1)
        yield Rule(passed_to(goal, OUTSIDE, inside), SUM, (Op("/", (above, SCALE)),))

    def run(self, examples: Sequence[int] | None = None, in_sql: bool = False) -> Pass:
        outcome = self.evaluation.run(examples, in_sql)
        goal, share = outcome.results[self._goal.relation], outcome.results[SHARE.relation]
        return Pass(outcome, goal, share, examples)

    def finish(self, done: Pass, answers: Sequence[Rule]) -> Outcome:
        """After a run with pooling, the shared part of the outside pass, and these rules."""
        store, compiled = self._bound.store, done.outcome.compiled
        pooled = {relation: done.outcome.results[relation] for relation in compiled.extended.pooled}
        try:
            return self._finisher(compiled, pooled, answers).run()
        except UnsweepableError as error:
            reason = error.reason
        again = self.run(done.examples, in_sql=True)
        outcome = self.finish(again, answers)
        outcome.report.fallbacks[reason] = Cost(statements=1)
        for stored in again.outcome.results.values():
            store.discard(stored)
        return outcome

    def _finisher(
        self, compiled: Compiled, pooled: Mapping[Relation, Stored], answers: Sequence[Rule]
    ) -> Evaluation:
        """Its plan holds for whatever the batches may give, so later passes use it too."""
        key = (compiled, tuple(answers))
        if key not in self._finishing:
            whole = compiled.extended
            ruleset = replace(
                whole,
                rules=(*(r for r in whole.rules if r.head.relation not in pooled), *answers),
                inputs={**whole.inputs, **{r: _described(s, compiled) for r, s in pooled.items()}},
                outputs=_outputs(answers),
                pooled=frozenset(),
                separate=frozenset(),
            )
            disabled = (*self._settings.disable, *PASSES, "kernels")
            settings = replace(self._settings, disable=disabled, progress=False)
            self._finishing[key] = Evaluation(self._bound.store, ruleset, {}, settings)
        self._finishing[key].inputs.update({**self.evaluation.inputs, **pooled})
        return self._finishing[key]

    def rules(self, compiled: Compiled | None = None) -> list[Rule]:
        """The rules that the outside pass adds to the inside's."""
        compiled = compiled or self.evaluation.compiled
        whole, inside = compiled.extended, compiled.optimised.rules_for
        added = trim(replace(whole, outputs=tuple(whole.rules_for))).rules
        return [r for r in added if r.head.relation not in inside and r not in self._answers]


def _described(pooled: Stored, compiled: Compiled) -> Input:
    """What the analysis expects of a pooled relation. Each batch may give a row for an item."""
    relation, ruleset = pooled.relation, compiled.ruleset
    shape = compiled.planner.sizes.shape(general_item(relation))

    def distinct(kept: tuple[int, ...]) -> float:
        return shape.keeping([n in kept for n in range(relation.arity)]).rows

    rows = 2 * distinct(tuple(range(relation.arity))) + 1
    zone = ruleset.analysed(corpus_bounds).relations.get(relation)
    return Input(pooled.kinds, False, rows if zone is not None else 0, distinct, zone, SUM, False)
