"""Where a chart's time went."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import astuple

from dynasql.engine.report import Report, Timing
from dynasql.lowering.facts import show_origin
from dynasql.syntax.roles import ANSWER

PROFILE_COLUMNS = ("seconds", "rows", "statements", "line", "rule")


def profile_rows(reports: Iterable[Report]) -> list[tuple[float, int, int, str, str]]:
    """Slowest first. Rules that one statement computes together share a row."""
    totals: dict[tuple[str, str], Timing] = {}
    for report in reports:
        for prefix, costs in (("", report.costs), ("(kernel) ", report.sweeps)):
            for rules, cost in costs.items():
                own = [rule for rule in rules if ANSWER not in rule.head.relation.roles]
                lines = ", ".join(dict.fromkeys(str(rule.place.line) for rule in own if rule.place))
                text = " ".join(map(show_origin, own)) or "(loading, checking and keeping tables)"
                totals.setdefault((lines, prefix + text), Timing()).add(*astuple(cost))
        for reason, cost in report.fallbacks.items():
            totals.setdefault(("", f"(redone {reason})"), Timing()).add(*astuple(cost))
    rows = [(cost.seconds, cost.rows, cost.statements, *key) for key, cost in totals.items()]
    return sorted(rows, reverse=True)
