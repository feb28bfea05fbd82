"""Reading a table as what it is: a list of edges or a matrix, with a header or without."""

from dataclasses import replace

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.naming import quoted, tidy
from mdsbm_jax.readers.pieces import Log, Options, Piece, Unrecognised, flag
from mdsbm_jax.readers.tables import header
from mdsbm_jax.readers.tables.edge_table import read_edge_table
from mdsbm_jax.readers.tables.headless import NO_HINTS, Hints, is_hollow, read_headless
from mdsbm_jax.readers.tables.matrix import read_matrix
from mdsbm_jax.readers.tables.numbers import is_words, mostly_numbers
from mdsbm_jax.readers.tables.roles import usual_ends
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Grid, Table, filled, is_comment, text


def read_grid(grid: Grid, options: Options, log: Log, hints: Hints = NO_HINTS) -> Piece:
    if not grid.head:
        raise Unrecognised(f"{grid.origin}: The table is empty. Export it again.")
    rows = [[tidy(text(cell)) for cell in row] for row in grid.head]
    if options.layout != "matrix" and (found := header.edge_header(rows, options, grid.spaced)):
        return read_edge_table(_under(grid, found, log), options, log)
    edges = options.layout == "edges" or hints.layer_first or "".join(options.ends[:1]).isdigit()
    if (options.layout == "matrix" or not edges) and (found := header.matrix_header(rows)):
        return read_matrix(_under(grid, found, log), found.side, options, log)
    start = header.first_full_row(rows)
    below = [row for row in rows[start + 1 :] if not is_comment(row)]
    if header.is_header(rows[start], below, options):
        names = header.with_row_numbers(rows[start], below)
        try:
            table = _under(grid, header.Header(start, names), log)
        except InputError as error:
            raise Unrecognised(f"{error} The columns are {quoted(names, 40)}.") from None
        return read_table(table, options, log)
    _report_titles(grid, start, log)
    width = max(filled(row) for row in [rows[start], *below] if len(row) == len(rows[start]))
    try:
        table = grid.body(start, [""] * width)
    except InputError as error:
        raise Unrecognised(str(error)) from None
    piece = read_headless(table, grid.spaced, hints, options, log)
    piece.headless = True
    return piece


def read_table(table: Table, options: Options, log: Log) -> Piece:
    """Read a table whose header is known."""
    named = bool(options.ends)
    if options.layout == "matrix" or not (options.layout or named or usual_ends(table.header)):
        heads = [column.head(HEAD_ROWS) for column in table.columns]
        rows = [[tidy(text(cell)) for cell in row] for row in zip(*heads, strict=True)]
        side, width = header.side_of(table.header, rows), len(table.header)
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


def _under(grid: Grid, found: header.Header, log: Log) -> Table:
    _report_titles(grid, found.row, log)
    above = [[tidy(text(cell)) for cell in row] for row in grid.head[: found.row]]
    return replace(grid.body(found.row + 1, found.names), above=above)


def _report_titles(grid: Grid, start: int, log: Log) -> None:
    if start:
        title = " ".join(text(cell) for cell in grid.head[0]).strip()
        log.note(
            f"{grid.origin}: Skipped {count(start, 'row')} above the table, as {quoted([title])}."
        )
