"""The counts of the model, and the joint probability that follows from them."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from math import fsum, log

from dynasql.fragments.base import NOT_ADAPTED, Base, Priors
from dynasql.fragments.structures import Fragment, RestaurantTable, Seating


class Restaurants:
    """Each open table has used one rule, made one choice at each of its slots, and sent one
    customer to each of its `children`. In a category that is not adapted, every customer opens
    a table, which is not `served` to any other.
    """

    def __init__(self, base: Base, priors: Priors) -> None:
        self.base = base
        self.priors = priors
        self.adapted = [discount != NOT_ADAPTED for discount in priors.discounts]
        self._totals = [fsum(priors.pseudocounts[r] for r in rules) for rules in base.rules_of]
        self._log_start = -log(len(base.starts))
        self.clear()

    def clear(self) -> None:
        # The customers at each table of each stored fragment.
        self.served: dict[Fragment, dict[RestaurantTable, int]] = {}
        self.customers = [0] * len(self.base.categories)
        self.tables = [0] * len(self.base.categories)
        self.uses = [0] * len(self.base.shapes)
        self.expansions = [0] * self.base.first_slots[-1]
        self.observations = 0
        self.score = 0.0

    def without(self, seatings: Iterable[Seating]) -> Restaurants:
        other = copy.copy(self)
        other.served = {fragment: tables.copy() for fragment, tables in self.served.items()}
        other.customers, other.tables = self.customers.copy(), self.tables.copy()
        other.uses, other.expansions = self.uses.copy(), self.expansions.copy()
        for seating in seatings:
            other.remove(seating)
        return other

    def log_rule(self, rule: int) -> float:
        """The chance that the next customer opens a table, and that it uses this rule."""
        category, priors = self.base.parents[rule], self.priors
        tables = self.tables[category]
        chance = (self.uses[rule] + priors.pseudocounts[rule]) / (tables + self._totals[category])
        if tables and self.adapted[category]:
            concentration = priors.concentrations[category]
            new = tables * priors.discounts[category] + concentration
            chance *= new / (self.customers[category] + concentration)
        return log(chance)

    def log_mark(self, rule: int, slot: int, expands: bool) -> float:
        assert self.priors.marks
        expand, stop = self.priors.marks
        uses, expansions = self.uses[rule], self.expansions[slot]
        count = expansions + expand if expands else uses - expansions + stop
        return log(count / (uses + expand + stop))

    def log_opening(self, fragment: Fragment) -> float:
        """The chance of a new table with this fragment's rule and marks, apart from its parts."""
        rule = fragment.rule
        total = self.log_rule(rule)
        if self.priors.marks:
            for slot, child in enumerate(fragment.children, self.base.first_slots[rule]):
                total += self.log_mark(rule, slot, child is not None)
        return total

    def _log_joining(self, category: int, customers: int) -> float:
        priors = self.priors
        everyone = self.customers[category] + priors.concentrations[category]
        return log((customers - priors.discounts[category]) / everyone)

    def count_opening(self, fragment: Fragment, change: int) -> None:
        self.tables[fragment.category] += change
        self.uses[fragment.rule] += change
        if self.priors.marks:
            for slot, child in enumerate(fragment.children, self.base.first_slots[fragment.rule]):
                if child is not None:
                    self.expansions[slot] += change

    def enter(self, table: RestaurantTable) -> bool:
        """Seat one customer. True if that opened the table, whose children must then enter."""
        fragment = table.fragment
        category, customers = fragment.category, 0
        if self.adapted[category]:
            tables = self.served.setdefault(fragment, {})
            customers = tables.get(table, 0)
            tables[table] = customers + 1
        if customers:
            self.score += self._log_joining(category, customers)
        else:
            self.score += self.log_opening(fragment)
            self.count_opening(fragment, 1)
        self.customers[category] += 1
        return not customers

    def leave(self, table: RestaurantTable) -> int:
        """Gives the customers that remain. If none do, the table's children must then leave."""
        fragment = table.fragment
        category = fragment.category
        self.customers[category] -= 1
        if self.adapted[category]:
            tables = self.served[fragment]
            if customers := tables[table] - 1:
                tables[table] = customers
                self.score -= self._log_joining(category, customers)
                return customers
            del tables[table]
            if not tables:
                del self.served[fragment]
        self.count_opening(fragment, -1)
        self.score -= self.log_opening(fragment)
        return 0

    def count_observation(self, change: int) -> None:
        self.observations += change
        self.score += change * self._log_start

    def add(self, seating: Seating) -> None:
        self.count_observation(1)
        waiting = list(reversed(seating))
        while waiting:
            if self.enter(table := waiting.pop()):
                waiting += reversed(table.children)

    def remove(self, seating: Seating) -> None:
        self.count_observation(-1)
        waiting = list(seating)
        while waiting:
            if not self.leave(table := waiting.pop()):
                waiting += table.children

    def table_sizes(self) -> list[list[int]]:
        """By category."""
        sizes: list[list[int]] = [[] for _ in self.adapted]
        for fragment, tables in self.served.items():
            sizes[fragment.category] += tables.values()
        return sizes
