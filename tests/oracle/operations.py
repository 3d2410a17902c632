"""The functions and aggregators of the top-down evaluator, on values of any kind.

A truth value is the text `true` or `false`.
"""

import math
import operator

from oracle.evaluator import Conflict
from oracle.rules import NIL, make_list, split_list


class NoValue(Exception):
    """An operation met the wrong kind of value, so the rule instance does not count."""


def is_numeric(value):
    return isinstance(value, int | float)


def is_list(value):
    return split_list(value)[1] == NIL


def elements(value):
    return split_list(value)[0]


def order(value):
    """Numbers, text, lists, other terms."""
    if is_numeric(value):
        return (0, value)
    if is_list(value):
        return (2, [*map(order, elements(value))])
    return (1, value) if isinstance(value, str) else (3, value[0], [*map(order, value[1:])])


def as_number(value):
    if value == "true":
        return 1
    if not is_numeric(value):
        raise NoValue
    return value


def compare(op, left, right):
    if op in ("==", "!="):
        return (left == right) == (op == "==")
    kinds = {order(left)[0], order(right)[0]}
    test = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}[op]
    return kinds in ({0}, {1}) and test(left, right)


def _concat(*parts):
    if all(map(is_list, parts)):
        return make_list([element for part in parts for element in elements(part)])
    return "".join(map(str, parts))


def _split(text, separator=None):
    return make_list(list(text) if separator == "" else text.split(separator))


ARITHMETIC = {
    "+": operator.add,
    "-": lambda x, y=None: -x if y is None else x - y,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "mod": operator.mod,
    "**": operator.pow,
    "abs": abs,
    "min": min,
    "max": max,
    "exp": math.exp,
    "tanh": math.tanh,
    "sigmoid": lambda x: (1 + math.tanh(x / 2)) / 2,
}
ON_VALUES = {
    "length": lambda value: len(elements(value) if is_list(value) else value),
    "substring": lambda text, start, end=None: text[start:end],
    "concat": _concat,
    "split": _split,
}


def apply(name, operands):
    if name in ON_VALUES:
        return ON_VALUES[name](*operands)
    return canonical(ARITHMETIC[name](*map(as_number, operands)))


def canonical(value):
    """`1` and `1.0` are one value."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _only(values):
    if len({*values}) > 1:
        raise Conflict(values)
    return values[0]


AGGREGATORS = {
    "+=": sum,
    "*=": math.prod,
    "max=": max,
    "min=": min,
    "=": _only,
    ":=": _only,
    ":-": _only,
    "&=": lambda values: "false" if "false" in values else "true",
    "mean=": lambda values: sum(values) / len(values),
    "set=": lambda values: make_list(sorted({*values}, key=order)),
    "bag=": lambda values: make_list(sorted(values, key=order)),
    "argmax=": max,
    "argmin=": min,
}
