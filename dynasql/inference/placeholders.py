"""Stand-in statistics, for showing a plan when there is no data."""

from __future__ import annotations

from dynasql.analysis.dependency_graphs import Partition
from dynasql.analysis.kinds import Kind, kind_of_value
from dynasql.analysis.ruleset import EXAMPLE_WEIGHT
from dynasql.analysis.statistics import Input
from dynasql.analysis.types import numeric_variables
from dynasql.analysis.zones import Zone
from dynasql.engine.evaluation import Engine
from dynasql.engine.settings import Settings
from dynasql.inference.binding import Bound, assemble
from dynasql.inference.checked import Checked
from dynasql.lowering.facts import facts_of
from dynasql.storage.store import Store
from dynasql.syntax.tree import Const, Match, Relation, Var, items

_ROWS = 1_000.0
_VALUES = 30.0


def bind_placeholders(checked: Checked, settings: Settings) -> Bound:
    store = Store.new(checked.semiring, checked.functions, settings.cores, settings.memory_limit)
    store.load({})
    kinds = _guessed_kinds(checked)
    with_facts = {fact.item.relation for fact in checked.source.facts}
    inputs = {}
    for relation in checked.places:
        aggregator = checked.aggregators.get(relation)
        if aggregator is None or relation in with_facts:
            facts = Input(
                kinds[relation],
                False,
                min(_ROWS, _VALUES**relation.arity),
                _distinct,
                Zone(),
                aggregator or "+=",
            )
            inputs[facts_of(relation) if aggregator else relation] = facts
    inputs.setdefault(EXAMPLE_WEIGHT, Input((), False, 0, _distinct, None))
    return Bound(checked, Engine(store), assemble(checked, store, inputs), {})


def _distinct(positions: tuple[int, ...]) -> float:
    return min(_ROWS, _VALUES ** len(positions))


def _guessed_kinds(checked: Checked) -> dict[Relation, tuple[Kind, ...]]:
    """A position holds whatever the program connects it to, and otherwise text."""
    partition = Partition()
    evidence: list[tuple[object, Kind]] = []
    clauses = [(rule.head, *items(*rule.body)) for rule in checked.rules]
    for index, clause in enumerate([*clauses, *((fact.item,) for fact in checked.source.facts)]):
        for item in clause:
            for position, arg in enumerate(item.args):
                if isinstance(arg, Var):
                    partition.unite((item.relation, position), (index, arg))
                elif isinstance(arg, Const):
                    evidence.append(((item.relation, position), kind_of_value(arg.value)))
    for index, rule in enumerate(checked.rules):
        evidence += [((index, variable), Kind.INTEGER) for variable in numeric_variables(rule)]
        evidence += [
            ((index, p.args[0]), Kind.COMPOUND | Kind.TEXT)
            for p in rule.body
            if isinstance(p, Match)
        ]
    found: dict[object, Kind] = {}
    for member, kind in evidence:
        found[partition.find(member)] = found.get(partition.find(member), Kind.NONE) | kind
    return {
        relation: tuple(
            found.get(partition.find((relation, n)), Kind.TEXT) for n in range(relation.arity)
        )
        for relation in checked.places
    }
