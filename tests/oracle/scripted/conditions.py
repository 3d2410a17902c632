"""Ranges, recursion through `not`, and relations that have the name of a built-in."""

from oracle.scripted.drafts import NAMES, NODES, Draft


def ranges(rng):
    draft = Draft(rng)
    draft.facts("n", draft.some([0, 1, 2, 4, 5]), [1, 2, 3], may_vary=True)
    draft.facts("size", draft.some(NAMES), [0, 2, 3, 2.5, -1])
    draft.add("cap {=;+=} {0;3;4;3.5}.", "low = {-2..2}.")
    low, high = "{0;1;-2;low;low + 1;0.5}", "{3;0;cap;cap - 1;2 * cap;4.5}"

    def within(name, low=low, high=high):
        above = f"{{{name} >= {low};{name} > {low};{low} <= {name};{low} < {name}}}"
        below = f"{{{name} <= {high};{name} < {high};{high} > {name}}}"
        between = f"between({low},{high},{name})"
        return f"{{{between};{between};{above}, {below};{below}, {above}}}"

    draft.add_some(
        4,
        [
            f"all(I) ? all(I) :- {within('I')}{{;, not n(I);, I mod 2 == 0;, not I == 1}}.",
            f"sum ? sum {{+=;max=;mean=;bag=;*=}} {{I;I * I;1;I + cap}} for {within('I')}.",
            f"count ? count += 2 for between({low},{high},_).",
            f"upto(N) ? upto(N) += n(N) * I for {within('I', high='{N;N + 1}')}.",
            f"each(X,I) ? each(X,I) :- {within('I', high='size(X)')}.",
            f"grid(I,J) ? grid(I,J) :- {within('I')}, {within('J', low='I')}.",
            f"late(I,J) ? late(I,J) :- between(I,{high},J), between({low},3,I).",
            f"tested(N) ? tested(N) += n(N) for {{;not }}between({low},{high},{{N;N+1;2*N}}).",
            f"shifted(K) ? shifted({{I+1;2**I;I**2;t(I);[I,I]}}) += 1 for {within('I', low='0')}.",
            f"looked ? looked += n({{I;I+1;2**I;I**2}}) for between(0,{high},I).",
            f"valued(X) ? valued(X) :- between({low},{high},size(X)).",
            f"hop(I) ? hop(0) {{+=}} 1."
            f" hop(J) += hop(I) for {within('J', 'I + 1', 'I + 2')}, I < 4.",
            f"every ? every &= n(I) > 1 for between({low},{high},I).",
            f"peak ? peak argmax= I * (3 - I) for {within('I')}.",
            "below(N) ? below(N) :- n(N), not {N;N + 1;n(N)} {<;>=;==;!=} {2;cap + 0;low + 1}.",
            "outside(N) ? outside(N) :- n(N), not N in [1,{2;4}], not between(low,0,N).",
        ],
    )
    return draft.script()


def games(rng):
    draft, nodes = Draft(rng), rng.choice([NAMES, NODES])
    draft.facts("move", draft.edges(nodes, rng.random() < 0.7), [1, 2], may_vary=True)
    draft.facts("place", nodes)
    draft.facts("take", draft.some([1, 2, 3, 4]))
    draft.add_some(
        1,
        [
            "win(X) ? win(X) :- move(X,Y), not win(Y).",
            "win(X) ? win(X) :- move(X,Y), lose(Y). lose(X) :- place(X), not win(X).",
            "win(X) ? win(X) += move(X,Y) for not win(Y).",
            "win(X) ? win(X) :- place(X), not move(X,_). win(X) :- move(X,Y), not win(Y).",
            "win(X) ? win(X) :- place(X), not hit(X). hit(Y) :- move(X,Y), win(X).",
            "win(X) ? win(X) max= move(X,Y) for not win(Y). win(X) max= 1 + win(Y) for move(X,Y).",
            "win(X) ? win(X) :- move(X,Y), move(X,Z), not win(Y), {;not }win(Z).",
            "turn(X,P) ? turn(X,P) :- move(X,Y), P in [0,1], not turn(Y,1-P).",
            "heap({0..12}) ? heap(N) :- {take(T);between(1,3,T)}, T <= N, not heap(N-T).",
            "heap(N) ? heap(N) :- between(0,7,N), take(T), T <= N, not heap(N-T).",
            "even({0..9}) ? even(0) :- true. even(N) :- N > 0, not even(N-1).",
            "heaps({0..3},{0..3}) ? heaps(A,B) :- between(1,A,T), not heaps(A-T,B)."
            " heaps(A,B) :- between(1,B,T), not heaps(A,B-T).",
            "prime(N) ? prime(N) :- between(2,12,N), not split(N)."
            " split(N) :- between(2,12,N), between(2,N-1,P), prime(P), N mod P == 0.",
        ],
    )
    if draft.queries == ["win(X)"]:
        draft.add_some(
            1, ["lost(X) ? lost(X) :- place(X), not win(X).", "wins ? wins += 1 for ?win(X)."]
        )
    return draft.script()


def hiding(rng):
    draft = Draft(rng)
    unary, binary = (
        rng.choice(["length", "split", "tanh", "sigmoid"]),
        rng.choice(["member", "concat", "substring"]),
    )
    draft.facts("n", [1, 2, 3])
    relations = {
        unary: [1, 2, 3],
        binary: [(1, 2), (2, 2), (3, 1)],
        "between": [(1, 3, 7), (2, 1, 2), (1, 2, 3)],
    }
    for name, rows in relations.items():
        source = rng.choice([name, f"{name}_rows"])
        draft.facts(source, draft.some(rows), [2, 5], may_vary=True)
        if source != name:
            args = {unary: "A", binary: "A,B", "between": "A,B,C"}[name]
            draft.add(f"{name}({args}) += {source}({args}).")
    draft.add_some(
        3,
        [
            f"read(X) ? read(X) {{+=;max=}} {{;2 * }}{unary}(X) for n(X).",
            f"free ? free += {unary}(X) * {binary}(X,Y).",
            f"tested(X) ? tested(X) :- n(X), {{;not }}{binary}(X,2).",
            f"compared(X) ? compared(X) :- n(X), {unary}(X) > 2.",
            f"stored(V) ? stored(V) :- n(X), V is {unary}(X).",
            "ranged(I)"
            " ? ranged(I) {:- between(1,3,I);+= between(A,B,I);:- n(I), not between(1,2,I)}.",
            "compared_range(I) ? compared_range(I) :- I >= 1, I <= 3.",
            "listed(X) ? listed(X) :- X in [1,4].",
            f"boxed(X) ? boxed(X) max= {unary}(X) for X in [1,2].",
        ],
    )
    return draft.script()
