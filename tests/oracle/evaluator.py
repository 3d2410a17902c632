"""The meaning of a program, for one example: Jacobi iteration from nothing, stratum by stratum."""

import decimal
import itertools
from collections import defaultdict
from typing import NamedTuple

from oracle.rules import (
    ANY,
    BOOLEAN_AGGREGATORS,
    Compare,
    Has,
    Item,
    Not,
    Op,
    Var,
    dependencies,
    variables_in,
    walk,
)
from oracle.unification import NotANumber, as_argument, compute, holds, unify
from oracle.values import WIDE, algebra

SETTLED = decimal.Decimal("1e-14")
MAX_INSTANCES = 600
MAX_COUNT = 2**2000


class DidNotConverge(Exception):
    """No fixed point within the limits. That alone does not prove divergence."""


class Conflict(Exception):
    """An `=` item has two different values."""


class Model(NamedTuple):
    values: dict  # relation with rules -> arguments -> value
    rounds: int  # of the slowest stratum, with the one that changed nothing


def evaluate(rules, facts=(), semiring="real", max_rounds=200):
    aggregators = {rule.head.relation: rule.aggregator for rule in rules}
    algebras = defaultdict(lambda: algebra("+=", semiring))
    algebras.update({name: algebra(op, semiring) for name, op in aggregators.items()})
    booleans = {name for name, op in aggregators.items() if op in BOOLEAN_AGGREGATORS}
    clauses = [
        Clause(rule, body, algebras[rule.head.relation], semiring, booleans)
        for rule in rules
        for body in _summands(rule)
    ]

    # An item maps to a list, because the facts of a relation without rules stay apart.
    chart = defaultdict(dict)
    for fact in facts:
        ring = algebras[fact.item.relation]
        value = ring.one if fact.weight is None else ring.read(fact.weight)
        if value is not False:
            chart[fact.item.relation].setdefault(fact.item.args, []).append(value)

    rounds = 0
    for stratum in _strata(rules):
        own = [clause for clause in clauses if clause.head.relation in stratum]
        try:
            with decimal.localcontext(WIDE):
                rounds = max(rounds, _iterate(own, chart, max_rounds))
        except decimal.Overflow:
            raise DidNotConverge(f"{sorted(stratum)} overflowed") from None
    values = {name: {args: v for args, (v,) in chart[name].items()} for name in aggregators}
    return Model(values, rounds)


def _summands(rule):
    splits = rule.aggregator == "+=" and isinstance(rule.body, Op) and rule.body.op == "+"
    return rule.body.args if splits else (rule.body,)


def _strata(rules):
    needs = dependencies(rules)
    strata = {a: frozenset(b for b in needs[a] if a in needs.get(b, ())) for a in needs}
    for rule in rules:
        for guard in rule.guards:
            match guard:
                case Not(Item() as item) if item.relation in strata[rule.head.relation]:
                    raise ValueError(f"{rule.head.relation} is recursive through `not`")
    # A stratum needs strictly more relations than any that it reads.
    return dict.fromkeys(strata[name] for name in sorted(needs, key=lambda a: len(needs[a])))


def _iterate(clauses, chart, max_rounds):
    heads = {clause.head.relation: clause for clause in clauses}
    facts = {name: chart.pop(name, {}) for name in heads}
    instances = None
    for rounds in range(1, max_rounds + 1):
        if instances is None:
            instances = [(clause, env) for clause in clauses for env in clause.instances(chart)]
        found = {name: {args: [*vs] for args, vs in facts[name].items()} for name in heads}
        for clause, env in instances:
            for args, value in clause.derive(env, chart):
                found[clause.head.relation].setdefault(args, []).append(value)

        old = {name: chart[name] for name in heads}
        for name, clause in heads.items():
            chart[name] = {args: [clause.ring.plus(vs)] for args, vs in found[name].items()}
        if any(old[name].keys() != chart[name].keys() for name in heads):
            instances = None  # They depend only on which items have values.
        elif all(_same(old[n][args][0], v) for n in heads for args, (v,) in chart[n].items()):
            for name, clause in heads.items():
                if clause.aggregator == "=" and any(len({*vs}) > 1 for vs in found[name].values()):
                    raise Conflict(name)
            return rounds
    raise DidNotConverge(f"{sorted(heads)} still changed after {max_rounds} rounds")


def _same(old, new):
    if isinstance(new, decimal.Decimal) and old != new and new.is_finite():
        return abs(new - old) <= SETTLED * abs(new)
    return old == new


class Clause:
    """One summand of a rule, with each item whose value it reads replaced by a variable."""

    def __init__(self, rule, body, ring, semiring, booleans):
        self.head, self.aggregator, self.ring = rule.head, rule.aggregator, ring
        self.ordinary = semiring == "real" or rule.aggregator != "+="
        self.goals, self.slots = [], []
        self.booleans, self.first_slots, self.in_guards = booleans, {}, False
        self.body = self._abstract(body, only_tests=rule.head.relation in booleans)
        self.in_guards = True
        self.equations, self.comparisons, self.negations = [], [], []
        for guard in rule.guards:
            match guard:
                case Has():
                    self._abstract(guard)
                case Op():
                    self.comparisons.append(("!=", guard, 0))
                case Not(Op() as called):
                    self.comparisons.append(("==", called, 0))
                case Not(item):
                    self.negations.append(item)
                case Compare(left, "is" | "=", right):
                    self.equations.append((left, self._abstract(right)))
                case Compare(left, op, right):
                    self.comparisons.append((op, self._abstract(left), self._abstract(right)))

    def _abstract(self, node, only_tests=False):
        match node:
            case Item() if only_tests or node.relation in self.booleans:
                return self._abstract(Has(node))
            case Has(item):
                self.goals.append((item, None))
                return node
            case Item() if self.in_guards and node in self.first_slots and ANY not in walk(node):
                # A comparison reads the same one of an item's repeated facts as the body does.
                return self.first_slots[node]
            case Item():
                slot = f"${len(self.slots)}"
                self.first_slots.setdefault(node, Var(slot))
                self.goals.append((node, f"{slot} arguments"))
                self.slots.append((slot, node.relation, f"{slot} arguments"))
                return Var(slot)
            case Op(op, args):
                return Op(op, tuple(self._abstract(arg, only_tests) for arg in args))
        return node

    def instances(self, chart):
        """Every binding of the variables under which all the items have values."""
        envs = [{"checks": ()}]
        for item, label in self.goals:
            envs = list(itertools.islice(_join(envs, item, label, chart), MAX_INSTANCES))
            if len(envs) == MAX_INSTANCES:
                raise DidNotConverge(f"too many instances of a rule for {self.head.relation}")
        return envs

    def derive(self, bound, chart):
        """The head's arguments and value, for each choice among repeated facts."""
        choices = [chart[relation][bound[label]] for _, relation, label in self.slots]
        for values in itertools.product(*choices):
            bound.update((slot[0], value) for slot, value in zip(self.slots, values, strict=True))
            env = _solved(self.equations, bound)
            if not (env and self._conditions_hold(env, chart)):
                continue
            try:
                value, head = self._weigh(self.body, env), compute(("", *self.head.args), env)
            except NotANumber:
                continue
            if type(value) is int and value > MAX_COUNT:
                raise DidNotConverge(f"the counts of {self.head.relation} explode")
            if value is not False:
                yield head[1:], value

    def _conditions_hold(self, env, chart):
        return (
            _checks_hold(env)
            and all(holds(*comparison, env) for comparison in self.comparisons)
            and not any(
                (new := unify(("", *item.args), ("", *args), env)) and _checks_hold(new)
                for item in self.negations
                for args in chart[item.relation]
            )
        )

    def _weigh(self, node, env):
        if self.ordinary:
            return self.ring.read(compute(node, env))
        match node:
            case Var(name):
                return env[name]
            case Has():
                return self.ring.one
            case Op("+" | "*" | "," as op, args):
                combine = self.ring.plus if op == "+" else self.ring.times
                return combine([self._weigh(arg, env) for arg in args])
        return self.ring.read(compute(node, env))


def _join(envs, item, label, chart):
    if not envs:
        return
    known = [i for i, arg in enumerate(item.args) if isinstance(arg, Var) and arg.name in envs[0]]
    index = defaultdict(list)
    for args in chart[item.relation]:
        index[tuple(args[i] for i in known)].append(args)
    for env in envs:
        for args in index[tuple(env[item.args[i].name] for i in known)]:
            if new := unify(("", *item.args), ("", *args), env):
                yield {**new, label: args}


def _solved(equations, env):
    """`env` extended by each equation, as soon as one of its sides is known; or None."""
    for equation in equations:
        for pattern, known in (equation, equation[::-1]):
            if ANY not in walk(known) and {*variables_in(known)} <= env.keys():
                try:
                    value = compute(known, env)
                except NotANumber:
                    return None
                env = unify(pattern, value if type(value) is bool else as_argument(value), env)
                return env and _solved([other for other in equations if other is not equation], env)
    assert not equations, f"nothing binds the variables of {equations}"
    return env


def _checks_hold(env):
    return all(holds("==", pattern, term, env) for pattern, term in env["checks"])
