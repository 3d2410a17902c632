"""What the engine is told about the tables of a grammar: word classes, and binarised rules."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dynasql.conventions import Conventions, WordClasses
from dynasql.formats.grammars.long_rules import is_helper, stands_for
from dynasql.formats.grammars.text_functions import TEXT_FUNCTIONS
from dynasql.formats.grammars.word_classes import stand_ins


class GrammarConventions(Conventions):
    # A lexicon without classes may still spell a word its own way, so no prefix rules it out.
    word_classes = WordClasses((("rewrite", 2), 1), (("word", 3), 0), "", stand_ins)

    functions = TEXT_FUNCTIONS

    def is_made_up(self, symbol: object) -> bool:
        return isinstance(symbol, str) and is_helper(symbol)

    def stands_for(self, symbol: Any) -> Sequence[Any]:
        return stands_for(symbol) if isinstance(symbol, str) else [symbol]
