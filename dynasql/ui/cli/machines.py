"""Three results written as one transducer: AT&T text, and a symbol table beside it."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dynasql.errors import DynaError
from dynasql.semirings.algebra import Kernel
from dynasql.tables import Column, Table
from dynasql.ui.cli.options import UsageError

if TYPE_CHECKING:
    from dynasql.storage.export.listing import Listing
    from dynasql.storage.export.results import Result

_PARTS = {"arc": 4, "initial": 1, "final": 1}
_NEEDED = "a transducer is written from three queries: arc(Q,R,In,Out), initial(Q) and final(Q)"


def names_machine(path: Path) -> bool:
    return path.name.lower().endswith((".fst.txt", ".att"))


def check_machine(path: Path, options: argparse.Namespace, results: int) -> None:
    """What can be refused before the work starts."""
    from dynasql.atomic import check_writable
    from dynasql.formats.automata.fst import symbols_path

    if options.format:
        raise UsageError(f"--format {options.format} does not fit {path}")
    if results != len(_PARTS):
        raise UsageError(_NEEDED)
    check_writable(symbols_path(path))


def write_machine(path: Path, results: Sequence[tuple[str, str, Result | Listing]]) -> None:
    """A result's part is the end of its name, so `a_arc` serves as well as `arc`."""
    from dynasql.atomic import replacing
    from dynasql.formats.automata.fst import format_fst, symbols_path, warn_of_other_tools

    tables = {}
    for _, name, result in results:
        rows = list(result.rows())
        table = Table([Column(c, "", [r[n] for r in rows]) for n, c in enumerate(result.columns)])
        tables[f"{name.rpartition('_')[2]}/{table.arity}"] = table
    if tables.keys() != {f"{name}/{arity}" for name, arity in _PARTS.items()}:
        raise UsageError(_NEEDED)
    semiring = results[0][2].store.semiring
    if semiring.algebra().kernel in (None, Kernel.MAX_MIN):
        hint = "use one of tropical, real, viterbi, boolean"
        raise DynaError(f"weights under {semiring.name} cannot be written as costs", hint=hint)
    text, symbols = format_fst(tables, costs=semiring.unit_weight == 0)
    warn_of_other_tools(path, text)
    with replacing(path) as text_file, replacing(symbols_path(path)) as symbols_file:
        text_file.write_bytes(text.encode())
        symbols_file.write_bytes(symbols.encode())
