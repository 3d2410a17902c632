"""Relations that are computed only as far as their callers and queries ask."""

from oracle.scripted.drafts import NAMES, Draft

SIZES = list(range(9))


def _add_callers(draft, call, other_range=";N >= 1, N < cap"):
    """Rules that read `call`, in which `#` stands for the argument that bounds it."""
    draft.facts("want", draft.rng.sample(SIZES, 3), may_vary=True)
    draft.add("cap {=;+=;max=} {2..8}.")

    def at(argument):
        return call.replace("#", argument)

    draft.add_some(
        3,
        [
            f"one ? one {{+=;=;max=}} {at('{0..9}')}.",
            f"two ? two += {at('{0..4}')} {{+;*;-}} {at('{3..9}')}.",
            f"each(N) ? each(N) {{+=;=}} {at('{N;N;N+1;N-1;2*N;N//2;8-N}')} for want(N).",
            f"capped ? capped = {at('M')} for M is cap{{; + 1; - 2}}.",
            f"row(N) ? row(N) = {at('N')} for {{between({{0..2}},cap,N){other_range}}}.",
            f"large(N) ? large(N) :- want(N), {at('N')} {{>;<=}} {{1..9}}.",
            f"lacking(N) ? lacking(N) :- want(N), not {at('{N;N-3}')}.",
            f"outer({{1..6}}) ? outer(N) = {at('{N;N+1;N-1}')} {{+ N;* 2;+ cap}}.",
            f"again ? again = {at('M')} for V is {at('{1..4}')}, M is min(abs(V // 1),7).",
            f"upto({{1..6}}) ? upto(N) {{+=;max=;mean=;bag=}} {at('I')} for between(0,N,I).",
            f"{at('{0..10}')} ? ",
        ],
    )


def integers(rng):
    draft = Draft(rng)
    draft.facts("step", draft.some([1, 2, 3]), [1, 2, 0.5], may_vary=True)
    op = rng.choice(["+=", "+=", "=", ":=", "max=", "min="])
    is_single = op in ("=", ":=")
    guard = "{; for N > 1; for N >= 2; for not N < 2; for N > 1, N < 7}"
    if op == "=":
        guard = guard.replace("{;", "{")
    falling = "{f(N-1);2 * f(N-1);N + f(N-2);(f(N-1) + f(N-2));f(N-1) - f(N-2);max(f(N-1),N)}"
    shapes = [
        f"f(N) {op} {falling}{guard}. f(0) {op} {{0..2}}. f(1) {op} 1.",
        f"f(N+{{1;2}}) {op} {{2 * f(N);(f(N) + N)}}{{; for N >= 0; for N < 6}}. f(0) {op} 1.",
        f"f(N) {op} (f(N+{{1;2}}) + {{1;N}}){{; for N < 8; for N < 8, N > 1}}. f({{8;9}}) {op} 2.",
        f"f(N-1) {op} 2 * f(N){{; for N <= 8; for N > 0}}. f(8) {op} 1.",
        f"f(N) {op} (f(N // 2) + {{1;N mod 2;f(N-1)}}) for N > 0. f(0) {op} 0.",
        f"f(N) {op} f(N // 2) * 2 for N > 0, N mod 2 == 0."
        f" f(N) {op} (f(N-1) + 1) for N > 0, N mod 2 == 1."
        f" f(0) {op} 1.",
        f"f(N) {op} 2 * g(N-1){{; for N > 0}}. g(N) {op} (f({{N;N-1}}) + 1){{; for N > 0}}."
        f" f(0) {op} 1. g(0) {op} 3.",
        f"f(N) {op} {{1;N}} for N <= {{0;1}}. f(N) {op} {falling} for N > 1.",
        f"f(N) {op} (f(M) + 1) for N > 0, M is N - 1. f(0) {op} 1.",
        f"f(N) {op} (f(N-1) + g(N)) for N > 0. f(0) {op} 0. g(N) = {{N * N;2 * g(N-1)}} for N > 0."
        f" g(0) = 1.",
    ]
    # No comparison can stop these, as no integer only rises or only falls.
    winding = [f"f(N) {op} (f(N-1) + 1) for N > 4. f(N) {op} 2 * f(N+1) for N < 4. f(4) {op} 1."]
    if is_single:
        winding += [f"f(N) {op} N - f(M) for N > 0, M is f(N-1). f(0) {op} 0."]
    else:
        draft.facts("jump", draft.edges(SIZES[::-1], is_acyclic=True))
        shapes += [
            f"f(N) {op} f(N-1){{; for N > 0}}. f(N) {op} 2 * f(M) for jump(N,M). f(0) {op} 1.",
            f"f(N) {op} f(N-C) * step(C){{; for C <= N; for N > 0}}. f(0) {op} 1.",
            f"f(N) {op} f(N+C) * step(C){{; for N + C <= 9}}. f(9) {op} 1.",
            f"f(N) {op} f(I) * f(N-1-I) for {{between(0,N-1,I);I >= 0, I < N}}. f(0) {op} 1.",
            f"f(N) {op} f(N-1) + f(N-2){guard}. f(0) {op} 1. f(C) {op} step(C).",
        ]
    draft.add(shape := rng.choice(shapes + winding))
    _add_callers(draft, "f(#)", "" if shape in winding else ";N >= 1, N < cap")
    return draft.script()


def pairs(rng):
    """Recurrences of two arguments."""
    draft = Draft(rng)
    draft.facts("x", [(i, rng.choice("ab")) for i in range(1, 6)])
    draft.facts("y", [(i, rng.choice("ab")) for i in range(1, 6)])
    draft.facts("e", draft.edges([0, 1, 2, 3], is_acyclic=False), [1, 0.5, 2], may_vary=True)
    draft.add(
        rng.choice(
            [
                "f(N,0) += 1. f(N,K) += f(N-1,K-1) + f(N-1,K) for N > 0, K > 0.",
                "f(0,0) += 1. f(I,J) += f(I-1,J){; for I > 0}."
                " f(I,J) += 2 * f(I,J-1){; for J > 0}.",
                "f(I,0) min= I. f(0,J) min= J. f(I,J) min= f(I-1,J-1) for x(I,C), y(J,C)."
                " f(I,J) min= 1 + min(f(I-1,J),f(I,J-1)) for I > 0, J > 0.",
                "f(A,0) = A. f(A,B) = f(B,A mod B) for B > 0.",
                "f(0,A) = A. f(N,A) = f(N-1,{A+N;A+1;A}) for N > 0.",
                "f(0,0) += 1. f(N,B) += f(N-1,A) * e(A,B){; for N > 0}.",
                "f(0,B) max= 0. f(N,A) max= f(N-1,B) + e(A,B){; for N > 0} .",
                "f(I,I) min= 1."
                " f(I,K) min= f(I,J) + f(J+1,K) + J for {I <= J, J < K;between(I,K-1,J)}.",
                "f(0,W) max= 0. f(I,W) max= f(I-1,W) for I > 0."
                " f(I,W) max= I + f(I-1,W-I) for I > 0, I <= W.",
                "f(0,5) += 1. f(I,J) += f(I-1,J+1) + f(I-1,J).",
                "f(B,0) = 1. f(B,N) = B * f(B,N-1) for N > 0.",
            ]
        )
    )
    _add_callers(draft, draft.fill("{f(#,{0..3});f({0..4},#)}"))
    draft.ask("f({0..5},{0..4})")
    return draft.script()


def lists(rng):
    draft = Draft(rng)
    draft.facts("w", draft.some([1, 2, 3]), [2, 0.5, -1], may_vary=True)
    given = "{[];[{1..3}];[{1..3},{1..3}];[{1..3},{1..3},{1..3}];[3,1,2,1]}"
    draft.add(*(f"given({i},{given})." for i in range(3)))
    append = "app([],L) = L. app([H|T],L) = [H|app(T,L)]."
    definitions = {
        "len(#)": "len([]) = 0. len([_|T]) = 1 + len(T).",
        "score(#)": "score([]) += 1. score([X|T]) += w(X) * score(T){; + score(T)}.",
        "top(#)": "top([X|_]) max= X. top([_|T]) max= top(T).",
        "app(#,[{1;z}])": append,
        "rev(#)": "rev(L) = onto(L,[]). onto([],A) = A. onto([H|T],A) = onto(T,[H|A]).",
        "last(#)": "last([X]) = t(X). last([_,Y|T]) = last([Y|T]).",
        "keep(#)": "keep([]) = []. keep([X|T]) = [X|keep(T)] for w(X)."
        " keep([X|T]) = keep(T) for not w(X).",
        "has(2,#)": "has(X,[X|_]) :- true. has(X,[_|T]) :- has(X,T).",
        "nth({0..2},#)": "nth(0,[X|_]) = X. nth(N,[_|T]) = nth(N-1,T){; for N > 0}.",
        "even(#)": "even([]) :- true. even([_|T]) :- odd(T). odd([_|T]) :- even(T).",
        "sorted(#)": "sorted([]) :- true. sorted([_]) :- true."
        " sorted([X,Y|T]) :- X <= Y, sorted([Y|T]).",
        "ways(#,{1..4})": "ways([],0) += 1. ways([X|T],N) += ways(T,N) + ways(T,N-X).",
        "doubled(#)": "mass += w(_). doubled([]) = []."
        " doubled([X|T]) = [{2*X;X,X;w(X)}|doubled(T)].",
        "common(#,[1,2,3])": "common([],_) max= 0. common(_,[]) max= 0."
        " common([X|S],[X|T]) max= 1 + common(S,T)."
        " common([_|S],T) max= common(S,T). common(S,[_|T]) max= common(S,T).",
    }
    for i, call in enumerate(rng.sample(sorted(definitions), 2)):
        draft.add(definitions[call])
        is_test = ":-" in definitions[call]
        each = f"r{i}(I) :- given(I,L), {{;not }}@." if is_test else f"r{i}(I) = @ for given(I,L)."
        draft.add(each.replace("@", call.replace("#", "{L;L;[2|L]}")))
        draft.ask(f"r{i}(I)", call.replace("#", given))
    return draft.script()


def functions(rng):
    """A goal that calls a user's functions, over a table `w` of parameters."""
    draft = Draft(rng)
    draft.tables["w"] = ("c0 weight", [(name, round(rng.uniform(-2, 2), 2)) for name in NAMES])
    if rng.random() < 0.3:
        draft.tables["w"] = ("c0 weight", [(name, rng.choice([0.5, 1, -1])) for name in NAMES])
    draft.facts("e", draft.edges(NAMES, is_acyclic=True), [1, 2, 0.5], may_vary=True)
    bodies = [
        "@(X) = {X * X;1 / (1 + exp(-X));tanh(X) + 1;2 * X + w(a);X * w(b);exp(-X * X)}.",
        "@(X) = X for X > 0. @(X) = {0;0.25 * X;w(c) * X} for X <= 0.",
        "@(X) := X * X. @(X) := 2 * abs(X) - 1 for abs(X) > 1.",
        "@(X) {max=} X. @(X) max= {0;w(d);-X}.",
        "@(X) += X * w(K) for e(K,_). @(X) += {1;X}.",
        "@(X) mean= tanh(X * w(K)).",
    ]
    draft.add(rng.choice(bodies).replace("@", "f"))
    composed = "@(X) = {f(X) + X;f(f(X));f(2 * X) * f(X - 1);f(X + w(a))}."
    draft.add(rng.choice([*bodies, composed, composed]).replace("@", "g"))
    draft.add("h(X,Y) = {X * Y;f(X) - Y;(X - Y) ** 2;max(X,g(Y))}.")
    draft.add("scaled(K,X) = w(K) * X.", "power(X,0) = 1. power(X,N) = X * power(X,N-1) for N > 0.")
    value = "{w(I);w(I);w(I) * w(a);w(I) + 0.5;-w(I)}"
    call = "{f(@);g(@);f(g(@));h(@,{w(b);2;f(w(I))});scaled(I,f(@));power(@,{1..3})}"
    call = call.replace("@", value)
    draft.add(f"p(I) {{=;+=}} {call}.")
    draft.add(
        rng.choice(
            [
                "goal += {p(I);g(p(I));p(I) * p(I);f(1.5) * p(I)}.",
                "goal += h(p(I),p(J)) * e(I,J).",
                "unit(I) += p(I). unit(J) += e(I,J) * {f;tanh}(unit(I)). goal += unit(_).",
                "input(J) += e(I,J) * p(I). goal += f(input(J)) {;for g(w(J)) > 0}.",
            ]
        )
    )
    draft.ask("goal", "p(I)", "{f;g}({2;-0.5;0})")
    return draft.script()


def bounded(rng):
    """Recursions that build arguments and end by themselves, so that they need no caller."""
    draft = Draft(rng)
    draft.facts("step", draft.some([1, 2, 3]), [1, 2, 0.5], may_vary=True)
    draft.facts("link", [(i, i + 1) for i in draft.some(SIZES[:6], 4)])
    op = rng.choice(["+=", "max=", "min="])
    draft.add(
        f"f({{0;0;1}}) {op} 1.",
        rng.choice(
            [
                f"f(N+{{1;2}}) {op} 2 * f(N)"
                f" for {{N < 6;N + 1 <= 7;N * N < 30;N != 6, N != 7;link(N,_)}}.",
                f"f(N) {op} 2 * f(N-1) for {{N < 6;N <= cap;link(N,_);N mod 5 != 0}}.",
                f"f(N+1) {op} 2 * f(N) for {{f(N) < 20;not step(N);N < cap;not link(N,4), N < 9}}.",
                f"f(N+C) {op} f(N) * step(C) for {{N + C < 8;N < cap}}.",
                f"f(2*N+{{1;2}}) {op} 3 * f(N) for N < 9.",
                f"f(N-1) {op} 3 * f(N) for N > -3. f(7) {op} 1.",
                f"f(M) {op} 3 * f(N) for M is N + 2, M < 9.",
                f"f((N+3) mod 7) {op} f(N) for N != 4.",
                f"f(N+1) {op} g(N). g(N+1) {op} 2 * f(N) for N < 5.",
                f"f(N+1) {op} f(N) for N < 4. f(N-5) {op} f(N) for N == 4, cap > 9.",
                f"f(N+2) {op} f(N) for N != 6, N != 7. f(N-1) {op} 2 * f(N) for N == 4.",
                f"f(M) {op} f(N) for M is N + 1, N * N < 20. f(-N) {op} f(N) for N > 4.",
                f"f(N+0.5) {op} 2 * f(N) for N < 4.",
                f"f(N+M+1) {op} f(N) * f(M) for N + M < 5.",
                f"f(N) {op} t(N,_). t(0,[]) {op} 1. t(N+1,[C|L]) {op} t(N,L) * step(C) for N < 3.",
            ]
        ),
    )
    draft.facts("want", rng.sample(SIZES, 3), may_vary=True)
    draft.add("cap {=;+=} {2..8}.")
    draft.add_some(
        2,
        [
            "one ? one += f({0..7}).",
            "two ? two += f({0..3}) {+;*} f({2..9}).",
            "each(N) ? each(N) += f({N;N+1}) for want(N).",
            "lacking(N) ? lacking(N) :- want(N), not f(N).",
            "total ? total += f(_).",
            "through ? through += twice(V) for V is size(_). twice(N) {=;max=} 2 * N for want(N)."
            " size(a) += {1..3}. size(a) += {4..8}.",
        ],
    )
    draft.ask("f({N;N;3})")
    return draft.script()
