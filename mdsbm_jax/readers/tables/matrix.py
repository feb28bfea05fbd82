"""A square matrix with names along its top and its side."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, some
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.pieces import Log, Options, Piece, flag
from mdsbm_jax.readers.tables.header import loose
from mdsbm_jax.readers.tables.numbers import (
    BAD,
    bad_weight,
    invalid,
    is_number,
    is_words,
    parse_columns,
)
from mdsbm_jax.readers.tables.roles import ENDS, words
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Table
from mdsbm_jax.readers.tables.totals import adds_up, is_total, may_be_total


def read_matrix(table: Table, side: int | None, options: Options, log: Log) -> Piece:
    """Read a matrix whose row names are in column `side`, or whose rows follow its columns."""
    origin = table.origin
    options.refuse(origin, "a matrix", "source", "target", "weight", "layer", "where")
    columns = [j for j in range(len(table.header)) if j != side]
    if side is not None:
        names, codes = table.names(side)
        down = [names[code] for code in codes]
        columns = _without_remarks(table, columns, side, down, log)
    values = parse_columns(table, columns, options.decimal, log).T
    top = [table.header[j] for j in columns]
    numbered = side is None and not any(top)
    if side is None:
        used = [j for j, name in enumerate(top) if name or not np.isnan(values[:, j]).all()]
        values, columns = values[:, used], used
        top = [str(i) for i in range(len(used))] if numbered else [top[i] for i in used]
        if len(table) != len(top):
            raise InputError(
                f"{origin}: The matrix has {len(table):,} rows without names and {len(top):,} "
                "columns. The file may be truncated. Make it square, or name the rows."
            )
        down = list(top)
    else:
        top = _aligned(top, down, origin, log)
    rows, across = _nodes_only(table, down, top, values, log)
    down, top = [down[i] for i in rows], [top[j] for j in across]
    _require_names(table, down, rows, top, [columns[j] for j in across])
    values = values[np.ix_(rows, across)]
    nodes = tuple(dict.fromkeys(down + top))
    sender, receiver = places(down, nodes), places(top, nodes)
    values[(sender[:, None] == receiver) & (values == BAD)] = np.nan  # an "x" on the diagonal
    for i, j in np.argwhere(invalid(values))[:1]:
        cell = table.cell(rows[i], columns[across[j]])
        raise bad_weight(table.at(rows[i]), cell, f" (row {down[i]!r}, column {top[j]!r})")
    _report_shape(table, side, down, top, options, log)
    i, j = np.nonzero(values > 0)
    source, target = sender[i], receiver[j]
    if options.columns_send:
        source, target = target, source
    elif len(i) > 5 and not options.undirected and ((i >= j).all() or (i <= j).all()):
        log.note(
            f"{origin}: Only one triangle of the matrix is filled. If its edges go both ways, "
            "pass undirected=True (--undirected)."
        )
    edges = Edges(nodes, ("",), np.zeros(len(i), dtype=np.int32), source, target, values[i, j])
    kind = "a matrix without names" if numbered else "a labelled matrix"
    kind += f" whose {'columns' if options.columns_send else 'rows'} send"
    return Piece(origin, kind, edges, nodes_ordered=numbered, numbered=numbered)


def _without_remarks(
    table: Table, columns: list[int], side: int, down: list[str], log: Log
) -> list[int]:
    """Leave out the columns that name no row, and hold words or stand before the row names."""
    rows = set(map(loose, down)) - {""}

    def is_remark(j: int) -> bool:
        if loose(table.header[j]) in rows or is_total(table.header[j]):
            return False
        cells = table.columns[j].head(HEAD_ROWS)
        words = any(map(is_words, cells)) and not any(map(is_number, cells))
        return words or (j < side <= 2 and side < len(table.header) - 1)

    remarks = [j for j in columns if is_remark(j)]
    if remarks:
        log.note(f"{table.origin}: Not used: {some([table.title(j) for j in remarks])}.")
    return sorted(set(columns) - set(remarks))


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


def _nodes_only(
    table: Table, down: list[str], top: list[str], values: NDArray[np.float64], log: Log
) -> tuple[list[int], list[int]]:
    """The rows and the columns that are neither blank nor totals."""
    numbers = np.where(np.isfinite(values), values, 0)
    empty = np.isnan(values)
    rows = [i for i, name in enumerate(down) if name or not empty[i].all()]
    across = [j for j, name in enumerate(top) if name or not empty[:, j].all()]
    # pandas writes the name of the index on a row of its own, and people add a row of units.
    first = rows[0] if rows else None
    if first is not None and down[first] not in top and not np.isfinite(values[first]).any():
        log.note(f"{table.at(first)}: Skipped the row, which has no numbers and no column.")
        rows = rows[1:]
    sum_rows = _summing(down, rows, top, across, numbers)
    sum_columns = _summing(top, across, down, rows, numbers.T)
    summing = {down[i] for i in sum_rows} | {top[j] for j in sum_columns}
    # A name such as "Total" is a node only amid the others on both sides, where it adds up nothing.
    amid = {down[i] for i in rows[1:-1]} & {top[j] for j in across[1:-1]}
    totals = [name for name in dict.fromkeys(down + top) if is_total(name) and name not in amid]
    totals += sorted(name for name in summing if name and name not in totals)
    if totals or summing:
        log.note(f"{table.origin}: Left out the totals {quoted(totals) or 'that have no name'}.")
    for name in [name for name in totals if name in down and name in top and name not in summing]:
        log.doubt(
            f"{table.origin}: {name!r} was left out as a total, though it is not the sum of the "
            "others. If it is a node, rename it."
        )
    for name in sorted(amid - summing):
        if is_total(name):
            log.doubt(
                f"{table.origin}: {name!r} was kept as a node, as it is not the sum of the "
                f"others. If it is a total, remove it with {flag('drop_nodes', 'NAME')}."
            )
    return (
        [i for i in rows if down[i] not in totals and i not in sum_rows],
        [j for j in across if top[j] not in totals and j not in sum_columns],
    )


def _summing(
    names: list[str],
    lines: list[int],
    other_names: list[str],
    other_lines: list[int],
    numbers: NDArray[np.float64],
) -> list[int]:
    """The rows that could be totals, and do hold the sums of the rest."""
    crossing = set(other_names) - {""}
    ends = {*lines[:1], *lines[-1:]}
    suspects = [
        i
        for i in lines
        if may_be_total(names[i]) or (i in ends and names[i] not in crossing and len(lines) > 3)
    ]
    parts = [j for j in other_lines if other_names[j] and not may_be_total(other_names[j])]
    found = []
    for i in suspects[:20]:
        rest = [k for k in lines if k != i and not is_total(names[k])]
        if adds_up(numbers[i, parts], numbers[np.ix_(rest, parts)], may_be_total(names[i])):
            found.append(i)
    return found


def _require_names(
    table: Table, down: list[str], rows: list[int], top: list[str], columns: Sequence[int]
) -> None:
    if not down or not top:
        raise InputError(f"{table.origin}: The matrix has no nodes. Export it again.")
    for kind, names in (("row", down), ("column", top)):
        seen = set()
        for i, name in enumerate(names):
            if not name or name in seen:
                place = (
                    table.at(rows[i])
                    if kind == "row"
                    else f"{table.origin}, column {columns[i] + 1}"
                )
                problem = f"repeats the name {name!r}" if name else "has no name"
                raise InputError(
                    f"{place}: The {kind} {problem}. Give each {kind} of a matrix a name of its "
                    "own, and each layer a file or a sheet of its own."
                )
            seen.add(name)


def _report_shape(
    table: Table, side: int | None, down: list[str], top: list[str], options: Options, log: Log
) -> None:
    origin, in_down, in_top = table.origin, set(down), set(top)
    cut_short = len(down) < len(top) and down == top[: len(down)] and table.unit == "line"
    if cut_short and options.layout is None:
        raise InputError(
            f"{table.at(len(table) - 1)}: The matrix ends with no row for "
            f"{quoted(top[len(down) :])}, so the file looks truncated. Export it again, or if "
            "those columns need no rows, pass layout='matrix' (--layout matrix)."
        )
    if only := [name for name in down if name not in in_top]:
        log.doubt(f"{origin}: The matrix has a row but no column for {quoted(only)}.")
    if only := [name for name in top if name not in in_down]:
        log.doubt(f"{origin}: The matrix has a column but no row for {quoted(only)}.")
    if side is None:
        if any(table.header):
            log.note(f"{origin}: The rows have no names, and were taken in the columns' order.")
        return
    corner = words(table.header[side])[:1]
    if not options.columns_send and any(corner == [receives] for _, receives in ENDS):
        log.doubt(
            f"{origin}: The corner says {table.header[side]!r}, but rows were taken to send. If "
            "columns send, pass columns_send=True (--columns-send)."
        )
