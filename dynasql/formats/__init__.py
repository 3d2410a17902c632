"""Readers: files in, tables out. Each is imported on first use, and none needs a database."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dynasql.formats.automata.arpa import read_arpa
    from dynasql.formats.automata.fst import read_fst
    from dynasql.formats.automata.lattices import read_lattices
    from dynasql.formats.corpora.brackets import read_brackets
    from dynasql.formats.corpora.conllu import read_conllu
    from dynasql.formats.corpora.parallel import read_parallel
    from dynasql.formats.corpora.sentences import read_sentences
    from dynasql.formats.grammars.grammar import Grammar, Production, Symbol
    from dynasql.formats.grammars.grammar_files import read_grammar, write_grammar
    from dynasql.formats.grammars.grammar_relations import grammar_from_tables, grammar_tables
    from dynasql.formats.grammars.long_rules import HELPER_PREFIX, is_helper
    from dynasql.formats.graphs.graph_files import read_graph
    from dynasql.formats.tables.fact_files import read_fact_folder
    from dynasql.formats.tables.table_files import read_table
    from dynasql.formats.text import read_text
    from dynasql.formats.treebanks.treebank import read_treebank

__all__ = [
    "HELPER_PREFIX",
    "Grammar",
    "Production",
    "Symbol",
    "grammar_from_tables",
    "grammar_tables",
    "is_helper",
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
    "read_text",
    "read_treebank",
    "write_grammar",
]

_MODULES = {
    "automata.arpa": ("read_arpa",),
    "automata.fst": ("read_fst",),
    "automata.lattices": ("read_lattices",),
    "corpora.brackets": ("read_brackets",),
    "corpora.conllu": ("read_conllu",),
    "corpora.parallel": ("read_parallel",),
    "corpora.sentences": ("read_sentences",),
    "grammars.grammar": ("Grammar", "Production", "Symbol"),
    "grammars.grammar_files": ("read_grammar", "write_grammar"),
    "grammars.grammar_relations": ("grammar_from_tables", "grammar_tables"),
    "grammars.long_rules": ("HELPER_PREFIX", "is_helper"),
    "graphs.graph_files": ("read_graph",),
    "tables.fact_files": ("read_fact_folder",),
    "tables.table_files": ("read_table",),
    "text": ("read_text",),
    "treebanks.treebank": ("read_treebank",),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
