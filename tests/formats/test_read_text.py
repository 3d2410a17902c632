import gzip
import io
import subprocess
import sys
from pathlib import Path

import pytest

from dynasql.errors import DynaError, DynaWarning
from dynasql.formats import read_text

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
