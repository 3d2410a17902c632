"""Which positions take the matrix (outputs), and which take its inverse (inputs)."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Mapping, Sequence

from dynasql.checking.wiring import IndexSlot, Link, slots_of
from dynasql.errors import DynaError, raise_all
from dynasql.inference.binding import Bound
from dynasql.lowering.facts import facts_of
from dynasql.syntax.source import read_query
from dynasql.syntax.tree import Const, Relation, Rule, Var, variables

# True for an output.
Sides = Mapping[IndexSlot, bool]


def _input(bound: Bound, relation: Relation) -> Relation:
    return relation if relation in bound.inputs else facts_of(relation)


def learned_sides(bound: Bound) -> Sides:
    """The variables of a `learn` group are the outputs."""
    votes: dict[IndexSlot, set[bool]] = {}
    for learned in bound.checked.source.declarations.learned:
        for slot, argument in slots_of(learned.pattern):
            if learned.group is not None and isinstance(argument, Var):
                held = IndexSlot(_input(bound, slot.relation), slot.position)
                votes.setdefault(held, set()).add(argument in variables(learned.group))
    return {slot: sides.pop() for slot, sides in votes.items() if len(sides) == 1}


def given_sides(bound: Bound, texts: Sequence[str]) -> Sides:
    """Read patterns such as `rewrite(out,in,in)`."""
    sides: dict[IndexSlot, bool] = {}
    for text in texts:
        item = read_query(text)
        raise_all(list(bound.checked.unknown(item)))
        relation = _input(bound, item.relation)
        if relation not in bound.inputs:
            raise DynaError(f"{item.relation} has no facts to transform", item.place)
        if all(isinstance(argument, Var) and argument.anonymous for argument in item.args):
            raise DynaError("no argument is marked out or in", item.place)
        for position, argument in enumerate(item.args):
            if argument in (Const("out"), Const("in")):
                is_output = argument == Const("out")
                if sides.setdefault(IndexSlot(relation, position), is_output) != is_output:
                    raise DynaError("this argument is marked both out and in", argument.place)
            elif not (isinstance(argument, Var) and argument.anonymous):
                hint = "such as rewrite(out,in,in)"
                raise DynaError("a side is out, in or _", argument.place or item.place, hint)
    return sides


def spread(
    links: Sequence[Link], slots: Collection[IndexSlot], known: Sides
) -> dict[IndexSlot, bool]:
    """A side for every position: as known, or else as the nearest known one implies."""
    neighbours: dict[IndexSlot, list[tuple[IndexSlot, bool]]] = {}
    for link in links:
        neighbours.setdefault(link.one, []).append((link.other, link.opposite))
        neighbours.setdefault(link.other, []).append((link.one, link.opposite))
    sides = dict(known)
    queue, rest = deque(known), iter(slots)
    while queue or (root := next((slot for slot in rest if slot not in sides), None)):
        if not queue:
            assert root
            sides[root] = True
            queue.append(root)
        slot = queue.popleft()
        for other, opposite in neighbours.get(slot, ()):
            if other not in sides:
                sides[other] = sides[slot] != opposite
                queue.append(other)
    return sides


def suspects(links: Sequence[Link], slots: Collection[IndexSlot], known: Sides) -> list[Rule]:
    """The rules that contradict the sides: if possible, those without which the rest agree."""

    def broken(kept: Sequence[Link]) -> list[Rule]:
        sides = spread(kept, slots, known)
        return [k.rule for k in kept if (sides[k.one] != sides[k.other]) != k.opposite]

    if not broken(links):
        return []
    rules = dict.fromkeys(link.rule for link in links)
    alone = [rule for rule in rules if not broken([k for k in links if k.rule != rule])]
    return alone or list(dict.fromkeys(broken(links)))
