"""Dyna (weighted Datalog) compiled to SQL and run on DuckDB.

The public interface is the names in `__all__`, with their documented members, and `dynasql.torch`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dynasql.errors import DynaError, DynaWarning
from dynasql.version import __version__

if TYPE_CHECKING:
    from dynasql.api.chart import Chart
    from dynasql.api.fragment_grammar import FragmentGrammar
    from dynasql.api.job import Job
    from dynasql.api.program import Program
    from dynasql.api.readers import (
        read_arpa,
        read_brackets,
        read_conllu,
        read_fact_folder,
        read_fst,
        read_grammar,
        read_graph,
        read_lattices,
        read_parallel,
        read_sentences,
        read_table,
        read_treebank,
        write_fst,
        write_grammar,
    )
    from dynasql.api.trained import Trained, train
    from dynasql.engine.settings import OPTIMISATIONS
    from dynasql.inference.derivations.derivation import Derivation
    from dynasql.semirings.semiring import Semiring
    from dynasql.syntax.values import Term
    from dynasql.ui.viewer.view import view

__all__ = [
    "OPTIMISATIONS",
    "Chart",
    "Derivation",
    "DynaError",
    "DynaWarning",
    "FragmentGrammar",
    "Job",
    "Program",
    "Semiring",
    "Term",
    "Trained",
    "__version__",
    "read_arpa",
    "read_brackets",
    "read_conllu",
    "read_fact_folder",
    "read_fst",
    "read_grammar",
    "read_graph",
    "read_lattices",
    "read_parallel",
    "read_sentences",
    "read_table",
    "read_treebank",
    "train",
    "view",
    "write_fst",
    "write_grammar",
]

# Imported on first use, so that `dynasql --help` starts at once.
_HOMES = {
    "Chart": "api.chart",
    "Derivation": "inference.derivations.derivation",
    "FragmentGrammar": "api.fragment_grammar",
    "Job": "api.job",
    "OPTIMISATIONS": "engine.settings",
    "Program": "api.program",
    "Semiring": "semirings.semiring",
    "Term": "syntax.values",
    "Trained": "api.trained",
    "train": "api.trained",
    "view": "ui.viewer.view",
    **{name: "api.readers" for name in __all__ if name.startswith(("read_", "write_"))},
}


def load_ipython_extension(shell: object) -> None:
    """What `%load_ext dynasql` calls."""
    import_module("dynasql.ui.notebook").register(shell)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'dynasql' has no attribute {name!r}")
    return getattr(import_module(f"dynasql.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
