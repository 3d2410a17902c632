"""Drawing a new observation from the model."""

from __future__ import annotations

from random import Random

from dynasql.errors import DynaError
from dynasql.fragments.restaurants import Restaurants
from dynasql.fragments.structures import Fragment, Fragments, RestaurantTable, Seating, leaves

_MOST_CUSTOMERS = 100_000
_MOST_ATTEMPTS = 10_000


class _Opened:
    """A table whose fragment is still being drawn."""

    def __init__(self, rule: int, expanded: list[int | None]) -> None:
        self.rule = rule
        # By slot, the category to expand, or None to stop.
        self.expanded = expanded
        self.waiting = [category for category in reversed(expanded) if category is not None]
        self.children: list[RestaurantTable] = []
        self.table: RestaurantTable | None = None


class _Attempt:
    """Each customer counts at once, before its table's parts are drawn, as in the joint score."""

    def __init__(self, restaurants: Restaurants, fragments: Fragments, random: Random) -> None:
        self._counts = restaurants.without(())
        self._fragments = fragments
        self._random = random
        self._sizes: dict[int, dict[RestaurantTable | _Opened, int]] = {}
        self._arrivals = 0

    def _tables(self, category: int) -> dict[RestaurantTable | _Opened, int]:
        if category not in self._sizes:
            served = (own for f, own in self._counts.served.items() if f.category == category)
            self._sizes[category] = {table: size for own in served for table, size in own.items()}
        return self._sizes[category]

    def _arrive(self, category: int) -> RestaurantTable | _Opened | None:
        """The table that a customer takes. None if its fragment would then contain itself."""
        counts, priors, tables = self._counts, self._counts.priors, self._tables(category)
        self._arrivals += 1
        if self._arrivals > _MOST_CUSTOMERS:
            hint = "give the rules that end a recursion larger pseudocounts"
            raise DynaError(f"a sample is still growing at {_MOST_CUSTOMERS:,} nodes", hint=hint)
        point = self._random.random() * (
            counts.customers[category] + priors.concentrations[category]
        )
        counts.customers[category] += 1
        for table, size in tables.items():
            point -= size - priors.discounts[category]
            if point < 0:
                tables[table] += 1
                return table.table if isinstance(table, _Opened) else table
        opened = self._open(category)
        if counts.adapted[category]:
            tables[opened] = 1
        return opened

    def _open(self, category: int) -> _Opened:
        counts, base, priors = self._counts, self._counts.base, self._counts.priors
        rules = base.rules_of[category]
        (rule,) = self._random.choices(
            rules, [counts.uses[r] + priors.pseudocounts[r] for r in rules]
        )
        expanded: list[int | None] = [symbol for symbol in base.sides[rule] if symbol >= 0]
        if priors.marks:
            for n, slot in enumerate(range(*base.first_slots[rule : rule + 2])):
                point = self._random.random() * (counts.uses[rule] + sum(priors.marks))
                if point < counts.expansions[slot] + priors.marks[0]:
                    counts.expansions[slot] += 1
                else:
                    expanded[n] = None
        counts.uses[rule] += 1
        return _Opened(rule, expanded)

    def _finish(self, opened: _Opened) -> RestaurantTable:
        parts = iter(opened.children)
        children: list[Fragment | None] = [
            None if category is None else next(parts).fragment for category in opened.expanded
        ]
        opened.table = RestaurantTable(self._fragments.make(opened.rule, tuple(children)))
        opened.table.children = opened.children
        return opened.table

    def _outermost(self, category: int) -> RestaurantTable | None:
        top = _Opened(-1, [category])
        unfinished = [top]
        while not top.children:
            if not unfinished[-1].waiting:
                table = self._finish(unfinished.pop())
                unfinished[-1].children.append(table)
            elif (taken := self._arrive(unfinished[-1].waiting.pop())) is None:
                return None
            elif isinstance(taken, _Opened):
                unfinished.append(taken)
            else:
                unfinished[-1].children.append(taken)
        return top.children[0]

    def run(self, start: int) -> Seating | None:
        seating, waiting = [], [start]
        while waiting:
            if (table := self._outermost(waiting.pop())) is None:
                return None
            seating.append(table)
            waiting += [s for s in reversed(leaves(self._counts.base, table.fragment)) if s >= 0]
        return seating


def sample(
    restaurants: Restaurants, fragments: Fragments, start: int | None, random: Random
) -> Seating:
    """In proportion to the joint probability that the analysis would give, if it were added."""
    for _ in range(_MOST_ATTEMPTS):
        category = random.choice(restaurants.base.starts) if start is None else start
        if seating := _Attempt(restaurants, fragments, random).run(category):
            return seating
    hint = "does every recursion have a rule that ends it?"
    raise DynaError(f"{_MOST_ATTEMPTS:,} samples in a row had an endless fragment", hint=hint)
