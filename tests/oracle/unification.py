"""Computing, matching and comparing terms, given the values of variables."""

import operator
from decimal import Decimal

from oracle.functions import PYTHON
from oracle.rules import Has, Op, Var, is_number, variables_in
from oracle.values import FUNCTIONS, number

ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class NotANumber(Exception):
    """Arithmetic met another kind of term, so the rule instance does not count."""


def compute(node, env):
    match node:
        case Var(name):
            return env[name]
        case Op(op, args):
            operands = [compute(arg, env) for arg in args]
            if op not in PYTHON and not all(map(is_number, operands)):
                raise NotANumber
            return (PYTHON.get(op) or FUNCTIONS[op])(*operands)
        case Has():
            return 1
        case tuple():
            return tuple(as_argument(compute(part, env)) for part in node)
        case float():
            return number(node)
    return node


def as_argument(value):
    """Each number has one spelling, so that `1.0` prints as `1`."""
    if isinstance(value, Decimal) and value != int(value):
        return value.normalize()
    return int(value) if is_number(value) else value


def unify(pattern, term, env):
    """`env` extended to match, or None. Arithmetic waits under "checks" for its variables."""
    match pattern:
        case Var("_"):
            return env
        case Var(name) if name not in env:
            return {**env, name: term}
        case Op() if not all(isinstance(env.get(name), int) for name in variables_in(pattern)):
            return {**env, "checks": (*env["checks"], (pattern, term))}
        case tuple():
            if not isinstance(term, tuple) or len(term) != len(pattern):
                return None
            for part, subterm in zip(pattern, term, strict=True):
                if (env := unify(part, subterm, env)) is None:
                    return None
            return env
    return env if holds("==", pattern, term, env) else None


def holds(op, left, right, env):
    try:
        left, right = compute(left, env), compute(right, env)
    except NotANumber:
        return False
    if op in ORDERINGS:
        texts = isinstance(left, str) and isinstance(right, str)
        return (texts or (is_number(left) and is_number(right))) and ORDERINGS[op](left, right)
    # A function's truth value is 1 or 0, and also `true` or `false`.
    same = left == right or any(
        isinstance(a, bool) and b == str(a).lower() for a, b in [(left, right), (right, left)]
    )
    return same == (op == "==")
