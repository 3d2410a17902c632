"""The chances of fragments under fixed counts, and the proposal of seats for a marked tree.

`power` is one over the temperature. Every weight of a proposal is raised to it.
"""

from __future__ import annotations

from collections.abc import Iterable
from math import exp, log, log1p
from random import Random

from dynasql.fragments.restaurants import Restaurants
from dynasql.fragments.structures import Fragment, Marked, RestaurantTable, Seating, parts_first

# A customer who had a choice: its fragment, the weight of the table that it took, which is 0 for
# a new one, and the weight of all the open tables of that fragment.
Choice = tuple[Fragment, float, float]


def log_add(a: float, b: float) -> float:
    return a + log1p(exp(b - a)) if a > b else b + log1p(exp(a - b))


def _open_weight(restaurants: Restaurants, fragment: Fragment, power: float) -> float:
    sizes = restaurants.served[fragment].values()
    discount = restaurants.priors.discounts[fragment.category]
    if power == 1:
        return sum(sizes) - discount * len(sizes)
    return float(sum((size - discount) ** power for size in sizes))


class Chances:
    """Log chances under the approximating PCFG, in which nothing drawn changes the counts.

    They are computed by `learn`, during which the restaurants must be as they first were.
    """

    def __init__(self, restaurants: Restaurants, power: float) -> None:
        self.restaurants = restaurants
        self.power = power
        self._total: dict[Fragment, float] = {}
        # The weight of a new table for a fragment, on the scale of the open tables' weights.
        self.new_table: dict[Fragment, float] = {}

    def _log_everyone(self, category: int) -> float:
        restaurants = self.restaurants
        customers = restaurants.customers[category] or 1
        return self.power * log(customers + restaurants.priors.concentrations[category])

    def reuse(self, fragment: Fragment) -> float:
        weight = _open_weight(self.restaurants, fragment, self.power)
        return log(weight) - self._log_everyone(fragment.category)

    def learn(self, fragments: Iterable[Fragment]) -> None:
        restaurants, totals = self.restaurants, self._total
        for fragment in parts_first(fragments, totals):
            chance = self.power * restaurants.log_opening(fragment)
            for part in fragment.parts:
                chance += totals[part]
            if restaurants.adapted[fragment.category]:
                self.new_table[fragment] = chance + self._log_everyone(fragment.category)
                if fragment in restaurants.served:
                    chance = log_add(chance, self.reuse(fragment))
            totals[fragment] = chance

    def of_tree(self, marked: Marked) -> float:
        """It sums over reuse and fresh construction, at every depth."""
        self.learn(marked)
        return sum(map(self._total.__getitem__, marked))

    def of_choices(self, choices: Iterable[Choice]) -> float:
        total = 0.0
        for fragment, taken, all_open in choices:
            new = self.new_table[fragment]
            total += (log(taken) if taken else new) - log_add(new, log(all_open))
        return total


def seat(marked: Marked, chances: Chances, random: Random) -> tuple[Seating, list[Choice]]:
    """Add a marked tree to the restaurants, drawing its seats from left to right."""
    restaurants, power = chances.restaurants, chances.power
    chances.learn(marked)
    restaurants.count_observation(1)
    seating: list[RestaurantTable] = []
    choices: list[Choice] = []
    waiting = [(fragment, seating) for fragment in reversed(marked)]
    while waiting:
        fragment, siblings = waiting.pop()
        table = None
        if fragment in restaurants.served:
            all_open, taken = _open_weight(restaurants, fragment, power), 0.0
            share = exp(log(all_open) - log_add(log(all_open), chances.new_table[fragment]))
            if (point := random.random()) < share:
                point *= all_open / share
                discount = restaurants.priors.discounts[fragment.category]
                for table, size in restaurants.served[fragment].items():  # noqa: B007
                    point -= (taken := (size - discount) ** power)
                    if point < 0:
                        break
            choices.append((fragment, taken, all_open))
        if table is None:
            table = RestaurantTable(fragment)
            for part in reversed(fragment.parts):
                waiting.append((part, table.children))
        siblings.append(table)
        restaurants.enter(table)
    return seating, choices


def unseat(seating: Seating, restaurants: Restaurants, power: float) -> list[Choice]:
    """Remove an analysis, and give the choices by which `seat` would put it back.

    Going from right to left, each customer leaves its fragment's tables as it would find them.
    """
    restaurants.count_observation(-1)
    choices: list[Choice] = []
    waiting = list(seating)
    while waiting:
        table = waiting.pop()
        fragment, others = table.fragment, restaurants.leave(table)
        if fragment in restaurants.served:
            discount = restaurants.priors.discounts[fragment.category]
            taken = (others - discount) ** power if others else 0.0
            choices.append((fragment, taken, _open_weight(restaurants, fragment, power)))
        if not others:
            waiting += table.children
    return choices


def step(
    restaurants: Restaurants, old: Seating, proposal: Marked, proposer: Chances, random: Random
) -> Seating:
    """One Metropolis-Hastings step for one observation. Gives its analysis: `old`, if rejected.

    The proposal was drawn under `proposer`, whose counts must not depend on `old`.
    """
    power, before = proposer.power, restaurants.score
    marked = [table.fragment for table in old]
    old_choices = unseat(old, restaurants, power)
    chances = Chances(restaurants, power)
    chances.learn([choice[0] for choice in old_choices])
    new, new_choices = seat(proposal, chances, random)
    log_ratio = power * (restaurants.score - before)
    log_ratio += chances.of_choices(old_choices) - chances.of_choices(new_choices)
    if marked != proposal:
        log_ratio += proposer.of_tree(marked) - proposer.of_tree(proposal)
    if random.random() < exp(min(0.0, log_ratio)):
        return new
    restaurants.remove(new)
    restaurants.add(old)
    restaurants.score = before
    return old
