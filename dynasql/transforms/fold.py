"""Sum variables out early, in the order that the data's statistics favour.

    span(X,I,K) += rule(X,Y,Z) * span(Y,I,J) * span(Z,J,K).
becomes
    span$fold(X,Y,J,K) += rule(X,Y,Z) * span(Z,J,K).
    span(X,I,K) += span$fold(X,Y,J,K) * span(Y,I,J).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.sizes import JoinEstimate, Sizes, TableShape, join, projection
from dynasql.syntax.roles import FOLD
from dynasql.syntax.tree import (
    Call,
    Has,
    Item,
    Match,
    Node,
    Op,
    Presence,
    Rule,
    Test,
    Var,
    has,
    items,
    variables,
    walk,
)

# Grouping and storing a row costs this many times what passing it through a join does.
_STORING = 1.5
_MOST_ATOMS_SEARCHED = 5
# A join in a recursion reads its shared tables about so many times for each batch of so many.
_ROUNDS = 20
_BATCH = 500
_MANY_EXAMPLES = 16
# What is taken out of a recursion unasked may be so many times as large as what it derives.
_MOST_HOISTED = 4


@dataclass(frozen=True, eq=False)
class _Atom:
    """A part of the body that can move into a helper, or such a helper, made of `parts`."""

    shape: TableShape
    batched: bool
    recursive: bool
    node: Node | None = None
    parts: tuple[_Atom, ...] = ()


def fold(ruleset: Ruleset) -> Ruleset:
    sizes = ruleset.analysed(Sizes)
    names = Names(ruleset.rules, ruleset.inputs)
    return ruleset.with_rules(
        folded for rule in ruleset.rules for folded in _Folder(rule, ruleset, sizes, names).rules()
    )


def is_total(test: Node) -> bool:
    """Whether a test reads only variables and cannot fail with an error, wherever it is put."""
    return isinstance(test, Test) and not any(
        isinstance(node, Item | Call)
        or (isinstance(node, Op) and node.name not in ("+", "-", "neg"))
        for node in walk(test)
    )


class _Folder:
    def __init__(self, rule: Rule, ruleset: Ruleset, sizes: Sizes, names: Names) -> None:
        self._rule = rule
        self._ruleset = ruleset
        self._names = names
        self._own_rows = sizes.rows(rule.head.relation)
        self._atoms: list[_Atom] = []
        self._rest: list[Node] = []
        self._helpers: list[Rule] = []
        # Parts that read the same row must stay in one rule.
        reads = Counter(items(*(part for part in rule.body if not isinstance(part, Presence))))
        component = ruleset.component_of[rule.head.relation]
        for part in rule.body:
            atom = part.item if isinstance(part, Has) else part
            if (isinstance(atom, Item) and reads[atom] <= 1) or (
                isinstance(atom, Match) and not atom.builds
            ):
                batched = isinstance(atom, Item) and atom.relation in ruleset.batched
                recursive = isinstance(atom, Item) and atom.relation in component
                self._atoms.append(_Atom(sizes.shape(atom), batched, recursive, part))
            else:
                self._rest.append(part)
        self._tests = [part for part in self._rest if is_total(part)]
        self._fixed = set(variables(rule.head, *(p for p in self._rest if not is_total(p))))

    def rules(self) -> list[Rule]:
        algebra = self._ruleset.algebra(self._rule.head.relation)
        is_swept = self._rule.head.relation in self._ruleset.swept
        if len(self._atoms) < 2 or not algebra.distributes or is_swept:
            return [self._rule]
        _, atoms = self._best(self._hoisted(self._atoms))
        if atoms == self._atoms:
            return [self._rule]
        body = [self._node(atom) for atom in atoms]
        return [*self._helpers, self._rule.derive(body=[*body, *self._rest])]

    def _hoisted(self, atoms: list[_Atom]) -> list[_Atom]:
        """Sum out beforehand what a recursion never sees, such as the words, so that it is not
        looked up again at every rank."""
        if self._ruleset.examples < _MANY_EXAMPLES or not any(atom.recursive for atom in atoms):
            return atoms
        most = _MOST_HOISTED * self._own_rows
        for _, (helper, *others) in self._eliminations(atoms):
            if helper.batched and not helper.recursive and helper.shape.rows <= most:
                return self._hoisted([helper, *others])
        return atoms

    def _best(self, atoms: list[_Atom]) -> tuple[float, list[_Atom]]:
        """The cheapest way found to fold these atoms, and its cost."""
        options = list(self._eliminations(atoms))
        if len(atoms) > _MOST_ATOMS_SEARCHED and options:
            cost, remaining = min(options, key=lambda option: option[0])
            rest_cost, remaining = self._best(remaining)
            return cost + rest_cost, remaining
        best = self._work(atoms), atoms
        for cost, remaining in options:
            if cost < best[0]:
                rest_cost, folded = self._best(remaining)
                if cost + rest_cost < best[0]:
                    best = cost + rest_cost, folded
        return best

    def _eliminations(self, atoms: list[_Atom]) -> Iterator[tuple[float, list[_Atom]]]:
        """For each variable, fold the atoms that hold it."""
        holders: dict[Node, list[_Atom]] = {}
        for atom in atoms:
            for variable in variables(*atom.shape.args):
                holders.setdefault(variable, []).append(atom)
        for group in dict.fromkeys(
            tuple(held) for v, held in holders.items() if v not in self._fixed
        ):
            inside = variables(*(arg for atom in group for arg in atom.shape.args))
            batched = any(atom.batched for atom in group)
            # An atom that adds no variable only narrows the helper, so it goes in as well.
            narrowing = [
                atom
                for atom in dict.fromkeys(a for v in inside for a in holders[v])
                if atom not in group
                and atom.batched <= batched
                and set(variables(*atom.shape.args)) <= set(inside)
            ]
            if len(group) + sum(isinstance(atom.node, Has) for atom in narrowing) == len(atoms):
                # All that is left would filter, which does the most good before any summing.
                continue
            for chosen in dict.fromkeys([(*group, *narrowing), group]):
                if len(chosen) < len(atoms) and (helper := self._helper(chosen, inside, holders)):
                    scale = 1 if batched else self._ruleset.examples
                    cost = self._work(chosen) + _STORING * helper.shape.rows / scale
                    yield cost, [helper, *(atom for atom in atoms if atom not in chosen)]

    def _helper(
        self, chosen: Sequence[_Atom], inside: list[Var], holders: dict[Node, list[_Atom]]
    ) -> _Atom | None:
        open_tests = [test for test in self._tests if not set(variables(test)) <= set(inside)]
        needed = self._fixed | set(variables(*open_tests))
        kept = [v for v in inside if v in needed or any(a not in chosen for a in holders[v])]
        if len(kept) == len(inside) or not _terms_are_bound(chosen):
            return None
        shapes = [atom.shape for atom in chosen]
        shape = projection(shapes, join(shapes, self._tests), kept)
        batched, recursive = any(a.batched for a in chosen), any(a.recursive for a in chosen)
        return _Atom(shape, batched, recursive, parts=tuple(chosen))

    def _work(self, atoms: Sequence[_Atom]) -> float:
        """The rows read and produced by a chain of joins, smallest results first."""
        joined, work = JoinEstimate(), 0.0
        waiting, examples = list(atoms), self._ruleset.examples
        is_repeated = any(atom.recursive and atom.batched for atom in atoms)
        readings = _ROUNDS / min(examples, _BATCH) if is_repeated else 1 / examples
        while waiting:
            trials = [joined.copy() for _ in waiting]
            for trial, atom in zip(trials, waiting, strict=True):
                trial.add(atom.shape)
            joined = min(trials, key=lambda trial: trial.rows)
            atom = waiting.pop(trials.index(joined))
            work += atom.shape.rows * (1 if atom.batched else readings)
            if waiting and len(waiting) < len(atoms) - 1:
                work += joined.rows
        work += join([atom.shape for atom in atoms], self._tests).rows
        return work if any(atom.batched for atom in atoms) else work / self._ruleset.examples

    def _node(self, atom: _Atom) -> Node:
        if atom.node is not None:
            return atom.node
        body = [self._node(part) for part in atom.parts]
        inside = set(variables(*body))
        tests = [p for p in self._rest if is_total(p) and set(variables(p)) <= inside]
        self._rest = [part for part in self._rest if part not in tests]
        head = Item(self._names(self._rule.head.relation, FOLD), atom.shape.args)
        self._helpers.append(self._rule.derive(head, [*body, *tests]))
        return has(head) if self._rule.aggregator == ":-" else head


def _terms_are_bound(atoms: Sequence[_Atom]) -> bool:
    """A match may only take apart a term that an item supplies: its table is still growing."""
    matches = [atom.node for atom in atoms if isinstance(atom.node, Match)]
    bound = {arg for atom in atoms if not isinstance(atom.node, Match) for arg in atom.shape.args}
    for _ in matches:
        bound.update(arg for match in matches if match.args[0] in bound for arg in match.args)
    return all(match.args[0] in bound for match in matches)
