"""The grammar of a treebank, by relative frequency, and its trees with their heads."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dynasql.errors import DynaError, Place
from dynasql.formats.corpora.trees import Tree, read_trees
from dynasql.formats.grammars.grammar import Grammar, Production, Shape, Symbol
from dynasql.formats.grammars.grammar_relations import grammar_tables
from dynasql.formats.grammars.long_rules import INTERMEDIATE_PREFIX
from dynasql.formats.grammars.word_classes import word_class
from dynasql.formats.text import source_name, warn
from dynasql.formats.treebanks.heads import head_of
from dynasql.formats.treebanks.splitting import example_tables, split_grammar
from dynasql.garbage import without_collecting
from dynasql.tables import Column, Table


@without_collecting()
def read_treebank(
    path: str | Path,
    encoding: str | None = None,
    markov: int = 1,
    rare: int = 1,
    heads: bool = False,
    split: int | None = None,
) -> dict[str, Table]:
    """The tables of a grammar; with `heads`, also `tree_node/4` and `tree_child/3`.

    A long rule remembers `markov` earlier children. A word seen at most `rare` times is
    replaced by its class. `split` gives each label so many substates, and makes the trees examples.
    """
    states = 1 if split is None else split
    for name, value, least in (("markov", markov, 0), ("rare", rare, 0), ("split", states, 1)):
        if not isinstance(value, int) or value < least:
            raise DynaError(f"{name} must be a whole number, {least} or more, not {value!r}")
    origin, trees = source_name(path), read_trees(path, encoding)
    nodes = [node for tree in trees for node in tree.nodes()]
    _replace_rare_words(nodes, rare, origin)
    counts = _rule_counts(nodes, markov)
    totals: Counter[str] = Counter()
    for (parent, _), count in counts.items():
        totals[parent] += count
    # Logs serve every semiring: under tropical they give costs.
    shares = {shape: count / totals[shape[0]] for shape, count in sorted(counts.items())}
    rules = [
        Production(*shape, share, log_weight=math.log(share)) for shape, share in shares.items()
    ]
    grammar = Grammar(trees[0].label, rules, origin)
    if split is None:
        tables = grammar_tables(grammar)
    else:
        tables = grammar_tables(split_grammar(grammar, split))
        tables |= example_tables([_binarised(tree, markov) for tree in trees], split, origin)
    return tables | _headed_tables(trees, origin) if heads else tables


def _replace_rare_words(nodes: Sequence[Tree], rare: int, origin: str) -> None:
    seen = Counter(word for node in nodes for word in node.children if isinstance(word, str))
    classes = {word: word_class(word) for word, count in seen.items() if count <= rare}
    if 2 * sum(seen[word] for word in classes) > seen.total():
        message = "most words of this treebank are rare, and are replaced by classes such as UNK-LC"
        warn(message, Place(origin), "keep them with --rare 0")
    for node in nodes:
        node.children = [classes.get(c, c) if isinstance(c, str) else c for c in node.children]


def _binarised(tree: Tree, markov: int) -> Tree:
    """NP over DT JJ JJ NN gives  NP -> DT @>NP|DT,  @>NP|DT -> JJ @>NP|JJ,  @>NP|JJ -> JJ NN."""
    copies: dict[int, Tree] = {}
    for node in reversed(list(tree.nodes())):
        children = [c if isinstance(c, str) else copies[id(c)] for c in node.children]
        for i in range(len(children) - 2, 0, -1):
            names = (c if isinstance(c, str) else c.label for c in children[max(0, i - markov) : i])
            rest = INTERMEDIATE_PREFIX + "|".join([node.label, *names])
            children[i:] = [Tree(rest, children[i:])]
        copies[id(node)] = Tree(node.label, children)
    return copies[id(tree)]


def _rule_counts(nodes: Sequence[Tree], markov: int) -> Counter[Shape]:
    """Each distinct rule is binarised once."""
    counts: Counter[Shape] = Counter()
    for (label, *children), count in Counter(map(_key, nodes)).items():
        rule = Tree(label, [c if isinstance(c, str) else Tree(c[0], []) for c in children])
        for piece in _binarised(rule, markov).nodes():
            if piece.children:
                counts[_shape(piece)] += count
    return counts


def _key(node: Tree) -> tuple[Any, ...]:
    """Quicker to make than a `Shape`: the label, and then words, or labels in tuples."""
    return node.label, *[c if isinstance(c, str) else (c.label,) for c in node.children]


def _shape(node: Tree) -> Shape:
    children = (Symbol(c, True) if isinstance(c, str) else Symbol(c.label) for c in node.children)
    return node.label, tuple(children)


def _headed_tables(trees: Sequence[Tree], origin: str) -> dict[str, Table]:
    """They have no `example`, as every sentence that is parsed shares them."""
    nodes = []
    for node in (node for tree in trees for node in tree.nodes()):
        if node.word is None:  # A word without a tag gets the label of its phrase as one.
            node.children = [
                Tree(node.label, [c]) if isinstance(c, str) else c for c in node.children
            ]
        nodes.append(node)
    numbers = {id(node): n for n, node in enumerate(nodes, 1)}
    heads: dict[int, tuple[str, str]] = {}
    links = []
    for node in reversed(nodes):
        number = numbers[id(node)]
        if (word := node.word) is not None:
            heads[number] = node.label, word
            continue
        children = [child for child in node.children if isinstance(child, Tree)]
        head = head_of(node.label, [child.label for child in children])
        heads[number] = heads[numbers[id(children[head])]]
        links += [(number, numbers[id(child)], i - head) for i, child in enumerate(children)]
    links.sort()
    described = [
        Column("node", "BIGINT", list(numbers.values())),
        Column("label", "VARCHAR", [node.label for node in nodes]),
        Column("head_tag", "VARCHAR", [heads[n][0] for n in numbers.values()]),
        Column("head_word", "VARCHAR", [heads[n][1] for n in numbers.values()]),
    ]
    linked = [
        Column(name, "BIGINT", [link[i] for link in links])
        for i, name in enumerate(("parent", "child", "position"))
    ]
    return {"tree_node/4": Table(described, origin), "tree_child/3": Table(linked, origin)}
