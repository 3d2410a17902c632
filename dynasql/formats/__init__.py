"""Readers: files in, tables out. Nothing here needs a database, so it imports quickly."""

from dynasql.formats.binarise import HELPER_PREFIX, is_helper
from dynasql.formats.brackets import read_brackets
from dynasql.formats.grammar import Grammar, Rule, Symbol
from dynasql.formats.grammar_files import read_grammar, write_grammar
from dynasql.formats.grammar_relations import grammar_from_tables, grammar_tables
from dynasql.formats.sentences import read_sentences
from dynasql.formats.table import read_table
from dynasql.formats.text import read_text

__all__ = [
    "HELPER_PREFIX",
    "Grammar",
    "Rule",
    "Symbol",
    "grammar_from_tables",
    "grammar_tables",
    "is_helper",
    "read_brackets",
    "read_grammar",
    "read_sentences",
    "read_table",
    "read_text",
    "write_grammar",
]
