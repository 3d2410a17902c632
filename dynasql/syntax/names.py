"""The names that the language fixes."""

AGENDAS = ("fifo", "lifo", "size")

# Name to the fewest and the most arguments.
BUILT_IN = {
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
ARGUMENT_ARITHMETIC = frozenset({"+", "-", "*", "//", "mod", "neg"})
# Known only on the right of `is`, so that elsewhere these names are free for relations.
TEXT_FUNCTION_NAMES = ("lower", "prefix", "suffix", "word_class")


def is_built_in(name: str, arity: int) -> bool:
    fewest, most = BUILT_IN.get(name, (1, 0))
    return fewest <= arity <= most


def operation_name(name: str, arity: int) -> str:
    """The key in tables of operations, each of which takes one operand or else folds several."""
    return "round_to" if (name, arity) == ("round", 2) else name
