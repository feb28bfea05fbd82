"""Names the periods of what was read, and gathers what the user and the data say of their order."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from mdsbm_jax.network.chronology import chronological
from mdsbm_jax.network.naming import tidy
from mdsbm_jax.network.timeline import Timeline, arranged, split_sources
from mdsbm_jax.readers.formats.arrays import numbered
from mdsbm_jax.readers.pieces import Dense, Log, Piece, ReadOptions, listed
from mdsbm_jax.readers.tables.dates import with_periods
from mdsbm_jax.readers.tables.roles import matching
from mdsbm_jax.readers.tables.table import Cells, Table, as_cell, text

_MARKS = {"quarter": "Q", "qtr": "Q", "q": "Q", "week": "W"}


def period_name(parts: Sequence[str], options: ReadOptions) -> str:
    """Join the parts of a period that several columns give, as in 2030-Q3."""
    marks = (_MARKS.get(x.lower(), "") if len(parts) > 1 else "" for x in options.uncut_time)
    return "-".join(m + x if x.isdigit() else x for m, x in zip(marks, parts, strict=True))


def with_period_column(table: Table, options: ReadOptions) -> tuple[Table, list[int]]:
    """Return a pair table, and its column of periods if it gives them as the edges do."""
    titles = options.time_column
    if titles and all(matching(table.header, name) for name in options.uncut_time):
        table = with_periods(table, replace(options, layer=None), Log())
    time = [j for name in titles for j in matching(table.header, name)]
    if len(time) == len(titles) > 1:
        parts = (np.array(names, object)[codes] for names, codes in map(table.names, time))
        joined = Cells([period_name(own, options) for own in zip(*parts, strict=True)])
        header = ["" if j in time else title for j, title in enumerate(table.header)]
        table = replace(table, header=[*header, "period"], columns=[*table.columns, joined])
        return table, [len(header)]
    return table, time


def name_periods(
    pieces: list[Piece | Dense], options: ReadOptions, log: Log
) -> tuple[tuple[str, ...], Timeline]:
    """Name each piece's layers by period and kind. Return all the names in order of time."""
    for piece in pieces:
        if isinstance(piece, Dense) and piece.layers is None:
            piece.layers = numbered(len(piece.weights), "") if len(piece.weights) > 1 else ("",)
    in_turn = [a[1] <= b[0] and a != b for a, b in pairwise(sorted(log.spans))]
    sources = [(piece.label, piece.layers or (), piece.periods) for piece in pieces]
    keys = split_sources(sources, len(log.spans) == len(pieces) and all(in_turn))
    coming = [own[i] for piece, own in zip(pieces, keys, strict=True) for i in _as_they_come(piece)]
    periods = list(dict.fromkeys(period for period, _ in coming))
    given = _spelled(listed(options.time_order))
    given = _spelled([x for one in given for x in ([one] if one in periods else one.split(","))])
    is_cut = options.uncut_time != list(map(str, options.time_column))
    pattern, coded = None if is_cut else options.time_format, _coded(set(periods), options, log)
    given = periods if given == ["file"] else given
    names, timeline = arranged(coming, log, listed=given, pattern=pattern, coded=coded)
    for piece, own in zip(pieces, keys, strict=True):
        piece.layers = tuple(names[key] for key in own)
    return tuple(names.values()), timeline


def _as_they_come(piece: Piece | Dense) -> list[int]:
    """The positions of a piece's layers, in the order of their first rows in a table."""
    first = np.full(len(piece.layers or ()), np.iinfo(np.int32).max, np.int32)
    if isinstance(piece, Piece) and piece.tabular:
        np.minimum.at(first, piece.edges.layer, np.arange(len(piece.edges.layer), dtype=np.int32))
    return list(np.argsort(first, kind="stable").tolist())


def _spelled(values: Sequence[object]) -> list[str]:
    return [tidy(text(as_cell(value))) for value in values]


def _coded(periods: set[str], options: ReadOptions, log: Log) -> list[str]:
    """The periods in the order of their column's codes or categories, if it has such an order."""
    titles, columns = list(log.categories), options.time_column or listed(options.layer)
    coded = [[log.categories[titles[j]] for j in matching(titles, name)] for name in columns]
    *larger, last = [_spelled(own[0]) if own else [] for own in coded] or [[]]
    if larger and last and options.time_column:  # such as years, and terms within them
        years = {name.removesuffix(f"-{part}") for name in periods for part in last} - periods
        found = chronological(sorted(years), coded=larger[0])
        last = [] if found.doubt else list(map("-".join, product(found.periods, last)))
    return last
