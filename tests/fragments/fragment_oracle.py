"""Every analysis and seating of a tiny corpus, by brute force. It shares no code with dynasql.

A tree is (label, children), with words as text. In a fragment, an open node is (label, None).
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, field


def rising(x, n, step=1):
    return math.prod(x + k * step for k in range(n))


def text(node):
    if isinstance(node, str):
        return node
    label, children = node
    return f"({' '.join([label, *(['...'] if children is None else map(text, children))])})"


def rule_of(node):
    return node[0], tuple(c if isinstance(c, str) else c[0] for c in node[1])


def nodes_below(node):
    return [child for child in node[1] if not isinstance(child, str)]


def parts(fragment):
    return [child for child in nodes_below(fragment) if child[1] is not None]


def normalised(weights):
    total = sum(weights.values())
    return {key: weight / total for key, weight in weights.items()}


def distance(counts, exact):
    """Total variation."""
    found = normalised(counts)
    assert found.keys() <= exact.keys()
    return sum(abs(found.get(key, 0) - share) for key, share in exact.items()) / 2


@dataclass
class Model:
    """`rules` is like "S: A B | a; A: a". Its other fields are FragmentGrammar's options."""

    rules: str
    discount: float = 0.4
    concentration: float = 0.8
    pseudocount: float = 0.7
    expand_pseudocount: float = 1.5
    stop_pseudocount: float = 0.6
    adaptor: bool = False
    adapted: tuple | None = None
    starts: tuple = ("S",)
    sides: dict = field(init=False)

    def __post_init__(self):
        groups = (group.split(":") for group in self.rules.split(";"))
        self.sides = {p.strip(): [tuple(s.split()) for s in own.split("|")] for p, own in groups}

    def arguments(self):
        options = {k: v for k, v in vars(self).items() if k not in ("rules", "sides")}
        return {"rules": [(p, side) for p, own in self.sides.items() for side in own], **options}

    def is_adapted(self, label):
        return self.discount < 1 and (self.adapted is None or label in self.adapted)

    def parses(self, symbols, words, depth):
        """Each way for the symbols to cover the words, as a tuple of trees."""
        if not symbols:
            yield from [()] * (not words)
            return
        first, rest = symbols[0], symbols[1:]
        for n in range(len(words) + 1):
            if first not in self.sides:
                heads = [first] * (words[:n] == (first,))
            else:
                own = self.sides[first] if depth else ()
                heads = [(first, c) for s in own for c in self.parses(s, words[:n], depth - 1)]
            if heads:
                tails = self.parses(rest, words[n:], depth)
                yield from ((head, *tail) for tail in tails for head in heads)

    def markings(self, node):
        """Each way to cut a tree, as its outermost fragments in prefix order."""
        choices = []
        for child in node[1]:
            if isinstance(child, str):
                choices.append([(child, ())])
                continue
            below = self.markings(child)
            stopped = [] if self.adaptor else [((child[0], None), each) for each in below]
            choices.append([(each[0], each[1:]) for each in below] + stopped)
        return [
            ((node[0], tuple(top for top, _ in choice)), *(f for _, rest in choice for f in rest))
            for choice in itertools.product(*choices)
        ]

    def marked_trees(self, observation, depth=6):
        words = tuple(w for w in observation.replace(")", " ").split() if w[0] != "(")
        trees = [tree for start in self.starts for (tree,) in self.parses((start,), words, depth)]
        trees = [tree for tree in trees if observation[0] != "(" or text(tree) == observation]
        return [marked for tree in trees for marked in self.markings(tree)]

    def seatings(self, waiting, tables=(), seats=()):
        """Each customer's table, in prefix order, and each table's fragment."""
        if not waiting:
            yield seats, tables
            return
        fragment, *rest = waiting
        for n, served in enumerate(tables):
            if served == fragment and self.is_adapted(fragment[0]):
                yield from self.seatings(rest, tables, (*seats, n))
        opened = (*tables, fragment)
        yield from self.seatings(parts(fragment) + rest, opened, (*seats, len(tables)))

    def joint(self, seats, tables, observations):
        sizes, uses = Counter(seats), Counter(map(rule_of, tables))
        total = len(self.starts) ** -observations
        for label, sides in self.sides.items():
            own = [sizes[n] for n, fragment in enumerate(tables) if fragment[0] == label]
            total *= math.prod(rising(self.pseudocount, uses[label, side]) for side in sides)
            total /= rising(self.pseudocount * len(sides), len(own))
            if own and self.is_adapted(label):
                a, b = self.discount, self.concentration
                total *= rising(b + a, len(own) - 1, a) / rising(b + 1, sum(own) - 1)
                total *= math.prod(rising(1 - a, size - 1) for size in own)
        marks = Counter(
            (rule_of(fragment), n, child[1] is not None)
            for fragment in ([] if self.adaptor else tables)
            for n, child in enumerate(nodes_below(fragment))
        )
        for rule, n in {key[:2] for key in marks}:
            total *= rising(self.expand_pseudocount, marks[rule, n, True])
            total *= rising(self.stop_pseudocount, marks[rule, n, False])
            total /= rising(self.expand_pseudocount + self.stop_pseudocount, uses[rule])
        return total

    def states(self, corpus, depth=6):
        """The joint probability of each state, keyed as by `state_of`."""
        found = {}
        for choice in itertools.product(*(self.marked_trees(each, depth) for each in corpus)):
            for seats, tables in self.seatings([f for marked in choice for f in marked]):
                found[seats, tuple(map(text, tables))] = self.joint(seats, tables, len(corpus))
        return found

    def chance(self, fragment, seats, tables, power=1):
        """Under the approximating PCFG of a state, with each of its weights raised to a power."""
        sizes, label, rule = Counter(seats), fragment[0], rule_of(fragment)
        own = {n: served for n, served in enumerate(tables) if served[0] == label}
        alike = [served for served in own.values() if rule_of(served) == rule]
        fresh = len(alike) + self.pseudocount
        fresh /= len(own) + self.pseudocount * len(self.sides[label])
        for n, child in enumerate([] if self.adaptor else nodes_below(fragment)):
            expands = child[1] is not None
            same = sum((nodes_below(each)[n][1] is not None) == expands for each in alike)
            fresh *= same + (self.expand_pseudocount if expands else self.stop_pseudocount)
            fresh /= len(alike) + self.expand_pseudocount + self.stop_pseudocount
        reuse = 0
        if self.is_adapted(label):
            everyone = sum(sizes[n] for n in own) + self.concentration
            fresh *= (len(own) * self.discount + self.concentration) / everyone
            shares = ((sizes[n] - self.discount) / everyone for n in own if own[n] == fragment)
            reuse = sum(share**power for share in shares)
        below = (self.chance(part, seats, tables, power) for part in parts(fragment))
        return reuse + fresh**power * math.prod(below)
