"""Reading a table as what it is: a list of edges or a matrix, with a header or without."""

from dataclasses import replace

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.naming import quoted, tidy
from mdsbm_jax.readers.pieces import Log, Options, Piece, Unrecognised, flag
from mdsbm_jax.readers.tables import header
from mdsbm_jax.readers.tables.edge_table import read_edge_table
from mdsbm_jax.readers.tables.matrix import read_matrix
from mdsbm_jax.readers.tables.numbers import is_number, is_words, mostly_numbers, reading
from mdsbm_jax.readers.tables.roles import listing, usual_ends
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Grid, Table, filled, is_comment, text


def read_grid(grid: Grid, options: Options, log: Log, layer_first: bool = False) -> Piece:
    """Read rows of cells. `layer_first` expects `layer source target weight` if that fits."""
    if not grid.head:
        raise Unrecognised(f"{grid.origin}: The table is empty. Export it again.")
    rows = [[tidy(text(cell)) for cell in row] for row in grid.head]
    if options.layout != "matrix" and (found := header.edge_header(rows, options, grid.spaced)):
        return read_edge_table(_under(grid, found, log), options, log)
    edges = options.layout == "edges" or layer_first or str(options.source).isdigit()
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
    piece = _read_headless(table, grid.spaced, layer_first, options, log)
    piece.headless = True
    return piece


def read_table(table: Table, options: Options, log: Log) -> Piece:
    """Read a table whose header is known."""
    named = options.source is not None or options.target is not None
    if options.layout == "matrix" or not (options.layout or named or usual_ends(table.header)):
        heads = [column.head(HEAD_ROWS) for column in table.columns]
        rows = [[tidy(text(cell)) for cell in row] for row in zip(*heads, strict=True)]
        side, width = header.side_of(table.header, rows), len(table.header)
        square = width == len(table) > 1 and mostly_numbers(c for head in heads[:20] for c in head)
        square = square and not any(map(is_words, heads[0]))
        if side is not None or (square and (width > 4 or options.layout or _hollow(table))):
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


def _hollow(table: Table) -> bool:
    """Whether a square table has nothing on its diagonal."""
    return not any(reading(table.cell(i, i)).point > 0 for i in range(len(table)))


def _under(grid: Grid, found: header.Header, log: Log) -> Table:
    _report_titles(grid, found.row, log)
    return grid.body(found.row + 1, found.names)


def _report_titles(grid: Grid, start: int, log: Log) -> None:
    if start:
        title = " ".join(text(cell) for cell in grid.head[0]).strip()
        log.note(
            f"{grid.origin}: Skipped {count(start, 'row')} above the table, as {quoted([title])}."
        )


def _read_headless(
    table: Table, spaced: bool, layer_first: bool, options: Options, log: Log
) -> Piece:
    if options.source is not None or options.target is not None:
        return read_edge_table(table, options, log)
    width = len(table.header)
    numeric = [mostly_numbers(column.head(HEAD_ROWS)) for column in table.columns[:5]]
    square = width == len(table) and all(numeric) and not layer_first and not options.layout
    square = square and (width > 4 or all(is_number(c) for c in table.columns[0].head(4) if c))
    if options.layout == "matrix" or (square and width > 4):
        if not numeric[0]:
            raise InputError(f"{table.origin}: The matrix has no column names. Add a header.")
        return read_matrix(table, None, options, log)
    if square and (_hollow(table) or (width > 2 and not spaced)):
        raise InputError(
            f"{table.origin}: These {width} rows of {width} numbers could be a matrix or a list "
            f"of edges. Say which with {flag('layout', 'matrix, or --layout edges')}."
        )
    roles = _usual_order(table, numeric, spaced, layer_first, options)
    if not roles:
        raise Unrecognised(
            f"{table.origin}: Cannot tell what the {count(width, 'column')} of this table are. "
            f"{listing(table)} Pass {flag('source', '1')}, {flag('target', '2')} and, if there "
            f"are such columns, {flag('weight')} and {flag('layer')}. A matrix must be square."
        )
    unset = {role: i for i, role in enumerate(roles, 1) if getattr(options, role) is None}
    return read_edge_table(table, replace(options, **unset), log)  # type: ignore[arg-type]


def _usual_order(
    table: Table, numeric: list[bool], spaced: bool, layer_first: bool, options: Options
) -> list[str]:
    """The roles of the columns of an edge list with no header, if its content bears them out."""

    def overlap(first: int) -> float:
        one, other = (set(table.names(column)[0]) - {""} for column in (first, first + 1))
        return len(one & other) / max(len(one | other), 1)

    width, labelled = len(table.header), options.layer_labels not in (None, False)
    if labelled and width in (3, 4):
        return ["layer", "source", "target", "weight"][:width]
    if width == 2 and (layer_first or options.layout or overlap(0) > 0):
        return ["source", "target"]
    if width == 3 and numeric[2] and (numeric[0] == numeric[1] or overlap(0) > 0):
        return ["source", "target", "weight"]
    if width == 4 and numeric[3]:
        lead = overlap(1) - overlap(0)
        if (layer_first and lead > -0.5) or (lead > 0 and (spaced or not numeric[2])):
            return ["layer", "source", "target", "weight"]
    if width == 4 and numeric[2] and not any(numeric[i] for i in (0, 1, 3)) and overlap(0) > 0:
        return ["source", "target", "weight", "layer"]
    return []
