"""What can be typed at the prompt."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from dynasql.errors import DynaError, choose_from, counted, warn_approximate
from dynasql.inference.derivations.derivations import Derivations
from dynasql.inference.derivations.why import why
from dynasql.inference.persistence.saving import save
from dynasql.inference.queries import Query, default_queries
from dynasql.syntax.full_stops import closed, statement_spans
from dynasql.ui.repl.prompt_state import PromptState

HELP = """\
edge(a,b) += 0.5.      Add facts, rules or declarations. Each ends in a full stop.
? path(X)              Show the items that match; also `query path(X)`
why path(b)            Explain a value, or its absence. Takes --example ID, --depth N, --edges N
best path(b)           Show the best derivation. Takes -k N
retract edge(a,b)      Take away facts, or a rule given by its text or its number
list                   Number the rules, and count the facts
save chart.duckdb      Save the chart
help, quit"""
COMMANDS = ("query", "why", "best", "retract", "list", "save", "help", "quit", "exit")
FLAGS = {"why": ("--example", "--depth", "--edges"), "best": ("-k",)}

# A command's word is still a name in `best(X).` and in `best max= score(X).`
_COMMAND = re.compile(
    rf"\s*(?:(\?-?)|({'|'.join(COMMANDS)})(?:\s*\.\s*\Z|\s++|\Z)(?![+*|]?=|max=|min=|:-|\())(.*)",
    re.DOTALL,
)
_QUOTED = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_FLAG = re.compile(rf"{_QUOTED}|(?<!\S)(--[a-z]+|-k\b)(?:[=\s]\s*({_QUOTED}|\S+))?")

Show = Callable[[Sequence[str], Iterable[Sequence[Any]]], None]


def split(text: str) -> tuple[str, str]:
    """The command, which is `add` for rule syntax, and the rest."""
    found = _COMMAND.fullmatch(text)
    return (found[2] or "query", found[3].strip()) if found else ("add", text)


def is_complete(text: str) -> bool:
    """Whether no more lines are needed. A command takes one, unless it breaks off in a rule."""
    command, rest = split(text)
    if command == "retract":
        return not rest.endswith(("=", "*", "+", ",", ":-"))
    return command != "add" or all(stop < len(text) for _, stop in statement_spans(text))


class Commands:
    def __init__(self, workspace: PromptState, show: Show) -> None:
        self._workspace = workspace
        self._show = show

    def run(self, text: str) -> bool:
        """False if the user has had enough."""
        command, rest = split(text)
        if rest and command in ("list", "quit", "exit"):
            raise DynaError(f"nothing can follow {command}")
        if command in ("quit", "exit"):
            return False
        actions: dict[str, Callable[[str], None]] = {
            "add": self._workspace.add,
            "query": self._query,
            "why": self._why,
            "best": self._best,
            "retract": self._retract,
            "list": lambda _: self._list(),
            "save": self._save,
            "help": lambda _: print(HELP),
        }
        actions[command](rest)
        return True

    def _pattern(self, text: str) -> Query:
        checked = self._workspace.checked
        if text:
            return Query.read(text, checked)
        if len(defaults := default_queries(checked)) != 1:
            raise DynaError("say which items are meant", hint="`list` shows the relations")
        return defaults[0]

    def _query(self, text: str) -> None:
        answers, query = self._workspace.answers, self._pattern(text)
        reported = len(answers.reports)
        result, reasons = answers.result(query)
        # A run gives its own warnings, but none for what was computed earlier.
        said = {reason for report in answers.reports[reported:] for reason in report.approximations}
        for reason in (reason for reason in reasons if reason not in said):
            warn_approximate(reason)
        self._show(result.columns, result.rows())

    def _why(self, text: str) -> None:
        item, flags = _with_flags(text, "why")
        answers, example = self._workspace.answers, flags.get("--example")
        depth, edges = _count(flags, "--depth", 1), _count(flags, "--edges", 10)
        item = item or str(self._pattern(""))
        print(why(answers.bound, item, example, depth, edges, answers.settings))

    def _best(self, text: str) -> None:
        pattern, flags = _with_flags(text, "best")
        answers = self._workspace.answers
        derivations = Derivations(answers.bound, self._pattern(pattern), answers.settings, [])
        listing = derivations.best(_count(flags, "-k", 1), "tree")
        self._show(listing.columns, listing.rows())

    def _retract(self, text: str) -> None:
        if not text:
            raise DynaError("say what to retract", hint="a fact, a rule or a rule's number")
        if not re.fullmatch(r"[0-9]{1,9}\.?", text):
            self._workspace.retract(closed(text))
            return
        rules, number = self._workspace.rules(), int(text.rstrip("."))
        if not 0 < number <= len(rules):
            raise DynaError(f"there is no rule {number}", hint="`list` numbers them")
        self._workspace.retract_rule(rules[number - 1])
        print(f"retracted {rules[number - 1].text}")

    def _list(self) -> None:
        for number, rule in enumerate(self._workspace.rules(), 1):
            print(f"{number:>3}  {rule.text}".replace("\n", "\n     "))
        bound = self._workspace.answers.bound
        for relation, count in sorted(bound.fact_counts().items()):
            if count or relation in bound.inputs.keys() & bound.checked.places.keys():
                print(f"     % {relation}: {counted(count, 'fact')}")

    def _save(self, text: str) -> None:
        if not text:
            raise DynaError("say which file to write", hint="such as  save chart.duckdb")
        save(self._workspace.answers, Path(_unquoted(text)).expanduser())


def _unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch(_QUOTED, text) else text


def _with_flags(text: str, command: str) -> tuple[str, dict[str, str]]:
    flags = {}

    def take(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0]
        if found[1] not in FLAGS[command]:
            hint = choose_from(found[1], FLAGS[command])
            raise DynaError(f"{command} has no flag {found[1]}", hint=hint)
        if not found[2]:
            raise DynaError(f"{found[1]} needs a value")
        flags[found[1]] = _unquoted(found[2])
        return ""

    return _FLAG.sub(take, text).strip(), flags


def _count(flags: dict[str, str], flag: str, default: int) -> int:
    text = flags.get(flag, str(default))
    if not re.fullmatch(r"[1-9][0-9]{0,8}", text):
        raise DynaError(f"{flag} must be a whole number, 1 or more, not {text}")
    return int(text)
