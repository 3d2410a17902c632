"""Items whose values are text, terms, lists or truth values, and the aggregators that make them."""

from oracle.scripted.drafts import NAMES, NODES, Draft

TEXT = '{"x";"y";"Z z";"a";oslo}'
NUMBER = "{0;1;2;-3;2.5}"
TERM = "{t(a);t(b);t(1);u(a,t(b));&t(2.5)}"
LIST = "{[];[a];[1,2];[a,b];[2];[[a],1];[t(a)]}"
TRUTH = "{true;false}"
KINDS = [TEXT, TERM, LIST, TEXT, NUMBER, "{" + ";".join([TEXT, NUMBER, TERM, LIST]) + "}"]


def values(rng):
    draft, kind = Draft(rng), rng.choice(KINDS)
    nodes = rng.choice([NAMES, NODES])
    draft.facts("e", draft.edges(nodes, is_acyclic=True), may_vary=True)
    draft.facts("w", ["x", "y", "a", "oslo"], [1, 2, 0.5])
    draft.facts("col", [(node, rng.choice(["x", "y", "a"])) for node in draft.some(nodes)])
    constant = kind.replace("&", "")
    for name in ("p", "q"):
        aggregator = rng.choice(["=", ":="])
        if kind == TEXT and rng.random() < 0.3:
            rows = [(node, rng.choice(["x", "y", "Z z"])) for node in draft.some(nodes)]
            draft.tables[name] = ("c0 value", rows)
            draft.add(f"any_{name} :- {name}(_).")
        else:
            draft.add(*(f"{name}({node}) {aggregator} {kind}." for node in draft.some(nodes)))
        if kind == KINDS[-1]:
            # Comparing kinds that can never be equal is an error.
            others = zip({"a": "efg", 1: [6, 7, 8]}[nodes[0]], [TEXT, NUMBER, TERM], strict=True)
            draft.add(*(f"{name}({node}) {aggregator} {value}." for node, value in others))
        kind = rng.choice([kind, kind, kind, KINDS[-1]])
    first = nodes[0]
    draft.add_some(
        4,
        [
            "copy(X) ? copy(X) {=;:=} p(X).",
            f"over(X) ? over(X) := p(X). over(X) := {{q(X);{kind} for e(X,_)}}.",
            "same(X,Y) ? same(X,Y) :- p(X) {==;!=} {p;q}(Y).",
            "differ(X) ? differ(X) :- col(X,_), not p(X) == q(X).",
            "joined(X,Y) ? joined(X,Y) :- V is p(X), V is q(Y).",
            f"equal(X) ? equal(X) :- p(X) {{==;!=}} {constant}.",
            "inverse(V,X) ? inverse(V,X) :- V is p(X).",
            "count(V) ? count(V) += 1 for V is {p;q}(X), e(X,Y).",
            "wrapped(X) ? wrapped(X) = {t(p(X));[p(X),q(X)];u(X,p(X));[X|[q(X)]]}.",
            "name(X) ? name(X) {=;:=} N for col(X,N).",
            'early(X) ? label(X) = N for col(X,N). early(X) :- label(X) {<;>=;==} {"x";"b"}.',
            "paid(X) ? tag(X) = N for col(X,N). paid(X) += w(V) for V is tag(X).",
            "all ? all {set=;bag=} {p(X);q(_);[X,p(X)]}.",
            "next(X) ? next(X) {set=;bag=} p(Y) for e(X,Y).",
            "target(X) ? target(X) {=;:=} t(Y) for e(X,Y).",
            f"spread(X) ? spread({first}) = p({first}). spread(Y) = spread(X) for e(X,Y).",
            f"round_trip(X) ? round_trip({first}) = {kind}."
            f" round_trip(X) = round_trip(Y) for e(X,Y)."
            " round_trip(Y) = round_trip(X) for e(X,Y).",
            f"route(X) ? before(Y) argmax= e(X,Y). route({first}) = []."
            " route(Y) = [Y|route(X)] for X is before(Y).",
            "unset(X) ? unset(X) :- col(X,_), not p(X).",
            "held ? held += 2 for ?p(X).",
        ],
    )
    if "p" not in draft.tables:
        draft.ask(f"p({{X;{first}}})")
    return draft.script()


def truths(rng):
    draft, nodes = Draft(rng), rng.choice([NAMES, NODES])
    draft.facts("e", draft.edges(nodes, is_acyclic=True), may_vary=True)
    draft.facts("n", nodes)
    draft.facts("s", draft.some(nodes, 3), [0, 1, 2, 5], may_vary=True)
    draft.facts("k", draft.some(nodes, 1))
    draft.add("on(X) :- k(X).")
    tests = (
        "{s(X) {>;<=;==;!=} {0..2};not s(X) > 1;on(X);not on(X);not e(X,_);?e(X,_);s(X) > 0, on(X)}"
    )
    if rng.random() < 0.2:
        draft.tables["t"] = ("c0 value", [(node, rng.random() < 0.5) for node in draft.some(nodes)])
    else:
        draft.add(f"t(X) := {{{TRUTH};{tests}}} for n(X).", f"t(X) := {TRUTH} for {{k(X);e(X,_)}}.")
        draft.ask("t(X)")
    draft.add_some(
        4,
        [
            "copy(X) ? copy(X) {=;:=} t(X).",
            f"over(X) ? over(X) := {TRUTH} for n(X). over(X) := t(X) for k(X).",
            "holds(X) ? holds(X) :- {t(X);n(X), not t(X);t(X), t(Y), e(X,Y)}.",
            f"known(X) ? known(X) :- t(X) {{==;!=}} {TRUTH}.",
            "alike(X,Y) ? alike(X,Y) :- e(X,Y), t(X) {==;!=} t(Y).",
            "total ? total += {t(X) * s(X);s(X) for t(X);t(X);s(X) for not t(X)}.",
            f"every(Y) ? every(Y) &= {{{tests};t(X)}} for e(Y,X).",
            f"whole ? whole &= {tests} for n(X).",
            "ready(X) ? ready(X) &= s(X) > 0. ready(X) &= ready(Y) for e(X,Y).",
            f"seen(Y) ? seen(Y) {{set=;bag=}} {{{tests};t(X)}} for e(Y,X).",
            "boxed(X) ? boxed(X) = [X,t(X)].",
            "stored(X,V) ? stored(X,V) :- V is t(X).",
            f'mixed(X) ? mixed(X) := {{t(X);{TRUTH} for n(X)}}. mixed(X) := {{3;0;"x"}} for k(X).',
            f"passed(X) ? odd(X) := t(X). odd({nodes[0]}) := {{3;0;[a]}}."
            f" passed(X) :- n(X), {{;not }}odd(X).",
        ],
    )
    return draft.script()


def aggregators(rng):
    draft, nodes = Draft(rng), rng.choice([NAMES, NODES])
    rows = [(rng.choice(nodes[:3]), rng.choice(["x", "y", "z"])) for _ in range(rng.randint(3, 8))]
    draft.facts("m", rows, [0, 1, 1, 2, -1, 2.5], may_vary=True)
    draft.facts("e", draft.edges(nodes, is_acyclic=True), [1, 2, 4])
    draft.facts("k", draft.some(nodes, 1))
    draft.add("sum(P) += m(P,S).")
    body = "{m(P,S);m(P,_);2 * m(P,S);m(P,S) * e(P,Q);m(P,S) for not k(P);sum(Q) for e(P,Q)}"
    first = nodes[0]
    draft.add_some(
        4,
        [
            f"average(P) ? average(P) mean= {body}.",
            f"pooled(P) ? pooled(P) mean= {body}. pooled(P) mean= e(P,Q). pooled({first}) mean= 3.",
            "repeated ? repeated mean= 1. repeated mean= 1. repeated mean= {4;sum(_)}.",
            "below(P) ? below(P) mean= m(P,S). below(P) mean= below(Q) for e(P,Q).",
            f"listed(P) ? listed(P) {{set=;bag=}} {body}.",
            f"both(P) ? both(P) bag= {body}. both(P) bag= S for m(P,S). both(P) bag= 1 for k(P).",
            "twice ? twice bag= 1. twice bag= {1;a}. twice bag= {1;sum(_)}.",
            "takes(P) ? takes(P) {set=;bag=} {S;t(S);[S,P]} for m(P,S).",
            "nested(P) ? nested(P) set= S for m(P,S). nested(P) set= nested(Q) for e(P,Q).",
            "size(P) ? held(P) {set=;bag=} m(P,S). size(P) = length(held(P)).",
            "again(P) ? kept(P) {set=;bag=} m(P,S). again(P) += X for X in kept(P).",
            "top(P)"
            " ? top(P) {argmax=;argmin=} {m(P,S);m(P,S) * m(P,S);e(P,Q) + sum(Q);m(P,S) + e(P,Q)}.",
            "best ? best {argmax=;argmin=} {sum(P);m(P,S);e(P,Q);sum(P) * e(P,Q)}.",
            "gain(P) ? pick(P) argmax= e(P,Q). gain(P) = sum(Q) for Q is pick(P).",
            "last(P) ? last(P) := {sum(P);m(P,S);0 for e(P,_)}."
            " last(P) := {7 for k(P);e(P,Q) for k(Q)}.",
            f"depth(P) ? depth(P) := 0 for e(P,_). depth(P) := sum(P)."
            f" depth({first}) := 1 + depth({nodes[1]}).",
            "passes(P) ? passes(P) &= m(P,_) {>;<=;!=} {0..2}.",
        ],
    )
    return draft.script()


def texts(rng):
    draft = Draft(rng)
    lines = ["owls hunt mice", "a  b a", "", "a,b,,c", " x ", "mice", "ab", "été à"]
    draft.facts("line", rng.sample(lines[:-1], 3), [1, 2], may_vary=True)
    draft.facts("n", draft.some([0, 1, 2, 3]))
    draft.add(*(f"l({i}) = {LIST}." for i in range(3)))
    draft.add_some(
        4,
        [
            "size(S) ? size(S) = length(S) for line(S).",
            "long(I) ? long(I) :- length(l(I)) {>;==} {0..1}.",
            'words(S) ? words(S) = {split(S);split(S,",");split(S,"");split(S," ")} for line(S).',
            'count(W) ? count(W) += line(S) for W in {split(S);split(S,"")}.',
            "rare(W)"
            " ? rare(W) :- line(S), member(W,split(S)), not {W in [a,mice];member(W,l(I)), n(I)}.",
            "part(S,I) ? part(S,I) = substring(S,I{;,I+1;,I+2;,3}) for line(S), n(I).",
            "gram(G) ? gram(G) += line(S) for between(0,length(S)-2,I), G is substring(S,I,I+2).",
            'glued(S,I) ? glued(S,I) = concat(S,{"-",I;I;S,I}) for line(S), n(I).',
            "chain(I,J) ? chain(I,J) = concat(l(I),{l(J);[I],l(J)}).",
            "element(I,X) ? element(I,X) += 1 for {X in l(I);member(X,concat(l(I),l(I)))}.",
            "inside(I,J) ? inside(I,J) :- n(J), n(I), {;not }J in l(I).",
            "pattern(X) ? pattern(X) :- {t(X);[X]} in l(_).",
            "listed(X) ? listed(X) += line(S) for X in [{1;S},{1;a},{2;S}].",
            "sum ? sum += X * Y for n(X), Y in [1,X,X+1].",
            'repeat(3) ? repeat(0) = "x". repeat(N) = concat(repeat(N-1),N) for N > 0.',
            "tail(S,N) ? drop(S) = 0 for length(S) == 0. drop(S) = 1 + drop(T) for length(S) > 0,"
            " T is substring(S,1). tail(S,N) :- line(S), N is drop(S).",
        ],
    )
    return draft.script()
