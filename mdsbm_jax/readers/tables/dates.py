"""Reads the dates in a column, to compare them or to cut them into years, months or days."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.dates import readings
from mdsbm_jax.network.pairs import renumbered
from mdsbm_jax.readers.pieces import ReadOptions
from mdsbm_jax.readers.tables.numbers import MISSING
from mdsbm_jax.readers.tables.roles import locate, matching
from mdsbm_jax.readers.tables.table import Cells, Table

NO_DATE = -1
_STEPS = {"year": 10**10, "month": 10**8, "day": 10**6}
_COUNT = re.compile(r"[0-9]{9,19}(\.[0-9]*)?|[0-9]\.[0-9]+e\+1[0-9]")
_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")  # YYYYMMDDhh is no Unix time
_SERIAL, _SERIAL_OF_1970 = re.compile(r"[1-6][0-9]{4}([.,][0-9]+)?"), 25569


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
    first, *others = readings(counted_dates(names))
    for i, (name, moment) in enumerate(zip(names, first, strict=True)):
        unsettled = step < _STEPS["year"] and any(other[i] != moment for other in others)
        if unsettled or (moment is None and name.lower() not in MISSING):
            problem = "could have the day or the month first" if unsettled else "is not a date"
            raise InputError(
                f"{table.at(int(np.argmax(codes == i)))}: {name!r} under {table.title(column)} "
                f"{problem}. Write dates as 2024-04-30."
            )
    return np.array([NO_DATE if moment is None else moment // step for moment in first])[codes]


def with_periods(table: Table, options: ReadOptions) -> Table:
    """Add a column to the table for each layer or time that is given as `COLUMN:month`."""
    wanted = [part for name in options.dividers for part in [str(name), *str(name).split(",")]]
    for name in wanted:
        column, _, unit = name.strip().rpartition(":")
        listing = "," in name and not matching(table.header, column)
        if unit in _STEPS and column and not listing and not matching(table.header, name):
            option = "time" if name == options.time else "layer"
            cut = moments(table, locate(table, column, option), _STEPS[unit])
            values, codes = renumbered(cut)
            spelled = np.array([_spelled(value) for value in values.tolist()], dtype=object)
            columns = [*table.columns, Cells(spelled[codes].tolist())]
            table = replace(table, header=[*table.header, name.strip()], columns=columns)
    return table


def _spelled(cut: int) -> str:
    digits = "" if cut == NO_DATE else str(cut)
    return "-".join(filter(None, [digits[:4], digits[4:6], digits[6:]]))
