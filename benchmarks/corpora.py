"""Parts of the public corpora, written as files for the command to read."""

from __future__ import annotations

import math
import re
from pathlib import Path

from harness import data

from dynasql.formats.corpora.trees import Tree, trees_under


def gum(folder: Path, longest: int, longest_trained: float = math.inf) -> tuple[Path, Path]:
    """Every tenth document is held out, and its short sentences are the test."""

    def written(tree: Tree | str) -> str:
        if isinstance(tree, str):
            return tree
        return f"({tree.label} {' '.join(map(written, tree.children))})"

    files = sorted(data("gum").rglob("*.ptb"))
    held_out, train, test = files[9::10], folder / "train.mrg", folder / "test.mrg"
    others = [file for file in files if file not in held_out]
    for path, part, limit in ((train, others, longest_trained), (test, held_out, longest)):
        trees = (tree for file in part for tree in trees_under(file))
        path.write_text("\n".join(written(t) for t in trees if len(t.words()) <= limit), "utf-8")
    return train, test


def commandtalk_sentences(folder: Path) -> tuple[Path, tuple[str, ...]]:
    """The sentences, and the published number of parses of each."""
    text = data("commandtalk/commandtalk_sentences.txt").read_text("latin-1")
    counts, sentences = zip(*re.findall(r"^(\d+) : (.*)", text, re.MULTILINE), strict=True)
    (folder / "commands.txt").write_text("\n".join(sentences))
    return folder / "commands.txt", counts


def ewt(folder: Path, longest: float = math.inf, most: int | None = None) -> Path:
    """The sentences of both parts of UD English EWT that have at most so many words."""
    parts = (data(f"ud-ewt/en_ewt-ud-{part}.conllu") for part in ("dev", "test"))
    blocks = [block for part in parts for block in part.read_text("utf-8").strip().split("\n\n")]
    short = [each for each in blocks if len(re.findall(r"^\d+\t", each, re.MULTILINE)) <= longest]
    path = folder / f"ewt{longest}.conllu"
    path.write_text("\n\n".join(short[:most]) + "\n\n", "utf-8")
    return path


def short_pairs(folder: Path, longest: int, most: int) -> Path:
    """English-Japanese pairs with at most so many words on each side."""
    sides = (data(f"parallel/train.{side}.000").read_text("utf-8") for side in ("en", "ja"))
    pairs = zip(*map(str.splitlines, sides), strict=True)
    short = [pair for pair in pairs if max(len(side.split()) for side in pair) <= longest]
    path = folder / f"pairs{longest}.txt"
    path.write_text("".join(f"{one} ||| {other}\n" for one, other in short[:most]), "utf-8")
    return path


def every_nth_line(folder: Path, name: str, step: int) -> Path:
    path = folder / f"{step}-{Path(name).name}"
    path.write_bytes(b"".join(data(name).read_bytes().splitlines(keepends=True)[::step]))
    return path
