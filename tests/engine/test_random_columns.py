"""The engine against the naive evaluator, on tables that are read by column name."""

import duckdb
import pytest
from hypothesis import note
from oracle.families.columns import draw_named
from oracle.printer import show
from oracle.queries import differences, whole
from test_random_programs import SLOW_ROUNDS, for_seeds

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")


def check_named(count, is_stored=False, disable=()):
    @for_seeds(count)
    def check(seed):
        case = draw_named(seed)
        note(f"draw_named({seed})\n{case}")
        frames, db = case.frames(dynasql.Term), duckdb.connect()
        db.execute("CREATE SCHEMA sales")
        for name in case.rows if is_stored else ():
            db.from_df(frames.pop(name).astype({"remarks": str})).create(name)
        needed = {"solve"} if case.rounds > SLOW_ROUNDS else set()
        program = dynasql.Program(case.text, case.semiring, functions=case.functions(dynasql.Term))
        chart = program.run(db, frames, disable={*disable} - needed)
        for pattern in map(whole, case.aggregators):
            assert not differences(case, pattern, chart.query(show(pattern)))


def test_data_frames_agree_with_the_evaluator():
    check_named(4)


def test_a_database_agrees_with_the_evaluator_without_optimisations():
    check_named(4, is_stored=True, disable=dynasql.OPTIMISATIONS)


def test_kernels_agree_with_the_evaluator(kernels, grounds):
    check_named(2)
