"""The tables that `:- initial` makes for inputs that were not given."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dynasql.analysis.dependency_graphs import reachable
from dynasql.analysis.ruleset import EXAMPLE_WEIGHT, Names, Ruleset, dependencies
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Problem, warn
from dynasql.inference.binding import Bound
from dynasql.inference.checked import Checked
from dynasql.inference.learn_groups import group_term, matched
from dynasql.lowering.facts import copy_rule
from dynasql.semirings.standard import SEMIRINGS
from dynasql.syntax.declarations import Declarations, Initial
from dynasql.syntax.printer import show
from dynasql.syntax.source import Source
from dynasql.syntax.tree import Const, Item, Not, Relation, Rule, Var, general_item
from dynasql.tables import RESERVED_COLUMNS
from dynasql.transforms.flatten import flatten

if TYPE_CHECKING:
    import pandas as pd

Row = tuple[Any, ...]
Totals = dict[Relation, dict[Row, float]]


def totals_of(bound: Bound, wanted: Sequence[Initial], settings: Settings) -> Totals:
    """Those of separate sets of examples add up, for a source that depends on the example."""
    ruleset = _pooling(bound.ruleset, wanted)
    results = bound.run(ruleset, settings).results
    found: Totals = {each.pattern.relation: defaultdict(float) for each in wanted}
    for each, stored in zip(wanted, results.values(), strict=True):
        table = bound.store.parameters(stored)
        rows = zip(*table.arguments, strict=True) if table.keys else [()] * len(table)
        for row, weight in zip(rows, table.weights.values.tolist(), strict=True):
            found[each.pattern.relation][row] += weight
    return found


def ready(checked: Checked, waiting: Sequence[Initial]) -> list[Initial]:
    """Those that need no other of them."""
    unmade = {each.pattern.relation for each in waiting}
    blocked = {each.pattern.relation for each in waiting if _behind(checked, [each]) & unmade}
    if not (found := [each for each in waiting if each.pattern.relation not in blocked]):
        pattern = waiting[0].pattern
        raise DynaError(f"the initial table of {pattern.relation} depends on itself", pattern.place)
    return found


def warn_of_empty(patterns: Sequence[Item]) -> None:
    if patterns:
        names = ", ".join(dict.fromkeys(str(pattern.relation) for pattern in patterns))
        hint = "give the tables, such as a trained --db, or the data that they are counted from"
        warn(Problem(f"the input gives no initial facts of {names}", patterns[0].place, hint))


def missing(checked: Checked, with_tables: Collection[Relation]) -> list[Initial]:
    declared = checked.source.declarations.initial
    supplied = {*with_tables, *(fact.item.relation for fact in checked.source.facts)}
    absent = [each for each in declared if each.pattern.relation not in supplied]
    behind: dict[Relation, set[Relation]] = {}
    for each in absent:
        behind.setdefault(each.pattern.relation, set()).update(_behind(checked, [each]))
    # One that only feeds other initial tables is not needed where those are given.
    feeding = _behind(checked, declared) - {
        *(r for rule in checked.source.rules for r in rule.relations_read),
        *(learn.pattern.relation for learn in checked.source.declarations.learned),
        *(item.relation for item in checked.source.declarations.outputs),
    }
    needed = reachable(behind, behind.keys() - feeding)
    return [each for each in absent if each.pattern.relation in needed]


def _behind(checked: Checked, wanted: Sequence[Initial]) -> set[Relation]:
    graph = dependencies((*checked.source.rules, *checked.source.initial_rules))
    return reachable(graph, [each.source.relation for each in wanted])


def estimator(checked: Checked, wanted: Sequence[Initial]) -> Checked:
    """The part of the program that these declarations need."""
    source, needed = checked.source, _behind(checked, wanted) | {EXAMPLE_WEIGHT}
    declarations = Declarations(
        inputs=[each.source for each in wanted],
        optional=[item for item in source.declarations.optional if item.relation in needed],
        types={r: item for r, item in source.declarations.types.items() if r in needed},
    )
    part = Source(
        [rule for rule in (*source.rules, *source.initial_rules) if rule.head.relation in needed],
        [fact for fact in source.facts if fact.item.relation in needed],
        declarations,
    )
    return replace(checked.again(part, SEMIRINGS["real"]), whole=frozenset(checked.mentioned))


def _pooling(ruleset: Ruleset, wanted: Sequence[Initial]) -> Ruleset:
    """An output for each declaration, in which each batch leaves the sum of its examples."""
    names, weight = Names(ruleset.rules, ruleset.inputs), general_item(EXAMPLE_WEIGHT)
    rules, heads, pooled = [], [], set()
    for each in wanted:
        source = each.source
        head = Item(names(each.pattern.relation, "initial"), each.pattern.args)
        rule = copy_rule(head, source, ruleset.aggregator(source.relation))
        body = (*rule.body, Const(1))
        if source.relation in ruleset.batched:
            pooled.add(head.relation)
            rules.append(Rule(head, "+=", (*body, weight), source.place))
            body = (*body, Not("not", (weight,)))
        rules.append(Rule(head, "+=", body, source.place))
        heads.append(head.relation)
    rules = [*ruleset.rules, *flatten(rules, names)]
    return replace(ruleset, rules=tuple(rules), outputs=tuple(heads), pooled=frozenset(pooled))


def initial_frames(
    checked: Checked, wanted: Sequence[Initial], found: Totals, finished: set[Hashable]
) -> dict[Relation, pd.DataFrame]:
    """`finished` holds the groups that earlier tables have made, and gains these."""
    patterns = {each.pattern.relation: each.pattern for each in wanted}
    groups = {relation: _groups(checked, relation, rows) for relation, rows in found.items()}
    sums: dict[Hashable, float] = defaultdict(float)
    for relation, members in groups.items():
        for row, group in members.items():
            if found[relation][row] < 0 or group in finished:
                fact = show(Item(relation.name, tuple(map(Const, row))))
                why = (
                    "an earlier initial table already normalised its group"
                    if group in finished
                    else "its initial weight is negative"
                )
                message = f"{fact} cannot be in a group that sums to one: {why}"
                raise DynaError(message, patterns[relation].place)
            sums[group] += found[relation][row]
    finished.update(sums)
    tables = {}
    for relation, weights in found.items():
        shares = {row: weights[row] / (sums[g] or 1) for row, g in groups[relation].items()}
        tables[relation] = _frame(patterns[relation], {**weights, **shares}, bool(shares))
    return tables


def _groups(checked: Checked, relation: Relation, rows: Collection[Row]) -> dict[Row, Hashable]:
    return {
        row: group_term(learn.group, bindings)
        for learn in checked.source.declarations.learned
        if learn.group is not None and learn.pattern.relation == relation
        for row in rows
        if (bindings := matched(learn.pattern, row)) is not None
    }


def _frame(pattern: Item, weights: Mapping[Row, float], are_shares: bool) -> pd.DataFrame:
    """Probabilities go in as logs, which every semiring reads in its own way."""
    import pandas as pd

    titles = [arg.name.lower() if isinstance(arg, Var) else "" for arg in pattern.args]
    if len({"", *titles, *RESERVED_COLUMNS}) < 1 + len(titles) + len(RESERVED_COLUMNS):
        titles = [f"arg{n + 1}" for n in range(len(titles))]
    columns: dict[str, Any] = {
        title: pd.Series([row[n] for row in weights], dtype=object).infer_objects()
        for n, title in enumerate(titles)
    }
    if are_shares and min(weights.values()) >= 0:
        columns["log_weight"] = [math.log(w) if w else -math.inf for w in weights.values()]
    else:
        columns["weight"] = pd.Series(list(weights.values()), dtype=float)
    return pd.DataFrame(columns)
