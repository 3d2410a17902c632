"""The lattice, graph and transducer programs at full size. A wrong answer stops the script."""

from __future__ import annotations

import csv
import io
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import data, dynasql, print_table, require
from scipy.sparse import coo_array, csgraph

Row = tuple[str, str, str, str]


def table(*arguments: str | Path) -> tuple[list[dict[str, str]], str]:
    """The rows that a command prints, and its time."""
    timed = dynasql(*arguments, "--format", "csv", "--quiet")
    return list(csv.DictReader(io.StringIO(timed.output))), f"{timed.seconds:.1f}"


def total(rows: list[dict[str, str]], column: str = "weight") -> float:
    return sum(float(row[column]) for row in rows)


def lattices() -> Iterator[Row]:
    flags = ("lattice.rules", "--lattices", data("lattices/fisher_dev.plf"))
    for command, what, expected in (
        (("run",), "Total log weights", -28.021607),
        (("run", "--semiring", "viterbi"), "Best log weights", -5546.783620),
        (("best",), "Log weights of the best paths", -5546.783620),
    ):
        rows, seconds = table(*command, *flags)
        found = total(rows, "log_weight")
        require("number of lattices", len(rows), 3979)
        require(what, round(found, 6), expected)
        yield "Fisher", what, f"{found:.6f}", seconds
    published = data("lattices/fisher_dev.1best.txt").read_text("utf-8").split("\n")
    spoken = [row for row in rows if row["tree"]]
    same = sum(row["tree"].split() == published[int(row["example"]) - 1].split() for row in spoken)
    yield "Fisher", "Best paths as published", f"{same:,} of {len(spoken):,}", ""


def roads() -> Iterator[Row]:
    for name, nodes, distance in (("rome99", 3353, 116_006_476), ("ny-50k", 6221, 522_898_394)):
        flags = ("--graph", data(f"graphs/{name}.gr"))
        rows, seconds = table("run", "paths.rules", *flags, "--fact", "source(1)")
        require("number of nodes", len(rows), nodes)
        require("sum of distances", total(rows), distance)
        yield name, "Distances from node 1", f"{total(rows):,.0f}", seconds
        rows, seconds = table("run", "reach.rules", *flags, "--fact", "source(1)")
        require("number of nodes", len(rows), nodes)
        yield name, "Nodes reached", f"{len(rows):,}", seconds
    lines = [line.split() for line in data("graphs/ny-50k.gr").read_text().splitlines()]
    ends = np.array([line[1:3] for line in lines if line[0] == "a"], dtype=int).T - 1
    size = ends.max() + 1
    count, labels = csgraph.connected_components(coo_array((np.ones(50_000), ends), (size, size)))
    rows, seconds = table("run", "components.rules", *flags)
    least = np.unique(labels, return_index=True)[1][labels] + 1
    require("nodes placed", np.sum([int(row["Component"]) for row in rows] == least), size)
    yield "ny-50k", "Components, as in SciPy", f"{count:,}", seconds


def friends() -> Iterator[Row]:
    path = data("graphs/facebook_combined.txt")
    rows, seconds = table("run", "triangles.rules", "--graph", path)
    require("number of triangles", total(rows), 1_612_010)
    yield "Facebook", "Triangles", f"{total(rows):,.0f}", seconds
    rows, seconds = table("run", "pagerank.rules", "--graph", path, "--undirected")
    ends = np.loadtxt(path, dtype=int).T
    links = coo_array((np.ones(ends.shape[1]), ends), (len(rows),) * 2)
    links = (links + links.T).tocsr()
    ranks = np.ones(len(rows)) / len(rows)
    for _ in range(300):
        ranks = 0.15 / len(rows) + 0.85 * links @ (ranks / links.sum(axis=0))
    for row, rank in zip(rows, ranks, strict=True):
        require("rank", float(row["weight"]), rank)
    yield "Facebook", "Highest PageRank, as in SciPy", f"{ranks.max():.6f}", seconds


def transducers(folder: Path) -> Iterator[Row]:
    """A machine that lower-cases text, then a lexicon of 80,000 arcs from letters to words."""
    letters, words = data("fst/ascii.syms"), data("fst/wotw.syms")
    first, second = data("fst/full_downcase.txt"), data("fst/lexicon_opt.txt")
    out = folder / "ours.fst.txt"
    timed = dynasql(
        *("run", "compose.rules", "--out", out, "--fst", f"a={first}", "--symbols", letters),
        *("--fst", f"b={second}", "--symbols", letters, words),
    )
    # So that the data's own symbol tables fit.
    out.write_text(out.read_text("utf-8").replace("<eps>", "<epsilon>"), "utf-8")

    def fst(tool: str, *arguments: str | Path) -> None:
        subprocess.run([f"fst{tool}", *arguments], check=True, cwd=folder)

    sides = {"a": (first, letters), "b": (second, words), "ours": (out, words)}
    for name, (text, outputs) in sides.items():
        fst("compile", f"--isymbols={letters}", f"--osymbols={outputs}", text, name)
    fst("arcsort", "b", "sorted")
    fst("compose", "--compose_filter=match", "--connect=false", "a", "sorted", "theirs")
    fst("isomorphic", "ours", "theirs")
    arcs = sum(len(line.split()) > 2 for line in out.read_text("utf-8").splitlines())
    yield "Lexicon", "Arcs of a composition, as in OpenFst", f"{arcs:,}", f"{timed.seconds:.1f}"


def main() -> None:
    rows = [*lattices(), *roads(), *friends()]
    if shutil.which("fstcompose"):
        with tempfile.TemporaryDirectory() as folder:
            rows += transducers(Path(folder))
    else:
        print("skipped the composition: OpenFst's tools are not installed\n")
    print_table(["Data", "Answer", "Found", "Seconds"], rows)


if __name__ == "__main__":
    main()
