"""The optimising passes, in their order. Each takes and gives flat rules with the same outputs.

Two more need new inputs, which the engine makes: `tabulate` comes before `simplify`, and `number`
between that and `restructure`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from dynasql.analysis.ruleset import Ruleset
from dynasql.transforms.close import close
from dynasql.transforms.demand import demand
from dynasql.transforms.enclose import enclose
from dynasql.transforms.factorise import Usage, factorise
from dynasql.transforms.filter import filter_folds
from dynasql.transforms.fold import fold
from dynasql.transforms.trim import trim
from dynasql.transforms.unpack import unpack

Transform = Callable[[Ruleset], Ruleset]


def simplify(ruleset: Ruleset, disabled: Collection[str]) -> Ruleset:
    passes: dict[str, Transform] = {
        "unpack": unpack,
        "demand": lambda rules: demand(enclose(rules)),
    }
    return _applied(passes, trim(ruleset), disabled)


def restructure(ruleset: Ruleset, disabled: Collection[str], usage: Usage) -> Ruleset:
    def sweep(rules: Ruleset) -> Ruleset:
        # A closed cycle is no loop in a sweep either. But a best derivation is read from the items
        # that the sweep went through, so there the cycle's own items are needed.
        closed = rules if "close" in disabled or rules.explored_best else close(rules)
        found = factorise(closed, usage)
        if found.regions:
            return found
        return replace(rules, unswept={r.origin: why for r, why in found.unswept.items()})

    passes: dict[str, Transform] = {
        "sweep": sweep,
        "fold": fold,
        "filter": filter_folds,
        "close": close,
    }
    return trim(_applied(passes, ruleset, disabled))


def _applied(
    passes: Mapping[str, Transform], ruleset: Ruleset, disabled: Collection[str]
) -> Ruleset:
    for name, transform in passes.items():
        if name not in disabled:
            ruleset = transform(ruleset)
    return ruleset
