"""Choose what kernels sweep, and which arguments are labels, and binarise those rules.

The pass takes flat rules. It gives rules with the same outputs, and the `regions` among them.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from dynasql.analysis.cell_prunes import group_positions
from dynasql.analysis.dependency_graphs import Partition
from dynasql.analysis.products import Component, algebra_of, grow_regions, recursion_obstacle
from dynasql.analysis.ranks import Ranking, corpus_rankings
from dynasql.analysis.regions import Region
from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.sizes import Sizes, join
from dynasql.analysis.variable_order import binding_order
from dynasql.syntax.declarations import Prune
from dynasql.syntax.tree import Match, Not, Relation, Rule, Test, Var, items, variables
from dynasql.transforms.binarise import IMPOSSIBLE, Binariser, SweepCost
from dynasql.transforms.isolate import Isolated, isolate
from dynasql.transforms.mask import MOST_MASKS, label_sources, masked, mixed_negations

# Loading the kernels and joining the labels take about this many seconds.
START_UP = 1.0
# In seconds: a statement, an instance in SQL, and a fact of an example.
_STATEMENT, _INSTANCE = 3e-3, 80e-9
_FACT, _FEW_FACTS = 200e-9, 5000
# How many times the statements of an inside pass it takes to add an outside pass, or to walk down.
_REVERSE, _EXPLORING = 3, 10
# In nanoseconds: an instance of a ground graph, and a cell or its instance in a lone example.
_GROUND_INSTANCE, _INDEXED_ROW = 30, 200
# So few are listed in less time than it takes to choose labels.
_FEW_INSTANCES = 2_000_000
_GROUNDED = "its ground graph is quicker"
_TOO_SMALL = "it is too small to repay loading the kernels"


@dataclass(frozen=True)
class Usage:
    """How the program will be run."""

    # About how many times, with the same instances.
    runs: int = 1
    # Whether loops may be stopped early, which a kernel's never are.
    stops_loops: bool = False
    may_ground: bool = False


def factorise(ruleset: Ruleset, usage: Usage) -> Ruleset:
    passes = usage.runs * (_REVERSE if ruleset.differentiated else 1)
    recursions = list(filter(ruleset.is_recursive, ruleset.components))
    reasons = {each[0]: _obstacle(each, ruleset, usage) for each in recursions}
    names = Names(ruleset.rules, ruleset.inputs)
    rules, regions = list(ruleset.rules), []
    for members in grow_regions([each for each in recursions if not reasons[each[0]]], ruleset):
        found = _region(members, ruleset, names, passes, usage)
        if isinstance(found, str):
            reasons.update({relation: found for relation in reasons if relation in members})
        else:
            rules = [*(rule for rule in rules if rule.head.relation not in members), *found[1]]
            regions.append(found[0])
    unswept = {relation: reason for relation, reason in reasons.items() if reason}
    return replace(ruleset, rules=tuple(rules), regions=tuple(regions), unswept=unswept)


def _obstacle(recursion: Component, ruleset: Ruleset, usage: Usage) -> str | None:
    if reason := recursion_obstacle(recursion, ruleset):
        return reason
    ranking = ruleset.analysed(corpus_rankings)[recursion[0]]
    if usage.stops_loops and any(is_cyclic for _, is_cyclic in ranking.stages):
        return "its cycles are to be stopped early"
    return None


def _region(
    members: Sequence[Relation], ruleset: Ruleset, names: Names, passes: float, usage: Usage
) -> tuple[Region, list[Rule]] | str:
    """The region and the rules that replace those of its members, or why it is not worth having."""
    ranked = {r: each for r, each in ruleset.analysed(corpus_rankings).items() if r in members}
    overhead = _overhead(members, ranked, ruleset, passes)
    examples = ruleset.examples if members[0] in ruleset.batched else 1
    sizes = ruleset.analysed(Sizes)
    bodies = ([*map(sizes.shape, rule.positive_items)] for rule in ruleset.rules_of(members))
    unfolded = passes * examples * sum(join(shapes).rows for shapes in bodies)
    if overhead + _INSTANCE * unfolded < START_UP:
        return _TOO_SMALL
    is_pruned = any(prune.pattern.relation in members for prune in ruleset.prunes)
    is_once = examples * passes == 1 and usage.may_ground and not is_pruned
    if is_once and unfolded < _FEW_INSTANCES:
        return _GROUNDED

    isolated = isolate(members, ruleset, names)
    others = [rule for rule in ruleset.rules if rule.head.relation not in members]
    chooser = _LabelChooser(
        isolated.products,
        ruleset.with_rules([*others, *isolated.helpers, *isolated.products]),
        passes,
    )
    folded = passes * examples * chooser.cost(frozenset()).cell_instances
    if overhead + _INSTANCE * folded < START_UP:
        return _TOO_SMALL
    prunes = {p.pattern.relation: p for p in ruleset.prunes if p.pattern.relation in members}
    chosen = chooser.choose(ranked, prunes.values())
    if chosen is None:
        return "its pruning cannot be done one cell at a time"
    cost = chooser.cost(chosen)
    if overhead + _INSTANCE * folded < START_UP + 1e-9 * examples * cost.total(passes):
        return "joining its cells would take as long as running it in SQL"

    if is_once and _GROUND_INSTANCE * folded < cost.sweeping + _INDEXED_ROW * cost.joined_rows:
        return _GROUNDED

    rules, labels = _binarised(isolated, others, chooser.variables(chosen), ruleset, names, passes)
    whole = ruleset.with_rules([*others, *rules])
    is_batched = members[0] in ruleset.batched
    labels = {
        r: own for r, own in labels.items() if (r.head.relation in whole.batched) == is_batched
    }
    recursion = ruleset.component_of[members[0]]
    positions = chooser.positions(chosen)
    for rule, own in labels.items():
        held = tuple(n for n, arg in enumerate(rule.head.args) if arg in own)
        positions.setdefault(rule.head.relation, held)
    region = Region(
        (algebra_of(recursion, ruleset), algebra_of(recursion, ruleset, wide=True)),
        {rule.head.relation: positions[rule.head.relation] for rule in labels},
        labels,
        frozenset(isolated.reciprocals),
        frozenset(isolated.factors),
        {r: each.floors[r] for r, each in ranked.items() if r in each.floors},
        cost.joined_rows,
        prunes,
    )
    return region, rules


def _overhead(
    members: Sequence[Relation], ranked: Mapping[Relation, Ranking], ruleset: Ruleset, passes: float
) -> float:
    """The seconds that SQL would take besides its instances: for each rank, and for each fact of
    the examples. Unlike the instances, these are counted and not estimated."""
    statements = _STATEMENT * sum(each.high - each.low + 1 for each in ranked.values())
    read = ruleset.needed_for(members) & ruleset.batched & ruleset.inputs.keys()
    facts = ruleset.examples * sum(ruleset.inputs[relation].rows for relation in read)
    if facts < _FEW_FACTS:
        # However often it is run, a toy must not wait for the kernels to be compiled.
        return statements
    return passes * (statements * (_EXPLORING if ruleset.explored_best else 1) + _FACT * facts)


def _binarised(
    isolated: Isolated,
    others: Sequence[Rule],
    labels: Mapping[Rule, frozenset[Var]],
    ruleset: Ruleset,
    names: Names,
    passes: float,
) -> tuple[list[Rule], dict[Rule, frozenset[Var]]]:
    """All the new rules, and the label variables of those that are products."""
    swept = {rule.head.relation for rule in isolated.products}
    helpers, products = list(isolated.helpers), []
    current = ruleset.with_rules([*others, *helpers, *isolated.products])
    for rule in isolated.products:
        variants, masks = masked(rule, labels[rule], swept, current, names)
        products += [(variant, labels[rule]) for variant in variants]
        helpers += masks
    current = ruleset.with_rules([*others, *helpers, *(rule for rule, _ in products)])
    binary: dict[Rule, frozenset[Var]] = {}
    for rule, own in products:
        in_sql, parts = Binariser(rule, own, swept, current, passes).rules(names)
        helpers += in_sql
        binary |= dict.fromkeys(parts, own)
    return [*helpers, *binary], binary


class _LabelChooser:
    """Variables and positions that values flow between, or that a test relates, form a class. Each
    class is wholly of cells or wholly of labels."""

    def __init__(self, rules: Sequence[Rule], ruleset: Ruleset, passes: float) -> None:
        self._rules, self._ruleset, self._passes = rules, ruleset, passes
        self._swept = {rule.head.relation for rule in rules}
        self._costs: dict[tuple[Rule, frozenset[Var]], SweepCost] = {}
        self._partition = partition = Partition()
        self._fixed: list[Hashable] = []
        for rule in rules:
            for item in (rule.head, *items(*rule.body)):
                for position, arg in enumerate(item.args if item.relation in self._swept else ()):
                    if isinstance(arg, Var):
                        partition.unite((item.relation, position), (rule, arg))
            bound = binding_order(rule)[1]
            for part in rule.conditions:
                related = variables(part) if isinstance(part, Test | Match) else []
                if isinstance(part, Not):
                    # A `_` goes along with the first bound variable, if there is one.
                    related = [v for v in variables(part) if v in bound][:1]
                    free = [v for v in variables(part) if v not in bound]
                    self._fixed += [] if related else [(rule, variable) for variable in free]
                    related += free
                for variable in related:
                    partition.unite((rule, variable), (rule, related[0]))
        self._classes = {
            rule: {v: partition.find((rule, v)) for v in variables(rule.head, *rule.body)}
            for rule in rules
        }

    def variables(self, chosen: Collection[Hashable]) -> dict[Rule, frozenset[Var]]:
        return {
            rule: frozenset(variable for variable, each in classes.items() if each in chosen)
            for rule, classes in self._classes.items()
        }

    def positions(self, chosen: Collection[Hashable]) -> dict[Relation, tuple[int, ...]]:
        find = self._partition.find
        return {r: tuple(n for n in range(r.arity) if find((r, n)) in chosen) for r in self._swept}

    def cost(self, chosen: Collection[Hashable]) -> SweepCost:
        labels = self.variables(chosen)
        return reduce(
            SweepCost.__add__, (self._rule_cost(rule, labels[rule]) for rule in self._rules)
        )

    def _rule_cost(self, rule: Rule, labels: frozenset[Var]) -> SweepCost:
        if (rule, labels) not in self._costs:
            negations = mixed_negations(rule, labels, self._ruleset)
            is_product = self._ruleset.algebra(rule.head.relation).is_product
            can_mask = len(negations) <= (0 if is_product else MOST_MASKS) and all(
                label_sources(each, rule, labels, self._swept) is not None for each in negations
            )
            self._costs[rule, labels] = (
                Binariser(rule, labels, self._swept, self._ruleset, self._passes).cost
                if can_mask
                else IMPOSSIBLE
            )
        return self._costs[rule, labels]

    def choose(
        self, ranked: Mapping[Relation, Ranking], prunes: Iterable[Prune]
    ) -> frozenset[Hashable] | None:
        """A local search, from the fewest labels and from the most. Ranks are of cells, and so are
        the groups of prunes. None if that cannot be."""
        ranks = [(r, n) for r, each in ranked.items() for n, c in enumerate(each.forms[r]) if c]
        fixed = set(map(self._partition.find, (*ranks, *self._fixed)))
        forced: set[Hashable] = set()
        for prune in prunes:
            relation, cells = prune.pattern.relation, group_positions(prune)
            for n in range(relation.arity):
                (fixed if n in cells else forced).add(self._partition.find((relation, n)))
        every = (each for classes in self._classes.values() for each in classes.values())
        free = [each for each in dict.fromkeys(every) if each not in fixed | forced]

        def total(chosen: frozenset[Hashable]) -> float:
            return self.cost(chosen).total(self._passes)

        def improved(chosen: frozenset[Hashable]) -> frozenset[Hashable]:
            while True:
                best = min((chosen ^ {each} for each in free), key=total, default=chosen)
                if not total(best) < total(chosen):
                    return chosen
                chosen = best

        found = min(map(improved, (frozenset(forced), frozenset([*forced, *free]))), key=total)
        return found if math.isfinite(total(found)) and not fixed & forced else None
