"""Penn trees, without their traces and function tags."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from pathlib import Path

from dynasql.errors import DynaError, Place, Problem, raise_all
from dynasql.formats.corpora.brackets import Bracketing, parse_penn
from dynasql.formats.corpora.word_tables import Sentence, sentence_tables
from dynasql.formats.format_names import suffix_of
from dynasql.formats.text import read_text, source_name, warn
from dynasql.formats.undecoded import ignoring_bad_bytes
from dynasql.tables import Table

_ROOT = "ROOT"
_SUFFIXES = (".mrg", ".ptb", ".tree", ".trees", ".penn", ".psd")
# A line that begins with # and a bracket is part of a tree, whose word is #.
_COMMENT = re.compile(r"^(?:\*x\*|%|#(?!\s*\))).*", re.MULTILINE)
_OPENING = re.compile(
    r"\s*(?:[^(\n]*\n\s*)?(?:\(\s*)?(?:\([A-Z][^\s()]*\s*)+\([^\s()]+\s+[^\s()]+\)"
)
_NESTED = re.compile(r"(?:\(\s*)?\([A-Z][^\s()]*+\s[^()]*+\([A-Z]")


@dataclass(slots=True)
class Tree:
    label: str
    children: list[Tree | str]

    @property
    def word(self) -> str | None:
        """Only a tag has one."""
        first = self.children[0]
        return first if isinstance(first, str) and len(self.children) == 1 else None

    def nodes(self) -> Iterator[Tree]:
        """Parents before their children, and without recursion, since trees can be deep."""
        pending: list[Tree | str] = [self]
        while pending:
            if not isinstance(node := pending.pop(), str):
                yield node
                pending += node.children[::-1]

    def words(self) -> list[str]:
        found: list[str] = []
        pending: list[Tree | str] = [self]
        while pending:
            if isinstance(node := pending.pop(), str):
                found.append(node)
            else:
                pending += reversed(node.children)
        return found


@ignoring_bad_bytes
def trees_under(path: str | Path, encoding: str | None = None) -> list[Tree]:
    """The trees of a file, or of a folder and those below it."""
    texts = ((read_text(file, encoding, stray_cr=True), source_name(file)) for file in _files(path))
    trees = [tree for text, origin in texts for tree in parse_trees(text, origin)]
    if not trees:
        hint = "a tree looks like (S (NP (NNS owls)) (VP (VBP hoot)))"
        raise DynaError("there are no trees here", Place(source_name(path)), hint)
    return trees


def looks_like_trees(text: str, path: str | Path) -> bool:
    """Whether the first line that is no comment, or the one after a title, opens a tree."""
    start = _COMMENT.sub("", text[:10_000])
    if _OPENING.match(start):
        return True
    first = start.lstrip().partition("\n")[0].rstrip()
    if suffix_of(path) in (*_SUFFIXES, ".prd"):
        return first.startswith("(")
    # Words need no tags, but a remark in brackets is no tree.
    return bool(_NESTED.match(start.lstrip())) and _is_unbroken(first)


def is_one_bracket(line: str) -> bool:
    """Whether one bracket, with a label and more, holds the whole line."""
    return bool(re.match(r"\(+[^\s()]+\s", line)) and line.endswith(")") and _is_unbroken(line)


def _is_unbroken(line: str) -> bool:
    """Whether the first bracket is still open at the line's last character."""
    steps = (1 if bracket == "(" else -1 for bracket in re.findall(r"(?<!\\)[()]", line[:-1]))
    return 0 not in accumulate(steps)


def tree_sentences(
    path: str | Path, encoding: str | None = None, text: str | None = None
) -> dict[str, Table]:
    """`word/3` and `end/1`, in which `example` counts the trees. `text` is the file's, if read."""
    origin = source_name(path)
    trees = trees_under(path, encoding) if text is None else parse_trees(text, origin)
    return sentence_tables([Sentence(n, 0, t.words()) for n, t in enumerate(trees, 1)], origin)


def read_trees(path: str | Path, encoding: str | None = None) -> list[Tree]:
    """The same, for reading a grammar off: with one root label, and no NP over a lone NP."""
    trees = trees_under(path, encoding)
    for node in (node for tree in trees for node in tree.nodes()):
        # Dropping traces and function tags leaves such chains, which would be cycles.
        while isinstance(only := node.children[0], Tree) and _repeats(node, only):
            node.children = only.children
    labels = {tree.label for tree in trees}
    if len(labels) == 1 and "" not in labels:
        return trees
    root = "TOP" if "TOP" in labels and _ROOT not in labels else _ROOT
    return [Tree(root, t.children if t.label in ("", root) else [t]) for t in trees]


def _repeats(parent: Tree, child: Tree) -> bool:
    return len(parent.children) == 1 and child.label == parent.label


def _files(path: str | Path) -> list[str | Path]:
    if str(path) == "-" or not Path(path).is_dir():
        return [path]
    files: list[str | Path] = [
        file
        for file in sorted(Path(path).rglob("[!.]*"))
        if file.name.lower().removesuffix(".gz").endswith(_SUFFIXES) and file.is_file()
    ]
    if not files:
        hint = f"the name of a tree file must end in one of {', '.join(_SUFFIXES)}"
        raise DynaError("this folder has no files of trees", Place(str(path)), hint)
    return files


def parse_trees(text: str, origin: str) -> list[Tree]:
    text = _COMMENT.sub("", text)
    lines = text.split("\n")
    trees: list[Tree] = []
    problems = []
    for sentence in parse_penn(text, origin):
        place = Place(origin, sentence.line, text=lines[sentence.line - 1])
        if sentence.words and not sentence.brackets and not trees:
            warn("skipped this line above the trees, as a title", place)
            continue
        has_gaps = not all(bracket.label for bracket in sentence.brackets)
        for tree in _forest(sentence):
            if isinstance(tree, str):
                problems.append(Problem(f"{tree} stands outside every tree", place))
                break
            if has_gaps and _lacks_a_label(tree):
                hint = "only the outermost bracket may lack a label; is a bracket missing or extra?"
                problems.append(Problem("a bracket in this tree has no label", place, hint))
            trees.append(tree)
    raise_all(problems)
    return trees


def _lacks_a_label(tree: Tree) -> bool:
    holds_words = any(isinstance(child, str) for child in tree.children)
    return any(not node.label and (node is not tree or holds_words) for node in tree.nodes())


@lru_cache(maxsize=4096)
def _without_function_tags(label: str) -> str:
    return re.sub(r"^([^-=|]+)[-=|].*", r"\1", label)


def _forest(sentence: Bracketing) -> list[Tree | str]:
    """Brackets come in the order in which they close, so children are always at hand."""
    stack: list[tuple[int, Tree | str]] = []
    read = 0
    for start, stop, label in sentence.brackets:
        for i in range(read, stop):
            stack.append((i, sentence.words[i]))
        read = stop
        children = []
        while stack and stack[-1][0] >= start:
            children.append(stack.pop()[1])
        tree = Tree(label or "", children[::-1])
        if tree.word is None:
            tree.label = _without_function_tags(tree.label)
        stack.append((start, tree))
    return [*(item for _, item in stack), *sentence.words[read:]]
