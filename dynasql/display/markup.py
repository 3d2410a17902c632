"""Pieces of HTML for notebooks. Users' text is escaped."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from html import escape

from dynasql.errors import counted

_MOST_LINES = 2_000
# Colours that can be read on light and on dark.
_TOKEN = re.compile(
    r'(?P<text>"(?:\\.|[^"\\])*")|(?P<variable>\b[A-Z_]\w*)'
    r"|(?P<keyword>[+*]=|\bm(?:ax|in)=|:-|\bfor\b|\bnot\b)|\w+|.",
    re.DOTALL,
)
_STYLES = {"text": "color:#2f9152", "variable": "color:#2b7bd6", "keyword": "color:#c2569b"}
FAINT = "opacity:0.65"
_CODE = "font-family:monospace;white-space:pre-wrap"
_SHARE = re.compile(r"(\d+\.\d)%  ")


def printable(text: str) -> str:
    """Escaped, and without the control characters that XML forbids."""
    return escape("".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text))


def span_html(style: str, html: str) -> str:
    return f'<span style="{style}">{html}</span>'


def code_html(text: str) -> str:
    pieces = (
        span_html(_STYLES[token.lastgroup], printable(token[0]))
        if token.lastgroup
        else printable(token[0])
        for token in _TOKEN.finditer(text[:2_000] + "\u2026" * (len(text) > 2_000))
    )
    return span_html(_CODE, "".join(pieces))


def table_html(rows: Sequence[Sequence[str]], sides: Sequence[str], total: int) -> str:
    body = "".join(
        "<tr>"
        + "".join(
            f'<td style="text-align:{side};padding:2px 8px">{cell}</td>'
            for cell, side in zip(row, sides, strict=True)
        )
        + "</tr>"
        for row in rows
    )
    more = note_html(f"and {total - len(rows):,} more") if total > len(rows) else ""
    return f"<table>{body}</table>{more}" if rows else ""


def note_html(text: str) -> str:
    return f'<div style="{FAINT}">{printable(text)}</div>'


def box_html(title: str, notes: Iterable[str], *parts: str) -> str:
    """The classes keep MathJax from reading a user's dollar signs."""
    heading = f"<div><b>{title}</b> {span_html(FAINT, printable(', '.join(notes)))}</div>" * bool(
        title
    )
    classes = "tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}" style="overflow-x:auto">{heading}{"".join(parts)}</div>'


def outline_html(lines: Sequence[str]) -> str:
    """Indented lines as a tree that folds, with a bar for each share."""
    shown = lines[:_MOST_LINES]
    indents = [len(line) - len(line.lstrip(" ")) for line in shown]
    pieces: list[str] = []
    opened: list[int] = []
    for line, indent, following in zip(shown, indents, [*indents[1:], 0], strict=True):
        html = code_html(line.strip())
        if share := _SHARE.match(line, indent):
            bar = f"display:inline-block;height:0.7em;width:{min(float(share[1]), 100) * 0.6:.0f}px"
            html = f"{span_html(bar + ';background:#2b7bd6', '')} {html}"
        if following > indent:
            opened.append(indent)
            pieces.append(f'<details open><summary>{html}</summary><div style="margin-left:1.5em">')
        else:
            pieces.append(f"<div>{html}</div>")
        while opened and following <= opened[-1]:
            opened.pop()
            pieces.append("</div></details>")
    if len(lines) > len(shown):
        pieces.append(note_html(f"and {counted(len(lines) - len(shown), 'more line')}"))
    return box_html("", (), *pieces)


def tree_html(picture: str) -> str:
    return box_html("", (), picture)
