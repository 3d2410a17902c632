"""Alignment, time warping, CTC and value iteration, against plain loops and enumeration."""

import itertools
import math
import random
from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import pytest
from sequence_checks import SAMPLES, pairs, sentences, tables

import dynasql

pytestmark = pytest.mark.filterwarnings("error::dynasql.DynaWarning")


def run(name, facts):
    return dynasql.Program.load(name).run(facts=facts, outputs=[], threads=1)


def rows_by_example(frame, *columns):
    found = defaultdict(list)
    for example, *row in frame[["example", *columns]].itertuples(index=False):
        found[example].append(tuple(row))
    return found


def gapped_score(source, target, pair, gap):
    """Waterman, Smith and Beyer's recurrence, which scores each gap whole. Gives every cell."""
    cells = {(0, 0): {"pair": 0}}
    for i, j in itertools.product(range(len(source) + 1), range(len(target) + 1)):
        moves = [("pair", (i - 1, j - 1), pair(source[i - 1], target[j - 1]))] if i and j else []
        moves += [("delete", (i - n, j), gap(n)) for n in range(1, i + 1)]
        moves += [("insert", (i, j - n), gap(n)) for n in range(1, j + 1)]
        cell = cells.setdefault((i, j), {})
        for kind, origin, score in moves:
            for last, before in cells[origin].items():
                if kind == "pair" or kind != last:
                    cell[kind] = max(cell.get(kind, -math.inf), before + score)
    return {place: max(cell.values()) for place, cell in cells.items()}


def best_alignment(source, target, pair, gap, local):
    if not local:
        return gapped_score(source, target, pair, gap)[len(source), len(target)]
    starts = itertools.product(range(len(source) + 1), range(len(target) + 1))
    return max(max(gapped_score(source[i:], target[j:], pair, gap).values()) for i, j in starts)


def column_score(columns, pair, gap):
    total = sum(pair(*column) for column in columns if "gap" not in column)
    runs = itertools.groupby(columns, lambda column: (column[0] == "gap", column[1] == "gap"))
    return total + sum(gap(len(list(run))) for sides, run in runs if any(sides))


@pytest.mark.parametrize("custom", [False, True], ids=["sample", "random"])
def test_alignment(custom):
    texts = [line.split("\t") for line in (SAMPLES / "strands.tsv").read_text().splitlines()]
    scores = {("match",): 2, ("mismatch",): -1, ("gap_open",): -3, ("gap_extend",): -1}
    if custom:
        rng = random.Random(1)
        texts = [[rng.choices("ACG", k=rng.randint(1, 7)) for _ in "st"] for _ in range(8)]
        texts += [["", "AC"], ["CC", "G"]]
        # A gap is cheaper to open than to extend, so it must not be counted as two.
        scores = {("match",): 3, ("mismatch",): -4, ("gap_open",): -0.5, ("gap_extend",): -1.25}
        scores |= {("similarity", "A", "A"): 1.5, ("similarity", "A", "G"): 0.5}

    def pair(a, b):
        return scores.get(("similarity", a, b), scores["match" if a == b else "mismatch",])

    def gap(length):
        return scores["gap_open",] + (length - 1) * scores["gap_extend",]

    # Each pair is two examples, and the second has the fact `local`.
    cases = list(itertools.product(texts, (False, True)))
    facts = pairs(text for text, _ in cases) | (tables(scores) if custom else {})
    chart = run("align", facts | {"local": pd.DataFrame({"example": range(1, len(cases), 2)})})
    expected = [best_alignment(*text, pair, gap, local) for text, local in cases]
    assert chart.query("goal")["weight"].tolist() == pytest.approx(expected)
    for (text, local), tree, score in zip(cases, chart.best()["tree"], expected, strict=True):
        columns = [column.split("/") for column in tree.split() if "/" in column]
        assert column_score(columns, pair, gap) == pytest.approx(score)
        for side, whole in enumerate(map("".join, text)):
            letters = "".join(column[side] for column in columns if column[side] != "gap")
            assert letters in whole if local else letters == whole


def warping_distance(x, y):
    cost = np.full((len(x) + 1, len(y) + 1), np.inf)
    cost[0, 0] = 0
    for i, j in np.ndindex(len(x), len(y)):
        cost[i + 1, j + 1] = abs(x[i] - y[j]) + min(cost[i, j], cost[i, j + 1], cost[i + 1, j])
    return cost[-1, -1]


def random_series(rng, lengths):
    """Each series starts at a time of its own."""
    rows = [(e, t - e, rng.normal()) for e, length in enumerate(lengths) for t in range(length)]
    return pd.DataFrame(rows, columns=["example", "time", "weight"])


@pytest.mark.parametrize("source", ["sample", "random"])
def test_time_warping(source):
    x, y = pd.read_csv(SAMPLES / "calls.csv"), pd.read_csv(SAMPLES / "hoot.csv")
    if source == "random":
        rng = np.random.default_rng(2)
        x, y = random_series(rng, [1, 1, 6, 9, 4]), random_series(rng, [1, 5, 1, 7, 8])
    chart = run("dtw", {"x": x, "y": y})
    paths = rows_by_example(chart.best(items="warp(I,J)"), "I", "J")
    found = chart.query("goal").set_index("example")["weight"]
    for example, rows in x.groupby("example"):
        other = y[y["example"] == example] if "example" in y else y
        a, b = (each.set_index("time")["weight"] for each in (rows, other))
        path, expected = paths[example], warping_distance(a.tolist(), b.tolist())
        assert found[example] == pytest.approx(expected)
        assert sum(abs(a[i] - b[j]) for i, j in path) == pytest.approx(expected)
        assert (path[0], path[-1]) == ((a.index[0], b.index[0]), (a.index[-1], b.index[-1]))
        assert set(map(tuple, np.diff(path, axis=0))) <= {(0, 1), (1, 0), (1, 1)}


def spellings(frames, transcript, blank):
    """The weight of each labelling of the frames that collapses to the transcript."""
    weights = frames.set_index(["time", "label"])["weight"].to_dict()
    times, found = sorted(set(frames["time"])), {}
    for labels in itertools.product(set(frames["label"]), repeat=len(times)):
        if [label for label, _ in itertools.groupby(labels) if label != blank] == transcript:
            path = tuple(zip(times, labels, strict=True))
            found[path] = math.prod(weights[step] for step in path)
    return found


def frame_table(lengths, labels):
    rows = [(e, t, c) for e, n in enumerate(lengths) for t in range(n) for c in range(labels)]
    return pd.DataFrame(rows, columns=["example", "time", "label"])


@pytest.mark.parametrize("source", ["sample", "random"])
def test_ctc(source):
    frames, blank = pd.read_csv(SAMPLES / "frames.csv"), "-"
    frames["example"] -= 1
    transcripts = [line.split() for line in (SAMPLES / "transcripts.txt").read_text().splitlines()]
    if source == "random":
        frames, blank = frame_table([6, 5, 3, 1, 6], 3), 0
        frames["weight"] = np.random.default_rng(3).uniform(0.1, 1, len(frames))
        transcripts = [[1, 2, 1], [2, 2], [], [1], [1, 1, 2, 2]]
    chart = run("ctc", sentences(transcripts) | {"frame": frames, "blank": [(blank,)]})
    totals = chart.query("goal")["weight"]
    best = rows_by_example(chart.best(items="frame(T,L)"), "T", "L")
    posteriors = rows_by_example(chart.outside().query("frame(T,L)"), "T", "L", "expected_count")
    for example, rows in frames.groupby("example"):
        paths = spellings(rows, transcripts[example], blank)
        total, expected = sum(paths.values()), Counter()
        for path, weight in paths.items():
            expected.update(dict.fromkeys(path, weight / total))
        assert totals[example] == pytest.approx(total)
        assert paths[tuple(best[example])] == pytest.approx(max(paths.values()))
        assert {(t, c): p for t, c, p in posteriors[example] if p} == pytest.approx(dict(expected))


def test_ctc_has_the_loss_and_gradient_of_pytorch():
    torch = pytest.importorskip("torch")
    from dynasql.torch import LogGoal

    transcripts, length, labels = [[1, 3, 3, 2, 1], [2], [3, 3, 3]], 12, 4
    rng = np.random.default_rng(4)
    scores = torch.tensor(rng.normal(0, 3, (3, length, labels)), requires_grad=True)
    with LogGoal(
        dynasql.Program.load("ctc"),
        {"frame": frame_table([length] * 3, labels)},
        facts=sentences(transcripts) | {"blank": [(0,)]},
        log_weights=True,
        threads=1,
    ) as log_goal:
        ours = -log_goal(scores.log_softmax(2))
        (our_slope,) = torch.autograd.grad(ours.sum(), scores)
    theirs = torch.nn.functional.ctc_loss(
        scores.log_softmax(2).transpose(0, 1),
        torch.tensor([label for each in transcripts for label in each]),
        [length] * 3,
        [len(each) for each in transcripts],
        reduction="none",
    )
    assert torch.allclose(ours, theirs)
    assert torch.allclose(our_slope, torch.autograd.grad(theirs.sum(), scores)[0])


def best_policy(transition, reward, discount):
    """Solves the linear equations of every policy. The best one is best in every state."""
    states = sorted({*transition["state"], *transition["next"]})
    gains = reward.set_index(["state", "action"])["weight"].to_dict()
    chances = transition.set_index(["state", "action", "next"])["weight"].to_dict()
    choices = [{(s, a) for s, a, _ in chances if s == state} or {(state, None)} for state in states]
    solved = {}
    for policy in itertools.product(*choices):
        moves = np.array([[chances.get((*choice, to), 0) for to in states] for choice in policy])
        gain = [gains.get(choice, 0) for choice in policy]
        solved[policy] = np.linalg.solve(np.eye(len(states)) - discount * moves, gain)
    best = max(solved, key=lambda policy: solved[policy].sum())
    return solved[best], [choice for choice in best if choice[1] is not None]


def random_process(seed, mean, states):
    """Four states have actions, and a fifth is terminal."""
    rng, choices = np.random.default_rng(seed), list(np.ndindex(4, 3))
    moves = [(*c, to, p) for c in choices for to, p in enumerate(rng.dirichlet([0.5] * states))]
    gains = [(*choice, rng.normal(mean)) for choice in choices]
    return (
        pd.DataFrame(moves, columns=["state", "action", "next", "weight"]),
        pd.DataFrame(gains, columns=["state", "action", "weight"]),
    )


@pytest.mark.parametrize(
    ("process", "discount"),
    [
        ([pd.read_csv(SAMPLES / name) for name in ("moves.csv", "rewards.csv")], None),
        (random_process(5, mean=-0.5, states=4), 0.6),
        (random_process(6, mean=-3, states=5), 1),
    ],
    ids=["sample", "mixed rewards", "costs until the end"],
)
def test_value_iteration(process, discount):
    facts = dict(zip(("transition", "reward"), process, strict=True))
    facts |= tables({("discount",): discount}) if discount else {}
    values, policy = best_policy(*process, discount or 0.9)
    with dynasql.Program.load("mdp").run(facts=facts, threads=1) as chart:
        assert chart.query()["weight"].tolist() == pytest.approx(values)
        chosen = chart.query("policy(S,A)")
    assert list(zip(chosen["S"], chosen["A"], strict=True)) == policy
