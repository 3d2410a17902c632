"""Read a grammar in Chomsky normal form off a treebank, and write it with its sentences.

python -m benchmarks.treebank_grammar "$DYNASQL_DATA/gum" "$DYNASQL_DATA/bench"
"""

from __future__ import annotations

import argparse
import random
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from dynasql import DynaError
from dynasql.formats.corpora.trees import Tree, trees_under

GRAMMAR, SENTENCES = "treebank.lt", "sentences.txt"
LENGTHS = range(2, 41)
# Otherwise these would be both labels and words, which a grammar file cannot tell apart.
PUNCTUATION = {
    ",": "COMMA",
    ".": "STOP",
    ":": "COLON",
    "``": "OPEN",
    "''": "CLOSE",
    "$": "CURRENCY",
}


def _label(tree: Tree) -> str:
    return PUNCTUATION.get(tree.label, tree.label)


def _rules(tree: Tree, spelling: dict[str, str]) -> Iterator[tuple[str, ...]]:
    """A unary chain keeps its top label. `A --> B C D` is `A --> B A|<C>` and `A|<C> --> C D`."""
    label = parent = _label(tree)
    while len(tree.children) == 1 and isinstance(tree.children[0], Tree):
        tree = tree.children[0]
    if tree.word is not None:
        yield label, spelling[tree.word]
        return
    children = [child for child in tree.children if isinstance(child, Tree)]
    labels = [_label(child) for child in children]
    for child, following in pairwise(labels[:-1]):
        rest = f"{label}|<{following}>"
        yield parent, child, rest
        parent = rest
    yield parent, *labels[-2:]
    for subtree in children:
        yield from _rules(subtree, spelling)


def derive(trees: Sequence[Tree], folder: Path) -> None:
    """Words are lower-cased, and those seen once become `<unk>`."""
    words = [word for tree in trees for word in tree.words()]
    seen = Counter(map(str.lower, words))
    spelling = {word: word.lower() if seen[word.lower()] > 1 else "<unk>" for word in words}
    counts = Counter(rule for tree in trees for rule in _rules(tree, spelling))
    totals = Counter(rule[0] for rule in counts.elements())
    # The first parent in the file is the start symbol.
    ordered = sorted(counts, key=lambda rule: (rule[0] != trees[0].label, rule))
    rules = (f"{counts[r] / totals[r[0]]} {r[0]} --> {' '.join(r[1:])}\n" for r in ordered)
    sentences = [[spelling[word] for word in tree.words()] for tree in trees]
    # So that the first lines are a fair sample.
    random.Random(0).shuffle(sentences)
    lines = (" ".join(each) + "\n" for each in sentences if len(each) in LENGTHS)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / GRAMMAR).write_text("".join(rules), "utf-8")
    (folder / SENTENCES).write_text("".join(lines), "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.treebank_grammar")
    parser.add_argument("trees", type=Path, help="a file or folder of Penn trees")
    parser.add_argument("out", type=Path, help=f"the folder for {GRAMMAR} and {SENTENCES}")
    options = parser.parse_args()
    try:
        derive(trees_under(options.trees), options.out)
    except (DynaError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
