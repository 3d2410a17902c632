"""Fingerprints of what must not change for work to be resumed, each by its name in messages."""

from __future__ import annotations

import hashlib
import types
from collections.abc import Mapping

from dynasql.errors import DynaError, Place
from dynasql.inference.checked import Checked
from dynasql.storage.ingest.copies import Copy
from dynasql.syntax.tree import Relation


def digest(value: object, *data: bytes) -> str:
    return hashlib.sha256(b"".join([repr(value).encode(), *data])).hexdigest()


def of_tables(copies: Mapping[Relation, Copy], kind: str) -> dict[str, str]:
    return {f"the {kind} {relation}": copy.fingerprint() for relation, copy in copies.items()}


def of_rules(checked: Checked) -> dict[str, str]:
    """Comments and layout take no part. A Python function is known by its own code alone."""
    source, semiring = checked.source, checked.semiring
    rules = (source.rules, source.initial_rules, source.facts, source.declarations)
    calls = {name: function.call for name, function in checked.functions.items()}
    operations = semiring.algebra().form.functions.values()
    code = [dict(semiring.written), *(_code(each.function) for each in operations)]
    return {
        "the rules or their facts": digest((rules, semiring.name, code)),
        **{f"the function {name}": digest(_code(call)) for name, call in calls.items()},
    }


def _code(call: object) -> object:
    code = getattr(call, "__code__", call)
    if not isinstance(code, types.CodeType):
        return getattr(call, "__qualname__", type(call).__name__)
    constants = [
        _code(c)
        if isinstance(c, types.CodeType)
        else sorted(map(repr, c))
        if isinstance(c, frozenset)
        else c
        for c in code.co_consts
    ]
    return code.co_code, code.co_names, constants


def changes(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    return ", ".join(name for name in sorted({*old, *new}) if old.get(name) != new.get(name))


def refuse_changes(old: Mapping[str, str], new: Mapping[str, str], place: Place, hint: str) -> None:
    if changed := changes(old, new):
        message = f"cannot resume, as these have changed: {changed}"
        raise DynaError(message, place, f"undo the change, or {hint}")
