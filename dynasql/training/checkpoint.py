"""The state of training, and the file that holds it between iterations."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from dynasql.atomic import check_writable, replacing
from dynasql.corpus.identity import refuse_changes
from dynasql.errors import DynaError, Place, Problem, warn
from dynasql.storage.weights import Vector

FORMAT_VERSION = 1
_HEADER = "header"
_MEMORY = "memory_"
_START_AGAIN = "delete it to start again"


@dataclass
class State:
    rows: list[dict[str, float]] = field(default_factory=list)
    # The run in progress. Before its row 0, the iteration is -1.
    restart: int = 0
    iteration: int = -1
    objective: float = 0.0
    has_settled: bool = False
    # How many examples and held-out examples counted at the last step.
    examples: int = 0
    held_out_examples: int = 0
    # The step that this run would give, and the one that the earlier runs would: their ranks,
    # and their indexes among the rows.
    rank: list[float] = field(default_factory=list)
    row: int = 0
    best_rank: list[float] = field(default_factory=list)
    best_row: int = 0
    best_stop: str = ""
    caveats: list[str] = field(default_factory=list)
    is_finished: bool = False
    # Weights, each as values and logs: "current", "kept" by this run, and "best" of the earlier.
    weights: dict[str, Vector] = field(default_factory=dict)
    memory: dict[str, Vector] = field(default_factory=dict)


class Checkpoint:
    """`identity` has a fingerprint of each thing that must not change, by its name in messages."""

    def __init__(self, path: Path, identity: Mapping[str, str]) -> None:
        self._path, self._identity, self._place = path, dict(identity), Place(str(path))
        check_writable(path)

    def open(self, resume: bool) -> State:
        if not self._path.exists():
            if resume:
                warn(Problem("there is no checkpoint, so training starts afresh", self._place))
            return State()
        identity, state = self._read()
        if not resume:
            if not state.is_finished:
                message = "this checkpoint holds unfinished training"
                raise DynaError(message, self._place, f"go on with --resume, or {_START_AGAIN}")
            return State()
        refuse_changes(identity, self._identity, self._place, _START_AGAIN)
        state.is_finished = False
        return state

    def _read(self) -> tuple[dict[str, str], State]:
        try:
            with self._path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
                header = json.loads(archive[_HEADER].tobytes())
                if (version := header["format_version"]) != FORMAT_VERSION:
                    message = f"the checkpoint has format version {version}"
                    message += f"; this dynasql reads {FORMAT_VERSION}"
                    raise DynaError(message, self._place, "upgrade dynasql")
                state = State(**header["state"])
                for name in set(archive.files) - {_HEADER}:
                    held = state.memory if name.startswith(_MEMORY) else state.weights
                    held[name.removeprefix(_MEMORY)] = archive[name]
                return header["identity"], state
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            message = "this file is not a checkpoint, or is damaged"
            raise DynaError(message, self._place, f"name another, or {_START_AGAIN}") from None

    def save(self, state: State) -> None:
        plain = {f.name: getattr(state, f.name) for f in fields(state)}
        arrays: dict[str, Any] = dict(plain.pop("weights"))
        arrays |= {_MEMORY + name: array for name, array in plain.pop("memory").items()}
        header = {"format_version": FORMAT_VERSION, "identity": self._identity, "state": plain}
        arrays[_HEADER] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        with replacing(self._path) as path, path.open("wb") as file:
            np.savez(file, **arrays)
