import gzip
import io
import subprocess
import sys
from pathlib import Path

import pytest

from dynasql import formats
from dynasql.errors import DynaError, DynaWarning
from dynasql.formats import read_text
from dynasql.formats import text as text_module
from dynasql.formats.rule_files import read_rule_text

pytestmark = pytest.mark.filterwarnings("error")
TEXT = "un café\n猫 が 寝る 🐈\n"


def read(folder: Path, data: bytes, encoding: str | None = None) -> str:
    (folder / "in.txt").write_bytes(data)
    return read_text(folder / "in.txt", encoding)


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_recognised(tmp_path: Path, mark: str, encoding: str) -> None:
    data = (mark + TEXT).encode(encoding)
    assert read(tmp_path, data) == TEXT
    assert read(tmp_path, gzip.compress(data)) == TEXT


def test_only_cr_and_lf_end_lines(tmp_path: Path) -> None:
    data = "a\r\nb\rc\u2028d\x0ce\x85f\n\ufeffg".encode()
    assert read(tmp_path, data) == "a\nb\nc\u2028d\x0ce\x85f\ng"
    assert read_text(tmp_path / "in.txt", exact=True) == data.decode()


def test_standard_input(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode()))))
    assert read_text("-") == TEXT


def test_a_code_page_is_never_guessed(tmp_path: Path) -> None:
    data = "one\r\nun café\r\n".encode("cp1252")
    with pytest.raises(DynaError, match="0xE9") as caught:
        read(tmp_path, data)
    assert (caught.value.line, caught.value.column) == (2, 7)
    assert "--encoding cp1252" in caught.value.hint
    assert read(tmp_path, data, "cp1252") == "one\nun café\n"


def test_the_suggested_encoding_reads_the_file(tmp_path: Path) -> None:
    text = "私 は 毎朝 駅 まで 歩いて 行きます 。\n猫 が 窓 の そば で 寝て います 。\n" * 5
    with pytest.raises(DynaError) as caught:
        read(tmp_path, text.encode("shift_jis"))
    guess = caught.value.hint.split("--encoding ")[1].split(";")[0]
    assert read(tmp_path, text.encode("shift_jis"), guess) == text


def test_a_mark_outranks_the_flag(tmp_path: Path) -> None:
    assert read(tmp_path, TEXT.encode("utf-8-sig"), "latin-1") == TEXT


def test_a_flag_that_looks_wrong_is_obeyed_with_a_warning(tmp_path: Path) -> None:
    with pytest.warns(DynaWarning, match="looks like UTF-8"):
        assert read(tmp_path, "é".encode(), "latin-1") == "Ã©"


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (bytes(range(256)), None, "binary file"),
        (b"PK\x03\x04rest", None, "spreadsheet"),
        (b"one line\ntwo lines\0\n", None, ":2: this line holds a zero byte"),
        (gzip.compress(b"a b c", mtime=0)[:-6], None, "gzip file is damaged"),
        ("ab".encode("utf-16")[:-1], None, "not UTF-16"),
        ("é à ü ".encode() + b"\xff", None, "the rest is UTF-8"),
        (b"a", "klingon", "unknown encoding"),
        (b"a", "base64", "unknown encoding"),
    ],
)
def test_bad_bytes(tmp_path: Path, data: bytes, encoding: str | None, message: str) -> None:
    with pytest.raises(DynaError, match=message):
        read(tmp_path, data, encoding)


def test_colour_codes_are_kept_and_noted(tmp_path: Path) -> None:
    with pytest.warns(DynaWarning, match=":2: this line holds a terminal's colour codes"):
        assert read(tmp_path, b"a\n\x1b[1;31mb") == "a\n\x1b[1;31mb"


def test_bad_paths(tmp_path: Path) -> None:
    (tmp_path / "corpus.txt").touch()
    with pytest.raises(DynaError, match=r"did you mean .*corpus\.txt"):
        read_text(tmp_path / "corpsu.txt")
    with pytest.raises(DynaError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(DynaError, match="no readable folder"):
        read_text(tmp_path / "absent" / "corpus.txt")
    with pytest.raises(DynaError, match="cannot read"):
        read_text(tmp_path / ("x" * 300))


def test_importing_the_readers_loads_no_large_library() -> None:
    code = "import sys, dynasql.formats; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"charset_normalizer", "duckdb", "numpy", "pandas", "sqlglot"} & set(loaded)


@pytest.mark.parametrize(
    ("data", "expected"), [(b"a\rb\nc\r\n", "a\rb\nc\n"), (b"a\rb\nc\r", "a\nb\nc\n")]
)
def test_most_line_ends_decide_in_a_corpus(tmp_path: Path, data: bytes, expected: str) -> None:
    (tmp_path / "in").write_bytes(data)
    with pytest.warns(DynaWarning, match="the same ending"):
        assert read_text(tmp_path / "in", stray_cr=True) == expected
    with pytest.warns(DynaWarning, match="the same ending"):
        assert "".join(text_module.read_blocks(tmp_path / "in")) == expected


# Each has text that is ignored, at {0}, and on its last line text that is read, at {1}.
WITH_COMMENTS = [
    ("grammar", "# {0}\nS --> {1}"),
    ("grammar", "S -> 'é' # {0}\nS -> '#{1}'"),
    ("treebank", "% {0}\n(S (A a) (A a) (-NONE- {0}))\n(S (A {1}))"),
    ("sentences", "% {0}\n(S (A {1}))"),
    ("conllu", "# text = {0}\n1\ta\t_\t_\t_\t_\t_\t_\t_\t{0}\n2\t{1}" + "\t_" * 8),
    ("lattices", "# {0}\nUTTERANCE={0}\nJ=0 S=0 E=1 W={1}"),
    ("graph", "# {0}\na {1}"),
    ("graph", "source,target,label\na,b,{0}\na,{1},x"),
    ("graph", "a b {{'weight': 2, 'name': '{0}'}}\na {1} {{}}"),
    ("table", "{0}\nword,weight\n{1},2"),
    ("arpa", "{0}\n\\data\\\nngram 1=2\n\\1-grams:\n-1 </s>\n-1 {1}"),
]


@pytest.mark.parametrize(("kind", "form"), WITH_COMMENTS)
def test_bad_bytes_stop_a_file_only_where_they_are_read(
    tmp_path: Path, kind: str, form: str
) -> None:
    def read_with(ignored: str, word: str) -> object:
        (tmp_path / "in").write_bytes(form.format(ignored, word).encode(errors="surrogateescape"))
        return getattr(formats, f"read_{kind}")(tmp_path / "in")

    assert read_with("Jos\udce9", "owl") == read_with("Jose", "owl")
    with pytest.raises(DynaError, match="cannot read 0xFC") as caught:
        read_with("Jos\udce9", "\udcfcber")
    assert caught.value.line == form.count("\n") + 1


def test_bad_bytes_in_a_folder_of_facts(tmp_path: Path) -> None:
    (tmp_path / "a.facts").write_bytes(b"owl\n")
    (tmp_path / "b.facts").write_bytes(b"owl\nJos\xe9\n")
    with pytest.raises(DynaError, match=r"b\.facts:2:4: the file is not UTF-8"):
        formats.read_fact_folder(tmp_path)


def test_bad_bytes_in_rules_and_in_faulty_lines(tmp_path: Path) -> None:
    (file := tmp_path / "in").write_bytes(b"a('%'). % Jos\xe9's\n")
    assert read_rule_text(file, None) == "a('%'). % Jos\ufffd's\n"
    file.write_bytes(b"a('% Jos\xe9').\n")
    with pytest.raises(DynaError, match=":1:9: the file is not UTF-8"):
        read_rule_text(file, None)
    file.write_bytes(b"S --> a\n1\xa0S\xa0--> b\n")
    with pytest.raises(DynaError, match=":2:2: the file is not UTF-8"):
        formats.read_grammar(file)
    file.write_bytes(b"# \xe9\nS --> a\nb\n")
    with pytest.raises(DynaError, match=":3: this line has no -->"):
        formats.read_grammar(file)


def test_limits_on_a_line_and_on_unpacking(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    with pytest.raises(DynaError, match=":2: this line is longer than the limit"):
        read(tmp_path, gzip.compress(b"a\n" + b"a " * 10_000_001, 1))
    with pytest.raises(DynaError, match=":2: this line is longer than the limit"):
        list(text_module.read_blocks(tmp_path / "in.txt"))
    monkeypatch.setattr(text_module, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(DynaError, match="unpack it first"):
        read(tmp_path, gzip.compress(b"a\n" * 100_000))
