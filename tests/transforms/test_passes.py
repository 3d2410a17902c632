"""Each pass from rules to rules: `NAME.before.rules` becomes `NAME.after.rules`."""

import itertools
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from dynasql.engine.compiler import Request
from dynasql.engine.settings import OPTIMISATIONS, PASSES, Settings
from dynasql.formats.rule_files import load_checked
from dynasql.inference.binding import bind
from dynasql.syntax.printer import show_rule
from dynasql.syntax.tree import Relation
from dynasql.transforms.derivation_copies import Scoring, derivation_rules
from dynasql.transforms.differentiate import Differentiation
from dynasql.transforms.maintenance import Update

FIXTURES = Path(__file__).with_name("fixtures")
GOAL = Relation("goal", 0)
LABELS = ["s", *(f"x{n}" for n in range(39))]
EXAMPLES, LENGTH = range(20), 30


def table(titles, rows):
    return pd.DataFrame(list(rows), columns=titles.split()).assign(weight=0.01)


TABLES = {
    "lexical": table("x w", ((x, f"w{n % 9}") for n, x in enumerate(LABELS))),
    "rule": table("x y z", ((x, LABELS[n], z) for n, x in enumerate(LABELS) for z in LABELS[:20])),
    "step": table("x y", itertools.product(LABELS, LABELS)),
    "word": table(
        "example w i k", ((e, f"w{(e + i) % 9}", i, i + 1) for e in EXAMPLES for i in range(LENGTH))
    ),
    "end": table("example n", ((e, LENGTH) for e in EXAMPLES)),
    "banned": table("example x k", ((e, x, e) for e in EXAMPLES for x in LABELS[:5])),
    "arc": table("example i k", [(1, "first", "middle"), (1, "middle", "last")]),
}
# The optimisations that are on, where that is not the one of the fixture's name.
SWITCHED_ON = {"filter": ["fold", "filter"], "kernels": ["kernels", "sweep", "rank"]}
SWITCHED_ON["isolate_and_mask"] = SWITCHED_ON["kernels"]


def transformed(name):
    checked = load_checked(FIXTURES / f"{name}.before.rules", None, {}, None)
    on = SWITCHED_ON.get(name, [name])
    settings = Settings(disable=tuple(each for each in OPTIMISATIONS if each not in on))
    tables = {r.name: TABLES[r.name] for r in checked.required}
    bound = bind(checked, None, tables, settings)
    ruleset = replace(bound.ruleset, outputs=(GOAL,))
    if name == "derivation_copies":
        return derivation_rules(ruleset, GOAL, Scoring("best="))
    if name == "maintenance":
        update = Update(ruleset, [Relation("path", 1)], [Relation("step", 2)])
        return [*update.suspect_rules(), *update.repair_rules()]
    asked = None
    if name == "differentiate":
        asked = Differentiation(GOAL, frozenset([Relation("lexical", 2)]), pooling=True)
    return bound.engine.compile(Request.of(ruleset, settings, asked), bound.inputs).extended.rules


NAMES = sorted(path.name.partition(".")[0] for path in FIXTURES.glob("*.before.rules"))


def test_every_pass_that_can_be_switched_off_has_a_fixture():
    assert set(NAMES) >= {*PASSES, "kernels"}


@pytest.mark.parametrize("name", NAMES)
def test_before_and_after(name, kernels):
    expected = (FIXTURES / f"{name}.after.rules").read_text("utf-8").splitlines()
    assert list(map(show_rule, transformed(name))) == expected
    assert expected != (FIXTURES / f"{name}.before.rules").read_text("utf-8").splitlines()
