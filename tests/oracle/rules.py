"""Programs as plain values.

A ground term is an int, a Decimal, a str, or a tuple `(functor, *arguments)`. A pattern may also
hold `Var` and, for arithmetic, `Op`. A body is a number, `Var`, `Item`, `Has` or `Op`.
"""

from dataclasses import dataclass
from decimal import Decimal

NIL = "nil"
BOOLEAN_AGGREGATORS = (":-", "|=")


class Node:
    """Lets rules be written with Python's operators."""

    def __add__(self, other):
        return _chain("+", self, other)

    def __radd__(self, other):
        return _chain("+", other, self)

    def __mul__(self, other):
        return _chain("*", self, other)

    def __rmul__(self, other):
        return _chain("*", other, self)

    def __sub__(self, other):
        return Op("-", (self, other))


@dataclass(frozen=True)
class Var(Node):
    name: str


@dataclass(frozen=True)
class Op(Node):
    op: str
    args: tuple


@dataclass(frozen=True)
class Item(Node):
    name: str
    args: tuple = ()

    @property
    def relation(self):
        return f"{self.name}/{len(self.args)}"


@dataclass(frozen=True)
class Has(Node):
    """The item has a value. `spelling` is "?", "SIDE", or "" for a bare boolean item."""

    item: Item
    spelling: str = "?"


@dataclass(frozen=True)
class Not:
    """Of an item, or of a call to a function."""

    item: Item | Op


@dataclass(frozen=True)
class Compare:
    """A comparison, or with `is` and `=` an equation that may bind variables."""

    left: object
    op: str
    right: object


@dataclass(frozen=True)
class Rule:
    """`keyword` introduces the guards: "for", "whenever", or "," to write them as factors."""

    head: Item
    aggregator: str
    body: object
    guards: tuple = ()
    keyword: str = "for"


@dataclass(frozen=True)
class Fact:
    """Without a weight it weighs one; without an example it holds in all of them."""

    item: Item
    weight: object = None
    example: object = None


@dataclass(frozen=True)
class Log:
    """A weight that a table gives by its logarithm."""

    value: float


ANY = Var("_")


def is_number(term):
    return isinstance(term, int | Decimal)


def _chain(op, left, right):
    earlier = left.args if isinstance(left, Op) and left.op == op else (left,)
    return Op(op, (*earlier, right))


def call(op, *args):
    return Op(op, args)


def variables(names):
    return [Var(name) for name in names.split()]


def relations(names):
    """A function per name that builds items, of any arity."""
    return [lambda *args, name=name: Item(name, args) for name in names.split()]


def make_list(elements, tail=NIL):
    return ("cons", elements[0], make_list(elements[1:], tail)) if elements else tail


def split_list(term):
    """The elements and the tail: the inverse of `make_list`."""
    elements = []
    while isinstance(term, tuple) and term[0] == "cons":
        elements.append(term[1])
        term = term[2]
    return elements, term


def walk(node):
    """The node and everything in it, left to right."""
    yield node
    match node:
        case Rule():
            children = (node.head, node.body, *node.guards)
        case Op() | Item():
            children = node.args
        case Has() | Not():
            children = (node.item,)
        case Compare():
            children = (node.left, node.right)
        case tuple():
            children = node[1:]
        case _:
            children = ()
    for child in children:
        yield from walk(child)


def variables_in(node):
    """The names of its variables, in order of first appearance."""
    return list(dict.fromkeys(v.name for v in walk(node) if isinstance(v, Var) and v != ANY))


def dependencies(rules):
    """For each relation with rules, those it is computed from at any distance, and itself."""
    needs = {}
    for rule in rules:
        mentioned = {node.relation for node in walk(rule) if isinstance(node, Item)}
        needs.setdefault(rule.head.relation, set()).update(mentioned)
    for via in needs:
        for needed in needs.values():
            if via in needed:
                needed |= needs[via]
    return needs
