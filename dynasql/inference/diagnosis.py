"""Why an item, or some examples, have no derivation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from dynasql.analysis.dependency_graphs import reachable
from dynasql.analysis.kinds import Encoding, Kind
from dynasql.analysis.positions import position_classes
from dynasql.analysis.ruleset import Ruleset, is_helper
from dynasql.errors import Problem, counted
from dynasql.plan.table_layout import Stored
from dynasql.sql.storage import decoding, relations
from dynasql.storage.store import Store
from dynasql.syntax.printer import show
from dynasql.syntax.tree import Item, Relation, Rule, Var
from dynasql.syntax.values import quote

_MOST_EXAMPLES = 5
_MOST_VALUES = 10


@dataclass(frozen=True)
class Underived(Problem):
    """Those of separate sets of examples can be added up."""

    item: str = ""
    count: int = 0
    first: Sequence[str] = ()

    @staticmethod
    def of(item: str, count: int, first: Sequence[str], total: int, hint: str) -> Underived:
        first, verb = tuple(first[:_MOST_EXAMPLES]), "has" if count == 1 else "have"
        message = f"{count:,} of {counted(total, 'example')} {verb} no derivation of {item}"
        return Underived(f"{message}: {_listed(first, count)}", None, hint, item, count, first)


def underived(
    store: Store,
    answer: Stored,
    pattern: Item,
    ruleset: Ruleset,
    inputs: Mapping[Relation, Stored],
) -> Problem | None:
    """A note on the examples that lack an item, with their text that no shared table has."""
    missing = store.connection.rows(decoding.examples_without(answer, _MOST_EXAMPLES))
    if not missing:
        return None
    rules = ruleset.rules_of(
        sorted(ruleset.needed_for([pattern.relation]) & ruleset.rules_for.keys())
    )
    hints = []
    for own, partners in _joined_text(rules, inputs).items():
        found = store.connection.rows(
            decoding.unmatched_values(answer, own, partners, _MOST_VALUES)
        )
        if found:
            words = [
                quote(str(store.dictionary.decode(row[0], Encoding.MIXED, Kind.TEXT)))
                for row in found
            ]
            others = " and ".join(dict.fromkeys(_name(stored) for stored, _ in partners))
            hints.append(f"in {_name(own[0])} but not in {others}: {_listed(words, found[0][1])}")
    ids, total = [str(row[0]) for row in missing], len(store.live_examples)
    return Underived.of(show(pattern), missing[0][1], ids, total, "; ".join(hints))


def starvation(ruleset: Ruleset, relation: Relation) -> str:
    """A hint that names the empty inputs, if no item of the relation can be derived for them."""
    needed = ruleset.needed_for([relation])
    rules = ruleset.rules_of(needed & ruleset.rules_for.keys())
    fed = {each for each, facts in ruleset.inputs.items() if facts.rows}
    while new := {
        rule.head.relation
        for rule in rules
        if rule.head.relation not in fed and all(i.relation in fed for i in rule.positive_items)
    }:
        fed |= new
    if relation in fed:
        return ""
    wants = {
        head: [i.relation for rule in own for i in rule.positive_items if i.relation not in fed]
        for head, own in ruleset.rules_for.items()
    }
    lacking = reachable(wants, [relation]) & ruleset.inputs.keys()
    names = sorted({str(each.origin) for each in lacking})
    return f"there are no facts of {', '.join(names)}" if names else ""


def split_integers(
    store: Store, ruleset: Ruleset, inputs: Mapping[Relation, Stored]
) -> Iterator[Problem]:
    """Where columns of integers and of text feed the same arguments, `2` never meets `"2"`."""
    for positions in position_classes(ruleset):
        columns = [
            (inputs[r], n) for r, n in sorted(positions) if r in inputs and ruleset.inputs[r].rows
        ]
        integers = [(stored, n) for stored, n in columns if stored.kinds[n] == Kind.INTEGER]
        for stored, n in columns if integers else ():
            is_text = stored.kinds[n] == Kind.TEXT
            if is_text and (
                text := store.connection.rows(relations.integer_as_text(stored, n))[0][0]
            ):
                other, position = integers[0]
                yield Problem(
                    f"argument {n + 1} of {_name(stored)} holds the text {quote(text)}, which never"
                    f" matches the integers in argument {position + 1} of {_name(other)}",
                    hint="to read both as text, declare them so, as in  :- type(edge(text, text)).",
                )


def identical_rivals(
    store: Store, ruleset: Ruleset, inputs: Mapping[Relation, Stored]
) -> Iterator[Problem]:
    """A query adds up identical rows, but max= and min= see each alone. In a recursion they are
    parallel edges, and that is what is meant."""
    for rule in ruleset.rules if ruleset.semiring.algebra().is_sum else ():
        head = rule.head.relation
        is_choice = rule.aggregator in ("min=", "max=", "*=") and not is_helper(head)
        if not is_choice or ruleset.is_recursive(ruleset.component_of[head]):
            continue
        for item in (each for each in rule.valued_items if not is_helper(each.relation)):
            is_repeated = item.relation in inputs and not ruleset.inputs[item.relation].unique
            if is_repeated and store.connection.rows(
                relations.has_identical_rows(inputs[item.relation])
            ):
                singly = f"{rule.aggregator} reads each one, not their total"
                message = f"{item.relation} has identical rows, and {singly}"
                hint = f"for the total, add a rule such as  total_{show(item)} += {show(item)}."
                yield Problem(message, item.place, hint)


def _name(stored: Stored) -> str:
    return str(stored.relation.origin)


def _listed(first: Sequence[str], count: int) -> str:
    return ", ".join(first) + (f" and {count - len(first):,} more" if count > len(first) else "")


def _joined_text(
    rules: Iterable[Rule], inputs: Mapping[Relation, Stored]
) -> dict[tuple[Stored, int], list[tuple[Stored, int]]]:
    """Each text column of the examples' inputs, with the shared columns that rules join it to."""
    partners: dict[tuple[Stored, int], list[tuple[Stored, int]]] = {}
    for rule in rules:
        uses = [
            (arg, (inputs[item.relation], n))
            for item in rule.positive_items
            if item.relation in inputs
            for n, arg in enumerate(item.args)
            if isinstance(arg, Var) and inputs[item.relation].kinds[n] == Kind.TEXT
        ]
        for variable, own in uses:
            shared = [use for other, use in uses if other == variable and not use[0].per_example]
            if own[0].per_example and shared:
                partners.setdefault(own, []).extend(shared)
    return partners
