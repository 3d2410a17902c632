"""A temporary folder that goes away with the process that made it, even after kill -9."""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Its input ends when its parent does. Workers may take a moment more to stop writing.
_JANITOR = """
import sys
if not sys.stdin.buffer.read():
    import os, shutil, time
    for _ in range(100):
        shutil.rmtree(sys.argv[1], ignore_errors=True)
        time.sleep(0.2)
        if not os.path.exists(sys.argv[1]):
            break
"""


@contextmanager
def scratch_folder(parent: str | None = None) -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix="dynasql-job-", dir=parent)).absolute()
    try:
        janitor = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _JANITOR, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    except BaseException:
        folder.rmdir()
        raise
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        janitor.communicate(b"" if folder.exists() else b"done")
