"""Dyna (weighted Datalog) compiled to SQL and run on DuckDB.

The public interface is the names in `__all__`, with their documented members, and `dynasql.torch`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dynasql.errors import DynaError, DynaWarning
from dynasql.version import __version__

if TYPE_CHECKING:
    from dynasql.chart.chart import Chart
    from dynasql.chart.program import Program
    from dynasql.chart.trees import Derivation
    from dynasql.engine.settings import OPTIMISATIONS
    from dynasql.fragments.api import FragmentGrammar
    from dynasql.jobs.api import Job
    from dynasql.readers import (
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
    from dynasql.semirings.semiring import Semiring
    from dynasql.syntax.values import Term
    from dynasql.training.api import Trained, train
    from dynasql.views.api import view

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
    "Chart": "chart.chart",
    "Derivation": "chart.trees",
    "FragmentGrammar": "fragments.api",
    "Job": "jobs.api",
    "OPTIMISATIONS": "engine.settings",
    "Program": "chart.program",
    "Semiring": "semirings.semiring",
    "Term": "syntax.values",
    "Trained": "training.api",
    "train": "training.api",
    "view": "views.api",
    **{name: "readers" for name in __all__ if name.startswith(("read_", "write_"))},
}


def load_ipython_extension(shell: object) -> None:
    """What `%load_ext dynasql` calls."""
    import_module("dynasql.notebook").register(shell)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'dynasql' has no attribute {name!r}")
    return getattr(import_module(f"dynasql.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
