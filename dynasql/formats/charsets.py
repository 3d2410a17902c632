"""Which encoding some bytes have, and what to say where they do not decode."""

from __future__ import annotations

import codecs
import contextlib
import re
import unicodedata

from dynasql.errors import DynaError, Place, Problem, warn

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
    rb"\xd6\xfd\xb2\x7e": ("a compiled transducer", "fstprint writes it as text"),
    rb"\S{1,200} \xd6\xfd\xb2\x7e": (
        "a binary Kaldi archive",
        "lattice-copy writes ark,t: as text",
    ),
    rb"mmap lm |Trie Language Model|SRILM_BINARY": (
        "a binary language model",
        "give its ARPA file",
    ),
    rb"PAR1\x15": ("Parquet", "--table reads Parquet from a whole file, not piped or gzipped"),
}
_SAMPLE_BYTES = 1 << 16
# How `surrogateescape` spells the bytes that do not decode.
UNDECODED = re.compile("[\udc80-\udcff]+")


def with_byte_order(encoding: str, start: bytes) -> str:
    if encoding not in ("utf-16", "utf-32"):
        return encoding
    is_big = start.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
    return encoding + ("-be" if is_big else "-le")


def refuse_binary(data: bytes, name: str) -> None:
    for signature, (kind, hint) in _BINARY_KINDS.items():
        if re.match(signature, data, re.DOTALL):
            raise DynaError(f"this is {kind}, not text", Place(name), hint)


def encoding_of(data: bytes, name: str, given: str | None) -> str:
    if given:
        given = standard_name(given)
    marked = next((e for mark, e in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if given in (None, "utf-16", "utf-32"):
        given = _wide_encoding(data) or given
    return marked or given or "utf-8"


def decode(data: bytes, name: str, encoding: str) -> str:
    """Bytes that do not decode are kept as `UNDECODED`, since they may lie in a comment."""
    is_wide = encoding.startswith(("utf-16", "utf-32"))
    if b"\0" in data and not is_wide:
        raise _zero_bytes(data.decode("latin-1"), name)
    try:
        text = data.decode(encoding, "strict" if is_wide else "surrogateescape")
    except UnicodeDecodeError as error:
        raise _damaged(error, name, encoding) from None
    if "\0" in text:
        raise _zero_bytes(text, name)
    if not encoding.startswith("utf") and not data.isascii() and _decodes(data, "utf-8"):
        hint = "--encoding applies to every file; convert them to one encoding"
        warn(Problem(f"the file looks like UTF-8, but is read as {encoding}", Place(name), hint))
    _note_separate_accents(text, name)
    _note_colour_codes(text, name)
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
                warn(Problem(message, Place(name, n), hint))
                return


def _note_colour_codes(text: str, name: str) -> None:
    if "\x1b" in text and (found := re.search(r"\x1b\[[0-9;]*+m", text)):
        place = Place(name, _unify_line_ends(text[: found.start()]).count("\n") + 1)
        hint = "they are read as text; save the output again without colour"
        warn(Problem("this line holds a terminal's colour codes", place, hint))


def _zero_bytes(text: str, name: str) -> DynaError:
    if re.search(r"[\x01-\x08\x0e-\x19]", text) or text.count("\0") > len(text) / 10:
        return DynaError("this is a binary file, not text", Place(name))
    line = _unify_line_ends(text[: text.index("\0")]).count("\n") + 1
    return DynaError(
        "this line holds a zero byte, so the file is binary or damaged", Place(name, line)
    )


def standard_name(encoding: str) -> str:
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


def _damaged(error: UnicodeDecodeError, name: str, encoding: str) -> DynaError:
    data = error.object
    before = _unify_line_ends(data[: error.start].decode(encoding, "replace"))
    text = _unify_line_ends(data.decode(encoding, "replace"))
    hint = "the file may be damaged or cut short, or need another --encoding"
    return _unreadable(
        data[error.start : error.end], _place(text, len(before), name), encoding, hint
    )


def undecodable(text: str, at: int, name: str, encoding: str) -> DynaError:
    """The error for the `UNDECODED` byte at this index of the text."""
    start = text.rfind("\n", 0, at) + 1
    line, sample = text[start:at], text[start : text.find("\n", at + _SAMPLE_BYTES) + 1 or None]
    # A byte-order mark may have outranked the encoding, which then cannot spell the text.
    spelling = encoding if _encodes(sample, encoding) else "utf-8"
    before, data = (part.encode(spelling, "surrogateescape") for part in (line, sample))
    if spelling == "utf-8" and _mostly_decoded(text):
        hint = "the rest is UTF-8, so no --encoding fits the whole file; retype this character"
    elif guess := _likely_encoding(data):
        preview = data[len(before) :][:80].decode(guess, "ignore").split("\n")[0][:20]
        hint = f"if this reads {preview!r}, pass --encoding {guess}; else name the right encoding"
    else:
        hint = "name the file's encoding with --encoding, or save it as UTF-8"
    return _unreadable(data[len(before) :][:1], _place(text, at, name), spelling, hint)


def _unreadable(data: bytes, place: Place, encoding: str, hint: str) -> DynaError:
    bad = " ".join(f"0x{byte:02X}" for byte in data)
    return DynaError(f"the file is not {encoding.upper()}: cannot read {bad}", place, hint)


def _place(text: str, at: int, name: str) -> Place:
    start = text.rfind("\n", 0, at) + 1
    line = re.sub("[\udc80-\udcff]", "\ufffd", text[start:].partition("\n")[0])
    return Place(name, text.count("\n", 0, at) + 1, at - start + 1, text=line)


def _mostly_decoded(text: str) -> bool:
    bad = len(UNDECODED.findall(text))
    rest = UNDECODED.sub("", text)
    return len(rest) - len(rest.encode("ascii", "ignore")) > 2 * bad


def _encodes(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding, "surrogateescape")
    except UnicodeEncodeError:
        return False
    return True


def _likely_encoding(sample: bytes) -> str | None:
    if _decodes(sample, "utf-8"):
        return "utf-8"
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


def unify_line_feeds(text: str) -> str:
    # CR CR LF is what a CSV writer leaves on Windows when the file translates newlines too.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n")


def _unify_line_ends(text: str) -> str:
    return unify_line_feeds(text).replace("\r", "\n")
