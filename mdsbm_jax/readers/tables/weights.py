"""Turns numbers into weights, allowing for marks of missing values and for bad cells.

A bad cell is an error only if its edge stays in the network. Until that is known, its weight is
-1 - k, where k says which cell it is.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.naming import quoted, tidy
from mdsbm_jax.readers.pieces import Fault, Log, ReadOptions, advice, listed
from mdsbm_jax.readers.tables.numbers import BAD, MISSING, TRUTH, is_number, parse_columns, reading
from mdsbm_jax.readers.tables.table import Cell, Merged, Table, as_cell, text

_MOST_MARKS = 5
"""More different bad cells than this are not marks of missing values."""

_CELLS_LOOKED_AT = 200


class Marks:
    """The user's marks of a missing weight. Text matches in any case, and numbers by value."""

    def __init__(self, options: ReadOptions) -> None:
        given = [tidy(text(as_cell(v))) if v == v else "nan" for v in listed(options.na_values)]
        given += [tidy(part) for mark in given if not is_number(mark) for part in mark.split(",")]
        self.texts = {mark.casefold() for mark in given}
        if options.missing == "unknown":
            self.texts.add("nan")
        ways = [way for way in map(reading, given) if not way.flag]
        values = [way.point if way.point > BAD else way.comma for way in ways]
        self.numbers = [value for value in values if value > BAD]
        self.numbers += [float(mark) for mark in self.texts & {"inf", "-inf"}]

    def __contains__(self, cell: object) -> bool:
        return bool(self.texts) and tidy(str(cell)).casefold() in self.texts


def table_weights(
    table: Table, columns: Sequence[int], options: ReadOptions, log: Log, side: int | None = None
) -> tuple[NDArray[np.float64], Fault | None]:
    """Return (columns, rows) weights, and a `Fault` if any is bad. `side` names a matrix's rows."""
    marks, merged = Marks(options), []

    def is_blank(cell: Cell) -> bool:
        if isinstance(cell, Merged):
            merged.append(cell)
        return isinstance(cell, Merged) or cell in marks

    values = parse_columns(table, columns, options.decimal, log, is_blank)
    if merged:
        log.doubt(
            f"{table.origin}: A weight is merged over several cells. It was counted once, in the "
            "first of them. If it belongs to each, unmerge the cells and fill them."
        )
    if finite := [number for number in marks.numbers if number > BAD]:
        values = np.where(np.isin(values, finite), np.nan, values)
    if options.drop_negative:
        negative = (values < 0) & (values > BAD)
        values = np.where(negative, 0, values)
        log.note(f"{table.origin}: Took {count(int(negative.sum()), 'negative weight')} as 0.")
    values, faulty = coded(values)
    return values, partial(_fault, table, columns, side) if faulty else None


def coded(values: NDArray[np.float64]) -> tuple[NDArray[np.float64], bool]:
    """Replace each bad value by -1 minus its position, and say whether there was any."""
    if not values.size or not (
        np.fmin.reduce(values, None) < 0 or np.fmax.reduce(values, None) == np.inf
    ):
        return values, False
    bad = np.flatnonzero((values < 0) | np.isinf(values))
    values = values.copy()
    values.reshape(-1)[bad] = -1.0 - bad
    return values, True


def positions(codes: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.sort(-1 - codes.astype(np.int64))


def _fault(
    table: Table, columns: Sequence[int], side: int | None, codes: NDArray[np.float64]
) -> InputError:
    which, rows = np.divmod(positions(codes), len(table))
    first = np.argsort(rows, kind="stable")[:_CELLS_LOOKED_AT]
    cells = [table.cell(rows[k], columns[which[k]]) for k in first]
    row, title = rows[first[0]], table.title(columns[which[first[0]]])
    spot = f" under {title}"
    if side is not None:
        spot = f" (row {table.cell(row, side)!r}, column {title})"
    return bad_weight(table.at(row), cells, spot, in_table=True)


def bad_weight(
    place: str, cells: Sequence[object], which: str = "", in_table: bool = False
) -> InputError:
    """The error for the first of some cells that are not weights."""
    cell = cells[0]
    way = reading(str(cell))
    value = max(way.point, way.comma)
    marks = list(dict.fromkeys(tidy(text(as_cell(one))) or "nan" for one in cells))
    if BAD < value < 0:
        problem = "is negative"
    elif value == math.inf or str(cell).strip().lower().lstrip("+-") in ("inf", "infinity", "nan"):
        problem = "is not finite"
    elif str(cell).startswith("=("):
        problem, marks = "has no value: open the workbook in a spreadsheet, and save it", []
    elif value >= 0:
        problem, marks = "does not have the expected decimal mark", []
    else:
        problem = "is not a number"
    fix = ""
    if 0 < len(marks) <= _MOST_MARKS:
        fix = f"If that marks a missing value, pass {advice('na_values', marks)}."
    if in_table and problem == "is negative":
        fix = f"To leave out all negative weights, pass drop_negative=True (--drop-negative). {fix}"
    return InputError(
        f"{place}: The weight {quoted([cell])}{which} {problem}. A weight is a finite number, 0 or "
        f"more: correct it, or leave it empty for no edge. {fix}".rstrip()
    )


class StrictWeights:
    """Parses weights one at a time, for a format that prescribes the decimal point."""

    def __init__(self, options: ReadOptions) -> None:
        self._marks = Marks(options)
        self._bad: list[tuple[Callable[[], str], object]] = []

    def __call__(self, cell: object, place: Callable[[], str]) -> float:
        """The weight, or NaN if there is none."""
        spelled = isinstance(cell, str)
        if cell is None or (
            spelled and (cell in self._marks or str(cell).strip().lower() in MISSING)
        ):
            return math.nan
        try:
            value = float(cell)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            value = TRUTH.get(str(cell).strip().lower(), BAD)
        if value in self._marks.numbers or (value != value and "nan" in self._marks):
            return math.nan
        if 0 <= value < math.inf and not (spelled and "_" in str(cell)):
            return value
        self._bad.append((place, cell))
        return -float(len(self._bad))

    def fault(self, codes: NDArray[np.float64]) -> InputError:
        bad = [self._bad[k] for k in positions(codes)[:_CELLS_LOOKED_AT]]
        return bad_weight(bad[0][0](), [cell for _, cell in bad])
