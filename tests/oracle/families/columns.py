"""Programs of the other families, rewritten to read untidy tables by column name."""

import random
from dataclasses import dataclass, field, replace
from decimal import Decimal

import pandas as pd

from oracle.cases import Case
from oracle.evaluator import Conflict, DidNotConverge
from oracle.families import draw
from oracle.printer import show, show_program
from oracle.rules import ANY, BOOLEAN_AGGREGATORS, NIL, Compare, Fact, Has, Item, Not, Op, Var, walk

SOURCES = ("flat", "conditions", "aggregates", "positions", "cycles", "matching")
TITLES = ("id", "Name", "log_weight", "unit price", "row number", "order", "größe", "cost ($)")


@dataclass(frozen=True)
class Reading:
    """`table(column: X, ...)`. It matches each row that has a value in all of those columns."""

    table: str
    columns: tuple

    def facts(self, name, rows):
        """The last argument keeps equal rows apart."""
        return tuple(
            Fact(Item(name, (*(row[c] for c in self.columns), n)), None, row.get("example"))
            for n, row in enumerate(rows)
            if all(row[column] is not None for column in self.columns)
        )

    def spelled(self, args, rng):
        names = [show(rng.choice([c, c.lower(), c.title()])) for c in self.columns]
        pairs = (f"{name}: {show(arg)}" for name, arg in zip(names, args, strict=False))
        return f"{self.table}({', '.join(pairs)})"


@dataclass(frozen=True)
class NamedCase(Case):
    """For the evaluator, each reading is a relation. The engine gets the rows as they are."""

    readings: dict = field(default_factory=dict)  # a relation's name -> Reading
    rows: dict = field(default_factory=dict)  # a table's name -> a dictionary for each row

    @property
    def text(self):
        rng = random.Random(0)

        def spelled(item, _):
            reading = self.readings.get(item.name)
            return Var(reading.spelled(item.args, rng)) if reading else item

        return show_program([_rewritten(rule, spelled) for rule in self.rules], self.facts)

    def frames(self, compound=None):
        frames = super().frames(compound).items()
        kept = {name: each for name, each in frames if name.split("/")[0] not in self.readings}
        return kept | {name: pd.DataFrame(rows) for name, rows in self.rows.items()}


def draw_named(seed):
    """A case that the evaluator solves, always the same for the same seed."""
    rng = random.Random(f"columns {seed}")
    while True:
        case = _with_names(rng, draw(rng.choice(SOURCES), rng.randrange(10**9)))
        try:
            if case.readings and case.majorant.models and _is_fair(case):
                return case
        except (DidNotConverge, Conflict):
            continue


def _is_fair(case):
    tables = [table for model in case.models.values() for table in model.values.values()]
    values = [value for table in tables for value in table.values()]
    return values and all(abs(value) < 1e5 for value in values)


def _rewritten(rule, change):
    """`change(item, is_valued)` gives what takes the place of each item of the body."""

    def visit(node, is_valued):
        match node:
            case Item():
                return change(node, is_valued)
            case Op(op, args):
                return Op(op, tuple(visit(arg, is_valued) for arg in args))
            case Has() | Not():
                return replace(node, item=visit(node.item, False))
            case Compare(left, op, right):
                return Compare(visit(left, False), op, visit(right, False))
        return node

    body = visit(rule.body, rule.aggregator not in BOOLEAN_AGGREGATORS)
    return replace(rule, body=body, guards=tuple(visit(each, False) for each in rule.guards))


def _is_plain(case, relation, facts):
    """Whether a table alone gives the relation, and each of its columns is of one simple type."""
    others = {*case.aggregators, *(fact.item.relation for fact in case.facts)}
    columns = list(zip(*(fact.item.args for fact in facts), strict=True))
    are_simple = all({*map(type, each)} in ({int}, {str}) and NIL not in each for each in columns)
    return relation not in others and 0 < len(columns) < len(TITLES) and are_simple


def _untidy_rows(rng, facts, titles):
    """The facts, with repeated rows, rows with gaps, and a column of no use."""
    rows = []
    for fact in facts:
        row = dict(zip(titles, fact.item.args, strict=True))
        row["weight"] = Decimal(str(abs(1 if fact.weight is None else fact.weight)))
        row["remarks"] = rng.choice([None, "x", 1.5])
        rows.append(row if fact.example is None else {**row, "example": fact.example})
    rows += [rng.choice(rows) for _ in range(rng.randrange(3))]
    rows += [{**rng.choice(rows), rng.choice([*titles, "weight"]): None} for _ in range(2)]
    order = rng.sample(list(rows[0]), len(rows[0]))
    return [{title: row[title] for title in order} for row in rng.sample(rows, len(rows))]


def _with_names(rng, case):
    sheets, rows, readings = {}, {}, {}
    for relation, facts in case.tables.items():
        if _is_plain(case, relation, facts):
            table = rng.choice(["", "sales."]) + relation.replace("/", "_of")
            titles = rng.sample(TITLES, len(facts[0].item.args))
            sheets[relation], rows[table] = (table, titles), _untidy_rows(rng, facts, titles)

    def named(item, is_valued):
        if item.relation not in sheets:
            return item
        table, titles = sheets[item.relation]
        pairs = rng.sample([*zip(titles, item.args, strict=True)], len(titles))
        pairs = [pair for pair in pairs if pair[1] != ANY or rng.random() < 0.5] or pairs
        name, weight = f"reading{len(readings)}", Var(f"Weight{len(readings)}")
        reads_weight = is_valued and case.semiring == "real" and rng.random() < 0.7
        columns, args = zip(*pairs, *[("weight", weight)] * reads_weight, strict=True)
        readings[name] = Reading(table, columns)
        return weight * Item(name, (*args, ANY)) if reads_weight else Item(name, (*args, ANY))

    rules = tuple(_rewritten(rule, named) for rule in case.rules)
    read = {node.relation for rule in rules for node in walk(rule) if isinstance(node, Item)}
    tables = {relation: facts for relation, facts in case.tables.items() if relation in read}
    for name, reading in readings.items():
        tables[f"{name}/{len(reading.columns) + 1}"] = reading.facts(name, rows[reading.table])
    settings = (case.polynomial, case.max_rounds)
    return NamedCase(case.semiring, rules, case.facts, tables, *settings, readings, rows)
