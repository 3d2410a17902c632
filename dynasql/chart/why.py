"""Why an item has its value, or has none."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from dynasql.analysis.ruleset import as_written
from dynasql.chart.absence import Attempt, attempts
from dynasql.chart.binding import Bound, reads_facts
from dynasql.chart.queries import Query, with_answers
from dynasql.chart.splicing import SplicingInspector, unbinarised
from dynasql.engine.evaluation import Evaluation
from dynasql.engine.inspection import Entry, Inspector, Instance, Value
from dynasql.engine.listing import Listing
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, counted, warn_approximate
from dynasql.formats.weights import spell_exp
from dynasql.syntax.printer import show, show_rule
from dynasql.syntax.tree import Const, Item, Rule, variables

if TYPE_CHECKING:
    import pandas as pd

_EDGE_COLUMNS = ("depth", "item", "weight", "contribution", "share", "line", "antecedents")
_ATTEMPT_COLUMNS = ("line", "rule", "matched", "ways", "missing")


@dataclass(frozen=True, repr=False)
class Explanation:
    """Print it for an outline, or call `frame`."""

    _lines: Sequence[str]
    _listing: Listing

    def frame(self) -> pd.DataFrame:
        """A row for each edge shown or, for an absent item, for each rule that was tried."""
        return self._listing.frame()

    def _repr_html_(self) -> str:
        from dynasql.chart.display import outline_html

        return outline_html(self._lines)

    def __repr__(self) -> str:
        return "\n".join(self._lines)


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


def inspect(
    bound: Bound,
    query: Query,
    examples: Sequence[int] | None,
    settings: Settings,
    look: Callable[[Inspector], None],
) -> list[str]:
    """Run the program, and show `look` its chart if the query has answers. The roots answer the
    query, and their antecedents are the items that match it. Gives any approximations."""
    ruleset = with_answers(bound.ruleset, [query])
    needed = ruleset.needed_for(ruleset.outputs) & ruleset.rules_for.keys()
    explored = ruleset.exploring([rule for rule in ruleset.rules if rule.head.relation in needed])
    settings = replace(settings, search=False)
    evaluation = Evaluation(
        bound.store,
        explored,
        bound.inputs,
        settings,
        visit=lambda lane, step: look(SplicingInspector(lane, step)),
    )
    outcome = evaluation.run(examples)
    for stored in outcome.results.values():
        bound.store.discard(stored)
    for reason in outcome.report.approximations:
        warn_approximate(reason)
    return list(outcome.report.approximations)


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
    examples = example_indexes(bound, query, example)
    entries: dict[int, Entry] = {}
    found: list[int] = []

    def look(inspector: Inspector) -> None:
        nodes = found[:] = inspector.expand(inspector.roots, most)
        for _ in range(depth):
            if not (nodes := nodes and inspector.expand(nodes, most)):
                break
        entries.update(inspector.entries)

    inspect(bound, query, examples, settings, look)
    if found:
        outline = _Outline(entries, depth)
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


def item_text(entry: Entry) -> str:
    return show(Item(as_written(entry.relation).name, tuple(map(Const, unbinarised(entry.args)))))


def value_text(value: Value) -> str:
    weight, log = value
    if log is not None and math.isfinite(log) and not 1e-300 < abs(weight) < 1e300:
        digits, _, exponent = spell_exp(log).partition("e")
        return f"{math.copysign(float(digits), weight):.6g}e{exponent}"
    return f"{weight:.6g}" if isinstance(weight, float) else str(weight).lower()


def is_fact(instance: Instance) -> bool:
    return reads_facts(instance.rule)


def _line(rule: Rule) -> int | None:
    return rule.place.line if rule.place else None


class _Outline:
    def __init__(self, entries: dict[int, Entry], depth: int) -> None:
        self._entries = entries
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

    def _item(self, node: int, depth: int) -> Iterator[str | tuple[int, int]]:
        entry, indent = self._entries[node], "    " * depth
        heading = f"{indent}{item_text(entry)} = {value_text(entry.value)}"
        if not entry.is_computed or depth >= self._depth or node in self._shown:
            is_repeat = entry.is_computed and depth < self._depth
            yield heading + (
                ", a fact" if not entry.is_computed else ", as above" if is_repeat else ""
            )
            return
        self._shown.add(node)
        yield heading
        for instance in entry.instances:
            share = entry.share(instance)
            part = "" if share is None else f"{share:.1%}"
            part = "best" * bool(share) if entry.algebra.idempotent else part
            numbers = "  ".join(filter(None, (part, value_text(instance.value))))
            source = (
                "a fact"
                if is_fact(instance)
                else f"line {_line(instance.rule)}: {show_rule(instance.rule.origin)}"
            )
            yield f"{indent}  {numbers} from {source}"
            tails = () if is_fact(instance) else instance.tails
            antecedents = ", ".join(item_text(self._entries[tail]) for tail in tails)
            line = None if is_fact(instance) else _line(instance.rule)
            self.rows.append(
                (
                    depth + 1,
                    item_text(entry),
                    entry.value.weight,
                    instance.value.weight,
                    share,
                    line,
                    antecedents,
                )
            )
            yield from ((tail, depth + 1) for tail in tails)
        if more := (entry.count or 0) - len(entry.instances):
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
    yield f"{query} has no value{reason}"
    for attempt in tried:
        if reads_facts(attempt.rule):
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
