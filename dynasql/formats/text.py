"""The one place where bytes become text."""

from __future__ import annotations

import contextlib
import gzip
import io
import shutil
import sys
import tempfile
import weakref
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from dynasql import errors, file_access
from dynasql.errors import DynaError, Place, Problem, near_miss
from dynasql.formats import charsets
from dynasql.formats.format_names import FileName
from dynasql.formats.undecoded import admit

_BLOCK_BYTES = 1 << 19
_MOST_LINE_BYTES = 20_000_000
# A gzip file that is read whole may unpack to this size, or else to this multiple of its own.
MOST_UNPACKED_BYTES = 200_000_000
MOST_EXPANSION = 100
_SAME_ENDING = "give all the file's lines the same ending"
_GZIP = b"\x1f\x8b"


def read_text(
    path: str | Path, encoding: str | None = None, *, exact: bool = False, stray_cr: bool = False
) -> str:
    """The text of a file, or of standard input for `-`, with every line end made a newline.

    A byte-order mark outranks `encoding`, since one flag serves all the files of a command.
    DOS ends a file with Ctrl-Z, which is dropped. With `exact`, line ends stay as they are. With
    `stray_cr`, a lone carriage return ends a line only in a file where most lines end so.
    """
    name = source_name(path)
    if isinstance(path, FileName) and path.text is not None:
        return admit(path.text, name, charsets.standard_name(encoding or "utf-8"))
    with opened(path) as raw:
        data = _whole(raw if raw.seekable() else io.BytesIO(raw.read()), name)
    chosen = charsets.encoding_of(data, name, encoding)
    text = charsets.decode(data, name, chosen)
    uses_cr = _ends_lines_with_cr(text) if stray_cr else None
    text = text.lstrip("\ufeff") if exact else _tidy(text, name, uses_cr)
    return admit(text.removesuffix("\x1a"), name, chosen)


def read_blocks(
    path: str | Path, encoding: str | None = None, *, exact: bool = False
) -> Iterator[str]:
    """The text of a corpus, some whole lines at a time. The file must not be a pipe.

    Bytes that do not decode are left in it, for `read_text` to meet in a `FileName`.
    """
    name, lines, chosen, uses_cr, has_warned = source_name(path), 0, None, None, False
    with opened(path) as raw:
        chunks, data = _chunks(raw, name), b""
        while (more := next(chunks, b"")) or data:
            data += more
            chosen = chosen or charsets.with_byte_order(
                charsets.encoding_of(data, name, encoding), data
            )
            is_last = len(more) < _BLOCK_BYTES
            end = len(data) if is_last else _end_of_lines(data, chosen, uses_cr is not False)
            try:
                with errors.held_warnings() as held:
                    text = charsets.decode(data[:end], name, chosen)
                    if text and uses_cr is None:
                        uses_cr = _ends_lines_with_cr(text)
                    bare = text if lines else text.lstrip("\ufeff")
                    text = bare if exact else _tidy(text, name, uses_cr)
            except DynaError as error:
                errors.raise_all([further_down(each, lines) for each in error.problems])
            for problem, _ in () if has_warned else held:
                errors.warn(further_down(problem, lines))
            has_warned |= bool(held)
            data, lines = data[end:], lines + text.count("\n")
            yield text if data else text.removesuffix("\x1a")


def _whole(raw: BinaryIO, name: str) -> bytes:
    start, chunks, size = raw.tell(), [], 0
    for chunk in _chunks(raw, name):
        chunks.append(chunk)
        size += len(chunk)
        if size > max(MOST_UNPACKED_BYTES, MOST_EXPANSION * (raw.tell() - start)):
            message = f"this gzip file unpacks to more than {MOST_EXPANSION} times its size"
            raise DynaError(message, Place(name), "if that is right, unpack it first")
    return b"".join(chunks)


def _chunks(raw: BinaryIO, name: str) -> Iterator[bytes]:
    """The bytes, unpacked. An endless line is refused before it fills the memory."""
    start = raw.tell()
    is_zipped = raw.read(2) == _GZIP
    raw.seek(start)
    file = gzip.GzipFile(fileobj=raw) if is_zipped else raw
    lines, length, is_first = 0, 0, True
    with _unzipping(name):
        while chunk := file.read(_BLOCK_BYTES):
            if is_first:
                charsets.refuse_binary(chunk, name)
            ends = [at for mark in (b"\n", b"\r") if (at := chunk.find(mark)) >= 0]
            length += min(ends, default=len(chunk))
            if length > _MOST_LINE_BYTES:
                message = f"this line is longer than the limit of {_MOST_LINE_BYTES:,} bytes"
                raise DynaError(message, Place(name, lines + 1), "are its line ends missing?")
            if ends:
                length = len(chunk) - 1 - max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
            lines, is_first = lines + chunk.count(b"\n"), False
            yield chunk


def unpacked_size(path: str, most: int) -> int:
    """Counting stops after `most`. What cannot be read is left for its reader to explain."""
    size = 0
    with contextlib.suppress(DynaError), opened(rereadable(path)) as raw:
        if raw.read(2) != _GZIP:
            return raw.seek(0, io.SEEK_END)
        raw.seek(0)
        with _unzipping(path), gzip.GzipFile(fileobj=raw) as file:
            while size < most and (chunk := file.read(_BLOCK_BYTES)):
                size += len(chunk)
    return size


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


def _end_of_lines(data: bytes, encoding: str, may_be_cr: bool) -> int:
    """A line feed may yet follow the last carriage returns."""
    width = 4 if encoding.startswith("utf-32") else 2 if encoding.startswith("utf-16") else 1
    endings = [("\n", 0), ("\r", 2 * width)] if may_be_cr else [("\n", 0)]
    for character, spared in endings:
        mark = character.encode(encoding if width > 1 else "ascii")
        at = data.rfind(mark, 0, len(data) - spared)
        while at > 0 and at % width:
            at = data.rfind(mark, 0, at + width - 1)
        if at >= 0:
            return at + width
    return 0


def _ends_lines_with_cr(text: str) -> bool:
    return "\r" in text and charsets.unify_line_feeds(text).count("\r") > text.count("\n")


def _tidy(text: str, name: str, uses_cr: bool | None) -> str:
    """`uses_cr` says whether a lone carriage return ends a line. With None it does, unremarked."""
    if "\r" in text:
        text = charsets.unify_line_feeds(text)
        if uses_cr is not None:
            _note_mixed_line_ends(text, name, uses_cr)
        if uses_cr is not False:
            text = text.replace("\r", "\n")
    # Joined files keep a mark at the start of each part.
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n")


def _note_mixed_line_ends(text: str, name: str, uses_cr: bool) -> None:
    body = text.rstrip("\r\n")
    at = body.find("\n" if uses_cr else "\r")
    if at < 0:
        return
    place = Place(name, body.count("\r" if uses_cr else "\n", 0, at) + 1)
    if uses_cr:
        message = "this line ends in LF, but most end in CR; both are read as line ends"
        warn(message, place, _SAME_ENDING)
    else:
        warn_of_stray_cr(place)


def warn_of_stray_cr(place: Place) -> None:
    message = "this line holds a carriage return (CR), which is not read as a line end"
    warn(message, place, _SAME_ENDING)


def source_name(path: str | Path) -> str:
    """What messages call the file."""
    return "<stdin>" if str(path) == "-" else str(path)


def warn(message: str, place: Place, hint: str = "") -> None:
    """Say that a file was read in a way that its author may not have meant."""
    errors.warn(Problem(message, place, hint))


@contextlib.contextmanager
def opened(path: str | Path) -> Iterator[BinaryIO]:
    place = Place(source_name(path))
    file_access.note_read(str(path))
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


@contextlib.contextmanager
def _unzipping(name: str) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise DynaError(f"the gzip file is damaged or cut short ({error})", Place(name)) from None
