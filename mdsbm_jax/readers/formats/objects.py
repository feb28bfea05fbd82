"""Networks that are already in memory. No library is imported here to recognise its objects."""

from typing import Any

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex, contents
from mdsbm_jax.readers.formats.arrays import dense, sparse
from mdsbm_jax.readers.formats.frames import read_arrow, read_pandas
from mdsbm_jax.readers.formats.graphs import read_igraph, read_networkx
from mdsbm_jax.readers.pieces import Dense, Log, Options, Piece
from mdsbm_jax.readers.tables.layout import read_grid
from mdsbm_jax.readers.tables.table import as_cell, grid_of_rows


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


def read_object(value: Any, name: str, options: Options, log: Log) -> Piece | Dense:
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


def _is_table(rows: Any, options: Options) -> bool:
    if not all(isinstance(row, list | tuple) for row in rows):
        return False
    named = any(isinstance(cell, str) for cell in rows[0])
    return named or options.layout == "edges" or options.source is not None
