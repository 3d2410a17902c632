"""Rules for the cells, or the labels, that a recursion may have, without recursion where possible.

An empty cell is harmless, so it is enough to find too many. From
    span(I,K) :- span(I,J), span(J,K).      span(I,K) :- word(I,K).
come all the pairs that the bounds allow:
    starts(I) :- word(I,_).      stops(K) :- word(_,K).
    span(I,K) :- starts(I), stops(K), I < K.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from dynasql.analysis.dependency_graphs import Partition
from dynasql.analysis.linear_forms import combination
from dynasql.analysis.ruleset import Names
from dynasql.analysis.variable_order import binding_order
from dynasql.analysis.zones import Zone, difference_tests
from dynasql.syntax.tree import (
    Const,
    Has,
    Item,
    Node,
    Not,
    Relation,
    Rule,
    Test,
    Var,
    general_item,
    has,
    rewrite,
    variables,
)

# Beyond these, it is worth finding out which cells exist.
_WIDEST_POSITION = 300
_MOST_CELLS = 250_000


@dataclass(frozen=True)
class Limits:
    """What the whole program shows of a projected relation's arguments."""

    # Over its integer positions.
    zone: Zone
    integers: tuple[int, ...]
    floor: tuple[tuple[int, ...], int] | None = None

    def tests(self, head: Item, with_intervals: bool) -> Iterator[Node]:
        yield from difference_tests(self.zone, head, self.integers)
        if self.floor and sum(map(abs, self.floor[0])) > 2:
            yield Test(">=", (combination(self.floor[0], head.args).node(), Const(self.floor[1])))
        for position in self.integers if with_intervals else ():
            ends = zip((">=", "<="), self.zone.interval(position), strict=True)
            arg = head.args[position]
            yield from (Test(s, (arg, Const(int(end)))) for s, end in ends if math.isfinite(end))

    def is_small(self, arity: int) -> bool:
        widths = [high - low + 1 for low, high in map(self.zone.interval, self.integers)]
        is_narrow = len(widths) == arity and all(width <= _WIDEST_POSITION for width in widths)
        return is_narrow and math.prod(widths) <= _MOST_CELLS


def candidates(
    rules: Sequence[Rule], limits: Mapping[Relation, Limits], are_cells: bool, names: Names
) -> list[Rule]:
    """Rules for the same relations, none of which is recursive, though helpers may be."""
    waiting: dict[Relation, list[Rule]] = {}
    for rule in rules:
        # A rule that reads its own head finds nothing new.
        is_idle = any(replace(i, occurrence=0) == rule.head for i in rule.positive_items)
        waiting.setdefault(rule.head.relation, []).extend([] if is_idle else [rule])
    found: list[Rule] = []
    while waiting:
        relaxed = (
            (relation, [_relaxed(rule, waiting, limits[relation], are_cells) for rule in own])
            for relation, own in waiting.items()
        )
        ready = next(((r, list(filter(None, own))) for r, own in relaxed if all(own)), None)
        if not ready and are_cells:
            # Those with a floor come first, as they are the ones that a rank describes.
            ordered = sorted(waiting, key=lambda relation: not limits[relation].floor)
            products = ((r, _product(r, waiting, limits[r], names)) for r in ordered)
            ready = next(((r, own) for r, own in products if own), None)
        if not ready:
            return found + _exact(waiting, limits, names)
        found += ready[1]
        del waiting[ready[0]]
    return found


def _without(rule: Rule, unknown: Collection[Relation]) -> list[Node]:
    """What is left of a body without these relations."""
    body = [p for p in rule.body if not (isinstance(p, Has) and p.item.relation in unknown)]
    bound, wild = binding_order(rule.derive(body=body))[1], set(variables(*rule.body))
    wild -= binding_order(rule)[1]
    return [part for part in body if set(variables(part)) <= bound | wild]


def _connected(body: Sequence[Node], wanted: Sequence[Var]) -> list[list[Node]]:
    """The parts of a body that are joined to each of these variables."""
    partition = Partition()
    for part in body:
        for variable in () if isinstance(part, Not) else variables(part):
            partition.unite(variable, variables(part)[0])
    return [
        [p for p in body if not isinstance(p, Not) and root in map(partition.find, variables(p))]
        for root in dict.fromkeys(map(partition.find, wanted))
    ]


def _relaxed(
    rule: Rule, unknown: Collection[Relation], limits: Limits, are_cells: bool
) -> Rule | None:
    """The rule without these relations, if the rest confines its head well enough."""
    if not set(rule.relations_read) & set(unknown):
        return rule
    groups = _connected(_without(rule, unknown), variables(rule.head))
    if not all(groups) or (are_cells and len(groups) > 1):
        return None
    body = [part for group in groups for part in group]
    return rule.derive(body=[*body, *limits.tests(rule.head, with_intervals=False)])


def _product(
    relation: Relation, waiting: Mapping[Relation, list[Rule]], limits: Limits, names: Names
) -> list[Rule] | None:
    """Every combination of the values that can reach each position, within the bounds."""
    if not limits.is_small(relation.arity):
        return None
    whole, rules, atoms = general_item(relation), [], []
    for position, variable in enumerate(whole.args):
        sources = _sources(relation, position, waiting)
        if not sources:
            return None
        name = names(relation, "values")
        rules += [rule.derive(Item(name, (arg,)), body) for rule, arg, body in sources]
        atoms.append(has(Item(name, (variable,))))
    tests = limits.tests(whole, with_intervals=False)
    return [*rules, waiting[relation][0].derive(whole, [*atoms, *tests])]


def _sources(
    relation: Relation, position: int, waiting: Mapping[Relation, list[Rule]]
) -> list[tuple[Rule, Node, list[Node]]] | None:
    """Each argument whose values rules pass on to a position, with a body that gives them. None if
    some are computed on the way."""
    found, seen, reached = [], {(relation, position)}, [(relation, position)]
    while reached:
        relation, position = reached.pop()
        for rule in waiting[relation]:
            arg = rule.head.args[position]
            groups = _connected(_without(rule, waiting), variables(arg))
            passing = [i for i in rule.positive_items if i.relation in waiting and arg in i.args]
            if all(groups):
                found.append((rule, arg, [part for group in groups for part in group]))
            elif not passing:
                return None
            elif (source := (passing[0].relation, passing[0].args.index(arg))) not in seen:
                seen.add(source)
                reached.append(source)
    return found


def _exact(
    waiting: Mapping[Relation, list[Rule]], limits: Mapping[Relation, Limits], names: Names
) -> list[Rule]:
    """The recursion itself, in helpers. Its bounds keep it finite without the other arguments."""
    helpers = {relation: names(relation, "found") for relation in waiting}

    def renamed(node: Node) -> Node | None:
        is_waiting = isinstance(node, Item) and node.relation in waiting
        return replace(node, name=helpers[node.relation]) if is_waiting else None  # type: ignore[attr-defined, call-arg]

    rules = []
    for relation, own in waiting.items():
        for rule in own:
            computes = not set(variables(rule.head)) <= set(variables(*rule.positive_items))
            tests = limits[relation].tests(rule.head, with_intervals=True) if computes else ()
            body = [*(rewrite(part, renamed) for part in rule.body), *tests]
            rules.append(rule.derive(replace(rule.head, name=helpers[relation]), body))
        whole = general_item(relation)
        rules += [r.derive(whole, [has(replace(whole, name=helpers[relation]))]) for r in own[:1]]
    return rules
