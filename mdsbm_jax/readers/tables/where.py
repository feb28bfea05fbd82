"""Keeps the rows of a table that meet the conditions of `where`."""

import math
import operator
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.dates import DATES, Reading, parsed, readings
from mdsbm_jax.network.naming import natural_order, quoted, suggestion, tidy
from mdsbm_jax.readers.pieces import Log, ReadOptions, flag, listed
from mdsbm_jax.readers.tables.dates import column_readings, from_dates
from mdsbm_jax.readers.tables.numbers import BAD, MISSING, is_number, mostly_numbers, parse_columns
from mdsbm_jax.readers.tables.roles import locate, matching
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Table, as_cell, text
from mdsbm_jax.readers.tables.weights import Marks

_CONDITION = re.compile(r"(.+?)(!=|>=|<=|==|=|>|<)(.*)", re.S)
_PLAIN = tuple(pattern for pattern in DATES if "%N" not in pattern)
_ORDER = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


def filtered(table: Table, options: ReadOptions, log: Log) -> Table:
    """The rows that meet every condition. Several values for one column are alternatives."""
    groups = defaultdict(list)
    for name, sign, value in _conditions(options.where):
        groups[locate(table, name, "where"), sign].append(value)
    if not groups:
        return table
    said = " and ".join(f"{table.title(c)} {sign} {quoted(v)}" for (c, sign), v in groups.items())
    kept = np.ones(len(table), dtype=bool)
    for (column, sign), values in groups.items():
        if sign not in _ORDER:
            kept &= _equal(table, column, values, sign == "=", options, log) == (sign == "=")
    left = table.where(kept)
    # A cell that cannot be compared matters only in a row that meets the other conditions.
    kept, odd = np.ones(len(left), dtype=bool), {}
    for (column, sign), values in groups.items():
        for value in values if sign in _ORDER and len(left) else ():
            met, odd[column, sign] = _compared(left, column, sign, value, options)
            kept &= met | odd[column, sign]
    for (column, sign), words in odd.items():
        for row in np.flatnonzero(words & kept)[:1]:
            raise InputError(
                f"{left.at(row)}: {left.cell(row, column)!r} under {left.title(column)} is not a "
                f"number, so it cannot be compared with {sign}. Correct it, or use = or !=."
            )
    if not kept.any():
        raise InputError(f"{table.origin}: No row has {said}. Change {flag('where')}.")
    log.note(f"{table.origin}: Kept {kept.sum():,} of {count(len(table), 'row')}, with {said}.")
    return left.where(kept)


def tested_columns(table: Table, options: ReadOptions) -> list[int]:
    return [locate(table, name, "where") for name, _, _ in _conditions(options.where)]


def _conditions(where: Any) -> list[tuple[str, str, str]]:
    if isinstance(where, Mapping):
        for name, values in where.items():
            if isinstance(values, list | set) and not values:
                raise InputError(f"where= gives no value for {name!r}. Give one or more.")
        return [
            (name, "=", tidy(text(as_cell(value))))
            for name, values in where.items()
            for value in listed(values) or [values]
        ]
    conditions = []
    for condition in listed(where):
        parts = _CONDITION.fullmatch(str(condition))
        if parts is None:
            raise InputError(
                f"{condition!r} is not a condition. Give {flag('where')} COLUMN=VALUE, or use "
                "!=, <, <=, > or >=."
            )
        conditions.append((parts[1], parts[2].replace("==", "="), tidy(parts[3])))
    return conditions


def _equal(
    table: Table, column: int, values: list[str], required: bool, options: ReadOptions, log: Log
) -> NDArray[np.bool_]:
    names, codes = table.names(column)
    known = set(names)
    wanted: set[str] = set()
    for value in values:
        wanted.update([value] if value in known else map(tidy, value.split(",")))
    if wanted - known and all(_is_date(table, column, value, options) for value in wanted):
        within = [_by_date(table, column, operator.eq, value, options) for value in wanted]
        if np.any(within):
            return np.logical_or.reduce(within)
    if unknown := sorted(wanted - known - {""}):
        message = (
            f"{table.origin}: No row has {quoted(unknown)} under {table.title(column)}. "
            f"{suggestion(unknown[0], natural_order(list(known)[:5000]))}"
        )
        if required and not wanted & known:
            raise InputError(message)
        log.doubt(message)
    return np.array([name in wanted for name in names])[codes]


def _is_date(table: Table, column: int, value: str, options: ReadOptions) -> bool:
    """Whether a value is a date, in a column of dates. Numbers compare as numbers if they can."""
    cells = [tidy(text(cell)) for cell in table.columns[column].head(HEAD_ROWS)]
    cells, pattern = [x for x in cells if x.lower() not in MISSING], options.time_format
    if not mostly_numbers(cells):
        cells = [cell for cell in cells if not is_number(cell)]
    elif is_number(value):  # such as the year 2020, for the months 202001 or 01.2020
        is_time = any(column in matching(table.header, name) for name in options.uncut_time)
        is_plain = max(map(len, cells), default=0) < 5 or re.fullmatch(r"\d{5,}", value)
        cells = cells if is_time and not is_plain and column_readings(cells, pattern) else []
    return all(any(column_readings([x], pattern) for x in own) for own in ([value], cells))


def _by_date(
    table: Table, column: int, holds: Callable[[str, str], bool], value: str, options: ReadOptions
) -> NDArray[np.bool_]:
    """Compare a column with a date, which stands for the whole of its day, month or year."""

    def met(way: Reading) -> list[bool]:
        # It may be written as the column's dates are. Otherwise 2011-12 is a month, not a season.
        own = [*parsed([value], way.pattern)] or [x for (x,), _ in readings([value], None, _PLAIN)]
        if len(bounds := {(x.cut(x.unit), x.unit) for x in own}) != 1:
            raise InputError(f"The date {value!r} can be read in two ways. Write it as 2024-04-30.")
        bound, unit = bounds.pop()
        return [holds(moment.cut(unit), bound) for moment in way.moments]

    return from_dates(table, column, options.time_format, met, False)[0].astype(bool)


def _compared(
    table: Table, column: int, sign: str, value: str, options: ReadOptions
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Mark the rows that meet a comparison, and those that hold words and cannot be compared."""
    if _is_date(table, column, value, options):
        return _by_date(table, column, _ORDER[sign], value, options), np.zeros(len(table), bool)
    try:
        bound = float(value)
    except ValueError:
        bound = math.nan
    if bound != bound:
        raise InputError(
            f"{sign} compares numbers or dates, and {value!r} is neither, or {table.title(column)} "
            f"holds no dates. Write dates as 2024-04-30, or give {flag('time_format', 'PATTERN')}."
        )
    numbers = parse_columns(table, [column], options.decimal, Log(), Marks(options).__contains__)[0]
    return _ORDER[sign](numbers, bound), numbers == BAD
