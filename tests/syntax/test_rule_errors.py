"""What a mistake in the rules looks like, and how large a program may be."""

import warnings

import pandas as pd
import pytest

import dynasql


def failure(text, **options):
    with warnings.catch_warnings(), pytest.raises(dynasql.DynaError) as caught:
        warnings.simplefilter("ignore", dynasql.DynaWarning)
        dynasql.Program(text).run(**options)
    return caught.value


def test_an_error_has_a_file_a_line_a_caret_and_a_hint(tmp_path):
    path = tmp_path / "paths.rules"
    path.write_text("edge(a,b).\npath(Form,To) += edge(From,To).\n")
    with pytest.raises(dynasql.DynaError) as caught:
        dynasql.Program.load(path)
    error = caught.value
    assert (error.file, error.line, error.column) == (str(path), 2, 6)
    assert str(error).splitlines()[:3] == [
        f"{path}:2:6: the head's variable Form is not bound by the body",
        "    2 | path(Form,To) += edge(From,To).",
        "      |      ^^^^",
    ]
    assert error.hint.startswith("did you mean From?")


def test_the_caret_allows_for_wide_characters():
    assert str(failure('f("猫") += * 2.')).splitlines()[2] == "      |            ^"


# § stands just before the place that the error must point at.
@pytest.mark.parametrize(
    ("text", "fragment"),
    [
        ("f += 1§", "add a full stop"),
        ("f += 1\n§g += 2.", "is a full stop missing"),
        ("f += g(a§.", "a ( is never closed"),
        ("f += g(a)§).", "closes nothing"),
        ('f(§"a) += 1.', "quote is never closed"),
        ("f(§\u201ca\u201d).", "straight quotes"),
        ("§# note\nf += 1.", "a comment starts with %"),
        ("f §-= 1.", "+= max= min="),
        ("f += a §b.", "joined by *"),
        ("§Path(a) += 1.", "names start with a small letter"),
        ("f(§np-sbj).", "needs quotes"),
        ("f(§99999999999999999999).", "too large for an argument"),
        ("f(§X).", "not bound by the body"),
        ("g(a).  f :- g(a), not g(§X).", "only under `not`"),
        ("g(1).  f += g(I) for §J > I.", "J has no value here"),
        ("f += 1.\n§f max= 2.", "a relation has one aggregator"),
        ("f :- §not f.", "depends on itself"),
        ('f += §"g".', "without quotes"),
        ("g.  f = 1 + §?g.", "after `for`"),
        (":- semiring(count).  g.  f += g §- g.", "can only use * and +"),
        (":- semiring(§vitrebi).", "did you mean viterbi?"),
        (":- §ouput(f).", "did you mean output?"),
        (":- agenda(§random).", "fifo, lifo, size"),
        ("path(a).  :- output(§pth(X)).", "did you mean path/1?"),
        (":- §prune(f(X)).", "for example"),
        (":- prune(f(X), §beam(0)).", "1 or more"),
        (":- prune(f(X), beam(2), §Y).", "not in the pattern"),
        (":- type(f(§string)).", "integer"),
        ("f(a).  g(1).  h += f(X) * g(§X).", "joins text"),
        ("f(a).  g(§X+1) += f(X).", "used as a number"),
    ],
)
def test_mistakes(text, fragment):
    lines = text[: text.index("§")].split("\n")
    error = failure(text.replace("§", ""))
    assert fragment in str(error)
    assert (error.line, error.column) == (len(lines), len(lines[-1]) + 1)


@pytest.mark.parametrize(
    "text",
    [
        "f += * 1.\nok += 1.\ng += (.\nh h.",
        "f(X) += ok.\nok += 1.\nok max= 2.\ng :- not g.",
        "f += one.\nok += 1.\ng += two.\nh += three.",
    ],
    ids=["syntax", "meaning", "data"],
)
def test_all_the_errors_of_a_stage_come_at_once(text):
    assert [problem.place.line for problem in failure(text).problems] == [1, 3, 4]


@pytest.mark.parametrize("rule", ["goal += f(N) for N < [].", "goal += f(N) * f(N // 0)."])
def test_impossible_arithmetic_is_explained_in_our_own_words(rule):
    error = failure("f(1).\n" + rule)
    assert error.line == 2
    assert "NULL" not in str(error)


def test_a_missing_table_suggests_the_near_miss():
    error = failure("goal += egde(_,_).", facts={"edge": pd.DataFrame({"a": [1], "b": [2]})})
    assert "egde/2" in str(error)
    assert "did you mean edge" in str(error)


@pytest.mark.parametrize(
    ("pattern", "fragment"),
    [
        ("pth(X)", "did you mean path/1"),
        ("path(X,Y)", "no relation path/2"),
        ("path(Weight)", "collide"),
        ("path(X) += 1", "not one item"),
    ],
)
def test_bad_queries(pattern, fragment):
    assert fragment in str(failure("path(a).", outputs=pattern))


def test_a_variable_used_once_is_a_warning():
    with pytest.warns(dynasql.DynaWarning) as caught:
        dynasql.Program("f(A) += g(A,Typo) * g(_,_Meant).")
    assert [str(w.message).splitlines()[0] for w in caught] == [
        "<rules>:1:13: Typo is used only once"
    ]


@pytest.mark.parametrize(
    ("text", "semiring", "warning"),
    [
        ("n(a). n(a). total += n(_). p(W) = n(W) / total.", "real", "1:35: n/1 has repeated"),
        ("n(a). n(a). goal :- n(a) > 1.", "real", "reads each one"),
        ("a. goal += 3 * a.", "count", "1:12: under count"),
        ("a. d min= 0 * a. goal += d.", "boolean", "one unless it is zero"),
        ("p(a,b). q(a). goal += q(X) * ?p(X,_).", "real", "once for each match"),
        ('e(1,"2"). e(2,x). p(1). p(B) += p(A) * e(A,B).', "real", 'the text "2"'),
        ("c(np). goal += c(_X/_Y).", "real", "holds only text"),
    ],
)
def test_a_reading_that_is_probably_not_meant_is_a_warning(text, semiring, warning):
    with pytest.warns(dynasql.DynaWarning, match=warning):
        dynasql.Program(text, semiring).run()


def test_a_constant_of_the_wrong_type_is_a_warning():
    with pytest.warns(dynasql.DynaWarning, match="never matches"):
        dynasql.Program('f(3).  goal += f("3").').run()


def test_a_list_of_ten_thousand_elements():
    elements = ",".join(map(str, range(10_000)))
    chart = dynasql.Program(f"f([{elements}]).  g([B|T]) += f([_,B|T]).").run()
    assert chart.query("g(L)").L[0] == f"[{elements[2:]}]"


def test_a_term_of_the_greatest_depth():
    term = "s(" * 499 + "z" + ")" * 499
    assert dynasql.Program(f"f({term}).  g(X) += f(s(X)).").run().query("g(X)").X[0] == term[2:-1]


def test_a_large_program():
    rules = "".join(f"goal += {n} * f({n % 7}).\n" for n in range(300))
    facts = "".join(f"f({n}).\n" for n in range(2_000))
    assert dynasql.Program(rules + facts).run().query().weight[0] == sum(range(300))


def test_the_longest_body():
    chart = dynasql.Program("f(1) += 2.  goal += " + " * ".join(["f(X)"] * 100) + ".").run()
    assert chart.query().weight[0] == 2.0**100


@pytest.mark.parametrize(
    ("text", "fragment"),
    [
        (" " * 10_000_001, "limit of 10,000,000 characters"),
        ("f(" + "s(" * 501 + "z" + ")" * 502 + ".", "more than 500 deep"),
        ("f += " + "(" * 2_000 + "1" + ")" * 2_000 + ".", "more than 500 deep"),
        ("f += " + "-" * 20_000 + "1.", "more than 500 deep"),
        ("f += " + " * ".join(["g"] * 101) + ".", "limit of 100 items"),
        ("f += " + " * ".join(["2"] * 2_001) + ".", "limit of 2,000 parts"),
        ("f([" + "X," * 101 + "X]) += g(X).", "100 compound terms"),
    ],
    ids=["file", "term", "parentheses", "signs", "body", "parts", "patterns"],
)
def test_beyond_the_limits(text, fragment):
    error = failure(text)
    assert fragment in error.message
    assert len(str(error)) < 500
