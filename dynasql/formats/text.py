"""The one place where bytes become text."""

from __future__ import annotations

import codecs
import contextlib
import gzip
import re
import shutil
import sys
import tempfile
import unicodedata
import weakref
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from dynasql import errors
from dynasql.errors import DynaError, Place, Problem, near_miss
from dynasql.formats.format_names import FileName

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
_BLOCK_BYTES = 1 << 19
_GZIP = b"\x1f\x8b"


def read_text(path: str | Path, encoding: str | None = None, *, exact: bool = False) -> str:
    """The text of a file, or of standard input for `-`, with every line end made a newline.

    A byte-order mark outranks `encoding`, since one flag serves all the files of a command.
    DOS ends a file with Ctrl-Z, which is dropped. With `exact`, line ends stay as they are.
    """
    if isinstance(path, FileName) and path.text is not None:
        return path.text
    name = source_name(path)
    with opened(path) as file:
        data = _unzip(file.read(), name)
    text = _decode(data, name, _encoding_of(data, name, encoding))
    return (text.lstrip("\ufeff") if exact else _tidy(text)).removesuffix("\x1a")


def read_blocks(path: str | Path, encoding: str | None = None) -> Iterator[str]:
    """The same text, some whole lines at a time. The file must not be a pipe."""
    name, lines, chosen = source_name(path), 0, None
    with opened(path) as raw, _unzipping(name):
        is_zipped = raw.read(2) == _GZIP
        raw.seek(0)
        file = gzip.GzipFile(fileobj=raw) if is_zipped else raw
        data = b""
        while (more := file.read(_BLOCK_BYTES)) or data:
            data += more
            chosen = chosen or _with_byte_order(_encoding_of(data, name, encoding), data)
            end = _end_of_lines(data, chosen) if len(more) == _BLOCK_BYTES else len(data)
            try:
                with errors.held_warnings() if lines else contextlib.nullcontext():
                    text = _tidy(_decode(data[:end], name, chosen))
            except DynaError as error:
                errors.raise_all([further_down(each, lines) for each in error.problems])
            data, lines = data[end:], lines + text.count("\n")
            yield text if data else text.removesuffix("\x1a")


def rereadable(path: str) -> FileName:
    """A pipe is copied to a temporary file, which has no name and so cannot be left behind."""
    file = path if isinstance(path, FileName) else FileName(path)
    if not file.copy and (file == "-" or Path(file).is_fifo() or Path(file).is_char_device()):
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        with opened(file) as source:
            shutil.copyfileobj(source, copy)
        file.copy = copy
        weakref.finalize(file, copy.close)
    return file


def further_down(problem: Problem, lines: int) -> Problem:
    """A problem in a stretch of a file, placed in the whole."""
    place = problem.place
    if not place or not place.line:
        return problem
    return replace(problem, place=replace(place, line=place.line + lines))


def _with_byte_order(encoding: str, start: bytes) -> str:
    if encoding not in ("utf-16", "utf-32"):
        return encoding
    is_big = start.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
    return encoding + ("-be" if is_big else "-le")


def _end_of_lines(data: bytes, encoding: str) -> int:
    """A line feed may yet follow the last carriage returns."""
    width = 4 if encoding.startswith("utf-32") else 2 if encoding.startswith("utf-16") else 1
    for character, spared in (("\n", 0), ("\r", 2 * width)):
        mark = character.encode(encoding if width > 1 else "ascii")
        at = data.rfind(mark, 0, len(data) - spared)
        while at > 0 and at % width:
            at = data.rfind(mark, 0, at + width - 1)
        if at >= 0:
            return at + width
    return 0


def _tidy(text: str) -> str:
    """Joined files keep a mark at the start of each part."""
    return _unify_line_ends(text).lstrip("\ufeff").replace("\n\ufeff", "\n")


def source_name(path: str | Path) -> str:
    """What messages call the file."""
    return "<stdin>" if str(path) == "-" else str(path)


def warn(message: str, place: Place, hint: str = "") -> None:
    """Say that a file was read in a way that its author may not have meant."""
    errors.warn(Problem(message, place, hint))


@contextlib.contextmanager
def opened(path: str | Path) -> Iterator[BinaryIO]:
    place = Place(source_name(path))
    try:
        if isinstance(path, FileName) and path.copy:
            path.copy.seek(0)
            yield path.copy
        elif str(path) != "-":
            with Path(path).open("rb") as file:
                yield file
        elif sys.stdin is None:
            raise DynaError("standard input is closed", place)
        else:
            yield sys.stdin.buffer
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
    with _unzipping(name):
        return gzip.decompress(data) if data.startswith(_GZIP) else data


@contextlib.contextmanager
def _unzipping(name: str) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise DynaError(f"the gzip file is damaged or cut short ({error})", Place(name)) from None


def _encoding_of(data: bytes, name: str, given: str | None) -> str:
    for signature, (kind, hint) in _BINARY_KINDS.items():
        if re.match(signature, data, re.DOTALL):
            raise DynaError(f"this is {kind}, not text", Place(name), hint)
    if given:
        given = _standard_name(given)
    marked = next((e for mark, e in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if given in (None, "utf-16", "utf-32"):
        given = _wide_encoding(data) or given
    return marked or given or "utf-8"


def _decode(data: bytes, name: str, encoding: str) -> str:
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
    _note_separate_accents(text, name)
    return text


def _note_separate_accents(text: str, name: str) -> None:
    """Text is never changed, so two spellings that look alike are two words."""
    if text.isascii() or unicodedata.is_normalized("NFC", text):
        return
    for n, line in enumerate(_unify_line_ends(text).split("\n"), 1):
        for token in () if line.isascii() else re.split(r"[\s,;|]", line):
            if len(unicodedata.normalize("NFC", token)) < len(token):
                message = f"{token} is spelled with a combining character (Unicode NFD)"
                hint = "it will not match the usual spelling; convert every file to NFC"
                warn(message, Place(name, n), hint)
                return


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
