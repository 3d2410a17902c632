"""Penn trees, without their traces and function tags."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from dynasql.errors import DynaError, Place, Problem, raise_all
from dynasql.formats.brackets import Bracketing, parse_brackets
from dynasql.formats.text import read_text, source_name, warn

_ROOT = "ROOT"
_SUFFIXES = (".mrg", ".ptb", ".tree", ".trees", ".penn", ".psd")
# A line that begins with # and a bracket is part of a tree, whose word is #.
_COMMENT = re.compile(r"^(?:\*x\*|%|#(?!\s*\))).*", re.MULTILINE)


@dataclass
class Tree:
    label: str
    children: list[Tree | str]

    @property
    def word(self) -> str | None:
        """Only a tag has one."""
        first, *others = self.children
        return first if isinstance(first, str) and not others else None

    def nodes(self) -> Iterator[Tree]:
        """Parents before their children, and without recursion, since trees can be deep."""
        pending = [self]
        while pending:
            yield (node := pending.pop())
            pending += [child for child in reversed(node.children) if isinstance(child, Tree)]


def read_trees(path: str | Path, encoding: str | None = None) -> list[Tree]:
    """The trees of a file, or of a folder and those below it, all with the same root label."""
    trees = [tree for file in _files(path) for tree in _trees_in(file, encoding)]
    if not trees:
        hint = "a tree looks like (S (NP (NNS owls)) (VP (VBP hoot)))"
        raise DynaError("there are no trees here", Place(source_name(path)), hint)
    labels = {tree.label for tree in trees}
    if len(labels) == 1 and "" not in labels:
        return trees
    root = "TOP" if "TOP" in labels and _ROOT not in labels else _ROOT
    return [Tree(root, t.children if t.label in ("", root) else [t]) for t in trees]


def _files(path: str | Path) -> list[str | Path]:
    if str(path) == "-" or not Path(path).is_dir():
        return [path]
    files: list[str | Path] = [
        file
        for file in sorted(Path(path).rglob("[!.]*"))
        if file.name.lower().removesuffix(".gz").endswith(_SUFFIXES) and file.is_file()
    ]
    if not files:
        hint = f"their names end in one of {', '.join(_SUFFIXES)}"
        raise DynaError("this folder has no files of trees", Place(str(path)), hint)
    return files


def _trees_in(path: str | Path, encoding: str | None) -> list[Tree]:
    origin = source_name(path)
    lines = _COMMENT.sub("", read_text(path, encoding)).split("\n")
    trees: list[Tree] = []
    problems = []
    for sentence in parse_brackets(lines, origin, penn=True):
        place = Place(origin, sentence.line, text=lines[sentence.line - 1])
        if sentence.words and not sentence.brackets and not trees:
            warn("skipped this line above the trees, as a title", place)
            continue
        for tree in _forest(sentence):
            if isinstance(tree, str):
                problems.append(Problem(f"{tree} stands outside every tree", place))
                break
            if _lacks_a_label(tree):
                hint = "only the outermost may have none; is a bracket missing or extra?"
                problems.append(Problem("a bracket in this tree has no label", place, hint))
            trees.append(tree)
    raise_all(problems)
    return trees


def _lacks_a_label(tree: Tree) -> bool:
    holds_words = any(isinstance(child, str) for child in tree.children)
    return any(not node.label and (node is not tree or holds_words) for node in tree.nodes())


def _forest(sentence: Bracketing) -> list[Tree | str]:
    """Brackets come in the order in which they close, so children are always at hand."""
    stack: list[tuple[int, Tree | str]] = []
    read = 0
    for start, stop, label in sentence.brackets:
        stack += [(i, sentence.words[i]) for i in range(read, stop)]
        read = stop
        children = []
        while stack and stack[-1][0] >= start:
            children.append(stack.pop()[1])
        tree = Tree(label or "", children[::-1])
        if tree.word is None:
            tree.label = re.sub(r"^([^-=|]+)[-=|].*", r"\1", tree.label)
        only = children[0] if len(children) == 1 else None
        # Dropping traces and function tags leaves chains such as NP over NP.
        is_repeat = isinstance(only, Tree) and only.label == tree.label
        stack.append((start, only if only and is_repeat else tree))
    return [*(item for _, item in stack), *sentence.words[read:]]
