"""A matrix with names along its top and its side."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Edges, Regrouping
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.pieces import Log, NodeDoubt, Options, Piece, advice
from mdsbm_jax.readers.tables import direction, keys
from mdsbm_jax.readers.tables.header import loose
from mdsbm_jax.readers.tables.headings import headings
from mdsbm_jax.readers.tables.numbers import is_number
from mdsbm_jax.readers.tables.roles import locate_all
from mdsbm_jax.readers.tables.sums import NAMED
from mdsbm_jax.readers.tables.table import Table
from mdsbm_jax.readers.tables.totals import MARGIN, is_total, mark_totals
from mdsbm_jax.readers.tables.weights import bad_cells, bad_weight, table_weights
from mdsbm_jax.readers.tables.where import filtered, tested_columns

_AGAIN = "\0"
"""Joins a name that is empty or repeated to its count. Such a line has to prove a total."""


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
    down = _told_apart([names[code] for code in codes], layer.tolist())
    top = _told_apart([top[k] for k in used], [0] * len(used))
    titles = [cell for row in table.above for cell in row if cell]
    flipped = direction.columns_send(table.origin, corner, captions, titles, options, log)
    piece = _piece(table.origin, down, top, values[used].T, (layers, layer), flipped, options, log)
    piece.kind = f"a labelled matrix whose {'columns' if flipped else 'rows'} send"
    piece.layers_ordered = not stubs
    down_once = list(dict.fromkeys(down))
    _mark_totals(piece, down_once, top, flipped)
    _require_names(piece, down, table.at, log)
    _require_names(piece, top, lambda k: f"{table.origin}, column {columns[used[k]] + 1}", log)
    _drop_repeats(piece)
    down, top = (
        [n for n in line if n not in piece.totals and _AGAIN not in n] for line in (down_once, top)
    )
    _report_shape(piece, table, down, top, options)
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
    names, flipped = _told_apart(names, [0] * len(used)), bool(options.columns_send)
    layers = [""], np.zeros(len(table), dtype=np.int16)
    piece = _piece(origin, names, names, values[used].T, layers, flipped, options, log)
    piece.kind = "a matrix without names" if numbered else "a labelled matrix"
    piece.kind += f" whose {'columns' if flipped else 'rows'} send"
    piece.nodes_ordered = piece.numbered = numbered
    _mark_totals(piece, names, names, flipped)
    _require_names(piece, names, lambda k: f"{origin}, column {used[k] + 1}", log)
    _drop_repeats(piece)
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


def _told_apart(names: list[str], layers: list[int]) -> list[str]:
    seen: Counter[tuple[int, str]] = Counter()
    apart = []
    for key in zip(layers, names, strict=True):
        apart.append(f"{key[1]}{_AGAIN}{seen[key]}" if seen[key] or not key[1] else key[1])
        seen[key] += 1
    return apart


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


def _mark_totals(piece: Piece, down: list[str], top: list[str], flipped: bool) -> None:
    nodes = piece.edges.nodes
    index = {name: i for i, name in enumerate(nodes)}
    ends, crossing = {down[0], down[-1], top[0], top[-1]}, set(down) & set(top)
    hints = {index[name]: MARGIN for name in ends - crossing}
    hints |= {i: NAMED for i, name in enumerate(nodes) if _AGAIN in name}
    orders = [[index[name] for name in line] for line in (down, top)]
    mark_totals(piece, hints, orders[::-1] if flipped else orders)
    # A name such as "Total" is a node only amid the others on both sides, where it adds up nothing.
    amid = set(down[1:-1]) & set(top[1:-1])
    named = [
        n
        for n in nodes
        if is_total(n.partition(_AGAIN)[0]) and n not in amid and n not in piece.totals
    ]
    piece.totals += named
    piece.doubts = [
        d._replace(nodes=[n for n in d.nodes if n not in named and _AGAIN not in n])
        for d in piece.doubts
    ]
    piece.unproven = [name for name in named if name in crossing and _AGAIN not in name]


def _require_names(
    piece: Piece, names: Sequence[str], place: Callable[[int], str], log: Log
) -> None:
    for k, name in enumerate(names):
        if _AGAIN in name and name not in piece.totals:
            given = name.partition(_AGAIN)[0]
            problem = f"repeats the name {given!r}" if given else "has no name"
            raise InputError(
                f"{place(k)}: The line {problem}. Give each row and column of a matrix a name of "
                "its own. If a column such as the year tells rows apart, name it with layer= "
                "(--layer COLUMN) or where= (--where COLUMN=VALUE)."
            )
    if any(name.startswith(_AGAIN) for name in names):
        log.note(f"{piece.origin}: Left out totals that have no name.")


def _drop_repeats(piece: Piece) -> None:
    nodes = tuple(name for name in piece.edges.nodes if _AGAIN not in name)
    if not nodes:
        raise InputError(f"{piece.origin}: The matrix has no nodes. Export it again.")
    if len(nodes) < len(piece.edges.nodes):
        piece.edges = piece.edges.regrouped(Regrouping(nodes, places(piece.edges.nodes, nodes)))
        piece.totals = [name for name in piece.totals if _AGAIN not in name]


def _report_shape(
    piece: Piece, table: Table, down: list[str], top: list[str], options: Options
) -> None:
    def only(has: str, names: list[str]) -> str:
        return (
            f"{table.origin}: The matrix has {has} for {quoted(names)}. What is not a node can "
            f"be left out with {advice('drop_nodes', names)}."
        )

    cut_short = len(down) < len(top) and down == top[: len(down)] and table.unit == "line"
    in_down, in_top = set(down), set(top)
    if cut_short and options.layout is None and table.cell(len(table) - 1, 0) not in piece.totals:
        piece.refusals.append(NodeDoubt(top[len(down) :], partial(_truncated, table)))
    piece.doubts += [
        NodeDoubt(
            [name for name in down if name not in in_top], partial(only, "a row but no column")
        ),
        NodeDoubt(
            [name for name in top if name not in in_down], partial(only, "a column but no row")
        ),
    ]


def _truncated(table: Table, names: list[str]) -> str:
    return (
        f"{table.at(len(table) - 1)}: The matrix ends with no row for {quoted(names)}, so the file "
        "looks truncated. Export it again, or if those columns need no rows, pass layout='matrix' "
        "(--layout matrix)."
    )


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
