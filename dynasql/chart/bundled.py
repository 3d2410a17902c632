"""The programs and sample data that ship with the package."""

from __future__ import annotations

from pathlib import Path

from dynasql.errors import DynaError, Place, near_miss


def folder() -> Path:
    """Inside the package once installed; beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / "rules" if (package / "rules").is_dir() else package.parent / "rules"


def find_rules(given: str | Path) -> Path:
    """The file itself or, where there is none, the bundled program of that name."""
    path = Path(given)
    if str(given) == "-" or (path.exists() and not path.is_dir()):
        return path
    bundled = {file.name: file for file in folder().glob("*.rules")}
    for name in (str(given), f"{given}.rules"):
        if name in bundled:
            return bundled[name]
    if path.is_dir():
        raise DynaError("this is a folder, not a rule file", Place(str(given)))
    guess = near_miss(path.name, [*bundled, *(file.name for file in path.parent.glob("*.rules"))])
    hint = f"did you mean {guess}? " if guess else ""
    hint += f"the bundled programs are {', '.join(sorted(bundled))}"
    raise DynaError("there is no such rule file", Place(str(given)), hint)
