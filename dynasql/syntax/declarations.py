"""What `:- ...` lines say."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from dynasql.errors import DynaError, choose_from, one_of
from dynasql.syntax.names import AGENDAS
from dynasql.syntax.parser import Clause
from dynasql.syntax.reading import Reader
from dynasql.syntax.terms import pattern, term
from dynasql.syntax.tree import (
    Compound,
    Const,
    Item,
    ListTerm,
    Node,
    Op,
    Relation,
    Rule,
    Var,
    has,
    variables,
    walk,
)

TYPE_NAMES = ("text", "integer", "number", "term", "any")
PRUNING = ("threshold", "beam", "within")


@dataclass(frozen=True)
class Prune:
    """Drop items below a `threshold`, outside a `beam`, or not `within` a factor of the best."""

    pattern: Item
    method: str
    amount: float
    group: tuple[Var, ...]


@dataclass(frozen=True)
class Learn:
    """Parameters. Those with equal `group` terms sum to one; with no group they are free."""

    pattern: Item
    group: Node | None


@dataclass(frozen=True)
class Initial:
    """An input that, where it is not given, holds the totals of `source` over all examples."""

    pattern: Item
    source: Item


@dataclass(frozen=True)
class Shape:
    """In a derivation's tree, items that match are shown, under this label."""

    pattern: Item
    label: Node


@dataclass
class Declarations:
    semiring: Const | None = None
    agenda: str | None = None
    inputs: list[Item] = field(default_factory=list)
    outputs: list[Item] = field(default_factory=list)
    optional: list[Item] = field(default_factory=list)
    transient: list[Item] = field(default_factory=list)
    types: dict[Relation, Item] = field(default_factory=dict)
    prunes: list[Prune] = field(default_factory=list)
    learned: list[Learn] = field(default_factory=list)
    initial: list[Initial] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)
    # Rules whose value is the priority of their head.
    priorities: list[Rule] = field(default_factory=list)
    admissible: bool = True

    def add(self, node: Compound, reader: Reader) -> None:
        forms: dict[str, tuple[Callable[..., None], range, str]] = {
            "semiring": (self._semiring, range(1, 2), "semiring(viterbi)"),
            "valtype": (lambda _, name: self._semiring(name), range(2, 3), "valtype(term, real)"),
            "agenda": (self._agenda, range(1, 2), "agenda(size)"),
            "input": (_extender(self.inputs), range(1, 1000), "input(edge/2)"),
            "output": (_extender(self.outputs), range(1, 1000), "output(path(X))"),
            "optional": (_extender(self.optional), range(1, 1000), "optional(edge/2)"),
            "transient": (_extender(self.transient), range(1, 1000), "transient(path/2)"),
            "type": (self._type, range(1, 2), "type(edge(text, text))"),
            "prune": (self._prune, range(2, 4), "prune(span(X,I,K), beam(20), [I,K])"),
            "learn": (self._learn, range(1, 3), "learn(edge(A,B), A)"),
            "initial": (self._initial, range(2, 3), "initial(emit(T,W), seen(T,W))"),
            "tree": (self._tree, range(2, 3), "tree(span(X,_,_), X)"),
            "priority": (
                lambda *args: self._priority(reader, *args),
                range(2, 4),
                "priority(path(X), path(X) * estimate(X), admissible)",
            ),
        }
        if node.name not in forms:
            hint = choose_from(node.name, [*forms, "include"])
            raise DynaError(f"unknown declaration {node.name}", node.place, hint)
        read, arities, example = forms[node.name]
        if len(node.args) not in arities:
            message = f"{node.name} has the wrong number of arguments"
            raise DynaError(message, node.place, f"for example  :- {example}.")
        read(*node.args)

    def _semiring(self, node: Node) -> None:
        name = Const(word(node), place=node.place)
        if self.semiring and self.semiring != name:
            message = f"the semiring was already declared as {self.semiring.value}"
            raise DynaError(message, node.place)
        self.semiring = name

    def _agenda(self, node: Node) -> None:
        self.agenda = one_of(word(node), AGENDAS, "agenda", node.place)

    def _type(self, node: Node) -> None:
        item = pattern(node)
        for arg in item.args:
            one_of(word(arg), TYPE_NAMES, "type", arg.place)
        self.types[item.relation] = item

    def _prune(self, target: Node, how: Node, group: Node | None = None) -> None:
        item = _flat_pattern(target)
        if not (isinstance(how, Compound) and len(how.args) == 1):
            hint = "such as threshold(1e-9), beam(20) or within(1e-4)"
            raise DynaError("expected a pruning method here", how.place, hint)
        method = one_of(how.name, PRUNING, "pruning method", how.place)
        amount = how.args[0].value if isinstance(how.args[0], Const) else None
        if not isinstance(amount, int | float):
            raise DynaError(f"{method} needs a number", how.place)
        if method == "beam" and not (isinstance(amount, int) and 0 < amount < 2**62):
            raise DynaError("a beam's width is a whole number, 1 or more", how.place)
        members = _variables_of(item, group) if group else []
        self.prunes.append(Prune(item, method, amount, tuple(members)))

    def _learn(self, target: Node, group: Node | None = None) -> None:
        item = _flat_pattern(target)
        if group:
            _variables_of(item, group)
        self.learned.append(Learn(item, term(group) if group else None))

    def _initial(self, target: Node, source: Node) -> None:
        initial = Initial(_flat_pattern(target), pattern_or_signature(source))
        for variable in variables(initial.pattern):
            if variable not in variables(initial.source):
                raise DynaError("this variable is not in the second pattern", variable.place)
        self.initial.append(initial)

    def _tree(self, target: Node, label: Node) -> None:
        shape = Shape(pattern(target), term(label))
        for node in walk(shape.pattern, shape.label):
            if isinstance(node, Op):
                raise DynaError("the shape of a tree cannot hold arithmetic", node.place)
            if isinstance(node, Var) and node not in variables(shape.pattern):
                raise DynaError("this variable is not in the pattern", node.place)
        self.shapes.append(shape)

    def _priority(self, reader: Reader, target: Node, value: Node, *marks: Node) -> None:
        for mark in marks:
            one_of(word(mark), ["admissible"], "property of a priority", mark.place)
        self.admissible = self.admissible and bool(marks)
        (rule,) = reader.rules(Clause(pattern(target), "max=", (value,), ()))
        own = () if rule.head in rule.positive_items else (has(rule.head),)
        self.priorities.append(Rule(rule.head, "max=", (*own, *rule.body), rule.place))


def word(node: Node) -> str:
    name = term(node)
    if not (isinstance(name, Const) and isinstance(name.value, str)):
        raise DynaError("expected a name here", node.place)
    return name.value


def pattern_or_signature(node: Node) -> Item:
    """Read `edge(A,B)` or `edge/2`."""
    if isinstance(node, Op) and node.name == "/":
        name, arity = node.args
        if isinstance(arity, Const) and isinstance(arity.value, int) and 0 <= arity.value < 1000:
            args = tuple(Var(f"A{n + 1}") for n in range(arity.value))
            return Item(word(name), args, place=name.place)
    return pattern(node)


def _extender(found: list[Item]) -> Callable[..., None]:
    return lambda *nodes: found.extend(pattern_or_signature(node) for node in nodes)


def _flat_pattern(node: Node) -> Item:
    item = pattern_or_signature(node)
    for arg in item.args:
        if isinstance(arg, Compound | ListTerm | Op):
            message = "the arguments of this pattern must be variables or constants"
            raise DynaError(message, arg.place)
    return item


def _variables_of(item: Item, group: Node) -> list[Var]:
    members = variables(group)
    for variable in members:
        if variable not in item.args:
            name = "_" if variable.anonymous else variable.name
            raise DynaError(f"the group's variable {name} is not in the pattern", variable.place)
    return members
