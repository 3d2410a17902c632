"""Programs that mix aggregators and have ordinary expressions for bodies."""

import itertools
from dataclasses import replace

from oracle.families.data import assemble
from oracle.families.freeform import Grower
from oracle.rules import (
    ANY,
    BOOLEAN_AGGREGATORS,
    Compare,
    Fact,
    Has,
    Item,
    Not,
    Op,
    Rule,
    call,
    relations,
    variables,
)

X, Y, Z, A, N = variables("X Y Z A N")
goal, edge, source, node, reach = relations("goal edge source node reach")
cost, tight, far, wide, number, term = relations("cost tight far wide number term")
value, action, reward, outcome = relations("value action reward outcome")

# Sums of these are exact in doubles, so rounding cannot decide a comparison or a conflict.
EXACT = [0.25, 0.5, 0.75, 1, 1.5, 2, 3]
THRESHOLDS = [-0.37, 0.37, 0.83, 1.13, 2.71]


class ExpressionGrower(Grower):
    """Keeps items acyclic: then any expression has one right value, monotone or not."""

    def aggregator(self):
        return self.rng.choice(["min=", "min=", "max=", "max=", "*=", "=", "+=", "+=", "|=", ":-"])

    def is_graded(self):
        return True

    def weight(self):
        return self.rng.choice([*EXACT, 0, -0.5, -2])

    def with_body(self, rule, factors, damped):
        guards = list(rule.guards)
        # With repeated facts, a condition and a factor might or might not mean the same one.
        numeric = [s for s in self.finished if not s.boolean and s not in self.repeating]
        if numeric and self.chance(0.3):
            signature = self.rng.choice(numeric)
            item = Item(signature.name, tuple(map(self.ground, signature.sorts)))
            op = self.rng.choice(["<", "<=", ">", ">="])
            guards.append(Compare(item, op, self.rng.choice(THRESHOLDS)))
        rule = replace(rule, guards=tuple(guards))
        if rule.aggregator in BOOLEAN_AGGREGATORS:
            return super().with_body(rule, factors, damped)
        booleans = {relation for relation, s in self.declared.items() if s.boolean}
        operands = [item for item in factors if item.relation not in booleans]
        tests = [Has(self.named(item)) for item in factors if item.relation in booleans]
        if self.bound("int") and self.chance(0.2):
            operands.append(self.rng.choice(self.bound("int")))
        if not operands or self.chance(0.4):
            operands.append(self.weight())
        body = self.expression(operands)
        if rule.aggregator == "+=" and isinstance(body, Op) and body.op == "+":
            body = call("*", 0.5, body)  # Its summands alone would not bind the head.
        return replace(rule, body=body, guards=(*tests, *guards))

    def named(self, item):
        """Without `_`, which in a condition might count once or once per match."""
        pairs = zip(item.args, self.declared[item.relation].sorts, strict=True)
        return Item(item.name, tuple(self.constant(s) if a == ANY else a for a, s in pairs))

    def expression(self, operands):
        """Uses every operand once, and is defined for all their values."""
        if len(operands) > 1:
            cut = self.rng.randrange(1, len(operands))
            left, right = self.expression(operands[:cut]), self.expression(operands[cut:])
            op = self.rng.choice(["+", "+", "*", "*", "-", "/", "min", "max"])
            return call(op, left, call("abs", right) + 1 if op == "/" else right)
        (x,) = operands
        if self.chance(0.75):
            return x
        positive = call("abs", x) + 1
        bounded = call("min", x, 2)
        choices = [call("-", x), call("abs", x), call("**", x, 2), call("exp", bounded)]
        if self.chance(0.4):
            # The offset keeps doubles and decimals from falling on different sides of a half.
            choices = [call("round", x + 0.0123457, *digits) for digits in ([], [1])]
            choices += [call(name, x) for name in ("tanh", "sigmoid", "softplus", "sin", "cos")]
            return self.rng.choice([*choices, call("log1p", call("abs", x))])
        return self.rng.choice([*choices, call("log", positive), call("sqrt", positive)])


def freeform(rng):
    return ExpressionGrower(rng, "real", conditions=rng.random() < 0.3).case(polynomial=False)


def graphs(rng):
    nodes = rng.choice([["a", "b", "c", "d", "e"], [3, 1, 4, 0, 2]])
    acyclic = rng.random() < 0.4
    near = (Compare(cost(X), "<", 2.6),) if rng.random() < 0.3 else ()
    rules = [
        Rule(cost(X), "min=", 0, (Has(source(X)),)),
        Rule(cost(Y), "min=", cost(X) + edge(X, Y), near),
        Rule(goal(), "+=", cost(X) * node(X)),
    ]
    options = [
        [Rule(tight(X, Y), ":-", node(X), (Compare(cost(Y), "==", cost(X) + edge(X, Y)),), ",")],
        [
            Rule(cost(X, Y), "min=", edge(X, Y)),
            Rule(cost(X, Z), "min=", cost(X, Y) + cost(Y, Z)),
        ],
        [
            Rule(wide(X), "max=", 10 * source(X)),
            Rule(wide(Y), "max=", call("min", wide(X), edge(X, Y))),
        ],
        [
            Rule(reach(X), "|=", source(X)),
            Rule(reach(Y), "|=", call(",", reach(X), edge(X, Y))),
            Rule(far(X), ":-", node(X), (Not(reach(X)),), ","),
        ],
    ]
    if acyclic:
        aggregator = rng.choice(["max=", "*=", "+="])
        step = call("/", value(X) + edge(X, Y), 2)
        options.append([Rule(value(X), aggregator, source(X)), Rule(value(Y), aggregator, step)])
    rules += [rule for option in rng.sample(options, 2) for rule in option]
    pairs = list(itertools.combinations(nodes, 2) if acyclic else itertools.product(nodes, nodes))
    weights = [*EXACT, 0, -1] if acyclic else [*EXACT, 0]

    def draw_example():
        arcs = rng.choices(pairs, k=rng.randint(4, 10))
        return [Fact(source(nodes[0])), *(Fact(edge(*arc), rng.choice(weights)) for arc in arcs)]

    shared = [Fact(node(name)) for name in nodes]
    return assemble(rng, "real", rules, shared, draw_example, polynomial=False)


def decisions(rng):
    """Value iteration: a cycle through both a sum and a maximum or minimum."""
    states, moves = ["a", "b", "c"], [0, 1]
    rules = [
        Rule(value(X), rng.choice(["max=", "min="]), action(X, A)),
        Rule(action(X, A), "+=", reward(X, A)),
        Rule(action(X, A), "+=", rng.choice([0.2, 0.5]) * outcome(X, A, Y) * value(Y)),
        Rule(goal(), "=", value("a")),
    ]
    choices = list(itertools.product(states, moves))
    shared = [Fact(outcome(*pair, to), 0.5) for pair in choices for to in rng.sample(states, 2)]

    def draw_example():
        return [Fact(reward(*pair), rng.choice([*EXACT, -1, -2])) for pair in choices]

    return assemble(rng, "real", rules, shared, draw_example, polynomial=False)


def recurrences(rng):
    earlier = term(N - rng.choice([1, 2]))
    body = rng.choice([term(N - 1) + earlier, N * earlier, term(N - 1) - 0.5 * earlier])
    rules = [
        Rule(term(N), "=", body, (Has(number(N)),)),
        Rule(goal(), rng.choice(["max=", "min=", "+="]), term(ANY)),
    ]
    shared = [Fact(term(n), rng.choice(EXACT)) for n in (0, 1)]

    def draw_example():
        return [Fact(number(n)) for n in range(2, rng.randint(3, 8))]

    return assemble(rng, "real", rules, shared, draw_example, polynomial=False)


def aggregates(rng):
    return rng.choice([freeform] * 6 + [graphs, graphs, graphs, decisions, recurrences])(rng)
