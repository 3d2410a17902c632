"""Dynamic programs over strings and lattices, in which positions give an order to the items."""

import itertools

from oracle.families.data import SEMIRING_MIX, assemble, weighted
from oracle.rules import ANY, Compare, Fact, Rule, relations, variables

X, Y, Z, W, V, H, J, K, M, N = variables("X Y Z W V H J K M N")
goal, start, stop, rewrite, unary, empty = relations("goal start stop rewrite unary empty")
constit, state, move, emit, skip = relations("constit state move emit skip")
align, change, delete, insert = relations("align change delete insert")
word, begin, end, position, token = relations("word begin end position token")
other_word, other_begin, other_end, other_token = relations("word2 begin2 end2 token2")

WORDS = ["a", "b"]
LATTICE_KINDS = ["string", "string", "ordered", "shuffled", "symbolic", "cyclic"]


def lattice(rng, semiring, kind, longest=4, tables=(word, begin, end, position)):
    arc, first, last, node = tables
    length = rng.choice([0, 1, *range(2, longest + 1), *range(2, longest + 1), longest])
    spans = [(i, i + 1) for i in range(length)]
    if kind != "string":
        pairs = itertools.combinations(range(length + 1), 2)
        spans += [pair for pair in pairs if rng.random() < 0.25]
    if kind == "cyclic" and rng.random() < 0.7:
        spans.append(tuple(sorted(rng.choices(range(length + 1), k=2), reverse=True)))
    names = list(range(length + 1))
    if kind in ("shuffled", "symbolic"):
        names = rng.sample(range(9), length + 1)
    elif kind == "ordered":
        names = sorted(rng.sample(range(-2, 12), length + 1))
    if kind == "symbolic":
        names = [f"q{name}" for name in names]
    arcs = [arc(rng.choice(WORDS), names[i], names[k]) for i, k in spans]
    bare = [first(names[0]), last(names[-1]), *map(node, names)]
    return weighted(rng, semiring, arcs) + [Fact(item) for item in bare]


def tokens(rng, semiring, longest=4, tables=(token, end)):
    """A string as `token(W,I)`, for rules that step through it by arithmetic."""
    at, last = tables
    length = rng.randint(1, longest)
    items = [at(rng.choice(WORDS), i) for i in range(length)]
    return [*weighted(rng, semiring, items), Fact(last(length))]


def every(relation, *domains):
    return itertools.starmap(relation, itertools.product(*domains))


def label_moves(rng, semiring, relation, labels):
    """Facts that lead from label to label, half the time with cycles."""
    cyclic = semiring != "count" and rng.random() < 0.5
    pairs = itertools.product(labels, labels) if cyclic else itertools.combinations(labels, 2)
    return weighted(rng, semiring, itertools.starmap(relation, pairs), 0.4)


def cky(rng, semiring):
    labels = ["s", "np", "vp"][: rng.randint(2, 3)]
    grammar = [
        *weighted(rng, semiring, map(start, labels), 0.6),
        *weighted(rng, semiring, every(rewrite, labels, WORDS), 0.7),
        *weighted(rng, semiring, every(rewrite, labels, labels, labels), 1 / len(labels)),
        *label_moves(rng, semiring, unary, labels),
        *weighted(rng, semiring, map(empty, labels), 0.2),
    ]
    style = rng.choice(["lattice"] * 4 + ["tokens", "widths"])
    binary = rewrite(X, Y, Z) * constit(Y, H, J) * constit(Z, J, K)
    rules = [Rule(constit(X, H, K), "+=", binary)]
    if style == "widths":
        binary = rewrite(X, Y, Z) * constit(Y, H, M) * constit(Z, H + M, N)
        rules = [Rule(constit(X, H, M + N), "+=", binary)]
    if rng.random() < 0.5:
        rules.append(Rule(constit(X, H, K), "+=", unary(X, Y) * constit(Y, H, K)))
    if style != "lattice":
        extent = 1 if style == "widths" else H + 1
        rules.append(Rule(constit(X, H, extent), "+=", rewrite(X, W) * token(W, H)))
        rules.append(Rule(goal(), "+=", start(X) * constit(X, 0, N) * end(N)))
        return assemble(rng, semiring, rules, grammar, lambda: tokens(rng, semiring))
    if rng.random() < 0.3:
        rules.append(Rule(constit(X, H, H), "+=", empty(X) * position(H)))
    rules.append(Rule(constit(X, H, K), "+=", rewrite(X, W) * word(W, H, K)))
    rules.append(Rule(goal(), "+=", start(X) * begin(H) * constit(X, H, N) * end(N)))
    kind = rng.choice(LATTICE_KINDS)
    return assemble(rng, semiring, rules, grammar, lambda: lattice(rng, semiring, kind))


def hmm(rng, semiring):
    labels = rng.choice([["hot", "cold"], [0, 1, 2]])
    model = [
        *weighted(rng, semiring, map(start, labels), 0.7),
        *weighted(rng, semiring, map(stop, labels), 0.7),
        *weighted(rng, semiring, every(move, labels, labels), 0.8),
        *weighted(rng, semiring, every(emit, labels, WORDS), 0.85),
        *label_moves(rng, semiring, skip, labels),
    ]
    backward, counted = rng.random() < 0.5, rng.random() < 0.35
    step = move(X, Y) * emit(Y, W)
    if counted and backward:
        rules = [
            Rule(state(X, N), "+=", stop(X) * end(N)),
            rng.choice(
                [
                    Rule(state(X, H), "+=", step * token(W, H) * state(Y, H + 1)),
                    Rule(state(X, K - 1), "+=", step * token(W, K - 1) * state(Y, K)),
                ]
            ),
            Rule(goal(), "+=", start(X) * state(X, 0)),
        ]
    elif counted:
        rules = [
            Rule(state(X, 0), "+=", start(X)),
            Rule(state(Y, H + 1), "+=", step * token(W, H) * state(X, H)),
            Rule(goal(), "+=", stop(X) * state(X, N) * end(N)),
        ]
    else:
        ends = [start(X) * begin(N), stop(X) * end(N)]
        items = [state(X, H), state(Y, K)]
        (entry, leave), (old, new) = (ends[::-1], items[::-1]) if backward else (ends, items)
        rules = [
            Rule(state(X, N), "+=", entry),
            Rule(new, "+=", step * word(W, H, K) * old),
            Rule(goal(), "+=", leave * state(X, N)),
        ]
    if rng.random() < 0.3:
        rules.append(Rule(state(Y, H), "+=", state(X, H) * skip(X, Y)))
    kind = rng.choice(LATTICE_KINDS)

    def draw_example():
        return tokens(rng, semiring, 6) if counted else lattice(rng, semiring, kind, 6)

    return assemble(rng, semiring, rules, model, draw_example)


def edit_distance(rng, semiring):
    costs = [*every(change, WORDS, WORDS), *map(delete, WORDS), *map(insert, WORDS)]
    counted = rng.random() < 0.5
    if counted:
        upper, lower, h2, j2 = token(W, H), other_token(V, J), H + 1, J + 1
        first = Rule(align(0, 0), "+=", end(ANY))
    else:
        upper, lower, h2, j2 = word(W, H, K), other_word(V, J, M), K, M
        first = Rule(align(H, J), "+=", begin(H) * other_begin(J))
    band = (Compare(H - J, "<", 2),) if counted and rng.random() < 0.3 else ()
    rules = [
        first,
        Rule(align(h2, j2), "+=", align(H, J) * upper * lower * change(W, V)),
        Rule(align(h2, J), "+=", align(H, J) * upper * delete(W), band),
        Rule(align(H, j2), "+=", align(H, J) * lower * insert(V)),
        Rule(goal(), "+=", align(H, J) * end(H) * other_end(J)),
    ]
    kinds = rng.choices(LATTICE_KINDS, k=2)

    def draw_example():
        if counted:
            return tokens(rng, semiring) + tokens(rng, semiring, 3, (other_token, other_end))
        second = (other_word, other_begin, other_end, position)
        return lattice(rng, semiring, kinds[0]) + lattice(rng, semiring, kinds[1], 3, second)

    return assemble(rng, semiring, rules, weighted(rng, semiring, costs, 0.9), draw_example)


def positions(rng, semirings=SEMIRING_MIX):
    return rng.choice([cky, cky, cky, hmm, hmm, edit_distance])(rng, rng.choice(semirings))
