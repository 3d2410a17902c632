"""The proposals, the acceptance step, and both together, each against enumeration."""

import math
from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import replace
from functools import cache
from random import Random

import numpy as np
import pytest
from fragment_oracle import Model, distance, normalised, rising, text

from dynasql import FragmentGrammar
from dynasql.engine.settings import Settings
from dynasql.fragments import hyperparameters, string_pieces
from dynasql.fragments.fragment_parser import Parser
from dynasql.fragments.observations import as_data, forms_of
from dynasql.fragments.sampler_options import SamplerOptions
from dynasql.fragments.seating import Chances, seat
from dynasql.fragments.structures import brackets

SETTINGS = Settings(threads=1)
WORDS = Model("S: W | W S; W: L; L: a | b | a L | b L", adaptor=True, adapted=("W",))
PAIR = Model("S: A A | A b; A: a | b")


def state_of(base, seatings):
    numbers, seats, served = {}, [], []
    waiting = [table for seating in seatings for table in seating][::-1]
    while waiting:
        table = waiting.pop()
        if table not in numbers:
            numbers[table] = len(numbers)
            served.append(brackets(base, [table.fragment], False))
            waiting += table.children[::-1]
        seats.append(numbers[table])
    return tuple(seats), tuple(served)


def fragment_of(chain, node):
    label, children = node
    if children is None:
        return None
    side = tuple((c, True) if isinstance(c, str) else (c[0], False) for c in children)
    below = tuple(fragment_of(chain, c) for c in children if not isinstance(c, str))
    return chain.fragments.make(chain.base.rule_numbers[label, side], below)


def marked_trees(model, chain, observation, depth=6):
    found = model.marked_trees(observation, depth)
    return {tuple(fragment_of(chain, node) for node in marked): marked for marked in found}


def started(model, corpus, depth=6):
    """A chain that holds some analysis of each observation, and its state as enumerated."""
    chain, random = FragmentGrammar(**model.arguments())._chain, Random(1)
    choices = [random.choice(model.marked_trees(each, depth)) for each in corpus]
    for marked in choices:
        own = [fragment_of(chain, node) for node in marked]
        chain.fixed.append(seat(own, Chances(chain.restaurants, 1), random)[0])
    state = state_of(chain.base, chain.fixed)
    seatings = model.seatings([fragment for marked in choices for fragment in marked])
    return chain, next(s for s in seatings if (s[0], tuple(map(text, s[1]))) == state)


MIXED = "S: L C x D | C; L: a | L a; C: a | c C c | ; D: d d | a"
PROPOSALS = {
    "words": (WORDS, ["a b", "a b", "b a"], "a b a", 1),
    "annealed": (PAIR, ["a b", "a b", "a a"], "a b", 0.5),
    "left-branching": (Model("S: S x W | W; W: a | W b"), ["a x a", "a b", "a x a"], "a x a b", 1),
    "mixed": (Model(MIXED, starts=("S", "L")), ["a x a", "a x d d", "a"], "a a x a", 1),
    "embedded": (Model("S: S S | A S | S A | a; A: a", adaptor=True), ["a a"] * 2, "a a a", 1),
    "trees": (
        Model("S: A x A A B | B; A: a | b; B: A"),
        ["(S (A a) x (A a) (A b) (B (A a)))"] * 3,
        "(S (A a) x (A a) (A b) (B (A a)))",
        0.8,
    ),
}


@pytest.mark.parametrize("case", [*PROPOSALS, "left-branching without the automaton"])
def test_the_engine_draws_from_the_approximating_pcfg(case, monkeypatch):
    model, corpus, observation, power = PROPOSALS[case.split()[0]]
    if case not in PROPOSALS:
        monkeypatch.setattr(string_pieces, "_FREE_STEPS", -1000)
    chain, state = started(model, corpus)
    weights = {
        own: math.prod(model.chance(node, *state, power) for node in marked)
        for own, marked in marked_trees(model, chain, observation).items()
    }
    chances, data, draws = Chances(chain.restaurants, power), as_data([observation]), 4000
    with closing(
        Parser(chain.base, forms_of(chain.base, data), data.are_trees, SETTINGS)
    ) as parser:
        # The plans that are made for the first grammar go on to serve the second.
        parser.propose(
            Chances(started(model, corpus[::-1])[0].restaurants, 1), {0: [0]}, chain.fragments
        )
        drawn = parser.propose(chances, {0: range(draws)}, chain.fragments)
        (total,) = parser.log_probabilities(chances).values()
    assert math.exp(total) == pytest.approx(sum(weights.values()) / len(model.starts))
    assert {own: math.exp(chances.of_tree(own)) for own in weights} == pytest.approx(weights)
    exact = normalised(weights)
    noise = sum(math.sqrt(share * (1 - share) / draws) for share in exact.values()) * 0.4
    assert distance(Counter(map(tuple, drawn.values())), exact) < 1.5 * noise + 0.01


class Enumerated:
    """Stands in for the engine."""

    def __init__(self, model, chain, corpus):
        self._random = Random(2)
        self._trees = [list(marked_trees(model, chain, each)) for each in dict.fromkeys(corpus)]

    def propose(self, chances, seeds, fragments):
        found = {}
        for example, own in seeds.items():
            trees = self._trees[example]
            drawn = self._random.choices(
                trees, [math.exp(chances.of_tree(t)) for t in trees], k=len(own)
            )
            found.update(zip(own, map(list, drawn), strict=True))
        return found


class Pooled:
    """The engine's proposals, drawn many at a time for each grammar that recurs. None is reused."""

    def __init__(self, parser):
        self._parser, self._pools, self._used = parser, defaultdict(list), 0

    def propose(self, chances, seeds, fragments):
        own = chances.restaurants
        served = frozenset((f, *sorted(tables.values())) for f, tables in own.served.items())
        found = {}
        for example, wanted in seeds.items():
            pool = self._pools[served, *own.uses, *own.expansions, example]
            if len(pool) < len(wanted):
                fresh = range(self._used, self._used + 2500)
                pool += self._parser.propose(chances, {example: fresh}, fragments).values()
                self._used = fresh.stop
            found.update((seed, pool.pop()) for seed in wanted)
        return found


NESTED = Model("S: A; A: B | a; B: a", adaptor=True, discount=0.3, concentration=1.5)
SMALL = Model("S: A | a; A: a | b")
CHAINS = {
    "fragments": (SMALL, ["a", "a", "b"], SamplerOptions(block_size=2), Enumerated),
    "repeats in one tree": (PAIR, ["a a"], SamplerOptions(), Enumerated),
    "nested tables": (NESTED, ["a"] * 3, SamplerOptions(block_size=1), Enumerated),
    "recursion": (
        Model("S: a S | a", adaptor=True),
        ["a a a", "a a"],
        SamplerOptions(),
        Enumerated,
    ),
    "annealed": (SMALL, ["a", "a"], SamplerOptions(temperature=2.5, cooling=1), Enumerated),
    "fragments, singly": (SMALL, ["(S (A a))"] * 2, SamplerOptions(block_size=1), Pooled),
    "fragments, in pairs": (SMALL, ["a", "a"], SamplerOptions(block_size=2), Pooled),
    "adaptor, singly": (WORDS, ["a a", "a"], SamplerOptions(block_size=1, shuffle=False), Pooled),
    "adaptor, in pairs": (
        WORDS,
        ["a a", "a", "a"],
        SamplerOptions(block_size=2, shuffle=False),
        Pooled,
    ),
}


@pytest.mark.parametrize("case", CHAINS)
def test_the_chain_visits_each_state_as_often_as_the_posterior_says(case):
    model, corpus, options, kind = CHAINS[case]
    chain, joint = FragmentGrammar(**model.arguments())._chain, model.states(corpus)
    own, reasons = chain._corpus(as_data(corpus))
    chain.options, visits, sweeps = options, Counter(), 7000
    with closing(Parser(chain.base, own.forms, own.are_trees, SETTINGS)) as parser:
        proposer = Pooled(parser) if kind is Pooled else Enumerated(model, chain, corpus)
        chain._initialise(own, reasons, proposer)
        for _ in range(sweeps):
            score = chain.sweep(proposer).log_score
            visits[state := state_of(chain.base, chain.corpus.seatings)] += 1
            assert math.isclose(score, math.log(joint[state]), rel_tol=1e-9)
    exact = normalised({s: p ** (1 / options.temperature) for s, p in joint.items()})
    noise = sum(math.sqrt(share * (1 - share) / sweeps) for share in exact.values()) * 0.4
    assert distance(visits, exact) < 2 * noise + 0.01


@pytest.mark.parametrize("model", [PAIR, Model("S: a S | b", pseudocount=3, concentration=3)])
def test_forward_samples_follow_the_joint_score(model):
    grammar = FragmentGrammar(**model.arguments())
    grammar.add(first := next(a for a in map(grammar.sample, range(99)) if a.tree.count("(") == 3))
    words = cache(lambda tree: " ".join(w for w in tree.replace(")", "").split() if w[0] != "("))
    strings = ["a a", "a b", "b a", "b b", "b", "a a b"]
    known = state_of(grammar._chain.base, [first._seating])
    joint = {
        state: p
        for string in strings
        for state, p in model.states([first.tree, string]).items()
        if state[0][: len(known[0])] == known[0] and state[1][: len(known[1])] == known[1]
    }
    samples = [grammar.sample(seed) for seed in range(6000)]
    found = Counter(
        state_of(grammar._chain.base, [first._seating, each._seating])
        for each in samples
        if words(each.tree) in strings
    )
    assert distance(found, normalised(joint)) < 0.04


def test_resampled_hyperparameters_follow_their_posterior():
    sizes = [9, 4, 1, 1, 1, 1, 2]
    grid = (np.arange(200) + 0.5) / 200
    a, share = np.meshgrid(grid, grid)
    b = share / (1 - share)
    density = rising(b + a, len(sizes) - 1, a) / rising(b + 1, sum(sizes) - 1)
    density *= math.prod(rising(1 - a, size - 1) for size in sizes)
    likelihood, random, points = hyperparameters.log_partition(sizes), Random(0), [(0.0, 100.0)]
    for _ in range(600):
        points.append(hyperparameters._resampled(likelihood, *points[-1], 1, random))
    found = np.mean([(x, y / (1 + y)) for x, y in points], axis=0)
    assert found == pytest.approx([np.average(x, weights=density) for x in (a, share)], abs=0.03)


def test_the_score_follows_resampled_hyperparameters():
    chain, state = started(WORDS, ["a b", "a b", "a a b"])
    hyperparameters.resample(chain.restaurants, 1, Random(0))
    priors, word = chain.restaurants.priors, chain.base.category_numbers["W"]
    model = replace(
        WORDS, discount=priors.discounts[word], concentration=priors.concentrations[word]
    )
    assert model.discount != WORDS.discount
    assert chain.restaurants.score == pytest.approx(math.log(model.joint(*state, 3)))


def test_single_rules_grow_into_the_repeated_tree():
    tree = "(S (A a) (B b))"
    model = Model("S: A B; A: a | c | d | e; B: b | f | g | h", 0, 0.1, 1, 1, 0.05)
    chain, uses = FragmentGrammar(**model.arguments())._chain, Counter()
    chain.options, proposer = SamplerOptions(initialise="shallow"), Enumerated(model, chain, [tree])
    chain._initialise(*chain._corpus(as_data([tree] * 10)), proposer)
    assert {len(seating) for seating in chain.corpus.seatings} == {3}
    for _ in range(2000):
        chain.sweep(proposer)
        uses.update(seating[0].fragment for seating in chain.corpus.seatings)
    assert brackets(chain.base, [uses.most_common(1)[0][0]], False) == tree
