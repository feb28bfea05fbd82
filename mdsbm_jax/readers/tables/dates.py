"""Reads the columns of dates and periods: to compare them, cut them, join them or order them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.chronology import chronological
from mdsbm_jax.network.dates import UNITS, Reading, counted, readings
from mdsbm_jax.network.naming import tidy
from mdsbm_jax.readers.pieces import Log, ReadOptions, flag, listed
from mdsbm_jax.readers.tables.numbers import MISSING
from mdsbm_jax.readers.tables.roles import locate, matching
from mdsbm_jax.readers.tables.table import Cells, Table, as_cell, text

_CLOCK = re.compile(r",?[ T]\d\d?:\d\d.*")
_MARKS = {"quarter": "Q", "qtr": "Q", "q": "Q", "week": "W"}


def column_readings(names: list[str], pattern: str | None) -> list[Reading]:
    """Each way to read a column's names as dates. The user's pattern holds if it fits any name."""
    ways = readings(names, pattern, ()) or readings(names) + counted(names)
    if ways or not names:
        return ways if any(way.has_year for way in ways) else []
    moments = []  # in a mixture of styles, each date must be plain by itself
    for own in (readings([name]) for name in names):
        if len({way.moments[0] for way in own}) != 1 or not own[0].has_year:
            return []
        moments += own[0].moments
    return [Reading(moments)]


def from_dates(
    table: Table, column: int, pattern: str | None, value: Callable[[Reading], Any], empty: Any
) -> tuple[NDArray[Any], Reading]:
    """Return a value for each row of a column of dates, and the column's likeliest reading.

    `value` gives those of a reading's moments, or None to pass over it. The others must agree.
    """
    names, codes = table.names(column)
    if isinstance(empty, str) and not pattern:  # a cut needs only the days, which are far fewer
        names = [_CLOCK.sub("", name) for name in names]
    given = [name for name in dict.fromkeys(names) if name.lower() not in MISSING]
    ways = column_readings(given, pattern)
    first, *others = [found for way in ways if (found := value(way)) is not None] or [[]]
    odd = [x for other in others for x, a, b in zip(given, first, other, strict=True) if a != b]
    problem = "can be read in several ways, such as with the day or the month first"
    if not first:
        odd = list(islice((name for name in given if not column_readings([name], None)), 1))
        problem = "is not a date" if odd else "does not fit one pattern with the other dates"
        problem = "is not an exact enough date for that" if ways else problem
        odd += (given or names)[-1:]
    for name in odd[:1]:
        raise InputError(
            f"{table.at(int(np.argmax(codes == names.index(name))))}: {name!r} under "
            f"{table.title(column)} {problem}. Write dates as 2024-04-30, or give their `strptime` "
            f"pattern with {flag('time_format')}, such as '%d/%m/%y', or '%Y%q' for quarters."
        )
    values = dict(zip(given, first, strict=True))
    return np.array([values.get(name, empty) for name in names], object)[codes], ways[0]


def with_periods(table: Table, options: ReadOptions, log: Log) -> Table:
    """Add a column to the table for each layer or time that is given as `COLUMN:month`."""
    wanted = [part for name in options.dividers for part in [str(name), *str(name).split(",")]]
    for name in wanted:
        column, _, unit = name.strip().rpartition(":")
        listing = "," in name and not matching(table.header, column)
        if unit in UNITS and column and not listing and not matching(table.header, name):
            place = locate(table, column, "time" if name in options.time_column else "layer")
            cutting = partial(Reading.cut, unit=unit)
            cut, way = from_dates(table, place, options.time_format, cutting, "")
            if name in options.time_column:
                log.spans.append((min(way.moments), max(way.moments)))
            columns = [*table.columns, Cells(cut.tolist())]
            table = replace(table, header=[*table.header, name.strip()], columns=columns)
    return table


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


def spelled(values: Any) -> list[str]:
    return [tidy(text(as_cell(value))) for value in listed(values)]


def coded_order(periods: set[str], options: ReadOptions, log: Log) -> list[str]:
    """The periods in the order of their column's codes or categories, if it has such an order."""
    titles, columns = list(log.categories), options.time_column or listed(options.layer)
    coded = [[log.categories[titles[j]] for j in matching(titles, name)] for name in columns]
    *larger, last = [spelled(own[0]) if own else [] for own in coded] or [[]]
    if larger and last and options.time_column:  # such as years, and terms within them
        years = {name.removesuffix(f"-{part}") for name in periods for part in last} - periods
        found = chronological(sorted(years), coded=larger[0])
        last = [] if found.doubt else list(map("-".join, product(found.periods, last)))
    return last
