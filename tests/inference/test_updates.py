"""Asserting and retracting facts must leave a chart as a fresh run would."""

import random
from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import note
from oracle.cases import Case
from oracle.evaluator import Conflict, DidNotConverge
from oracle.families import draw
from oracle.printer import show
from oracle.queries import differences, whole
from test_random_programs import for_seeds

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

PATHS = "path(a). path(B) += path(A) * edge(A,B)."
ROADS = pd.DataFrame({"a": list("abac"), "b": list("bccd"), "weight": [1.0, 2.0, 5.0, 1.0]})
CASES = {"flat": 1, "positions": 1, "terms": 1, "conditions": 1, "aggregates": 2, "cycles": 2}


def weights(chart, pattern):
    frame = chart.query(pattern).drop(columns="log_weight", errors="ignore")
    return {row[0] if len(row) == 2 else row[:-1]: row[-1] for row in frame.itertuples(index=False)}


def frame_of(case, relation, facts):
    return Case(case.semiring, (), (), {relation: facts}).frames()[relation]


def random_steps(rng, case):
    """Take some facts away and put some back, in the whole chart or in one example."""
    held = {relation: list(facts) for relation, facts in case.tables.items() if len(facts) > 1}
    gone = {relation: [] for relation in held}
    for _ in range(4 if held else 0):
        relation = rng.choice(sorted(held))
        adds = bool(gone[relation]) and (len(held[relation]) == 1 or rng.random() < 0.5)
        source, target = (gone, held) if adds else (held, gone)
        fact = rng.choice(source[relation])
        moved = [f for f in source[relation] if (f.item, f.example) == (fact.item, fact.example)]
        if not adds and len(moved) == len(held[relation]):
            continue
        source[relation] = [f for f in source[relation] if f not in moved]
        target[relation] += moved
        tables = {**case.tables, **{name: tuple(facts) for name, facts in held.items()}}
        yield relation, moved, adds, replace(case, tables=tables)


@pytest.mark.parametrize("family", CASES)
def test_random_changes_agree_with_the_evaluator(family):
    @for_seeds(CASES[family])
    def check(seed):
        drawn = (draw(family, 1000 * seed + n) for n in range(100))
        case = next(c for c in drawn if any(len(facts) > 2 for facts in c.tables.values()))
        note(str(case))
        patterns = [whole(relation) for relation in case.aggregators]
        program = dynasql.Program(case.text, case.semiring)
        chart = program.run(facts=case.frames(), outputs=[show(p) for p in patterns])
        for relation, facts, adds, now in random_steps(random.Random(seed), case):
            note(f"{'assert' if adds else 'retract'} {facts}")
            try:
                assert now.majorant.models and now.models
            except (Conflict, DidNotConverge):
                return
            change = chart.assert_facts if adds else chart.retract_facts
            change(relation, frame_of(case, relation, facts))
            for pattern in patterns:
                assert not differences(now, pattern, chart.query(show(pattern)))


def test_shortest_paths_follow_a_changed_edge():
    chart = dynasql.Program(PATHS, "tropical").run(facts={"edge": ROADS})
    chart.assert_facts("edge(a,b) += 10", replace=True)
    assert weights(chart, "path(X)") == {"a": 0, "b": 10, "c": 5, "d": 6}
    chart.assert_facts("edge(a,c) += 0.5")
    assert weights(chart, "path(X)") == {"a": 0, "b": 10, "c": 0.5, "d": 1.5}
    chart.retract_facts("edge(a,c) += 0.5")
    assert weights(chart, "path(X)") == {"a": 0, "b": 10, "c": 5, "d": 6}
    chart.retract_facts("edge", [("a", "c"), ("b", "c")])
    assert weights(chart, "path(X)") == {"a": 0, "b": 10}


@pytest.mark.parametrize("semiring", ["real", "viterbi", "boolean", "maxmin", "expectation"])
def test_a_cycle_that_is_cut_off_leaves_no_ghosts(semiring):
    text = PATHS + "edge(a,b) += 0.1. edge(b,c) += 0.7. edge(c,b) += 0.3."
    chart = dynasql.Program(text, semiring).run()
    chart.retract_facts("edge(a,b)")
    assert list(chart.query("path(X)")["X"]) == ["a"]


def test_only_what_a_change_reaches_is_derived_again():
    line = pd.DataFrame({"a": range(60), "b": range(1, 61), "weight": 1.0})
    program = dynasql.Program("path(0). path(B) += path(A) * edge(A,B).", "tropical")
    chart = program.run(facts={"edge": line})
    fresh = chart.statistics["rounds"]
    chart.assert_facts("edge(57,58) += 3", replace=True)
    assert weights(chart, "path(X)")[60] == 62
    assert chart.statistics["rounds"] - fresh < fresh / 5


@pytest.mark.filterwarnings("error::dynasql.DynaWarning")
@pytest.mark.parametrize("cost", [0.0, 5.0])
def test_a_change_that_takes_many_rounds_reaches_the_end(cost):
    ring = pd.DataFrame({"a": range(20), "b": [*range(1, 20), 0], "weight": 1.0})
    program = dynasql.Program("path(0). path(B) += path(A) * edge(A,B).", "tropical")
    chart = program.run(facts={"edge": ring})
    chart.assert_facts("edge", ring[:1].assign(weight=cost), replace=True)
    assert weights(chart, "path(X)") == {0: 0, **{n: cost + n - 1 for n in range(1, 20)}}
    assert not chart.approximate


def test_a_fact_that_comes_to_repeat_is_summed():
    numbers = pd.DataFrame({"n": range(30), "weight": 1.0})
    chart = dynasql.Program("f(N) += given(N).").run(facts={"given": numbers})
    chart.assert_facts("given(3) += 2", replace=True)
    chart.assert_facts("given(3) += 4")
    assert list(chart.query("f(N)")["weight"][2:5]) == [1, 6, 1]


def test_negation_sees_the_change():
    chart = dynasql.Program("free(X) :- node(X), not taken(X). node(1). node(2). taken(1).").run()
    chart.assert_facts("taken(2)")
    chart.retract_facts("taken(1)")
    assert weights(chart, "free(X)") == {1: True}


def test_examples_come_and_go():
    counts = pd.DataFrame({"example": [1, 2], "word": ["x", "y"], "weight": [2.0, 3.0]})
    chart = dynasql.Program("goal += n(_). n(all) += 10.").run(facts={"n": counts})
    chart.assert_facts("n", pd.DataFrame({"example": [7], "word": ["z"], "weight": [4.0]}))
    assert weights(chart, "goal") == {1: 12, 2: 13, 7: 14}
    chart.retract_facts("n", counts[:1])
    chart.assert_facts("n(more) += 100")
    assert weights(chart, "goal") == {2: 113, 7: 114}


def test_a_failed_change_changes_nothing():
    chart = dynasql.Program(PATHS).run(facts={"edge": ROADS})
    before, outside = weights(chart, "path(X)"), chart.outside("path(d)")
    with pytest.raises(dynasql.DynaError, match="diverges"):
        chart.assert_facts("edge(d,a) += 1")
    with pytest.raises(dynasql.DynaError, match="weights of 1 row"):
        chart.retract_facts("edge(a,b) += 9")
    with pytest.raises(dynasql.DynaError, match="did you mean edge"):
        chart.assert_facts("egde", ROADS)
    assert weights(chart, "path(X)") == before
    assert weights(chart, "edge(a,X)") == {"b": 1, "c": 5}
    assert outside.query("edge(c,d)")["expected_count"][0] == pytest.approx(1)


def test_retracting_what_is_not_there_is_noted():
    chart = dynasql.Program(PATHS).run(facts={"edge": ROADS})
    with pytest.warns(dynasql.DynaWarning, match="no fact for 1 row"):
        chart.retract_facts("edge(d,d)")


def test_an_outside_pass_from_before_a_change_is_refused():
    chart = dynasql.Program(PATHS + "goal += path(d).").run(facts={"edge": ROADS})
    outside = chart.outside()
    chart.retract_facts("edge(a,c)")
    with pytest.raises(dynasql.DynaError, match="changed"):
        outside.query("edge(X,Y)")
    assert list(chart.outside().query("edge(X,Y)")["expected_count"]) == pytest.approx([1, 1, 1])
