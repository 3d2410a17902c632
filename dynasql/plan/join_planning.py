"""One rule to one join."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from dynasql.analysis.bounds import Bounds
from dynasql.analysis.dependency_graphs import reachable
from dynasql.analysis.kinds import Kind, encoding_of
from dynasql.analysis.linear_forms import Linear, combination
from dynasql.analysis.ranks import Ranking
from dynasql.analysis.sizes import Sizes, TableShape
from dynasql.analysis.sizes import join as join_shapes
from dynasql.analysis.types import ORDERINGS, Types
from dynasql.analysis.variable_order import binding_order
from dynasql.analysis.zones import Zone
from dynasql.plan.join_order import JoinSource, order, with_one_determined
from dynasql.plan.steps import (
    EXAMPLE,
    RANK,
    WANTED_SLOT,
    Action,
    Assign,
    Build,
    Exclude,
    Join,
    KeyColumn,
    Scan,
    Slot,
    Version,
    WorkingTable,
)
from dynasql.plan.table_layout import argument_column, term_table
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.tree import (
    Call,
    Const,
    Has,
    Item,
    Match,
    Node,
    Not,
    Op,
    Relation,
    Rule,
    Test,
    Var,
    equals,
    has,
    items,
    rewrite,
    variables,
)

# The share of a relation that one round is taken to change.
_DELTA_SHARE = 0.05


@dataclass(frozen=True)
class JoinPlanner:
    tables: Mapping[Relation, WorkingTable]
    types: Types
    bounds: Bounds
    sizes: Sizes
    # One row for each example of the batch.
    examples: WorkingTable
    # Relations that are not scanned. Any item within their bounds is taken to exist.
    boxed: frozenset[Relation] = frozenset()

    def arguments(self, item: Item) -> tuple[Node, ...]:
        return (EXAMPLE, *item.args) if self.tables[item.relation].per_example else item.args

    def join(
        self,
        rule: Rule,
        ranking: Ranking | None = None,
        versions: Mapping[Item, Version] | None = None,
        head: tuple[Node, ...] | None = None,
        wanted: WorkingTable | None = None,
        is_bulk: bool = False,
    ) -> Join | None:
        """The rule's instances: all, or those whose head has the current rank or is `wanted`.

        None if there can be none.
        """
        zone, found = self.bounds.variables(rule), self.types.variables(rule)
        if zone is None or found is None:
            return None
        kinds = {**found, EXAMPLE: Kind.INTEGER, RANK: Kind.INTEGER}
        ranges = {variable: zone.interval(variable.name) for variable in found}
        ranges[EXAMPLE] = (0, self.examples.columns[0].high)
        valued = items(*rule.factors, *(p for p in rule.body if isinstance(p, Test)))
        antecedents = rule.positive_items if rule.aggregator == ":-" else rule.valued_items
        tails = list(dict.fromkeys(antecedents)) if wanted else []
        slots = {item: n for n, item in enumerate(dict.fromkeys([*tails, *valued]))}

        def with_slots(node: Node) -> Node:
            return rewrite(node, lambda n: Slot(slots[n]) if isinstance(n, Item) else None)

        sources = [
            self._source(rule, item, slots.get(item), ranking, zone, (versions or {}).get(item))
            for item in dict.fromkeys(rule.positive_items)
            if item.relation not in self.boxed
        ]
        sources += self._ranges(rule, zone, found)
        tests = [with_slots(part) for part in rule.body if isinstance(part, Test)]
        if ranking:
            tests += _rank_tests(rule, ranking, [source.scan for source in sources])
        head = self.arguments(rule.head) if head is None else head
        if wanted and is_bulk:
            whole = self._source(rule, rule.head, None, None, zone, None).shape
            sources.append(JoinSource(Scan(wanted, head, WANTED_SLOT), whole))
        elif wanted:
            sources = [self._sure_to_match(source) for source in sources]
            few = TableShape(head, 1.0, (1.0,) * len(head))
            sources.append(JoinSource(Scan(wanted, head, WANTED_SLOT), few))
        excluded = [self._exclude(part.item) for part in rule.body if isinstance(part, Not)]
        needs_example = any(EXAMPLE in args for args in (head, *(e.args for e in excluded)))
        if needs_example and not any(EXAMPLE in source.scan.args for source in sources):
            count = ranges[EXAMPLE][1] + 1
            sources.append(
                JoinSource(Scan(self.examples, (EXAMPLE,)), TableShape((EXAMPLE,), count, (count,)))
            )
        given = _terms_within(rule, head if wanted else ())
        sources += [
            JoinSource(
                Scan(term_table(part.functor), part.args),
                self.sizes.shape(part),
                part.builds and part.args[0] not in given,
            )
            for part in rule.body
            if isinstance(part, Match)
        ]
        actions = order(sources, [test for test in tests if isinstance(test, Test)], kinds, is_bulk)
        join = Join(
            rule, (*actions, *excluded), head, tuple(map(with_slots, rule.factors)), kinds, ranges
        )
        if ranking:
            rank = combination(ranking.forms[rule.head.relation], rule.head.args)
            join = replace(join, ranks=(zone.lowest(rank), zone.highest(rank)))
        if wanted:
            return replace(join, tails=tuple(range(len(tails))), is_bulk=is_bulk)
        building = [source.scan for source in sources if source.builds]
        return replace(join, builds=tuple(_builds(join, building)))

    def estimate(self, rule: Rule) -> float:
        """The rule's instances in a batch."""
        zone, kinds = self.bounds.variables(rule), self.types.variables(rule)
        if zone is None or kinds is None:
            return 0
        scanned = (item for item in rule.positive_items if item.relation not in self.boxed)
        shapes = [*map(self.sizes.shape, scanned)]
        shapes += [source.shape for source in self._ranges(rule, zone, kinds)]
        return self._examples(rule.head.relation) * join_shapes(shapes, rule.conditions).rows

    def items(self, relation: Relation) -> float:
        """An estimate, for a batch."""
        return self._examples(relation) * self.sizes.rows(relation)

    def _examples(self, relation: Relation) -> float:
        return self.examples.columns[0].high + 1 if self.tables[relation].per_example else 1

    def _ranges(self, rule: Rule, zone: Zone, kinds: Mapping[Var, Kind]) -> list[JoinSource]:
        """For the variables that only boxed items would bind."""
        boxed = [item for item in rule.positive_items if item.relation in self.boxed]
        body = [part for part in rule.body if not (isinstance(part, Has) and part.item in boxed)]
        body = [part for part in body if part in rule.conditions]
        body += [has(item) for item in rule.positive_items if item not in boxed]
        sources = []
        for variable in variables(*boxed):
            if variable not in binding_order(rule.derive(body=body))[1]:
                body.append(has(Item("", (variable,))))
                low, high = zone.interval(variable.name)
                column = KeyColumn(argument_column(0), encoding_of(kinds[variable]), low, high)
                table = WorkingTable(Relation("", 1), "", (column,), TRUTH)
                shape = TableShape((variable,), high - low + 1, (high - low + 1,))
                sources.append(JoinSource(Scan(table, (variable,), None, Version.RANGE), shape))
        return sources

    def _sure_to_match(self, source: JoinSource) -> JoinSource:
        """A wanted item was derived, so a shared table does have rows that fit it."""
        table = source.scan.table
        if table.per_example:
            return source
        measured = self.sizes.shape(Item(table.relation.name, source.scan.args))
        return replace(source, shape=replace(source.shape, measure=measured.measure))

    def _exclude(self, item: Item) -> Exclude:
        return Exclude(self.tables[item.relation], self.arguments(item))

    def _source(
        self,
        rule: Rule,
        item: Item,
        slot: int | None,
        ranking: Ranking | None,
        zone: Zone,
        version: Version | None,
    ) -> JoinSource:
        table, shape = self.tables[item.relation], self.sizes.shape(item)
        rows, domains = shape.rows, shape.domains
        if table.per_example:
            count = self.examples.columns[0].high + 1
            rows, domains = rows * count, (count, *domains)
        window = None
        if ranking and item.relation in ranking.forms:
            window = ranking.gap(rule, item, zone)
            ranks = ranking.high - ranking.low + 1
            rows *= min(window[1] - window[0] + 1, ranks / 2) / ranks
        if version in (Version.DELTA, Version.PENDING, Version.FRONTIER):
            rows *= _DELTA_SHARE
        args = self.arguments(item)
        scan = Scan(table, args, slot, version or Version.CURRENT, window)
        shape = TableShape(args, rows, domains)
        if window and window[0] == window[1]:
            shape = with_one_determined(
                shape, [a for a, c in zip(args, table.rank or (), strict=True) if c]
            )
        return JoinSource(scan, shape)


def _terms_within(rule: Rule, args: tuple[Node, ...]) -> set[Node]:
    parts = {part.args[0]: part.args[1:] for part in rule.body if isinstance(part, Match)}
    return reachable(parts, args)


def _rank_tests(rule: Rule, ranking: Ranking, scans: list[Scan]) -> list[Test]:
    """What confines the instances to the current rank.

    An antecedent that is always so many ranks below the head does that by itself. A test is then
    still worth making where it thins out a finished table, which holds every rank.
    """

    def test(rank: Linear, back: float) -> Test:
        return equals((rank - Linear({RANK.name: 1}, -int(back))).node(), Linear().node())

    own = test(combination(ranking.forms[rule.head.relation], rule.head.args), 0)
    implied = [
        test(combination(scan.table.rank, scan.args), scan.window[0])
        for scan in scans
        if scan.table.rank and scan.window and scan.window[0] == scan.window[1]
    ]
    finished = [{RANK, *scan.args} for scan in scans if not scan.window and scan.table.algebra]
    narrowing = [
        each
        for each in dict.fromkeys([own, *implied])
        if len(variables(each)) > 1 and any(args >= set(variables(each)) for args in finished)
    ]
    return narrowing if implied else [own]


def _builds(join: Join, building: list[Scan]) -> list[Build]:
    """Before each term is looked up, the actions so far give the arguments that it needs."""
    builds = []
    for position, action in enumerate(join.actions):
        later = join.actions[position:]
        if isinstance(action, Scan) and action in building:
            builds.append(Build(action.table, _prefix(join, position, action.args[1:])))
        elif isinstance(action, Test):
            calls = [side for side in _ordered_texts(join, action) if isinstance(side, Call)]
            builds += [Build(None, _prefix(join, position, (call,))) for call in calls]
        elif isinstance(action, Assign) and isinstance(action.value, Call):
            is_read = any(isinstance(each, Scan) and not each.table.algebra for each in later)
            is_read |= any(_ordered_texts(join, each) for each in later)
            if is_read and not join.kinds[action.variable].within(Kind.NUMBER):
                builds.append(Build(None, _prefix(join, position, (action.value,))))
    return builds


def _ordered_texts(join: Join, action: Action) -> tuple[Node, ...]:
    """The sides of an ordering that may have to look up their characters."""
    if not (isinstance(action, Test) and action.name in ORDERINGS):
        return ()
    is_numeric = any(
        isinstance(side, Op | Slot)
        or (isinstance(side, Const) and not isinstance(side.value, str))
        or (isinstance(side, Var) and join.kinds[side].within(Kind.NUMBER))
        for side in action.args
    )
    return () if is_numeric else action.args


def _prefix(join: Join, position: int, head: tuple[Node, ...]) -> Join:
    before = join.actions[:position]
    bound = _bound_by(before)
    excluded = [
        later
        for later in join.actions[position:]
        if isinstance(later, Exclude)
        and all(v in bound or v not in join.kinds for v in variables(*later.args))
    ]
    return replace(join, actions=(*before, *excluded), head=head, factors=())


def _bound_by(actions: tuple[Action, ...]) -> set[Var]:
    scanned = variables(*(arg for a in actions if isinstance(a, Scan) for arg in a.args))
    return {*scanned, *(action.variable for action in actions if isinstance(action, Assign))}
