"""Reads a matrix, and decides about its totals, its repeated names and the names on one axis."""

from collections import Counter
from dataclasses import replace
from difflib import get_close_matches
from itertools import compress, groupby

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.naming import natural_order
from mdsbm_jax.network.sums import NAMED
from mdsbm_jax.readers.pieces import Log, NodeDoubt, Piece, ReadOptions, advice, flag
from mdsbm_jax.readers.tables import keys
from mdsbm_jax.readers.tables.axes import columns_send
from mdsbm_jax.readers.tables.headings import headings
from mdsbm_jax.readers.tables.table import Cells, Table, filled
from mdsbm_jax.readers.tables.totals import LEFT_OUT, MARGIN, find_totals, is_total
from mdsbm_jax.readers.tables.weights import table_weights

_AGAIN = "\0"
"""An empty or repeated name gets this mark and a count, to keep it apart. It is never a node."""


def read_matrix(table: Table, side: int | None, options: ReadOptions, log: Log) -> Piece:
    """Read a matrix whose row names are in column `side`, or whose rows follow its columns."""
    options.refuse(table.origin, "a matrix", "source", "target")
    numbered = side is None and not any(table.header)
    if side is None:
        table, side = _with_row_names(table, log), len(table.header)
    table, columns, stubs, words = headings(table, side, options, log)
    if not columns or not len(table):
        raise InputError(f"{table.origin}: The matrix has no nodes. Export it again.")
    values, fault = table_weights(table, columns, options, log, side)
    layers, layer = keys.unique(keys.combined(table, [table.names(column) for column in stubs]))
    names, codes = table.names(side)
    down = _told_apart([names[code] for code in codes], layer.tolist())
    top = _told_apart([table.header[j] for j in columns], [0] * len(columns))
    flipped = columns_send(table.origin, words, options, log)
    edges = _edges(table.origin, down, top, values.T, (layers, layer), options, log)
    if flipped:
        edges = replace(edges, source=edges.target, target=edges.source)
    kind = "a matrix without names" if numbered else "a labelled matrix"
    piece = Piece(table.origin, f"{kind} whose {'columns' if flipped else 'rows'} send", edges)
    piece.tabular, piece.numbered, piece.layers_ordered = True, numbered, not stubs
    piece.nodes_ordered, piece.fault = numbered or table.in_memory, fault
    totals = _mark_margins(piece, table, list(dict.fromkeys(down)), top, flipped, options)
    piece.doubts += _group_headings(down, top, np.isnan(values.T))
    spots = [table.at(i) for i in range(len(down))]
    spots += [f"{table.origin}, column {j + 1}" for j in columns]
    _drop_repeats(piece, dict(zip(down + top, spots, strict=True)), totals, log)
    return piece


def _with_row_names(table: Table, log: Log) -> Table:
    """Add a last column of row names, in which row i is named like column i."""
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
    options: ReadOptions,
    log: Log,
) -> Edges:
    """Make an edge from the row to the column of each cell that holds a weight."""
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
    rows, columns = (np.asarray(empty.all(axis)) for axis in (1, 0))
    blank = set(compress(top, columns))
    names = [name for name in compress(down, rows) if name in blank] if rows[0] else []
    if len(names) < 2 or rows[-1]:
        return []
    if empty[~rows][:, ~columns].sum(axis=1).max() <= 1:  # the diagonal may be empty
        return [NodeDoubt(names, "Left out the headings {names}.", "note", left_out=True)]
    return [NodeDoubt(names, "No cell is filled for {names}. Remove any headings with {drop}.")]


def _drop_repeats(piece: Piece, spots: dict[str, str], totals: set[str], log: Log) -> None:
    """Remove rows and columns with an empty or repeated name. Raise if one may be a node."""
    repeats = [name for name in spots if _AGAIN in name]
    strays = _left_out(piece.doubts) - totals
    for name in repeats:
        given = name.partition(_AGAIN)[0]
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
            doubt.nodes[:] = [name for name in doubt.nodes if _AGAIN not in name]


def _told_apart(names: list[str], layers: list[int]) -> list[str]:
    seen: Counter[tuple[int, str]] = Counter()
    apart = []
    for key in zip(layers, names, strict=True):
        apart.append(f"{key[1]}{_AGAIN}{seen[key]}" if seen[key] or not key[1] else key[1])
        seen[key] += 1
    return apart


def _left_out(doubts: list[NodeDoubt]) -> set[str]:
    return {name for doubt in doubts if doubt.left_out for name in doubt.nodes}


def _mark_margins(
    piece: Piece, table: Table, down: list[str], top: list[str], flipped: bool, options: ReadOptions
) -> set[str]:
    """Record the piece's doubts about totals and names on one axis, and return the totals."""
    nodes = piece.edges.nodes
    index = {name: i for i, name in enumerate(nodes)}
    shared = set(down) & set(top)
    hints = {index[name]: MARGIN for name in {down[0], down[-1], top[0], top[-1]} - shared}
    hints |= {i: NAMED for i, name in enumerate(nodes) if _AGAIN in name}
    orders = [[index[name] for name in line] for line in (down, top)]
    totals = find_totals(piece.edges, hints, orders[::-1] if flipped else orders)
    certain = _left_out(totals)
    # A name such as "Total" is a node only if it is amid the others on both axes and is no sum.
    amid = set(down[1:-1]) & set(top[1:-1])
    named = {n for n in nodes if is_total(n.partition(_AGAIN)[0])} - amid - certain
    summed = named | certain
    doubts = _one_sided(table, [down, top], summed, options)
    gone = named | _left_out(doubts)
    unproven = (
        "{names} was left out as a total, though it is not the sum of the others. If it is a node, "
        f"list it with the others in {flag('keep_nodes', 'NAMES')}."
    )
    piece.doubts = [
        *(
            doubt._replace(nodes=[name for name in doubt.nodes if name not in gone])
            for doubt in totals
            if not (doubt.of_all and _left_out(doubts))  # the names left out may explain it
        ),
        NodeDoubt([n for n in nodes if n in named - shared], LEFT_OUT, "note", left_out=True),
        NodeDoubt([n for n in nodes if n in named & shared], unproven, left_out=True),
        *doubts,
    ]
    return summed


def _one_sided(
    table: Table, axes: list[list[str]], totals: set[str], options: ReadOptions
) -> list[NodeDoubt]:
    """Decide what becomes of the names that are on one axis only.

    A published table, which has a title or footnotes, loses them. Any other keeps them. Both give
    a warning, except for the names that a line of totals sets apart from the nodes.
    """
    down, top = ([n for n in axis if n not in totals and _AGAIN not in n] for axis in axes)
    shared = set(down) & set(top)
    rows, columns = ([name for name in axis if name not in shared] for axis in (down, top))
    few_shared = 2 * len(shared) < max(len(down), len(top))
    all_kept = few_shared or table.in_memory or options.layout == "matrix"
    apart = set() if all_kept else {n for axis in axes for n in _set_apart(axis, shared, totals)}
    published = bool(table.above) or table.footnoted
    kept = all_kept or not published or _is_cross_tabulation(down, top, shared)
    pairs = {} if few_shared else _misspelt(down, top, rows, columns)
    merge = advice("merge_nodes", [f"{row}={column}" for row, column in pairs.items()])
    paired = [*pairs, *pairs.values()]
    said = f"The matrix has only a row or only a column for {{names}}. To join them, pass {merge}."
    doubts = [NodeDoubt(paired, said, one_sided=True)]
    keep = "If they are nodes, pass layout='matrix' (--layout matrix)."
    closed = table.footnoted or not totals.isdisjoint(axes[0])
    cut_short = down == top[: len(down)] and table.unit == "line" and not closed
    if cut_short and options.layout is None and kept:
        said = "The matrix ends with no row for {names}, so the file looks truncated. Export it "
        said += f"again, or leave those columns out with {{drop}}. {keep}"
        doubts.append(NodeDoubt(columns, said, "error"))
    for names, has in ((rows, "a row but no column"), (columns, "a column but no row")):
        gone = f"Left out {{names}}, for which the matrix has {has}. {keep}"
        stays = f"The matrix has {has} for {{names}}. Leave out what is no node with {{drop}}."
        others = [name for name in names if name not in apart and name not in paired]
        doubts += [
            NodeDoubt(others, stays if kept else gone, left_out=not kept, one_sided=True),
            NodeDoubt([n for n in names if n in apart], gone, "note", True, one_sided=True),
        ]
    return doubts


def _set_apart(axis: list[str], shared: set[str], totals: set[str]) -> set[str]:
    """Return the names beyond the totals that enclose the nodes, such as "Wages" under a total."""
    runs = [set(run) for _, run in groupby(axis, totals.__contains__)]
    return next((set(axis) - run for run in runs if len(run & shared) > 0.9 * len(shared)), set())


def _is_cross_tabulation(down: list[str], top: list[str], shared: set[str]) -> bool:
    """Whether the names of one axis only are sorted in among the others, as a program does it."""
    uneven = [axis for axis in (down, top) if len(axis) > len(shared)]
    in_order = all(axis in (sorted(axis), list(natural_order(axis))) for axis in uneven)
    runs = [[is_shared for is_shared, _ in groupby(axis, shared.__contains__)] for axis in uneven]
    return in_order and any(run.count(True) > 1 for run in runs)


def _misspelt(
    down: list[str], top: list[str], rows: list[str], columns: list[str]
) -> dict[str, str]:
    """Pair rows that have no column with columns that have no row, by spelling or by position."""
    opposite = dict(zip(down, top, strict=True)) if len(down) == len(top) else {}
    pairs = {}
    for row in rows[:30]:
        alike = [*get_close_matches(row, columns[:300], 1, 0.8), opposite.get(row, "")]
        if alike[0] in columns:
            pairs[row] = alike[0]
    return pairs
