"""Taking hold of an output: one job at a time, and no earlier job's work lost unasked."""

from __future__ import annotations

import json
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from dynasql import file_access
from dynasql.atomic import Lock, committing, exchange, write_json
from dynasql.corpus import identity
from dynasql.corpus.output.ledger import LOCK, MANIFEST, SUMMARY, Ledger, Manifest
from dynasql.corpus.output.target import FOLDER_RECORDS, Target
from dynasql.errors import DynaError, Place

_PART = re.compile(r"part-\d{6,}\.parquet")
_OWN = re.compile(
    r"(job|probe|summary|shard-\d+)\.(json|part\d+)|lock|output.*|\..*\.partial(\.wal)?"
)
_START_AGAIN = "start again with --overwrite"


class Claim:
    """A job that replaces a folder works in a spare one beside it, and swaps the two at its end."""

    def __init__(self, target: Target, resume: bool, overwrite: bool, stack: ExitStack) -> None:
        assert target.path and target.records
        self._target, self._resume, self._overwrite, self._stack = target, resume, overwrite, stack
        self._path, self._place = target.path.resolve(), Place(str(target.path))
        self._is_folder = target.format == "folder"
        self._spare = self._path.with_name(f".{self._path.name}.new")
        self._is_new = not self._path.exists()
        self._locks: dict[Path, Lock] = {}
        self._home = self.ledger = self._hold(target.records)
        stack.callback(self._tidy)
        self._check_strangers()
        if not (resume or overwrite):
            self._refuse_earlier(None)

    def _hold(self, records: Path) -> Ledger:
        if records.exists() and not (
            records.is_dir() and all(_OWN.fullmatch(path.name) for path in records.iterdir())
        ):
            message = "the job needs this path for its records, but something else is already there"
            raise DynaError(message, Place(str(records)), "move it, or name another output")
        file_access.claim(records)
        records.mkdir(parents=True, exist_ok=True)
        hint = "each --shard needs an output of its own"
        self._locks[records] = Lock(records / LOCK, Path(str(self._place)), hint)
        self._stack.callback(self._locks[records].close)
        return Ledger(records)

    def _remove_spare(self) -> None:
        if lock := self._locks.pop(self._spare / FOLDER_RECORDS, None):
            lock.close()
        shutil.rmtree(self._spare, ignore_errors=True)

    def _check_strangers(self) -> None:
        for path in sorted(self._path.iterdir()) if self._is_folder else ():
            is_own = path.name == FOLDER_RECORDS or (
                self._home.exists and _PART.fullmatch(path.name)
            )
            is_replaced = self._overwrite and self._home.exists
            if not is_own and (is_replaced or path.suffix == ".parquet"):
                message = f"this folder holds {path.name}, which no job wrote"
                raise DynaError(message, self._place, "move that, or name another folder")

    def _stands(self) -> bool:
        """Whether the output is still as the finished job left it."""
        manifest = self._home.manifest
        if self._is_folder:
            self._home.load()
            is_whole = any(self._path.glob("part-*.parquet")) or any(
                not (layout.added or layout.is_shared) for layout in manifest.layouts
            )
            return is_whole and not self._home.missing
        if self._target.format == "database":
            return self._path.exists()
        return self._path.exists() and list(manifest.stamp) == _stamp(self._path)

    def _refuse_earlier(self, names: Iterable[str] | None) -> None:
        """A database may take other tables, whose `names` are known only later."""
        if not self._home.exists:
            return
        old = self._home.manifest
        if not old.is_finished:
            message = "an earlier job left this output unfinished"
            raise DynaError(message, self._place, f"go on with --resume, or {_START_AGAIN}")
        if self._target.format == "database" and not {*(names or ())} & {
            e.name for e in old.layouts
        }:
            return
        if self._is_folder or self._stands():
            raise DynaError(
                "this is an earlier job's output", self._place, "--overwrite replaces it"
            )

    def resumed(self, fingerprints: Mapping[str, str], share: Sequence[int], retry: bool) -> bool:
        """Whether there is work to go on with. If so, `ledger` has it. With `retry`, a shard in
        which any example failed is to be done again."""
        if not (self._resume and self._home.exists):
            return False
        spare = Ledger(self._spare / FOLDER_RECORDS) if self._is_folder else None
        if spare and spare.exists and spare.manifest.replaces == self._home.manifest.id:
            self.ledger = self._hold(spare.folder)
        elif self._is_folder:
            self._remove_spare()
        manifest = self.ledger.manifest
        old = {**manifest.fingerprints, "--shard": repr(list(manifest.share))}
        new = {**fingerprints, "--shard": repr(list(share))}
        if self._overwrite and old != new:
            return False
        identity.refuse_changes(old, new, self._place, _START_AGAIN)
        is_due = self.ledger is not self._home or (manifest.is_finished and not self._stands())
        if manifest.is_finished and (is_due or (retry and self.summary()["failures"])):
            self.ledger.save(replace(manifest, is_finished=False))
        self.ledger.load()
        for index in self.ledger.manifest.indexes if retry else ():
            if index in self.ledger.records and self.ledger.records[index].failures:
                del self.ledger.records[index]
        return True

    def begin(self, manifest: Manifest) -> None:
        if not self._overwrite:
            self._refuse_earlier(layout.name for layout in manifest.layouts)
        if self._is_folder and self._home.exists:
            self._remove_spare()
            self.ledger = self._hold(self._spare / FOLDER_RECORDS)
            manifest = replace(manifest, replaces=self._home.manifest.id)
        self.ledger.clear()
        self.ledger.records.clear()
        self.ledger.save(manifest)

    def summary(self) -> dict[str, Any]:
        found: dict[str, Any] = json.loads((self.ledger.folder / SUMMARY).read_bytes())
        return found

    def finish(self, summary: Mapping[str, Any], keeps_record: bool) -> None:
        ledger = self.ledger
        write_json(ledger.folder / SUMMARY, summary, ledger.folder)
        stamp = () if self._is_folder else _stamp(self._path)
        is_swapped = self._is_folder and ledger is not self._home
        with committing(self._path):
            ledger.save(replace(ledger.manifest, is_finished=True, stamp=stamp))
            if is_swapped:
                exchange(self._spare, self._path)
        if is_swapped:
            # The old folder is now the spare, and the new one has its own lock.
            self._locks[self._home.folder].close()
            shutil.rmtree(self._spare)
        elif not self._is_folder and ledger.manifest.share[1] == 1:
            # The parts of one share among several are kept for `merge`.
            ledger.clear(*(MANIFEST, SUMMARY) * keeps_record)

    def _tidy(self) -> None:
        """A job that got nowhere leaves nothing."""
        home = self._home
        if not home.exists:
            with suppress(OSError):
                self._locks[home.folder].remove(home.folder)
                if self._is_folder and self._is_new:
                    self._path.rmdir()


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]
