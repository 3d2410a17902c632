"""The files that one command reads and writes, so that it never overwrites an input.

A reader notes each file as it opens it, and a writer claims its target before the work. A clash is
refused by whichever comes second.
"""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dynasql.errors import DynaError, Place, Problem, warn

File = str | os.PathLike[str]


class _Use(NamedTuple):
    name: str
    resolved: Path
    # The device and inode of an ordinary file, which all links to it share.
    inode: tuple[int, int] | None
    # Whether only some tables of a database are read or replaced.
    by_table: bool


@dataclass
class FileAccess:
    allows_external: bool = True
    # The folders of the files that the user named.
    folders: set[Path] = field(default_factory=set)
    inputs: set[_Use] = field(default_factory=set)
    outputs: set[_Use] = field(default_factory=set)
    # The names of the outputs that have been committed.
    written: list[str] = field(default_factory=list)
    noted: set[Path] = field(default_factory=set)

    @contextmanager
    def entered(self) -> Iterator[None]:
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[FileAccess | None] = ContextVar("file_access", default=None)


def current() -> FileAccess:
    """Outside any command, nothing is remembered."""
    return _CURRENT.get() or FileAccess()


def _real(file: File) -> Path:
    """Unlike `Path.resolve`, this does not fail on a loop of links."""
    return Path(os.path.realpath(file))


def _use(file: File, by_table: bool) -> _Use:
    try:
        status = os.fstat(0) if file == "-" else Path(file).stat()
        inode = (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
    except OSError:
        inode = None
    return _Use(os.fspath(file), _real(file), inode, by_table)


def _refuse_clash(read: _Use, output: _Use) -> None:
    if read.inode and read.inode == output.inode and not (read.by_table and output.by_table):
        raise DynaError("this file is an input, and would be overwritten", Place(output.name))
    is_folder = output.resolved.is_dir()
    if is_folder and read.resolved.is_relative_to(output.resolved) and os.path.lexists(read.name):
        message = f"this is a folder that holds an input, {read.name}"
        raise DynaError(message, Place(output.name), "write the output to a separate folder")


def note_read(file: File, by_table: bool = False) -> None:
    """`-` is standard input, which may come from a file."""
    access, read = current(), _use(file, by_table)
    for output in access.outputs:
        _refuse_clash(read, output)
    access.inputs.add(read)


def note_named(files: Iterable[File], by_table: bool = False) -> None:
    """Inputs that the user chose, whose folders an include or a view may read too."""
    for file in files:
        note_read(file, by_table)
        if os.path.isfile(file) or os.path.isdir(file):  # noqa: PTH112, PTH113
            current().folders.update(_folders_of(file))


def claim(path: Path, by_table: bool = False) -> None:
    """A file or a folder that is to be written."""
    access, output = current(), _use(path, by_table)
    for read in access.inputs:
        _refuse_clash(read, output)
    access.outputs.add(output)


def note_written(path: Path) -> None:
    access, resolved = current(), _real(path)
    names = {output.name for output in access.outputs if output.resolved == resolved}
    access.written += sorted(names.difference(access.written))[:1]


def _folders_of(file: File) -> set[Path]:
    """A link has two: its own and its target's."""
    resolved = _real(file)
    return {resolved} if resolved.is_dir() else {resolved.parent, _real(Path(file).parent)}


def named_folders(*more: File) -> set[Path]:
    return current().folders.union(*map(_folders_of, more))


def note_indirect(file: File, reader: str, *named: File) -> None:
    """`reader`, an include or a view, reads this file. The user chose the `named` ones."""
    access, resolved = current(), _real(file)
    note_read(Path(file))
    if resolved in access.noted or any(map(resolved.is_relative_to, named_folders(*named))):
        return
    if not access.allows_external:
        raise refusal(file, reader)
    access.noted.add(resolved)
    warn(Problem(_beyond(file, reader)))


def refusal(file: File, reader: str) -> DynaError:
    return DynaError(_beyond(file, reader), hint="--no-external-access forbids that")


def _beyond(file: File, reader: str) -> str:
    shown = file if "://" in os.fspath(file) else _real(file)
    return f"{reader} reads {shown}, which is outside the folders of the files that were named"
