"""The programs and sample data that ship with the package."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from dynasql.errors import DynaError, Place, near_miss


def folder() -> Path:
    """Inside the package once installed; beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / "rules" if (package / "rules").is_dir() else package.parent / "rules"


def programs() -> dict[str, Path]:
    """By file name. Rules in subfolders are only for programs to include."""
    return {file.name: file for file in sorted(folder().glob("*.rules"))}


def find_program(name: str) -> Path | None:
    bundled = programs()
    return bundled.get(name) or bundled.get(f"{name}.rules")


def find_rules(given: str | Path) -> Path:
    """The file itself or, where there is none, the bundled program of that name."""
    path = Path(given)
    if str(given) == "-" or (path.exists() and not path.is_dir()):
        return path
    if bundled := find_program(str(given)):
        return bundled
    if path.is_dir():
        raise DynaError("this is a folder, not a rule file", Place(str(given)))
    hint = program_hint(path.name, [file.name for file in path.parent.glob("*.rules")])
    raise DynaError("there is no such rule file", Place(str(given)), hint)


def program_hint(name: str, local: Iterable[str] = ()) -> str:
    stems = {each.removesuffix(".rules"): each for each in (*programs(), *local)}
    guess = near_miss(Path(name).stem, stems)
    listing = "`dynasql rules` lists the bundled programs"
    return f"did you mean {stems[guess]}? {listing}" if guess else listing


def find_sample(given: str) -> str:
    """`samples/FILE` is a bundled sample, unless there is such a file here."""
    parts = Path(given).parts
    if len(parts) < 2 or parts[0] != "samples" or ".." in parts or os.path.lexists(given):
        return given
    # With no samples folder here, a slip in the name is best explained by the bundled one.
    sample = folder() / given
    return str(sample) if os.path.lexists(sample) or not Path("samples").is_dir() else given
