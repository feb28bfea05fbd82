"""Decides whether a table is a list of edges or a matrix, with a header or without."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.dates import unix_unit
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.naming import quoted, tidy
from mdsbm_jax.readers.pieces import Log, Piece, ReadOptions, Unrecognised, flag
from mdsbm_jax.readers.tables import header
from mdsbm_jax.readers.tables.edge_table import read_edge_table
from mdsbm_jax.readers.tables.header import Header, Rows
from mdsbm_jax.readers.tables.keys import recoded
from mdsbm_jax.readers.tables.matrix import read_matrix
from mdsbm_jax.readers.tables.numbers import is_number, is_words, mostly_numbers, reading
from mdsbm_jax.readers.tables.roles import listing, locate, usual_ends
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Area, Grid, Table, filled, is_comment, text

_STATE_IT = (
    f"If the table was not found, give its header's row with {flag('header_row', 'N')}, its place "
    f"with {flag('cells', 'B4:H20')}, or a matrix's row names with {flag('name_column', 'COLUMN')}."
)

Layout = tuple[str, ...]  # the role of each column; a time has none

_PAIR = ("source", "target")
_WEIGHTED, _LAYERED = (*_PAIR, "weight"), ("layer", *_PAIR)
_EXTENDED = ("source", "layer", "target", "target's layer", "weight")  # of muxViz
_ALIKE = 0.5  # two columns name the same nodes if they share this much of their values


class Hints(NamedTuple):
    """What a file's name and its label files suggest about the order of its columns."""

    layer_first: bool = False  # it is of a kind that usually starts with the layer
    layered: bool = False  # it is known to have layers


NO_HINTS = Hints()


def read_grid(grid: Grid, options: ReadOptions, log: Log, hints: Hints = NO_HINTS) -> Piece:
    """Find the header, unless the options state it, and read the table under it."""
    captions: Rows = []
    if options.cells is not None:
        area = Area.of(options.cells)
        captions = _texts(grid.within(area._replace(top=area.top - 4, bottom=area.top - 1)))
        grid = grid.within(area)
    if not grid.head:
        fix = f"Check {flag('cells')}." if options.cells else "Export it again."
        raise Unrecognised(f"{grid.origin}: The table is empty. {fix}")
    rows = _texts(grid)
    found = _known_header(grid, rows, options, hints)
    start = found.row if found else header.first_row(rows)
    below = [row for row in rows[start + 1 :] if not is_comment(row)]
    guessed = not found and options.header_row is None
    headed = found or (guessed and header.is_header(rows[start], below, options))
    if headed:
        names = header.with_row_numbers(found.names if found else rows[start], below)
    else:
        names = [""] * max(filled(row) for row in rows[start:] if len(row) == len(rows[start]))
    side = found.side if found else None
    # Over a matrix, a row of numbers is usual: it holds the codes of the columns.
    _report_titles(grid, rows, start, options.header_row is None and side is None, log)
    try:
        table = replace(grid.body(start + bool(headed), names), above=captions + rows[:start])
    except InputError as error:
        columns = f" The columns are {quoted(names, 40)}." if headed else ""
        raise error if found else Unrecognised(f"{error}{columns} {_STATE_IT}") from None
    by_number = guessed and headed and "".join(options.ends).isdigit()
    if by_number and not header.stands_out(rows[start], below):
        log.doubt(
            f"{grid.origin}: The row {quoted(names, 8)} was taken for the header. If it is an "
            f"edge, pass {flag('header_row', '0')}."
        )
    try:
        if headed:
            piece = _read_headed(table, side, options, log)
        else:
            piece = _read_headless(table, grid.spaced, hints, options, log)
    except Unrecognised as error:
        raise Unrecognised(f"{error} {_STATE_IT}") from None
    piece.headless = not headed
    return piece


def _texts(grid: Grid) -> Rows:
    return [[tidy(text(cell)) for cell in row] for row in grid.head]


def _known_header(grid: Grid, rows: Rows, options: ReadOptions, hints: Hints) -> Header | None:
    """Return the header that the user states or that its names reveal, or else None."""
    if options.describes:
        row = header.first_row(rows)
        return Header(row, header.uncommented(rows[row], grid.spaced))
    if options.header_row == 0:
        return None
    if options.header_row is not None:
        if options.header_row not in grid.lines:
            raise Unrecognised(
                f"{grid.origin}: Row {options.header_row} is blank, or is not among the first "
                f"{HEAD_ROWS} that are read. Give {flag('header_row')} the header's row, counting "
                f"from 1, or give the table's place with {flag('cells', 'B4:H20')}."
            )
        row = grid.lines.index(options.header_row)
        return Header(row, header.uncommented(rows[row], grid.spaced))
    matrix = options.layout == "matrix" or options.name_column is not None
    if not matrix and (found := header.edge_header(rows, options, grid.spaced)):
        return found
    edges = options.layout == "edges" or hints.layer_first or "".join(options.ends[:1]).isdigit()
    return header.matrix_header(rows) if matrix or not edges else None


def _report_titles(grid: Grid, rows: Rows, start: int, unsure: bool, log: Log) -> None:
    """Report the rows above the table. If `unsure`, warn of one that looks like data."""

    def kinds(row: list[str]) -> list[bool]:
        return [is_number(cell) for cell in row[: filled(row)]]

    data = [kinds(row) for row in rows[start + 1 : start + 6] if start]
    data = [pattern for pattern in data if any(pattern)]
    alike = [
        row for row in rows[:start] if all(row[:2]) and not is_comment(row) and kinds(row) in data
    ]
    skipped = f"{grid.origin}: Skipped {count(start, 'row')} above the table"
    if alike and unsure:
        log.doubt(f"{skipped}, of which {quoted(alike[0], 8)} looks like data. {_STATE_IT}")
    elif start:
        log.note(f"{skipped}, as {quoted([' '.join(rows[0]).strip()])}.")


def read_table(table: Table, options: ReadOptions, log: Log, side: int | None = None) -> Piece:
    """Read a data frame, or a file that stores the names of its columns."""
    options.refuse(table.origin, "a table with named columns", "header_row", "cells")
    return _read_headed(table, side, options, log)


def _read_headed(table: Table, side: int | None, options: ReadOptions, log: Log) -> Piece:
    if options.describes:
        return Piece(table.origin, "", Edges((), (), *np.zeros((4, 0), int)), table=table)
    if options.name_column is not None:
        side = locate(table, options.name_column, "name_column")
    if side is not None:
        return read_matrix(table, side, options, log)
    if options.layout != "matrix" and (options.layout or options.ends or usual_ends(table.header)):
        return read_edge_table(table, options, log)
    heads = [column.head(HEAD_ROWS) for column in table.columns]
    rows = [[tidy(text(cell)) for cell in row] for row in zip(*heads, strict=True)]
    side, width = header.side_of(table.header, rows)[0], len(table.header)
    square = width == len(table) > 1 and mostly_numbers(c for head in heads[:20] for c in head)
    square = square and not any(map(is_words, heads[0]))
    if side is not None or (square and (width > 4 or options.layout or _is_hollow(table))):
        return read_matrix(table, side, options, log)
    if options.layout:
        return read_matrix(table, 0, options, log)
    if width > 2 and not table.header[0] and mostly_numbers(heads[1]):
        raise Unrecognised(
            f"{table.origin}: This looks like a matrix, but its rows ({quoted(heads[0], 3)}) "
            f"and columns ({quoted(table.header[1:], 12)}) have different names. Name them "
            "alike, or pass layout='matrix' (--layout matrix) if they are different nodes. "
            f"For an edge table, pass {flag('source')} and {flag('target')}."
        )
    return read_edge_table(table, options, log)


def _is_hollow(table: Table) -> bool:
    """Whether a square table has nothing on its diagonal."""
    return not any(reading(table.cell(i, i)).point > 0 for i in range(len(table)))


def _read_headless(
    table: Table, spaced: bool, hints: Hints, options: ReadOptions, log: Log
) -> Piece:
    options.refuse(table.origin, "a table with no header", "name_column")
    width = len(table.header)
    numeric = [mostly_numbers(column.head(HEAD_ROWS)) for column in table.columns[:5]]
    # The numbered nodes of a `.edges` file were declared by whoever made a network of the data.
    totals = not (hints.layer_first and all(numeric))
    if options.ends:
        return read_edge_table(table, options, log, totals)
    square = width == len(table) and all(numeric) and not hints.layer_first and not options.layout
    square = square and (width > 4 or all(is_number(c) for c in table.columns[0].head(4) if c))
    if options.layout == "matrix" or (square and width > 4):
        if not numeric[0]:
            raise InputError(f"{table.origin}: The matrix has no column names. Add a header.")
        return read_matrix(table, None, options, log)
    if square and (_is_hollow(table) or (width > 2 and not spaced)):
        raise InputError(
            f"{table.origin}: These {width} rows of {width} numbers could be a matrix or a list "
            "of edges. Say which with layout= (--layout matrix) or (--layout edges)."
        )
    layouts = _layouts(table, numeric, spaced, hints, options) if width <= 5 else []
    if not layouts:
        raise Unrecognised(
            f"{table.origin}: Cannot tell what the {count(width, 'column')} of this table are. "
            f"{listing(table)} If each row is an edge, pass {_likeliest(table)}, and "
            f"{flag('layer')} if there is one. A matrix must be square, and on its own."
        )
    layout, *rivals = layouts
    if rivals and options.weight is None and options.layer is None:
        log.doubt(
            f"{table.origin}: There is no header, and the columns were guessed to be "
            f"`{' '.join(layout)}`: to confirm that, pass {_flags(layout)}. If they are "
            f"`{' '.join(rivals[0])}`, pass {_flags(rivals[0])}."
        )
    if layout[:4] == _EXTENDED[:4]:
        within = _agree(table, 1, 3)
        if not within.all():
            between = count(int((~within).sum()), "edge")
            log.doubt(f"{table.origin}: Left out {between} between different layers.")
        table = table.where(within)
    free = {role: i for i, role in enumerate(layout, 1) if str(i) not in options.uncut_time}
    numbers = {"weight": False} | {role: i for role, i in free.items() if role != "time"}
    unset = {role: i for role, i in numbers.items() if getattr(options, role, False) is None}
    return read_edge_table(table, replace(options, **unset), log, totals)  # type: ignore[arg-type]


def _likeliest(table: Table) -> str:
    """Advise on the columns. Two are named as the ends only if they share far more than most."""
    heads = [list(map(text, column.head(HEAD_ROWS))) for column in table.columns[:20]]
    columns = [j for j, cells in enumerate(heads) if not unix_unit(cells)]
    shared = {(i, j): len(set(heads[i]) & set(heads[j])) for i, j in combinations(columns, 2)}
    ends = max(shared, key=shared.__getitem__, default=(0, 1))
    if not shared or shared[ends] <= 10 * np.median(list(shared.values())):
        return f"the columns' numbers as {flag('source')}, {flag('target')} and {flag('weight')}"
    numeric = [j for j in columns if j > ends[1] and mostly_numbers(heads[j])]
    roles = dict(zip([*ends, *numeric], _WEIGHTED, strict=False))
    return _flags(tuple(roles.get(j, "") for j in range(max(roles) + 1))) + " or better ones"


def _flags(layout: Layout) -> str:
    roles = [(role, i) for i, role in enumerate(layout, 1) if role in (*_LAYERED, "weight")]
    flags = [f"--{role} {i}" for role, i in roles] + ["--no-weight"] * ("weight" not in layout)
    return f"the columns' numbers ({' '.join(flags)})"


def _agree(table: Table, first: int, second: int) -> np.ndarray:
    keys = table.names(first), table.names(second)
    names = list(dict.fromkeys(keys[0][0] + keys[1][0]))
    return recoded(keys[0], names) == recoded(keys[1], names)


def _layouts(
    table: Table, numeric: list[bool], spaced: bool, hints: Hints, options: ReadOptions
) -> list[Layout]:
    """List the layouts that the content allows, with the likeliest first."""
    width = len(table.header)
    if options.layer_labels not in (None, False) and width in (3, 4):
        extended = width == 4 and _agree(table, 1, 3).all()
        return [_EXTENDED[:4] if extended else (*_LAYERED, "weight")[:width]]
    head = [[text(cell).strip() for cell in column.head(HEAD_ROWS)] for column in table.columns]
    ids = [all(cell.isdecimal() for cell in cells) for cells in head]
    # Only whole numbers or words can be names, so the other columns are not worth a look.
    names = [
        set(table.names(j)[0]) - {""} if j < 2 or (j < 3 and (ids[j] or not numeric[j])) else set()
        for j in range(width)
    ]

    def overlap(one: int, other: int) -> float:
        return len(names[one] & names[other]) / max(len(names[one] | names[other]), 1)

    def agreeing(one: int, other: int) -> float:
        return float(np.mean([a == b for a, b in zip(head[one], head[other], strict=True)]))

    if width == 2:
        return [_PAIR] if hints.layer_first or options.layout or overlap(0, 1) > 0 else []
    if width < 2:
        return []
    timed = ids[-1] and unix_unit(head[-1]) is not None
    if width == 3 and numeric[2] and (numeric[0] == numeric[1] or overlap(0, 1) > 0):
        if timed:
            return [(*_PAIR, "time"), _WEIGHTED]
        layered = all(ids) and overlap(1, 2) >= _ALIKE and overlap(1, 2) > overlap(0, 1)
        if layered and hints.layer_first and agreeing(1, 2) <= agreeing(0, 1):
            return [_LAYERED, _WEIGHTED]
        return [_WEIGHTED, _LAYERED] if layered or (all(ids) and hints.layered) else [_WEIGHTED]
    if width > 3 and agreeing(1, 3) > _ALIKE and overlap(0, 2) >= min(_ALIKE, overlap(1, 2) + 1e-9):
        if width == 5:
            return [_EXTENDED] if numeric[4] else []
        if agreeing(1, 3) > 0.9 or overlap(0, 2) > overlap(1, 2):
            return [_EXTENDED[:4], (*_LAYERED, "weight")]
    if width != 4:
        return []
    lead = overlap(1, 2) - overlap(0, 1)
    if timed and numeric[2] and lead < 0:
        return [(*_WEIGHTED, "time"), (*_LAYERED, "weight")]
    if numeric[3] and (
        (hints.layer_first and lead > -0.5) or (lead > 0 and (spaced or not numeric[2]))
    ):
        sure = (
            not numeric[2] or not numeric[0] or (hints.layer_first and (lead > 0 or hints.layered))
        )
        rival = (*_LAYERED, "time") if timed else (*_WEIGHTED, "layer")
        return [(*_LAYERED, "weight"), rival] if timed or not sure else [(*_LAYERED, "weight")]
    if numeric[2] and not any(numeric[i] for i in (0, 1, 3)) and overlap(0, 1) > 0:
        return [(*_WEIGHTED, "layer")]
    return []
