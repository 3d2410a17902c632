"""Random weights, and the choice of how each fact reaches the engine."""

from collections import defaultdict
from dataclasses import replace

from oracle.cases import Case, cell
from oracle.rules import Compare, Fact, Has, Item, Not, Op, walk

SEMIRING_MIX = ["real"] * 4 + ["viterbi", "boolean", "tropical", "count", "maxmin"]


def draw_weight(rng, semiring):
    roll = rng.random()
    if roll < 0.04:
        return 0
    if semiring in ("tropical", "maxmin", "count"):
        return rng.choice([0.25, 0.5, 1, 1.5, 2, 3, 4.75, 7])
    if roll < 0.1:
        return rng.choice([1, 1.5, 2])
    weight = rng.randint(5, 70) / 100
    return -weight if semiring == "real" and roll < 0.22 else weight


def weighted(rng, semiring, items, keep=1.0):
    """Facts for about the share `keep` of the items, and at least one."""
    items = list(items)
    kept = [item for item in items if rng.random() < keep] or rng.sample(items, len(items[:1]))
    return [Fact(item, draw_weight(rng, semiring)) for item in kept]


def assemble(rng, semiring, rules, shared, draw_example=list, **settings):
    """A case from shared facts and a function that draws the facts of one example."""
    if rng.random() < 0.4:
        facts = [*shared, *draw_example()]
    else:
        facts = list(shared)
        names = rng.choice([[1, 2, 3], [10, 0, 7], ["x", "y", "first one"]])
        for example in names[: rng.choice([1, 2, 3, 3])]:
            drawn = draw_example()
            missing = rng.choice(drawn).item.relation if drawn and rng.random() < 0.2 else None
            facts += [replace(f, example=example) for f in drawn if f.item.relation != missing]

    by_relation = defaultdict(list)
    for fact in facts:
        by_relation[fact.item.relation].append(fact)
    derived = {rule.head.relation for rule in rules}
    used = [node.relation for rule in rules for node in walk(rule) if isinstance(node, Item)]
    written, tables = [], {}
    for relation in dict.fromkeys(used):
        own = by_relation[relation]
        table = [fact for fact in own if fact.example is not None]
        if not table:
            table = own[rng.choice([0, 0, 1, len(own), len(own)]) :]
            table = table if _fits_a_table(table) else []
        if table or (not own and relation not in derived):
            tables[relation] = tuple(table)
        written += [fact for fact in own if not any(fact is other for other in table)]
    return Case(semiring, tuple(rules), tuple(written), tables, **settings)


def _fits_a_table(facts):
    if len({fact.weight is None for fact in facts}) != 1:
        return False
    columns = list(zip(*(map(cell, fact.item.args) for fact in facts), strict=True))
    if not columns:
        return facts[0].weight is not None
    return all(
        {*map(type, column)} in ({int}, {str}, {list}) and any(value != [] for value in column)
        for column in columns
    )


def scramble(rng, case):
    """The same problem with its rules, factors and argument positions in another order."""
    orders = {}

    def visit(node):
        match node:
            case Item(name, args):
                order = orders.setdefault(node.relation, rng.sample(range(len(args)), len(args)))
                return Item(name, tuple(args[i] for i in order))
            case Op(op, args):
                args = [visit(arg) for arg in args]
                return Op(op, tuple(rng.sample(args, len(args)) if op in ("*", ",") else args))
            case Has() | Not() | Fact():
                return replace(node, item=visit(node.item))
            case Compare(left, op, right):
                return Compare(visit(left), op, visit(right))
        return node

    rules = [
        replace(r, head=visit(r.head), body=visit(r.body), guards=tuple(map(visit, r.guards)))
        for r in rng.sample(case.rules, len(case.rules))
    ]
    tables = {relation: tuple(map(visit, facts)) for relation, facts in case.tables.items()}
    return replace(case, rules=tuple(rules), facts=tuple(map(visit, case.facts)), tables=tables)
