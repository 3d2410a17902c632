"""Newton's method, for sums whose iteration is slow.

SQL computes the equations' values f(x) and their Jacobian J; SciPy solves (I - J) d = f(x) - x.
Each item is measured in its own power of two, so the range of doubles is no limit.

The answer must be the limit of iteration, so a step is taken only where iteration contracts.
Where nothing is negative, Newton's steps stay below that limit, and so a Jacobian that does not
contract proves that there is none.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import splu

from dynasql.analysis.ruleset import is_helper
from dynasql.engine.batch_context import BatchContext
from dynasql.engine.fixpoint.grounding import Array, Nodes
from dynasql.engine.fixpoint.value_checks import check_range
from dynasql.plan.steps import Loop, Member
from dynasql.sql.rules import derive, equations

_EPSILON = 2.0**-52
_MOST_STEPS = 200
# A cycle whose weight is this near to one cannot be told from one that diverges.
_CRITICAL = 1e-12
_ROUNDING = 1e-13
_ACCURATE = 1e-9
# Factorising a larger tangle, or fetching more edges, may cost more than iterating on.
_LARGE_COMPONENT = 4_000
_MANY_EDGES = 5_000_000
_LARGEST_DENSE = 1_000


class DivergesError(Exception):
    def __init__(self, member: Member, row: Sequence[Any]) -> None:
        self.member = member
        self.row = row


def solve(batch: BatchContext, loop: Loop, at_any_cost: bool) -> bool:
    """Bring the tables to their fixed point, or leave them as they were and give False."""
    most = _MANY_EDGES * (10 if at_any_cost else 1)
    for join in (join for member in loop.members for _, join in member.edges(False)):
        if (
            batch.ask(batch.sql(derive.count_instances, join, batch.context), most=most)[0][0]
            >= most
        ):
            return False
    solver = _Solver(batch, loop, at_any_cost)
    with np.errstate(all="ignore"):
        if solver.run():
            return True
    solver.write(*solver.nodes.values)
    return False


def _exponents(mantissas: Array, exponents: Array) -> Array:
    return np.where(mantissas == 0, -np.inf, np.frexp(mantissas)[1] + exponents)


def _scaled(mantissas: Array, exponents: Array) -> Array:
    own = np.frexp(mantissas)
    return np.ldexp(own[0], np.clip(own[1] + exponents, -2000, 900).astype(int))


class _Solver:
    def __init__(self, batch: BatchContext, loop: Loop, at_any_cost: bool) -> None:
        self._batch = batch
        self._is_polynomial = loop.polynomial
        self._is_linear = loop.linear
        self._at_any_cost = at_any_cost
        self._margin = 1.0
        self.nodes = Nodes(batch, loop, with_values=True)

    def run(self) -> bool:
        held, earlier = self.nodes.values, math.inf
        for steps in range(_MOST_STEPS):
            recomputed = self._recomputed()
            if not np.isfinite(recomputed[0]).all():
                return False
            scale = np.maximum(_exponents(*held), _exponents(*recomputed))
            scale[np.isinf(scale)] = 0
            values = _scaled(held[0], held[1] - scale)
            residual = _scaled(recomputed[0], recomputed[1] - scale) - values
            size = np.abs(residual).max()
            if size <= _EPSILON or (steps and earlier / 2 < size < _ROUNDING):
                return self._finish()
            jacobian = self._jacobian(scale)
            is_rising = (
                self._is_polynomial
                and min(values.min(), jacobian.min(), residual.min() + _ROUNDING) >= 0
            )
            if size > max(earlier, _ROUNDING) and not is_rising:
                return False
            try:
                step = self._step(jacobian, residual, is_rising)
            except DivergesError:
                if steps and size < _ROUNDING:
                    return self._finish()
                raise
            if step is None or not np.isfinite(step).all():
                return False
            held, earlier = [values + step, scale], size
            self.write(*held)
            check_range(self._batch, (member.table for member in self.nodes.members))
        return False

    def _finish(self) -> bool:
        error = 4 * _EPSILON / self._margin
        if error > _ACCURATE:
            name = self.nodes.members[0].table.relation.origin.name
            reason = f"a cycle of {name} is on the edge of diverging, so rounding errors may reach"
            self._batch.run.report.approximate(f"{reason} {10 ** math.ceil(math.log10(error)):g}")
        return True

    def _recomputed(self) -> list[Array]:
        batch, found = self._batch, [np.zeros(self.nodes.count), np.zeros(self.nodes.count)]
        for member in self.nodes.members:
            if statement := batch.sql(equations.recomputed, member.whole(), batch.context):
                *keys, mantissas, exponents = batch.arrays(statement)
                at = self.nodes.locate(member.table, keys, len(mantissas))
                found[0][at[at >= 0]], found[1][at[at >= 0]] = (
                    mantissas[at >= 0],
                    exponents[at >= 0],
                )
        return found

    def _jacobian(self, scale: Array) -> Any:
        batch, count = self._batch, self.nodes.count
        edges = [
            self.nodes.edges(
                m.table,
                tail,
                batch.arrays(batch.sql(equations.slopes, m.table, tail, join, batch.context)),
            )
            for m in self.nodes.members
            for tail, join in m.edges(True)
        ]
        heads, tails, mantissas, exponents = map(np.concatenate, zip(*edges, strict=True))
        slopes = _scaled(mantissas, exponents + scale[tails] - scale[heads])
        jacobian = sparse.coo_array((slopes, (heads, tails)), shape=(count, count)).tocsr()
        jacobian.eliminate_zeros()
        return jacobian

    def _step(self, jacobian: Any, residual: Array, is_rising: bool) -> Array | None:
        """Only the items that some change reaches take part: a cycle that nothing feeds is idle."""
        moving = _reached(jacobian, residual != 0)
        jacobian = jacobian[moving][:, moving]
        if not np.isfinite(jacobian.data).all():
            return None
        _, components = connected_components(jacobian, connection="strong")
        entries = jacobian.tocoo()
        inner = components[entries.row] == components[entries.col]
        cycles = sparse.coo_array(
            (entries.data[inner], (entries.row[inner], entries.col[inner])), shape=jacobian.shape
        ).tocsr()
        is_large = np.bincount(components).max() > _LARGE_COMPONENT and not self._at_any_cost
        culprit = (
            _outgrowing(abs(cycles), components)
            if is_large
            else self._weakest(abs(cycles), components)
        )
        contracts = None if culprit is None or is_rising else _contracts(cycles, components)
        if culprit is not None and (is_rising or (self._is_linear and contracts is False)):
            suspects = map(self.nodes.item, moving[components == components[culprit]][:10_000])
            raise DivergesError(
                *min(suspects, key=lambda found: is_helper(found[0].table.relation))
            )
        if is_large or (culprit is not None and not contracts):
            return None
        step = np.zeros(len(residual))
        try:
            step[moving] = _factorised(jacobian, pivoting=culprit is not None).solve(
                residual[moving]
            )
        except RuntimeError:
            return None
        return step

    def _weakest(self, cycles: Any, components: Array) -> int | None:
        """A node whose cycles weigh one or more. There is none just if all pivots are positive."""
        try:
            factors = _factorised(cycles, pivoting=False)
        except RuntimeError:
            outgrowing = _outgrowing(cycles, components)
            return int(cycles.sum(axis=1).argmax()) if outgrowing is None else outgrowing
        pivots = np.where(factors.perm_r == factors.perm_c, factors.U.diagonal()[factors.perm_c], 0)
        failing = np.flatnonzero(~(pivots > _CRITICAL))
        if len(failing):
            return int(failing[factors.perm_c[failing].argmin()])
        self._margin = pivots.min()
        return None

    def write(self, mantissas: Array, exponents: Array) -> None:
        batch = self._batch
        for table, span in self.nodes.spans.items():
            columns = dict(
                zip((c.name for c in table.columns), self.nodes.keys[table], strict=True)
            )
            columns.update(mantissa=mantissas[span], exponent=exponents[span])
            with batch.connection.viewing(equations.SOLUTION, columns):
                batch.do(batch.sql(equations.write_solution, table))


def _factorised(jacobian: Any, pivoting: bool) -> Any:
    system = (sparse.eye_array(jacobian.shape[0]) - jacobian).tocsc()
    if pivoting:
        return splu(system)
    options: Any = {"SymmetricMode": True, "Equil": False}
    return splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def _reached(jacobian: Any, starts: Array) -> Array:
    count = len(starts)
    source = sparse.csr_array(starts.astype(float)[None, :])
    arcs = sparse.vstack([abs(jacobian).T, source])
    graph = sparse.hstack([arcs, sparse.csr_array((count + 1, 1))]).tocsr()
    return np.sort(breadth_first_order(graph, count, return_predecessors=False)[1:])


def _outgrowing(cycles: Any, components: Array) -> int | None:
    """A node of a component that cannot contract, as a positive vector nowhere shrinks in it."""
    vector = np.ones(len(components))
    for _ in range(200):
        vector += cycles @ vector
        vector /= np.bincount(components, vector)[components]
    shrinks = ~(cycles @ vector >= (1 - _CRITICAL) * vector) | (vector == 0)
    found = np.flatnonzero(np.bincount(components, shrinks)[components] == 0)
    return int(found[0]) if len(found) else None


def _contracts(cycles: Any, components: Array) -> bool | None:
    """Whether iteration converges, given the weights' signs. None if it is too big to tell."""
    for component in np.unique(components[cycles.tocoo().row]):
        members = np.flatnonzero(components == component)
        if len(members) > _LARGEST_DENSE:
            return None
        if np.abs(np.linalg.eigvals(cycles[members][:, members].toarray())).max() >= 1 - _CRITICAL:
            return False
    return True
