import math
import warnings
from dataclasses import replace

import pytest
from reading import ODD_TOKENS, assert_fault, assert_robust, contents, rows, saved

import dynasql
from dynasql.errors import DynaError, DynaWarning
from dynasql.formats import (
    Grammar,
    Production,
    Symbol,
    grammar_from_tables,
    grammar_tables,
    read_grammar,
    read_sentences,
    write_grammar,
)

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("error::dynasql.errors.DynaWarning"),
]
TEXTS = {
    "cfg": "%start S\nnew -> 'new'\nS -> new \"it's\" S\nS ->\n",
    "pcfg": "%start S\nS -> S S [0.00000001]\nS -> 'a' [1.0]\n",
    "lines-log": "-0.5 N _nit N _ty\n-1000.0 START N\n0.0 N _N\n",
    "lines-plain": "0.5 S S S\n2.0 S _a\n",
    "berkeley": "S_0 -> #_0 #_1 0.5\nROOT_0 -> S_0 1.0\n# # [0.25, 1e-05]\n",
    "bubs": "format=Berkeley start=S\nS -> # @S -0.5\n@S -> # 0.0\n"
    "===== LEXICON =====\n# -> # -1000.0\n",
}


def tables_of(path):
    return grammar_tables(read_grammar(path))


@pytest.mark.parametrize("name", TEXTS)
def test_each_format_is_recognised_and_written_back(name):
    grammar = read_grammar(saved(TEXTS[name]))
    assert grammar.format == name
    assert write_grammar(grammar_from_tables(grammar_tables(grammar), grammar)) == TEXTS[name]
    assert_robust(tables_of, TEXTS[name])


@pytest.mark.parametrize("name", ["lt", *TEXTS])
def test_any_token_survives(name):
    warnings.filterwarnings("ignore", "NLTK will not read")
    rules = [
        Production("A_0", (Symbol(word, True),), 0.5)
        for word in [*ODD_TOKENS, "'", "|", "_", "[1]"]
    ]
    grammar = Grammar("ROOT_0", [Production("ROOT_0", (Symbol("A_0"),)), *rules], format=name)
    back = read_grammar(saved(write_grammar(grammar)))
    assert [(r.shape, r.weight) for r in back.rules] == [(r.shape, r.weight) for r in grammar.rules]


def test_nltk_alternatives_comments_and_continuations():
    text = "# note\nS->A 'b' [.5] | \\\n '#' [0.25] # why\n  | [0.25]\nA -> \"A\" [1]\n"
    found = contents(tables_of(saved(text)))
    assert found["rewrite/2"] == [("S", "#", 0.25), ("A", "A", 1), ('@ "b"', "b", 1)]
    assert found["rewrite/3"] == [("S", "A", '@ "b"', 0.5)]
    assert found["empty/1"] == [("S", 0.25)]


def test_lines_hold_logs_only_if_none_is_positive():
    assert rows(tables_of(saved("-1 S a\n"))["rewrite/2"]) == [("S", "a", -1)]
    assert tables_of("input")["rewrite/2"].columns[-1].name == "log_weight"
    assert read_grammar("input", format="lines-plain").rules[0].weight == -1
    with pytest.warns(DynaWarning, match="not read as logs"):
        assert read_grammar(saved("-1 S _a\n2 S _b\n")).rules[0].weight == -1


def test_logs_that_would_pass_for_weights_are_not_written():
    grammar = read_grammar(saved("1 S _a\n"), format="lines-log")
    assert read_grammar(saved(write_grammar(grammar))).rules[0].weight == pytest.approx(math.e)


@pytest.mark.parametrize("name", ["g", "g.binary", "g.lexicon"])
def test_berkeley_files_find_one_another(name):
    saved("S_0 N_0 N_1 0.5\n", "g.binary")
    saved("ROOT_0 S_0 1.0\n", "g.unary")
    saved("N owl [0.5, 1.0E-3]\n", "g.lexicon")
    found = contents(tables_of(name))
    assert found["start/1"] == [("ROOT_0",)]
    assert found["rewrite/2"] == [("N_0", "owl", 0.5), ("N_1", "owl", 0.001)]
    assert found["rewrite/3"] == [("S_0", "N_0", "N_1", 0.5)]


@pytest.mark.parametrize("lexicon", ["b.lexicon", "b.LEXICON"])
def test_berkeley_endings_may_be_in_capitals(lexicon):
    saved("ROOT_0 -> N_0 1.0\n", "b.GRAMMAR")
    saved("N owl [0.5]\n", lexicon)
    for name in ("b", "b.GRAMMAR", lexicon):
        assert contents(tables_of(name))["rewrite/2"] == [("N_0", "owl", 0.5)]


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("S -> 'a'\nS -> 'b\n", 2, "never closed"),
        ("S -> 'a' [0.5]\nS -> 'b'\n", 2, "no [weight]"),
        ("S -> 'a' [0,5]\n", 1, "decimal point"),
        ("S -> \u2018a\u2019\n", 1, "straight quotes"),
        ("S -> 'a'\nS[NUM=sg] -> 'b'\n", 2, "feature grammars"),
        ("%start T\nS -> 'a'\n", 1, "T has no rules"),
        ("S -> a\n", 1, "needs quotes"),
        ("0.5 S -> a\n", 1, "expected the arrow -->"),
        ("-1 S _a\nx S _b\n", 2, "not a number"),
        ("start=T\nS -> A 0\n===== LEXICON =====\nA -> a 0\n", 1, "T has no rules"),
        ("start=S\nS -> A 0\n", None, "no lexicon"),
        ("S -> A 0\n===== LEXICON =====\nA -> a b 0\n", 3, "one word"),
        ("S -> A 0\nA -> a -1\n", 1, "===== LEXICON"),
        ("Grammar with 2 productions (start state = S)\n  S -> 'a'\n", 1, "cut short"),
        ("S_0 -> A_0 1.0\n", None, "no lexicon"),
        ("S_0 -> A_0 1.0\nA a [1.0]\nA b\n", 3, "neither a rule nor a word"),
    ],
)
def test_faults(text, line, message):
    assert_fault(read_grammar, text, line, message)


@pytest.mark.parametrize("name", ["lt", "lines-log", "berkeley", "bubs"])
def test_what_would_not_read_back_is_refused(name):
    grammar = Grammar("S_0", [Production("S_0", (Symbol("' \"", True),))])
    with pytest.raises(DynaError, match="cannot write"):
        write_grammar(replace(grammar, format=name))


def test_python_converts_between_formats():
    facts = dynasql.read_grammar(saved("0.5 S --> a b S\n0.5 S --> a\n", "g.lt"))
    dynasql.write_grammar(facts, "g.pcfg.gz")
    assert read_grammar("g.pcfg.gz").format == "pcfg"
    assert {r.shape for r in read_grammar("g.pcfg.gz").rules} == {
        r.shape for r in read_grammar("g.lt").rules
    }


def test_counted_yields():
    found = contents(read_sentences(saved("2 a b\n\n0.5 7\n", "s.yld")))
    assert found["example_weight/0"] == [(1, 2), (3, 0.5)]
    assert found["word/3"] == [(1, "a", 0, 1), (1, "b", 1, 2), (3, "7", 0, 1)]
    assert rows(read_sentences("s.yld", format="text")["end/1"]) == [(1, 3), (3, 2)]
    assert_fault(lambda path: read_sentences(path, format="counted"), "1 a\nb c", 2, "count b")


@pytest.mark.parametrize("header", ["", "TOP\n", "lang=x format=CSLU start=TOP nLex=2\n"])
def test_bubs_headers_arrows_and_words_that_are_labels(header):
    text = f"{header}# note\nS => S S -1\nTOP => S 0\n===== LEXICON =====\nS => S -Infinity\n"
    found = contents(tables_of(saved(text)))
    assert found["start/1"] == [("TOP",)]
    assert (found["unary/2"], found["rewrite/2"]) == ([("TOP", "S", 0)], [("S", "S", -math.inf)])
    with pytest.warns(DynaWarning, match="read as a natural log"):
        read_grammar(saved(text.replace("-1", "0.5")))


@pytest.mark.parametrize("has_title", [True, False])
def test_what_nltk_prints_is_read_and_written(has_title):
    nltk = pytest.importorskip("nltk")
    tree = nltk.Tree.fromstring(r"(S (# #) ('' '') (PRP$ it's) (X 1\/2) (, \"') (X |) (X [1]))")
    tree[3][0] += "\xa0"
    tree.chomsky_normal_form()
    model = nltk.induce_pcfg(nltk.Nonterminal("S"), tree.productions())
    grammar = read_grammar(saved("\n".join(str(model).split("\n")[not has_title :])))
    assert [(r.parent, r.children, pytest.approx(r.weight, 1e-5)) for r in grammar.rules] == [
        (str(r.lhs()), tuple((str(c), isinstance(c, str)) for c in r.rhs()), r.prob())
        for r in model.productions()
    ]
    with pytest.warns(DynaWarning, match="NLTK will not read"):
        back = read_grammar(saved(write_grammar(grammar)))
    assert (back.start, [r.shape for r in back.rules]) == ("S", [r.shape for r in grammar.rules])


@pytest.mark.parametrize(
    "text",
    [
        "1 S --> N/P^<a>\n1 N/P^<a> --> it's\n",
        "1 S --> PRP$\n1 PRP$ --> a\n",
        "1 S --> -X-\n1 -X- --> a\n",
        "1 S --> '\"\n",
        "0.5 S --> a\n0.495 S --> b\n",
        "0.5 S --> a\n0.4 S --> b\n",
        "1.005 S --> a\n",
        "1 S --> a\n0.5 S --> b\n-0.5 S --> c\n",
    ],
)
def test_writing_warns_exactly_when_nltk_cannot_read(text):
    nltk = pytest.importorskip("nltk")
    grammar = replace(read_grammar(saved(text)), format="pcfg")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        written = write_grammar(grammar)
    assert contents(tables_of(saved(written))) == contents(grammar_tables(grammar))
    if said:
        with pytest.raises(ValueError, match=r"Unable to parse|do not sum"):
            nltk.PCFG.fromstring(written)
    else:
        assert len(nltk.PCFG.fromstring(written).productions()) == len(grammar.rules)


@pytest.mark.parametrize("name", ["lt", "pcfg", "lines-plain", "berkeley", "bubs"])
def test_a_word_may_hold_a_unicode_space(name):
    warnings.filterwarnings("ignore", ".*is read as one word")
    rules = [Production("A_0", (Symbol(word, True),), 0.5) for word in ("1\xa0½", "x\u3000y")]
    grammar = Grammar("ROOT_0", [Production("ROOT_0", (Symbol("A_0"),)), *rules], format=name)
    text = write_grammar(grammar)
    assert [r.shape for r in read_grammar(saved(text)).rules] == [r.shape for r in grammar.rules]


@pytest.mark.parametrize("name", TEXTS)
def test_no_break_spaces_between_all_fields_are_separators(name):
    expected = contents(tables_of(saved(TEXTS[name])))
    assert contents(tables_of(saved(TEXTS[name].replace(" ", "\xa0")))) == expected


def test_a_unicode_space_beside_a_nonterminal_is_a_separator():
    with pytest.warns(DynaWarning, match=r"input:2: 'a\\xa0b' is read as one word"):
        rules = read_grammar(saved("S --> S\xa0a\xa0\nS --> a\xa0b\n")).rules
    assert [[child.name for child in r.children] for r in rules] == [["S", "a"], ["a\xa0b"]]


def test_the_helpers_of_a_very_long_rule_have_short_names():
    words = " ".join(["a"] * 1500)
    grammar = read_grammar(saved(f"S --> {words} b\nS --> {words} c\n"))
    tables = grammar_tables(grammar)
    names = tables["rewrite/3"].columns[0].values
    assert len(set(names)) == 2999 and sum(map(len, names)) < 130 * len(names)
    assert grammar_from_tables(tables, grammar) == grammar
