"""Files that are replaced whole or not at all."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from dynasql.errors import DynaError, Place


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
def replacing(path: Path) -> Iterator[BinaryIO]:
    target = path.resolve()
    partial = target.with_name(f".{target.name[:50]}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise DynaError(f"cannot write the file: {error.strerror}", Place(str(path))) from None
    finally:
        partial.unlink(missing_ok=True)
