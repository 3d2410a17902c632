"""Let callers confine the relations that would otherwise be infinite.

A relation that needs its callers' values gets them by magic sets:

    len([]) = 0.   len([_|T]) = 1 + len(T).   goal = len([a,b]).
gains
    len$wanted([a,b]) :- true.   len$wanted(T) :- len$wanted([_|T]).

and each rule of `len` asks `len$wanted` first. A recursion that can run bottom-up, and in which
an integer only rises, is just stopped at the largest that is asked for:

    tri(N) = N + tri(N-1) for N > 0, N <= 5.   goal = tri(5).

Where there is no such integer, it too gets magic sets, if they are sure to be finite.

Callers share a *version* of a recursion, unless that could make one of them depend on itself, or
on an example. The first version keeps the relation's name.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence, Set
from dataclasses import dataclass, replace

from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.errors import raise_all
from dynasql.lowering.growth import Positions, open_positions
from dynasql.lowering.modes import NOTHING, Component, Modes, binds_itself
from dynasql.lowering.ranges import enumerated
from dynasql.lowering.reach import Progress, Reach
from dynasql.lowering.schedule import CallSite, plain
from dynasql.lowering.tracebacks import START, Traceback, basis, either_rules, without_empty
from dynasql.syntax.reading import opposite
from dynasql.syntax.roles import VERSION, WANTED, helper_name
from dynasql.syntax.terms import is_number
from dynasql.syntax.tree import (
    Const,
    Item,
    Node,
    Relation,
    Rule,
    Test,
    Var,
    general_item,
    has,
    items,
    renamed,
    rewrite,
)

# What a version's demand passes through that may depend on another version, or on an example.
_Context = frozenset[str]
_EXAMPLES = ""


@dataclass(frozen=True)
class Demanded:
    rules: list[Rule]
    # The version that answers each query.
    answering: list[Relation]
    # How many versions each relation has, if they hold only what is asked for.
    partial: dict[Relation, int]


@dataclass(frozen=True, eq=False)
class _Version:
    names: Mapping[Relation, str]
    context: _Context
    modes: Positions
    wanted: Mapping[Relation, str]
    # For each way in which it is stopped, the item that says where.
    limits: Mapping[Progress, Item]

    def asking(self, item: Item) -> Item:
        args = (item.args[n] for n in sorted(self.modes[item.relation]))
        return Item(self.wanted[item.relation], tuple(args), place=item.place)


def top_down(ruleset: Ruleset, modes: Modes, queries: Sequence[Rule] = ()) -> Demanded:
    """Each query is a flat rule whose first item is the one that is asked for."""
    reach = Reach(ruleset)
    demanded, unstopped = _demanded(ruleset, modes, reach, queries)
    while not unstopped <= modes.followed:
        modes = Modes(ruleset.rules, modes.followed | unstopped)
        followed, unstopped = _demanded(ruleset, modes, reach, queries)
        if not _open_demands(followed) <= _open_demands(demanded):
            break
        demanded = followed
    return demanded


def _open_demands(demanded: Demanded) -> Counter[str]:
    """Those that might never end, even though every other relation does."""
    rules = [rule for rule in demanded.rules if WANTED in rule.head.relation.roles]
    return Counter(relation.origin.name for relation in open_positions(rules))


def _demanded(
    ruleset: Ruleset, modes: Modes, reach: Reach, queries: Sequence[Rule]
) -> tuple[Demanded, set[Component]]:
    """Also gives the recursions that are run in full only because no limit could be found."""
    pruned = ruleset.needed_for(prune.pattern.relation for prune in ruleset.prunes)
    ordered = {r for rule in ruleset.priorities for r in (rule.head.relation, *rule.relations_read)}
    whole = {modes.component_of[r] for r in pruned | ordered if r in modes.component_of}
    while True:
        attempt = _Versions(ruleset, modes, reach, whole)
        answering = attempt.from_roots(queries)
        # Where one caller needs all of a relation, the others may as well read that.
        if not (shared := attempt.whole & attempt.restricted):
            break
        whole |= shared
    attempt.add_unasked()
    return Demanded(attempt.finished(), answering, dict(attempt.partial)), attempt.unstopped


class _Versions:
    def __init__(self, ruleset: Ruleset, modes: Modes, reach: Reach, whole: Set[Component]) -> None:
        self._ruleset, self._modes, self._reach, self._pinned = ruleset, modes, reach, whole
        self._names = Names(ruleset.rules, ruleset.inputs)
        self._versions: dict[Hashable, _Version] = {}
        self._counts: Counter[Relation] = Counter()
        self._dependent = ruleset.depending_on(modes.open)
        self._rules: list[Rule] = []
        self._limits: dict[Item, list[Rule]] = {}
        self._tracebacks: dict[_Version, Traceback] = {}
        # Of the safe components, those that are computed in full, and those that are not.
        self.whole: set[Component] = set()
        self.restricted: set[Component] = set()
        self.unstopped: set[Component] = set()
        self.partial: Counter[Relation] = Counter()

    def from_roots(self, queries: Sequence[Rule]) -> list[Relation]:
        for component in self._modes.components:
            for root in [r for r in component if r not in self._modes.open][:1]:
                self._version(root, NOTHING, frozenset())
        for rule in queries:
            raise_all(list(self._modes.problems_in(rule, {})))
        asking = _Version({}, frozenset(), {}, {}, {})
        return [self._with_calls(rule, asking).positive_items[0].relation for rule in queries]

    def add_unasked(self) -> None:
        for component in self._modes.components:
            if (
                not self._counts[component[0]]
                and self._modes.of_call(component[0], NOTHING) is not None
            ):
                self._version(component[0], NOTHING, frozenset())

    def finished(self) -> list[Rule]:
        """A limit that is a constant is written in, so that bounds on integers follow from it."""
        known: dict[Node, Node] = {}
        rules = []
        for limit, own in self._limits.items():
            values = [known.get(rule.body[0], rule.body[0]) for rule in own if len(rule.body) == 1]
            numbers = [v.value for v in values if isinstance(v, Const) and is_number(v)]
            if len(numbers) == len(own):
                known[limit] = Const((max if own[0].aggregator == "max=" else min)(numbers))
            else:
                rules += own
        every = [*self._rules, *rules]
        if known:
            every = [r.derive(body=[rewrite(p, known.get) for p in r.body]) for r in every]
        if not self._tracebacks:
            return every
        every += [rule for each in self._tracebacks.values() for rule in each.copies(every)]
        return without_empty(list(dict.fromkeys(every)), self._ruleset.inputs)

    def _version(
        self,
        entry: Relation,
        given: frozenset[int],
        context: _Context,
        stops: frozenset[Progress] = frozenset(),
    ) -> _Version:
        component = self._modes.component_of[entry]
        modes = self._modes.of_call(entry, given)
        if modes is None:
            raise_all(list(dict.fromkeys(self._modes.problems(entry, given))))
        assert modes is not None
        is_whole = entry not in modes and not stops
        context = frozenset() if is_whole else context
        key = (component, frozenset(modes.items()), stops, context)
        if key not in self._versions:
            version = self._versions[key] = self._new(component, modes, stops, context)
            if self._modes.is_safe(component):
                (self.whole if is_whole else self.restricted).add(component)
            self.partial.update(r for r in component if r in modes or stops or not is_whole)
            if members := self._tracing(component, version):
                self._tracebacks[version] = Traceback(members)
            for rule in self._modes.rules_of(component):
                self._rules.append(self._confined(rule, version))
        return self._versions[key]

    def _new(
        self, component: Component, modes: Positions, stops: Set[Progress], context: _Context
    ) -> _Version:
        self._counts.update(component)
        count = self._counts[component[0]]
        names = {
            r: r.name if count == 1 else helper_name(r.name, VERSION, count) for r in component
        }
        wanted = {relation: self._names(relation, WANTED) for relation in modes}
        limits = {stop: Item(self._names(component[0], "limit")) for stop in sorted(stops)}
        self._limits |= {limit: [] for limit in limits.values()}
        return _Version(names, context, modes, wanted, limits)

    def _confined(self, rule: Rule, version: _Version) -> Rule:
        if rule.head.relation not in self._dependent and binds_itself(rule):
            return rule
        called = self._with_calls(rule, version)
        stops = [
            Test("<=" if sign > 0 else ">=", (arg, limit))
            for (sign, positions), limit in version.limits.items()
            if isinstance(arg := rule.head.args[dict(positions)[rule.head.relation]], Var)
        ]
        head = renamed(rule.head, version.names[rule.head.relation])
        return enumerated(called.derive(head, [*_guard(rule, version), *called.body, *stops]))

    def _with_calls(self, rule: Rule, version: _Version) -> Rule:
        """The rule, reading the right version of each relation. Adds the rules for its demand."""
        names: dict[Item, str] = {}

        def reading(node: Node) -> Node | None:
            if not isinstance(node, Item):
                return None
            return renamed(
                node, names.get(plain(node)) or version.names.get(node.relation, node.name)
            )

        for site in self._modes.schedule(rule, version.modes).sites:
            body = [*_guard(rule, version), *(rewrite(part, reading) for part in site.passed)]
            if version in self._tracebacks and self._is_traced(site, version):
                names[site.item] = self._call_in_parts(site, rule, version, body)
            else:
                names[site.item] = self._call(site, rule, version, body)
        return rule.derive(body=[rewrite(part, reading) for part in rule.body])

    def _call(self, site: CallSite, rule: Rule, caller: _Version, body: Sequence[Node]) -> str:
        """Asks for the item wherever the body holds. Gives the name of the version that has it."""
        relation = site.item.relation
        callee = caller if relation in caller.names else self._callee(site, rule, caller, body)
        if relation in callee.modes:
            component = self._modes.component_of[relation]
            computes = component in self._modes.followed or not self._modes.is_safe(component)
            is_recursive = callee is caller and computes
            tests = self._reach.tests(site.item, callee.modes[relation]) if is_recursive else ()
            demand = rule.derive(callee.asking(site.item), [*body, *tests], ":-")
            if has(demand.head) not in body:
                self._rules.append(enumerated(demand))
        return callee.names[relation]

    def _tracing(self, component: Component, version: _Version) -> list[Relation]:
        """The relations through which a recursion follows another's results, if it does."""
        if self._dependent.isdisjoint(component) or not self._modes.is_recursive(component):
            return []
        rules = self._modes.rules_of(component)
        sites = [site for rule in rules for site in self._modes.schedule(rule, version.modes).sites]
        traced = {site.item for site in sites if self._is_traced(site, version)}
        if version.modes:
            passed = (i for s in sites if s.item.relation in component for i in items(*s.passed))
            wanted = [Relation(version.wanted[r], len(given)) for r, given in version.modes.items()]
            return wanted if traced.intersection(map(plain, passed)) else []
        is_plain = traced and all(rule.aggregator == ":-" for rule in rules)
        return [Relation(version.names[r], r.arity) for r in component] if is_plain else []

    def _is_traced(self, site: CallSite, caller: _Version) -> bool:
        relation = site.item.relation
        reads_own = any(item.relation in caller.names for item in items(*site.passed))
        if relation in caller.names or len(site.given) < relation.arity:
            return False
        found = basis(relation, self._modes) if reads_own != bool(caller.modes) else None
        return found is not None and self._modes.component_of[found] not in self._pinned

    def _call_in_parts(
        self, site: CallSite, rule: Rule, caller: _Version, body: Sequence[Node]
    ) -> str:
        """As `tracebacks` describes."""
        traceback, relation = self._tracebacks[caller], site.item.relation
        recursion, whole = basis(relation, self._modes), general_item(relation)
        at_start = traceback.at_start(body)
        if recursion is None or at_start is None:
            return self._call(site, rule, caller, body)

        def apart(stage: str) -> _Version:
            own = next(iter(caller.names.values()))
            return _Version({}, caller.context | {helper_name(own, stage)}, {}, {}, {})

        opening = replace(site, item=renamed(site.item, recursion.name))
        ready = self._call(opening, rule, apart(START), at_start)
        if recursion != relation:
            each = (has(renamed(whole, ready)),)
            every = replace(site, item=whole, passed=each, copied=site.given, ends={})
            ready = self._call(every, rule, apart("ready"), each)
        is_new = opposite(has(renamed(site.item, ready)))
        rest = self._call(site, rule, apart("rest"), [*body, is_new])
        either = helper_name(rest, "either")
        traceback.ready[either] = ready
        aggregator = self._ruleset.aggregator(relation)
        self._rules += either_rules(rule, renamed(whole, either), ready, rest, aggregator)
        return either

    def _callee(
        self, site: CallSite, rule: Rule, caller: _Version, body: Sequence[Node]
    ) -> _Version:
        relation = site.item.relation
        component = self._modes.component_of[relation]
        if not self._modes.is_safe(component):
            return self._version(relation, site.given, self._context(site, body, caller))
        if component in self._pinned:
            return self._version(relation, NOTHING, frozenset())
        if inherited := self._inherited(site, rule, caller):
            return self._stopped(relation, inherited, caller.context)
        is_circular = any(item.relation in caller.names for item in items(*site.passed))
        is_blind = is_circular and not (caller.modes or caller.limits)
        given, ends = (NOTHING, {}) if is_blind else (site.given, site.ends)
        context = self._context(site, body, caller)
        if self._modes.of_call(relation, given) or not self._modes.is_recursive(component):
            return self._version(relation, given, context)
        stops = {
            stop: rule.derive(body=[arg] if isinstance(arg, Const) else [arg, *body])
            for n in sorted(given & self._modes.open[relation])
            if (stop := self._reach.progress(relation, n))
            and (isinstance(arg := site.item.args[n], Var) or is_number(arg))
        }
        for (n, sign), end in ends.items():
            if (stop := self._reach.progress(relation, n)) and stop[0] == sign:
                stops[stop] = rule.derive(body=[end, *body])
                context |= {item.name for item in items(end)}
        if not stops and given & self._modes.open[relation]:
            self.unstopped.add(component)
        return self._stopped(relation, stops, context)

    def _inherited(self, site: CallSite, rule: Rule, caller: _Version) -> dict[Progress, Rule]:
        """Where the caller stops, so can a recursion that it reads no further."""
        relation, found = site.item.relation, {}
        for (sign, positions), limit in caller.limits.items():
            own = dict(positions)[rule.head.relation]
            for n in self._reach.positions_behind(rule, own, site.item, sign):
                is_open = n in self._modes.open[relation]
                if is_open and (stop := self._reach.progress(relation, n)) and stop[0] == sign:
                    found[stop] = rule.derive(body=[limit])
        return found

    def _stopped(
        self, relation: Relation, stops: Mapping[Progress, Rule], context: _Context
    ) -> _Version:
        version = self._version(relation, NOTHING, context, frozenset(stops))
        for stop, rule in stops.items():
            limit = version.limits[stop]
            seed = rule.derive(limit, aggregator="max=" if stop[0] > 0 else "min=")
            self._limits[limit].append(enumerated(seed))
        return version

    def _context(self, site: CallSite, body: Sequence[Node], caller: _Version) -> _Context:
        read = {item.relation for item in items(*site.passed)}
        names = {item.name for item in items(*body) if WANTED not in item.relation.roles}
        marks = names - {relation.name for relation in read - self._dependent}
        return caller.context | marks | ({_EXAMPLES} if read & self._ruleset.batched else set())


def _guard(rule: Rule, version: _Version) -> list[Node]:
    return [has(version.asking(rule.head))] if rule.head.relation in version.modes else []
