"""From a ruleset to a compiled program: the passes, with the inputs that two of them add."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.statistics import Descriptions
from dynasql.engine.compiled import CompiledProgram
from dynasql.engine.numbering import number_states
from dynasql.engine.reuse import Reuse
from dynasql.engine.settings import Settings
from dynasql.plan.components import Strategy
from dynasql.plan.table_layout import Stored
from dynasql.storage.store import Store
from dynasql.syntax.declarations import Prune
from dynasql.syntax.tree import Const, Match, Relation, Rule, walk
from dynasql.transforms.differentiate import Differentiation, differentiate
from dynasql.transforms.factorise import Usage
from dynasql.transforms.number import States, number, numberable
from dynasql.transforms.pipeline import restructure, simplify
from dynasql.transforms.tabulate import Constants, tabulate

# These passes replace the user's items by others.
RESHAPING = ("unpack", "number", "close")


@dataclass(frozen=True)
class Request:
    """All that decides what a compiled program is."""

    ruleset: Ruleset
    strategy: Strategy
    usage: Usage
    differentiation: Differentiation | None

    @staticmethod
    def of(
        ruleset: Ruleset,
        settings: Settings,
        differentiation: Differentiation | None = None,
        reuse: Reuse | None = None,
    ) -> Request:
        disabled = frozenset(settings.disable)
        if settings.agenda:
            # An agenda orders the user's own items, so those must stay as they are.
            disabled |= {*RESHAPING, "demand"}
        if settings.agenda or settings.search or "rank" in disabled:
            disabled |= {"sweep"}
        if settings.time_limit:
            # What one run has left unfinished is no use to the next.
            disabled |= {"reuse"}
        if "kernels" in disabled:
            disabled |= {"sweep", "ground"}
        # Which items a loop has reached when it is stopped depends on the weights.
        is_exact = not settings.stops_loops
        varying = reuse.varying if reuse and is_exact and "reuse" not in disabled else None
        goal = ruleset.outputs[0] if settings.search else None
        strategy = Strategy(disabled, settings.agenda, goal, varying)
        may_ground = "ground" not in disabled and not settings.stops_loops
        usage = Usage(reuse.runs if reuse else 1, settings.stops_loops, may_ground)
        return Request(ruleset, strategy, usage, differentiation)

    @property
    def key(self) -> Hashable:
        return self.ruleset.key, self.strategy, self.usage, self.differentiation

    def without(self, *names: str) -> Request:
        disabled = self.strategy.disabled | set(names)
        return replace(self, strategy=replace(self.strategy, disabled=disabled))


def constants_of(rules: Iterable[Rule], prunes: Iterable[Prune]) -> list[Any]:
    """The values that they name, other than numbers."""
    nodes = [node for rule in rules for node in walk(rule.head, *rule.body)]
    nodes += [arg for prune in prunes for arg in prune.pattern.args]
    values = (node.value for node in nodes if isinstance(node, Const))
    return [value for value in values if not isinstance(value, int | float)]


def intern_constants(store: Store, ruleset: Ruleset) -> None:
    """Analysis bounds the codes of values, so all that the rules name must have one first."""
    rules = (*ruleset.rules, *ruleset.priorities)
    for value in constants_of(rules, ruleset.prunes):
        store.dictionary.pin(value)
    matches = (part for rule in rules for part in walk(*rule.body) if isinstance(part, Match))
    store.dictionary.flush(store.connection, {match.functor for match in matches})


def made(
    store: Store, relation: Relation, recipe: Constants | States, inputs: Mapping[Relation, Stored]
) -> Stored | None:
    """An input that a pass asks for. None for the numbers of states that have no order."""
    if isinstance(recipe, Constants):
        return store.tabulate(relation, recipe.rows, recipe.weights, recipe.aggregator)
    if not all(source in inputs for source, _ in recipe.columns):
        return None
    return number_states(store, relation, recipe, inputs)


def compile_program(
    request: Request, store: Store, inputs: Mapping[Relation, Stored], known: Descriptions | None
) -> tuple[CompiledProgram, dict[Relation, Stored]]:
    """With the inputs that the passes added. If their statistics come from `known`, the program
    may serve for other examples too."""
    ruleset, disabled = request.ruleset, request.strategy.disabled
    recipes: dict[Relation, Constants | States] = {}
    added: dict[Relation, Stored] = {}
    intern_constants(store, ruleset)

    if "tabulate" not in disabled:
        ruleset, tables = tabulate(ruleset)
        recipes.update(tables)
        for relation, table in tables.items():
            added[relation] = store.tabulate(relation, table.rows, table.weights, table.aggregator)
            facts = store.measure(added[relation]).detached()
            ruleset = replace(ruleset, inputs={**ruleset.inputs, relation: facts})
    ruleset = simplify(ruleset, disabled)
    for relation, states in () if "number" in disabled else numberable(ruleset):
        if stored := made(store, relation, states, {**inputs, **added}):
            facts = store.measure(stored).detached()
            if known:
                facts = known.covering(relation, facts, store.dictionary.largest_code)
            if (numbered := number(ruleset, relation, states, facts)) is not ruleset:
                ruleset, recipes[relation], added[relation] = numbered, states, stored
                break
            store.discard(stored)
    optimised = extended = restructure(ruleset, disabled, request.usage)
    if request.differentiation:
        extended = differentiate(optimised, request.differentiation)
        intern_constants(store, extended)
    return CompiledProgram(optimised, extended, request.strategy, recipes), added
