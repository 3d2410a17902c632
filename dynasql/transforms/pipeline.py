"""The optimising passes, in their order. Each takes and gives flat rules with the same outputs."""

from __future__ import annotations

from collections.abc import Callable, Collection

from dynasql.analysis.ruleset import Ruleset
from dynasql.transforms.close import close
from dynasql.transforms.demand import demand
from dynasql.transforms.filter import filter_folds
from dynasql.transforms.fold import fold
from dynasql.transforms.number import Numberer, number
from dynasql.transforms.peel import peel
from dynasql.transforms.tabulate import Tabulator, tabulate
from dynasql.transforms.trim import trim
from dynasql.transforms.unpack import unpack


def optimise(
    ruleset: Ruleset, disabled: Collection[str], numberer: Numberer, tabulator: Tabulator
) -> Ruleset:
    passes: list[tuple[str, Callable[[Ruleset], Ruleset]]] = [
        ("unpack", unpack),
        ("demand", demand),
        ("number", lambda rules: number(rules, numberer)),
        ("peel", peel),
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
