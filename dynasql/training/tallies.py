"""What some shards add to a pass over the corpus, and the files that hold a pass's sum so far."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from dynasql.engine.parameters import Vector, Weights
from dynasql.jobs import disk
from dynasql.jobs.identity import digest
from dynasql.jobs.notes import Note, merged
from dynasql.jobs.shards import Done, Failure

FORMAT_VERSION = 1
# Besides the first pass, a resumed run asks again for that of its checkpoint, and for the next.
_MOST_KEPT = 4


@dataclass(frozen=True)
class Tally:
    log_likelihood: float = 0
    examples: int = 0
    gradients: Sequence[Weights] = ()
    notes: Sequence[Note] = ()
    approximations: Sequence[str] = ()
    logs: Vector = field(default_factory=lambda: np.zeros(0))


def add_tallies(parts: Sequence[Tally]) -> Tally:
    return Tally(
        sum(part.log_likelihood for part in parts),
        sum(part.examples for part in parts),
        [Weights.total(each) for each in zip(*(part.gradients for part in parts), strict=True)],
        merged(note for part in parts for note in part.notes),
        list(dict.fromkeys(reason for part in parts for reason in part.approximations)),
        np.concatenate([part.logs for part in parts]),
    )


class Tallies:
    """A file is named for all that its sum depends on, so none can be taken for another's."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self.identity = ""
        self._first: Path | None = None

    def _path(self, key: str, wanted: str) -> Path:
        assert self._folder
        return self._folder / f"{digest((FORMAT_VERSION, self.identity, key, wanted))}.npz"

    def load(self, key: str, wanted: str, shards: int) -> tuple[int, Done[Tally]]:
        """How many shards are done, and their sum. A whole pass with gradients serves without."""
        if self._folder:
            self._first = self._first or self._path(key, wanted)
            if (
                wanted == "likelihood"
                and (found := _read(self._path(key, "gradients")))[0] == shards
            ):
                return found
            return _read(self._path(key, wanted))
        return 0, Done()

    def save(self, key: str, wanted: str, shards: int, done: Done[Tally]) -> None:
        if not self._folder or not done.values or wanted == "logs":
            return
        tally, file = done.values[0], io.BytesIO()
        header = {
            "shards": shards,
            "examples": done.examples,
            "failures": [*map(asdict, done.failures)],
            "notes": [[*map(asdict, notes)] for notes in (done.notes, tally.notes)],
            "tally": [tally.log_likelihood, tally.examples, tally.approximations],
        }
        text = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        np.savez(file, text, *map(np.array, tally.gradients))
        self._folder.mkdir(exist_ok=True)
        disk.write(self._path(key, wanted), file.getvalue())
        others = [path for path in self._folder.glob("*.npz") if path != self._first]
        for path in sorted(others, key=lambda path: path.stat().st_mtime_ns)[:-_MOST_KEPT]:
            path.unlink()


def _read(path: Path) -> tuple[int, Done[Tally]]:
    """A pass whose file is damaged is simply made again."""
    with (
        suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        path.open("rb") as file,
    ):
        with np.lib.npyio.NpzFile(file) as archive:
            text, *arrays = (archive[f"arr_{n}"] for n in range(len(archive.files)))
        header = json.loads(text.tobytes())
        said, left_out = ([Note(**each) for each in notes] for notes in header["notes"])
        log_likelihood, examples, approximations = header["tally"]
        gradients = [Weights(*array) for array in arrays]
        tally = Tally(log_likelihood, examples, gradients, left_out, approximations)
        failures = [Failure(**each) for each in header["failures"]]
        return header["shards"], Done([tally], failures, said, header["examples"])
    return 0, Done()
