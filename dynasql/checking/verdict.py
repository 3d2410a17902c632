"""What a check found."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

from dynasql.errors import DynaError
from dynasql.lowering.facts import show_origin
from dynasql.syntax.roles import FACTS
from dynasql.syntax.tree import Relation, Rule

Status = Literal["passed", "failed", "skipped"]


class Verdict(NamedTuple):
    check: str
    subject: str
    status: Status
    detail: str


class SkippedError(Exception):
    """The check cannot be run, or could not have failed."""


def judged(check: str, subject: str, run: Callable[[], tuple[Status, str]]) -> Verdict:
    try:
        return Verdict(check, subject, *run())
    except (SkippedError, DynaError) as error:
        return Verdict(check, subject, "skipped", reason(error))


def reason(error: Exception) -> str:
    if not isinstance(error, DynaError):
        return str(error)
    place = error.problems[0].place
    return f"{place}: {error.message}" if place else error.message


def require_exact(approximations: Iterable[str]) -> None:
    for why in approximations:
        raise SkippedError(f"the result is approximate: {why}")


def cited(rule: Rule) -> str:
    text = f"`{show_origin(rule)}`"
    return f"{text} ({rule.place.file}:{rule.place.line})" if rule.place else text


def own(relation: Relation) -> Relation:
    """The user's relation whose facts an input holds."""
    return relation.origin if FACTS in relation.roles else relation
