"""Adaptor grammars for py-cfg: `[weight [discount [concentration]]] parent --> children`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dynasql.errors import DynaError, Place
from dynasql.formats.grammars.grammar import Shape, Symbol
from dynasql.formats.grammars.grammar_checks import symbols_by_line
from dynasql.formats.grammars.lt import parent_before_arrow
from dynasql.formats.records import Lines
from dynasql.formats.text import read_text, source_name, warn
from dynasql.formats.undecoded import ignoring_bad_bytes

_ARROW = "-->"
_ROLES = ("weight", "discount", "concentration")
_FORM = f"a rule is: [weight [discount [concentration]]] parent {_ARROW} children"


@dataclass(frozen=True)
class AdaptorRules:
    """Each rule with its pseudocount, and each parent's numbers, where the source gives them."""

    rules: Sequence[tuple[Shape, float | None]]
    discounts: Mapping[str, float] = field(default_factory=dict)
    concentrations: Mapping[str, float] = field(default_factory=dict)
    # If there are none, the first parent is the start symbol.
    starts: Sequence[str] = ()


@ignoring_bad_bytes
def read_pycfg(path: str | Path, encoding: str | None = None) -> AdaptorRules:
    return parse_pycfg(read_text(path, encoding), source_name(path))


def parse_pycfg(text: str, origin: str = "") -> AdaptorRules:
    """A symbol is a terminal if it is never a parent. Any rule may give its parent's numbers."""
    lines = Lines(text, origin)
    rows: list[tuple[str, list[str], float | None]] = []
    stated: dict[str, dict[str, tuple[float, int]]] = {role: {} for role in _ROLES[1:]}
    for n, tokens in symbols_by_line(lines, parent_before_arrow).items():
        # Treebanks have the tag #, so `# --> #` is a rule.
        if tokens[0].startswith(("#", "%")) and _ARROW not in tokens[1:2]:
            continue
        if fault := _fault(tokens):
            lines.fault(n, fault, _FORM)
            continue
        arrow = tokens.index(_ARROW)
        *written, parent = tokens[:arrow]
        numbers = {r: float(lines.number(n, t, r)) for r, t in zip(_ROLES, written, strict=False)}
        weight = numbers.pop("weight", None)
        if weight is not None and weight <= 0:
            lines.fault(n, "the weight is a pseudocount, so it must be above 0")
        if not 0 <= numbers.get("discount", 0) <= 1:
            lines.fault(n, "the discount must be from 0 to 1", _FORM)
        for role, number in numbers.items():
            first, where = stated[role].setdefault(parent, (number, n))
            if first != number:
                lines.fault(n, f"line {where} gave {parent} another {role}, {first:g}")
        if parent.startswith(("#", "%")) and parent[1:] and not written:
            hint = f"to comment it out, put a space after {parent[0]}"
            warn(f"this is read as a rule for {parent}, not as a comment", lines.place(n), hint)
        rows.append((parent, tokens[arrow + 1 :], weight))
    lines.check()
    if not rows:
        raise DynaError("the grammar has no rules", Place(origin), _FORM)
    parents = {parent for parent, _, _ in rows}
    rules = [
        ((parent, tuple(Symbol(name, name not in parents) for name in names)), weight)
        for parent, names, weight in rows
    ]
    discounts, concentrations = ({p: x for p, (x, _) in own.items()} for own in stated.values())
    return AdaptorRules(rules, discounts, concentrations)


def _fault(tokens: Sequence[str]) -> str | None:
    if _ARROW not in tokens:
        is_joined = any(_ARROW in token for token in tokens)
        return f"{_ARROW} needs a space on each side" if is_joined else f"this line has no {_ARROW}"
    arrow = tokens.index(_ARROW)
    if arrow == 0:
        return "this rule has no parent"
    if arrow > len(_ROLES) + 1:
        return f"there are too many fields before {_ARROW}"
    return None
