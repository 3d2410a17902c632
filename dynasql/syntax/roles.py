"""The names of the compiler's own relations, which know where they came from and what for."""

from __future__ import annotations

from typing import Any

# Users' names may not hold it, so a helper's name is never taken.
RESERVED = "$"

# The roles that later stages ask about. A pass may make up others.
ANSWER = "answer"
FACTS = "facts"
DERIVED = "derived"
OUTSIDE = "outside"
FOLD = "fold"
PARTS = "parts"
NUMBER = "number"
CHAIN = "chain"
# The key of an item's best instance.
KEY = "key"
# An item's value as its last argument, where that may be no number; or is true or false.
VALUE = "value"
TRUTH_VALUE = "truth"
# Such values as they were given, in facts or a table.
GIVEN_VALUES = "values"
GIVEN_TRUTHS = "truths"
# Holds that an item has only one such value.
SINGLE = "single"
MEMBER = "member"
# The number of the last rule of a `:=` item that applies.
LAST = "last"
# What is asked of a top-down relation, and a further copy of it for other callers.
WANTED = "wanted"
VERSION = "version"
# These only steer or check a computation, and explain no value.
BOOKKEEPING = frozenset({WANTED, SINGLE, LAST, MEMBER, "tally", "optimum", "least", "chosen"})
# The instances of these are those of the rules that the user wrote for another relation.
INNER = frozenset({"all", "addends", "candidate", "instance", "holds", "fails"})
# The longest chain of items below an item of a recursion through `not`.
DEPTH = "depth"


class HelperName(str):
    """It is equal to its spelling, such as `span$fold2$outside`."""

    # The name of the user's relation.
    origin: str
    # From the first derivation to the last.
    roles: tuple[str, ...]
    # For a copy of a user's function: an item of the copy, and the call that it stands for.
    call: tuple[Any, Any] | None


def helper_name(base: str, role: str, number: int | str = "") -> HelperName:
    """The number tells apart the helpers of one base and role."""
    name = HelperName(f"{base}{RESERVED}{role}{number}")
    name.origin, name.roles = origin_of(base), (*roles_of(base), role)
    name.call = base.call if isinstance(base, HelperName) else None
    return name


def origin_of(name: str) -> str:
    return name.origin if isinstance(name, HelperName) else name


def roles_of(name: str) -> tuple[str, ...]:
    return name.roles if isinstance(name, HelperName) else ()
