"""The linear-transform test: a change of basis in a summed-out dimension changes no total."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from dynasql.checking.basis import choose_labels, random_matrix, transformed
from dynasql.checking.fusing import Fused, fuse
from dynasql.checking.sides import Sides, learned_sides, spread, suspects
from dynasql.checking.trial import Sample, Tables, keys, located
from dynasql.checking.verdict import SkippedError, Status, Verdict, cited, judged, own, reason
from dynasql.checking.wiring import IndexSlot, Wiring, dimensions, firing, refusal, wiring
from dynasql.errors import DynaError, counted
from dynasql.inference.queries import Query, with_answers
from dynasql.syntax.roles import ANSWER
from dynasql.syntax.tree import Item, Relation, Rule, Var

_TOLERANCE = 1e-6
# Some 500 times the rounding error of a weight.
_SHAKE = 1e-13
# If that moves a result this far, it has hardly a digit that is right.
_ALL_NOISE = 0.1
# What was measured and where, to its value. Totals are logs, with the sign in the imaginary part.
Measures = dict[str, complex]
_TOTAL, _MARGINAL = "the log of ", "the marginal of "


def check_transform(sample: Sample, given: Sides) -> Iterator[Verdict]:
    semiring = sample.bound.checked.semiring
    if not semiring.algebra().arithmetic:
        raise SkippedError(
            f"it needs negative weights, and so the semiring real, not {semiring.name}"
        )
    rules = firing(with_answers(sample.bound.ruleset, [sample.goal]))
    wanted = given.keys() or _parameters(sample)
    found = [
        (anchors[0], dimension)
        for dimension in dimensions(rules)
        if (anchors := [slot for slot in dimension if slot in wanted])
    ]
    for slot in given.keys() - {slot for _, dimension in found for slot in dimension}:
        yield Verdict("transform", str(slot), "skipped", f"{sample.goal} does not depend on it")
    if not found and not given:
        raise SkippedError("no argument of a weighted input is summed out")
    sides = {**learned_sides(sample.bound), **given}
    for anchor, dimension in found:
        run = partial(_test, sample, rules, dimension, sides, bool(given))
        yield judged("transform", str(anchor), run)


def _parameters(sample: Sample) -> set[IndexSlot]:
    """A table whose weights are all one holds structure, such as positions, unless learned."""
    learned = {each.pattern.relation for each in sample.bound.checked.source.declarations.learned}
    weighted = [
        relation
        for relation in sample.weighted
        if own(relation) in learned or (sample.tables[relation]["weight"] != 1).any()
    ]
    return {IndexSlot(r, n) for r in weighted or sample.weighted for n in range(r.arity)}


def _test(
    sample: Sample,
    rules: Sequence[Rule],
    dimension: Sequence[IndexSlot],
    known: Sides,
    is_given: bool,
) -> tuple[Status, str]:
    fused = fuse(sample, rules, dimension, known)
    wires = wiring(fused.rules, fused.slots, fused.tables)
    if not is_given and (odd := suspects(wires.links, fused.slots, {})):
        raise refusal(odd[-1], "it joins two positions that must be on the same side")
    wrong = suspects(wires.links, fused.slots, fused.sides)
    if not wrong:
        return _compare(sample, fused, wires, explains_gap=False)
    # A swap often leaves no derivation, and then there are no numbers to show it.
    try:
        status, detail = _compare(sample, fused, wires, explains_gap=True)
        detail = detail if status == "failed" else "no value changed in the examples tried"
    except (SkippedError, DynaError) as error:
        detail = reason(error)
    return "failed", f"{detail}; the sides are contradicted by {' or '.join(map(cited, wrong))}"


def _compare(sample: Sample, fused: Fused, wires: Wiring, explains_gap: bool) -> tuple[Status, str]:
    """Unless the wiring already `explains_gap`, rounding is ruled out before a gap is a failure."""
    sample.require_a_goal()
    sides = spread(wires.links, fused.slots, fused.sides)
    held = {slot: sides[slot] for slot in fused.slots if slot.relation in fused.tables}
    labels, total = choose_labels(fused.tables, fused.usage, list(held), wires.named)
    rng = np.random.default_rng(sample.seed)
    matrix = random_matrix(len(labels), {sides[slot] for slot in wires.summed}, rng)
    tables = transformed(fused.tables, held, labels, matrix)
    before, after = (_measure(sample, fused, each) for each in (fused.tables, tables))
    where, gap = _largest_gap(before, after)
    if gap > _TOLERANCE:
        if not explains_gap:
            shaken = _shaken(tables, {slot.relation for slot in held}, rng)
            if min(gap, _ALL_NOISE) < _largest_gap(_measure(sample, fused, shaken), after)[1]:
                raise SkippedError(
                    "rounding error after the transform is too large to compare the results"
                )
        return "failed", f"{where} went from {_shown(where, before)} to {_shown(where, after)}"
    totals, marginals = map(len, _comparable(before, before))
    stayed = f"{counted(totals, 'total')} and {counted(marginals, 'marginal')} stay put"
    notes = [f"{stayed}, mixing {len(labels)} of {total:,} labels"]
    notes += [f"{product} was taken as one table" for product in dict.fromkeys(fused.products)]
    # One known side can contradict nothing.
    if len(fused.sides) < 2:
        notes.append("the sides were inferred from the wiring, so this tests only the engine")
    elif inferred := [str(slot) for slot in held if slot not in fused.sides]:
        notes.append(f"inferred, and so not tested: the side of {', '.join(inferred)}")
    return "passed", "; ".join(notes)


def _measure(sample: Sample, fused: Fused, tables: Tables) -> Measures:
    relations = dict.fromkeys(slot.relation for slot in fused.slots if slot.relation not in tables)
    queries = [_summed(relation, fused.slots) for relation in relations]
    changed = {rule.origin for rule in fused.rules}
    # The others stay, since they may define the examples' weights.
    rules = [rule for rule in sample.bound.ruleset.rules if rule.origin not in changed]
    rules += [rule for rule in fused.rules if ANSWER not in rule.head.relation.roles]
    with sample.rebound(tables, rules) as bound:
        (totals,) = sample.inside(bound, [sample.goal])
        marginals = sample.outside(bound, queries)
    found: Measures = {}
    for key, row in zip(keys(totals, ()), totals.to_dict("records"), strict=True):
        sign = math.pi * (math.copysign(1, row["weight"]) < 0)
        found[_TOTAL + located(totals, sample.goal, key)] = complex(row["log_weight"], sign)
    for query, frame in zip(queries, marginals, strict=True):
        for key, count in zip(keys(frame, query.titles), frame["expected_count"], strict=True):
            found[_MARGINAL + located(frame, query, key)] = count
    return found


def _summed(relation: Relation, slots: Sequence[IndexSlot]) -> Query:
    names = [
        f"_#{n + 1}" if IndexSlot(relation, n) in slots else f"A{n + 1}"
        for n in range(relation.arity)
    ]
    return Query(Item(relation.name, tuple(map(Var, names))))


def _comparable(before: Measures, after: Measures) -> tuple[list[str], list[str]]:
    """The totals and marginals. A total of zero comes back as noise, and so do its marginals."""
    totals = [where for where in before if where.startswith(_TOTAL)]
    usable = [where for where in totals if math.isfinite(before[where].real)]
    marginals = [where for where in {**before, **after} if where.startswith(_MARGINAL)]
    return usable, marginals if usable == totals else []


def _largest_gap(before: Measures, after: Measures) -> tuple[str, float]:
    """A total that moved is named before any marginal."""
    totals, marginals = _comparable(before, after)
    worst = ("", 0.0)
    for group in (totals, marginals):
        for where in group:
            a, b = before.get(where, 0), after.get(where, 0)
            gap = abs(a - b) / (1 if group is totals else max(1, abs(a)))
            if not gap <= worst[1]:
                worst = (where, math.inf if math.isnan(gap) else gap)
        if worst[1] > _TOLERANCE:
            break
    return worst


def _shown(where: str, measures: Measures) -> str:
    value = measures.get(where, 0)
    return f"{value.real:.8g}" + " (of a negative total)" * bool(value.imag)


def _shaken(tables: Tables, relations: set[Relation], rng: np.random.Generator) -> Tables:
    return {
        relation: table.assign(weight=table["weight"] * rng.normal(1, _SHAKE, len(table)))
        if relation in relations
        else table
        for relation, table in tables.items()
    }
