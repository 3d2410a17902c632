"""Rules whose conditions build, match and compare terms, item values and the results of functions.

A blind choice of conditions almost never holds. So each is drawn from the bindings that the rule
has so far, by generalising one of their values. Nothing is added to make the data alike: a functor
may exist only in a body, only in a table, or only in a function's result.
"""

import contextlib
from decimal import Decimal

from oracle.cases import Case
from oracle.evaluator import DidNotConverge, evaluate
from oracle.families.data import SEMIRING_MIX
from oracle.functions import MAKERS, NUMERIC, TESTS, arity
from oracle.rules import (
    ANY,
    NIL,
    Compare,
    Fact,
    Has,
    Item,
    Not,
    Op,
    Rule,
    Var,
    call,
    is_number,
    make_list,
    variables_in,
    walk,
)
from oracle.unification import ORDERINGS, NotANumber, as_argument, compute

# Products and sums of these are exact in doubles, so rounding cannot decide a comparison.
WEIGHTS = [0, 0.5, 0.5, 1, 1, 1.5, 2, 2, 3]
TEXTS, INTEGERS = ["a", "b", "New York"], [0, 1, 2]
FUNCTORS = [("u", 1), ("v", 2), ("v", 2), ("slash", 2), ("cons", 2)]


class Matcher:
    def __init__(self, rng, calls):
        self.rng, self.calls = rng, calls
        self.semiring = rng.choice(SEMIRING_MIX)
        self.rules, self.written, self.tables = [], [], {}
        self.rows, self.booleans, self.repeating = {}, set(), set()

    def chance(self, probability):
        return self.rng.random() < probability

    def case(self):
        for name in "efh"[: self.rng.randint(1, 3)]:
            self.add_input(name)
        for name in "pqr"[: self.rng.randint(1, 3)]:
            self.add_relation(name)
        last = self.rules[-1].head
        self.rules.append(Rule(Item("goal"), "+=", Item(last.name, (ANY,) * len(last.args))))
        used = {node.relation for r in self.rules for node in walk(r) if isinstance(node, Item)}
        tables = {relation: facts for relation, facts in self.tables.items() if relation in used}
        return Case(self.semiring, tuple(self.rules), tuple(self.written), tables, polynomial=False)

    def add_input(self, name):
        columns = [self.column() for _ in range(self.rng.choice([1, 2, 2]))]
        rows = [tuple(map(self.rng.choice, columns)) for _ in range(self.rng.randint(2, 6))]
        if self.chance(0.3):
            self.repeating.add(name)
            rows.append(rows[0])
        else:
            rows = list(dict.fromkeys(rows))
        self.rows[name] = rows
        in_table = self.chance(0.5)
        examples = [1, 2] if in_table and self.chance(0.4) else [None]
        facts = [
            Fact(Item(name, row), self.rng.choice(WEIGHTS), example)
            for example in examples
            for row in rows
            if example != 2 or self.chance(0.7)
        ]
        if in_table:
            self.tables[facts[0].item.relation] = tuple(facts)
        else:
            self.written += facts

    def column(self):
        atoms = self.rng.choice([TEXTS, TEXTS, INTEGERS, INTEGERS, ["a", 1, Decimal("0.5")]])
        roll = self.rng.random()
        if roll < 0.6:
            return atoms
        if roll < 0.75:
            return [make_list(self.rng.choices(atoms, k=length)) for length in (0, 1, 2, 2)]
        terms = [self.compound(lambda: self.rng.choice(atoms)) for _ in range(3)]
        return terms if roll < 0.9 else [*atoms, *terms, ("u", terms[0])]

    def compound(self, draw_argument):
        functor, count = self.rng.choice(FUNCTORS)
        args = [draw_argument() for _ in range(count)]
        return make_list(args) if functor == "cons" and self.chance(0.7) else (functor, *args)

    def solve(self, *more):
        """For the first example, which has every row."""
        given = [f for facts in self.tables.values() for f in facts if f.example != 2]
        return evaluate([*self.rules, *more], [*self.written, *given], self.semiring).values

    def add_relation(self, name):
        aggregator = self.rng.choice([":-", ":-", "+=", "+=", "+="])
        if self.semiring == "real" and self.chance(0.2):
            aggregator = self.rng.choice(["max=", "min="])
        if aggregator == ":-":
            self.booleans.add(name)
        width, level = self.rng.choice([1, 2, 2]), (0,) * self.chance(0.35)
        relation = f"{name}/{width + len(level)}"
        for _ in range(self.rng.choice([1, 1, 2])):
            self.add_rule(name, aggregator, level, width)
        if self.chance(0.3):
            self.add_blind_rule(name, aggregator, level, width)
        if level and (rows := list(self.solve()[relation])):
            self.add_rule(name, aggregator, (Var("L") + 1,), width, own=rows)
        if rows := list(self.solve()[relation]):
            self.rows[name] = rows

    def add_rule(self, name, aggregator, level, width, own=()):
        self.factors, self.guards, self.envs, self.count = [], [], [{}], 0
        if own:
            row = self.rng.choice(own)
            self.factors.append(Item(name, (Var("L"), *(self.pattern(t, {}) for t in row[1:]))))
            self.guards.append(Compare(Var("L"), "<", 2))
            self.envs = self.bindings() or [{}]
        elif not self.attempt(self.factors, self.item):
            self.factors.append(self.item({}))
        steps = [self.take_apart] * 3 + [self.build, self.compare] * 2
        steps += [self.order, self.test_value, self.take_value, self.negation, self.presence]
        steps += [self.apply] * 5 + [self.ask] * 3 if self.calls else [self.arithmetic]
        if self.chance(0.5):
            self.attempt(self.factors, self.item)
        for _ in range(self.rng.randint(1, 5)):
            if self.envs[0]:
                self.attempt(self.guards, self.rng.choice(steps))
        env = self.rng.choice(self.envs)
        head = Item(name, (*level, *(self.term(env, 0.25) for _ in range(width))))
        factors = [Has(f) if f.name in self.booleans else f for f in self.factors]
        if self.calls and env and aggregator != ":-" and self.chance(0.2):
            factors.append(self.call(NUMERIC | TESTS, env))
        # Among the factors, a bare call is a weight and no condition.
        has_call = any(isinstance(guard, Op) for guard in self.guards)
        keyword = "," if aggregator == ":-" or (self.chance(0.3) and not has_call) else "for"
        body = Op("," if keyword == "," else "*", tuple(factors))
        self.rng.shuffle(self.guards)
        self.rules.append(Rule(head, aggregator, body, tuple(self.guards), keyword))

    def add_blind_rule(self, name, aggregator, level, width):
        """It equates the arguments of two items, whatever they hold, and so seldom applies."""
        self.count, self.guards = 0, []
        names = self.rng.choices(list(self.rows), k=2)
        self.factors = [Item(n, tuple(self.fresh() for _ in self.rows[n][0])) for n in names]
        self.envs = self.bindings()
        left, right = (self.rng.choice(item.args) for item in self.factors)
        sorts = self.sort(left), self.sort(right)
        if sorts[1] == "number" and (sorts[0] == "text" or self.chance(0.3)):
            guard = Compare(left, "is", right + 0)
        elif {*sorts} != {"number", "text"}:
            guard = Compare(left, self.rng.choice(["=", "=="]), right)
        else:
            return
        head = Item(name, (*level, *(self.term(self.envs[0], 0.1) for _ in range(width))))
        factors = tuple(Has(f) if f.name in self.booleans else f for f in self.factors)
        keyword = "," if aggregator == ":-" else "for"
        body = Op("," if aggregator == ":-" else "*", factors)
        self.rules.append(Rule(head, aggregator, body, (guard,), keyword))

    def attempt(self, parts, draw):
        """Adds a part to the rule, most often one that leaves it some instances."""
        for _ in range(3):
            with contextlib.suppress(NotANumber):
                part = draw(self.rng.choice(self.envs))
                if part is None:
                    continue
                parts.append(part)
                if envs := self.bindings():
                    self.envs = envs
                    return True
                if self.envs[0] and self.chance(0.05):
                    return True
                parts.pop()
        return False

    def bindings(self):
        names = variables_in(("", *self.factors, *self.guards))
        head = Item("probe", tuple(map(Var, names)))
        probe = Rule(head, ":-", Op(",", tuple(self.factors)), tuple(self.guards))
        return [dict(zip(names, row, strict=True)) for row in self.solve(probe)[head.relation]]

    def fresh(self):
        self.count += 1
        return Var(f"X{self.count}")

    def variable(self, env):
        """The later ones, which conditions have bound, are the likelier."""
        names = list(env)
        return Var(max(self.rng.choices(names, k=2), key=lambda name: (len(name), name)))

    def sort(self, node):
        """Whether the node is a "number", or else "text", in every instance so far."""
        values = [compute(node, env) for env in self.envs]
        if all(map(is_number, values)):
            return "number"
        return "text" if all(isinstance(value, str) for value in values) else None

    def term(self, env, nesting):
        """A term with no new variable."""
        if self.chance(nesting):
            return self.compound(lambda: self.term(env, nesting / 3))
        if not env or self.chance(0.1):
            return self.rng.choice([*TEXTS, *INTEGERS, NIL])
        variable = self.variable(env)
        return variable + 1 if self.chance(0.1) and self.sort(variable) == "number" else variable

    def pattern(self, value, env, binds=True, opening=0.5):
        """A pattern that matches the value."""
        same = [Var(name) for name in env if env[name] == value]
        if same and self.chance(0.5):
            return self.rng.choice(same)
        if isinstance(value, tuple) and self.chance(opening):
            return (value[0], *(self.pattern(part, env, binds) for part in value[1:]))
        if self.chance(0.1 if binds else 0.6):
            return value
        return self.fresh() if binds and self.chance(0.85) else ANY

    def item(self, env, names=None, binds=True):
        name = self.rng.choice(names or list(self.rows))
        row = self.rng.choice(self.rows[name])
        return Item(name, tuple(self.pattern(term, env, binds, 0.3) for term in row))

    def equation(self, left, op, right):
        return Compare(left, op, right) if self.chance(0.5) else Compare(right, op, left)

    def build(self, env):
        return self.equation(self.fresh(), "=", self.term(env, 0.9))

    def take_apart(self, env):
        compounds = [Var(name) for name in env if isinstance(env[name], tuple)]
        term = self.rng.choice(compounds) if compounds and self.chance(0.8) else self.term(env, 1)
        return self.equation(term, "=", self.pattern(compute(term, env), env, opening=0.95))

    def compare(self, env):
        left, op = self.term(env, 0.4), self.rng.choice(["==", "!=", "="])
        right = self.pattern(compute(left, env), env, binds=False, opening=0.9)
        if ANY in walk(right) or self.chance(0.4):
            right = self.term(env, 0.4)
        sorts = [self.sort(left), self.sort(right)]
        # Text against numbers is an error, and a name or term that meets a number is an item.
        for side, other in [(left, right), (right, left)]:
            if _is_slash(side) or (isinstance(side, tuple | str) and _is_numeric(other)):
                return None
        return None if {*sorts} == {"number", "text"} else self.equation(left, op, right)

    def order(self, env):
        left, op = self.variable(env), self.rng.choice(list(ORDERINGS))
        if self.calls and self.chance(0.5):
            return self.equation(call("label", left), op, self.rng.choice(["New York", "n 1"]))
        if not is_number(env[left.name]):
            return None
        others = [Var(name) for name in env if self.sort(Var(name)) == "number"]
        right = self.rng.choice([*INTEGERS, 0.5, *(other + 1 for other in others)])
        return self.equation(left, op, right)

    def arithmetic(self, env):
        x, y = self.variable(env), self.variable(env)
        values = [x + y, x - 1, 2 * x, call("abs", x - y), call("max", x, y)]
        value = self.rng.choice([*values, call("round", x), call("round", 5 * x, -1)])
        left = self.pattern(as_argument(compute(value, env)), env)
        return Compare(left, "is", value)

    def valued_item(self, env):
        """With repeated facts, two mentions of an item might or might not mean the same one."""
        parts = ("", *self.factors, *self.guards)
        mentioned = {node.name for node in walk(parts) if isinstance(node, Item)}
        names = [n for n in self.rows if n not in self.booleans | (self.repeating & mentioned)]
        if not names or self.semiring == "boolean":
            return None
        return self.item(env, names)

    def test_value(self, env):
        if (item := self.valued_item(env)) is None:
            return None
        # Beside `==`, a name is a term unless the rules show elsewhere that it is a relation.
        is_known = item.relation not in self.tables or item.name in (f.name for f in self.factors)
        if self.chance(0.3) or not is_known:
            return self.equation(item, self.rng.choice(list(ORDERINGS)), self.rng.choice(WEIGHTS))
        other = self.rng.choice([self.term(env, 0.2), self.variable(env), "a", 1])
        return None if _is_slash(other) else self.equation(item, self.equality(), other)

    def take_value(self, env):
        item = self.valued_item(env)
        left = self.fresh() if self.chance(0.8) else self.term(env, 0.2)
        return item and Compare(left, "is", self.rng.choice([item, item, 2 * item - 1]))

    def equality(self):
        return self.rng.choice(["==", "!="])

    def negation(self, env):
        return Not(self.item(env, binds=False))

    def presence(self, env):
        return Has(self.item(env))

    def call(self, functions, env):
        name = self.rng.choice(list(functions))
        args = [self.variable(env) for _ in range(arity(name))]
        if self.chance(0.15):
            args[0] = self.rng.choice([make_list([args[0]]), call("first", args[0])])
        return call(name, *args)

    def apply(self, env):
        called = self.call(self.rng.choice([MAKERS, MAKERS, NUMERIC]), env)
        value = as_argument(compute(called, env))
        if self.chance(0.75):
            return Compare(self.pattern(value, env), "is", called)
        other = self.rng.choice([value, self.variable(env), self.call(MAKERS | NUMERIC, env)])
        return None if _is_slash(other) else self.equation(called, self.equality(), other)

    def ask(self, env):
        called, truth = self.call(TESTS, env), self.rng.choice(["true", "false", 0, 1])
        tests = [called, Not(called), self.equation(called, self.equality(), truth)]
        return self.rng.choice([*tests, Compare(truth, "is", called)])


def _is_slash(node):
    """Beside `==`, it is refused as perhaps a quotient."""
    return isinstance(node, tuple) and node[0] == "slash"


def _is_numeric(node):
    return isinstance(node, Op) or is_number(node)


def _grown(rng, calls):
    while True:
        with contextlib.suppress(DidNotConverge):
            return Matcher(rng, calls).case()


def matching(rng):
    return _grown(rng, calls=False)


def calls(rng):
    return _grown(rng, calls=True)
