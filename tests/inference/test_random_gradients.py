"""Gradients of random programs against finite differences of the naive evaluator.

DYNASQL_RANDOM_CASES multiplies the number of cases.
"""

import itertools
import os
import random
from collections import Counter, defaultdict
from decimal import Decimal

import pytest
from oracle.evaluator import Conflict, DidNotConverge
from oracle.families import draw
from oracle.printer import show
from oracle.queries import whole
from oracle.rules import BOOLEAN_AGGREGATORS, NIL, Has, Item, Op, walk
from test_random_programs import SLOW_ROUNDS, draw_options

import dynasql
from dynasql.engine.settings import Settings
from dynasql.formats.rule_files import read_checked
from dynasql.inference.binding import bind
from dynasql.inference.gradients.criteria import CRITERIA
from dynasql.inference.gradients.outside import OutsideAnswers
from dynasql.inference.queries import Query

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

CASES = {
    "flat": 1,
    "positions": 1,
    "terms": 1,
    "conditions": 2,
    "aggregates": 3,
    "cycles": 1,
    "extremes": 1,
}
# The evaluator settles to 1e-14, so a slope over this step is good to about 1e-7.
STEP = Decimal("1e-7")
TOLERANCE = 1e-5
NO_ANSWER = (DidNotConverge, Conflict, ArithmeticError)


def goals(case):
    examples = case.examples if case.depends_on_example("goal/0") else case.examples[:1]
    return {e: case.models[e].values["goal/0"].get((), 0) for e in examples}


def cases(family, first=0):
    """Those with a goal to differentiate. Weights are shaken, as round numbers often tie."""
    for seed in itertools.count(first):
        case, rng = draw(family, seed), random.Random(seed)
        if case.semiring not in ("real", "viterbi"):
            continue
        if case.aggregators["goal/0"] in BOOLEAN_AGGREGATORS:
            continue
        case = case.reweighted(lambda f, rng=rng: f.weight and f.weight * rng.uniform(0.9, 1))
        try:
            if any(goals(case).values()) and movable(case):
                yield seed, case
        except NO_ANSWER:
            continue


def movable(case):
    """By relation, the facts whose derivative is their item's."""
    found = defaultdict(list)
    copies = Counter((f.item, e) for f in case.all_facts for e in holds_in(case, f))
    repeated = {item.relation for (item, _), count in copies.items() if count > 1}
    for fact in case.all_facts:
        relation, is_real = fact.item.relation, case.semiring == "real"
        if relation in case.aggregators:
            is_linear = case.aggregators[relation] == "+=" and is_real
        else:
            is_linear = relation not in repeated or (is_real and is_only_a_factor(case, relation))
        # Under viterbi a weight of zero cannot go down.
        if is_linear and (fact.weight != 0 or is_real):
            found[relation].append(fact)
    return found


def is_only_a_factor(case, relation):
    def operands(node, op):
        return node.args if isinstance(node, Op) and node.op in op else [node]

    return all(
        isinstance(factor, Item | Has) and rule.aggregator == "+="
        for rule in case.rules
        for summand in operands(rule.body, ("+",))
        for factor in operands(summand, ("*", ","))
        if any(isinstance(node, Item) and node.relation == relation for node in walk(factor))
    )


def holds_in(case, fact):
    return case.examples if fact.example is None else [fact.example]


def weight(fact):
    return Decimal(1 if fact.weight is None else str(fact.weight))


def slope(case, direction, objective):
    """Of the objective along the direction, or None at a kink or a jump."""
    before, sides = goals(case), []
    for step in (STEP, -STEP):
        moved = case.reweighted(
            lambda f, step=step: weight(f) + step * direction[f] if f in direction else f.weight
        )
        try:
            after = goals(moved)
            if objective == "log":
                gains = [abs(Decimal(after[e]) / before[e]).ln() for e in before if before[e]]
            else:
                gains = [after[e] - before[e] for e in before]
            sides.append(float(sum(gains) / step))
        except NO_ANSWER:
            return None
    up, down = sides
    return (up + down) / 2 if abs(up - down) <= TOLERANCE * (1 + min(abs(up), abs(down))) else None


def predicted(frame, direction):
    """What each fact adds to the slope, by the engine's gradients."""
    names = [name for name in frame.columns if name.startswith("A")]
    rows = defaultdict(list)
    for row in frame.to_dict("records"):
        rows[tuple(row[name] for name in names)].append(row)
    for fact, change in direction.items():
        key = tuple(show(a) if a == NIL or isinstance(a, tuple) else a for a in fact.item.args)
        for row in rows[key]:
            if fact.example in (None, row.get("example")):
                yield float(change) * row["gradient"]


@pytest.mark.parametrize("family", CASES)
def test_gradients_agree_with_finite_differences(family):
    count = max(1, round(CASES[family] * float(os.environ.get("DYNASQL_RANDOM_CASES", "1"))))
    tally = Counter()
    for seed, case in itertools.islice(cases(family), count):
        tally += compare(family, seed, case)
    assert tally["compared"] >= 3 * tally["kinks"], tally
    assert tally["not zero"] >= count / 2, tally


@pytest.mark.parametrize("family", ["products", "positions"])
def test_swept_gradients_agree_with_finite_differences(kernels, family):
    tally, count = Counter(), max(1, round(2 * float(os.environ.get("DYNASQL_RANDOM_CASES", "1"))))
    for seed, case in itertools.islice(cases(family), count):
        kernels.shuffle(seed if seed % 2 else None)
        tally += compare(family, seed, case, ({}, {"disable": ["kernels"]}))
    assert tally["not zero"] >= count / 2, tally
    assert sum(bool(sweep.reverse) for sweep in kernels.sweeps) >= count / 2


@pytest.mark.parametrize("family", ["products", "aggregates"])
def test_gradients_of_a_sum_agree_with_finite_differences(kernels, family):
    tally, count = Counter(), max(1, round(float(os.environ.get("DYNASQL_RANDOM_CASES", "1"))))
    for seed, case in itertools.islice(cases(family), count):
        tally += compare(family, seed, case, objective="sum")
    assert tally["not zero"] >= count / 2, tally


def compare(family, seed, case, variants=None, objective="log"):
    rng, tally, slopes = random.Random(f"gradients {family} {seed}"), Counter(), {}
    for relation, facts in movable(case).items():
        change = {f: Decimal(rng.uniform(-1, 1)) * (abs(weight(f)) or 1) for f in facts}
        found = slope(case, change, objective)
        tally["kinks" if found is None else "compared"] += 1
        if found is not None:
            tally["not zero"] += abs(found) > TOLERANCE
            copies = Counter(facts)
            slopes[relation] = (found, {f: d * copies[f] for f, d in change.items()})
    slow = case.rounds > SLOW_ROUNDS
    plain = {"disable": [n for n in dynasql.OPTIMISATIONS if not (slow and n == "solve")]}
    for options in variants or ({}, plain if rng.random() < 0.5 else draw_options(rng, slow)):
        for relation, frame in gradients(case, slopes, options, objective).items():
            context = f"{relation} of draw({family!r}, {seed}) with {options}\n{case}\n{frame}"
            expected, change = slopes[relation]
            assert not frame[["gradient", "expected_count"]].isna().any(axis=None), context
            parts = list(predicted(frame, change))
            assert abs(sum(parts) - expected) <= TOLERANCE * (1 + sum(map(abs, parts))), context
    return tally


def gradients(case, relations, options, objective):
    """All in one pass, as `dynasql outside` does with several queries."""
    checked, settings = read_checked(case.text, "<rules>", case.semiring, {}), Settings(**options)
    bound = bind(checked, None, case.frames(), settings)
    answers = OutsideAnswers(bound, None, settings, [], CRITERIA[objective])
    queries = {relation: Query.read(show(whole(relation)), checked) for relation in relations}
    answers.compute(list(queries.values()))
    return {relation: answers.result(query)[0].frame() for relation, query in queries.items()}
