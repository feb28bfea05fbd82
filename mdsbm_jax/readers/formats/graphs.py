"""Graphs of networkx and igraph, which are never imported here."""

from typing import Any

from mdsbm_jax.network.naming import tidy
from mdsbm_jax.readers.formats.attributed import AttributedEdge, read_attributed
from mdsbm_jax.readers.pieces import Log, Options, Piece
from mdsbm_jax.readers.tables.labels import distinct
from mdsbm_jax.readers.tables.table import as_cell, text


def read_networkx(
    graph: Any, origin: str, options: Options, log: Log, file_format: str = ""
) -> Piece:
    """A graph that was parsed from a `file_format` has its nodes' names in `label` or `name`."""
    names = [str(node) for node in graph]
    if file_format and options.node_labels is None:
        labels = (data.get("label", data.get("name")) for _, data in graph.nodes(data=True))
        names = [tidy(text(as_cell(new))) or old for new, old in zip(labels, names, strict=True)]
    nodes = distinct(names, map(str if file_format else repr, graph), origin, log)
    index = {node: i for i, node in enumerate(graph)}
    undirected = not graph.is_directed()
    edges = [
        AttributedEdge(index[u], index[v], undirected, data)
        for u, v, data in graph.edges(data=True)
    ]
    piece = read_attributed(origin, file_format or "a networkx graph", nodes, edges, options, log)
    if not file_format:
        piece.label, piece.nodes_ordered = str(graph.name), True
    return piece


def read_igraph(graph: Any, origin: str, options: Options, log: Log) -> Piece:
    ids = [str(i) for i in range(graph.vcount())]
    key = next((key for key in ("name", "label") if key in graph.vs.attributes()), None)
    names = ids
    if key is not None and options.node_labels is None:
        names = [text(as_cell(new)) or old for new, old in zip(graph.vs[key], ids, strict=True)]
    columns = {name: graph.es[name] for name in graph.es.attributes()}
    undirected = not graph.is_directed()
    edges = [
        AttributedEdge(u, v, undirected, {k: c[i] for k, c in columns.items() if c[i] is not None})
        for i, (u, v) in enumerate(graph.get_edgelist())
    ]
    nodes = distinct(names, ids, origin, log)
    piece = read_attributed(origin, "an igraph graph", nodes, edges, options, log)
    piece.label = str(graph["name"]) if "name" in graph.attributes() else ""
    piece.nodes_ordered, piece.numbered = True, names is ids
    return piece
