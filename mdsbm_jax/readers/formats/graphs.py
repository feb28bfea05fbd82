"""Graphs of networkx and igraph, which are never imported here."""

from typing import Any

from mdsbm_jax.readers.formats.attributed import EdgeList, read_attributed
from mdsbm_jax.readers.pieces import Log, Options, Piece
from mdsbm_jax.readers.tables.labels import distinct
from mdsbm_jax.readers.tables.table import as_cell, text


def read_networkx(graph: Any, origin: str, options: Options, log: Log) -> Piece:
    nodes = distinct([str(node) for node in graph], map(repr, graph), origin, log)
    index = {node: i for i, node in enumerate(graph)}
    edges, undirected = EdgeList(), not graph.is_directed()
    for u, v, data in graph.edges(data=True):
        edges.add((index[u], index[v]), undirected, data)
    piece = read_attributed(origin, "a networkx graph", nodes, edges, options, log)
    piece.label, piece.nodes_ordered = str(graph.name), True
    return piece


def read_igraph(graph: Any, origin: str, options: Options, log: Log) -> Piece:
    ids = [str(i) for i in range(graph.vcount())]
    key = next((key for key in ("name", "label") if key in graph.vs.attributes()), None)
    names = ids
    if key is not None and options.node_labels is None:
        names = [text(as_cell(new)) or old for new, old in zip(graph.vs[key], ids, strict=True)]
    columns = {name: graph.es[name] for name in graph.es.attributes()}
    edges, undirected = EdgeList(), not graph.is_directed()
    for i, ends in enumerate(graph.get_edgelist()):
        edges.add(ends, undirected, {k: c[i] for k, c in columns.items() if c[i] is not None})
    nodes = distinct(names, ids, origin, log)
    piece = read_attributed(origin, "an igraph graph", nodes, edges, options, log)
    piece.label = str(graph["name"]) if "name" in graph.attributes() else ""
    piece.nodes_ordered, piece.numbered = True, names is ids
    return piece
