"""Parses numbers as people write them. The decimal mark is taken from evidence, never guessed."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.pieces import Log, flag
from mdsbm_jax.readers.tables.table import Cell, Table

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "<na>", "null", "none", "\\n", ":", "…"]
    + [mark * times for mark in "-–—." for times in range(1, 21)]
)
BAD = -math.inf
"""Stands for a cell that is not a number."""

_SAMPLE, _MANY = 500, 100_000
_UNIT = re.compile(r"([$€£¥₹]?) ?(.*?) ?([$€£¥₹%]?)", re.S)
_FLAGGED = re.compile(
    r"(.*[0-9]|:)(?: +(?:[bcdefinprsuz]{1,4}|[EPR])| ?(?:\([a-zA-Z]\)|\[[a-z]\]|[*†‡]{1,3}))"
)
"""A number with the flags of Eurostat and others. None of the letters is m, k or t, as in units."""

_PLAIN_MARKS = {"−": "-", "．": ".", "，": ","}
TRUTH = {"true": 1.0, "false": 0.0}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '’])(?:\d{{3}}(?P=gap))*\d{{3}}"
    indian = r"|[1-9]\d?,(?:\d\d,)+\d{3}" if thousands == "," else ""
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|(?:{grouped}{indian})(?:[{decimal}]\d+)?)", re.ASCII)


_WITH_POINT, _WITH_COMMA = _pattern(".", ","), _pattern(",", ".")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ", '’"), str.maketrans(",", ".", ". '’")


class Reading(NamedTuple):
    """A cell's value with a decimal point, and with a decimal comma."""

    point: float
    comma: float
    unit: str = ""
    flag: str = ""  # as in "12 e", for an estimate


_BLANK = Reading(math.nan, math.nan)


def reading(cell: Cell) -> Reading:
    """Read a cell with each decimal mark. A value is NaN if it is empty, and `BAD` if invalid.

    >>> reading("1,234")[:2], reading("1.234,5")[:2]
    ((1234.0, 1.234), (-inf, 1234.5))
    """
    if not isinstance(cell, str):
        return Reading(cell, cell)
    if not cell.isascii():
        # Only digits and spaces are made plain: a raised 2 or a half is not a digit.
        cell = "".join(map(_plain, cell))
    cell = cell.strip()
    if cell.isdigit() and cell.isascii():
        return Reading(float(cell), float(cell))
    lower = cell.lower()
    if lower in MISSING or lower in TRUTH:
        return Reading(TRUTH.get(lower, math.nan), TRUTH.get(lower, math.nan))
    parts = _UNIT.fullmatch(cell) if len(cell) < 400 else None
    if parts is None:
        return Reading(BAD, BAD)
    if not cell[-1].isdigit() and (flagged := _FLAGGED.fullmatch(cell)):
        return reading(flagged[1])._replace(flag=cell[flagged.end(1) :].strip())
    number = parts[2]
    return Reading(
        float(number.translate(_FROM_POINT)) if _WITH_POINT.fullmatch(number) else BAD,
        float(number.translate(_FROM_COMMA)) if _WITH_COMMA.fullmatch(number) else BAD,
        parts[1] + parts[3],
    )


def _plain(character: str) -> str:
    if character.isdecimal():
        return str(unicodedata.decimal(character))
    return " " if character.isspace() else _PLAIN_MARKS.get(character, character)


def is_number(cell: Cell) -> bool:
    return max(reading(cell)[:2]) > BAD


def is_words(cell: Cell) -> bool:
    """Whether a cell is filled with something other than a number."""
    return reading(cell)[:2] == (BAD, BAD)


def mostly_numbers(cells: Iterable[Cell]) -> bool:
    """Whether at least half of the cells that hold anything hold a number."""
    values = [max(way.point, way.comma) for way in map(reading, cells)]
    held = [value for value in values if value == value]
    return bool(held) and 2 * sum(value > BAD for value in held) >= len(held)


def parse_columns(
    table: Table,
    columns: Sequence[int],
    decimal: str | None,
    log: Log,
    is_blank: Callable[[Cell], bool] = lambda cell: False,
) -> NDArray[np.float64]:
    """Parse columns that share a decimal mark into a (columns, rows) array, as `reading` does."""
    values = np.empty((len(columns), len(table)))
    likely = decimal or sampled_mark(table, columns, is_blank)
    # A large table of a kind that uses the decimal point is not searched for evidence of the mark.
    presumed = likely is None and table.point_is_usual and len(table) > _MANY
    slow = {}
    for i, column in enumerate(columns):
        quick = table.columns[column].numbers(likely)
        if quick is None and presumed and len(columns) == 1:
            quick = table.columns[column].numbers(".", grouped=False)
            if quick is not None:
                log.note(f"{table.origin}: Numbers were read with a decimal point.")
        if quick is not None and is_blank(-math.inf):  # later, -inf would look like `BAD`
            quick = np.where(quick == -math.inf, math.nan, quick)
        if quick is None:
            cells, codes = table.columns[column].distinct()
            slow[i] = _Read(column, [_BLANK if is_blank(c) else reading(c) for c in cells], codes)
        elif len(columns) == 1:
            values = quick[None]
        else:
            values[i] = quick
    if slow:
        _require_one_unit(table, list(slow.values()))
        likely = decimal or _settle(table, list(slow.values()), likely, log)
        for i, read in slow.items():
            ways = [way.comma if likely == "," else way.point for way in read.ways]
            values[i] = np.array(ways)[read.codes]
        if flags := sorted({way.flag for read in slow.values() for way in read.ways} - {""}):
            log.note(f"{table.origin}: Flags after numbers were ignored: {quoted(flags)}.")
    if likely == ",":
        log.note(f"{table.origin}: Numbers were read with a decimal comma.")
    return values


class _Read(NamedTuple):
    column: int
    ways: list[Reading]  # of each distinct cell
    codes: NDArray[np.integer]

    def row(self, distinct: int) -> int:
        return int(np.argmax(self.codes == distinct))


def _evidence(way: Reading) -> str | None:
    """Return the one decimal mark that fits, "?" if both fit and disagree, or else None."""
    if way.point == way.comma or way.point != way.point:
        return None
    return "," if way.point == BAD else "." if way.comma == BAD else "?"


def sampled_mark(
    table: Table, columns: Sequence[int], is_blank: Callable[[Cell], bool]
) -> str | None:
    for column in columns[:20]:
        for cell in table.columns[column].head(_SAMPLE):
            if (mark := _evidence(reading(cell))) in (".", ",") and not is_blank(cell):
                return mark
    return None


def _settle(table: Table, reads: list[_Read], likely: str | None, log: Log) -> str:
    found: dict[str, tuple[int, int]] = {}
    for read in reads:
        for i, way in enumerate(read.ways):
            if (kind := _evidence(way)) and kind not in found:
                found[kind] = read.row(i), read.column
    if "." in found and "," in found:
        first, second = sorted([found["."], found[","]])
        raise InputError(
            f"{table.at(second[0])}: The weight {table.cell(*second)!r} does not have the same "
            f"decimal mark as {table.cell(*first)!r} in {table.unit} {table.lines[first[0]]}. "
            "Write all the numbers one way."
        )
    mark = likely or ("," if "," in found else "." if "." in found else None)
    if mark or "?" not in found:
        return mark or "."
    cell = table.cell(*found["?"])
    way = reading(cell)
    with_comma = any(w.point > w.comma for read in reads for w in read.ways)
    if table.point_is_usual and not with_comma:
        log.note(
            f"{table.at(found['?'][0])}: {cell!r} was read with a decimal point, as is the rule "
            f"in this kind of table. If it means {way.comma:.15g}, pass {flag('decimal', ',')}."
        )
        return "."
    raise InputError(
        f"{table.at(found['?'][0])}: The weight {cell!r} is ambiguous: it can be read as "
        f"{way.point:.15g} or as {way.comma:.15g}, and no other number settles which. Give the "
        "decimal mark: decimal='.' (--decimal .) for the first, or decimal=',' (--decimal ,) for "
        "the second."
    )


def _require_one_unit(table: Table, reads: list[_Read]) -> None:
    for read in reads:
        units: dict[str, int] = {}
        for i, way in enumerate(read.ways):
            if max(way.point, way.comma) > 0:
                units.setdefault(way.unit, i)
        if len(units) > 1:
            first, second = sorted(read.row(i) for i in units.values())[:2]
            raise InputError(
                f"{table.at(second)}: The weight {table.cell(second, read.column)!r} is not in "
                f"the same unit as {table.cell(first, read.column)!r}. Write plain numbers."
            )
