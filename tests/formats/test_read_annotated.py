"""CoNLL-U, parallel text and folders of facts."""

from pathlib import Path

import pytest
from reading import ODD_TOKENS, assert_fault, assert_robust, contents, rows, saved

from dynasql.errors import DynaError, DynaWarning
from dynasql.formats import read_conllu, read_fact_folder, read_parallel, read_sentences, read_table

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("error::dynasql.errors.DynaWarning"),
]
CONLLU = """\
# text = it's #
1-2 it's _ _ _ _ _ _ _ _
1 it it PRON PRP _ 3 nsubj _ _
2 's be AUX _ _ 3 cop _ _
2.1 is be AUX _ _ _ _ _ _
3 # # SYM _ _ 0 root _ _

1 10~000 _ _ _ _ _ _ _ _
""".replace(" ", "\t").replace("~", " ")


def test_conllu():
    found = contents(read_conllu(saved(CONLLU)))
    assert found["word/3"] == [
        (1, "it", 0, 1),
        (1, "'s", 1, 2),
        (1, "#", 2, 3),
        (2, "10 000", 0, 1),
    ]
    assert found["end/1"] == [(1, 3), (2, 1)]
    assert found["xpos/3"] == [(1, "PRP", 0, 1)]
    assert found["deprel/3"] == [(1, "nsubj", 3, 1), (1, "cop", 3, 2), (1, "root", 0, 3)]
    assert_robust(read_conllu, CONLLU)
    with pytest.warns(DynaWarning, match="use --conllu"):
        read_sentences(saved(CONLLU))


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("\tPRP", "", 3, "9 columns"),
        ("3\t#", "4\t#", 6, "3 was expected"),
        ("0\troot", "9\troot", 6, "from 0 to 3"),
        ("0\troot", "1\troot", 3, "form a cycle"),
        ("PRP", "", 3, "XPOS is empty"),
    ],
)
def test_conllu_faults(old, new, line, message):
    assert_fault(read_conllu, CONLLU.replace(old, new), line, message)


def test_parallel_text_in_one_file_or_two():
    found = contents(read_parallel(saved("a b\n\nc\n", "en"), saved("x\n\ny z\n\n", "ja")))
    assert found["source_end/1"] == [(1, 2), (3, 1)]
    assert found["target_word/3"] == [(1, "x", 0, 1), (3, "y", 0, 1), (3, "z", 1, 2)]
    for text in ("a b ||| x\n\nc ||| y z\n", "a b\tx\n\nc\ty z\n"):
        assert contents(read_parallel(saved(text))) == found
        assert_robust(read_parallel, text)


def test_parallel_text_out_of_step():
    assert_fault(lambda path: read_parallel(path, saved("x", "ja")), "a\nb", None, "ja has 1")
    assert_fault(read_parallel, "a ||| x\nb\n", 2, "two sides")
    assert_fault(read_parallel, "a x\n", 1, "a file for each language")
    with pytest.warns(DynaWarning, match="one side"):
        assert rows(read_parallel(saved("a |||"))["target_end/1"]) == [(1, 0)]


def test_fact_folder():
    Path("in").mkdir()
    saved(
        "".join(f"{token}\t{n}\n" for n, token in enumerate(["weight", *ODD_TOKENS])), "in/t.facts"
    )
    saved("()\n", "in/flag.facts"), saved("", "in/none.facts"), saved("x", "in/out.csv")
    found = contents(read_fact_folder("in", arities=lambda name: [2]))
    assert found.keys() == {"t/2", "flag/0", "none/2"}
    assert found["t/2"] == [(token, n) for n, token in enumerate(["weight", *ODD_TOKENS])]
    assert rows(read_table("in/t.facts")) == found["t/2"]
    saved("1\t2\n3\n", "in/none.facts")
    with pytest.raises(DynaError, match=r"none\.facts:2: this row has 1 column"):
        read_fact_folder("in")


TAGS = [(1, "NN", 0, 1), (1, "VB", 1, 2), (2, "#", 0, 1)]
HEADS = [(2, 1), (0, 2), (0, 1)]
LAYOUTS = {
    "plus": "{head} x {form} {id} {tag}",
    "plus without IDs": "{form} {head} {tag}",
    "more than ten": "{id} {form} _ {tag} _ _ {head} dep _ _ *",
    "X": "{id} {form} _ {tag} _ _ {head} dep",
    "X without heads": "{id} {form} _ {tag} _ _",
    "2008": "{id} x _ {tag} _ {form} _ _ {head} dep _",
    "2009": "{id} {form} _ _ {tag} x _ _ {head} 0 dep _ Y",
    "2009 predicted": "{id} {form} _ _ _ {tag} _ _ _ {head} _ dep _ _",
    "2012": "doc 0 {id} {form} {tag} (S*) - - - - * -",
    "CoreNLP": "{id} {form} _ {tag} O {head} dep",
    "Malt": "{form} {tag} {head}",
    "Malt with labels": "{form} {tag} {head} dep",
    "Malt with IDs": "{id} {form} {tag} {head} dep",
    "2003": "{form} {tag} B-NP O",
}
HEADERS = {
    "plus": "# global.columns = HEAD MY:NOTE FORM ID UPOS\n",
    "plus without IDs": "# global.columns = FORM HEAD UPOS\n# sent_id = 1\n",
    "2012": "#begin document (doc); part 000\n",
    "2003": "-DOCSTART- -X- -X- O\n\n",
}


@pytest.mark.parametrize("separator", ["\t", "  "])
@pytest.mark.parametrize("name", LAYOUTS)
def test_conll_layouts(name, separator):
    def line(number, form, tag, head):
        return LAYOUTS[name].format(id=number, form=form, tag=tag, head=head) + "\n"

    body = line(1, "1\xa0½", "NN", 2) + line(2, "7", "VB", 0) + "\n" + line(1, "#", "#", 0)
    found = contents(read_conllu(saved(HEADERS.get(name, "") + body.replace(" ", separator))))
    assert [row[1] for row in found["word/3"]] == ["1\xa0½", "7", "#"]
    assert found["upos/3"] == TAGS
    assert [row[2:] for row in found["deprel/3"]] == HEADS * ("{head}" in LAYOUTS[name])


def test_chunks_and_entities():
    found = contents(read_conllu(saved("Ann NNP B-NP B-PER\n# a remark is here\nran VBD B-VP O\n")))
    assert found["chunk/3"] == [(1, "B-NP", 0, 1), (1, "B-VP", 1, 2)]
    assert found["entity/3"] == [(1, "B-PER", 0, 1), (1, "O", 1, 2)]
    found = contents(read_conllu(saved("1\tO\n#owl\tB-PER\n\nAnn\tB-PER\n")))
    assert found["upos/3"] == found["entity/3"] and len(found["word/3"]) == 3


def test_columns_of_unknown_meaning():
    with pytest.warns(DynaWarning, match="read as FORM POS -"):
        assert rows(read_conllu(saved("owls NNS Plur\n"))["xpos/3"]) == [(1, "NNS", 0, 1)]
    assert_fault(read_conllu, "a b c d e f g\n", 1, "global.columns")
    assert_fault(read_conllu, "# global.columns = ID UPOS\n1 X\n", 1, "FORM")


def test_a_stray_carriage_return_keeps_the_sides_in_step():
    with pytest.warns(DynaWarning, match="carriage return"):
        tables = read_parallel(saved("a\rb\nc\n", "en"), saved("x\ny\rz\n", "ja"))
    assert (rows(tables["source_end/1"]), rows(tables["target_end/1"])) == (
        [(1, 2), (2, 1)],
        [(1, 1), (2, 2)],
    )


def test_separators_inside_parallel_words():
    text = "a|||b 1\xa02 ||| x\n"
    assert rows(read_parallel(saved(text), format="tokens")["source_end/1"]) == [(1, 2)]
    with pytest.warns(DynaWarning, match="no-break space"):
        assert rows(read_parallel("input")["source_end/1"]) == [(1, 3)]
