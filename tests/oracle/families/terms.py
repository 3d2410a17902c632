"""Programs that build and take apart nested terms."""

from oracle.families.data import SEMIRING_MIX, assemble, weighted
from oracle.families.freeform import mixed_terms
from oracle.families.positions import LATTICE_KINDS, WORDS, every, lattice
from oracle.rules import ANY, NIL, Compare, Fact, Has, Rule, make_list, relations, variables

X, Y, Z, W, H, J, K, M, N, Rest = variables("X Y Z W H J K M N Rest")
goal, constit, need, rewrite, lexicon = relations("goal constit need rewrite lexicon")
word, begin, end, edge, source = relations("word begin end edge source")
path, suffix, length, tree, leaf = relations("path suffix length tree leaf")


def slash(left, right):
    return ("slash", left, right)


def earley(rng, semiring):
    wanting = constit(slash(X, make_list([Y], Rest)), H, J)
    predicted = Has(need(X, H), rng.choice(["?", "SIDE"])) * rewrite(X, Rest)
    rules = [
        Rule(need("s", H), "+=", begin(H)),
        Rule(need(Y, J), "+=", constit(slash(ANY, make_list([Y], ANY)), ANY, J)),
        Rule(constit(slash(X, Rest), H, H), "+=", predicted),
        Rule(constit(slash(X, Rest), H, K), "+=", wanting * word(Y, J, K)),
        Rule(constit(slash(X, Rest), H, K), "+=", wanting * constit(slash(Y, NIL), J, K)),
        Rule(goal(), "+=", begin(H) * constit(slash("s", NIL), H, N) * end(N)),
    ]
    labels = ["s", "np"]
    sides = [("s", ["a"]), ("np", ["b"]), ("s", rng.choice([["s", "np"], ["np", "s"], ["s", "s"]]))]
    for _ in range(rng.randint(1, 3)):
        sides.append((rng.choice(labels), rng.choices(labels + WORDS, k=rng.randint(0, 3))))
    grammar = weighted(rng, semiring, [rewrite(label, make_list(side)) for label, side in sides])
    kind = rng.choice(LATTICE_KINDS)
    return assemble(rng, semiring, rules, grammar, lambda: lattice(rng, semiring, kind, 3))


def categorial(rng, semiring):
    first = constit(slash(X, Y), H, J)
    rules = [
        Rule(constit(X, H, K), "+=", lexicon(W, X) * word(W, H, K)),
        Rule(constit(X, H, K), "+=", first * constit(Y, J, K)),
        Rule(constit(slash(X, Z), H, K), "+=", first * constit(slash(Y, Z), J, K)),
        Rule(goal(), "+=", begin(H) * constit("s", H, N) * end(N)),
    ]
    simple = [slash("s", "s"), slash("s", "np"), slash("np", "np")]
    categories = ["s", "np", *simple, slash(simple[1], "np"), slash("s", simple[1])]
    entries = weighted(rng, semiring, every(lexicon, WORDS, categories), 0.5)
    kind = rng.choice(LATTICE_KINDS)
    return assemble(rng, semiring, rules, entries, lambda: lattice(rng, semiring, kind))


def paths(rng, semiring):
    nodes = rng.choice([["a", "b", "c"], [1, 2, 3]])
    so_far = make_list([X], Rest)
    short = (Compare(N, "<", rng.randint(2, 3)),)
    rules = [
        Rule(path(make_list([X]), 0), "+=", source(X)),
        Rule(path(make_list([Y, X], Rest), N + 1), "+=", path(so_far, N) * edge(X, Y), short),
        Rule(suffix(X), "+=", path(X, ANY)),
        Rule(suffix(Rest), "+=", suffix(make_list([ANY], Rest))),
        Rule(length(NIL, 0), "+=", Has(suffix(NIL))),
        Rule(length(so_far, N + 1), "+=", length(Rest, N) * Has(suffix(so_far))),
        Rule(goal(), "+=", path(make_list([X, ANY, X], ANY), ANY) + length(ANY, 2)),
    ]

    def draw_example():
        return weighted(rng, semiring, every(edge, nodes, nodes), 0.45)

    return assemble(rng, semiring, rules, [Fact(source(nodes[0]))], draw_example)


def trees(rng, semiring):
    node = rng.choice([("node", X, Y), slash(X, Y), make_list([X], Y)])
    small = Compare(M + N, "<=", 3)
    rules = [
        Rule(tree(X, 1), "+=", leaf(X)),
        rng.choice(
            [
                Rule(tree(node, M + N), "+=", tree(X, M) * tree(Y, N), (small,)),
                Rule(tree(Z, M + N), "+=", tree(X, M) * tree(Y, N), (small, Compare(Z, "=", node))),
            ]
        ),
        Rule(goal(), "+=", tree(node, ANY) * tree(Y, ANY)),
    ]
    leaves = rng.choice([["a", "b", "c"], [1, 2]])
    return assemble(
        rng, semiring, rules, [], lambda: weighted(rng, semiring, map(leaf, leaves), 0.7)
    )


def terms(rng):
    if rng.random() < 0.5:
        return mixed_terms(rng)
    return rng.choice([earley, earley, categorial, paths, trees])(rng, rng.choice(SEMIRING_MIX))
