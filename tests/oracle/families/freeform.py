"""Programs with no set shape, grown rule by rule over typed relations."""

import itertools
from dataclasses import replace
from typing import NamedTuple

from oracle.families.data import SEMIRING_MIX, assemble, draw_weight
from oracle.rules import (
    ANY,
    BOOLEAN_AGGREGATORS,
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
    make_list,
    walk,
)

ORDERINGS = ["<", "<=", ">", ">=", "!=", "!=", "=="]
TOP_LEVEL = 3
COMPOUNDS = [
    ("f", "a"),
    ("n", 1),
    ("n", 2),
    ("g", "a", "b"),
    ("g", ("f", "a"), "a"),
    ("g", "b", "b"),
    ("slash", "a", "b"),
    ("slash", ("slash", "a", "b"), "a"),
    ("slash", "a", ("slash", "a", "b")),
    make_list(["b"]),
    make_list(["a", "b"]),
    make_list([("f", "a")], "b"),
    NIL,
]
# "subterm" is "term" without bare integers, so that no nested position holds only those.
FUNCTORS = {
    "f": ["text"],
    "n": ["int"],
    "g": ["subterm", "subterm"],
    "slash": ["subterm", "subterm"],
    "cons": ["subterm", "subterm"],
}


class Signature(NamedTuple):
    name: str
    sorts: tuple
    aggregator: str = "+="

    @property
    def boolean(self):
        return self.aggregator in BOOLEAN_AGGREGATORS


class Grower:
    """Grows strata of one or two relations, each reading inputs, earlier strata and itself.

    In a graded stratum the first argument is a level that each recursive rule moves one way, so
    items form no cycle. Other strata are cyclic, and damped to have a chance of converging.
    """

    def __init__(self, rng, semiring, terms=False, conditions=False):
        self.rng, self.semiring, self.conditions = rng, semiring, conditions
        self.sorts = rng.choice([["text"], ["int"], ["text", "int"], ["text", "int"]])
        low = rng.choice([0, 0, -1])
        self.domains = {"text": ["a", "b", "c"], "int": [low, low + 1, low + 2]}
        if terms:
            self.sorts = ["term", "term", rng.choice(["text", "int"])]
            self.domains["subterm"] = ["a", "b", *rng.sample(COMPOUNDS, 4)]
            self.domains["term"] = [1, *self.domains["subterm"]]
        else:
            self.domains["text"][2] = rng.choice(["c", "c", "New York", "1"])
        self.declared, self.finished, self.rules = {}, [], []
        self.shared, self.varying, self.repeating = [], [], set()
        self.scope = {}

    def chance(self, probability):
        return self.rng.random() < probability

    def case(self, **settings):
        for _ in range(self.rng.randint(2, 4)):
            self.finished.append(self.signature("efh", [0, 1, 1, 2, 2, 2, 3]))
            self.add_facts(self.finished[-1], self.rng.choice([0.4, 0.6, 0.8]))
            self.mix_kinds(self.finished[-1])
        self.shared += [Fact(Item("level", (n,))) for n in range(TOP_LEVEL + 1)]
        self.shared += [Fact(Item("before", pair)) for pair in [(0, 1), (1, 2), (0, 2), (2, 3)]]
        for _ in range(self.rng.choice([1, 1, 2, 2, 3])):
            self.add_stratum()
        self.scope = {}
        self.rules.append(Rule(Item("goal"), "+=", self.item(self.finished[-1])))

        def draw_example():
            share = self.rng.uniform(0.4, 1.2)
            return [fact for s, keep in self.varying for fact in self.facts(s, keep * share)]

        return assemble(self.rng, self.semiring, self.rules, self.shared, draw_example, **settings)

    def signature(self, names, arities, prefix=(), aggregator="+="):
        while True:
            sorts = (*prefix, *self.rng.choices(self.sorts, k=self.rng.choice(arities)))
            name = self.rng.choice(names)
            if (relation := f"{name}/{len(sorts)}") not in self.declared:
                self.declared[relation] = Signature(name, sorts, aggregator)
                return self.declared[relation]

    def add_facts(self, signature, keep):
        if signature.aggregator != "=" and self.chance(0.4):
            self.repeating.add(signature)
        if "term" not in signature.sorts and self.chance(0.5):
            self.varying.append((signature, keep))
            if self.chance(0.85):
                return
        facts = self.facts(signature, keep)
        if signature.sorts and self.chance(0.15):
            facts = [Fact(fact.item) for fact in facts]
        self.shared += facts

    def facts(self, signature, keep):
        rows = list(itertools.product(*(self.domains[sort] for sort in signature.sorts)))
        rows = self.rng.sample(rows, max(1, min(12, round(keep * len(rows)))))
        if signature in self.repeating:
            rows += self.rng.choices(rows, k=2)
        return [self.fact(signature, row) for row in rows]

    def fact(self, signature, args):
        return Fact(Item(signature.name, args), 1 if signature.boolean else self.weight())

    def mix_kinds(self, signature):
        """Makes each term position truly mixed, so that it may be joined to any other."""
        for term in ["a", 1, ("n", 1)] if "term" in signature.sorts else []:
            args = [term if s == "term" else self.constant(s) for s in signature.sorts]
            self.shared.append(self.fact(signature, tuple(args)))

    def weight(self):
        return draw_weight(self.rng, self.semiring)

    def aggregator(self):
        return self.rng.choice([":-", "|="]) if self.conditions and self.chance(0.3) else "+="

    def is_graded(self):
        return self.semiring == "count" or self.chance(0.45)

    def add_stratum(self):
        recursive = self.chance(0.8)
        graded = recursive and self.is_graded()
        shape = ([0, 1, 1, 2], ["int"]) if graded else ([0, 1, 1, 2, 2, 2, 3], [])
        size = self.rng.choice([1, 1, 2])
        stratum = [self.signature("pqrs", *shape, self.aggregator()) for _ in range(size)]
        for position, signature in enumerate(stratum):
            self.mix_kinds(signature)
            if self.chance(0.25):
                self.add_facts(signature, 0.2)
            if position == 0 or not recursive or self.chance(0.5):
                self.add_rule(signature, [], graded)
            for _ in range(self.rng.choice([1, 1, 2]) if recursive else self.rng.randint(0, 1)):
                own = [stratum[position - 1], *self.rng.choices(stratum, k=self.chance(0.3))]
                self.add_rule(signature, own if recursive else [], graded)
        self.finished += stratum

    def add_rule(self, signature, own, graded):
        self.scope, guards = {}, []
        others = self.rng.choice([0, 1, 1, 1, 2, 3] if own else [1, 1, 2, 2, 3, 4, 5])
        read = [*own, *self.rng.choices(self.finished, k=others)]
        factors = [self.item(other) for other in read]
        bounded = graded or not own
        head = self.head(signature, guards, bounded)
        if graded and own:
            level = self.step_level(factors, len(own), guards)
            head = Item(head.name, (level, *head.args[1:]))
        if self.chance(0.25):
            guards += self.comparison()
        if self.conditions:
            guards += [g for _ in range(self.rng.choice([0, 1, 1, 2])) for g in self.condition()]
        rule = Rule(head, signature.aggregator, None, tuple(guards))
        self.rules.append(self.with_body(rule, factors, damped=not bounded))

    def with_body(self, rule, factors, damped):
        if rule.aggregator in BOOLEAN_AGGREGATORS:
            return replace(rule, body=_product(",", factors), keyword=",")
        if self.conditions:
            # An item with `_` stays a factor: as a condition it might count once or per match.
            factors = [
                self.has(item) if ANY not in walk(item) and self.chance(0.3) else item
                for item in factors
            ]
        if damped and self.semiring == "real":
            factors.append(self.rng.choice([0.05, 0.1, 0.2]))
        elif self.chance(0.15):
            factors.append(self.weight())
        keyword = self.rng.choice(["for", "for", "whenever"])
        if self.chance(0.15):
            first, second = (_product("*", [*factors, self.extra()]) for _ in range(2))
            return replace(rule, body=call("+", first, second), keyword=keyword)
        if self.chance(0.04):
            factors.append(call("+", self.extra(), self.weight()))
        if self.chance(0.2):
            return replace(rule, body=_product(",", factors), keyword=",")
        return replace(rule, body=_product("*", factors), keyword=keyword)

    def extra(self):
        """A factor whose new variables are its own."""
        scope = dict(self.scope)
        item = self.item(self.rng.choice(self.finished))
        self.scope = scope
        return item

    def step_level(self, factors, count, guards):
        """Gives the first `count` factors a level, and returns a higher one for the head."""
        low, high = Var("L"), Var("M")
        levels = [low] * count
        style = self.rng.choice(["head", "body", "table", "is", "sum"])
        if style == "body":
            levels = [high - 1] * count
            factors.append(Item("level", (high,)))
        elif style == "table":
            factors.append(Item("before", (low, high)))
        elif style == "is":
            guards += [Compare(high, "is", low + 1), Compare(high, "<=", TOP_LEVEL)]
        elif style == "sum" and count == 2:
            levels, both = [low, high], [Compare(low, ">=", 0), Compare(high, ">=", 0)]
            high = low + high + 1
            guards += [*both, Compare(high, "<=", TOP_LEVEL + 1)]
        else:
            high = low + 1
            guards.append(Compare(low, "<", TOP_LEVEL))
        # The argument that a level displaces may be the only one to bind its variable.
        for i, level in enumerate(levels):
            displaced, *rest = factors[i].args
            factors[i] = Item(factors[i].name, (level, *rest))
            if isinstance(displaced, Var) and displaced != ANY:
                guards.insert(0, Compare(displaced, "is", level))
        return high

    def head(self, signature, guards, bounded):
        args = []
        for sort in signature.sorts:
            bound = self.bound(sort)
            unused = [variable for variable in bound if variable not in args]
            if sort == "term" and bounded and self.chance(0.4):
                args.append(self.compound(self.ground))
            elif not bound or self.chance(0.07):
                args.append(self.constant(sort))
            elif sort == "int" and self.chance(0.25):
                args.append(self.arithmetic())
                guards += [Compare(args[-1], ">=", -1), Compare(args[-1], "<=", 3)]
            else:
                args.append(self.rng.choice(unused or bound))
        return Item(signature.name, tuple(args))

    def item(self, signature):
        return Item(signature.name, tuple(self.pattern(sort) for sort in signature.sorts))

    def bound(self, sort):
        narrower = {"term": ("subterm", "text", "int"), "subterm": ("text",)}.get(sort, ())
        return [Var(name) for name, own in self.scope.items() if own == sort or own in narrower]

    def fresh(self, sort):
        name = f"{'I' if sort == 'int' else 'X'}{len(self.scope)}"
        self.scope[name] = "subterm" if sort == "term" else sort
        return Var(name)

    def constant(self, sort):
        return self.rng.choice(self.domains[sort])

    def ground(self, sort):
        """A term with no new variable."""
        bound = self.bound(sort)
        return self.rng.choice(bound) if bound and self.chance(0.85) else self.constant(sort)

    def pattern(self, sort):
        roll = self.rng.random()
        if roll < 0.06:
            return self.constant(sort)
        if roll < 0.13:
            return ANY
        if self.chance({"term": 0.3, "subterm": 0.1}.get(sort, 0)):
            return self.compound(self.pattern)
        if self.bound(sort) and roll < 0.55:
            if sort == "int" and self.chance(0.2):
                return self.arithmetic()
            return self.rng.choice(self.bound(sort))
        return self.fresh(sort)

    def compound(self, draw_argument):
        present = [term[0] for term in self.domains["term"] if isinstance(term, tuple)]
        functor = self.rng.choice(present)
        return (functor, *[draw_argument(sort) for sort in FUNCTORS[functor]])

    def arithmetic(self):
        i, j = self.rng.choices(self.bound("int"), k=2)
        halves = [call("//", i, 2), call("//", i - 1, 2), call("mod", i - j, 3), call("mod", i, 2)]
        return self.rng.choice([i + 1, i + 1, i - 1, i + j, i - j, 2 * i, *halves])

    def comparison(self):
        sorts = [sort for sort in ("int", "text") if self.bound(sort)]
        if not sorts:
            return []
        sort = self.rng.choice(sorts)
        left, *others = self.rng.sample(self.bound(sort), len(self.bound(sort)))
        right = self.rng.choice([*others, *others, self.constant(sort)])
        return [Compare(left, self.rng.choice(ORDERINGS), right)]

    def has(self, item):
        return Has(item, self.rng.choice(["?", "SIDE"]))

    def condition(self):
        roll = self.rng.random()
        signature = self.rng.choice(self.finished)
        args = [self.ground(sort) for sort in signature.sorts]
        if roll < 0.45:
            args = [ANY if self.chance(0.1) else arg for arg in args]
            return [Not(Item(signature.name, tuple(args)))]
        if roll < 0.7:
            item = Item(signature.name, tuple(args))
            return [Has(item, "") if signature.boolean else self.has(item)]
        if "term" in self.domains and self.bound("subterm"):
            variable = self.rng.choice(self.bound("subterm"))
            if self.scope[variable.name] == "subterm":
                return [Compare(variable, "=", self.compound(lambda _: ANY))]
        if self.bound("int"):
            value = self.arithmetic()
            return [Compare(self.fresh("int"), "is", value), *self.comparison()]
        return self.comparison()


def _product(op, factors):
    return factors[0] if len(factors) == 1 else Op(op, tuple(factors))


def flat(rng):
    return Grower(rng, rng.choice(SEMIRING_MIX)).case()


def conditions(rng):
    return Grower(rng, rng.choice(SEMIRING_MIX), conditions=True).case()


def mixed_terms(rng):
    return Grower(rng, rng.choice(SEMIRING_MIX), terms=True, conditions=rng.random() < 0.4).case()
