"""What a row runs on: public corpora in a full run, and generated stand-ins in a quick one."""

from __future__ import annotations

import os
import shutil
import subprocess
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from benchmarks import generated, treebank_grammar

COMPILER = "c++"
Size = TypeVar("Size")
Facts = dict[str, pd.DataFrame]


class Unavailable(Exception):
    """A row lacks a peer or a corpus, so it is skipped."""


def version_of(name: str) -> str:
    if name == COMPILER:
        if not shutil.which(COMPILER):
            raise Unavailable(f"no C++ compiler is installed as `{COMPILER}`")
        said = subprocess.run([COMPILER, "--version"], check=True, capture_output=True, text=True)
        return said.stdout.splitlines()[0].removeprefix(f"{COMPILER} ")
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        raise Unavailable(f"{name} is not installed; see benchmarks/requirements.txt") from None


def as_table(weights: np.ndarray, *axes: str) -> pd.DataFrame:
    """A row for each element: its indices, and then its weight."""
    indices = np.indices(weights.shape).reshape(weights.ndim, -1)
    return pd.DataFrame({**dict(zip(axes, indices, strict=True)), "weight": weights.ravel()})


def lines_of(path: Path) -> list[str]:
    return path.read_text("utf-8").splitlines()


@dataclass
class Inputs:
    # For scratch files.
    folder: Path
    quick: bool

    def pick(self, full: Size, quick: Size) -> Size:
        return quick if self.quick else full

    def write(self, name: str, text: str) -> Path:
        (self.folder / name).write_text(text, "utf-8")
        return self.folder / name

    def public(self, name: str) -> Path:
        if self.quick:
            raise Unavailable("a quick run reads no public data")
        if not (folder := os.environ.get("DYNASQL_DATA")):
            raise Unavailable("DYNASQL_DATA is not set; see docs/performance.md")
        if not (path := Path(folder).resolve() / name).exists():
            raise Unavailable(f"{path} is missing; see docs/performance.md")
        return path

    def _bench(self, name: str) -> Path:
        if not self.quick:
            return self.public(f"bench/{name}")
        if not (self.folder / name).exists():
            treebank_grammar.derive(generated.trees(600), self.folder)
        return self.folder / name

    @property
    def grammar(self) -> Path:
        return self._bench(treebank_grammar.GRAMMAR)

    def sentences(self, first: int | None = None, copies: int = 1) -> Path:
        lines = lines_of(self._bench(treebank_grammar.SENTENCES))[:first] * copies
        return self.write(f"{first}x{copies}.txt", "".join(f"{line}\n" for line in lines))

    @cached_property
    def yardstick(self) -> Path:
        program, source = self.folder / "yardstick", Path(__file__).with_name("yardstick.cpp")
        flags = ["-O3", "-march=native", "-std=c++17"]
        subprocess.run([COMPILER, *flags, "-o", program, source], check=True)
        return program
