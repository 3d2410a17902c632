import math
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynasql.errors import DynaError, DynaWarning
from dynasql.formats import (
    Grammar,
    Production,
    Symbol,
    grammar_from_tables,
    grammar_tables,
    is_helper,
    read_grammar,
    write_grammar,
)
from dynasql.formats.grammars.long_rules import binarise
from dynasql.formats.grammars.lt import parse_lt
from dynasql.tables import Column, Table

pytestmark = pytest.mark.filterwarnings("error::dynasql.errors.DynaWarning")
TOY = """\
0.75 S --> N V to N
0.1 -0.5 N --> owls
0.25 2.0 S --> V V to N
1.0 V --> N
0.9 N -->
"""


def rows(table: Table) -> list[tuple[Any, ...]]:
    return list(zip(*(column.values for column in table.columns), strict=True))


def with_weights(table: Table, *weights: float) -> Table:
    return Table([*table.columns[:-1], Column("weight", "DOUBLE", weights)])


def test_tables(tmp_path: Path) -> None:
    (tmp_path / "g.lt").write_text(TOY)
    tables = grammar_tables(read_grammar(tmp_path / "g.lt"))
    assert {name: rows(table) for name, table in tables.items()} == {
        "start/1": [("S",)],
        "rewrite/2": [("N", "owls", 0.1), ('@ "to"', "to", 1)],
        "rewrite/3": [
            ("S", "N", '@ V "to" N', 0.75),
            ("S", "V", '@ V "to" N', 0.25),
            ('@ "to" N', '@ "to"', "N", 1),
            ('@ V "to" N', "V", '@ "to" N', 1),
        ],
        "unary/2": [("V", "N", 1)],
        "empty/1": [("N", 0.9)],
        "rewrite_pseudocount/2": [("N", "owls", -0.5)],
        "rewrite_pseudocount/3": [("S", "V", '@ V "to" N', 2)],
        "unary_pseudocount/2": [],
        "empty_pseudocount/1": [],
    }
    assert tables["empty/1"].lines == [5]


def test_helpers_can_be_free_of_cost() -> None:
    table = grammar_tables(parse_lt("2 S --> a b"), helper_weight=0)["rewrite/2"]
    assert table.columns[-1].values == [0, 0]


def test_odd_symbols_and_comments() -> None:
    grammar = parse_lt("# a note\n% S --> old\n0.5 7 --> # % -->\n# --> 1e5\n3 --> 7\n")
    assert grammar.start == "7"
    assert grammar.rules == (
        Production("7", (Symbol("#"), Symbol("%", True), Symbol("-->", True)), 0.5, line=3),
        Production("#", (Symbol("1e5", True),), line=4),
        Production("3", (Symbol("7"),), line=5),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [("S --> a\nS --> a", "repeats line 1"), ("S --> a\n#S --> b", "not as a comment")],
)
def test_doubtful_rules_are_kept_with_a_warning(text: str, message: str) -> None:
    with pytest.warns(DynaWarning, match=message):
        assert len(parse_lt(text).rules) == 2


def test_every_bad_line_is_reported() -> None:
    lines = {
        "S -> a": "expected the arrow",
        "S-->a": "needs a space",
        "S a": "has no -->",
        "--> a": "no parent",
        "0,5 S --> a": "decimal point",
        "nan S --> a": "weight nan is not a number",
        "1 x S --> a": "pseudocount x is not a number",
        "1 1e-400 S --> a": "beyond the range",
        "1 2 3 S --> a": "too many fields",
    }
    with pytest.raises(DynaError) as caught:
        parse_lt("\n".join(lines), "g.lt")
    for n, (problem, message) in enumerate(zip(caught.value.problems, lines.values(), strict=True)):
        assert str(problem).startswith(f"g.lt:{n + 1}:")
        assert message in str(problem)


def test_no_rules() -> None:
    with pytest.raises(DynaError, match="no rules"):
        parse_lt("# nothing\n")


def test_weights_beyond_a_double_become_logs() -> None:
    text = "1e-400 S --> a b\n2.5e+999 S --> b\n0.0 S --> S\n"
    grammar = parse_lt(text)
    tables = grammar_tables(grammar)
    assert tables["rewrite/3"].columns[-1].name == "log_weight"
    assert rows(tables["rewrite/3"])[0][-1] == pytest.approx(-400 * math.log(10), rel=1e-15)
    assert rows(tables["unary/2"]) == [("S", "S", -math.inf)]
    assert write_grammar(grammar_from_tables(tables, grammar)) == text
    with pytest.raises(DynaError, match="negative weight"):
        grammar_tables(parse_lt(text + "-1 S --> c"))


def test_writing_keeps_order_shape_and_digits() -> None:
    text = TOY + "0.30000000000000004 V --> hoot\n"
    grammar = parse_lt(text)
    tables = grammar_tables(grammar)
    assert write_grammar(grammar_from_tables(tables, grammar)) == text
    unordered = write_grammar(grammar_from_tables(tables)).splitlines()
    assert sorted(unordered) == sorted(text.splitlines())
    assert " S --> " in unordered[0]


def test_trained_weights_of_helpers_move_into_their_rules() -> None:
    tables = grammar_tables(parse_lt("0.5 S --> a b"))
    tables["rewrite/2"] = with_weights(tables["rewrite/2"], 0.5, 0.25)
    assert write_grammar(grammar_from_tables(tables)) == "0.0625 S --> a b\n"


def test_tables_from_a_database() -> None:
    rewrite = [
        Column("LOG_WEIGHT", "DOUBLE", [math.log(0.5), -1000 * math.log(10)]),
        Column("x", "VARCHAR", ["S", "S"]),
        Column("Weight", "DOUBLE", [0.5, 0.0]),
        Column("w", "BIGINT", [1, 2]),
    ]
    tables = {"start/1": Table([Column("x", "VARCHAR", ["S"])]), "rewrite/2": Table(rewrite)}
    assert write_grammar(grammar_from_tables(tables)) == "0.5 S --> 1\n1e-1000 S --> 2\n"


def test_tables_that_are_no_grammar() -> None:
    tables = grammar_tables(parse_lt("S --> a b"))
    for name, table, message in [
        ("start/1", Table([]), "one start symbol"),
        ("rewrite/2", Table([]), "exactly one rule"),
        ("rewrite/2", tables["rewrite/3"], "not those of a grammar"),
        ("rewrite/3", with_weights(tables["rewrite/3"], math.nan), "NaN"),
    ]:
        with pytest.raises(DynaError, match=message):
            grammar_from_tables(tables | {name: table})


@pytest.mark.parametrize("child", [Symbol("S", True), Symbol("a b", True), Symbol("NoRules")])
def test_what_would_not_read_back_is_not_written(child: Symbol) -> None:
    with pytest.raises(DynaError, match="cannot write"):
        write_grammar(Grammar("S", [Production("S", (child,))]))


def test_a_symbol_cannot_pose_as_a_helper() -> None:
    with pytest.raises(DynaError, match="marks helpers"):
        grammar_tables(Grammar("@ S", [Production("@ S", ())]))


def inside(grammar: Grammar, words: tuple[str, ...]) -> float:
    """Brute force, for grammars without empty or unary rules."""

    @cache
    def total(symbols: tuple[Symbol, ...], span: tuple[str, ...]) -> float:
        first, rest = symbols[0], symbols[1:]
        if rest:
            splits = range(1, len(span))
            return sum(total((first,), span[:i]) * total(rest, span[i:]) for i in splits)
        if first.terminal:
            return span == (first.name,)
        rules = [rule for rule in grammar.rules if rule.parent == first.name]
        return sum(rule.weight * total(rule.children, span) for rule in rules)

    return total((Symbol(grammar.start),), words)


# These names would give two helpers one name if they were simply joined.
NAMES = ["a", '"a"', "a a"]
SYMBOLS = st.builds(Symbol, st.sampled_from(NAMES), st.booleans())
RULES = st.builds(
    Production,
    st.sampled_from(NAMES),
    st.lists(SYMBOLS, min_size=2, max_size=4).map(tuple),
    st.sampled_from([1.0, 2.0, 3.0]),
)


@settings(max_examples=60, deadline=None, database=None)
@given(st.lists(RULES, min_size=1, max_size=8))
def test_binarising_changes_no_total_and_can_be_undone(rules: list[Production]) -> None:
    rules = rules + [Production(name, (Symbol("a", True),)) for name in NAMES]
    grammar = Grammar("a", tuple(replace(rule, line=n) for n, rule in enumerate(rules, 1)))
    binary = binarise(grammar)
    for length in range(1, 5):
        for words in product(NAMES[:2], repeat=length):
            assert inside(binary, words) == inside(grammar, words)
    helpers = [rule for rule in binary.rules if is_helper(rule.parent)]
    assert set(Counter(rule.parent for rule in helpers).values()) <= {1}
    assert all(rule.weight == 1 for rule in helpers)
    assert grammar_from_tables(grammar_tables(grammar), grammar) == grammar
