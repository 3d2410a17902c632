"""Demand that fills a box is replaced by the box only where no answer can tell."""

from contextlib import closing

import pytest

import dynasql
from dynasql.engine.settings import Settings
from dynasql.formats.rule_files import read_checked
from dynasql.inference.binding import bind
from dynasql.inference.queries import Query, with_answers
from dynasql.transforms.enclose import enclose

PATHS = """
    p(I,0) += 1.   p(0,J) += 1 for J > 0.
    p(I,J) += p(I-1,J) * {weight} for I > 0, J > 0, not wall(I,J).
    p(I,J) += p(I,J-1) for I > 0, J > 0, not wall(I,J).
    wall(3,2).   wall(2,3).   goal += p(3,3).
"""


def has_box(rules, query="goal"):
    checked = read_checked(rules, "p.rules", None, {})
    bound = bind(checked, None, {}, Settings(threads=1))
    with closing(bound.store):
        ruleset = enclose(with_answers(bound.ruleset, [Query.read(query, checked)]))
    return any("corner" in relation.roles for relation in ruleset.rules_for)


@pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")
def test_the_box_changes_no_answer():
    rules = PATHS.format(weight=1).replace("wall(3,2).", "")
    assert has_box(rules)
    assert not has_box(rules, "p(I,J)")
    for disable in ([], ["demand"]):
        chart = dynasql.Program(rules).run(disable=disable)
        assert chart.query("goal").weight[0] == 10
        assert (1, 3) not in set(zip(*chart.query("p(I,J)")[["I", "J"]].T.values, strict=True))


def test_an_item_that_nothing_asks_for_cannot_fail():
    rules = PATHS.format(weight="(1 / (I + J - 4))")
    assert not has_box(rules)
    assert dynasql.Program(rules).run().query("goal").weight[0] == 0
