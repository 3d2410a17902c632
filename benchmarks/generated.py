"""Random inputs, which are the same in every run."""

from __future__ import annotations

import random

import numpy as np
import pandas as pd

from dynasql.formats.corpora.trees import Tree

# Each label's expansions, the likeliest first. Any other label is a tag.
_PHRASES = {
    "ROOT": ["NP VP PUNCT", "PP NP VP PUNCT", "NP VP CCONJ NP VP PUNCT"],
    "NP": ["DET NOUN", "NP PP", "NOUN", "DET ADJ NOUN", "PRON", "NP CCONJ NP"],
    "VP": ["VERB NP", "VP PP", "VERB", "AUX VP", "VERB NP PP", "ADV VP"],
    "PP": ["ADP NP"],
}
# Each phrase gets one of so many labels, so that the grammar has thousands of rules.
_VARIANTS = 12
_OPEN_TAGS = ("NOUN", "VERB", "ADJ", "ADV")


def _zipf(chance: random.Random, size: int) -> int:
    return chance.choices(range(size), [1 / rank for rank in range(1, size + 1)])[0]


def _tree(label: str, chance: random.Random) -> Tree:
    if expansions := _PHRASES.get(label):
        children = expansions[_zipf(chance, len(expansions))].split()
        variant = "" if label == "ROOT" else chance.randrange(_VARIANTS)
        return Tree(f"{label}{variant}", [_tree(child, chance) for child in children])
    if label not in _OPEN_TAGS:
        return Tree(label, [f"{label.lower()}{_zipf(chance, 4)}"])
    # The open classes share their words, so that tags are ambiguous.
    return Tree(label, [f"word{(_zipf(chance, 200) + 20 * _OPEN_TAGS.index(label)) % 200}"])


def trees(count: int) -> list[Tree]:
    chance = random.Random(0)
    return [_tree("ROOT", chance) for _ in range(count)]


def conllu(count: int) -> str:
    """Tagged sentences, in which each word depends on the one before it."""
    lines = []
    for tree in trees(count):
        for n, tag in enumerate((node for node in tree.nodes() if node.word), 1):
            lines.append(f"{n}\t{tag.word}\t_\t{tag.label}\t_\t_\t{n - 1}\tdep\t_\t_\n")
        lines.append("\n")
    return "".join(lines)


def utterances(count: int) -> list[list[str]]:
    chance = random.Random(0)
    words = ["".join(chance.choices("abdegikmnostu", k=chance.randint(2, 4))) for _ in range(30)]
    return [[words[_zipf(chance, 30)] for _ in range(chance.randint(1, 4))] for _ in range(count)]


def random_graph(nodes: int, edges: int) -> pd.DataFrame:
    """No edge is repeated, since a sparse matrix would add up the repeats."""
    chance = np.random.default_rng(0)
    source, target = np.divmod(chance.choice(nodes * nodes, edges, replace=False), nodes)
    return pd.DataFrame(
        {"source": source, "target": target, "weight": chance.uniform(1, 10, edges)}
    )


def grid(side: int, longest: float) -> pd.DataFrame:
    """Edges both ways between neighbours, of length 1 or more. Node `x * side + y` is at (x, y)."""
    nodes = np.arange(side * side).reshape(side, side)
    near = np.concatenate([nodes[:-1].ravel(), nodes[:, :-1].ravel()])
    far = np.concatenate([nodes[1:].ravel(), nodes[:, 1:].ravel()])
    ends = {"source": np.append(near, far), "target": np.append(far, near)}
    return pd.DataFrame(
        {**ends, "weight": np.random.default_rng(0).uniform(1, longest, 2 * len(near))}
    )


def places(side: int) -> pd.DataFrame:
    nodes = np.arange(side * side)
    return pd.DataFrame({"node": nodes, "x": nodes // side, "y": nodes % side})
