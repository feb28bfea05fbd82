"""Reading a table as what it is: a list of edges or a matrix, with a header or without."""

from dataclasses import replace

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.naming import quoted, tidy
from mdsbm_jax.readers.pieces import Log, Options, Piece, Unrecognised, flag
from mdsbm_jax.readers.tables import header
from mdsbm_jax.readers.tables.edge_table import read_edge_table
from mdsbm_jax.readers.tables.header import Header, Rows
from mdsbm_jax.readers.tables.headless import NO_HINTS, Hints, is_hollow, read_headless
from mdsbm_jax.readers.tables.matrix import read_matrix
from mdsbm_jax.readers.tables.numbers import is_number, is_words, mostly_numbers
from mdsbm_jax.readers.tables.roles import locate, usual_ends
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Area, Grid, Table, filled, is_comment, text

_STATE_IT = (
    f"If the table was not found, give its header's row with {flag('header_row', 'N')}, its place "
    f"with {flag('cells', 'B4:H20')}, or a matrix's row names with {flag('name_column', 'COLUMN')}."
)


def read_grid(grid: Grid, options: Options, log: Log, hints: Hints = NO_HINTS) -> Piece:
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
            piece = read_headless(table, grid.spaced, hints, options, log)
    except Unrecognised as error:
        raise Unrecognised(f"{error} {_STATE_IT}") from None
    piece.headless = not headed
    return piece


def _texts(grid: Grid) -> Rows:
    return [[tidy(text(cell)) for cell in row] for row in grid.head]


def _known_header(grid: Grid, rows: Rows, options: Options, hints: Hints) -> Header | None:
    """The header that is stated, or that the names in it prove to be one."""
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
    """Say which rows lie above the table, and if `unsure`, warn of one that is like its data."""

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


def read_table(table: Table, options: Options, log: Log, side: int | None = None) -> Piece:
    """Read a data frame, or a file that stores the names of its columns."""
    options.refuse(table.origin, "a table with named columns", "header_row", "cells")
    return _read_headed(table, side, options, log)


def _read_headed(table: Table, side: int | None, options: Options, log: Log) -> Piece:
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
    if side is not None or (square and (width > 4 or options.layout or is_hollow(table))):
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
