"""The names that the language fixes."""

AGENDAS = ("fifo", "lifo", "size")

INFINITY = "inf"

# Name to the fewest and the most arguments.
BUILT_IN = {
    INFINITY: (0, 0),
    "exp": (1, 1),
    "log": (1, 1),
    "sqrt": (1, 1),
    "abs": (1, 1),
    "sign": (1, 1),
    "floor": (1, 1),
    "ceil": (1, 1),
    "round": (1, 2),
    "tanh": (1, 1),
    "sigmoid": (1, 1),
    "softplus": (1, 1),
    "log1p": (1, 1),
    "sin": (1, 1),
    "cos": (1, 1),
    "min": (2, 100),
    "max": (2, 100),
}

# The operators that an argument may hold. There, `/` makes a term.
ARGUMENT_ARITHMETIC = frozenset({"+", "-", "*", "//", "mod", "neg", "**"})
# On the right of `is`, no table hides these.
TEXT_FUNCTION_NAMES = ("lower", "prefix", "suffix", "word_class")

VALUE_FUNCTIONS = {
    "length": (1, 1),
    "substring": (2, 3),
    "concat": (2, 100),
    "split": (1, 2),
    "lower": (1, 1),
    "prefix": (2, 2),
    "suffix": (2, 2),
    "word_class": (1, 1),
}
BUILT_IN_CONDITIONS = {"between": (3, 3), "member": (2, 2)}
# No table hides these either. Any other built-in gives way to a table of its name and arity.
_FIXED = frozenset({"exp", "log", "sqrt", "abs", "sign", "floor", "ceil", "min", "max"})
_ARITIES = {**BUILT_IN, **VALUE_FUNCTIONS, **BUILT_IN_CONDITIONS}
FUNCTION_NAMES = frozenset(_ARITIES)

# The compiler's own: each integer from one operand to the other.
RANGE = "$range"

# Their rules may give an item any value, and not only a number.
VALUE_AGGREGATORS = ("=", ":=", "set=", "bag=")
# Under these, a body that is only conditions is true or false.
TRUTH_AGGREGATORS = (":=", "set=", "bag=", "&=")
# The compiler's own, for keys: the least of an item's contributions, which may be of any kind.
LEAST = "least="
# These are written out as rules with other aggregators.
DERIVED_AGGREGATORS = (":=", "&=", "mean=", "set=", "bag=", "argmax=", "argmin=")


def is_built_in(name: str, arity: int) -> bool:
    fewest, most = _ARITIES.get(name, (1, 0))
    return fewest <= arity <= most


def is_fixed(name: str, arity: int) -> bool:
    return name in _FIXED and is_built_in(name, arity)


def operation_name(name: str, arity: int) -> str:
    """The key in tables of operations, each of which takes one operand or else folds several."""
    return "round_to" if (name, arity) == ("round", 2) else name
