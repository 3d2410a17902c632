"""Strings and trees as users give them, and as numbers under a base grammar."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from dynasql.errors import DynaError, Problem, counted, warn
from dynasql.formats.corpora.trees import Tree, read_trees
from dynasql.formats.grammars.grammar import Shape, Symbol
from dynasql.formats.grammars.pycfg import AdaptorRules
from dynasql.formats.grammars.word_classes import stand_ins, word_class
from dynasql.fragments.base import Base, spelled
from dynasql.fragments.pieces import Form

_MOST_TOKENS = 20_000_000


class Observation(NamedTuple):
    example: int
    frequency: int
    # A string has words, and a tree has rules, in prefix order.
    words: tuple[str, ...]
    rules: tuple[Shape, ...]


@dataclass(frozen=True)
class Data:
    observations: Sequence[Observation]
    is_counted: bool = False

    def __post_init__(self) -> None:
        if not any(each.frequency for each in self.observations):
            raise DynaError("there are no strings or trees")
        if odd := next((o for o in self.observations if bool(o.rules) != self.are_trees), None):
            hint = "text that begins with a bracket is a tree; give such a string as a list"
            raise DynaError(f"example {odd.example} mixes strings with trees", hint=hint)
        if sum(each.frequency for each in self.observations) > _MOST_TOKENS:
            hint = "each token has an analysis of its own, so scale the counts down"
            raise DynaError(f"the counts add up to more than {_MOST_TOKENS:,}", hint=hint)

    @property
    def are_trees(self) -> bool:
        return bool(self.observations[0].rules)

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.observations)


def fingerprint(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def observed(example: int, item: Tree | Sequence[str], count: object = 1) -> Observation:
    if not (isinstance(count, Real) and float(count) >= 0 and float(count).is_integer()):
        raise DynaError(f"the count of example {example} must be a whole number, not {count!r}")
    if not isinstance(item, Tree):
        return Observation(example, int(float(count)), tuple(item), ())
    rules = (
        (
            n.label,
            tuple(Symbol(c, True) if isinstance(c, str) else Symbol(c.label) for c in n.children),
        )
        for n in item.nodes()
    )
    return Observation(example, int(float(count)), (), tuple(rules))


def as_data(given: Any) -> Data:
    if isinstance(given, os.PathLike):
        return Data([observed(n, tree) for n, tree in enumerate(read_trees(Path(given)), 1)])
    if isinstance(given, str) or not isinstance(given, Iterable):
        hint = "give a list, a mapping to counts, or the pathlib.Path of a treebank"
        raise DynaError(f"the data cannot be a {type(given).__name__}", hint=hint)
    pairs = given.items() if isinstance(given, Mapping) else ((item, 1) for item in given)
    found = [observed(n, _item(n, item), count) for n, (item, count) in enumerate(pairs, 1)]
    return Data(found, isinstance(given, Mapping))


def _item(example: int, given: Any) -> Tree | Sequence[str]:
    # NLTK's trees are lists, and print as brackets.
    given = str(given) if hasattr(given, "label") else given
    if isinstance(given, str):
        return _tree(example, given) if given.lstrip().startswith("(") else given.split()
    if isinstance(given, list | tuple) and all(isinstance(word, str) for word in given):
        return given
    raise DynaError(f"example {example} is neither text nor a list of words: {given!r:.60}")


def _tree(example: int, text: str) -> Tree:
    """As written: unlike a treebank's, its labels keep their function tags."""
    top = Tree("", [])
    ancestors = [top]
    for opening, label, token in re.findall(r"(\()\s*([^\s()]*)|(\)|[^\s()]+)", text):
        if not ancestors:
            break
        if opening:
            ancestors[-1].children.append(node := Tree(label, []))
            ancestors.append(node)
        elif token == ")":
            ancestors.pop()
        else:
            ancestors[-1].children.append(token)
    while not top.label and len(top.children) == 1 and isinstance(top.children[0], Tree):
        top = top.children[0]
    if len(ancestors) != 1 or not all(node.label for node in top.nodes()):
        hint = "a tree looks like (S (NP owls) (VP hoot)), with a label after each opening bracket"
        raise DynaError(f"example {example} is not one tree: {text:.60}", hint=hint)
    return top


def _words(observation: Observation) -> Sequence[str]:
    in_rules = (name for _, children in observation.rules for name, is_word in children if is_word)
    return observation.words or list(in_rules)


def _respelled(shape: Shape, words: Mapping[str, str]) -> Shape:
    parent, children = shape
    if not any(is_word and name in words for name, is_word in children):
        return shape
    return parent, tuple(Symbol(words.get(n, n), True) if t else Symbol(n) for n, t in children)


def rules_of(data: Data, rare: int) -> AdaptorRules:
    """The rules that the trees use. A word seen at most `rare` times becomes its class."""
    if not data.are_trees:
        raise DynaError("a grammar can be read off trees, but these are strings")
    if not isinstance(rare, int) or rare < 0:
        raise DynaError(f"rare must be a whole number, 0 or more, not {rare!r}")
    seen: Counter[str] = Counter()
    for each in data.observations:
        for word in _words(each):
            seen[word] += each.frequency
    classes = {word: word_class(word) for word, count in seen.items() if 0 < count <= rare}
    shapes = dict.fromkeys(shape for each in data.observations for shape in each.rules)
    rules = dict.fromkeys(_respelled(shape, classes) for shape in shapes)
    starts = list(dict.fromkeys(each.rules[0][0] for each in data.observations))
    return AdaptorRules([(shape, None) for shape in rules], starts=starts)


def _substitutes(base: Base, data: Data) -> dict[str, str]:
    """For words that the grammar lacks: its own spelling of brackets, or else a class."""
    unknown = {word for each in data.observations for word in _words(each)} - set(base.words)
    if not unknown:
        return {}
    return stand_ins(Counter(base.words[~s] for side in base.sides for s in side if s < 0), unknown)


def forms_of(base: Base, data: Data) -> list[Form | str]:
    """The form of each observation, or why it has none."""
    substitutes = _substitutes(base, data)
    starts = [base.categories[start] for start in base.starts]

    def form(observation: Observation) -> Form | str:
        if not data.are_trees:
            words = [substitutes.get(word, word) for word in observation.words]
            if lacking := [word for word in words if word not in base.word_numbers]:
                return f"the grammar lacks the word {lacking[0]!r}"
            return tuple(base.word_numbers[word] for word in words)
        shapes = [_respelled(shape, substitutes) for shape in observation.rules]
        # The treebank reader puts trees with different roots under one.
        root, below = shapes[0]
        if root not in base.category_numbers and len(below) == 1 and not below[0].terminal:
            del shapes[0]
        if unknown := [shape for shape in shapes if shape not in base.rule_numbers]:
            return f"the grammar lacks the rule {spelled(unknown[0])}"
        if shapes[0][0] not in starts:
            return f"its root {shapes[0][0]} is not a start symbol"
        return tuple(base.rule_numbers[shape] for shape in shapes)

    return [form(each) for each in data.observations]


def report_failures(reasons: Mapping[int, str], total: int, fate: str | None) -> None:
    """`reasons` are by example. Without a `fate`, they are an error."""
    if reasons:
        first = min(reasons)
        why = f"in example {first}, {reasons[first]}"
        if fate is None:
            raise DynaError(f"the grammar derives none of the data: {why}")
        message = f"{len(reasons):,} of {counted(total, 'example')} cannot be derived, and {fate}"
        warn(Problem(f"{message}: {why}"), is_caveat=True)
