"""The rule tree. It is immutable, and places take no part in comparisons."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

from dynasql.errors import Place
from dynasql.syntax.roles import helper_name, origin_of, roles_of


class Relation(NamedTuple):
    name: str
    arity: int

    def __str__(self) -> str:
        return f"{self.name}/{self.arity}"

    @property
    def roles(self) -> tuple[str, ...]:
        """What the compiler made it for, and those that it was made from. A user's has none."""
        return roles_of(self.name)

    @property
    def origin(self) -> Relation:
        """The user's relation that it was made from."""
        return Relation(origin_of(self.name), self.arity)


@dataclass(frozen=True)
class Node:
    place: Place | None = field(default=None, compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Var(Node):
    name: str

    @property
    def anonymous(self) -> bool:
        """Each `_` in a rule is read as its own variable, `_#1`, `_#2` and so on."""
        return self.name.startswith("_#")


@dataclass(frozen=True)
class Const(Node):
    """A number, text, or any ground term (see `values`)."""

    value: Any


@dataclass(frozen=True)
class Branch(Node):
    name: str
    args: tuple[Node, ...] = ()

    def with_args(self, args: Iterable[Node]) -> Self:
        return replace(self, args=tuple(args))


class Compound(Branch):
    """A term, `f(X,a)`. Straight from the parser it may also stand for an item or a call."""


class ListTerm(Branch):
    """`[a,b|T]`: the last argument is the tail."""


class Op(Branch):
    """An operator or a built-in function."""


class Call(Branch):
    """A Python function, or a constructor of the semiring's values."""


@dataclass(frozen=True)
class Item(Branch):
    """An item. In a body it stands for the item's value.

    In a flat rule, equal items read the same row. `occurrence` tells apart the two factors of
    `f(X) * f(X)`, which are separate antecedents.
    """

    occurrence: int = 0

    @property
    def relation(self) -> Relation:
        return Relation(self.name, len(self.args))


class Presence(Branch):
    """A condition on whether an item has a value."""

    @property
    def item(self) -> Item:
        return cast(Item, self.args[0])


class Has(Presence):
    """`?p`"""


class Hint(Has):
    """A `?p` that only saves work: the instances that it drops could change no output."""


class Not(Presence):
    """`not p`"""


class Test(Branch):
    """A comparison. `==` also binds a variable that it can be solved for."""

    __test__ = False


@dataclass(frozen=True)
class Match(Branch):
    """`T = f(A,B)`, with `T` as the first argument.

    It takes a term apart or, if it `builds`, first makes sure that the term exists.
    """

    builds: bool = False

    @property
    def functor(self) -> Relation:
        return Relation(self.name, len(self.args) - 1)


class Membership(Branch):
    """`X in L`. Only rules as written hold it, and the next two."""


class InstanceKey(Branch):
    """`with_key K`"""


class Truth(Branch):
    """A value that is true if these conditions hold, and otherwise false."""


class Encoded(Branch):
    """Any value as a number, in the mixed encoding, so that it can be aggregated."""


CONDITIONS = (Has, Not, Test, Match, Membership, InstanceKey)


@dataclass(frozen=True)
class Rule:
    """`head aggregator body`. The body is a product of factors, in which conditions count as one.

    `source` is the user's rule that a transform made this one from.
    """

    head: Item
    aggregator: str
    body: tuple[Node, ...]
    place: Place | None = field(default=None, compare=False, repr=False)
    source: Rule | None = field(default=None, compare=False, repr=False)

    @property
    def origin(self) -> Rule:
        return self.source or self

    def derive(
        self,
        head: Item | None = None,
        body: Iterable[Node] | None = None,
        aggregator: str | None = None,
    ) -> Rule:
        """A changed copy that remembers where it came from."""
        factors = self.body if body is None else tuple(body)
        return Rule(
            head or self.head, aggregator or self.aggregator, factors, self.place, self.origin
        )

    @cached_property
    def factors(self) -> tuple[Node, ...]:
        """The parts of the body that carry a value."""
        return tuple(part for part in self.body if not isinstance(part, CONDITIONS))

    @cached_property
    def conditions(self) -> tuple[Node, ...]:
        return tuple(part for part in self.body if isinstance(part, CONDITIONS))

    @cached_property
    def valued_items(self) -> tuple[Item, ...]:
        """The items in the factors, in order."""
        return tuple(items(*self.factors))

    @cached_property
    def positive_items(self) -> tuple[Item, ...]:
        """Each item that must have a value for an instance of the rule to count."""
        return tuple(items(*(part for part in self.body if not isinstance(part, Not))))

    @cached_property
    def relations_read(self) -> tuple[Relation, ...]:
        return tuple(dict.fromkeys(item.relation for item in items(*self.body)))


def has(item: Item) -> Has:
    return Has("?", (item,), place=item.place)


def hint(item: Item) -> Hint:
    return Hint("?", (item,), place=item.place)


def equals(left: Node, right: Node) -> Test:
    return Test("==", (left, right), place=right.place or left.place)


def walk(*nodes: Node) -> Iterator[Node]:
    """Every node, parents first, left to right."""
    stack = list(reversed(nodes))
    while stack:
        node = stack.pop()
        yield node
        if isinstance(node, Branch):
            stack.extend(reversed(node.args))


def items(*nodes: Node) -> list[Item]:
    return [node for node in walk(*nodes) if isinstance(node, Item)]


def variables(*nodes: Node) -> list[Var]:
    """The distinct variables, in order of appearance."""
    return list(dict.fromkeys(node for node in walk(*nodes) if isinstance(node, Var)))


def rewrite(node: Node, change: Callable[[Node], Node | None]) -> Node:
    """Replace the outermost nodes for which `change` gives something, left to right."""
    changed = change(node)
    if changed is not None:
        return changed
    if isinstance(node, Branch) and node.args:
        return node.with_args([rewrite(arg, change) for arg in node.args])
    return node


def substitute(node: Node, replacements: Mapping[Var, Node]) -> Node:
    return rewrite(node, lambda part: replacements.get(part) if isinstance(part, Var) else None)


def general_item(relation: Relation) -> Item:
    """The pattern that matches every item of a relation."""
    return Item(relation.name, tuple(Var(f"A{n + 1}") for n in range(relation.arity)))


def renamed(item: Item, name: str) -> Item:
    return replace(item, name=name)


def by_head(rules: Iterable[Rule]) -> dict[Relation, list[Rule]]:
    grouped: dict[Relation, list[Rule]] = {}
    for rule in rules:
        grouped.setdefault(rule.head.relation, []).append(rule)
    return grouped


def companion(item: Item, role: str, number: int | str = "") -> Item:
    """The item with the same arguments in a helper relation."""
    return Item(helper_name(item.name, role, number), item.args, place=item.place)


class FreshVariables:
    """Mints variables that a rule does not use."""

    def __init__(self, rule: Rule) -> None:
        self._taken = {variable.name for variable in variables(rule.head, *rule.body)}
        self._count = 0

    def __call__(self, stem: str = "V", place: Place | None = None) -> Var:
        while True:
            self._count += 1
            name = f"{stem}{self._count}"
            if name not in self._taken:
                self._taken.add(name)
                return Var(name, place=place)
