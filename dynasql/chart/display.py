"""Programs, charts and explanations as HTML, for notebooks. None of it computes anything."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from dynasql.chart.answers import Answers
from dynasql.chart.binding import facts_of
from dynasql.chart.checked import Checked
from dynasql.chart.drawing import printable
from dynasql.errors import counted
from dynasql.syntax.printer import show, show_rule
from dynasql.syntax.source import Fact
from dynasql.syntax.tree import general_item

_MOST_ROWS = 60
_MOST_FACTS = 8
_MOST_LINES = 2_000
# Colours that can be read on light and on dark.
_TOKEN = re.compile(
    r'(?P<text>"(?:\\.|[^"\\])*")|(?P<variable>\b[A-Z_]\w*)'
    r"|(?P<keyword>[+*]=|\bm(?:ax|in)=|:-|\bfor\b|\bnot\b)|\w+|.",
    re.DOTALL,
)
_STYLES = {"text": "color:#2f9152", "variable": "color:#2b7bd6", "keyword": "color:#c2569b"}
_FAINT = "opacity:0.65"
_CODE = "font-family:monospace;white-space:pre-wrap"
_SHARE = re.compile(r"(\d+\.\d)%  ")


def _span(style: str, html: str) -> str:
    return f'<span style="{style}">{html}</span>'


def _code(text: str) -> str:
    pieces = (
        _span(_STYLES[token.lastgroup], printable(token[0]))
        if token.lastgroup
        else printable(token[0])
        for token in _TOKEN.finditer(text[:2_000] + "\u2026" * (len(text) > 2_000))
    )
    return _span(_CODE, "".join(pieces))


def _table(rows: Sequence[Sequence[str]], sides: Sequence[str], total: int) -> str:
    body = "".join(
        "<tr>"
        + "".join(
            f'<td style="text-align:{side};padding:2px 8px">{cell}</td>'
            for cell, side in zip(row, sides, strict=True)
        )
        + "</tr>"
        for row in rows
    )
    more = _note(f"and {total - len(rows):,} more") if total > len(rows) else ""
    return f"<table>{body}</table>{more}" if rows else ""


def _note(text: str) -> str:
    return f'<div style="{_FAINT}">{printable(text)}</div>'


def _box(title: str, notes: Iterable[str], *parts: str) -> str:
    """The classes keep MathJax from reading a user's dollar signs."""
    heading = f"<div><b>{title}</b> {_span(_FAINT, printable(', '.join(notes)))}</div>" * bool(
        title
    )
    classes = "tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}" style="overflow-x:auto">{heading}{"".join(parts)}</div>'


def _fact_text(fact: Fact) -> str:
    weight = "" if fact.weight is None else f" {fact.aggregator} {fact.weight:g}"
    return f"{show(fact.item)}{weight}."


def program_html(checked: Checked) -> str:
    rules, facts = checked.source.rules, checked.source.facts
    written = [(rule.place, show_rule(rule)) for rule in rules[:_MOST_ROWS]]
    written += [(fact.item.place, _fact_text(fact)) for fact in facts[:_MOST_FACTS]]
    rows = [
        (_span(_FAINT, str(place.line if place else "")), _code(text)) for place, text in written
    ]
    needed = ", ".join(map(str, sorted(checked.required)))
    return _box(
        "Program",
        [counted(len(rules), "rule"), counted(len(facts), "fact"), checked.semiring.name],
        _table(rows, ("right", "left"), len(rules) + len(facts)),
        _note(f"needs tables for {needed}") if needed else "",
    )


def chart_html(answers: Answers) -> str:
    bound, checked, store = answers.bound, answers.bound.checked, answers.bound.store
    if not store.database.close.alive:
        return _box("Chart", ["closed"])
    relations = sorted(checked.places, key=lambda relation: relation not in checked.aggregators)
    rows = []
    for relation in relations[:_MOST_ROWS]:
        facts = bound.inputs.get(relation) or bound.inputs.get(facts_of(relation))
        answer = answers.known.get(general_item(relation))
        sizes = [counted(store.count(facts), "fact")] if facts else []
        if relation in checked.aggregators:
            sizes.insert(0, counted(store.count(answer.stored), "item") if answer else "on demand")
        kind = _code(checked.aggregators[relation]) if relation in checked.aggregators else "input"
        rows.append((_code(str(relation)), kind, ", ".join(sizes)))
    examples = len(store.live_examples)
    return _box(
        "Chart",
        [checked.semiring.name, *[counted(examples, "example")] * bool(examples)],
        _table(rows, ("left", "left", "right"), len(relations)),
        *(f"<div><b>approximate:</b> {printable(why)}</div>" for why in answers.approximations),
    )


def outline_html(lines: Sequence[str]) -> str:
    """Indented lines as a tree that folds, with a bar for each share."""
    shown = lines[:_MOST_LINES]
    indents = [len(line) - len(line.lstrip(" ")) for line in shown]
    pieces: list[str] = []
    opened: list[int] = []
    for line, indent, following in zip(shown, indents, [*indents[1:], 0], strict=True):
        html = _code(line.strip())
        if share := _SHARE.match(line, indent):
            bar = f"display:inline-block;height:0.7em;width:{min(float(share[1]), 100) * 0.6:.0f}px"
            html = f"{_span(bar + ';background:#2b7bd6', '')} {html}"
        if following > indent:
            opened.append(indent)
            pieces.append(f'<details open><summary>{html}</summary><div style="margin-left:1.5em">')
        else:
            pieces.append(f"<div>{html}</div>")
        while opened and following <= opened[-1]:
            opened.pop()
            pieces.append("</div></details>")
    if len(lines) > len(shown):
        pieces.append(_note(f"and {counted(len(lines) - len(shown), 'more line')}"))
    return _box("", (), *pieces)


def tree_html(picture: str) -> str:
    return _box("", (), picture)
