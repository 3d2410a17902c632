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
