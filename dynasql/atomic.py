"""Changes to files that either happen whole, and outlast a crash, or do not happen."""

from __future__ import annotations

import ctypes
import gzip
import json
import os
import shutil
import signal
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

from dynasql import file_access
from dynasql.errors import DynaError, Place

T = TypeVar("T")

_AT_FDCWD, _RENAME_EXCHANGE, _RENAME_SWAP = -100, 2, 2


def check_writable(path: Path, by_table: bool = False) -> None:
    """Called before the work starts, so that a slip does not waste it.

    With `by_table`, it is a database, in which the command may also read other tables.
    """
    place, folder = Place(str(path)), Path(os.path.realpath(path)).parent
    if path.exists() and not path.is_file():
        raise DynaError("this is not an ordinary file", place)
    if not folder.is_dir():
        raise DynaError("the folder for this file does not exist", place)
    file_access.claim(path, by_table)
    try:
        tempfile.TemporaryFile(dir=folder).close()
        if path.exists() and descriptor_of(path) is None:
            os.close(os.open(path, os.O_WRONLY))
    except PermissionError:
        raise DynaError("there is no permission to write this file", place) from None
    except OSError as error:
        raise write_error(path, error.strerror) from None


def descriptor_of(path: Path) -> int | None:
    """One that this process has open. To open and close another would release its locks."""
    status, folder = path.stat(), Path("/dev/fd")
    for entry in folder.iterdir() if folder.is_dir() else ():
        with suppress(OSError):
            if os.path.samestat(os.fstat(int(entry.name)), status):
                return int(entry.name)
    return None


def write_error(path: Path, cause: str | None) -> DynaError:
    return DynaError(f"cannot write the file: {cause}", Place(str(path)))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A signal to stop takes effect when the block ends."""
    is_main = threading.current_thread() is threading.main_thread()
    names = ("SIGINT", "SIGTERM", "SIGHUP") if is_main else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    handlers = {n: handler for n in numbers if callable(handler := signal.getsignal(n))}
    caught: list[int] = []
    for number in handlers:
        signal.signal(number, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            handlers[caught[0]](caught[0], None)


@contextmanager
def committing(path: Path) -> Iterator[None]:
    """The step that makes a change final. No interrupt comes between it and the record of it."""
    is_committed = False
    try:
        with uninterrupted():
            yield
            is_committed = True
            file_access.note_written(path)
    except KeyboardInterrupt as interrupt:
        if is_committed:
            interrupt.add_note(f"{path} was written")
        raise


def beside(path: Path, word: str, suffix: str | None = None) -> Path:
    """An unused name such as `model.WORD.lt.gz`."""
    own = "".join(path.suffixes[-1 - (path.suffix.lower() in (".gz", ".txt")) :])
    stem, ending = path.name.removesuffix(own)[:100], own if suffix is None else suffix
    names = (path.with_name(f"{stem}.{word}{n if n > 1 else ''}{ending}") for n in count(1))
    return next(name for name in names if not os.path.lexists(name))


def write_or_keep(path: Path, write: Callable[[Path], T], suffix: str | None = None) -> T:
    """Finished work that `path` does not take is written beside it, and the error says where."""
    try:
        return write(path)
    except DynaError as error:
        if path.is_char_device() or path.is_fifo():
            raise
        spare = beside(path, "unsaved", suffix)
        try:
            write(spare)
        except DynaError:
            raise error from None
        raise error.adding(f"the result is kept in {spare}") from None


@contextmanager
def replacing(path: Path, by_way_of: Path | None = None) -> Iterator[Path]:
    """A path to write, which then takes the file's place. A pipe or a device is written directly.

    `by_way_of` is a folder for the unfinished file, which the caller alone writes in.
    """
    target = path.resolve()
    partial = target.with_name(f".{target.name[:50]}.{os.getpid()}.partial")
    if by_way_of:
        partial = by_way_of / f".{target.stem[:50]}.partial"
    try:
        if path.exists() and not path.is_file():
            yield path
            return
        for stale in (partial, Path(f"{partial}.wal")):
            stale.unlink(missing_ok=True)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        with committing(path):
            partial.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise write_error(path, error.strerror) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_file(path: Path, data: bytes, by_way_of: Path | None = None) -> None:
    with replacing(path, by_way_of) as partial:
        partial.write_bytes(data)


def write_json(path: Path, value: Any, by_way_of: Path | None = None) -> None:
    write_file(path, json.dumps(value, indent=1).encode() + b"\n", by_way_of)


def write_text(path: Path, text: str) -> None:
    """In UTF-8, and gzipped if the name says so."""
    check_writable(path)
    write_file(
        path, gzip.compress(text.encode()) if path.suffix.lower() == ".gz" else text.encode()
    )


def exchange(new: Path, old: Path) -> None:
    """Swap two folders: in one step, unless the system or the file system cannot."""
    with suppress(AttributeError, OSError, TypeError):
        library, first, second = ctypes.CDLL(None), os.fsencode(new), os.fsencode(old)
        if hasattr(library, "renamex_np"):
            if not library.renamex_np(first, second, _RENAME_SWAP):
                return
        elif not library.renameat2(_AT_FDCWD, first, _AT_FDCWD, second, _RENAME_EXCHANGE):
            return
    aside = new.with_suffix(".old")
    shutil.rmtree(aside, ignore_errors=True)
    old.rename(aside)
    new.rename(old)
    aside.rename(new)


class Lock:
    """On a folder, by a file in it. The system lets go of it when the process ends.

    NFS keeps a file that is deleted while open, so the folder is removed only through `remove`.
    """

    def __init__(self, file: Path, output: Path, hint: str = "") -> None:
        from filelock import FileLock, Timeout

        self._held = FileLock(file, thread_local=False)
        try:
            self._held.acquire(blocking=False)
        except Timeout:
            raise DynaError(
                "another job is writing this output", Place(str(output)), hint
            ) from None

    def close(self) -> None:
        self._held.release()

    def remove(self, folder: Path) -> None:
        """The folder that holds the file is moved aside first, where no other job can take it."""
        aside = folder.with_name(f".{folder.name[:50]}.{uuid.uuid4().hex}.removed")
        try:
            folder.rename(aside)
        finally:
            self.close()
        shutil.rmtree(aside)
