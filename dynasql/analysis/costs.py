"""Each rule's number of instances, as a product of the sizes of its dimensions."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

from dynasql.analysis.bounds import Bounds
from dynasql.analysis.dependency_graphs import Partition
from dynasql.analysis.positions import position_classes
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.sizes import Sizes, join
from dynasql.analysis.zones import Zone
from dynasql.syntax.tree import Item, Match, Rule, Test, Var, variables

# Two integers that are never further apart than this make one dimension.
_NEAR = 3


@dataclass(frozen=True)
class Dimension:
    """The values of a variable, or the facts of an input."""

    name: str
    size: float
    # Whether it is the larger in a larger example.
    grows: bool


class Costs:
    def __init__(self, ruleset: Ruleset, sizes: Sizes, bounds: Bounds) -> None:
        self._ruleset, self._sizes, self._bounds = ruleset, sizes, bounds
        classes = position_classes(ruleset)
        self._class_of = {p: n for n, members in enumerate(classes) for p in members}
        self._fixed = {
            number
            for (relation, _), number in self._class_of.items()
            if relation not in ruleset.batched
        }

    def of(self, rule: Rule, among: Sequence[Var] | None = None) -> Counter[Dimension]:
        """The power of each dimension, counting all variables or only those `among` these."""
        atoms = list(dict.fromkeys(rule.positive_items))
        domains = join(map(self._sizes.shape, atoms)).domains
        zone = self._bounds.variables(rule) or Zone()
        waiting = [v for v in variables(*atoms) if among is None or v in among]
        found: Counter[Dimension] = Counter()
        covered: list[Var] = []
        inputs = self._ruleset.inputs
        facts = [atom for atom in atoms if atom.relation in inputs and len(variables(atom)) > 1]
        for atom in sorted(facts, key=lambda atom: not inputs[atom.relation].per_example):
            if set(variables(atom)) <= set(waiting) - set(covered):
                known = inputs[atom.relation]
                found[Dimension(f"|{atom.relation}|", known.rows, known.per_example)] += 1
                covered += variables(atom)
        alike: dict[Hashable, Dimension] = {}
        for variable in waiting:
            if variable not in covered and not self._follows(variable, covered, rule, zone):
                atom = next(atom for atom in atoms if variable in atom.args)
                number = self._class_of[atom.relation, atom.args.index(variable)]
                grows, size = number not in self._fixed, domains[variable]
                new = Dimension("_" if variable.anonymous else variable.name, size, grows)
                found[alike.setdefault((number, grows or size), new)] += 1
            covered.append(variable)
        return found

    def _follows(self, variable: Var, known: Sequence[Var], rule: Rule, zone: Zone) -> bool:
        gaps = (
            zone.get((variable.name, other), -math.inf)
            + zone.get((other, variable.name), -math.inf)
            for other in (known_one.name for known_one in known)
        )
        equations = (p for p in rule.body if isinstance(p, Test) and p.name == "==")
        return any(gap >= -_NEAR for gap in gaps) or any(
            {variable} <= set(variables(test)) <= {variable, *known} for test in equations
        )

    def growth(self) -> tuple[int, int]:
        """The powers of an example's size that its chart, and the work of making it, grow by."""

        def degree(powers: Counter[Dimension]) -> int:
            return sum(power for dimension, power in powers.items() if dimension.grows)

        rules = [r for r in self._ruleset.rules if r.head.relation in self._ruleset.batched]
        chart = max((degree(self.of(rule, variables(rule.head))) for rule in rules), default=1)
        work = max((degree(self.of(rule)) for rule in rules), default=1)
        return min(max(chart, 1), 4), min(max(work, 1), 6)

    def unrelated(self, rule: Rule) -> Iterator[tuple[Item, Item]]:
        """Two items with several rows each that nothing joins, if there are such."""
        partition = Partition()
        for part in (*rule.positive_items, *(p for p in rule.body if isinstance(p, Test | Match))):
            for variable in variables(part):
                partition.unite(variable, variables(part)[0])
        several = [
            item
            for item in rule.positive_items
            if variables(item) and join([self._sizes.shape(item)]).rows >= 2
        ]
        sides = {partition.find(variables(item)[0]): item for item in several}
        yield from itertools.islice(itertools.combinations(sides.values(), 2), 1)
