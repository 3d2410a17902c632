"""What the sequence programs need of the language: text functions, chosen items, paired ranks."""

import pytest

import dynasql

PATHS = """
    edge(a,b) += 0.5.  edge(b,b) += 0.5.  edge(b,f(c)) += 0.5.
    path(a).
    path(B) += path(A) * edge(A,B).
    goal += path(f(c)).
"""


def test_text_functions_survive_saving(tmp_path):
    rules = """
        word("Éclairs").
        part(P,S,E,C) :- word(W), P is prefix(lower(W), 2), S is suffix(W, 9), E is suffix(W, 0),
                         C is word_class(W).
    """
    dynasql.Program(rules).run().save(tmp_path / "chart.duckdb")
    found = dynasql.Chart.open(tmp_path / "chart.duckdb").query("part(P,S,E,C)")
    assert found.values.tolist() == [["éc", "Éclairs", "", "UNK-CAPS-s", True]]


def test_the_names_of_text_functions_stay_free():
    rules = "goal += prefix(I,J) * N for N is prefix(I,J) + lower(2)."
    program = dynasql.Program(rules, functions={"lower": lambda n: n - 1})
    assert program.run(facts={"prefix": [(1, 2)]}).query()["weight"][0] == 2


@pytest.mark.parametrize(
    ("call", "message"), [("lower(7)", "must be text"), ("prefix(W,-1)", "0 or more")]
)
def test_a_text_function_refuses_other_values(call, message):
    with pytest.raises(dynasql.DynaError, match=message):
        dynasql.Program(f"w(owl). goal :- w(W), W is {call}.").run()


def test_chosen_items_of_each_derivation(cli, write):
    write("paths.rules", PATHS)
    best = cli("best paths.rules -k 2 --items edge(b,To) --format csv")
    assert best.out.split() == ["rank,To", "1,f(c)", "2,b", "2,f(c)"]
    drawn = dynasql.Program(PATHS).run().sample(3, items="edge(A,f(X))")
    assert drawn.values.tolist() == [[n, "b", "c"] for n in (1, 2, 3)]
    assert "did you mean edge/2" in cli("best paths.rules --items egde(A,B)").error
    assert "collide" in cli("best paths.rules --items edge(Rank,B)").error
    assert "arithmetic" in cli("best paths.rules --items edge(A+1,B)").error
    assert cli("best paths.rules --items edge --rows").status == 2


@pytest.mark.parametrize(("seed", "has_loop"), [("", False), ("c(I,I,U,U) += at(I,U).", True)])
def test_two_widths_need_no_loop_unless_both_can_be_zero(cli, write, seed, has_loop):
    rules = """
        at(1,1).  at(1,2).  at(2,1).  at(2,2).
        c(I-1,I,U,U) += at(I,U).
        c(I,I,U-1,U) += at(I,U).
        c(I,K,U,W) += c(I,J,U,V) * c(J,K,V,W).
        goal += c(_,_,_,_).
    """
    write("pairs.rules", rules + seed)
    assert ("until nothing changes" in cli("compile pairs.rules --show plan").out) == has_loop


def test_new_text_sets_aside_a_databases_examples(write, sql):
    write("new.txt", "a b c\n")
    sql("old.duckdb", "CREATE TABLE score AS FROM (VALUES (1, 10), (2, 10)) t(example, weight)")
    program = dynasql.Program(":- optional(score/0). goal += word(_,_,_) + score.")

    def goals(facts):
        return program.run("old.duckdb", facts).query()["weight"].tolist()

    text = {"word": dynasql.read_sentences("new.txt")["word/3"]}
    assert goals(text) == [13, 10]
    sql("old.duckdb", "CREATE TABLE word AS SELECT 1 AS example, 'z' AS w, 0 AS i, 1 AS k")
    with pytest.warns(dynasql.DynaWarning, match="old text: score"):
        assert goals(text) == [3]
    text["word"].attrs.clear()
    with pytest.warns(dynasql.DynaWarning) as caught:
        assert goals(text) == [13, 10]
    assert "still read from score" in str(caught[-1].message)


def test_an_initial_table_that_nothing_needs_is_not_made():
    rules = """
        :- initial(p(X), often(X)), initial(n(X), said(X)).
        often(X) :- n(X) > 1.
        goal += p(_).
    """
    assert dynasql.Program(rules).run(facts={"p": [("a",)]}).query()["weight"][0] == 1
