"""The base grammar, with its categories, words, rules and slots numbered; and its priors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real

from dynasql.errors import DynaError, Problem, choose_from, warn
from dynasql.formats.grammars.grammar import Shape
from dynasql.formats.grammars.pycfg import AdaptorRules

# The discount of a category that stores nothing.
NOT_ADAPTED = 1.0
# Beyond these, products of a few counts could leave the range of doubles.
_SMALLEST, _LARGEST = 1e-100, 1e100


class Base:
    """A slot is a nonterminal on the right of one rule. In a `side`, the word `w` is `~w`."""

    def __init__(self, shapes: Sequence[Shape], starts: Sequence[str]) -> None:
        self.shapes = list(shapes)
        self.rule_numbers = {shape: n for n, shape in enumerate(shapes)}
        self.categories = list(dict.fromkeys(parent for parent, _ in shapes))
        self.category_numbers = {name: n for n, name in enumerate(self.categories)}
        symbols = [symbol for _, children in shapes for symbol in children]
        self.words = list(dict.fromkeys(name for name, terminal in symbols if terminal))
        self.word_numbers = {word: n for n, word in enumerate(self.words)}
        self.starts = [self.category(name, "start symbol") for name in dict.fromkeys(starts)]
        self.parents = [self.category_numbers[parent] for parent, _ in shapes]
        self.sides = [
            tuple(
                ~self.word_numbers[name] if terminal else self.category(name, "nonterminal")
                for name, terminal in children
            )
            for _, children in shapes
        ]
        self.arities = [sum(symbol >= 0 for symbol in side) for side in self.sides]
        self.first_slots = list(itertools.accumulate(self.arities, initial=0))
        self.rules_of: list[list[int]] = [[] for _ in self.categories]
        for rule, parent in enumerate(self.parents):
            self.rules_of[parent].append(rule)

    def category(self, name: str, role: str) -> int:
        if name not in self.category_numbers:
            raise DynaError(
                f"the {role} {name} has no rules", hint=choose_from(name, self.categories)
            )
        return self.category_numbers[name]


@dataclass
class Priors:
    # By rule.
    pseudocounts: list[float]
    # By category.
    discounts: list[float]
    concentrations: list[float]
    # The pseudocounts of expanding and of stopping at any slot. None if every slot expands.
    marks: tuple[float, float] | None

    def check(self, base: Base) -> None:
        for count in (*self.pseudocounts, *(self.marks or ())):
            _check_number("a pseudocount", count, _SMALLEST, _LARGEST, "above 0")
        for name, discount, concentration in zip(
            base.categories, self.discounts, self.concentrations, strict=True
        ):
            _check_number(f"the discount of {name}", discount, 0, 1, "from 0 to 1")
            least = (
                -_LARGEST if discount == NOT_ADAPTED else math.nextafter(_SMALLEST - discount, 1)
            )
            allowed = f"above {0 - discount:g}, which is minus its discount"
            _check_number(f"the concentration of {name}", concentration, least, _LARGEST, allowed)


def _check_number(what: str, number: object, low: float, high: float, allowed: str) -> None:
    if not (isinstance(number, Real) and low <= float(number) <= high):
        raise DynaError(f"{what} must be a number {allowed}, not {number!r}")


def names_of(given: str | Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))


def build(
    source: AdaptorRules,
    starts: Sequence[str],
    adapted: Collection[str] | None,
    numbers: tuple[float, float, float],
    marks: tuple[float, float] | None,
) -> tuple[Base, Priors]:
    """`numbers` are the pseudocount, discount and concentration wherever the source is silent."""
    pseudocount, discount, concentration = numbers
    if not source.rules:
        raise DynaError("the grammar has no rules")
    _check_number("a pseudocount", pseudocount, _SMALLEST, _LARGEST, "above 0")
    _check_number("the discount", discount, 0, 1, "from 0 to 1")
    counts: dict[Shape, float] = {}
    for shape, weight in source.rules:
        if shape in counts:
            warn(Problem(f"the rule {spelled(shape)} is repeated, so its pseudocounts are added"))
        counts[shape] = counts.get(shape, 0) + (pseudocount if weight is None else weight)
    base = Base(list(counts), starts or source.starts or [source.rules[0][0][0]])
    for name in adapted or ():
        base.category(name, "adapted category")
    discounts = [
        source.discounts.get(name, discount if adapted is None or name in adapted else NOT_ADAPTED)
        for name in base.categories
    ]
    concentrations = [source.concentrations.get(name, concentration) for name in base.categories]
    Priors(list(counts.values()), discounts, concentrations, marks).check(base)
    return base, Priors(
        list(map(float, counts.values())),
        list(map(float, discounts)),
        list(map(float, concentrations)),
        marks and (float(marks[0]), float(marks[1])),
    )


def spelled(shape: Shape) -> str:
    return " ".join([shape[0], "-->", *(child.name for child in shape[1])])
