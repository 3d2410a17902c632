"""What a newcomer is told, and is spared, on first trying the bundled programs."""

import warnings

import pytest

import dynasql


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("cky.rules --grammar samples/owls.lt", "word/3 can come from --sentences FILE"),
        ("paths.rules --graph samples/roads.csv", "--fact or --table source=FILE"),
        ("compose.rules --fst a=samples/spell.fst.txt", "b_arc/4 can come from --fst b=FILE"),
    ],
)
def test_a_missing_input_names_its_flag(cli, command, advice):
    assert advice in cli(f"run {command}").error


def test_best_names_the_input_that_is_empty(cli):
    done = cli("best paths.rules --graph samples/roads.csv --fact source(barn)")
    assert "there are no facts of target/1" in done.err


def test_a_readers_extra_tables_draw_no_warning(tmp_path):
    (graph := tmp_path / "g.txt").write_text("a b 2\n")
    facts, program = dynasql.read_graph(graph), dynasql.Program("goal += edge(_,_).")
    with warnings.catch_warnings():
        warnings.simplefilter("error", dynasql.DynaWarning)
        assert program.run(facts=facts).query()["weight"].tolist() == [2]
    with pytest.warns(dynasql.DynaWarning, match="never reads node/1"):
        program.run(facts={"edge": facts["edge/2"], "node": facts["node/1"]})


def test_function_tags_are_dropped_unless_the_grammar_has_them(cli, write):
    write("g.lt", "S --> NP NP-OBJ\nNP --> a\nNP-OBJ --> b\n")
    write("t.mrg", "( (S=2 (NP-SBJ-1 a) (NP-OBJ b)) )\n")
    line = "run bracketed.rules --grammar g.lt --brackets t.mrg --labelled --format csv"
    rows = cli(f"{line} --query wanted(L,_,_)").rows
    assert sorted(row[1] for row in rows) == ["NP", "NP-OBJ", "S"]


def test_run_names_the_input_that_is_empty(cli):
    done = cli("run reach.rules --graph samples/roads.csv")
    assert "there are no facts of source/1" in done.err
    assert not cli("run reach.rules --graph samples/roads.csv --query connected(A,B)").err


def test_two_machines_need_names(cli):
    done = cli("run compose.rules --fst samples/spell.fst.txt --fst samples/french.fst.txt")
    assert done.status == 2 and "--fst a=FILE" in done.err


def test_a_model_with_nothing_to_count_gets_one_warning(cli):
    assert cli("run hmm.rules --sentences samples/barn.txt").err.count("no initial facts") == 1
