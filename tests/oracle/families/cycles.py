"""Cyclic sums: those built to converge, some slowly, and those that certainly have no value."""

import itertools

from oracle.families.data import assemble
from oracle.rules import ANY, Fact, Item, Op, Rule, relations, variables

X, Y, Z = variables("X Y Z")
goal, source, edge, split, path, back = relations("goal source edge split path back")

ROUNDS = 4000


def _shares(rng, total, count):
    """Weights that sum to `total`."""
    parts = [rng.randint(1, 5) for _ in range(count)]
    return [round(total * part / sum(parts), 6) for part in parts]


def linear(rng):
    """Each node passes on the same share of its weight, which is then the rate of convergence."""
    ratio = rng.choice([0.3, 0.5, 0.8, 0.9, 0.99])
    nodes = rng.choice([["a", "b", "c"], [2, 0, 1]])[: rng.randint(1, 2 if ratio > 0.9 else 3)]
    signs = rng.choice([[1], [1], [1, -1]])
    shapes = [
        [Rule(path(X), "+=", source(X)), Rule(path(Y), "+=", path(X) * edge(X, Y))],
        [Rule(path(X), "+=", source(X) + edge(X, Y) * path(Y))],
        [Rule(path(X, X), "+=", source(X)), Rule(path(X, Z), "+=", path(X, Y) * edge(Y, Z))],
    ]
    if ratio < 0.99:
        there = Rule(back(Y), "+=", path(X) * edge(X, Y))
        shapes.append([Rule(path(X), "+=", source(X) + back(X)), there])
    rules = rng.choice(shapes)
    rules.append(Rule(goal(), "+=", path(*[ANY] * len(rules[0].head.args))))

    def edges():
        return [
            Fact(edge(node, rng.choice(nodes)), share * rng.choice(signs))
            for node in nodes
            for share in _shares(rng, ratio, rng.randint(1, 2))
        ]

    def sources():
        chosen = rng.sample(nodes, rng.randint(1, len(nodes)))
        return [Fact(source(node), rng.choice([1, 0.3, 1e-12, 5e9])) for node in chosen]

    fixed, varying = rng.sample([edges, sources], 2)
    return assemble(rng, "real", rules, fixed(), varying, max_rounds=ROUNDS)


def branching(rng):
    """The chance that a branching process dies out. It is critical where half the nodes split."""
    nodes = ["a", "b"][: rng.randint(1, 2)]
    rate = rng.choice([0.1, 0.3, 0.45, 0.49, 0.6, 0.8])
    rules = [
        Rule(path(X), "+=", source(X)),
        Rule(path(X), "+=", split(X, Y, Z) * path(Y) * path(Z)),
        Rule(goal(), "+=", path("a")),
    ]
    shared = [
        Fact(split(node, *rng.choices(nodes, k=2)), share)
        for node in nodes
        for share in _shares(rng, rate, rng.randint(1, 2))
    ]

    def draw_example():
        share = rng.choice([1, 1, 0.5, -0.5])
        return [Fact(source(node), round(share * (1 - rate), 6)) for node in nodes]

    return assemble(rng, "real", rules, shared, draw_example, max_rounds=ROUNDS)


def polynomials(rng):
    unknowns = [Item(name) for name in "xyz"[: rng.randint(1, 3)]]
    rules = [Rule(goal(), "+=", unknowns[-1])]
    for unknown in unknowns:
        constant, *coefficients = _shares(rng, rng.choice([0.6, 0.9, 0.97]), rng.randint(2, 3))
        rules.append(Rule(unknown, "+=", constant * source()))
        for coefficient in coefficients:
            factors = rng.choices(unknowns, k=rng.randint(1, 3))
            signed = rng.choice([1, 1, 1, -1]) * coefficient
            rules.append(Rule(unknown, "+=", Op("*", (signed, *factors))))

    def draw_example():
        return [Fact(source(), rng.choice([1, 0.7, 0.1]))]

    return assemble(rng, "real", rules, [], draw_example, max_rounds=ROUNDS)


def closure(rng):
    """Paths by doubling, so that one relation is joined to itself on a cycle."""
    nodes = ["a", "b", "c"]
    rules = [
        Rule(path(X, Z), "+=", edge(X, Z) + path(X, Y) * path(Y, Z)),
        Rule(goal(), "+=", path(X, X)),
    ]

    def draw_example():
        pairs = rng.sample(list(itertools.product(nodes, nodes)), rng.randint(3, 5))
        return [Fact(edge(*pair), rng.randint(2, 12) / 100) for pair in pairs]

    return assemble(rng, "real", rules, [], draw_example)


def cycles(rng):
    return rng.choice([linear, linear, linear, branching, polynomials, closure])(rng)


def divergent(rng):
    """A ring on which every lap adds or improves, with an edge leading off it."""
    semiring, aggregator, weights = rng.choice(
        [
            ("real", "+=", [1, 1.01, 2]),
            ("viterbi", "+=", [1.01, 2]),
            ("count", "+=", [1]),
            ("tropical", "+=", [-0.01, -1]),
            ("real", "min=", [-0.01, -1]),
            ("real", "max=", [0.01, 1]),
        ]
    )
    extend = "*" if aggregator == "+=" else "+"
    rules = [Rule(path(X, Y), aggregator, edge(X, Y))]
    last = rng.choice([edge(Y, Z), path(Y, Z)])
    rules.append(Rule(path(X, Z), aggregator, Op(extend, (path(X, Y), last))))
    size = rng.randint(1, 3)
    ring = [Fact(edge(i, (i + 1) % size), rng.choice(weights)) for i in range(size)]
    return assemble(rng, semiring, rules, ring, lambda: [Fact(edge(0, 9), 0.5)])
