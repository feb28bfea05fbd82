"""A matrix with names along its top and its side."""

from collections import Counter
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.pieces import Log, Options, Piece, advice
from mdsbm_jax.readers.tables import direction, keys
from mdsbm_jax.readers.tables.header import loose
from mdsbm_jax.readers.tables.headings import headings
from mdsbm_jax.readers.tables.margins import (
    AGAIN,
    drop_repeats,
    mark_margins,
    report_shape,
    require_names,
    told_apart,
)
from mdsbm_jax.readers.tables.numbers import is_number
from mdsbm_jax.readers.tables.roles import locate_all
from mdsbm_jax.readers.tables.table import Table
from mdsbm_jax.readers.tables.weights import bad_cells, bad_weight, table_weights
from mdsbm_jax.readers.tables.where import filtered, tested_columns


def read_matrix(table: Table, side: int | None, options: Options, log: Log) -> Piece:
    """Read a matrix whose row names are in column `side`, or whose rows follow its columns."""
    options.refuse(table.origin, "a matrix", "source", "target")
    if side is None:
        return _read_without_row_names(table, options, log)
    table, columns, corner, captions = headings(table, side, options, log)
    stubs = locate_all(table, options.layer, "layer")
    if taken := set(stubs + tested_columns(table, options)) & set(_crossing(table, side, columns)):
        raise InputError(
            f"{table.origin} is a matrix, and {table.title(min(taken))} is one of its nodes, so "
            "layer= (--layer) and where= (--where) do not apply to it. Remove them."
        )
    columns = [j for j in columns if j not in stubs + tested_columns(table, options)]
    table = _without_headings(filtered(table, options, log), side, columns, options, log)
    values, faulty = table_weights(table, columns, options, log)
    names, codes = table.names(side)
    top = _aligned(
        [table.header[j] for j in columns], list(dict.fromkeys(names)), table.origin, log
    )
    used = [k for k, name in enumerate(top) if name or not np.isnan(values[k]).all()]
    if not used or not len(table):
        raise InputError(f"{table.origin}: The matrix has no nodes. Export it again.")
    named = keys.combined(table, [table.names(column) for column in stubs])
    layers = list(dict.fromkeys(named[0]))
    layer = keys.recoded(named, layers)
    down = told_apart([names[code] for code in codes], layer.tolist())
    top = told_apart([top[k] for k in used], [0] * len(used))
    titles = [cell for row in table.above for cell in row if cell]
    flipped = direction.columns_send(table.origin, corner, captions, titles, options, log)
    piece = _piece(table.origin, down, top, values[used].T, (layers, layer), flipped, options, log)
    piece.kind = f"a labelled matrix whose {'columns' if flipped else 'rows'} send"
    piece.layers_ordered = not stubs
    down_once = list(dict.fromkeys(down))
    mark_margins(piece, down_once, top, flipped)
    require_names(piece, down, table.at, log)
    require_names(piece, top, lambda k: f"{table.origin}, column {columns[used[k]] + 1}", log)
    drop_repeats(piece)
    down, top = (
        [n for n in line if n not in piece.totals and AGAIN not in n] for line in (down_once, top)
    )
    report_shape(piece, table, down, top, options)
    if faulty:
        piece.fault = partial(_fault, table, side, columns, set(down) ^ set(top))
    return piece


def _crossing(table: Table, side: int, columns: list[int]) -> list[int]:
    rows = set(table.names(side)[0])
    return [j for j in columns if table.header[j] in rows]


def _read_without_row_names(table: Table, options: Options, log: Log) -> Piece:
    origin, columns = table.origin, list(range(len(table.header)))
    options.refuse(origin, "a matrix", "weight", "layer", "where")
    values, faulty = table_weights(table, columns, options, log)
    used = [j for j in columns if table.header[j] or not np.isnan(values[j]).all()]
    numbered = not any(table.header)
    if len(table) != len(used):
        raise InputError(
            f"{origin}: The matrix has {len(table):,} rows without names and {len(used):,} "
            "columns. The file may be truncated. Make it square, or name the rows."
        )
    names = [str(i) if numbered else table.header[j] for i, j in enumerate(used)]
    names, flipped = told_apart(names, [0] * len(used)), bool(options.columns_send)
    layers = [""], np.zeros(len(table), dtype=np.int16)
    piece = _piece(origin, names, names, values[used].T, layers, flipped, options, log)
    piece.kind = "a matrix without names" if numbered else "a labelled matrix"
    piece.kind += f" whose {'columns' if flipped else 'rows'} send"
    piece.nodes_ordered = piece.numbered = numbered
    mark_margins(piece, names, names, flipped)
    require_names(piece, names, lambda k: f"{origin}, column {used[k] + 1}", log)
    drop_repeats(piece)
    if not numbered:
        log.note(f"{origin}: The rows have no names, and were taken in the columns' order.")
    if faulty:
        piece.fault = partial(_fault, table, None, columns, set())
    return piece


def _without_headings(
    table: Table, side: int, columns: list[int], options: Options, log: Log
) -> Table:
    """Without the rows that have no number and no column: units, groups, the header again."""
    top = {loose(table.header[j]) for j in columns} - {""}
    names, codes = table.names(side)
    idle = np.array([loose(name) not in top for name in names])[codes]
    for j in columns:
        if not idle.any():
            return table
        cells, which = table.columns[j].take(np.flatnonzero(idle)).distinct()
        again = table.header[j]  # which may be a number
        idle[idle] = np.array([cell == again or not is_number(cell) for cell in cells])[which]
    if idle.any():
        log.note(
            f"{table.at(int(idle.argmax()))}: Skipped rows that have no numbers and no column: "
            f"{idle.sum():,}."
        )
    return table.where(~idle)


def _aligned(top: list[str], down: list[str], origin: str, log: Log) -> list[str]:
    """The column names, spelled as the row that each can only be."""
    in_top, in_down = set(top), set(down)
    spare = [name for name in down if name not in in_top]
    times = Counter(map(loose, spare)) + Counter(loose(n) for n in top if n not in in_down)
    spelling = {loose(name): name for name in spare if times[loose(name)] == 2}
    aligned = [name if name in in_down else spelling.get(loose(name), name) for name in top]
    if pairs := [f"{old} = {new}" for old, new in zip(top, aligned, strict=True) if old != new]:
        log.note(f"{origin}: Matched columns to rows that are spelled otherwise: {quoted(pairs)}.")
    return aligned


def _piece(
    origin: str,
    down: list[str],
    top: list[str],
    values: NDArray[np.float64],
    layers: keys.Coded,
    flipped: bool,
    options: Options,
    log: Log,
) -> Piece:
    nodes = tuple(dict.fromkeys(down + top))
    listed = values != 0  # with bad cells, and empty ones
    if options.missing != "unknown":
        listed &= ~np.isnan(values)
    elif options.undirected:  # a 0 on one side says that the empty cell on the other is known
        listed[:] = True
    i, j = np.nonzero(listed)
    weight, ends = values[i, j], (places(down, nodes)[i], places(top, nodes)[j])
    above = (j - i)[weight > 0]
    if len(above) > 5 and not options.undirected and (above.min() >= 0 or above.max() <= 0):
        log.note(
            f"{origin}: Only one triangle of the matrix is filled. If its edges go both ways, "
            "pass undirected=True (--undirected)."
        )
    source, target = ends[::-1] if flipped else ends
    edges = Edges(nodes, tuple(layers[0]), layers[1][i], source, target, weight)
    return Piece(origin, "", edges.where((source != target) | (weight > 0)))


def _fault(
    table: Table,
    side: int | None,
    columns: list[int],
    one_sided: set[str],
    codes: NDArray[np.float64],
) -> InputError:
    cells = bad_cells(table, columns, codes)
    row = cells[0][0]
    names = [
        (str(i) if side is None else table.cell(i, side).strip(), table.header[j] or str(j))
        for i, j in cells
    ]
    spelled, fix = [table.cell(*cell) for cell in cells], ""
    if all(map(is_number, spelled)) and all(one_sided.intersection(pair) for pair in names):
        others = advice("drop_nodes", sorted(one_sided), 100)
        fix = f"To read only the nodes that have a row and a column, pass {others}."
    return bad_weight(table.at(row), spelled, " (row {!r}, column {!r})".format(*names[0]), fix)
