"""Python functions, term types and semirings; and the declarations that shape a run."""

import math
import operator
from dataclasses import dataclass
from fractions import Fraction

import pandas as pd
import pytest

import dynasql

DIAMOND = """
edge(a,b) += 0.5.  edge(b,d) += 0.4.  edge(a,c) += 0.9.  edge(c,d) += 0.3.
path(a).
path(B) += path(A) * edge(A,B).
goal += path(d).
"""
CLOSURE = """
path(A,B) += edge(A,B).
path(A,C) += path(A,B) * edge(B,C).
"""


def table(chart, pattern):
    frame = chart.query(pattern).drop(columns="log_weight", errors="ignore")
    return list(frame.itertuples(index=False, name=None))


def test_a_function_is_never_given_an_underflowed_value():
    program = dynasql.Program("a += 1e-200. b += a * a. goal += f(b).", functions={"f": abs})
    with pytest.raises(dynasql.DynaError, match="beyond doubles"):
        program.run()


def test_function_of_values():
    program = dynasql.Program(
        "f(a) += 3.  f(b) += 5.  goal += 2 * hypot(f(X), 4) for X = a.",
        functions={"hypot": math.hypot},
    )
    assert table(program.run(), "goal") == [(10,)]


def test_functions_of_arguments():
    def shout(word) -> str:
        return word.upper()

    program = dynasql.Program(
        """
        word(owl).  word(mice).  word(moon).
        loud(U,N) :- word(W), U is shout(W), N is size(W), starts(W, "m").
        letters += size(W) for word(W).
        """,
        functions={"shout": shout, "size": len, "starts": str.startswith},
    )
    chart = program.run()
    assert table(chart, "loud(U,N)") == [("MICE", 4, True), ("MOON", 4, True)]
    assert table(chart, "letters") == [(11,)]


def test_a_function_receives_terms_and_lists():
    seen = set()

    def note(term):
        seen.add(term)
        return 1

    text = "f(g(a,[1,2.5])).  f([x]).  goal += note(T) for f(T)."
    assert table(dynasql.Program(text, functions={"note": note}).run(), "goal") == [(2,)]
    assert seen == {dynasql.Term("g", ("a", (1, 2.5))), ("x",)}


def test_a_function_in_a_cycle():
    program = dynasql.Program("x += 1.  x += half(x).", functions={"half": lambda x: x / 2})
    assert program.run().query("x").weight[0] == pytest.approx(2, rel=1e-9)


def test_a_relation_hides_a_function():
    program = dynasql.Program("size(a) += 7.  goal += size(a).", functions={"size": len})
    assert table(program.run(), "goal") == [(7,)]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda n: 1 // n, r"f\(0\) raised ZeroDivisionError"),
        (lambda n: "text", r"f\(0\) gave 'text', but it must return numbers"),
        (lambda n: None, r"f\(0\) gave None"),
        (lambda: 1, r"f\(0\) raised TypeError"),
        (3, "f cannot be called"),
    ],
)
def test_a_failing_function_is_named(function, message):
    with pytest.raises(dynasql.DynaError, match=message):
        dynasql.Program("n(0).  goal += f(N) for n(N).", functions={"f": function}).run()


def test_python_objects_are_terms_joined_by_equality():
    program = dynasql.Program(
        """
        pair(1,2).  pair(2,4).  pair(1,3).
        seen(R) += pair(A,B) for R is ratio(A,B).
        boxed(box(R)) += seen(R).
        goal += boxed(box(R)) * bottom(R).
        """,
        functions={"ratio": Fraction, "bottom": lambda ratio: ratio.denominator},
    )
    chart = program.run()
    assert table(chart, "seen(R)") == [(Fraction(1, 2), 2), (Fraction(1, 3), 1)]
    assert table(chart, "goal") == [(7,)]


def test_python_objects_in_recursion():
    program = dynasql.Program(
        """
        city(1).  city(2).  city(3).
        tour(S) += 1 for city(C), S is only(C).
        tour(T) += tour(S) for city(C), lacks(S,C), T is add(S,C).
        """,
        functions={
            "only": lambda city: frozenset([city]),
            "lacks": lambda cities, city: city not in cities,
            "add": lambda cities, city: cities | {city},
        },
    )
    tours = dict(table(program.run(), "tour(S)"))
    assert len(tours) == 7
    assert tours[frozenset([1, 2, 3])] == 6


def test_python_objects_in_a_dataframe():
    @dataclass(frozen=True)
    class Point:
        x: int
        y: int

    program = dynasql.Program(
        "far(P) max= norm(P) for at(P).", functions={"norm": lambda p: math.hypot(p.x, p.y)}
    )
    chart = program.run(facts={"at": pd.DataFrame({"p": [Point(3, 4), Point(3, 4)]})})
    assert table(chart, "far(P)") == [(Point(3, 4), 5)]


@pytest.mark.parametrize(
    "operations",
    [
        {"plus": max, "times": lambda a, b: max(0, a + b - 1), "from_weight": float},
        {"plus": "greatest(:a, :b)", "times": "greatest(0, :a + :b - 1)", "from_weight": ":a"},
    ],
    ids=["python", "sql"],
)
def test_a_semiring_of_numbers(operations):
    fuzzy = dynasql.Semiring.define("lukasiewicz", zero=0, one=1, **operations)
    chart = dynasql.Program(DIAMOND + "edge(d,a) += 1.", fuzzy).run()
    assert list(chart.query("path(X)").weight) == pytest.approx([1, 0.5, 0.9, 0.2])


@pytest.mark.parametrize("options", [{}, {"disable": dynasql.OPTIMISATIONS}, {"agenda": "size"}])
def test_a_semiring_of_tuples(options):
    two_best = dynasql.Semiring.define(
        "two_best",
        zero=(0, 0),
        one=(1, 0),
        plus=lambda a, b: sorted(a + b, reverse=True)[:2],
        times=lambda a, b: sorted((x * y for x in a for y in b), reverse=True)[:2],
        from_weight=lambda weight: (weight, 0),
    )
    chart = dynasql.Program(DIAMOND + "edge(a,d) += 0.1.", two_best).run(**options)
    assert chart.query().weight[0] == pytest.approx((0.27, 0.2))


def test_a_semiring_with_a_constructor():
    costs = dynasql.Semiring.define(
        "costs",
        zero=math.inf,
        one=0,
        plus=min,
        times=operator.add,
        from_weight=":a",
        total="min(:a)",
        constructors={"toll": lambda n: 10 * n},
    )
    program = dynasql.Program("gate(2) += 1.  gate(1) += 5.  goal += gate(N) * toll(N).", costs)
    assert table(program.run(), "goal") == [(15,)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"zero": (0, 0)}, "tuples of one length"),
        ({"times": ":a * * ("}, "broken"),
        ({"times": "no_such_function(:a, :b)"}, "no_such_function"),
        ({"times": lambda a, b: 1 / 0}, "division by zero"),
    ],
)
def test_a_broken_semiring_is_an_error(change, message):
    parts = {"zero": 0, "one": 1, "plus": ":a + :b", "times": ":a * :b", "from_weight": ":a"}
    with pytest.raises(dynasql.DynaError, match=message):
        dynasql.Program(DIAMOND, dynasql.Semiring.define("broken", **parts | change)).run()


def test_includes_are_relative_to_their_file_and_read_once(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "main.rules").write_text(':- include("parts/a.rules", "parts/b.rules"). goal += f.')
    (tmp_path / "parts/a.rules").write_text(':- include("b.rules"). f += 1.')
    (tmp_path / "parts/b.rules").write_text(':- include("../main.rules"). f += 10.')
    assert table(dynasql.Program.load(tmp_path / "main.rules").run(), "goal") == [(11,)]


def test_errors_name_the_included_file(tmp_path):
    (tmp_path / "main.rules").write_text(':- include("bad.rules").\n:- include("gone.rules").')
    (tmp_path / "bad.rules").write_text("\n\nf += * 2.")
    with pytest.raises(dynasql.DynaError) as caught:
        dynasql.Program.load(tmp_path / "main.rules")
    assert "bad.rules:3:6" in str(caught.value)
    assert "main.rules:2:12" in str(caught.value)


@pytest.mark.parametrize("is_transient", [False, True])
def test_a_transient_relation_is_recomputed_when_queried(is_transient):
    chart = dynasql.Program(DIAMOND + ":- transient(path/1)." * is_transient).run()
    rounds = chart.statistics["rounds"]
    assert list(chart.query("path(X)").weight) == pytest.approx([1, 0.5, 0.9, 0.47])
    assert (chart.statistics["rounds"] > rounds) == is_transient


@pytest.mark.parametrize("pattern", ["path(16,X)", "path(X,4)"])
def test_constants_in_a_query_save_work(pattern):
    facts = {"edge": pd.DataFrame({"a": range(20), "b": range(1, 21), "weight": 0.5})}
    magic, whole = (
        dynasql.Program(CLOSURE).run(facts=facts, outputs=pattern, disable=disable)
        for disable in ([], ["demand"])
    )
    assert table(magic, pattern) == table(whole, pattern)
    assert sorted(magic.query().weight) == [1 / 16, 1 / 8, 1 / 4, 1 / 2]
    assert magic.statistics["items"] < whole.statistics["items"] / 5


def test_a_declared_type_says_how_to_read_a_column():
    program = dynasql.Program("""
        :- type(code(text)).  :- type(category(term)).
        known("7").
        hit(X) += code(X) * known(X).
        result(X) += category(X/_).
    """)
    facts = {"code": pd.DataFrame({"c": [7, 8]}), "category": pd.DataFrame({"c": ["s/np", "n"]})}
    chart = program.run(facts=facts)
    assert table(chart, "hit(X)") == [("7", 1)]
    assert table(chart, "result(X)") == [("s", 1)]


def test_a_declared_type_is_checked():
    program = dynasql.Program(":- type(g(integer)).  f(a).  g(X) += f(X).")
    with pytest.raises(dynasql.DynaError, match="g/1 holds text, but is declared integer"):
        program.run()


def test_inputs_and_outputs_lines():
    program = dynasql.Program("inputs: f(_).  outputs: g(X).  g(X) += 2 * f(X).")
    assert table(program.run(facts={"f": pd.DataFrame({"x": ["a"]})}), None) == [("a", 2)]
