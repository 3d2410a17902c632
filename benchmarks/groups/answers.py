"""The bundled programs on public data whose answers are published, or that a peer can find."""

from __future__ import annotations

import math
import re
import shutil
import subprocess
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csgraph

from benchmarks.harness import Finding, Row, agree, require
from benchmarks.inputs import Inputs, Unavailable, lines_of
from benchmarks.processes import command, table

# From node 1: the nodes reached, and the sum of their distances.
ROADS = {"rome99": (3353, 116_006_476), "ny-50k": (6221, 522_898_394)}


def parse_counts(rules: str, inputs: Inputs) -> Finding:
    text = inputs.public("commandtalk/commandtalk_sentences.txt").read_text("latin-1")
    counts, lines = zip(*re.findall(r"^(\d+) : (.*)", text, re.MULTILINE), strict=True)
    grammar = ("--grammar", inputs.public("commandtalk/commandtalk.cfg"), "--encoding", "latin-1")
    sentences = ("--sentences", inputs.write("commands.txt", "\n".join(lines)))
    found = table("run", rules, *grammar, *sentences, "--semiring", "count")
    agree(found["weight"], list(map(int, counts)), 0)
    return Finding(f"{len(lines)} CommandTalk sentences", "Every count is the published one")


def morphology(inputs: Inputs) -> Finding:
    words = inputs.public("morphology/generalization-words.txt")
    published = pd.read_csv(inputs.public("morphology/generalization-words-FG-results.txt"))
    flags = (
        "morphology.rules",
        "--grammar",
        inputs.public("morphology/FG.txt"),
        "--sentences",
        words,
    )
    wanted = {
        "run": {"log_weight": "InsideScore"},
        "best": {"log_weight": "MAPScore"},
        "entropy": {"entropy": "Entropy", "derivations": "NumParses"},
    }
    lines = lines_of(words)
    for name, columns in wanted.items():
        found = table(name, *flags)
        if name == "run":
            found = found[found["log_weight"] > -math.inf]
        parsed = [lines[example - 1].split() for example in found["example"]]
        require(parsed == published["Sentence"].str.split().tolist(), "other words are parsed")
        for ours, theirs in columns.items():
            error = np.abs(found[ours].to_numpy() - published[theirs].to_numpy()).max()
            require(error <= 1e-6, f"{theirs} is out by {error}")
    return Finding(
        f"{len(published):,} English words",
        "The published parse counts, inside scores, best scores and entropies, to within 1e-6",
    )


def _latent_inside(stem: Path, words: Sequence[str]) -> float:
    """By plain loops over the grammar's own files."""
    unary, binary = (
        [line.split() for line in Path(f"{stem}.{kind}").read_text().splitlines()]
        for kind in ("unary", "binary")
    )
    entries = re.findall(r"(\S+) (\S+) \[(.*)\]", Path(f"{stem}.lexicon").read_text())
    chart: dict[tuple[int, int], defaultdict[str, float]] = {}
    for k in range(1, len(words) + 1):
        for i in reversed(range(k)):
            below: defaultdict[str, float] = defaultdict(float)
            for tag, _, weights in (entry for entry in entries if [entry[1]] == words[i:k]):
                below.update({f"{tag}_{n}": float(w) for n, w in enumerate(weights.split(","))})
            for j in range(i + 1, k):
                for x, y, z, weight in binary:
                    below[x] += float(weight) * chart[i, j][y] * chart[j, k][z]
            chart[i, k] = defaultdict(float)
            for x, y, weight in unary:
                chart[i, k][x] += float(weight) * below[y]
    return math.log(chart[0, len(words)]["ROOT_0"])


def latent(inputs: Inputs) -> Finding:
    stem = inputs.public("latent/wsj_1.gr.binary").with_suffix("")
    sentence = "The company said it would sell the unit ."
    flags = ("--grammar", stem, "--sentences", inputs.write("one.txt", sentence))
    agree(
        table("run", "latent.rules", *flags)["log_weight"], _latent_inside(stem, sentence.split())
    )
    return Finding("One sentence, and the WSJ grammar", "The inside score is that of plain loops")


def lattices(inputs: Inputs) -> Finding:
    flags = ("lattice.rules", "--lattices", inputs.public("lattices/fisher_dev.plf"))
    runs = (
        table("run", *flags),
        table("run", *flags, "--semiring", "viterbi"),
        table("best", *flags),
    )
    total, best, _ = sums = [round(each["log_weight"].sum(), 6) for each in runs]
    agree(sums, [-28.021607, -5546.783620, -5546.783620])
    published = inputs.public("lattices/fisher_dev.1best.txt").read_text("utf-8").split("\n")
    paths = list(runs[2][["example", "tree"]].dropna().itertuples(index=False))
    same = sum(path.split() == published[example - 1].split() for example, path in paths)
    return Finding(
        f"{len(runs[0]):,} Fisher lattices",
        f"Total and best log weights sum to {total:.6f} and {best:.6f}; "
        f"{same:,} of {len(paths):,} best paths are the published ones",
    )


def roads(name: str, inputs: Inputs) -> Finding:
    flags = ("--graph", inputs.public(f"graphs/{name}.gr"), "--fact", "source(1)")
    distances, reached = table("run", "paths.rules", *flags), table("run", "reach.rules", *flags)
    nodes, total = ROADS[name]
    agree([len(reached), len(distances), distances["weight"].sum()], [nodes, nodes, total])
    return Finding(
        f"`{name}.gr`", f"Node 1 reaches {nodes:,} nodes, at distances that sum to {total:,}"
    )


def components(inputs: Inputs) -> Finding:
    path = inputs.public("graphs/ny-50k.gr")
    ends = np.array([line.split()[1:3] for line in lines_of(path) if line[0] == "a"], int).T - 1
    links = coo_array((np.ones(ends.shape[1]), tuple(ends)), (ends.max() + 1,) * 2)
    count, labels = csgraph.connected_components(links)
    least = np.unique(labels, return_index=True)[1][labels] + 1
    agree(table("run", "components.rules", "--graph", path)["Component"], least, 0)
    return Finding("`ny-50k.gr`", f"The same {count} components as in SciPy")


def friends(inputs: Inputs) -> Finding:
    path = inputs.public("graphs/facebook_combined.txt")
    triangles = table("run", "triangles.rules", "--graph", path)["weight"].sum()
    agree(triangles, 1_612_010, 0)
    found = table("run", "pagerank.rules", "--graph", path, "--undirected")["weight"]
    ends, nodes = np.loadtxt(path, dtype=int).T, len(found)
    one_way = coo_array((np.ones(ends.shape[1]), tuple(ends)), (nodes, nodes))
    links, ranks = (one_way + one_way.T).tocsr(), np.ones(nodes) / nodes
    for _ in range(300):
        ranks = 0.15 / nodes + 0.85 * (links @ (ranks / links.sum(axis=0)))
    agree(found, ranks)
    return Finding(
        "ego-Facebook", f"{triangles:,.0f} triangles; every rank is that of power iteration"
    )


def composition(inputs: Inputs) -> Finding:
    """A machine that lower-cases text is composed with a lexicon from letters to words."""
    letters, words = inputs.public("fst/ascii.syms"), inputs.public("fst/wotw.syms")
    first, second = inputs.public("fst/full_downcase.txt"), inputs.public("fst/lexicon_opt.txt")
    if not shutil.which("fstcompose"):
        raise Unavailable("OpenFst's commands are not installed")
    out = inputs.folder / "ours.fst.txt"
    command(
        *(
            "run",
            "compose.rules",
            "--quiet",
            "--out",
            out,
            "--fst",
            f"a={first}",
            "--symbols",
            letters,
        ),
        *("--fst", f"b={second}", "--symbols", letters, words),
    )
    # So that the data's own symbol tables fit.
    out.write_text(out.read_text("utf-8").replace("<eps>", "<epsilon>"), "utf-8")

    def fst(tool: str, *arguments: str | Path) -> None:
        done = subprocess.run([f"fst{tool}", *arguments], check=False, cwd=inputs.folder)
        require(done.returncode == 0, f"fst{tool} failed")

    sides = {"a": (first, letters), "b": (second, words), "ours": (out, words)}
    for name, (text, outputs) in sides.items():
        fst("compile", f"--isymbols={letters}", f"--osymbols={outputs}", text, name)
    fst("arcsort", "b", "sorted")
    fst("compose", "--compose_filter=match", "--connect=false", "a", "sorted", "theirs")
    fst("isomorphic", "ours", "theirs")
    arcs = sum(len(line.split()) > 2 for line in lines_of(out))
    return Finding(
        "OpenFst's example lexicon", f"{arcs:,} arcs, isomorphic to those of `fstcompose`"
    )


ROWS = [
    Row("Parse counts by CKY", partial(parse_counts, "cky.rules")),
    Row("Parse counts by Earley's algorithm", partial(parse_counts, "earley.rules")),
    Row("Morphology", morphology),
    Row("A latent-variable grammar", latent),
    Row("Speech lattices", lattices),
    Row("Roads of Rome", partial(roads, "rome99")),
    Row("Roads of New York", partial(roads, "ny-50k")),
    Row("Connected components", components),
    Row("Triangles and PageRank", friends),
    Row("Composition of transducers", composition),
]
