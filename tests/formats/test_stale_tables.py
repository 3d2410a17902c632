"""Tables that describe a database's old text must not attach to new text."""

import pytest
from reading import saved

TABLES = "SELECT table_name FROM duckdb_tables() WHERE schema_name = 'main' ORDER BY 1"
CONLLU = "1\ta\ta\tX\tX\t_\t0\troot\t_\t_\n"


@pytest.mark.parametrize(
    ("flag", "name", "text", "dropped"),
    [
        ("--sentences", "s.yld", "3 a\n", "example_weight/0"),
        ("--brackets", "b", "(:X a b) c\n", "bracket/2, labelled_bracket/3"),
        ("--conllu", "c", CONLLU, "deprel/3, lemma/3, upos/3, xpos/3"),
    ],
)
def test_new_text_takes_the_old_annotations_with_it(cli, sql, flag, name, text, dropped):
    assert cli(f"load d.duckdb --graph {saved('1 2', 'g')} {flag}", saved(text, name)).status == 0
    before = sql("d.duckdb", TABLES)
    assert "no such file" in cli("load d.duckdb --sentences owls.txt --table t=absent").error
    assert "dropped" not in cli(f"load d.duckdb {flag}", name).err
    assert sql("d.duckdb", TABLES) == before
    assert f"dropped {dropped}, which" in cli("load d.duckdb --sentences owls.txt").err
    kept = [name for (name,) in sql("d.duckdb", TABLES)]
    assert kept == ["edge_2", "end_1", "node_1", "node_number_2", "word_3"]


def test_a_users_own_tables_are_kept_with_a_warning(cli, sql):
    saved("example,label\n1,spam\n", "gold.csv"), saved("a,b\n5,6\n", "e.csv"), saved("1 2", "g")
    assert "warning" not in cli("load d.duckdb --table gold=gold.csv --graph g").err
    assert "warning" not in cli("load d.duckdb --sentences owls.txt").err
    assert "kept gold/1, which may" in cli("load d.duckdb --sentences owls.txt --quiet").err
    assert "kept node/1, node_number/2" in cli("load d.duckdb --table edge=e.csv").err
    assert sql("d.duckdb", "FROM gold_1") == [(1, "spam")]


def test_a_run_on_new_text_does_not_read_the_old_annotations(cli, sql):
    cli("load d.duckdb --brackets", saved("(a b) c\n(a b)\n"))
    rules = saved("goal += word(_,_,_) * ?end(_N). goal += 100 * bracket(_,_).", "r.rules")
    done = cli(f"run {rules} --db d.duckdb --format csv --sentences", saved("a b c d\n"))
    assert [row[:2] for row in done.rows] == [["1", "4.0"]]
    assert "is read from" not in done.err
    assert len(sql("d.duckdb", "FROM bracket_2")) == 2
