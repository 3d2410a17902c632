from pathlib import Path
from typing import Any

import pytest

from dynasql.errors import DynaError, DynaWarning
from dynasql.formats import read_brackets, read_sentences
from dynasql.tables import Table

pytestmark = pytest.mark.filterwarnings("error")


def saved(folder: Path, text: str) -> Path:
    (folder / "in.txt").write_text(text, encoding="utf-8")
    return folder / "in.txt"


def rows(table: Table) -> list[tuple[Any, ...]]:
    return list(zip(*(column.values for column in table.columns), strict=True))


def test_blank_lines_keep_their_numbers(tmp_path: Path) -> None:
    with pytest.warns(DynaWarning, match=r":3: U\+2028 .* is read as a space"):
        tables = read_sentences(saved(tmp_path, ' 007\t"\n \n# 3\u2028null'))
    assert [c.name for c in tables["word/3"].columns] == ["example", "word", "start", "stop"]
    assert rows(tables["word/3"]) == [
        (1, "007", 0, 1),
        (1, '"', 1, 2),
        (3, "#", 0, 1),
        (3, "3", 1, 2),
        (3, "null", 2, 3),
    ]
    assert rows(tables["end/1"]) == [(1, 2), (3, 3)]
    assert tables["word/3"].lines == [1, 1, 3, 3, 3]


def test_no_sentences(tmp_path: Path) -> None:
    with pytest.warns(DynaWarning, match="no sentences"):
        assert len(read_sentences(saved(tmp_path, "\n"))["end/1"]) == 0


def test_partial_brackets(tmp_path: Path) -> None:
    tables = read_brackets(saved(tmp_path, "(((an owl)) (:VP hoots))\n\nno brackets\n"))
    assert rows(tables["end/1"]) == [(1, 3), (3, 2)]
    assert sorted(rows(tables["bracket/2"])) == [(1, 0, 2), (1, 0, 3), (1, 2, 3)]
    assert rows(tables["labelled_bracket/3"]) == [(1, "VP", 2, 3)]


def test_words_that_look_like_markup(tmp_path: Path) -> None:
    tables = read_brackets(saved(tmp_path, r"(: \( a\b) ( :D :-\) \\)"))
    assert tables["word/3"].columns[1].values == [":", "(", r"a\b", ":D", ":-)", "\\"]
    assert rows(tables["labelled_bracket/3"]) == []


def test_tag_sequences_are_not_taken_for_labels(tmp_path: Path) -> None:
    tables = read_brackets(saved(tmp_path, "((DT NN) (VBZ (DT JJ NN)))"))
    assert rows(tables["end/1"]) == [(1, 6)]


def test_penn_trees(tmp_path: Path) -> None:
    text = "( (S (NP (-NONE- *))\n   (VP (V go) (: :))))\n\n(NP an owl) hoots\n"
    tables = read_brackets(saved(tmp_path, text), labelled=True)
    assert rows(tables["end/1"]) == [(1, 2), (2, 3)]
    assert tables["end/1"].lines == [1, 4]
    assert set(rows(tables["labelled_bracket/3"])) == {
        (1, "S", 0, 2),
        (1, "VP", 0, 2),
        (1, "V", 0, 1),
        (1, ":", 1, 2),
        (2, "NP", 0, 2),
    }


def test_penn_trees_without_the_flag(tmp_path: Path) -> None:
    with pytest.warns(DynaWarning, match="--labelled"):
        read_brackets(saved(tmp_path, "(S (N owls) (V hoot))"))


def test_every_bad_bracket_is_reported(tmp_path: Path) -> None:
    with pytest.raises(DynaError) as caught:
        read_brackets(saved(tmp_path, "a (b\n(fine)\na b)\na ()\n"))
    places = [(p.place.line, p.place.column) for p in caught.value.problems if p.place]
    assert places == [(1, 3), (3, 4), (4, 3)]


def test_an_unclosed_tree(tmp_path: Path) -> None:
    with pytest.raises(DynaError, match=":2:1: this bracket is never closed"):
        read_brackets(saved(tmp_path, "(S a)\n(S (A a)\n(S b)\n"), labelled=True)


def words_of(folder: Path, text: str, format: str | None = None) -> list[str]:
    return list(read_sentences(saved(folder, text), format=format)["word/3"].columns[1].values)


def test_tokens_keep_unicode_spaces(tmp_path: Path) -> None:
    assert words_of(tmp_path, "1\xa0½ \u3000\tb\n", "tokens") == ["1\xa0½", "\u3000", "b"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("(S (CD 1\xa0½) (PU \u3000) (N a))", ["1\xa0½", "\u3000", "a"]),
        ("(S (A a)\n\xa0\xa0(B b)\xa0)", ["a", "b"]),
        ("(S\xa0(NP\xa0an\xa0owl)\xa0(V\xa0hoots))", ["an", "owl", "hoots"]),
        ("(S (NP an owl) hoots)", ["an", "owl", "hoots"]),
        ("( (S so\n (VP it goes)) )", ["so", "it", "goes"]),
        (r"(S (A \() (B :\)))", [r"\(", r":\)"]),
        (r"(S (A a) (B \))", ["a", "\\"]),
        ("(E (E 0) * (E 2))", ["0", "*", "2"]),
        ("(S (NP (-NONE- *T*-1)) (SYM *U*))", ["*U*"]),
    ],
)
def test_the_leaves_of_trees(tmp_path: Path, text: str, words: list[str]) -> None:
    assert words_of(tmp_path, text) == words


def test_traces_without_tags(tmp_path: Path) -> None:
    text = "(S (NP-SBJ *) (VP say (SBAR 0 (S (NP *T*-2) (VP is (QP 0 *U*))))))"
    with pytest.warns(DynaWarning, match="4 traces"):
        assert words_of(tmp_path, text) == ["say", "is", "0"]


def test_brackets_in_text_make_no_tree(tmp_path: Path) -> None:
    assert words_of(tmp_path, "(A) or (B) is right") == ["(A)", "or", "(B)", "is", "right"]
    with pytest.warns(DynaWarning, match="may be a tree"):
        assert words_of(tmp_path, "(Loud applause)") == ["(Loud", "applause)"]
