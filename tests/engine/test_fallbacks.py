"""A fallback catches only the condition that it names. It never hides a fault of the compiler."""

from dataclasses import replace

import pandas as pd
import pytest
from test_kernels import CHAIN, chains

import dynasql
from dynasql.engine.batch_context import BatchContext
from dynasql.sql.build import Statement

EDGES = pd.DataFrame({"a": [1, 2, 3], "b": [2, 3, 1], "weight": [0.9, 0.9, 0.9]})
PATHS = "path(1) += 1. path(B) += path(A) * edge(A,B). goal += path(3)."


def chain(**options):
    return dynasql.Program(CHAIN).run(facts=chains([[0.5], [0.5, 3]]), **options)


def paths(semiring, **options):
    return dynasql.Program(PATHS, semiring).run(facts={"edge": EDGES}, **options)


# Each with the name of a statement that shows its path was taken.
WORK = {
    "sweep": (chain, "cell_instances"),
    "reverse sweep": (lambda: chain(outputs=[]).outside().query("move(S,T)"), "write_rows"),
    "best": (lambda: chain(outputs=[]).best(), "whole_frontier"),
    "ranks": (lambda: chain(disable="kernels"), "seed_ranks"),
    "one statement": (lambda: paths("viterbi"), "closure"),
    "solver": (lambda: paths("real"), "slopes"),
    "agenda": (lambda: paths("viterbi", agenda="size"), "enqueue"),
}


@pytest.mark.parametrize("name", WORK)
def test_broken_sql_is_an_error_wherever_it_is_planted(name, kernels, monkeypatch):
    work, sign = WORK[name]
    right, builders, broken = BatchContext.sql, {}, []

    def sql(batch, build, *args):
        found = right(batch, build, *args)
        parts = found if isinstance(found, tuple) else (found,)
        if not any(isinstance(part, Statement) for part in parts):
            return found
        builders[build] = None
        if build not in broken:
            return found
        planted = tuple(replace(part, text="SELECT planted FROM nowhere") for part in parts)
        return planted if isinstance(found, tuple) else planted[0]

    monkeypatch.setattr(BatchContext, "sql", sql)
    work()
    assert sign in [build.__name__ for build in builders]
    for build in list(builders):
        broken[:] = [build]
        with pytest.raises(dynasql.DynaError, match="nowhere"):
            work()
