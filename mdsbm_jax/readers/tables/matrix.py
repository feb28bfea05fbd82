"""A matrix with names along its top and its side."""

from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.readers.pieces import Log, NodeDoubt, Options, Piece, flag
from mdsbm_jax.readers.tables import direction, keys
from mdsbm_jax.readers.tables.headings import headings
from mdsbm_jax.readers.tables.margins import AGAIN, left_out, mark_margins, told_apart
from mdsbm_jax.readers.tables.table import Cells, Table, filled
from mdsbm_jax.readers.tables.weights import table_weights


def read_matrix(table: Table, side: int | None, options: Options, log: Log) -> Piece:
    """Read a matrix whose row names are in column `side`, or whose rows follow its columns."""
    options.refuse(table.origin, "a matrix", "source", "target")
    numbered = side is None and not any(table.header)
    if side is None:
        table, side = _with_row_names(table, log), len(table.header)
    table, columns, stubs, words = headings(table, side, options, log)
    if not columns or not len(table):
        raise InputError(f"{table.origin}: The matrix has no nodes. Export it again.")
    values, fault = table_weights(table, columns, options, log, side)
    named = keys.combined(table, [table.names(column) for column in stubs])
    layers = list(dict.fromkeys(named[0]))
    layer = keys.recoded(named, layers)
    names, codes = table.names(side)
    down = told_apart([names[code] for code in codes], layer.tolist())
    top = told_apart([table.header[j] for j in columns], [0] * len(columns))
    flipped = direction.columns_send(table.origin, words, options, log)
    edges = _edges(table.origin, down, top, values.T, (layers, layer), options, log)
    if flipped:
        edges = replace(edges, source=edges.target, target=edges.source)
    kind = "a matrix without names" if numbered else "a labelled matrix"
    piece = Piece(table.origin, f"{kind} whose {'columns' if flipped else 'rows'} send", edges)
    piece.tabular, piece.numbered, piece.layers_ordered = True, numbered, not stubs
    piece.nodes_ordered, piece.fault = numbered or table.in_memory, fault
    totals = mark_margins(piece, table, list(dict.fromkeys(down)), top, flipped, options)
    piece.doubts += _group_headings(down, top, np.isnan(values.T))
    spots = [table.at(i) for i in range(len(down))]
    spots += [f"{table.origin}, column {j + 1}" for j in columns]
    _drop_repeats(piece, dict(zip(down + top, spots, strict=True)), totals, log)
    return piece


def _with_row_names(table: Table, log: Log) -> Table:
    """The table with a last column that names each row as the column of the same rank."""
    titled = zip(table.header, table.columns, strict=True)
    used = [bool(name or filled(column.head(len(table)))) for name, column in titled]
    if len(table) != sum(used):
        raise InputError(
            f"{table.origin}: The matrix has {len(table):,} rows without names and {sum(used):,} "
            "columns. The file may be truncated. Make it square, or name the rows."
        )
    header = table.header
    if any(header):
        log.note(f"{table.origin}: The rows have no names, and were taken in the columns' order.")
    else:
        header = [str(rank) * use for rank, use in zip(np.cumsum(used) - 1, used, strict=True)]
    names = Cells([name for name, use in zip(header, used, strict=True) if use])
    return replace(table, header=[*header, ""], columns=[*table.columns, names])


def _edges(
    origin: str,
    down: list[str],
    top: list[str],
    values: NDArray[np.float64],
    layers: keys.Coded,
    options: Options,
    log: Log,
) -> Edges:
    """An edge from the row to the column of each cell that holds one."""
    nodes = tuple(dict.fromkeys(down + top))
    listed = values != 0  # with bad cells, and empty ones
    if options.missing != "unknown":
        listed &= ~np.isnan(values)
    elif options.undirected:  # a 0 on one side says that the empty cell on the other is known
        listed[:] = True
    i, j = np.nonzero(listed)
    weight, source, target = values[i, j], places(down, nodes)[i], places(top, nodes)[j]
    above = (j - i)[weight > 0]
    if len(above) > 5 and not options.undirected and (above.min() >= 0 or above.max() <= 0):
        log.note(
            f"{origin}: Only one triangle of the matrix is filled. If its edges go both ways, "
            "pass undirected=True (--undirected)."
        )
    edges = Edges(nodes, tuple(layers[0]), layers[1][i], source, target, weight)
    return edges.where((source != target) | (weight > 0))


def _group_headings(down: list[str], top: list[str], empty: NDArray[np.bool_]) -> list[NodeDoubt]:
    """Find the names that have an empty row and an empty column, and may be headings of groups.

    They are left out only if no other cell is empty, since a node with no edges looks the same.
    """
    rows, columns = empty.all(axis=1), empty.all(axis=0)
    blank = set(compress(top, columns))
    names = [name for name in compress(down, rows) if name in blank] if rows[0] else []
    if len(names) < 2 or rows[-1]:
        return []
    if empty[~rows][:, ~columns].sum(axis=1).max() <= 1:  # the diagonal may be empty
        return [NodeDoubt(names, "Left out the headings {names}.", "note", left_out=True)]
    return [NodeDoubt(names, "No cell is filled for {names}. Remove any headings with {drop}.")]


def _drop_repeats(piece: Piece, spots: dict[str, str], totals: set[str], log: Log) -> None:
    """Leave out the lines with no name of their own, each of which must be a total or no node."""
    repeats = [name for name in spots if AGAIN in name]
    strays = left_out(piece.doubts) - totals
    for name in repeats:
        given = name.partition(AGAIN)[0]
        if name not in totals and given and given not in strays:
            raise InputError(
                f"{spots[name]}: The line repeats the name {given!r}. If a column such as the year "
                f"tells rows apart, name it with {flag('layer', 'COLUMN')} or "
                f"{flag('where', 'COLUMN=VALUE')}. If the names are in another column, pass "
                f"{flag('name_column', 'COLUMN')}. To read one of several tables, pass "
                f"{flag('cells', 'B4:H20')}."
            )
        if name not in totals and not given:
            log.doubt(f"{spots[name]}: The row has numbers but no name, and was left out.")
    if repeats:
        log.note(f"{piece.origin}: Left out {count(len(repeats), 'line')} with no name of its own.")
        piece.drop_nodes(set(repeats))
        for doubt in piece.doubts:
            doubt.nodes[:] = [name for name in doubt.nodes if AGAIN not in name]
