"""Reads the dates in a column, to compare them or to cut them into years, months or days.

A moment is the number YYYYMMDDhhmmss, as written: time zones are not converted.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.readers.pieces import ReadOptions, listed
from mdsbm_jax.readers.tables.numbers import MISSING
from mdsbm_jax.readers.tables.roles import locate, matching
from mdsbm_jax.readers.tables.table import Cells, Table

NO_DATE = -1
_STEPS = {"year": 10**10, "month": 10**8, "day": 10**6}
_TIME = (
    r"(?:[ T]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AP]M)? ?(?:Z|UTC|[-+]\d\d:?(?:\d\d)?)?)?"
)
_YEAR_FIRST = re.compile(
    rf"(\d{{4}})(?:(?:[-/.M]|(?=\d\d))(\d\d?)(?:[-/.]?(\d\d?){_TIME})?)?", re.I
)
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_TIME}", re.I)
_NAMED_MONTH = re.compile(r"(?:(\d\d?)[- ])?([a-z]{3})[a-z]*[- ](?:(\d\d?),? )?(\d{4})(.*)", re.I)
_COUNT = re.compile(r"[0-9]{9,19}(\.[0-9]*)?|[0-9]\.[0-9]+e\+1[0-9]")
_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")  # YYYYMMDDhh is no Unix time
_SERIAL, _SERIAL_OF_1970 = re.compile(r"[1-6][0-9]{4}([.,][0-9]+)?"), 25569
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def period(written: str) -> tuple[int, int] | None:
    """Parse a date that starts with its year, into its moment and the unit of its last part.

    >>> period("2024-04")
    (20240400000000, 100000000)
    """
    found = _YEAR_FIRST.fullmatch(written)
    moment = found and _moment(*found.groups())
    if not found or not moment:
        return None
    return moment, 100 ** found.groups()[:6].count(None)


def _moment(*parts: str | None) -> int | None:
    year, month, day, hour, minute, second = (int(part or 0) for part in parts[:6])
    if parts[6]:
        hour = hour % 12 + 12 * (parts[6].upper() == "PM")
    if month > 12 or day > 31 or hour > 24:
        return None
    return ((((year * 100 + month) * 100 + day) * 100 + hour) * 100 + minute) * 100 + second


def _without_month_name(date: str) -> str:
    """Rewrite a date that names its month in English as numbers, with the year first.

    >>> _without_month_name("1 Mar 2024 08:01"), _without_month_name("March 1, 2024")
    ('2024-3-1 08:01', '2024-3-1')
    """
    found = _NAMED_MONTH.fullmatch(date)
    if found is None or found[2].lower() not in _MONTHS:
        return date
    parts = found[4], str(_MONTHS.index(found[2].lower()) + 1), found[1] or found[3]
    return "-".join(filter(None, parts)) + found[5]


def unix_unit(cells: Sequence[str]) -> float | None:
    """Return the units in a second if all cells are Unix times from 1979 to 2065, or else None."""
    if not cells or not all(map(_COUNT.fullmatch, cells)) or all(map(_HOUR.fullmatch, cells)):
        return None
    low, high = min(map(float, cells)), max(map(float, cells))
    return next(
        (unit for unit in (1, 1e3, 1e6, 1e9) if 3e8 < low / unit <= high / unit < 3e9), None
    )


def counted_dates(names: list[str]) -> list[str]:
    """Rewrite the cells as dates, if they are all Unix times (in UTC) or Excel's serial days."""
    given = [name for name in names if name.lower() not in MISSING]
    if unit := unix_unit(given):
        seconds = np.array(given, dtype=float) // unit
    elif all(map(_SERIAL.fullmatch, given)):
        days = np.array([name.replace(",", ".") for name in given], dtype=float)
        seconds = np.rint((days - _SERIAL_OF_1970) * 86400)
    else:
        return names
    dates = dict(zip(given, seconds.astype("datetime64[s]").astype(str).tolist(), strict=True))
    return [dates.get(name, name) for name in names]


def moments(table: Table, column: int, step: int) -> NDArray[np.int64]:
    """Return each row's moment divided by `step`, or `NO_DATE` for an empty cell."""
    names, codes = table.names(column)
    names = [n if n[4:5] == "-" else _without_month_name(n) for n in counted_dates(names)]
    late = {i: found for i, name in enumerate(names) if (found := _YEAR_LAST.fullmatch(name))}
    day_first = any(int(found[1]) > 12 or found[0][found.end(1)] == "." for found in late.values())
    month_first = any(int(found[2]) > 12 for found in late.values())
    values = np.full(len(names), NO_DATE)
    for i, name in enumerate(names):
        if found := late.get(i):
            first, second, year, *time = found.groups()
            moment = _moment(year, *((second, first) if day_first else (first, second)), *time)
        else:
            moment = (period(name) or [None])[0]
        unsettled = i in late and not (day_first or month_first) and step < _STEPS["year"]
        if unsettled or (moment is None and name.lower() not in MISSING):
            problem = "could have the day or the month first" if unsettled else "is not a date"
            raise InputError(
                f"{table.at(int(np.argmax(codes == i)))}: {name!r} under {table.title(column)} "
                f"{problem}. Write dates as 2024-04-30."
            )
        if moment is not None:
            values[i] = moment // step
    return values[codes]


def with_periods(table: Table, options: ReadOptions) -> Table:
    """Add a column to the table for each layer that is given in the form `COLUMN:month`."""
    wanted = [part for name in listed(options.layer) for part in [str(name), *str(name).split(",")]]
    for name in wanted:
        column, _, unit = name.strip().rpartition(":")
        listing = "," in name and not matching(table.header, column)
        if unit in _STEPS and column and not listing and not matching(table.header, name):
            cut = moments(table, locate(table, column, "layer"), _STEPS[unit])
            values, codes = np.unique(cut, return_inverse=True)
            spelled = np.array([_spelled(value) for value in values.tolist()], dtype=object)
            columns = [*table.columns, Cells(spelled[codes].tolist())]
            table = replace(table, header=[*table.header, name.strip()], columns=columns)
    return table


def _spelled(cut: int) -> str:
    digits = "" if cut == NO_DATE else str(cut)
    return "-".join(filter(None, [digits[:4], digits[4:6], digits[6:]]))
