"""Why an item has its value, or has none."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from dynasql.conventions import Conventions
from dynasql.display.markup import outline_html
from dynasql.engine.extraction.inspection import Entry, Inspector, Instance, Value
from dynasql.engine.extraction.wanted import Inspection, OpenBatch
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, counted, warn_approximate
from dynasql.inference.binding import Bound
from dynasql.inference.derivations.absence import Attempt, attempts
from dynasql.inference.derivations.splicing import SplicingInspector
from dynasql.inference.queries import Query, focused, with_answers
from dynasql.lowering.facts import copies_facts
from dynasql.numerals import spell_exp
from dynasql.semirings.semiring import TRUTH
from dynasql.storage.export.listing import Listing
from dynasql.syntax.origins import as_written, holds_value
from dynasql.syntax.printer import show, show_rule
from dynasql.syntax.roles import BOOKKEEPING, INNER
from dynasql.syntax.tree import Const, Item, Rule, variables
from dynasql.syntax.values import spell

if TYPE_CHECKING:
    import pandas as pd

_EDGE_COLUMNS = ("depth", "item", "weight", "contribution", "share", "line", "antecedents")
_ATTEMPT_COLUMNS = ("line", "rule", "matched", "ways", "missing")


@dataclass(frozen=True, repr=False)
class Explanation:
    """The result of `Chart.why`. It prints as an outline, and a notebook shows it as HTML."""

    _lines: Sequence[str]
    _listing: Listing

    def frame(self) -> pd.DataFrame:
        """Convert the explanation to a table.

        Returns:
            A row for each edge shown, with `depth`, `item`, `weight`, `contribution`, `share`,
                `line` and `antecedents`. If the item has no value, a row for each rule that was
                tried, with `line`, `rule`, `matched`, `ways` and `missing`.
        """
        return self._listing.frame()

    def _repr_html_(self) -> str:

        return outline_html(self._lines)

    def __repr__(self) -> str:
        return "\n".join(self._lines)


def listing_of(explanation: Explanation) -> Listing:
    return explanation._listing  # noqa: SLF001


def example_indexes(bound: Bound, query: Query, example: Any) -> list[int] | None:
    """The one example that a question is about. None if the item depends on none."""
    if query.pattern.relation not in bound.ruleset.batched:
        return None
    ids = {index: bound.store.example_ids[index] for index in bound.store.live_examples}
    found = [n for n, id_ in ids.items() if example is None or str(id_) == str(example)]
    if len(found) != 1:
        some = ", ".join(map(str, sorted(ids.values())[:5])) + (", ..." if len(ids) > 5 else "")
        message = (
            f"say which of the {len(ids):,} examples is meant"
            if found
            else f"there is no example {example}"
        )
        raise DynaError(message, hint=f"give --example, one of {some}")
    return found


@contextmanager
def inspected(
    bound: Bound, query: Query, examples: Sequence[int] | None, settings: Settings
) -> Iterator[tuple[Inspector | None, list[str]]]:
    """Run the program. Gives its chart if the query can have answers, and any approximations. The
    roots answer the query, and their antecedents are the items that match it."""
    ruleset = with_answers(bound.ruleset, [query])
    needed = ruleset.needed_for(ruleset.outputs) & ruleset.rules_for.keys()
    explored = ruleset.exploring([rule for rule in ruleset.rules if rule.head.relation in needed])
    with bound.run(explored, replace(settings, search=False), examples, Inspection()) as outcome:
        reasons = list(outcome.report.approximations)
        for reason in reasons:
            warn_approximate(reason)
        opened = next((each for each in outcome.extracted if isinstance(each, OpenBatch)), None)
        yield opened and SplicingInspector(opened, bound.checked.conventions), reasons


def why(
    bound: Bound, text: str, example: Any, depth: int, most: int, settings: Settings
) -> Explanation:
    query = Query.read(text, bound.checked)
    if variables(query.pattern) or not all(isinstance(arg, Const) for arg in query.pattern.args):
        raise DynaError(
            f"{query} is not one item", query.pattern.place, "give every argument a value"
        )
    if not all(isinstance(number, int) and 0 < number < 2**31 for number in (depth, most)):
        raise DynaError("depth and edges must be whole numbers, 1 or more")
    bound, query = focused(bound, query)
    examples = example_indexes(bound, query, example)
    with inspected(bound, query, examples, settings) as (inspector, _):
        nodes = found = _expand(inspector, inspector.roots, most) if inspector else []
        for _level in range(depth):
            if not (inspector and nodes):
                break
            nodes = _expand(inspector, nodes, most)
    if inspector and found:
        outline = _Outline(inspector.entries, depth, bound.checked.conventions)
        for node in found:
            outline.add(node)
        return Explanation(outline.lines, Listing(bound.store, _EDGE_COLUMNS, outline.rows))
    tried = attempts(bound, query.pattern, examples, replace(settings, search=False))
    rows = [
        (
            _line(a.rule),
            show_rule(a.rule.origin),
            ", ".join(a.matched),
            a.ways,
            ", ".join(a.missing),
        )
        for a in tried
    ]
    return Explanation(
        list(_absent(query, tried, bound)), Listing(bound.store, _ATTEMPT_COLUMNS, rows)
    )


def item_text(entry: Entry, conventions: Conventions) -> str:
    args = tuple(map(Const, conventions.restored(entry.args)))
    return show(as_written(Item(entry.relation.name, args)))


def heading_value(entry: Entry) -> str:
    return spell(entry.args[-1]) if holds_value(entry.relation) else value_text(entry.value)


def _has_role(entry: Entry, roles: Collection[str]) -> bool:
    return any(role in roles for role in entry.relation.roles[-1:])


def _expand(inspector: Inspector, nodes: Sequence[int], most: int) -> list[int]:
    """One level, where the compiler's inner relations are no level of their own."""
    found = []
    while nodes:
        new = inspector.expand(nodes, most)
        nodes = [node for node in new if _has_role(inspector.entries[node], INNER)]
        found += [n for n in new if not _has_role(inspector.entries[n], INNER | BOOKKEEPING)]
    return found


def value_text(value: Value) -> str:
    weight, log = value
    if log is not None and math.isfinite(log) and not 1e-300 < abs(weight) < 1e300:
        digits, _, exponent = spell_exp(log).partition("e")
        return f"{math.copysign(float(digits), weight):.6g}e{exponent}"
    return f"{weight:.6g}" if isinstance(weight, float) else str(weight).lower()


def is_fact(instance: Instance) -> bool:
    return copies_facts(instance.rule)


def _line(rule: Rule) -> int | None:
    return rule.place.line if rule.place else None


class _Outline:
    def __init__(self, entries: dict[int, Entry], depth: int, conventions: Conventions) -> None:
        self._entries = entries
        self._text = partial(item_text, conventions=conventions)
        self._depth = depth
        self._shown: set[int] = set()
        self.lines: list[str] = []
        self.rows: list[tuple[Any, ...]] = []

    def add(self, root: int) -> None:
        waiting: list[str | tuple[int, int]] = [(root, 0)]
        while waiting:
            top = waiting.pop()
            if isinstance(top, str):
                self.lines.append(top)
            else:
                waiting += reversed(list(self._item(*top)))

    def _instances(self, entry: Entry) -> Iterator[tuple[Entry, Instance]]:
        """Those of the user's rules, each with the entry that it contributes to."""
        for instance in entry.instances:
            tails = [self._entries[tail] for tail in instance.tails]
            inner = [tail for tail in tails if _has_role(tail, INNER)]
            yield from (each for tail in inner for each in self._instances(tail))
            yield from () if inner else [(entry, instance)]

    def _shown_tails(self, instance: Instance) -> list[int]:
        return [t for t in instance.tails if not _has_role(self._entries[t], BOOKKEEPING)]

    def _item(self, node: int, depth: int) -> Iterator[str | tuple[int, int]]:
        entry, indent = self._entries[node], "    " * depth
        heading = f"{indent}{self._text(entry)} = {heading_value(entry)}"
        if not entry.is_computed or depth >= self._depth or node in self._shown:
            is_repeat = entry.is_computed and depth < self._depth
            yield heading + (
                ", a fact" if not entry.is_computed else ", as above" if is_repeat else ""
            )
            return
        self._shown.add(node)
        yield heading
        found = list(self._instances(entry))
        for owner, instance in found:
            share = owner.share(instance)
            part = "" if share is None else f"{share:.1%}"
            part = "best" * bool(share) if owner.algebra.idempotent else part
            numbers = "  ".join(filter(None, (part, value_text(instance.value))))
            if owner.algebra.holds_codes:
                numbers = "an element"
            elif holds_value(entry.relation) and owner.algebra is TRUTH:
                numbers = heading_value(entry)
            source = (
                "a fact"
                if is_fact(instance)
                else f"line {_line(instance.rule)}: {show_rule(instance.rule.origin)}"
            )
            yield f"{indent}  {numbers} from {source}"
            tails = [] if is_fact(instance) else self._shown_tails(instance)
            antecedents = ", ".join(self._text(self._entries[tail]) for tail in tails)
            line = None if is_fact(instance) else _line(instance.rule)
            self.rows.append(
                (
                    depth + 1,
                    self._text(entry),
                    entry.value.weight,
                    instance.value.weight,
                    share,
                    line,
                    antecedents,
                )
            )
            yield from ((tail, depth + 1) for tail in tails)
        owners = {id(owner): owner for owner, _ in found}.values()
        if more := sum((owner.count or 0) - len(owner.instances) for owner in owners):
            yield f"{indent}  and {counted(more, 'lighter edge')}"


def _absent(query: Query, tried: Sequence[Attempt], bound: Bound) -> Iterator[str]:
    is_computed = query.pattern.relation in bound.ruleset.rules_for
    reason = (
        ""
        if tried
        else ": no rule's head fits it"
        if is_computed
        else ": it is not among the facts"
    )
    yield f"{show(as_written(query.pattern))} has no value{reason}"
    for attempt in tried:
        if copies_facts(attempt.rule):
            yield "  it is not among the facts"
            continue
        yield f"  line {_line(attempt.rule)}: {show_rule(attempt.rule.origin)}"
        if attempt.matched:
            yield f"    found {', '.join(attempt.matched)} in {counted(attempt.ways, 'way')}"
        yield (
            f"    missing {' or '.join(attempt.missing)}"
            if attempt.missing
            else "    derived, and then pruned or cut short"
        )
