"""Readers: files in, tables out. Each is imported on first use, and none needs a database."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dynasql.formats.binarise import HELPER_PREFIX, is_helper
    from dynasql.formats.brackets import read_brackets
    from dynasql.formats.conllu import read_conllu
    from dynasql.formats.fact_files import read_fact_folder
    from dynasql.formats.fst import read_fst
    from dynasql.formats.grammar import Grammar, Rule, Symbol
    from dynasql.formats.grammar_files import read_grammar, write_grammar
    from dynasql.formats.grammar_relations import grammar_from_tables, grammar_tables
    from dynasql.formats.graphs import read_graph
    from dynasql.formats.lattices import read_lattices
    from dynasql.formats.parallel import read_parallel
    from dynasql.formats.sentences import read_sentences
    from dynasql.formats.table import read_table
    from dynasql.formats.text import read_text
    from dynasql.formats.treebank import read_treebank

__all__ = [
    "HELPER_PREFIX",
    "Grammar",
    "Rule",
    "Symbol",
    "grammar_from_tables",
    "grammar_tables",
    "is_helper",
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
    "read_text",
    "read_treebank",
    "write_grammar",
]

_MODULES = {
    "binarise": ("HELPER_PREFIX", "is_helper"),
    "brackets": ("read_brackets",),
    "conllu": ("read_conllu",),
    "fact_files": ("read_fact_folder",),
    "fst": ("read_fst",),
    "grammar": ("Grammar", "Rule", "Symbol"),
    "grammar_files": ("read_grammar", "write_grammar"),
    "grammar_relations": ("grammar_from_tables", "grammar_tables"),
    "graphs": ("read_graph",),
    "lattices": ("read_lattices",),
    "parallel": ("read_parallel",),
    "sentences": ("read_sentences",),
    "table": ("read_table",),
    "text": ("read_text",),
    "treebank": ("read_treebank",),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
