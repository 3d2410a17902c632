"""The order of the joins within one rule. DuckDB's own reordering is off."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from dynasql.analysis.kinds import Kind
from dynasql.analysis.linear_forms import difference
from dynasql.analysis.sizes import JoinEstimate, TableShape, join
from dynasql.analysis.variable_order import solve
from dynasql.plan.steps import RANK, WANTED_SLOT, Action, Assign, Scan, Slot, Version
from dynasql.syntax.names import RANGE
from dynasql.syntax.terms import is_operator
from dynasql.syntax.tree import Node, Test, Var, variables, walk
from dynasql.transforms.fold import is_total

# Putting a row in a hash table costs this many times what looking one up does.
_BUILDING = 4
_MOST_STARTS = 6


@dataclass(frozen=True, eq=False)
class JoinSource:
    """A scan waiting for its place."""

    scan: Scan
    shape: TableShape
    builds: bool = False


def order(
    sources: Sequence[JoinSource], tests: Sequence[Test], kinds: Mapping[Var, Kind], is_bulk: bool
) -> list[Action]:
    """Try a greedy order from each likely first table, and keep the cheapest."""
    local = [_with_own_tests(source, tests) for source in sources]
    taken = {test for source in local for test in source.scan.tests}
    starts = sorted(
        (source for source in local if source.scan.table.algebra), key=lambda s: -s.shape.rows
    )
    # A recursive statement hashes the other tables once, and streams each frontier past them.
    fixed = (s for s in starts if s.scan.slot == WANTED_SLOT or s.scan.version is Version.FRONTIER)
    starts = starts if is_bulk else list(fixed) or starts
    chains = []
    for start in starts[:_MOST_STARTS] if starts else (None,):
        chains.append(_Chain(local, [test for test in tests if test not in taken], kinds))
        chains[-1].finish(start)
    return min(chains, key=lambda chain: chain.cost).actions


def _with_own_tests(source: JoinSource, tests: Sequence[Test]) -> JoinSource:
    own = [
        test
        for test in tests
        if _is_simple(test) and {RANK} < {RANK, *variables(test)} <= {RANK, *source.scan.args}
    ]
    # A test may be what gives a term its value, which must be known before its table is read.
    if source.scan.table.algebra is None or not own:
        return source
    if source.scan.window and len(set(source.scan.window)) == 1:
        # Its one rank has been allowed for already.
        counted = [test for test in own if RANK not in variables(test)]
    else:
        counted = own
    kept = join([source.shape], counted).rows / join([source.shape]).rows
    shape = replace(source.shape, rows=source.shape.rows * kept)
    for test in own:
        shape = with_one_determined(shape, variables(test)) if test.name == "==" else shape
    return JoinSource(replace(source.scan, tests=tuple(own)), shape)


def with_one_determined(shape: TableShape, related: Collection[Node]) -> TableShape:
    """An equation leaves one value for the last of its columns. Two tables that both satisfy it
    then match far more often than their sizes alone suggest."""
    last = max((n for n, arg in enumerate(shape.args) if arg in related), default=None)
    return replace(
        shape, domains=tuple(1.0 if n == last else d for n, d in enumerate(shape.domains))
    )


def _is_simple(test: Test) -> bool:
    return is_total(test) and not any(isinstance(node, Slot) for node in walk(test))


class _Chain:
    def __init__(self, sources: Sequence[JoinSource], tests: list[Test], kinds: Mapping[Var, Kind]):
        self._sources = list(sources)
        self._tests = tests
        self._kinds = kinds
        self._joined = JoinEstimate()
        self._bound: set[Var] = {RANK}
        self._slots: set[int | None] = set()
        self._newest: set[Var] = set()
        self.actions: list[Action] = []
        self.cost = 0.0

    def finish(self, first: JoinSource | None) -> None:
        if first:
            self._scan(first)
        self._settle(everything=False)
        while self._sources:
            ready = [source for source in self._sources if self._is_ready(source)]
            if not any(not source.builds for source in ready):
                self._settle(everything=True)
                ready = [source for source in self._sources if self._is_ready(source)]
            self._scan(min(ready, key=lambda source: (source.builds, self._outcome(source))))
            self._settle(everything=False)
        self._settle(everything=True)

    def _is_ready(self, source: JoinSource) -> bool:
        """A term must be known before it is taken apart, and its arguments before it is built."""
        if source.scan.table.algebra:
            return True
        needed = source.scan.args[1:] if source.builds else source.scan.args[:1]
        return self._bound >= set(variables(*needed))

    def _outcome(self, source: JoinSource) -> float:
        joined = self._joined.copy()
        joined.add(source.shape)
        known = self._bound | set(variables(*source.scan.args))
        for test in self._tests:
            if known >= set(variables(test)):
                joined.restrict(test)
        if source.shape.measure:
            matches = source.shape.rows / source.shape.distinct(self._bound)
            return max(joined.rows, self._joined.rows * matches)
        return joined.rows

    def _scan(self, source: JoinSource) -> None:
        is_first = not self._slots
        self.cost += (
            source.shape.rows if is_first else _BUILDING * source.shape.rows + self._joined.rows
        )
        self._sources.remove(source)
        self._joined.add(source.shape)
        self._newest = set(variables(*source.scan.args)) - self._bound
        self._bound |= self._newest
        self._slots.add(source.scan.slot)
        self.actions.append(source.scan)

    def _settle(self, everything: bool) -> None:
        """Apply the tests that can be. One that may fail waits as long as no join needs it."""
        progress = True
        while progress:
            progress = False
            for test in list(self._tests):
                slots = {node.index for node in walk(test) if isinstance(node, Slot)}
                if slots <= self._slots and self._apply(test, everything):
                    progress = True

    def _apply(self, test: Test, everything: bool) -> bool:
        if self._bound >= set(variables(test)):
            if not (everything or is_total(test)):
                return False
            self._joined.restrict(test)
            self.actions.append(self._separated(test))
            self._tests.remove(test)
            return True
        solution = solve(test, self._bound)
        if solution is None:
            return False
        scanned = [s.scan.args[1:] if s.builds else s.scan.args for s in self._sources]
        variable = solution.variable
        is_key = any(variable in args for args in scanned)
        is_safe = solution.exact and (variable in test.args or self._is_integral(test))
        is_safe &= not is_operator(solution.value, RANGE)
        is_supplied = any(variable in s.scan.args for s in self._sources if not s.builds)
        if (is_supplied and not is_safe) or not (everything or is_supplied or is_total(test)):
            return False
        self._joined.assign(variable, solution.value)
        self._bound.add(variable)
        self._newest = set()
        self.actions.append(Assign(variable, solution.value, is_key))
        if solution.exact:
            self._tests.remove(test)
        return True

    def _is_integral(self, test: Test) -> bool:
        return all(self._kinds[variable] == Kind.INTEGER for variable in variables(test))

    def _separated(self, test: Test) -> Test:
        """An equation with the newest table alone on one side, so that it can be a hash key."""
        form = difference(*test.args)
        if form is None or test.name != "==" or not self._is_integral(test):
            return test
        rest = form.without(*(variable.name for variable in self._newest))
        sides: tuple[Node, Node] = (rest.node(), (rest - form).node())
        return test.with_args(sides)
