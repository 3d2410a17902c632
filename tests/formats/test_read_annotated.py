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
        ("0\troot", "1\troot", 3, "lead back"),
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
