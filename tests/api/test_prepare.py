"""`Program.prepare`: charts for new examples, from tables that are loaded once."""

from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import dynasql

CKY = dynasql.Program.load("cky.rules")


def sentences(*lines):
    words = [line.split() for line in lines]
    rows = [(n, w, i, i + 1) for n, own in enumerate(words) for i, w in enumerate(own)]
    return {
        "word": pd.DataFrame(rows, columns=["example", "w", "i", "k"]),
        "end": pd.DataFrame(enumerate(map(len, words)), columns=["example", "n"]),
    }


@pytest.fixture
def grammar(folder):
    return dynasql.read_grammar("owls.lt")


def test_its_charts_are_whole_charts_that_do_not_affect_each_other(grammar):
    first, second = (
        sentences("owls hunt mice"),
        sentences("the owl watches a mouse", "mice hunt owls"),
    )
    with CKY.prepare(facts=grammar) as model:
        charts = [model.run(first), model.run(facts=second)]
        charts[0].assert_facts('rewrite("V",hunt) += 1')
        fresh = [CKY.run(facts={**grammar, **own}) for own in (first, second)]
        fresh[0].assert_facts('rewrite("V",hunt) += 1')
        for chart, expected in zip(charts, fresh, strict=True):
            assert_frame_equal(chart.query("constit(X,I,K)"), expected.query("constit(X,I,K)"))
            assert_frame_equal(chart.best(), expected.best())
            pattern = "rewrite(X,Y,Z)"
            assert_frame_equal(chart.outside().query(pattern), expected.outside().query(pattern))
        charts[1].save("chart.duckdb")
        assert_frame_equal(dynasql.Chart.open("chart.duckdb").query(), fresh[1].query())
        charts[1].close()
        assert_frame_equal(model.run(second).query(), fresh[1].query())
    with pytest.raises(dynasql.DynaError, match="closed"):
        model.run(first)


def test_new_examples_replace_all_of_the_prepared_ones(cli, grammar):
    cli("load c.duckdb --grammar owls.lt --sentences owls.txt")
    model, new = CKY.prepare("c.duckdb"), sentences("owls hunt mice")
    assert_frame_equal(model.run().query(), CKY.run("c.duckdb").query())
    assert model.run(new).query()["example"].tolist() == [0]
    with pytest.raises(dynasql.DynaError, match="end/1 has no table"):
        model.run({"word": new["word"]})
    with pytest.raises(dynasql.DynaError, match="word/3 has no rules, no facts and no table"):
        CKY.prepare(facts=grammar).run()


def test_a_shared_table_can_be_given_anew_from_several_threads():
    edges = pd.DataFrame({"a": range(20), "b": range(1, 21), "weight": 2})
    rules = "far(A) min= 0 for source(A). far(B) min= far(A) + edge(A,B). goal min= far(20)."
    model = dynasql.Program(rules).prepare(facts={"edge": edges})

    def distance(source):
        return model.run({"source": [(source,)]}).query()["weight"].item()

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(distance, range(9))) == [2 * (20 - n) for n in range(9)]


def test_a_closed_chart_says_so():
    chart = dynasql.Program("goal += p(_).").prepare().run({"p": [("a",)]})
    chart.close()
    with pytest.raises(dynasql.DynaError, match="the chart has been closed"):
        chart.query()


def test_what_follows_from_the_prepared_tables_alone_is_computed_once():
    rules = """
        :- prune(near(A,B), threshold(0.2)).
        near(A,B) += edge(A,B).  near(A,C) += near(A,B) * edge(B,C).
        goal += source(A) * near(A,_).
    """
    edge = pd.DataFrame({"a": [1, 2, 3], "b": [2, 3, 4], "weight": 0.5})
    model = dynasql.Program(rules).prepare(facts={"edge": edge})
    with pytest.warns(dynasql.DynaWarning, match="near/2 was pruned"):
        first, second = (model.run({"source": [(n,)]}, outputs="goal") for n in (1, 3))
        other = model.run({"source": [(3,)], "edge": edge.assign(weight=0.25)}, outputs="goal")
    assert [chart.query()["weight"][0] for chart in (first, second, other)] == [0.75, 0.5, 0.25]
    assert second.approximate == ("near/2 was pruned",)
    assert first.statistics["rounds"] > second.statistics["rounds"] == 0
