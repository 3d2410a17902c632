"""The optimising passes, in their order. Each takes and gives flat rules with the same outputs."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

from dynasql.analysis.ruleset import Ruleset, as_written
from dynasql.transforms.close import close
from dynasql.transforms.demand import demand
from dynasql.transforms.factorise import Usage, factorise
from dynasql.transforms.filter import filter_folds
from dynasql.transforms.fold import fold
from dynasql.transforms.number import Numberer, number
from dynasql.transforms.tabulate import Tabulator, tabulate
from dynasql.transforms.trim import trim
from dynasql.transforms.unpack import unpack


def optimise(
    ruleset: Ruleset,
    disabled: Collection[str],
    usage: Usage,
    numberer: Numberer,
    tabulator: Tabulator,
) -> Ruleset:
    def kernels(rules: Ruleset) -> Ruleset:
        # A closed cycle is no loop in a sweep either. But a best derivation is read from the items
        # that the sweep went through, so there the cycle's own items are needed.
        closed = rules if "close" in disabled or rules.explores_best else close(rules)
        found = factorise(closed, usage)
        if found.regions:
            return found
        return replace(rules, unswept={as_written(r): why for r, why in found.unswept.items()})

    passes: list[tuple[str, Callable[[Ruleset], Ruleset]]] = [
        ("unpack", unpack),
        ("demand", demand),
        ("number", lambda rules: number(rules, numberer)),
        ("kernels", kernels),
        ("fold", fold),
        ("filter", filter_folds),
        ("close", close),
    ]
    if "tabulate" not in disabled:
        ruleset = tabulate(ruleset, tabulator)
    ruleset = trim(ruleset)
    for name, transform in passes:
        if name not in disabled:
            ruleset = transform(ruleset)
    return trim(ruleset)
