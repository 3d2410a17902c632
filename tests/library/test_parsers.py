"""The bundled parsers against enumeration, NLTK and published answers."""

import csv
import itertools
from pathlib import Path

import nltk
import pytest
from parser_brute import (
    Collins,
    Parse,
    ccg_readings,
    cfg_parses,
    em_history,
    latent_parses,
    read_rules,
    show_category,
    weight,
)

import dynasql
from dynasql.formats import bundled
from dynasql.syntax.source import read_program

FLAGS = "--format csv --threads 1"
# Left recursion, long, unary and empty rules, and a symbol that is never predicted.
GRAMMAR = """
0.6 S --> E A b E
0.3 S --> S A
0.1 S --> E
0.5 A --> a
0.3 A --> A a
0.2 A --> B
0.9 B --> b
0.4 B --> a b
0.7 E -->
0.3 E --> a
1.0 U --> a a
"""


@pytest.fixture
def best(cli):
    def derivations(line):
        found = {}
        for example, _, chance, _, tree in cli(f"best {line} -k 500 {FLAGS}").rows:
            found.setdefault(int(example), []).append((tree, float(chance)))
        return list(found.values())

    return derivations


@pytest.fixture
def check_training(cli):
    """Row 0 is the inside score, and row 1 depends on every expected count."""

    def check(line, parses, weights, group):
        history = [float(row[1]) for row in cli(f"train {line} --iterations 1 {FLAGS}").rows]
        assert history == pytest.approx(em_history(parses, weights, group), rel=1e-10)
        assert history[1] > history[0]

    return check


def assert_same(found, expected):
    """The same trees with the same weights, the best first."""
    for these, those in zip(found, expected, strict=True):
        assert sorted(these) == [(tree, pytest.approx(chance)) for tree, chance in sorted(those)]
        assert these[0][1] == pytest.approx(max(chance for _, chance in those))


def weighed(parses, weights):
    return [[(parse.tree, weight(parse, weights)) for parse in each] for each in parses]


def test_earley(best, check_training, write):
    sentences, rules = ["a", "a b", "b a", "a a", "b b"], read_rules(GRAMMAR)
    write("g.lt", GRAMMAR)
    write("s.txt", "\n".join(sentences))
    parses = [cfg_parses(rules, sentence.split()) for sentence in sentences]
    assert max(map(len, parses)) > 3
    line = "earley --grammar g.lt --sentences s.txt"
    assert_same(best(line), weighed(parses, rules))
    check_training(line, parses, rules, lambda rule: rule[0])


def test_brackets_rule_out_the_parses_that_cross_them(best, write):
    write("g.lt", GRAMMAR)
    write("b.txt", "a (b a)")
    rules = read_rules(GRAMMAR)
    parses = cfg_parses(rules, ["a", "b", "a"])
    allowed = [parse for parse in parses if all(span[1:] != (0, 2) for span in parse.spans)]
    assert 1 < len(allowed) < len(parses)
    assert_same(best("bracketed --grammar g.lt --brackets b.txt"), weighed([allowed], rules))


def test_viterbi_parses_agree_with_nltk(cli, write):
    sentences = [
        "owls hunt mice in a barn",
        "the owl watches owls",
        "mice sleep under owls in mice",
    ]
    write("s.txt", "\n".join(sentences))
    dynasql.write_grammar(dynasql.read_grammar("owls.lt"), "g.pcfg")
    parser = nltk.ViterbiParser(nltk.PCFG.fromstring(Path("g.pcfg").read_text()))
    rows = cli(f"best cky --grammar g.pcfg --sentences s.txt {FLAGS}").rows
    for sentence, (_, _, chance, _, tree) in zip(sentences, rows, strict=True):
        (expected,) = parser.parse(sentence.split())
        assert (tree, float(chance)) == (expected.pformat(999), pytest.approx(expected.prob()))


def test_latent(best, check_training, cli, write):
    text = """
        ROOT_0 ROOT_0 1.0;  ROOT_0 S_0 0.7;  ROOT_0 S_1 0.3;  S_0 S_0 1.0;  S_0 S_1 0.2;  S_1 S_1 1
        S_1 T_0 0.4;  S_1 S_0 0.1;  T_0 T_0 1.0;  T_1 T_1 1.0;  @S_0 @S_0 1.0;  S_0 T_0 S_1 0.5
        S_0 @S_0 T_1 0.3;  S_1 S_0 T_1 0.5;  S_1 T_1 T_0 0.2;  @S_0 T_0 T_1 0.6;  @S_0 T_1 T_1 0.4
    """
    lines = [rule.split() for rule in text.strip().replace(";", "\n").splitlines()]
    write("g.txt", "".join(" ".join(r) + "\n" for r in lines) + "T a [0.9, 0.2]\nT b [0.1, 0.8]")
    rules = {tuple(symbols): float(number) for *symbols, number in lines}
    rules |= {("T_0", "a"): 0.9, ("T_1", "a"): 0.2, ("T_0", "b"): 0.1, ("T_1", "b"): 0.8}
    write("s.txt", "a b\nb a b")
    parses = [latent_parses(rules, words) for words in (["a", "b"], ["b", "a", "b"])]
    line = "--grammar g.txt --sentences s.txt"
    assert_same(best(f"latent {line}"), weighed(parses, rules))
    check_training(f"latent {line}", parses, rules, lambda r: (r[0], len(r) == 2 and "_" in r[1]))
    assert "diverges" in cli(f"run cky {line} {FLAGS}").error


def test_splitting_a_treebank(check_training, write):
    texts = ["(S (A a) (B b) (A b))", "(S (B (A a)) b)", "(S (A b) (B a))"]
    write("t.mrg", "\n".join(texts))
    tables = dynasql.read_treebank("t.mrg", rare=0, split=2)
    dynasql.write_grammar(tables, "g.lines")
    rules = read_rules(Path("g.lines").read_text().replace(" _", " "))
    shapes = [
        [("S", "A", "@>S|A"), ("A", "a"), ("@>S|A", "B", "A*"), ("B", "b"), ("A*", "b")],
        [("S", "B", "b"), ("B", "A"), ("A", "a")],
        [("S", "A", "B"), ("A", "b"), ("B", "a")],
    ]

    def annotations(shape):
        nodes = [rule[0] for rule in shape[1:]]
        for states in itertools.product("01", repeat=len(nodes)):
            names = {x: f"{x.rstrip('*')}_{n}" for x, n in zip(nodes, states, strict=True)}
            yield Parse("", tuple(tuple(names.get(x, x) for x in rule) for rule in shape))

    parses = [list(annotations(shape)) for shape in shapes]
    # Until it is trained, the split grammar gives each tree the plain one's probability.
    totals = [sum(weight(parse, rules) for parse in each) for each in parses]
    assert totals == pytest.approx([1 / 36, 1 / 18, 1 / 18])
    check_training("split --treebank t.mrg --rare 0 --split 2", parses, rules, lambda r: r[0])


def test_ccg_has_one_derivation_for_each_meaning(best, check_training, write):
    vp = ("S", "\\", "NP")
    lexicon = {
        ("n", "NP"): 0.6,
        ("n", ("NP", "/", "NP")): 0.3,
        ("n", ("NP", "\\", "NP")): 0.1,
        ("v", vp): 0.5,
        ("v", (vp, "/", "NP")): 0.3,
        ("v", ("S", "\\", "S")): 0.2,
    }
    changes = {("NP", ("S", "/", vp)): 0.25}
    for name, table in (("lexicon", lexicon), ("changes", changes)):
        rows = "".join(f"{a}\t{show_category(b)}\t{w}\n" for (a, b), w in table.items())
        write(f"{name}.tsv", "a\tb\tweight\n" + rows.replace("[", "(").replace("]", ")"))
    sentences, weights = ["n v n", "n n v", "n v v"], lexicon | changes
    write("s.txt", "\n".join(sentences))
    readings = [ccg_readings(lexicon, changes, sentence.split()) for sentence in sentences]
    assert all(any(len(equivalent) > 1 for equivalent in each) for each in readings)
    line = "ccg --table lexicon=lexicon.tsv --table type_change=changes.tsv --sentences s.txt"
    for found, each in zip(best(line), readings, strict=True):
        assert len(found) == len(each)
        for equivalent in weighed(each, weights):
            (tree,) = dict(found).keys() & dict(equivalent).keys()
            assert dict(found)[tree] == pytest.approx(dict(equivalent)[tree])
    parses = [[equivalent[0] for equivalent in each] for each in readings]
    check_training(line, parses, weights, lambda key: key in lexicon and key[0])


def test_morphology_finds_the_morphemes_in_letters(best, check_training, write):
    grammar = "0.4 W --> W suffix\n0.2 W --> W y\n0.3 W --> stem\n0.1 W --> stem y"
    forms = {("stem", "a"): 0.5, ("stem", "ab"): 0.5, ("suffix", "b"): 0.8, ("suffix", "by"): 0.2}
    write("g.lt", grammar)
    rows = "".join(f"{m}\t[{','.join(letters)}]\t{w}\n" for (m, letters), w in forms.items())
    write("forms.tsv", "morpheme\tletters\tweight\n" + rows)
    write("s.txt", "a b y\na b b")

    def morpheme(name, letters):
        form = (name, "".join(letters))
        spelled = [Parse(f"({name} {' '.join(letters)})", (form,))] * (form in forms)
        return [Parse("y")] if form == ("y", "y") else spelled

    rules = read_rules(grammar)
    parses = [cfg_parses(rules, list(word), morpheme) for word in ("aby", "abb")]
    assert list(map(len, parses)) == [4, 2]
    line = "morphology --grammar g.lt --table spelling=forms.tsv --sentences s.txt"
    assert_same(best(line), weighed(parses, rules | forms))
    check_training(line, parses, rules | forms, lambda key: key[0])


def test_morphology_has_the_published_scores(cli, data, write):
    with (data / "morphology" / "generalization-words-FG-results.txt").open() as file:
        published = [row for row in csv.DictReader(file) if row["Sentence"].count(" ") < 2][::50]
    write("s.txt", "\n".join(row["Sentence"] for row in published))
    grammar = data / "morphology" / "FG.txt"
    rows = cli(f"run morphology --sentences s.txt {FLAGS} --grammar", grammar).rows
    expected = [float(row["InsideScore"]) for row in published]
    assert [float(row[2]) for row in rows] == pytest.approx(expected, abs=1e-6)


def test_collins(best, write):
    trees = """
        (S (NP (NN owls)) (VP (VB hunt) (NP (NN mice))))
        (S (NP (NN owls)) (VP (VB hunt)))
        (S (NP (NN barn) (NN owls)) (VP (VB watch) (NP (NN mice)) (NP (NN hunt))))
        (S (NP (NN mice)) (VP (VB watch) (NP (JJ old) (NN barn) (NN owls))))
        (S (VP (VB watch) (NP (JJ old) (NN mice))))
    """.strip().splitlines()
    sentences = ["owls hunt mice", "watch barn owls", "mice watch hunt", "watch old owls"]
    write("t.mrg", "\n".join(trees))
    write("s.txt", "\n".join(sentences))
    model = Collins(list(map(nltk.Tree.fromstring, trees)))
    expected = [model.parses(sentence.split()) for sentence in sentences]
    assert sum(map(len, expected)) > len(expected)
    line = "collins --treebank t.mrg --rare 0 --sentences s.txt"
    assert_same(best(line), expected)


def test_collins_has_under_forty_rules():
    text = bundled.programs()["collins.rules"].read_text()
    source = read_program(text, "collins.rules", (), Path.read_text)
    assert 30 < len([*source.rules, *source.initial_rules, *source.facts]) < 40
