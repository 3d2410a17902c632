"""The files that a database's views read: finding out which, and keeping them within bounds."""

from __future__ import annotations

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dynasql import file_access
from dynasql.errors import DynaError
from dynasql.sql.storage import administration
from dynasql.storage.database import Connection

_REFUSED = re.compile(r'Cannot access \w+ "(.*)" - file system operations are disabled')
_QUOTED = re.compile(r"""(['"])((?:(?!\1).|\1\1)*)\1""")


def confine(connection: Connection, path: Path, *own_folders: Path) -> None:
    """If external access is forbidden, this DuckDB is kept to the named folders from now on."""
    if not file_access.current().allows_external:
        folders = file_access.named_folders(path, *own_folders)
        for setting in administration.confine(sorted(map(str, folders))):
            connection.run(setting)


def refusal_in(cause: str, reader: str) -> DynaError | None:
    """The error for DuckDB's message, if that comes of `confine`."""
    found = None if file_access.current().allows_external else _REFUSED.search(cause)
    return file_access.refusal(found[1], reader) if found else None


@contextmanager
def noting_files(
    connection: Connection, reader: str, path: Path, *own_folders: Path
) -> Iterator[None]:
    """By DuckDB's own log, which sees through patterns, macros and other views."""
    connection.rows(administration.LOG_FILES)
    try:
        yield
    finally:
        connection.rows(administration.STOP_LOGGING)
    files = connection.rows(administration.LOGGED_FILES)
    connection.rows(administration.CLEAR_LOG)
    folders = set()
    for (file,) in files:
        if Path(file).is_file() and not path.samefile(file):
            # A pattern may match thousands of files, of which one is enough to name.
            if (folder := Path(file).resolve().parent) in folders:
                file_access.note_read(Path(file))
            else:
                file_access.note_indirect(file, reader, path, *own_folders)
            folders.add(folder)


def note_files_of_views(connection: Connection, view: str) -> None:
    """A user's connection is not made to log, so this goes by the names in the view's text."""
    if file_access.current().outputs:
        for (definition,) in connection.rows(administration.view_definition(view)):
            for quote, name in _QUOTED.findall(definition):
                for file in glob.glob(name.replace(2 * quote, quote), recursive="**/" in name):  # noqa: PTH207
                    if Path(file).is_file():
                        file_access.note_read(Path(file))
