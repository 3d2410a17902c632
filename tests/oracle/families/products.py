"""Recursions along a string whose rules are products, with all that may stand beside a product."""

from oracle.families.aggregates import EXACT
from oracle.families.data import SEMIRING_MIX, assemble, weighted
from oracle.families.positions import WORDS, every, label_moves, tokens
from oracle.rules import ANY, Compare, Fact, Has, Not, Op, Rule, call, relations, variables

X, Y, Z, W, F, H, N = variables("X Y Z W F H N")
goal, at, half, back, start, move, skip = relations("goal at half back start move skip")
emit, token, end, score, cap, theta = relations("emit token end score cap theta")
allowed, banned, barred, gap, link = relations("allowed banned barred gap link")
feature, potential, mass, live, jump = relations("feature potential mass live jump")

LABELS, PLACES = [0, 1, 2], range(5)


def _guards(rng):
    choices = [
        Has(allowed(Y, H)),
        Has(link(X, Y)),
        Has(link(Y, Y)),
        Has(score(X, H)),
        Not(banned(Y, H)),
        Not(banned(ANY, H)),
        Not(barred(Y)),
        Not(link(Y, X)),
        Not(gap(H)),
        Compare(X, "!=", Y),
        Compare(X, "<=", Y + 1),
        Compare(Y, "<=", H + 1),
        Compare(W, "!=", "b"),
    ]
    return rng.sample(choices, rng.choice([0, 0, 1, 1, 2, 3]))


def products(rng):
    semiring = rng.choice([s for s in SEMIRING_MIX if s != "count"] + ["real", "viterbi"])
    aggregator = rng.choice(["+=", "+=", "+=", "min=", "max="]) if semiring == "real" else "+="
    adds, is_real = aggregator != "+=", semiring == "real"
    rules, guards = [], _guards(rng)

    def rule(head, *factors, guards=()):
        body = Op("+" if adds else "*", factors) if len(factors) > 1 else factors[0]
        rules.append(Rule(head, aggregator, body, tuple(guards)))

    def chance(share=0.25):
        return rng.random() < share

    factors = [emit(Y, W), *rng.sample([score(Y, H), 0.5, link(X, Y), cap(H)], rng.randint(0, 2))]
    is_plain = not adds
    if is_real and chance(0.4):
        is_plain = False
        factors.append(rng.choice([call("exp", score(Y, H)), call("abs", emit(X, W)), H + 1]))
    if is_real and chance():
        is_plain = False
        guards.append(Compare(cap(H), ">", 0.37))
    if is_real and not adds and chance(0.3):
        is_plain = False
        rules.append(Rule(potential(Y, H), "*=", theta(F, Y), (Has(feature(F, H)),)))
        factors.append(potential(Y, H))
    if chance(0.15):
        rules.append(Rule(live(X, H), ":-", at(X, H)))
        guards.append(rng.choice([Has(live(Y, H)), Has(at(Y, H))]))
    rule(at(X, 0), start(X))
    if chance():
        rule(half(Y, H), at(X, H), move(X, Y))
        rule(at(Y, H + 1), half(Y, H), emit(Y, W), token(W, H))
    rule(at(Y, H + 1), at(X, H), move(X, Y), token(W, H), *factors, guards=guards)
    if chance():
        rule(at(Z, H + 1), at(X, H), at(Y, H - 1), jump(X, Y, Z), guards=[Has(token(ANY, H))])
    if chance():
        rule(at(Y, H), at(X, H), skip(X, Y))
    last = [at(X, N), end(N)]
    if chance():
        rule(back(X, N), start(X), end(N))
        rule(back(X, H), move(X, Y), token(W, H), emit(Y, W), back(Y, H + 1))
        last = [at(X, H), back(X, H)]
    if is_real and not adds and chance():
        is_plain = False
        rules.append(Rule(mass(X, 0), "+=", 1, (Has(start(X)),)))
        rules.append(
            Rule(mass(Y, H + 1), "+=", 0.5 * mass(X, H), (Has(token(ANY, H)), Has(move(X, Y))))
        )
        rules.append(Rule(mass(), "+=", mass(ANY, N), (Has(end(N)),)))
        rules.append(Rule(goal(), "+=", call("/", Op("*", tuple(last)), mass())))
    else:
        rule(goal(), *last)

    def given(items, keep):
        facts = weighted(rng, semiring, items, keep)
        return [Fact(fact.item, rng.choice(EXACT)) for fact in facts] if adds else facts

    def present(items, keep):
        return [Fact(item) for item in items if rng.random() < keep]

    shared = [
        *given(map(start, LABELS), 0.8),
        *given(every(move, LABELS, LABELS), 0.85),
        *given(every(emit, LABELS, WORDS), 0.9),
        *given(every(jump, LABELS, LABELS, LABELS), 0.3),
        *given(every(theta, "fg", LABELS), 0.8),
        *label_moves(rng, "count" if adds else semiring, skip, LABELS),
        *present(every(link, LABELS, LABELS), 0.7),
        *present(map(barred, LABELS), 0.3),
    ]

    def draw_example():
        return [
            *tokens(rng, semiring),
            *given(every(score, LABELS, PLACES), 0.9),
            *given(map(cap, PLACES), 0.95),
            *present(every(allowed, LABELS, PLACES), 0.8),
            *present(every(banned, LABELS, PLACES), 0.1),
            *present(every(feature, "fg", PLACES), 0.8),
            *present(map(gap, PLACES), 0.1),
        ]

    return assemble(rng, semiring, rules, shared, draw_example, polynomial=is_plain)
