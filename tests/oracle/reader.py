"""Rule text as plain values, so that a family can write its programs as a user would.

Whether `f(x)` is an item, a call or a term is left to the evaluator: here it is a tuple.
"""

import itertools
import re
from typing import NamedTuple

from oracle.rules import NIL, Op, Var, make_list

AGGREGATOR = r":-|:=|[+*&|]=|(?:argmax|argmin|max|min|mean|set|bag)="
TOKEN = re.compile(rf'{AGGREGATOR}|"[^"]*"|\d+\.\d+|\$?\w+|\*\*|//|[<>=!]=|\S')
ORDERINGS = ("<", "<=", ">", ">=")
COMPARISONS = (*ORDERINGS, "==", "!=")
INFIX = dict.fromkeys((*COMPARISONS, "is", "in"), 2) | {"+": 3, "-": 3, "**": 6}
INFIX |= dict.fromkeys(("*", "/", "//", "mod"), 4)
PREFIX = {"not": 1, "-": 5, "?": 5, "&": 5}


class Statement(NamedTuple):
    head: tuple
    aggregator: str
    body: list
    guards: list
    key: object


class Text(str):
    """A quoted text, which is never an item."""


def read_program(text):
    reader = _Reader(text)
    return list(iter(lambda: reader.statement() if reader.tokens else None, None))


def read_term(text):
    return _Reader(text + ".").expression()


def as_tuple(node):
    return (node,) if type(node) is str else node


class _Reader:
    def __init__(self, text):
        self.tokens = TOKEN.findall(text)[::-1]
        self.fresh = itertools.count()

    def takes(self, *tokens):
        return self.tokens[-1] in tokens and self.tokens.pop()

    def closed(self, node, token):
        assert self.takes(token), f"expected {token} before {self.tokens[::-1]}"
        return node

    def statement(self):
        head = as_tuple(self.expression())
        if self.takes("."):
            return Statement(head, "", [], [], None)
        aggregator, body = self.tokens.pop(), self.sequence()
        guards = self.sequence() if self.takes("for") else []
        key = self.expression() if self.takes("with_key", "arg") else None
        return self.closed(Statement(head, aggregator, body, guards, key), ".")

    def sequence(self):
        return [self.expression(), *(self.sequence() if self.takes(",") else [])]

    def expression(self, floor=0):
        left = self.operand()
        while INFIX.get(self.tokens[-1], 0) > floor:
            op = self.tokens.pop()
            left = Op(op, (left, self.expression(INFIX[op] - (op == "**"))))
        return left

    def operand(self):
        token = self.tokens.pop()
        if token in PREFIX:
            operand = self.expression(PREFIX[token])
            is_negative = token == "-" and isinstance(operand, int | float)
            return -operand if is_negative else Op(token, (operand,))
        if token == "(":
            return self.closed(Op("()", (self.expression(),)), ")")
        if token == "[":
            elements = [] if self.tokens[-1] == "]" else self.sequence()
            tail = self.expression() if self.takes("|") else NIL
            return self.closed(make_list(elements, tail), "]")
        if token[0] == '"':
            return Text(token[1:-1])
        if token[0].isdigit():
            return float(token) if "." in token else int(token)
        if token[0].isupper() or token[0] == "_":
            return Var(f"_{next(self.fresh)}" if token == "_" else token)
        return self.closed((token, *self.sequence()), ")") if self.takes("(") else token
