"""The names of the compiler's own relations, which know where they came from and what for."""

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


class HelperName(str):
    """It is equal to its spelling, such as `span$fold2$outside`."""

    # The name of the user's relation.
    origin: str
    # From the first derivation to the last.
    roles: tuple[str, ...]


def helper_name(base: str, role: str, number: int | str = "") -> HelperName:
    """The number tells apart the helpers of one base and role."""
    name = HelperName(f"{base}{RESERVED}{role}{number}")
    name.origin, name.roles = origin_of(base), (*roles_of(base), role)
    return name


def origin_of(name: str) -> str:
    return name.origin if isinstance(name, HelperName) else name


def roles_of(name: str) -> tuple[str, ...]:
    return name.roles if isinstance(name, HelperName) else ()
