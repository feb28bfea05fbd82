"""Clusters written onto the nodes of graphs."""

import igraph
import networkx as nx
import numpy as np
import pytest

from mdsbm_jax import InputError, MdsbmWarning, fit, read
from mdsbm_jax.results.tables.graphs import annotate

pytestmark = pytest.mark.filterwarnings("ignore:.*used more than once")


def ring(nodes):
    return nx.cycle_graph(nodes, create_using=nx.DiGraph)


def annotated(graph, source=None, **options):
    """Label each node by its place in the network that is read, and return that network."""
    net = read(graph if source is None else source, **options)
    annotate(net.nodes, np.arange(len(net.nodes)), graph)
    return net


@pytest.mark.parametrize(
    "nodes",
    [[7, 0, 3], [(0, 1), (1, 0), ("a", 2)], [1, "1", 2.5], [" a", frozenset("b"), np.int64(3)]],
)
def test_networkx_nodes_of_any_type(nodes):
    graph = ring(nodes)
    annotated(graph)
    assert list(graph.nodes(data="cluster")) == list(zip(nodes, range(3), strict=True))
    assert {type(cluster) for _, cluster in graph.nodes(data="cluster")} == {int}


@pytest.mark.parametrize("names", [None, ["b", "a", "c"], [2.0, 0.0, 1.0], ["a", "a", None]])
def test_igraph_vertices(names):
    graph = igraph.Graph.Ring(3, directed=True)
    if names:
        graph.vs["name"] = names
    annotated(graph)
    assert graph.vs["cluster"] == [0, 1, 2]


def test_a_graph_that_was_fitted_from_its_file(tmp_path):
    graph = ring([0, 1, 2])
    nx.set_node_attributes(graph, {0: "1", 1: "2", 2: "3"}, "label")
    nx.write_graphml(graph, path := tmp_path / "ring.graphml")
    assert annotated(graph, path, keep_nodes="3,1,2").nodes == ("3", "1", "2")
    assert dict(graph.nodes(data="cluster")) == {0: 1, 1: 2, 2: 0}


def test_nodes_that_were_not_fitted_have_no_cluster():
    graph = ring([5, 6, 7])
    other = igraph.Graph.from_networkx(graph)
    annotated(graph)
    annotated(graph, keep_nodes=[7, 6])
    annotated(other, graph, keep_nodes=[7, 6])
    assert dict(graph.nodes(data=True)) == {5: {}, 6: {"cluster": 1}, 7: {"cluster": 0}}
    assert other.vs["cluster"] == [None, 1, 0]


def test_graphs_that_do_not_match():
    with pytest.warns(MdsbmWarning, match="got no cluster: 'B'"):
        annotate(("a", "b"), np.arange(2), ring("aB"))
    with pytest.raises(InputError, match="None of the graph's nodes"):
        annotate(("a", "b"), np.arange(2), ring([0, 1]))
    with pytest.raises(InputError, match="networkx or an igraph"):
        annotate(("a", "b"), np.arange(2), np.eye(2))


def test_a_fit_annotates_the_graph_that_it_was_made_from(planted):
    layers = [nx.DiGraph(weights) for weights in planted[0].weights]
    result = fit(layers, 3, init=planted[1], max_iter=0)
    assert result.annotate(layers[0]) is layers[0]
    assert dict(layers[0].nodes(data="cluster")) == dict(enumerate(planted[1]))
