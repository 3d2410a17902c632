"""Changes to files that either happen whole, and outlast a crash, or do not happen."""

from __future__ import annotations

import ctypes
import gzip
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dynasql.errors import DynaError, Place

_AT_FDCWD, _RENAME_EXCHANGE, _RENAME_SWAP = -100, 2, 2


def check_writable(path: Path) -> None:
    """Called before the work starts, so that a slip does not waste it."""
    place, folder = Place(str(path)), path.resolve().parent
    if path.exists() and not path.is_file():
        raise DynaError("this is not an ordinary file", place)
    if not folder.is_dir():
        raise DynaError("the folder for this file does not exist", place)
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise DynaError("there is no permission to write this file", place)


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
        partial.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DynaError(f"cannot write the file: {error.strerror}", Place(str(path))) from None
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
