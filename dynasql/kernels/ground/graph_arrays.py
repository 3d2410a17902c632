"""What the kernels of a ground graph read and write."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

# An instruction combines the accumulator with one operand, which is an instance's tail or constant,
# a literal, or a value that an earlier instruction stored.
INSTRUCTION = np.dtype([(name, np.int32) for name in ("operation", "source", "index")])
TAIL, CONSTANT, LITERAL, STORED = range(4)
OPERATIONS = (
    *("load", "+", "*", "max", "min", "-", "/", "store", "neg", "abs", "sign", "nonzero"),
    *("exp", "log", "sqrt", "**", "floor", "ceil", "//", "mod", "="),
    *("round", "round_to", "tanh", "sigmoid", "softplus", "log1p", "sin", "cos"),
)
LOAD, ADD, MULTIPLY, MAX, MIN, SUBTRACT, DIVIDE, STORE, NEGATE, ABS, SIGN, NONZERO = range(12)
EXP, LOG, SQRT, POWER, FLOOR, CEIL, FLOOR_DIVIDE, MODULO, ONLY = range(12, 21)
ROUND, ROUND_TO, TANH, SIGMOID, SOFTPLUS, LOG1P, SIN, COS = range(21, 29)

# `first` and `last` bound its instructions, and `total` is the operation that aggregates its head.
# A head whose mantissa is not from `lowest` to `highest` is a fault.
RULE = np.dtype(
    [
        *((name, np.int32) for name in ("first", "last", "tails", "total")),
        *((name, np.float64) for name in ("lowest", "highest")),
    ]
)

# How a kernel ended. With FAULT, the CULPRIT's final value is not allowed. DOUBTFUL is a value on
# the way that is not, or two values of `=`. With REOPENED, values kept improving after their use.
SOLVED, STOPPED, FAULT, DOUBTFUL, UNSETTLED, REOPENED = range(6)
# The elements of `NodeValues.state`. STOP is set by another thread. OUTLASTED says that a cycle
# went on changing for more rounds than it has nodes.
STOP, HAS_EXPONENTS, CULPRIT, ROUNDS, OUTLASTED = range(5)


class Code(NamedTuple):
    rules: Any
    instructions: Any
    literals: Any
    # Room for a mantissa and an exponent for each stored value.
    stored: Any


class Hyperedges(NamedTuple):
    """The instances whose heads are some consecutive nodes, from `low`. Each has a row of `tails`
    and one of `constants`. `exponents` is like the latter, or has no rows if all are zero."""

    low: int
    rule: Any
    tails: Any
    constants: Any
    exponents: Any
    # Where each node's instances begin, if they are in the order of their heads.
    starts: Any


class NodeValues(NamedTuple):
    """An absent item's mantissa is NaN. The exponents are not touched until one is needed."""

    mantissas: Any
    exponents: Any
    state: Any


class Iteration(NamedTuple):
    """How cycles are iterated."""

    # Whether a new value is used at once. That reaches the same limit if no step can lower a value.
    in_place: bool
    # A cycle is given up once it seems to need more rounds than this, or more instances in all.
    most_rounds: float
    most_work: float
    # Whether the later nodes are still wanted then.
    goes_on: bool


class Search(NamedTuple):
    """How an agenda orders its items, and when it stops."""

    # 1 if greater values go first, or else -1.
    sign: float
    # Whether values are compared by their logs, so that range is no limit.
    in_logs: bool
    # For each node, the goal of its example; or the one goal; or none.
    goals: Any
