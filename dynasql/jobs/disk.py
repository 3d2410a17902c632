"""Changes to files that either happen whole, and outlast a crash, or do not happen."""

from __future__ import annotations

import ctypes
import json
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from dynasql.errors import DynaError, Place

_AT_FDCWD, _RENAME_EXCHANGE, _RENAME_SWAP = -100, 2, 2


def publish(written: Path, path: Path) -> None:
    with written.open("rb+") as file:
        os.fsync(file.fileno())
    written.replace(path)


def write(path: Path, data: bytes, by_way_of: Path | None = None) -> None:
    partial = (by_way_of or path.parent) / f".{path.stem[:50]}.partial"
    try:
        partial.write_bytes(data)
        publish(partial, path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def write_json(path: Path, value: Any) -> None:
    write(path, json.dumps(value, indent=1).encode() + b"\n")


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
