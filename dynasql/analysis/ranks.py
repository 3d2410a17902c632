"""Rank analysis: a linear form of an item's integer arguments that never falls from body to head.

Items can then be finished a rank at a time, each once. Spans have the rank `K - I`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from dynasql.analysis.bounds import Bounds, corpus_bounds
from dynasql.analysis.dependency_graphs import strong_components
from dynasql.analysis.kinds import Kind
from dynasql.analysis.linear_forms import Linear, combination
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.types import Types
from dynasql.analysis.zones import Key, Zone
from dynasql.syntax.tree import Item, Relation, Rule, general_item

Coefficients = tuple[int, ...]
Forms = Mapping[Relation, Coefficients]
# A form of each relation's arguments, and a number that it is never below. A zone cannot say that
# two widths are never both zero.
Floors = Mapping[Relation, tuple[Coefficients, int]]

_MOST_RELATIONS = 200
_MOST_TRIALS = 20_000
_MOST_SOLUTIONS = 24
# Each rank costs a few statements, so many ranks pay only where a loop would need as many rounds.
_FEW_RANKS = 300
_MOST_NONLINEAR_RANKS = 5_000
_SHORT_STEP = 8


@dataclass(frozen=True)
class Ranking:
    forms: Forms
    low: int
    high: int
    # No rule reads further back than this many ranks.
    reach: int
    # The order of work within a rank. A group of relations is marked if it feeds itself there.
    stages: tuple[tuple[tuple[Relation, ...], bool], ...]
    # For these relations, and for those that were ranked before them.
    floors: Floors

    def gap(self, rule: Rule, body: Item, zone: Zone) -> tuple[float, float]:
        """The least and the most by which the head's rank exceeds the body item's."""
        return _gap(self.forms, self.floors, _Edge(rule, body, zone))

    @property
    def preference(self) -> tuple[int, int]:
        """Lower is better: the fewest relations that must be iterated, then the fewest ranks."""
        return sum(len(group) for group, cyclic in self.stages if cyclic), self.high - self.low


@dataclass(frozen=True)
class _Edge:
    rule: Rule
    body: Item
    zone: Zone

    @property
    def head(self) -> Item:
        return self.rule.head


def _rank(forms: Forms, item: Item) -> Linear:
    return combination(forms[item.relation], item.args)


def _gap(forms: Forms, floors: Floors, edge: _Edge) -> tuple[float, float]:
    rise = _rank(forms, edge.head) - _rank(forms, edge.body)
    least = edge.zone.lowest(rise)
    for item in edge.rule.positive_items:
        if item.relation in floors:
            coefficients, floor = floors[item.relation]
            least = max(
                least, floor + edge.zone.lowest(rise - combination(coefficients, item.args))
            )
    return least, edge.zone.highest(rise)


def rankings(
    groups: Iterable[Sequence[Relation]], ruleset: Ruleset, bounds: Bounds
) -> dict[Relation, Ranking]:
    """Those of the recursive groups that have one. The groups come antecedents first."""
    found: dict[Relation, Ranking] = {}
    floors: Floors = {}
    for group in filter(ruleset.is_recursive, groups):
        rules = ruleset.rules_of(group)
        if ranking := _find_ranking(group, rules, ruleset.analysed(Types), bounds, floors):
            floors = ranking.floors
            found.update(dict.fromkeys(group, ranking))
    return found


def corpus_rankings(ruleset: Ruleset) -> dict[Relation, Ranking]:
    return rankings(ruleset.components, ruleset, ruleset.analysed(corpus_bounds))


def _find_ranking(
    component: Sequence[Relation],
    rules: Sequence[Rule],
    types: Types,
    bounds: Bounds,
    floors: Floors,
) -> Ranking | None:
    """The best ranking of a recursive component, if any is worth using."""
    if len(component) > _MOST_RELATIONS or any(bounds.relations[r] is None for r in component):
        return None
    edges, seeds, nonlinear = [], [], False
    for rule in rules:
        zone = bounds.variables(rule)
        recursive = [item for item in rule.positive_items if item.relation in component]
        if zone is not None:
            edges += [_Edge(rule, item, zone) for item in recursive]
            seeds += [] if recursive else [(rule.head, zone)]
            nonlinear |= len(recursive) > 1
    candidates = {relation: _candidates(types.relations[relation]) for relation in component}
    search = _Search(edges, candidates).solutions(_connected_order(component, edges), {})
    solutions = list(itertools.islice(search, _MOST_SOLUTIONS))
    # A sum of rankings is a ranking, with no more ties: two widths make one for a pair of spans.
    sums = (
        {r: tuple(map(sum, zip(*(forms[r] for forms in chosen), strict=True))) for r in component}
        for count in (1, 2, 3)
        for chosen in itertools.combinations(solutions[: 24 // count], count)
    )
    best: Ranking | None = None
    for number, forms in enumerate(sums):
        if best and best.preference[0] == 0 and number >= len(solutions):
            break
        ranking = _ranking(forms, {**floors, **_floors(forms, seeds)}, edges, bounds)
        if (
            ranking
            and _pays(ranking, nonlinear)
            and (not best or ranking.preference < best.preference)
        ):
            best = ranking
    return best


def _floors(forms: Forms, seeds: Sequence[tuple[Item, Zone]]) -> Floors:
    """As ranks never fall, no item is below the lowest that the non-recursive rules derive."""
    floor = min((zone.lowest(_rank(forms, head)) for head, zone in seeds), default=-math.inf)
    return {r: (form, int(floor)) for r, form in forms.items() if math.isfinite(floor)}


def _pays(ranking: Ranking, nonlinear: bool) -> bool:
    ranks = ranking.high - ranking.low
    return ranks <= (_MOST_NONLINEAR_RANKS if nonlinear else _FEW_RANKS) or (
        ranking.reach <= _SHORT_STEP
    )


def _candidates(kinds: Sequence[Kind]) -> list[Coefficients]:
    """Differences of two integer arguments, single ones with either sign, and nothing."""
    positions = [None, *(n for n, kind in enumerate(kinds) if kind == Kind.INTEGER)]
    pairs = [*itertools.permutations(positions[::-1], 2), (None, None)]
    return [tuple((n == up) - (n == down) for n in range(len(kinds))) for up, down in pairs]


def _connected_order(component: Sequence[Relation], edges: Sequence[_Edge]) -> list[Relation]:
    order = {component[0]: None}
    for _ in component:
        for edge in edges:
            if edge.head.relation in order or edge.body.relation in order:
                order.update({edge.head.relation: None, edge.body.relation: None})
    return list({**order, **dict.fromkeys(component)})


class _Search:
    def __init__(self, edges: Sequence[_Edge], candidates: Mapping[Relation, list[Coefficients]]):
        self._edges = edges
        self._candidates = candidates
        self._trials = 0

    def solutions(self, order: Sequence[Relation], forms: Forms) -> Iterator[Forms]:
        if not order:
            if any(map(any, forms.values())):
                yield forms
            return
        relation = order[0]
        settled = {*forms, relation}
        edges = [
            edge
            for edge in self._edges
            if relation in (ends := {edge.head.relation, edge.body.relation}) and ends <= settled
        ]
        for candidate in self._candidates[relation]:
            self._trials += 1
            if self._trials > _MOST_TRIALS:
                return
            trial = {**forms, relation: candidate}
            if all(_gap(trial, {}, edge)[0] >= 0 for edge in edges):
                yield from self.solutions(order[1:], trial)


def _rank_range(relation: Relation, form: Coefficients, bounds: Bounds) -> tuple[float, float]:
    names: dict[Key, Key] = {None: None, **{n: f"A{n + 1}" for n in range(relation.arity)}}
    known = bounds.relations[relation] or Zone()
    zone = Zone({(names[p], names[q]): bound for (p, q), bound in known.items()})
    rank = combination(form, general_item(relation).args)
    return zone.lowest(rank), zone.highest(rank)


def _ranking(
    forms: Forms, floors: Floors, edges: Sequence[_Edge], bounds: Bounds
) -> Ranking | None:
    lows, highs = zip(*(_rank_range(r, form, bounds) for r, form in forms.items()), strict=True)
    low, high = min(lows), max(highs)
    # The floors rest on this, so they cannot help to show it.
    never_falls = all(_gap(forms, {}, edge)[0] >= 0 for edge in edges)
    if not (-(2**30) < low < high < 2**30 and edges and never_falls):
        return None
    gaps = [_gap(forms, floors, edge) for edge in edges]
    reach = min(high - low, max(most for _, most in gaps))
    if reach <= 0:
        return None
    ties: dict[Relation, list[Relation]] = {relation: [] for relation in forms}
    for edge, (least, _) in zip(edges, gaps, strict=True):
        if least == 0:
            ties[edge.head.relation].append(edge.body.relation)
    stages = tuple(
        (group, len(group) > 1 or group[0] in ties[group[0]]) for group in strong_components(ties)
    )
    return Ranking(forms, int(low), int(high), int(reach), stages, floors)


def monotone_positions(
    component: Sequence[Relation], rules: Sequence[Rule], types: Types, bounds: Bounds
) -> Iterator[tuple[dict[Relation, int], int]]:
    """A position of each relation that never falls from body to head, and 1; or never rises, and
    -1. Unlike a rank, it may stay the same all round a cycle."""
    edges = [
        _Edge(rule, item, zone)
        for rule in rules
        if (zone := bounds.variables(rule)) is not None
        for item in rule.positive_items
        if item.relation in component
    ]
    for sign in (1, -1) if len(component) <= _MOST_RELATIONS else ():
        candidates = {
            relation: [
                form
                for form in _candidates(types.relations[relation])
                if sum(form) == sign * sum(map(abs, form)) == sign
            ]
            for relation in component
        }
        search = _Search(edges, candidates).solutions(_connected_order(component, edges), {})
        for forms in itertools.islice(search, _MOST_SOLUTIONS):
            yield {relation: form.index(sign) for relation, form in forms.items()}, sign
