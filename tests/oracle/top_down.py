"""The meaning of a program, worked out backwards from a query with a table for each call.

Calls that depend on each other are repeated together until none changes. A recursive call with an
argument outside `INTEGERS` finds nothing, which is what ends a recursion that has no guard.
"""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

from oracle.evaluator import DidNotConverge
from oracle.goals import Flattener, signature
from oracle.operations import (
    AGGREGATORS,
    NoValue,
    apply,
    canonical,
    compare,
    elements,
    is_numeric,
    order,
)
from oracle.reader import ORDERINGS
from oracle.rules import Op, Var, variables_in, walk

INTEGERS = range(-25, 70)
MAX_CALLS = 20_000
SUMS = {"real": "+=", "viterbi": "max=", "tropical": "min="}


class NegationCycle(Exception):
    """An item depends on itself through `not`."""


class Entry(NamedTuple):
    values: list  # Several only for the repeated facts of a relation without rules.
    key: object


class Solver:
    def __init__(self, statements, semiring="real"):
        self.aggregators = {signature(s.head): "+=" for s in statements}
        self.aggregators |= {signature(s.head): s.aggregator for s in statements if s.aggregator}
        self.sum = SUMS[semiring]
        self.clauses, flattener = defaultdict(list), Flattener(self.aggregators, semiring)
        for statement in statements:
            self.clauses[signature(statement.head)] += flattener.flatten(statement)
        self.inputs = {
            relation
            for relation, clauses in self.clauses.items()
            if self.aggregators[relation] == "+=" and all(map(_is_fact, clauses))
        }
        self.tables, self.finished, self.active = {}, set(), {}
        self.earliest, self.changes, self.calls = math.inf, 0, 0

    def call(self, item):
        """The entries of the items that match `item`, in which None is any argument."""
        is_far = any(is_numeric(arg) and not INTEGERS[0] <= arg <= INTEGERS[-1] for arg in item)
        if is_far and any(caller[0] == item[0] for caller in self.active):
            return {}
        if item in self.active:
            self.earliest = min(self.earliest, self.active[item])
        elif item not in self.finished:
            self._complete(item)
        return self.tables.get(item, {})

    def _complete(self, item):
        place, outer = len(self.active), self.earliest
        while item not in self.finished:
            self.calls += 1
            if self.calls > MAX_CALLS:
                raise DidNotConverge(item)
            self.active[item], self.earliest, changes = place, math.inf, self.changes
            table = self._derive(item)
            self.changes += table != self.tables.get(item, {})
            self.tables[item] = table
            if self.earliest < place:
                self.earliest = min(self.earliest, outer)
                return
            cycle = [self.active.popitem()[0] for _ in range(place, len(self.active))]
            if self.earliest == math.inf or changes == self.changes:
                self.finished.update(cycle)
        self.earliest = outer

    def _derive(self, item):
        found = defaultdict(list)
        for number, clause in enumerate(self.clauses[signature(item)]):
            start = match(clause.head, item, {})
            for env in self.solve(clause.goals, start) if start is not None else ():
                try:
                    head, value = compute(clause.head, env), compute(clause.value, env)
                except NoValue:
                    continue
                keys = [compute(clause.key, new) for new in self.solve(clause.key_goals, env)]
                if match(head, item, {}) is not None:
                    found[head] += [(number, value, key) for key in keys or [None]]
        return {head: self._aggregate(signature(head), rows) for head, rows in found.items()}

    def _aggregate(self, relation, rows):
        aggregator = self.aggregators[relation]
        if aggregator == ":=":
            rows = [row for row in rows if row[0] == rows[-1][0]]
        values = [value for _, value, _ in rows]
        if relation in self.inputs:
            return Entry(values, None)
        total = self.total(relation, values)
        keys = [key for _, value, key in rows if value == total and key is not None]
        key = min(keys, key=order, default=None)
        return Entry([key], None) if aggregator.startswith("arg") else Entry([total], key)

    def total(self, relation, values):
        aggregator = self.aggregators[relation]
        return canonical(AGGREGATORS[self.sum if aggregator == "+=" else aggregator](values))

    def solve(self, goals, env):
        """Each extension of `env` under which all the goals hold."""
        if not goals:
            yield env
            return
        urgency, first = min((self._urgency(goal, env), i) for i, goal in enumerate(goals))
        if urgency > 2 and (name := _ranging(goals, env)):
            extensions, rest = ({**env, name: i} for i in INTEGERS), goals
        else:
            assert urgency < math.inf, f"nothing binds the variables of {goals}"
            extensions, rest = self._extend(goals[first], env), goals[:first] + goals[first + 1 :]
        try:
            extensions = [new for new in extensions if new is not None]
        except NoValue:
            return
        for new in extensions:
            yield from self.solve(rest, new)

    def _urgency(self, goal, env):
        """Tests come first, to stop a recursion, and calls with unknown arguments late."""
        kind, args, _ = goal
        if kind in ("not", "truth"):
            return 6
        if kind in ("read", "has", "$key"):
            sums = [node for node in walk(args) if isinstance(node, Op)]
            if not all(is_known(node, env) for node in sums):
                return 5
            if signature(args) in self.inputs or len(args) == 1:
                return 2
            return 3 if is_known(args, env) else 4
        needed = args[1:] if kind in ("is", "in") else args
        if kind == "between" and isinstance(args[2], Var):
            needed = args[:2]
        if not is_known(("", *needed), env):
            return math.inf
        return 0 if is_known(("", *args), env) else 1

    def _extend(self, goal, env):
        kind, args, result = goal
        if kind in ("read", "has", "$key"):
            return self._read(goal, env)
        if kind == "not":
            return [] if self._holds(args, env) else [env]
        if kind == "truth":
            return [{**env, result.name: "true" if [*self.solve(args, env)] else "false"}]
        if kind == "is":
            return [match(args[0], compute(args[1], env), env)]
        if kind == "in":
            return [match(args[0], element, env) for element in elements(compute(args[1], env))]
        if kind == "between":
            low, high = math.ceil(compute(args[0], env)), math.floor(compute(args[1], env))
            return [match(args[2], i, env) for i in range(low, high + 1)]
        return [env] if compare(kind, *(compute(arg, env) for arg in args)) else []

    def _holds(self, goals, env):
        outer, self.earliest = self.earliest, math.inf
        found = [*self.solve(goals, env)]
        if self.earliest < math.inf:
            raise NegationCycle(goals)
        self.earliest = outer
        return bool(found)

    def _read(self, goal, env):
        kind, pattern, result = goal
        known = tuple(compute(arg, env) if is_known(arg, env) else None for arg in pattern)
        for item, entry in self.call(known).items():
            if (new := match(pattern, item, env)) is None:
                continue
            if kind != "has":
                values = entry.values if kind == "read" else {entry.key} - {None}
                yield from (match(result, value, new) for value in values)
            elif entry.values != ["false"]:
                yield new


def _is_fact(clause):
    only_tests = all(goal.kind == "==" for goal in clause.goals)
    return only_tests and clause.key is None and not variables_in(clause.head)


def _ranging(goals, env):
    """A variable that has no value yet, and stands alone on a side of two comparisons."""
    sides = [side for goal in goals if goal.kind in ORDERINGS for side in goal.args]
    names = [side.name for side in sides if isinstance(side, Var) and side.name not in env]
    return next((a for a, b in itertools.combinations(names, 2) if a == b), None)


def is_known(node, env):
    return all(name in env for name in variables_in(node))


def compute(node, env):
    match node:
        case Var(name):
            return env[name]
        case Op(name, args):
            return apply(name, [compute(arg, env) for arg in args])
        case tuple():
            return tuple(compute(part, env) for part in node)
    return node


def match(pattern, term, env):
    """`env` extended to match, or None. Arithmetic other than `I + 1` or `I - 1` is passed over."""
    match pattern:
        case _ if term is None or env is None:
            return env
        case Var(name) if name not in env:
            return {**env, name: term}
        case Op("+" | "-" as op, (Var(name), int(step))) if name not in env:
            back = -step if op == "+" else step
            return {**env, name: term + back} if is_numeric(term) else None
        case Op() if not is_known(pattern, env):
            return env
        case tuple():
            if not isinstance(term, tuple) or len(term) != len(pattern):
                return None
            for part, subterm in zip(pattern, term, strict=True):
                env = match(part, subterm, env)
            return env
    return env if compute(pattern, env) == term else None
