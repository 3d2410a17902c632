"""Latent substates for a treebank's labels, and its trees as examples to train them on."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace

from dynasql.errors import DynaError, Place
from dynasql.formats.corpora.trees import Tree
from dynasql.formats.grammars.grammar import Grammar, Production, Symbol
from dynasql.formats.grammars.long_rules import name_in_tables
from dynasql.formats.records import table_of
from dynasql.tables import Table

_MOST_RULES = 10_000_000


def split_grammar(grammar: Grammar, count: int) -> Grammar:
    """Each label but the start becomes `count` symbols, which changes no sentence's weight.

    A rule's weight is shared unevenly among its children's substates, or EM could not part them.
    """
    if count**3 * sum(len(rule.children) == 2 for rule in grammar.rules) > _MOST_RULES:
        message = f"{count} substates a label would give more than {_MOST_RULES:,} rules"
        raise DynaError(message, Place(grammar.origin), "split into fewer, or pass --markov 0")
    noise = random.Random(0)

    def copies(rule: Production) -> Iterator[Production]:
        choices = [_substates(child, grammar.start, count) for child in rule.children]
        for parent in _substates(Symbol(rule.parent), grammar.start, count):
            parts = {children: 0.5 + noise.random() for children in itertools.product(*choices)}
            total = sum(parts.values())
            for children, part in parts.items():
                weight = rule.weight * part / total
                yield Production(parent.name, children, weight, log_weight=math.log(weight))

    return replace(grammar, rules=[copy for rule in grammar.rules for copy in copies(rule)])


def example_tables(binarised: Sequence[Tree], count: int, origin: str) -> dict[str, Table]:
    """A node is known by its depth and its first word, so a first child differs only in depth."""
    labels: list[tuple[int, str, int, int]] = []
    words: list[tuple[int, str, int, int]] = []
    branches: list[tuple[int, int, int, int]] = []
    for example, tree in enumerate(binarised, 1):
        position = 0
        # Each node waits with its depth and, if it is a second child, its parent's first word.
        pending: list[tuple[Tree | str, int, int | None]] = [(tree, 0, None)]
        while pending:
            node, depth, parent = pending.pop()
            if parent is not None:
                branches.append((example, depth - 1, parent, position))
            symbol = Symbol(node, True) if isinstance(node, str) else Symbol(node.label)
            names = map(name_in_tables, _substates(symbol, tree.label, count))
            labels += [(example, name, depth, position) for name in names]
            if isinstance(node, str) or node.word is not None:
                word = node if isinstance(node, str) else str(node.word)
                words.append((example, word, depth, position))
                position += 1
            else:
                first, *second = node.children
                pending += [(child, depth + 1, position) for child in second]
                pending.append((first, depth + 1, None))
    example_column, place = {"example": "BIGINT"}, {"depth": "BIGINT", "start": "BIGINT"}
    layouts: dict[str, tuple[dict[str, str], Sequence[tuple[object, ...]]]] = {
        "tree_label/3": ({"label": "VARCHAR"} | place, labels),
        "tree_word/3": ({"word": "VARCHAR"} | place, words),
        "tree_branch/3": (place | {"middle": "BIGINT"}, branches),
    }
    return {
        name: table_of(example_column | columns, [(*row, 0) for row in rows], origin)
        for name, (columns, rows) in layouts.items()
    }


def _substates(symbol: Symbol, start: str, count: int) -> list[Symbol]:
    if symbol.terminal or symbol.name == start:
        return [symbol]
    return [Symbol(f"{symbol.name}_{n}") for n in range(count)]
