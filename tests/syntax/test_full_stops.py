import pytest

from dynasql import DynaError
from dynasql.syntax.printer import show_rule
from dynasql.syntax.source import read_program


def read(text):
    return read_program(text, "p.rules", (), None)


@pytest.mark.parametrize(
    "rule",
    [
        "at(P') += at(P) * hop(P,P') * hop(P',P'').",
        'goal += A * ?sales.orders(customer: c7, "Net Amount": A).',
        'g(N) :- parts(name: N), not shop."Sold Out"(part: N).',
    ],
)
def test_a_rule_is_printed_as_it_was_read(rule):
    assert [show_rule(each) for each in read(rule).rules] == [rule]


def test_a_schema_belongs_to_the_name_of_a_table_read_by_position():
    (rule,) = read("goal += A for sales.orders(_I,A).").rules
    assert list(map(str, rule.relations_read)) == ["sales.orders/2"]


@pytest.mark.parametrize(
    ("text", "rules", "facts"),
    [
        ("x += y.f(a).", 1, 1),
        ("x += y.f(X) += g(X).", 2, 0),
        ("x += y.f(X):-g(X).", 2, 0),
        ("x += y.f(X)max=g(X).", 2, 0),
        ("a.b.c(1).", 0, 3),
        ("x += 1 for f(X), X is'a.b'.", 1, 0),
    ],
)
def test_statements_need_no_space_between_them(text, rules, facts):
    source = read(text)
    assert (len(source.rules), len(source.facts)) == (rules, facts)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g(X) :- t(a: X, 1).", "name every column"),
        ("g(a: X) :- t(X).", "only a table's columns"),
        ("g(X) :- f(t(a: X)).", "cannot be an argument"),
    ],
)
def test_misplaced_column_names_are_refused(text, message):
    with pytest.raises(DynaError, match=message):
        read(text)
