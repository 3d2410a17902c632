"""Programs and charts as HTML, for notebooks. None of it computes anything."""

from __future__ import annotations

from dynasql.display.markup import (
    FAINT,
    box_html,
    code_html,
    note_html,
    printable,
    span_html,
    table_html,
)
from dynasql.errors import counted
from dynasql.inference.answers import Answers
from dynasql.inference.checked import Checked
from dynasql.syntax.printer import show, show_rule
from dynasql.syntax.source import Fact
from dynasql.syntax.tree import general_item

_MOST_ROWS = 60
_MOST_FACTS = 8


def _fact_text(fact: Fact) -> str:
    if fact.value:
        return f"{show(fact.item)} {fact.aggregator} {show(fact.value)}."
    weight = "" if fact.weight is None else f" {fact.aggregator} {fact.weight:g}"
    return f"{show(fact.item)}{weight}."


def program_html(checked: Checked) -> str:
    rules, facts = checked.source.rules, checked.source.facts
    written = [(rule.place, show_rule(rule)) for rule in rules[:_MOST_ROWS]]
    written += [(fact.item.place, _fact_text(fact)) for fact in facts[:_MOST_FACTS]]
    rows = [
        (span_html(FAINT, str(place.line if place else "")), code_html(text))
        for place, text in written
    ]
    needed = ", ".join(map(str, sorted(checked.required)))
    return box_html(
        "Program",
        [counted(len(rules), "rule"), counted(len(facts), "fact"), checked.semiring.name],
        table_html(rows, ("right", "left"), len(rules) + len(facts)),
        note_html(f"needs tables for {needed}") if needed else "",
    )


def chart_html(answers: Answers) -> str:
    bound, checked, store = answers.bound, answers.bound.checked, answers.bound.store
    if not store.is_open:
        return box_html("Chart", ["closed"])
    relations = sorted(checked.relations, key=lambda relation: relation not in checked.aggregators)
    rows, facts, aggregators = [], bound.fact_counts(), checked.written_aggregators
    for relation in relations[:_MOST_ROWS]:
        answer = answers.known.get(general_item(relation))
        sizes = [counted(facts[relation], "fact")] if relation in facts else []
        if relation in checked.aggregators:
            sizes.insert(0, counted(store.count(answer.stored), "item") if answer else "on demand")
        kind = code_html(aggregators[relation]) if relation in aggregators else "input"
        rows.append((code_html(str(relation)), kind, ", ".join(sizes)))
    examples = len(store.live_examples)
    return box_html(
        "Chart",
        [checked.semiring.name, *[counted(examples, "example")] * bool(examples)],
        table_html(rows, ("left", "left", "right"), len(relations)),
        *(f"<div><b>approximate:</b> {printable(why)}</div>" for why in answers.approximations),
    )
