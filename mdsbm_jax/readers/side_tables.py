"""Reads node tables and pair tables, and types their columns. `network.matching` does the rest."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network import matching
from mdsbm_jax.network.attributes import Attributes, Column
from mdsbm_jax.network.change import Change
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.multiplex import Multiplex, attributes_of
from mdsbm_jax.network.naming import natural_order, quoted
from mdsbm_jax.network.positions import confirmed, position_columns
from mdsbm_jax.network.roster import Roster, Sheet, is_fractional
from mdsbm_jax.readers.pieces import Log, ReadOptions, flag
from mdsbm_jax.readers.sources import read_source
from mdsbm_jax.readers.tables import numbers, roles
from mdsbm_jax.readers.tables.dates import with_period_column
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Cells, Table, as_cell, text
from mdsbm_jax.regions import as_rows, is_map, name_of, read_regions

_BLANKS = numbers.MISSING | {"nan", "#n/a"}
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")  # which a number would not keep


def read_tables(
    net: Multiplex, change: Change, earlier: Any, taken: set[str], options: ReadOptions, log: Log
) -> Attributes:
    """Return the tables of a network, which was read from the files and sheets in `taken`."""
    found = attributes_of(earlier) if earlier else Attributes()
    found = found.regrouped(change.nodes(net.nodes), change.period_place) if earlier else found
    rows = [(name, _flat(values)) for name, values in log.node_values if values]
    if rows or options.node_table is not None or options.pair_table is not None:
        roster = Roster(change, net.nodes, log.labels)
    if titles := list(dict.fromkeys(title for _, values in rows for title in values)):
        cells = ([name, *(own.get(title, "") for title in titles)] for name, own in rows)
        table = _table("the source", ["", *titles], *cells)
        found = matching.graph_table(_sheet(table, ReadOptions(decimal="."), Log()), roster, log)
    if options.node_table is not None:
        sheets = _sheets("node_table", taken, options, log)
        found = matching.overlaid(found, matching.node_table(sheets, roster, log))
    if options.pair_table is not None:
        sheets = _sheets("pair_table", taken, options, log)
        found = replace(found, pairs=matching.pair_table(sheets, roster, change, log))
    if found.position is None:
        options.refuse("The network", "without positions", "coordinates")
    if earlier is None or options.node_table is not None or options.coordinates:
        found = confirmed(found, net.nodes, options.coordinates, log)
    return replace(found, skips_missing=found.skips_missing or options.missing == "unknown")


def _table(origin: str, header: list[str], *rows: Any) -> Table:
    return Table(origin, header, list(map(Cells, zip(*rows, strict=True))), range(len(rows)))


def _flat(values: Any) -> dict[str, Any]:
    """Return those attributes of a graph's node that are single values. `pos` gives x and y."""
    if isinstance(pos := values.get("pos"), tuple | list | np.ndarray) and np.iterable(pos):
        values = dict(zip("xy", pos, strict=False)) | dict(values)
    plain = str | int | float | np.integer | np.floating | np.bool_
    return {str(k): as_cell(v) for k, v in values.items() if isinstance(v, plain) and v != "[...]"}


def _sheets(option: str, taken: set[str], options: ReadOptions, log: Log) -> list[Sheet]:
    """Read the table that an option gives, or each sheet of it that did not hold the edges."""
    own, name = ReadOptions(encoding=options.encoding, describes=True), option.replace("_", " ")
    source = getattr(options, option)
    if option == "node_table" and is_map(source):
        table = _table(name_of(source), *as_rows(read_regions(source)))
        return [_sheet(table, ReadOptions(decimal="."), log)]
    pieces = [] if isinstance(source, dict) else read_source(source, own, log, f"the {name}")
    tables = [getattr(piece, "table", None) for piece in pieces]
    if not tables or None in tables or len({t.origin.split(", sheet")[0] for t in tables if t}) > 1:
        raise InputError(f"Give {flag(option, 'FILE')} one table, as a file or a data frame.")
    tables = [table for table in tables if table and table.origin not in taken] or tables
    sheets = [(_sheet(table, options, log), table) for table in tables if table]
    if option == "pair_table":
        return [one._replace(values=partial(_with_slip, one, table)) for one, table in sheets]
    return [one for one, _ in sheets]


def _with_slip(sheet: Sheet, table: Table, j: int) -> Column:
    """Return a column. If it is text but most of its cells are numbers, it names the others."""
    if (column := sheet.values(j)).categories is None:
        return column
    is_text = np.array([*map(_is_text, column.categories), False])
    rows = np.flatnonzero(is_text[np.nan_to_num(column.values, nan=-1).astype(int)])
    if not 0 < 2 * len(rows) < np.count_nonzero(~np.isnan(column.values)):
        return column
    others = f" Nor is the text in {count(len(rows) - 1, 'later cell')}." if len(rows) > 1 else ""
    slip = (
        f"{table.at(rows[0])}: {quoted([table.cell(rows[0], j)])} under {table.title(j)} is not a "
        f"number.{others} Put the number there, or empty the cell and leave that pair out with "
        f"{flag('missing', 'unknown')}."
    )
    return replace(column, slip=slip)


def _sheet(table: Table, options: ReadOptions, log: Log) -> Sheet:
    """Describe a table's columns. It may use the titles that the options give for the edges."""
    table, time = with_period_column(table, options)
    ends = [j for name in options.ends for j in roles.matching(table.header, name)]
    pairs = [(ends[0], ends[1])] if len(ends) == len(options.ends) == 2 else []
    heads = [column.head(HEAD_ROWS) for column in table.columns]
    numeric = [j for j, cells in enumerate(heads) if not any(map(_is_text, cells))]
    mark = numbers.sampled_mark(table, numeric, _is_blank) or options.decimal
    if mark is None and (found := position_columns(table.header)) and found[1]:
        degrees = heads[table.header.index(found[0][0])]  # which have no thousands separator
        mark = "," if any("," in text(cell) for cell in degrees) else "."
    values = partial(_column, table, numeric, mark, log)
    pairs += roles.usual_ends(table.header)
    fractional = [j for j in numeric if any(is_fractional(text(cell)) for cell in heads[j])]
    return Sheet(table.origin, table.header, table.names, values, pairs, time, fractional)


def _is_blank(cell: Any) -> bool:
    return text(cell).strip().lower() in _BLANKS


def _is_text(cell: Any) -> bool:
    return numbers.is_words(cell) and not _is_blank(cell)


def _column(table: Table, numeric: list[int], mark: str | None, log: Log, j: int) -> Column:
    """Return a column as numbers if all its cells are numbers and none is a code, else as text."""
    try:
        if j in numeric:
            values = numbers.parse_columns(table, [j], mark, Log(), _is_blank)[0]
            codes = () if np.isinf(values).any() or (values % 1 > 0).any() else table.names(j)[0]
            if not np.isinf(values).any() and not any(map(_CODE.fullmatch, codes)):
                return Column(values)
    except InputError as error:
        log.doubt(f"{error} {table.title(j)} was kept as text.".replace("The weight", "The value"))
    names, rows = table.names(j)
    kept = {name for name in names if not _is_blank(name) or name.lower() == "none"}
    if kept and all(len(name) == 2 and name.isalpha() and name.isupper() for name in kept):
        kept |= {"NA"}.intersection(names)  # Namibia, or North America
    place = places(names, categories := natural_order(kept))
    return Column(np.where(place < 0, np.nan, place.astype(float))[rows], categories)
