import pytest
from reading import assert_fault, assert_robust, contents, rows, saved

from dynasql.errors import DynaWarning
from dynasql.formats import read_graph

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("error::dynasql.errors.DynaWarning"),
]
EDGES = [(1, 2, 0.5), (2, 3, 2)]


@pytest.mark.parametrize(
    "text",
    [
        "# from to\n1 2 0.5\n\n2\t3   2\n",
        "1 2 0,5\n2 3 2\n",
        "1,2,0.5\n2,3,2\n",
        "1 | 2 | 0.5\n2 | 3 | 2\n",
        "1 -> 2 0.5\n2 -> 3 2\n",
        "1, 2, 0.5\n2, 3, 2\n",
        "a;b;km\n1;2;0,5\n2;3;2\n",
        ",Weight,Target,Source,kind\n0,0.5,2,1,x\n1,2,3,2,y\n",
        "c roads\np sp 3 2\na 1 2 0.5\na 2 3 2\n",
    ],
)
def test_spellings_of_one_graph(text):
    assert contents(read_graph(saved(text))) == {
        "edge/2": EDGES,
        "node/1": [(1,), (2,), (3,)],
        "node_number/2": [(1, 0), (2, 1), (3, 2)],
    }
    assert_robust(read_graph, text)


def test_text_nodes_and_headers():
    assert rows(read_graph(saved('007 NA\n" null\n'))["edge/2"]) == [
        ("007", "NA", 1),
        ('"', "null", 1),
    ]
    assert rows(read_graph(saved("from\tto\nNew York\tNA\n"))["edge/2"]) == [("New York", "NA", 1)]
    assert len(read_graph("input", header=False)["edge/2"]) == 2
    assert read_graph(saved("a b log_weight\nx y -1\n"))["edge/2"].columns[-1].name == "log_weight"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.0,2.0\n2.0,3.0\n", "every node is text"),
        ("#REF!,2\n2,3\n", "read as a comment"),
        ("u,v\nx,y\ny,z\n", "may be a header"),
        ("p sp 2 1\na 1 3 5\n", "1 to 2"),
    ],
)
def test_doubtful_edges(text, message):
    with pytest.warns(DynaWarning, match=message):
        read_graph(saved(text))


def test_a_title_is_skipped():
    with pytest.warns(DynaWarning, match="title"):
        assert rows(read_graph(saved("Roads of the county\n1 2 0.5\n2 3 2\n"))["edge/2"]) == EDGES


def test_undirected_adds_only_the_missing_edges():
    found = read_graph(saved("1 2\n2 1\n2 3\n3 3\n"), undirected=True)["edge/2"]
    assert [row[:2] for row in rows(found)] == [(1, 2), (2, 1), (2, 3), (3, 3), (3, 2)]


def test_nodes_without_edges():
    saved("1\n2\n3\n", "g.v")
    assert len(read_graph(saved("1 2\n", "g.e"))["node/1"]) == 3
    assert len(read_graph(saved("p edge 4 1\ne 1 2\n"))["node/1"]) == 4


def test_dimacs_that_is_cut_short():
    with pytest.warns(DynaWarning, match="promises 2 edges"):
        assert len(read_graph(saved("p sp 2 2\na 1 2 5\n"))["edge/2"]) == 1


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("1 2 5\n2 3\n", 2, "has 2 columns"),
        ("1 2 5\n2 3 far\n", 2, "not a number"),
        ("1 2 5 1999\n", 1, "unclear which"),
        ("1,2\n,3\n", 2, "empty"),
        ("source,weight\nx,0.5\n", 1, "two nodes"),
        ("%%MatrixMarket matrix\n3 3 1\n1 2 1\n", 1, "Matrix Market"),
        ("p sp 2 1\na 1 2\n", 2, "no length"),
    ],
)
def test_faults(text, line, message):
    assert_fault(read_graph, text, line, message)
