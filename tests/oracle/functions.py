"""The Python functions that random programs call, and terms as Python code receives them.

Each function takes any term, since the engine may call it on rows that a later condition drops.
"""

import inspect
from decimal import Decimal

from oracle.rules import NIL, is_number, make_list, split_list


def size(term) -> int:
    return 1 + sum(map(size, term[1:])) if isinstance(term, tuple) else 1


def half(term) -> float:
    return Decimal(term if is_number(term) else size(term)) / 2


def label(term) -> str:
    if isinstance(term, tuple):
        return term[0]
    return "number" if is_number(term) else f"{term[0]}x"


def atomic(term) -> bool:
    return not isinstance(term, tuple)


def alike(left, right):
    return label(left) == label(right)


def first(term):
    return term[1] if isinstance(term, tuple) else term


def parts(term):
    return make_list(term[1:] if isinstance(term, tuple) else [])


def pair(left, right):
    return make_list([left, right])


def wrap(term):
    return ("u", term)


NUMERIC = {"size": size, "half": half}
TESTS = {"atomic": atomic, "alike": alike}
MAKERS = {"label": label, "first": first, "parts": parts, "pair": pair, "wrap": wrap}
PYTHON = NUMERIC | TESTS | MAKERS


def arity(name):
    return len(inspect.signature(PYTHON[name]).parameters)


def to_python(term, compound):
    """A list is a tuple, and any other compound term is `compound(functor, arguments)`."""
    elements, tail = split_list(term)
    if tail == NIL:
        return tuple(to_python(element, compound) for element in elements)
    if isinstance(term, tuple):
        return compound(term[0], tuple(to_python(arg, compound) for arg in term[1:]))
    return float(term) if isinstance(term, Decimal) else term


def from_python(value):
    if hasattr(value, "functor"):
        return (value.functor, *map(from_python, value.args))
    if isinstance(value, tuple):
        return make_list([*map(from_python, value)])
    return Decimal(value) if isinstance(value, float) else value


def exported(name, compound):
    """The function as a user would write it, with the same return annotation."""

    def call(*args):
        return to_python(PYTHON[name](*map(from_python, args)), compound)

    call.__annotations__ = PYTHON[name].__annotations__
    return call
