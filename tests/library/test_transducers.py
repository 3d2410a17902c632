"""Composition, shortest distance and training, against listing every path of each machine."""

import math
import random
import shutil
import subprocess
from collections import Counter, defaultdict
from pathlib import Path

import pytest

EPS = "<eps>"
BOTH = "--fst a=a.att --fst b=b.att"


def read(path):
    """The start, the arcs as (from, to, input, output, cost), and the cost of each final state."""
    lines = [line.split() for line in Path(path).read_text("utf-8").splitlines()]
    arcs = [(*line[:4], float(line[4])) for line in lines if len(line) == 5]
    return lines[0][0], arcs, {line[0]: float(line[1]) for line in lines if len(line) == 2}


def paths(machine, longest=9):
    """Each as its input, its output, its cost, and its arcs followed by its last state."""
    start, arcs, finals = machine

    def onward(state, taken):
        if finals.get(state, math.inf) < math.inf:
            sides = (tuple(arc[i] for arc in taken if arc[i] != EPS) for i in (2, 3))
            yield *sides, sum(arc[4] for arc in taken) + finals[state], (*taken, state)
        for arc in arcs if len(taken) < longest else ():
            if arc[0] == state:
                yield from onward(arc[1], (*taken, arc))

    return list(onward(start, ()))


def joined(a, b):
    return [
        (read_, written, cost + more, (first, second))
        for read_, middle, cost, first in paths(a)
        for heard, written, more, second in paths(b)
        if middle == heard
    ]


def totals(found):
    weights = defaultdict(float)
    for source, target, cost, _ in found:
        weights[source, target] += math.exp(-cost)
    return weights


@pytest.fixture
def machines(write):
    """Two acyclic machines, in which epsilons can interleave in many ways."""
    rng = random.Random(5)
    for name, inputs, outputs in (("a", "xy_", "m__n"), ("b", "m__n", "uv_")):
        ends = [(q, r) for q in range(4) for r in (q + 1, q + 1, q + 1, min(4, q + 2))]
        arcs = sorted({(q, r, rng.choice(inputs), rng.choice(outputs)) for q, r in ends})
        lines = [" ".join(map(str, [*arc, rng.random()])).replace("_", EPS) for arc in arcs]
        write(f"{name}.att", "\n".join([*lines, "3 0.5", "4 0.25"]))
    return read("a.att"), read("b.att")


def test_composition_counts_each_pair_of_paths_once(cli, machines):
    pairs = joined(*machines)
    assert len(pairs) > 100
    done = cli(f"run compose {BOTH} --semiring real --out ab.fst.txt")
    assert (done.status, done.err) == (0, "")
    assert totals(paths(read("ab.fst.txt"))) == pytest.approx(totals(pairs))
    best = cli(f"best compose {BOTH} -k 6 --format csv").rows
    assert [float(row[1]) for row in best] == pytest.approx(sorted(p[2] for p in pairs)[:6])


@pytest.mark.skipif(not shutil.which("fstcompile"), reason="OpenFst's tools are not installed")
@pytest.mark.parametrize("numbered", [False, True])
def test_openfst_compiles_the_composition(cli, machines, write, numbered):
    symbols = [EPS, *"xymnuv"]
    write("all.syms", "".join(f"{symbol} {n}\n" for n, symbol in enumerate(symbols)))

    def fst(tool, line):
        return subprocess.check_output([f"fst{tool}", *line.split()], text=True)

    for name in "ab":
        fst("compile", f"--isymbols=all.syms --osymbols=all.syms {name}.att {name}")
        if numbered:
            write(f"{name}.att", fst("print", name))
    fst("arcsort", "b sorted")
    fst("compose", "a sorted theirs")
    assert cli(f"run compose {BOTH} --out ab.att").status == 0
    fst("compile", "--isymbols=ab.syms --osymbols=ab.syms ab.att ours")
    fst("compile", ("" if numbered else "--isymbols=all.syms --osymbols=all.syms") + " ab.att ours")
    fst("equivalent", "--random --npath=300 ours theirs")


def test_distance_through_cycles(cli, write):
    write("m.att", "0 1 a b 0.5\n1 1 c d 2\n1 0 <eps> e 3\n1 0.25\n")
    flags = "distance --fst m.att --format csv"
    found = sorted(paths(read("m.att"), 22), key=lambda path: path[2])
    total = float(cli(f"run {flags} --semiring real").rows[0][0])
    assert total == pytest.approx(sum(totals(found).values()))
    best = cli(f"best {flags} -k 5").rows
    assert [float(row[1]) for row in best] == [path[2] for path in found[:5]]
    assert best[1][2] == "a/b c/d"


def normalised(machines, weight_of):
    """The machines with new weights, each its share of its group. b's final costs stay."""
    (a_start, a_arcs, a_finals), (b_start, b_arcs, b_finals) = machines
    groups = {("a", arc): arc[0] for arc in a_arcs} | {("a", state): state for state in a_finals}
    groups |= {("b", arc): (arc[0], arc[2]) for arc in b_arcs}
    sums = Counter()
    for key, group in groups.items():
        sums[group] += weight_of[key]
    costs = {k: -math.log(weight_of[k] / sums[g]) for k, g in groups.items() if weight_of[k]}
    a_arcs, b_arcs = (
        [(*arc[:4], costs[name, arc]) for arc in arcs if (name, arc) in costs]
        for name, arcs in (("a", a_arcs), ("b", b_arcs))
    )
    a_finals = {state: costs.get(("a", state), math.inf) for state in a_finals}
    return (a_start, a_arcs, a_finals), (b_start, b_arcs, b_finals)


def test_a_step_of_training_through_the_composition(cli, machines, write):
    given = {
        (n, arc): math.exp(-arc[4]) for n, m in zip("ab", machines, strict=True) for arc in m[1]
    }
    given |= {("a", state): math.exp(-cost) for state, cost in machines[0][2].items()}
    start = normalised(machines, given)
    pairs = joined(*start)
    before = totals(pairs)
    seen = [pair for pair in before if all(0 < len(side) < 3 for side in pair)]
    seen = sorted(seen, key=lambda pair: len(pair[0] + pair[1]))[:3]
    write("pairs", "".join(f"{' '.join(x)} ||| {' '.join(y)}\n" for x, y in seen))
    counts = Counter()
    for source, target, cost, both in pairs:
        for name, path in zip("ab", both, strict=True) if (source, target) in seen else ():
            for part in path:
                counts[name, part] += math.exp(-cost) / before[source, target]
    trained = joined(*normalised(start, counts))

    line = f"train cascade {BOTH} --parallel pairs --iterations 1 --format csv --out t.duckdb"
    likelihoods = [sum(math.log(t[pair]) for pair in seen) for t in (before, totals(trained))]
    assert [float(row[1]) for row in cli(line).rows] == pytest.approx(likelihoods)
    assert likelihoods[1] > likelihoods[0]
    best = [-min(path[2] for path in trained if path[:2] == pair) for pair in seen]
    found = cli("best cascade --db t.duckdb --format csv").rows
    assert [float(row[3]) for row in found] == pytest.approx(best)
    parts = "--query a_arc --query a_initial --query a_final"
    assert cli(f"run cascade --db t.duckdb {parts} --out new.att").status == 0
    written = {pair: w for pair, w in totals(paths(read("new.att"))).items() if w}
    assert sum(written.values()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--out ab.att --query goal", 2, "three queries"),
        ("--out ab.att --query a_arc --query b_arc --query a_final", 2, "three queries"),
        ("--out ab.att --format csv", 2, "does not fit"),
        (
            "--out ab.att --query a_arc --query a_initial --query a_final --semiring count",
            1,
            "cannot be written as costs",
        ),
        ("--out b.fst.txt", 1, "b.syms: this file is an input"),
    ],
)
def test_what_cannot_be_written_as_a_machine(cli, write, flags, status, message):
    write("a.att", "0 1 x x\n1\n"), write("b.att", "0 1 x x\n1\n"), write("b.syms", "x 1\n")
    done = cli(f"run compose {BOTH} {flags}")
    assert (done.status, message in done.err) == (status, True), done.err
    assert not Path(flags.split()[1]).exists()


def shape(machine):
    """The machine without the names of its states, none of which has two arcs of equal labels."""
    start, arcs, finals = machine
    order = [start]
    for state in order:
        leaving = sorted((arc for arc in arcs if arc[0] == state), key=lambda arc: arc[2:])
        order += dict.fromkeys(arc[1] for arc in leaving if arc[1] not in order)
    ends = {order.index(q): round(cost, 6) for q, cost in finals.items() if cost < math.inf}
    moves = [(order.index(q), order.index(r), x, y, round(cost, 6)) for q, r, x, y, cost in arcs]
    return sorted(moves), ends


@pytest.mark.parametrize("name", ["compose", "composeeps"])
def test_published_compositions(cli, data, name):
    files = data / "fst" / name
    a, b = f"a={files}/A.fst.txt", f"b={files}/B.fst.txt"
    assert cli("run compose --out ab.att --fst", a, "--fst", b).status == 0
    assert shape(read("ab.att")) == shape(read(files / f"fst{name}.fst.txt"))


def test_published_n_best_paths(cli, data):
    files = data / "fst/shortestpath"
    published = sorted((path[2], "".join(path[0])) for path in paths(read(files / "nsp.fst.txt")))
    rows = cli("best distance -k 6 --format csv --fst", files / "A.fst.txt").rows
    found = sorted((float(cost), tree[::4]) for _, cost, tree in rows)
    # The published machine has abc twice, where its input has abc once and df at the same cost.
    assert published[1] == published[2] == (12, "abc")
    assert found == [*published[:2], (12, "df"), *published[3:]]
