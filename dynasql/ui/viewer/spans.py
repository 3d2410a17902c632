"""Which arguments are the ends of a span: two integers, of which the first is never the greater."""

from __future__ import annotations

import itertools
import math

from dynasql.analysis.bounds import Bounds
from dynasql.analysis.kinds import Kind
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.types import Types
from dynasql.analysis.zones import Zone
from dynasql.syntax.tree import Relation

Span = tuple[int, int]


def find_spans(ruleset: Ruleset) -> dict[Relation, list[Span]]:
    types = Types(ruleset)
    zones = Bounds(ruleset, types, {r: each.zone for r, each in ruleset.inputs.items()}).relations
    found = {
        relation: _spans(zone, types.relations[relation])
        for relation, zone in zones.items()
        if zone is not None and relation in types.relations
    }
    return {relation: spans for relation, spans in found.items() if spans}


def _spans(zone: Zone, kinds: tuple[Kind, ...]) -> list[Span]:
    def is_span(start: int, end: int) -> bool:
        never_falls = zone.get((end, start), -math.inf) >= 0
        may_rise = zone.get((start, end), -math.inf) < 0
        # Otherwise they are in order only because one is a small number and the other a large one.
        overlap = zone.interval(start)[1] >= zone.interval(end)[0]
        return never_falls and may_rise and overlap

    integers = [n for n, kind in enumerate(kinds) if kind == Kind.INTEGER]
    pairs = [pair for pair in itertools.permutations(integers, 2) if is_span(*pair)]
    # The widest first, so that `I <= J <= K` gives one span; then neighbours, as in `I,K,I2,K2`.
    inner = {p: sum((p[0], n) in pairs and (n, p[1]) in pairs for n in integers) for p in pairs}
    pairs.sort(key=lambda pair: (-inner[pair], abs(pair[1] - pair[0])))
    spans: list[Span] = []
    for start, end in pairs:
        if not {start, end} & {position for span in spans for position in span}:
            spans.append((start, end))
    return spans
