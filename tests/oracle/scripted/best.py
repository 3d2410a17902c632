"""Keys of best instances, with ties, cycles, rules that have no key, and keys that hold keys."""

from oracle.scripted.drafts import NAMES, NODES, Draft

# The semiring, its aggregator, its product, a start, and weights under which no cycle is free.
SELECTIONS = [
    ("real", "min=", "+", 0, [1, 1, 2, 3]),
    ("real", "max=", "+", 0, [-1, -1, -2]),
    ("real", "max=", "*", 1, [0.5, 0.25]),
    ("viterbi", "+=", "*", 1, [0.5, 0.5, 0.25]),
    ("tropical", "+=", "*", 0, [1, 1, 2]),
]


def keys(rng):
    semiring, best, times, start, weights = rng.choice(SELECTIONS)
    draft, nodes = Draft(rng, semiring), rng.choice([NAMES, NODES])
    edges = [*draft.edges(nodes, rng.random() < 0.5), (nodes[0], nodes[1]), (nodes[0], nodes[2])]
    draft.facts("e", edges, weights, may_vary=True)
    draft.facts("f", draft.edges(nodes, is_acyclic=False), weights)
    is_nested = rng.random() < 0.4
    key = "{[B|$key(d(A))];t(A,$key(d(A)));$key(d(A))}" if is_nested else '{A;A;t(A,B);[A];"k";1.5}'
    first = "with_key {[];[s];s}" if is_nested else "{;with_key s;with_key 0}"
    draft.add(f"d({nodes[0]}) {best} {start} {first}.")
    draft.add(f"d(B) {best} d(A) {times} e(A,B) {{;;for A != B}} {{with_key;arg}} {key}.")
    second = f"{{;with_key {key};with_key other}}"
    draft.add(
        rng.choice(
            [
                "",
                f"d(B) {best} d(A) {times} f(A,B) {second}.",
                f"d({nodes[2]}) {best} {weights[0]} {{;with_key [z]}}.",
                f"d(B) {best} via(A) {times} f(A,B) with_key {{A;[B|$key(via(A))]}}."
                f" via(B) {best} d(A) {times} e(A,B) with_key {key}.",
            ]
        )
    )
    draft.ask(f"$key(d({{X;X;{nodes[2]}}}))", "d(X)")
    draft.add_some(
        2,
        [
            "back(X) ? back(X) = $key(d(X)).",
            "used(K) ? used(K) :- K is $key(d(_)).",
            "tied(X,Y) ? tied(X,Y) :- $key(d(X)) == $key(d(Y)), X != Y.",
            f"$key(end) ? end {best} d(X) {times} f(X,Y) with_key {{X;[X,Y];$key(d(X))}}.",
            f"$key(step(X)) ? step(X) {best} e(X,Y) with_key Y."
            f" step(X) {best} f(X,Y) {{;with_key Y}}.",
            f"$key(hops({{0..3}},{{X;{nodes[1]}}}))"
            f" ? hops(0,{nodes[0]}) {best} {start} with_key []."
            f" hops(N,B) {best} hops(N-1,A) {times} e(A,B) for N > 0"
            " with_key {A;[A|$key(hops(N-1,A))]}.",
        ],
    )
    return draft.script()
