"""What a chain has found: trees, fragments, their pictures, and the approximating PCFG."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from math import exp
from typing import Any

from dynasql.display.drawing import DrawnItem, svg
from dynasql.display.markup import printable, tree_html
from dynasql.errors import counted
from dynasql.formats.grammars.grammar import Grammar, Production, Symbol
from dynasql.fragments.base import Base
from dynasql.fragments.chain import Chain
from dynasql.fragments.restaurants import Restaurants
from dynasql.fragments.seating import Chances
from dynasql.fragments.structures import OPEN_MARK, Fragment, Marked, brackets, events, leaves

# Columns, and rows.
Rows = tuple[Sequence[str], list[tuple[Any, ...]]]
_START = "START"


def trees(chain: Chain) -> Rows:
    """Where examples came with counts, each distinct tree of an example has its count."""
    corpus = chain.corpus
    found = Counter(
        (example, brackets(chain.base, [table.fragment for table in seating], True))
        for example, seating in zip(corpus.examples, corpus.seatings, strict=True)
        if seating
    )
    rows = sorted(((*key, n) for key, n in found.items()), key=lambda r: (r[0], -r[2], r[1]))
    width = 2 + corpus.is_counted
    return ("example", "tree", "count")[:width], [row[:width] for row in rows]


def _most_used(restaurants: Restaurants) -> list[tuple[int, str, Fragment]]:
    found = [
        (sum(tables.values()), brackets(restaurants.base, [fragment], False), fragment)
        for fragment, tables in restaurants.served.items()
    ]
    return sorted(found, key=lambda each: (-each[0], each[1]))


def fragments(restaurants: Restaurants) -> Rows:
    base = restaurants.base
    rows = []
    for count, text, fragment in _most_used(restaurants):
        side = " ".join(symbol.name for symbol in _symbols(base, leaves(base, fragment)))
        tables = len(restaurants.served[fragment])
        rows.append((base.categories[fragment.category], text, side, count, tables))
    return ("category", "fragment", "leaves", "count", "tables"), [*rows]


def _symbols(base: Base, side: Sequence[int]) -> tuple[Symbol, ...]:
    return tuple(
        Symbol(base.words[~s], True) if s < 0 else Symbol(base.categories[s]) for s in side
    )


def picture(base: Base, marked: Marked, is_whole: bool) -> str:
    """In SVG."""
    items, depth = [], 0
    for event in events(base, marked, is_whole):
        if event is None:
            depth -= 1
        elif isinstance(event, Fragment):
            items.append(DrawnItem(depth, base.categories[event.category], "", False))
            depth += 1
        else:
            label = base.words[~event] if event < 0 else f"{base.categories[event]} {OPEN_MARK}"
            items.append(DrawnItem(depth, label, "", event < 0))
    return svg(items)


def gallery(restaurants: Restaurants, most: int, category: int | None) -> str:
    """The most used fragments, in HTML."""
    found = (each for each in _most_used(restaurants) if category in (None, each[2].category))
    figures = [
        f'<figure style="display:inline-block;vertical-align:top;margin:1em;text-align:center">'
        f"<figcaption>{printable(counted(count, 'use'))}</figcaption>"
        f"{picture(restaurants.base, [fragment], False)}</figure>"
        for count, _, fragment in itertools.islice(found, most)
    ]
    return tree_html("".join(figures) or "No fragments are stored.")


def approximating_pcfg(restaurants: Restaurants) -> Grammar:
    """A fragment is a rule for its leaves. Stopping and expanding sum to one, and so drop out."""
    base, chances = restaurants.base, Chances(restaurants, 1)
    weights = {
        (parent, side): exp(restaurants.log_rule(rule))
        for rule, (parent, side) in enumerate(zip(base.parents, base.sides, strict=True))
    }
    for fragment in restaurants.served:
        key = fragment.category, leaves(base, fragment)
        weights[key] = weights.get(key, 0) + exp(chances.reuse(fragment))
    rules = [
        Production(base.categories[parent], _symbols(base, side), weight)
        for (parent, side), weight in sorted(weights.items(), key=lambda r: (r[0][0], -r[1], r[0]))
    ]
    starts = [base.categories[start] for start in base.starts]
    if len(starts) == 1:
        return Grammar(starts[0], rules)
    start = _START
    while start in base.category_numbers or start in base.word_numbers:
        start += "_"
    return Grammar(
        start, [*(Production(start, (Symbol(s),), 1 / len(starts)) for s in starts), *rules]
    )
