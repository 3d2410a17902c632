"""`recall.rules`, against marginals counted in every parse and a search of every bracketing."""

import functools
import itertools
import math
import random
import re
from collections import Counter, defaultdict

import pytest
from sequence_checks import SAMPLES, tables

import dynasql

pytestmark = pytest.mark.filterwarnings("error::dynasql.DynaWarning")


def marginals(grammar, words):
    """Those of each (kind, label, start, stop). A label over a word alone is a tag."""
    rules = defaultdict(list)
    for weight, parent, _, *children in map(str.split, grammar.splitlines()):
        rules[parent].append((float(weight), children))

    @functools.cache
    def parses(label, i, k):
        if label not in rules:
            return [(1, [])] if words[i:k] == [label] else []
        found = []
        for weight, children in rules[label]:
            kind = "tag" if children == words[i:k] and k == i + 1 else "phrase"
            for cuts in itertools.combinations(range(i + 1, k), len(children) - 1):
                spans = zip(children, itertools.pairwise([i, *cuts, k]), strict=True)
                for parts in itertools.product(*(parses(child, *span) for child, span in spans)):
                    nodes = [(kind, label, i, k), *(n for _, below in parts for n in below)]
                    found.append((weight * math.prod(w for w, _ in parts), nodes))
        return found

    every, counts = parses("S", 0, len(words)), Counter()
    total = sum(weight for weight, _ in every)
    for weight, nodes in every:
        for node in nodes:
            counts[node] += weight / total
    return counts


def bracketings(i, k):
    if k == i + 1:
        return [[(i, k)]]
    halves = (itertools.product(bracketings(i, j), bracketings(j, k)) for j in range(i + 1, k))
    return [[(i, k), *left, *right] for left, right in itertools.chain(*halves)]


def greatest_gain(gains, length):
    best = defaultdict(float)
    for (kind, _, i, k), gain in gains.items():
        best[kind, i, k] = max(best[kind, i, k], gain)
    phrases = max(sum(best["phrase", *span] for span in each) for each in bracketings(0, length))
    return phrases + sum(best["tag", i, i + 1] for i in range(length))


def read_tree(tree):
    """The words, and the nodes below the root."""
    words, nodes, stack = [], [], []
    for tag, word, label in re.findall(r"\((\S+) ([^\s()]+)\)|\((\S+)|\)", tree):
        if tag:
            nodes.append(("tag", tag, len(words), len(words) + 1))
            words.append(word)
        elif label:
            stack.append(("phrase", label, len(words)))
        else:
            nodes.append((*stack.pop(), len(words)))
    return words, nodes[:-1]


def random_case(seed, scale):
    rng = random.Random(seed)
    rules = ["S --> A B", "S --> B A A", "S --> S B", "A --> A B", "A --> B", "B --> B A"]
    rules += [f"{tag} --> {word}" for tag in "AB" for word in "xy"]
    weights = [rng.uniform(0.1, 1) for _ in rules]
    lines = [" ".join(rng.choices("xy", k=length)) for length in (2, 3, 4, 5)]
    # Scaling every word's rules alike changes no marginal.
    plain, scaled = (
        "\n".join(
            f"{weight * (by if rule[-1].islower() else 1)} {rule}"
            for weight, rule in zip(weights, rules, strict=True)
        )
        for by in (1, scale)
    )
    return plain, scaled, "\n".join(lines)


OWLS = [(SAMPLES / f"owls.{end}").read_text() for end in ("lt", "lt", "txt")]


@pytest.mark.parametrize(
    ("case", "penalty"),
    [(OWLS, 0), (random_case(9, 1), 0.3), (random_case(10, 1e-90), 0)],
    ids=["sample", "penalty", "tiny weights"],
)
def test_the_tree_has_the_greatest_expected_gain(case, penalty, write):
    plain, scaled, text = case
    write("g.lt", scaled)
    write("s.txt", text)
    facts = dynasql.read_grammar("g.lt") | dynasql.read_sentences("s.txt")
    facts |= tables({("penalty",): penalty}) if penalty else {}
    best = dynasql.Program.load("recall").run(facts=facts, outputs=[], threads=1).best()
    for line, weight, tree in zip(text.splitlines(), best["weight"], best["tree"], strict=True):
        words, nodes = read_tree(tree)
        assert words == line.split()
        counts = marginals(plain, words)
        gains = {node: p - penalty if node[0] == "phrase" else p for node, p in counts.items()}
        expected = greatest_gain(gains, len(words))
        assert weight == pytest.approx(expected)
        assert sum(gains[node] for node in nodes) == pytest.approx(expected)
