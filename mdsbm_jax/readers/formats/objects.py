"""Reads networks that are already in memory: data frames, graphs, arrays and lists of rows.

No library is imported here just to recognise its objects.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex, contents
from mdsbm_jax.readers.formats.arrays import dense, sparse
from mdsbm_jax.readers.formats.attributed import EdgeList, read_attributed
from mdsbm_jax.readers.pieces import Dense, Log, Piece, ReadOptions
from mdsbm_jax.readers.tables.labels import distinct
from mdsbm_jax.readers.tables.layout import read_grid, read_table
from mdsbm_jax.readers.tables.table import Cells, Column, Table, as_cell, grid_of_rows, text


def is_rows(items: list[Any] | tuple[Any, ...]) -> bool:
    """Whether a list holds the rows of one table or matrix, and not several sources."""
    if not items:
        return False
    first = items[0]
    if isinstance(first, list | tuple):
        return len(first) > 1 and all(np.isscalar(cell) or cell is None for cell in first)
    return isinstance(first, np.ndarray) and first.ndim == 1


def _from(value: object, package: str) -> bool:
    return any(cls.__module__.partition(".")[0] == package for cls in type(value).__mro__)


def read_object(value: Any, name: str, options: ReadOptions, log: Log) -> Piece | Dense:
    options.refuse(name or "The source", "not a workbook", "sheet")
    if isinstance(value, Multiplex):
        origin = name or "the network"
        log.notes += [f"Earlier, of {origin}: {note}" for note in value.notes]
        log.earlier += value.warnings
        held = contents(value)
        if isinstance(held, Edges):
            return Piece(origin, "a network whose rows send", held, nodes_ordered=True, array=True)
        return Dense(origin, held.weights, "", held.nodes, held.layers, held.present, held.unknown)
    if _from(value, "networkx") and hasattr(value, "edges"):
        return read_networkx(value, name or "the graph", options, log)
    if _from(value, "igraph") and hasattr(value, "get_edgelist"):
        return read_igraph(value, name or "the graph", options, log)
    if hasattr(value, "tocoo"):
        return sparse(value, name or "the matrix", options)
    if _from(value, "pandas"):
        return read_pandas(value, name or "the frame", options, log)
    if _from(value, "polars") or _from(value, "pyarrow"):
        return read_arrow(value, name or "the frame", options, log)
    if isinstance(value, np.ndarray) and value.dtype.names and value.ndim == 1:
        value = [value.dtype.names, *value.tolist()]
    if isinstance(value, list | tuple) and _is_table(value, options):
        rows = [[as_cell(cell) for cell in row] for row in value]
        return read_grid(grid_of_rows(name or "the rows", rows, log), options, log)
    if isinstance(value, list | tuple) or hasattr(value, "__array__"):
        return dense(value, name or "the array")
    raise InputError(
        f"Cannot read {name or 'the source'}, of type {type(value).__name__}. Give a path, an "
        "array, a sparse matrix, a data frame or a graph, or a list or a dict of them."
    )


def _is_table(rows: Any, options: ReadOptions) -> bool:
    if not all(isinstance(row, list | tuple) for row in rows):
        return False
    named = any(isinstance(cell, str) for cell in rows[0])
    return named or options.layout == "edges" or options.source is not None


def read_arrow(frame: Any, origin: str, options: ReadOptions, log: Log) -> Piece:
    from mdsbm_jax.readers.tables.arrow import table_of

    frame = frame.collect() if hasattr(frame, "collect") else frame
    frame = frame.to_arrow() if hasattr(frame, "to_arrow") else frame
    if not hasattr(frame, "column_names"):
        raise InputError(f"{origin} is a single column. Give a whole table of edges.")
    return read_table(replace(table_of(frame, origin, 0, log), in_memory=True), options, log)


def read_pandas(frame: Any, origin: str, options: ReadOptions, log: Log) -> Piece:
    if frame.ndim == 1:  # as from groupby(["source", "target"]).size()
        frame = frame.to_frame(frame.name or "weight")
    if frame.empty:
        raise InputError(f"{origin}: The table is empty. Give one that has rows and columns.")
    titles = [text(as_cell(t[-1] if isinstance(t, tuple) else t)).strip() for t in frame.columns]
    columns = [_column(frame.iloc[:, i]) for i in range(len(titles))]
    table = Table(origin, titles, columns, range(len(frame)), "row")
    table = replace(table, point_is_usual=True, in_memory=True)
    index = frame.index
    for title, kind in [*frame.dtypes.items(), *index[:0].to_frame().dtypes.items()]:
        if getattr(kind, "ordered", False):
            log.categories[str(title)] = list(kind.categories)
    counted = index.names == [None] and index.dtype.kind in "iu"
    if not counted or options.describes or set(index[:9]) <= set(frame.columns):
        levels = [_column(index.get_level_values(i)) for i in range(index.nlevels)]
        names = ["" if name is None or name in titles else str(name) for name in index.names]
        above = [[""] * len(names) + [str(frame.columns.name)]] if frame.columns.name else []
        table = replace(table, header=names + titles, columns=levels + columns, above=above)
        edges = options.layout == "edges" or options.source is not None
        if index.nlevels == 1 and not edges and set(index) == set(frame.columns):
            return read_table(table, options, log, side=0)
        if edges and options.ends and options.ends[0].isdigit() and index.dtype.kind in "iu":
            table = replace(table, header=titles, columns=columns)
    return read_table(table, options, log)


def _column(series: Any) -> Column:
    import pyarrow as pa

    from mdsbm_jax.readers.tables.arrow import column_of

    try:
        if series.dtype.kind != "M" and not str(series.dtype).startswith(("period", "interval")):
            column = column_of(pa.array(series, from_pandas=True))
            if not isinstance(column.array.type, pa.BaseExtensionType):
                return column
    except (pa.ArrowException, TypeError, OverflowError):  # values of several types
        pass
    return Cells([as_cell(value) for value in series])


def read_networkx(graph: Any, origin: str, options: ReadOptions, log: Log) -> Piece:
    nodes = distinct([str(node) for node in graph], map(repr, graph), origin, log)
    index = {node: i for i, node in enumerate(graph)}
    edges, undirected = EdgeList(), not graph.is_directed()
    for u, v, data in graph.edges(data=True):
        edges.add((index[u], index[v]), undirected, data)
    log.node_values += zip(nodes, graph.nodes.values(), strict=True)
    piece = read_attributed(origin, "a networkx graph", nodes, edges, options, log)
    piece.label, piece.nodes_ordered = str(graph.name), True
    return piece


def read_igraph(graph: Any, origin: str, options: ReadOptions, log: Log) -> Piece:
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
    log.node_values += zip(nodes, (vertex.attributes() for vertex in graph.vs), strict=True)
    piece = read_attributed(origin, "an igraph graph", nodes, edges, options, log)
    piece.label = str(graph["name"]) if "name" in graph.attributes() else ""
    piece.nodes_ordered, piece.numbered = True, names is ids
    return piece
