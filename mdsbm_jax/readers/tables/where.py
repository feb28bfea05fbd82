"""Keeping the rows of a table by a column's value."""

import operator
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.naming import natural_order, quoted, suggestion, tidy
from mdsbm_jax.readers.pieces import Log, Options, flag, listed
from mdsbm_jax.readers.tables.numbers import BAD, parse_columns
from mdsbm_jax.readers.tables.roles import locate
from mdsbm_jax.readers.tables.table import Table, as_cell, text

_CONDITION = re.compile(r"(.+?)(!=|>=|<=|==|=|>|<)(.*)", re.S)
_ORDER = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


def filtered(table: Table, options: Options, log: Log) -> Table:
    """The rows that meet every condition. Several values for one column are alternatives."""
    groups = defaultdict(list)
    for name, sign, value in _conditions(options.where):
        groups[locate(table, name, "where"), sign].append(value)
    if not groups:
        return table
    kept = np.ones(len(table), dtype=bool)
    for (column, sign), values in groups.items():
        if sign in _ORDER:
            for value in values:
                kept &= _compared(table, column, sign, value, options.decimal)
        else:
            kept &= _equal(table, column, values, sign == "=", log) == (sign == "=")
    said = " and ".join(f"{table.title(c)} {sign} {quoted(v)}" for (c, sign), v in groups.items())
    if not kept.any():
        raise InputError(f"{table.origin}: No row has {said}. Change {flag('where')}.")
    log.note(f"{table.origin}: Kept {kept.sum():,} of {count(len(table), 'row')}, with {said}.")
    return table.where(kept)


def _conditions(where: Any) -> list[tuple[str, str, str]]:
    if isinstance(where, Mapping):
        for name in [name for name, values in where.items() if isinstance(values, list | set)]:
            if not where[name]:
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
    table: Table, column: int, values: list[str], required: bool, log: Log
) -> NDArray[np.bool_]:
    names, codes = table.names(column)
    known = set(names)
    wanted: set[str] = set()
    for value in values:
        wanted.update([value] if value in known else map(tidy, value.split(",")))
    if unknown := sorted(wanted - known - {""}):
        message = (
            f"{table.origin}: No row has {quoted(unknown)} under {table.title(column)}. "
            f"{suggestion(unknown[0], natural_order(list(known)[:5000]))}"
        )
        if required and not wanted & known:
            raise InputError(message)
        log.doubt(message)
    return np.array([name in wanted for name in names])[codes]


def _compared(
    table: Table, column: int, sign: str, value: str, decimal: str | None
) -> NDArray[np.bool_]:
    try:
        bound = float(value)
    except ValueError:
        raise InputError(f"{sign} compares numbers, and {value!r} is not one.") from None
    numbers = parse_columns(table, [column], decimal, Log())[0]
    for row in np.flatnonzero(numbers == BAD)[:1]:
        raise InputError(
            f"{table.at(row)}: {table.cell(row, column)!r} under {table.title(column)} is not a "
            f"number, so it cannot be compared with {sign}. Correct it, or use = or !=."
        )
    return _ORDER[sign](numbers, bound)
