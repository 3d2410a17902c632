"""Dynamic programs over integer positions whose rules are arithmetic, and no mere products."""

import itertools
from dataclasses import replace

from oracle.families.aggregates import EXACT, THRESHOLDS, ExpressionGrower
from oracle.families.data import assemble
from oracle.rules import ANY, Compare, Fact, Has, Not, Op, Rule, call, relations, variables

X, Y, H, J, K, N = variables("X Y H J K N")
goal, p, q, step, move, end, blocked = relations("goal p q step move end blocked")
STATES = ["a", "b"]


def chain(a, b):
    """A shape: the head of the base case, then each rule's head, operands and conditions."""
    return a(X, 0), [
        (a(Y, H + 1), [b(X, H), move(X, Y), step(Y, H)], []),
        (b(X, H), [a(X, H - 1), step(X, H)], []),
        (b(X, K), [a(X, H), a(X, H + 1)], [Compare(K, "is", H + 2), Has(step(X, K))]),
    ], a(ANY, N)  # fmt: skip


def grid(a, b):
    inside = [Has(step("a", H)), Has(step("b", J))]
    return a(0, 0), [
        (a(H + 1, J + 1), [b(H, J), step("a", H), step("b", J)], []),
        (b(H + 1, J), [a(H, J), step("a", H)], []),
        (a(H, J + 1), [a(H, J), step("b", J)], []),
        (b(H + 1, J + 1), [a(H, J), a(H + 1, J)], inside),
    ], a(N, ANY)  # fmt: skip


def spans(a, b):
    return a(X, H, H + 1), [
        (a(X, H, K), [a(X, H, J), b(Y, J, K), move(X, Y)], []),
        (b(X, H, K + 1), [a(X, H, K), step(X, K)], []),
        (b(Y, H - 1, K), [a(X, H, K), step(Y, H - 1), move(Y, X)], []),
    ], a(ANY, 0, N)  # fmt: skip


def recurrences(rng):
    grower = ExpressionGrower(rng, "real")
    shape = rng.choice([chain, chain, grid, spans])
    start, recursive, last = shape(p, rng.choice([p, q]))
    aggregators = {name: rng.choice(["+=", "+=", "+=", "max=", "min=", "*="]) for name in "pq"}

    def rule(head, operands, guards):
        if rng.random() < 0.2:
            guards = [*guards, rng.choice([Not(blocked(H)), Compare(H, "!=", 1)])]
        if rng.random() < 0.15:
            guards = [*guards, Compare(operands[0], rng.choice("<>"), rng.choice(THRESHOLDS))]
        operands = [*operands, *rng.choice([[], [], [H], [grower.weight()]])]
        body = grower.expression(rng.sample(operands, len(operands)))
        if rng.random() < 0.3:
            body = call("*", *operands[1:], grower.expression(operands[:1]))
        if isinstance(body, Op) and body.op == "+":
            body = call("*", 0.5, body)  # Its summands alone would not bind the head.
        return Rule(head, aggregators[head.name], body, tuple(guards))

    seed = {chain: step(X, 0), grid: step(ANY, 0), spans: step(X, H)}[shape]
    rules = [Rule(start, aggregators["p"], grower.expression([seed]))]
    rules += [rule(*parts) for parts in recursive if rng.random() < 0.8]
    rules.append(Rule(goal(), "+=", grower.expression([last]) * end(N)))
    if not any(r.head.name == "q" for r in rules):
        rules.append(replace(rules[0], head=q(*start.args), aggregator=aggregators["q"]))
    pairs = rng.sample(list(itertools.product(STATES, STATES)), 3)
    shared = [Fact(move(*pair), rng.choice(EXACT)) for pair in pairs] + [Fact(blocked(2))]
    repeats = rng.choice([0, 0, 2])

    def draw_example():
        length = rng.randint(2, 5 if shape is chain else 3)
        rows = [row for row in itertools.product(STATES, range(length)) if rng.random() < 0.9]
        rows += rng.choices(rows, k=repeats) if rows else []
        return [Fact(end(length)), *(Fact(step(*row), grower.weight()) for row in rows)]

    return assemble(rng, "real", rules, shared, draw_example, polynomial=False)
