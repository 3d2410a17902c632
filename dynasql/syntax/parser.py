"""Text to statements. What the names in them mean is left to `reading`."""

from __future__ import annotations

import bisect
import math
import re
import sys
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from dynasql.errors import DynaError, Place, Problem, raise_all
from dynasql.syntax import limits
from dynasql.syntax.full_stops import SKIPPED_OR_STOP, statement_spans
from dynasql.syntax.named_columns import named_columns
from dynasql.syntax.tree import Branch, Compound, Const, Item, ListTerm, Node, Op, Test, Var

# What other systems are told about strategy or storage, which changes no result.
_HARMLESS = re.compile(
    r"(?:[\s\ufeff]|%[^\n]*+)*+(?:\$memo\(|:-\s*"
    r"(?:backchain|ruleix|iaggr|memoize_unk|memoize_null|table|dynamic|discontiguous)\b)"
)
RULE_FORM = "a rule is an item, then one of  += max= min= *= |= :- =  and then a body"
_ESCAPE = re.compile(r"\\(.)")
_UNESCAPED = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", "'": "'", '"': '"'}
_MISPLACED = {
    **dict.fromkeys(("&", "and"), "conditions are joined by a comma"),
    **dict.fromkeys(("|", "or"), "write each alternative as a rule of its own"),
    **dict.fromkeys(("for", "whenever"), "conditions come once, at the end of the rule"),
    "!": "negation is written `not`",
}
_COMPARATORS = {"=<": "<=", "\\=": "!=", "\\==": "!="}


class Group(Branch):
    """Parentheses, which keep a sum from being split into separate rules."""


class KeyOf(Branch):
    """`$key(p)`"""


@dataclass(frozen=True)
class Clause:
    """A rule or, with no aggregator, a bare fact."""

    head: Item
    aggregator: str | None
    body: tuple[Node, ...]
    guards: tuple[Node, ...]
    key: Node | None = None


Statement = Clause | Compound


def parse(text: str, file: str) -> list[Statement]:
    """The clauses and declarations of a text. Raises all its syntax errors at once."""
    if len(text) > limits.FILE_CHARACTERS:
        raise DynaError(
            f"the program is longer than the limit of {limits.FILE_CHARACTERS:,} characters",
            Place(file),
            "give large sets of facts as tables, with --table or --db",
        )
    # Later stages recurse over terms, a few frames to a level.
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 20 * limits.TERM_DEPTH))
    source = _Source(text, file)
    statements: list[Statement] = []
    problems: list[Problem] = []
    for start, stop in statement_spans(text):
        try:
            statements.extend(source.statements(start, stop))
        except DynaError as error:
            problems.extend(error.problems)
        if len(problems) > 100:
            break
    raise_all(problems)
    return statements


@cache
def _lark() -> Lark:
    grammar = Path(__file__).with_name("dyna.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", start="statement", maybe_placeholders=True)


class _Source:
    def __init__(self, text: str, file: str) -> None:
        self._text = text
        self._file = file
        self._lines = text.split("\n")
        self._line_starts = [0, *(match.end() for match in re.finditer("\n", text))]
        self._offset = 0
        self._anonymous = 0

    def statements(self, start: int, stop: int) -> list[Statement]:
        self._offset = start
        self._anonymous = 0
        piece = self._text[start:stop]
        if _HARMLESS.match(piece) and stop < len(self._text):
            return []
        try:
            tree = _lark().parse(piece)
        except UnexpectedInput as error:
            raise self._syntax_error(error, piece) from None
        if stop == len(self._text):
            end = len(re.sub(r"(\s|%[^\n\"']*+)*+$", "", piece[-500:])) + max(0, len(piece) - 500)
            raise DynaError("the last rule does not end", self._place(end), "add a full stop")
        return self._statements(tree)

    def _place(self, position: int, width: int = 1) -> Place:
        position += self._offset
        line = bisect.bisect_right(self._line_starts, position)
        column = position - self._line_starts[line - 1] + 1
        return Place(self._file, line, column, width, self._lines[line - 1])

    def _at(self, token: Token) -> Place:
        return self._place(token.start_pos or 0, len(token))

    def _syntax_error(self, error: UnexpectedInput, piece: str) -> DynaError:
        if isinstance(error, UnexpectedToken) and error.token.type != "$END":
            position, found = error.token.start_pos or 0, str(error.token)
        elif isinstance(error, UnexpectedCharacters):
            position, found = error.pos_in_stream or 0, error.char
        else:
            position, found = len(piece.rstrip()), ""
        message = f"unexpected {found[:40]!r}" if found else "the rule ends too early"
        hint = _syntax_hint(piece[:position], found, piece[position:])
        return DynaError(message, self._place(position, max(1, len(found))), hint)

    def _statements(self, tree: Tree[Token]) -> list[Statement]:
        parts: list[Any] = tree.children
        if tree.data == "fact":
            return [Clause(self._head(parts[0]), None, (), ())]
        if tree.data == "rule":
            return [self._rule(*parts)]
        if tree.data == "section":
            name = "input" if parts[0].startswith("in") else "output"
            patterns = tuple(self._node(part, 1) for part in parts[1:])
            return [Compound(name, patterns, place=self._at(parts[0]))]
        body, key, guards = parts[1].children
        nodes = [*self._all(body, 1), *self._all(guards and guards.children[0], 1)]
        if key or not all(isinstance(node, Compound) for node in nodes):
            hint = "a declaration looks like  :- output(goal)."
            raise DynaError("this is not a declaration", self._at(parts[0]), hint)
        return [node for node in nodes if isinstance(node, Compound)]

    def _rule(self, head: Any, aggregator: Token, rest: Any) -> Clause:
        """Its key may stand before or after its conditions."""
        item = self._head(head)
        body, early_key, tail = rest.children
        guards, late_key = tail.children if tail else (None, None)
        if early_key and late_key:
            raise DynaError("a rule can have only one key", self._at(late_key.children[0]))
        key = early_key or late_key
        factors, conditions = self._all(body, 1), self._all(guards, 1)
        return Clause(
            item,
            str(aggregator),
            factors,
            conditions,
            self._node(key.children[1], 1) if key else None,
        )

    def _head(self, tree: Any) -> Item:
        name, arguments = tree.children
        return Item(self._functor(name), self._all(arguments, 1), place=self._at(name))

    def _functor(self, token: Token) -> str:
        if token.type == "TEXT":
            return self._unquote(token)
        if _is_variable(token) and token != "SIDE":
            hint = f'names start with a small letter; or quote it: "{token}"'
            raise DynaError(
                f"{token} is a variable, but a name is expected here", self._at(token), hint
            )
        return str(token)

    def _all(self, arguments: Any, depth: int) -> tuple[Node, ...]:
        return tuple([self._node(part, depth) for part in arguments.children]) if arguments else ()

    def _node(self, tree: Any, depth: int) -> Node:
        parts = tree.children
        if depth > limits.TERM_DEPTH:
            raise DynaError(
                f"terms are nested more than {limits.TERM_DEPTH} deep",
                self._at(
                    next(
                        v for t in tree.iter_subtrees() for v in t.children if isinstance(v, Token)
                    )
                ),
                "a list written as [a,b,c] may be of any length",
            )
        if tree.data == "group":
            inner = self._node(parts[0], depth + 1)
            return Group("", (inner,), place=inner.place)
        if tree.data == "infix":
            return self._infix(tree, depth)
        if tree.data == "table":
            return self._table(parts[0].children, parts[1], depth)
        if tree.data == "column":
            hint = "as in  orders(customer: C, amount: A)"
            raise DynaError("only a table's columns have names", self._at(parts[0]), hint)
        if tree.data == "compound":
            return self._table(parts[:1], parts[1], depth)
        if tree.data == "compare":
            sides = (self._node(parts[0], depth + 1), self._node(parts[2], depth + 1))
            return Test(_COMPARATORS.get(parts[1], str(parts[1])), sides, place=self._at(parts[1]))
        token = parts[0]
        place = self._at(token)
        if tree.data == "number":
            return self._number(token)
        if tree.data == "text":
            return Const(self._unquote(token), place=place)
        if tree.data == "word":
            return self._word(token)
        if tree.data == "key_of":
            return KeyOf(str(token), (self._node(parts[1], depth + 1),), place=place)
        if tree.data == "list":
            tail = self._node(parts[2], depth + 1) if parts[2] else Const((), place=place)
            return ListTerm("", (*self._all(parts[1], depth + 1), tail), place=place)
        operand = self._node(parts[1], depth + 1)
        if token == "-" and isinstance(operand, Const) and isinstance(operand.value, int | float):
            return Const(-operand.value, place=place)
        return Op("neg" if token == "-" else str(token), (operand,), place=place)

    def _table(self, path: list[Token], arguments: Any, depth: int) -> Compound:
        """`f(X)`, `sales.orders(C,A)` or `sales.orders(customer: C)`."""
        place, parts = self._at(path[0]), arguments.children if arguments else []
        named = [part.children for part in parts if part.data == "column"]
        if not named and len(path) == 1:
            return Compound(self._functor(path[0]), self._all(arguments, depth + 1), place=place)
        names = [self._name(token) for token in path]
        if not named:
            return Compound(".".join(names), self._all(arguments, depth + 1), place=place)
        if len(named) < len(parts):
            raise DynaError("name every column of this table, or none", place)
        self._anonymous += 1
        row = Var(f"_#{self._anonymous}", place=place)
        name = named_columns(names, [self._name(column) for column, _ in named])
        return Compound(name, (*(self._node(v, depth + 1) for _, v in named), row), place=place)

    def _name(self, token: Token) -> str:
        return self._unquote(token) if token.type == "TEXT" else str(token)

    def _infix(self, tree: Any, depth: int) -> Op:
        """Chains of `+` and of `*` become one node, so that their length is not depth."""
        left, operator, right = tree.children
        operands = [right]
        while operator in ("+", "*") and left.data == "infix" and left.children[1] == operator:
            operands.append(left.children[2])
            left = left.children[0]
        nodes = tuple([self._node(part, depth + 1) for part in (left, *reversed(operands))])
        return Op(str(operator), nodes, place=self._at(operator))

    def _word(self, token: Token) -> Node:
        if token == "_":
            self._anonymous += 1
            return Var(f"_#{self._anonymous}", place=self._at(token))
        if _is_variable(token):
            return Var(str(token), place=self._at(token))
        return Compound(str(token), place=self._at(token))

    def _number(self, token: Token) -> Node:
        place = self._at(token)
        if token.isdigit() and len(token) < 300:
            return Const(int(token), place=place)
        value = float(token)
        try:
            exact = Decimal(token)
            if exact == 0 or (math.isfinite(value) and value >= sys.float_info.min):
                return Const(value, place=place)
            # Beyond the range of doubles: the wide number form can still hold it.
            return Op("exp", (Const(float((+exact).ln()), place=place),), place=place)
        except (InvalidOperation, ArithmeticError):
            raise DynaError("this number is out of range", place) from None

    def _unquote(self, token: Token) -> str:
        text = _ESCAPE.sub(lambda match: _UNESCAPED.get(match[1], match[0]), token[1:-1])
        if re.search("[\ud800-\udfff]", text):
            raise DynaError("this text is not valid Unicode", self._at(token))
        return text


def _is_variable(word: str) -> bool:
    return word[0] == "_" or word[0].isupper()


def _syntax_hint(before: str, found: str, rest: str) -> str:
    code = SKIPPED_OR_STOP.sub("", before)
    if found in ('"', "'"):
        return "this quote is never closed"
    if found and found in "\u201c\u201d\u2018\u2019":
        return "use straight quotes"
    foreign = {
        ";": "write each alternative as a rule of its own",
        "\\+": "negation is written `not`",
        "::": "a weighted fact is written  coin += 0.5.",
    }
    for mark, hint in foreign.items():
        if (
            rest.startswith(mark)
            or mark in code[-1:] + rest[:1]
            or (mark == "::" and re.match(r"[\d.]+\s*::", rest))
        ):
            return hint
    if found == "*" and code.rstrip().endswith(("(", ",", "[", "|")):
        return "an argument is never evaluated: for  f(*x)  write  f(V) ... for V is x"
    if found in _MISPLACED and ("=" in code or ":-" in code):
        return _MISPLACED[found]
    if rest.startswith(("#", "//", "/*")) and not code.rsplit("\n", 1)[-1].strip():
        return "a comment starts with %"
    for opening, closing in ("()", "[]"):
        if code.count(opening) > code.count(closing) and (not found or "=" in found):
            return f"a {opening} is never closed"
        if found == closing and code.count(opening) <= code.count(closing):
            return f"this {closing} closes nothing"
    if not found:
        return "something is missing before the full stop"
    if code.strip() and not code.rsplit("\n", 1)[-1].strip():
        return "is a full stop missing at the end of the line before?"
    if "=" not in code and ":-" not in code and code.count("(") == code.count(")"):
        return RULE_FORM
    return "factors are joined by * or a comma; text with spaces or punctuation needs quotes"
