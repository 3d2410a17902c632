import math

import networkx as nx
import numpy as np
import pytest
from reading import assert_fault, assert_robust, contents, rows, saved

from dynasql.errors import DynaError, DynaWarning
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
        ("1\t2\t5\n2\t\t5\n", 2, "empty"),
        ("source,target,cost,km\n1,2,3,4\n", 1, "which of cost, km"),
        ("1 2 {'weight': 3}\n2 3 {'weight': <far>}\n", 2, "cannot read the attributes"),
        ("(0, 0) (0, 1) {}\n", 1, "another delimiter"),
    ],
)
def test_faults(text, line, message):
    assert_fault(read_graph, text, line, message)


@pytest.mark.parametrize(
    ("text", "weight"),
    [
        ("id,source,target\n7,1,2\n", 1),
        ("Source,Target,Type,Id,Label\n1,2,Directed,0,road\n", 1),
        ("timestamp,dst,src\n1082040961,2,1\n", 1),
        ("source,target,start,end,weight\n1,2,1990,1995,5\n", 5),
        ("edge_id,cost,to_node,from_node,created_at\n7,5,2,1,2020-01-31\n", 5),
        ("start_time,end_time,end_station_id,start_station_id,km\n9:00,9:30,2,1,5\n", 5),
        ("source_type,target_type,target_id,source_id\na,b,2,1\n", 1),
        ("source,target,notes\n1,2,{}\n", 1),
        ("Ends,,Size\nsource,target,km\n1,2,5\n", 5),
        ("key v u\n0 2 1\n", 1),
        ("# Roads\n# ToNodeId\tFromNodeId\ttimestamp\n2\t1\t1082040961\n", 1),
        ("1 2 5 # a bridge, closed in winter\n", 5),
    ],
)
def test_columns_are_found_by_name(text, weight):
    assert rows(read_graph(saved(text))["edge/2"]) == [(1, 2, weight)]


@pytest.mark.parametrize(
    ("text", "message", "weight"),
    [
        ("source,target,lanes\n1,2,3\n", "lanes is read as the weight", 3),
        ("source,target,lanes,cost\n1,2,3,5\n", "cost is read as the weight", 5),
        ("source,target,time\n1,2,1082040961\n", "every edge weighs 1", 1),
        ("id,a,b,length\n7,1,2,5\n", "from a to b", 5),
        ("1 2 1082040961\n", "looks like times", 1082040961),
        ("1 2 {'length': 5}\n", "attribute length is not read", 1),
    ],
)
def test_a_doubtful_column_is_named(text, message, weight):
    with pytest.warns(DynaWarning, match=message):
        assert rows(read_graph(saved(text))["edge/2"]) == [(1, 2, weight)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("New\u00a0York Oslo\u3000S\n", [("New\u00a0York", "Oslo\u3000S", 1)]),
        ("a\u00a0b c\n", [("a\u00a0b", "c", 1)]),
        ('source,target\n" a",\u00a0\n', [(" a", "\u00a0", 1)]),
        ("u v\nv w\n", [("u", "v", 1), ("v", "w", 1)]),
    ],
)
def test_only_separators_split_an_edge(text, expected):
    assert rows(read_graph(saved(text))["edge/2"]) == expected


def test_an_id_that_recurs_in_the_next_column_is_a_node():
    with pytest.warns(DynaWarning, match=r"from id to friend|rating is read as the weight"):
        found = read_graph(saved("id,friend,rating\n1,2,5\n2,1,4\n"))
    assert rows(found["edge/2"]) == [(1, 2, 5), (2, 1, 4)]


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("kind", ["edgelist", "adjlist", "multiline_adjlist"])
def test_what_networkx_writes(kind, delimiter):
    graph = nx.DiGraph()
    graph.add_edge("a", "b", weight=np.float64(0.5), note="x, {y} # z")
    graph.add_edge("a", "c", weight=math.inf)
    graph.add_edge("c", "b")
    graph.add_node("alone")
    getattr(nx, f"write_{kind}")(graph, "input", delimiter=delimiter)
    tables = read_graph("input")
    weights = [1, 1, 1] if kind == "adjlist" else [0.5, math.inf, 1]
    assert rows(tables["edge/2"]) == [(*e, w) for e, w in zip(graph.edges, weights, strict=True)]
    assert len(tables["node/1"]) == (3 if kind == "edgelist" else 4)


def test_an_adjacency_list_is_known_by_name_or_by_being_told():
    expected = [(1, 2, 1), (1, 3, 1)]
    assert rows(read_graph(saved("1 2 3\n", "g.adjlist"))["edge/2"]) == expected
    assert rows(read_graph(saved("1 2 3 # a fork\n"), format="adjacency")["edge/2"]) == expected


def test_a_header_above_three_columns_of_words():
    with pytest.warns(DynaWarning, match="going from head to tail"):
        graph = read_graph(saved("head,relation,tail\nowl,eats,mouse\n"))
    assert contents(graph)["edge/2"] == [("owl", "mouse", 1)]
    with pytest.raises(DynaError, match="third column would be the weight, but has no numbers"):
        read_graph(saved("owl eats mouse\n"))
