"""The one place where bytes become text."""

from __future__ import annotations

import codecs
import contextlib
import gzip
import re
import sys
import zlib
from pathlib import Path

from dynasql import errors
from dynasql.errors import DynaError, Place, Problem, near_miss

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNPACK = "unpack it first; only gzip is unpacked as it is read"
_BINARY_KINDS = {
    rb"PK\x03\x04": ("a zip archive or a spreadsheet", "unpack it, or save the sheet as CSV"),
    rb"\xd0\xcf\x11\xe0": ("an Office document", "save it as CSV or plain text"),
    rb"BZh\d1AY&SY": ("a bzip2 file", _UNPACK),
    rb"\xfd7zXZ": ("an xz file", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard file", _UNPACK),
    rb".{257}ustar[ \0]": ("a tar archive", _UNPACK),
    rb"%PDF-\d": ("a PDF document", "save it as plain text"),
    rb".{8}DUCK.\0": ("a DuckDB database", "give it with --db"),
    rb"PAR1\x15": ("Parquet", "--table reads Parquet from a whole file, not piped or gzipped"),
}
_SAMPLE_BYTES = 1 << 16


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """The text of a file, or of standard input for `-`, with every line end made a newline.

    A byte-order mark outranks `encoding`, since one flag serves all the files of a command.
    """
    name = source_name(path)
    text = _decode(_unzip(_read_bytes(path), name), name, encoding)
    # Joined files keep a mark at the start of each part, and DOS ends a file with Ctrl-Z.
    return _unify_line_ends(text).lstrip("\ufeff").replace("\n\ufeff", "\n").removesuffix("\x1a")


def source_name(path: str | Path) -> str:
    """What messages call the file."""
    return "<stdin>" if str(path) == "-" else str(path)


def warn(message: str, place: Place, hint: str = "") -> None:
    """Say that a file was read in a way that its author may not have meant."""
    errors.warn(Problem(message, place, hint))


def _read_bytes(path: str | Path) -> bytes:
    place = Place(source_name(path))
    try:
        if str(path) != "-":
            return Path(path).read_bytes()
        if sys.stdin is None:
            raise DynaError("standard input is closed", place)
        return sys.stdin.buffer.read()
    except (FileNotFoundError, NotADirectoryError):
        raise DynaError("no such file", place, _missing_hint(Path(path))) from None
    except IsADirectoryError:
        raise DynaError("this is a folder, not a file", place, "name a file in it") from None
    except OSError as error:
        raise DynaError(f"cannot read the file: {error.strerror or error}", place) from None


def _missing_hint(path: Path) -> str:
    try:
        guess = near_miss(path.name, (entry.name for entry in path.parent.iterdir()))
    except OSError:
        return f"there is no readable folder {path.parent}"
    if guess == path.name:
        return "it is a link to a file that is gone"
    return f"did you mean {path.with_name(guess)}?" if guess else ""


def _unzip(data: bytes, name: str) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise DynaError(f"the gzip file is damaged or cut short ({error})", Place(name)) from None


def _decode(data: bytes, name: str, given: str | None) -> str:
    for signature, (kind, hint) in _BINARY_KINDS.items():
        if re.match(signature, data, re.DOTALL):
            raise DynaError(f"this is {kind}, not text", Place(name), hint)
    if given:
        given = _standard_name(given)
    marked = next((e for mark, e in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if given in (None, "utf-16", "utf-32"):
        given = _wide_encoding(data) or given
    encoding = marked or given or "utf-8"
    if b"\0" in data and not encoding.startswith(("utf-16", "utf-32")):
        raise _zero_bytes(data.decode("latin-1"), name)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise _undecodable(error, name, encoding) from None
    if "\0" in text:
        raise _zero_bytes(text, name)
    if not encoding.startswith("utf") and not data.isascii() and _decodes(data, "utf-8"):
        warn(
            f"the file looks like UTF-8, but is read as {encoding}",
            Place(name),
            "--encoding applies to every file; convert them to one encoding",
        )
    return text


def _zero_bytes(text: str, name: str) -> DynaError:
    if re.search(r"[\x01-\x08\x0e-\x19]", text) or text.count("\0") > len(text) / 10:
        return DynaError("this is a binary file, not text", Place(name))
    line = _unify_line_ends(text[: text.index("\0")]).count("\n") + 1
    return DynaError(
        "this line holds a zero byte, so the file is binary or damaged", Place(name, line)
    )


def _standard_name(encoding: str) -> str:
    try:
        "a".encode(encoding)  # Unlike a lookup, this refuses codecs such as base64.
    except (LookupError, ValueError):
        raise DynaError(
            f"unknown encoding {encoding}",
            hint="--encoding takes names such as utf-8, utf-16, cp1252, latin-1 and shift_jis",
        ) from None
    return codecs.lookup(encoding).name


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark: the one under which spaces and line ends appear."""
    sample = data[:_SAMPLE_BYTES]
    if b"\0" not in sample:
        return None
    ascii_counts = {}
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        with contextlib.suppress(UnicodeDecodeError):
            text = codecs.getincrementaldecoder(encoding)().decode(sample)
            count = len(text.encode("ascii", "ignore"))
            # Plain text with one stray zero byte also decodes, to nothing but ideographs.
            plausible = count == len(text) or count > max(1, len(text) / 200)
            if plausible and not re.search(r"[\x00-\x08\x0e-\x19]", text):
                ascii_counts[encoding] = count
    best = max(ascii_counts, key=ascii_counts.__getitem__, default=None)
    if best and b"\n" in sample and "\n".encode(best) not in sample:
        return None
    return best


def _undecodable(error: UnicodeDecodeError, name: str, encoding: str) -> DynaError:
    data = error.object
    before = _unify_line_ends(data[: error.start].decode(encoding, "replace")).split("\n")
    line = _unify_line_ends(data.decode(encoding, "replace")).split("\n")[len(before) - 1]
    bad = " ".join(f"0x{byte:02X}" for byte in data[error.start : error.end])
    if encoding.startswith(("utf-16", "utf-32")):
        hint = "the file may be damaged or cut short, or need another --encoding"
    elif encoding == "utf-8" and _mostly_utf8(data):
        hint = "the rest is UTF-8, so no --encoding fits the whole file; retype this character"
    elif guess := _likely_encoding(data, error.start):
        preview = data[error.start : error.start + 80].decode(guess, "ignore").split("\n")[0][:20]
        hint = f"if this reads {preview!r}, pass --encoding {guess}; else name the right encoding"
    else:
        hint = "name the file's encoding with --encoding, or save it as UTF-8"
    place = Place(name, len(before), len(before[-1]) + 1, text=line)
    return DynaError(f"the file is not {encoding.upper()}: cannot read {bad}", place, hint)


def _mostly_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", "replace")
    bad = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - bad > 2 * bad


def _likely_encoding(data: bytes, near: int) -> str | None:
    if _decodes(data, "utf-8"):
        return "utf-8"
    start = data.rfind(b"\n", 0, near) + 1
    sample = data[start : data.find(b"\n", near + _SAMPLE_BYTES) + 1 or None]
    # Detectors misjudge a few accents among ASCII, which is the commonest case.
    if not re.search(rb"[\x80-\xff]{3}", sample) and _decodes(sample, "cp1252"):
        return "cp1252"
    # They also take Japanese for Korean once it is split into words.
    for encoding in ("cp932", "euc_jp"):
        text = sample.decode(encoding, "replace")
        kana = len(re.findall("[\u3041-\u30fa]", text))
        if "\ufffd" not in text and 4 * kana > len(re.findall(r"[^\x00-\x7f]", text)):
            return encoding
    import charset_normalizer  # Slow to import, and needed only for this hint.

    match = charset_normalizer.from_bytes(sample).best()
    return match.encoding if match else None


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _unify_line_ends(text: str) -> str:
    # CR CR LF is what a CSV writer leaves on Windows when the file translates newlines too.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
