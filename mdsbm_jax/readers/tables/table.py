"""Holds a table of cells in one form, whatever file or frame it came from."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from functools import partial
from numbers import Integral, Real
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.naming import quoted, tidy
from mdsbm_jax.readers.pieces import Log, flag

Cell = str | float
"""Text, or a value that its file marks as a number. An empty cell is ""."""

Row = Sequence[Cell]


class Merged(str):
    """A later cell of a merged number. As a name it is that number, and as a weight it is empty."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Merged) and str.__eq__(self, other)

    __hash__ = str.__hash__


HEAD_ROWS = 200
"""How many rows are looked at to find the separator, the header and the layout."""

_CORNER = "([A-Z]{0,3})([0-9]{0,9})"
_COMMENT = re.compile(r"[#%]+(\s|$)|```")
_FOOTNOTE = re.compile(
    r"[#%*©†]|[(\[]\w[)\]] |```|[-_=]{5,}$|[^:]{1,40}:(\s|$)|"
    r"(sources?|notes?|generated|exported|copyright)\s",
    re.I,
)


def text(cell: Cell) -> str:
    """Return a cell as the text of a name.

    >>> text("032"), text(2010.0)
    ('032', '2010')
    """
    return str(cell) if isinstance(cell, str) else repr(cell).removesuffix(".0")


def as_cell(value: object) -> Cell:
    """Convert a value from a frame, a sheet or a graph to a cell."""
    if isinstance(value, str):
        return str(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    exact = isinstance(value, Decimal) and value.is_finite()
    if isinstance(value, Integral) or (exact and value == int(value)):  # type: ignore[call-overload]
        whole = int(value)  # type: ignore[call-overload]
        return float(whole) if abs(whole) < 10**15 else str(whole)
    if exact and Decimal(repr(float(str(value)))) != value:
        return f"{value:f}".rstrip("0")  # too long for a float
    if isinstance(value, Real | Decimal):
        return "" if value != value else float(value)
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return _spelled(bytes(value)) if isinstance(value, bytes | bytearray) else str(value)


def _spelled(binary: bytes) -> str:
    """Spell bytes as text if they are printable, or else in hexadecimal, so no two become one."""
    decoded = binary.decode(errors="surrogateescape")
    return decoded if decoded.isprintable() and decoded == tidy(decoded) else "0x" + binary.hex()


def filled(row: Row) -> int:
    """The length of a row without its empty cells at the end."""
    length = len(row)
    while length and not text(row[length - 1]).strip():
        length -= 1
    return length


def is_comment(row: Row) -> bool:
    return isinstance(row[0], str) and _COMMENT.match(row[0]) is not None


class Column(Protocol):
    def __len__(self) -> int: ...

    def head(self, n: int) -> list[Cell]: ...

    def take(self, rows: NDArray[np.integer]) -> "Column": ...

    def distinct(self) -> tuple[list[Cell], NDArray[np.integer]]:
        """The different cells, and which of them each row has."""

    def numbers(self, decimal: str | None, grouped: bool = True) -> NDArray[np.float64] | None:
        """Return the values, with NaN for empty cells, or None if they need a slower, closer look.

        With `decimal` None, the decimal mark is not known, so text may not have one.
        `grouped` allows thousands separators.
        """


@dataclass
class Cells:
    """A column of Python values."""

    cells: Sequence[Cell]

    def __len__(self) -> int:
        return len(self.cells)

    def head(self, n: int) -> list[Cell]:
        return list(self.cells[:n])

    def take(self, rows: NDArray[np.integer]) -> "Cells":
        return Cells([self.cells[row] for row in rows.tolist()])

    def distinct(self) -> tuple[list[Cell], NDArray[np.integer]]:
        index = {cell: i for i, cell in enumerate(dict.fromkeys(self.cells))}
        return list(index), np.fromiter(map(index.__getitem__, self.cells), np.int32, len(self))

    def numbers(self, decimal: str | None, grouped: bool = True) -> None:
        return None


@dataclass(frozen=True)
class Table:
    origin: str
    header: list[str]
    columns: list[Column]
    lines: NDArray[np.integer] | range  # where each row is in its file
    unit: str = "line"
    point_is_usual: bool = False  # in this kind of file, 1.234 has a decimal point
    above: Sequence[list[str]] = ()  # the rows over the header
    footnoted: bool = False  # notes follow its last row, so it was not cut short
    in_memory: bool = False  # a frame, whose rows and columns a program has chosen and ordered

    def __len__(self) -> int:
        return len(self.lines)

    def at(self, row: int) -> str:
        return f"{self.origin}, {self.unit} {self.lines[row]}"

    def cell(self, row: int, column: int) -> str:
        return text(self.columns[column].take(np.array([row])).head(1)[0])

    def title(self, column: int) -> str:
        """A column as messages name it."""
        return quoted([self.header[column]]) if self.header[column] else f"column {column + 1}"

    def names(self, column: int) -> tuple[list[str], NDArray[np.integer]]:
        """Return a column's tidied names, which may repeat, and the position of each row's name."""
        cells, codes = self.columns[column].distinct()
        return [tidy(text(cell)) for cell in cells], codes

    def where(self, kept: NDArray[np.bool_]) -> "Table":
        if kept.all():
            return self
        rows = np.flatnonzero(kept)
        columns = [column.take(rows) for column in self.columns]
        lines = rows + self.lines.start if isinstance(self.lines, range) else self.lines[rows]
        return replace(self, columns=columns, lines=lines)


class Area(NamedTuple):
    """A range of cells, whose rows and columns count from 1."""

    top: int = 1
    bottom: int = sys.maxsize
    left: int = 1
    right: int | None = None

    @staticmethod
    def of(cells: str) -> "Area":
        """The range as a spreadsheet writes it. What is left out of a corner is open.

        >>> Area.of("B4:AA20")
        Area(top=4, bottom=20, left=2, right=27)
        """
        found = re.fullmatch(_CORNER + ":" + _CORNER, str(cells).upper().replace("$", ""))
        if found is None:
            raise InputError(f"{cells!r} is no range of cells. Write {flag('cells', 'B4:H20')}.")
        left, right = (
            sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters[::-1]))
            for letters in found.group(1, 3)
        )
        return Area(int(found[2] or 1), int(found[4] or sys.maxsize), left or 1, right or None)

    def crop(self, rows: Iterable[tuple[int, Row]]) -> Iterator[tuple[int, Row]]:
        """The parts of numbered rows that lie within the range, and are not blank."""
        for line, row in rows:
            if line > self.bottom:
                return
            if line >= self.top and filled(part := row[self.left - 1 : self.right]):
                yield line, part


@dataclass(frozen=True)
class Grid:
    """The rows of a file or a sheet, before its header has been found."""

    origin: str
    head: list[Row]  # the first rows that are not blank
    lines: list[int]  # where each of them is in its file
    body: Callable[[int, list[str]], Table]  # the table from this row of `head` on, given a header
    within: Callable[[Area], "Grid"]  # the grid of a range of these cells
    spaced: bool = False  # the cells were separated by spaces


def tabulate(
    origin: str,
    header: list[str],
    rows: list[Row],
    lines: list[int],
    log: Log,
    *,
    unit: str = "line",
    cut_short: bool = False,
    spaced: bool = False,
) -> Table:
    """Make a table of rows that are not blank, leaving out comments and footnotes.

    `cut_short` says that the last row has no line end, so it may be what is left of a longer one.
    """
    width, named = len(header), filled(header) or len(header)
    end = footnotes_start(header, rows, lines, cut_short)
    skipped = list(rows[end:])
    kept_rows, kept_lines = [], []
    for row, line in zip(rows[:end], lines, strict=False):
        if str(row[0])[:1] in ("#", "%", "`") and _is_remark(row, header, spaced):
            skipped.append(row)
            continue
        if len(row) != width:
            if len(row) < named or (len(row) > width and filled(row) > named):
                raise _ragged(f"{origin}, {unit} {line}", row, named, line == lines[-1])
            row = [*row[:width], *[""] * (width - len(row))]
        kept_rows.append(row)
        kept_lines.append(line)
    report_notes(origin, skipped, log)
    if not kept_rows:
        raise InputError(f"{origin}: There is a header, but no rows. Export the data again.")
    columns: list[Column] = [Cells([row[i] for row in kept_rows]) for i in range(width)]
    return Table(origin, header, columns, np.array(kept_lines), unit, footnoted=end < len(rows))


def report_notes(origin: str, skipped: Sequence[Row], log: Log) -> None:
    if skipped:
        first = next(text(cell) for cell in skipped[0] if text(cell).strip())
        log.note(f"{origin}: Skipped {count(len(skipped), 'row')} of notes, as {quoted([first])}.")


def _is_remark(row: Row, header: list[str], spaced: bool) -> bool:
    """Whether a row is a comment, and does not start with a name such as #tag."""
    first = tidy(text(row[0]))
    whole = len(row) >= (filled(header) or len(header)) and 1 < filled(row) <= len(header)
    return first not in header[1:] and (
        not whole or (is_comment(row) and (spaced or bool(first.strip("#%"))))
    )


def footnotes_start(header: list[str], rows: list[Row], lines: list[int], cut_short: bool) -> int:
    """Return the row at which the footnotes start, or the number of rows if there are none."""
    start = len(rows)
    for i in range(len(rows) - 1, 0, -1):
        cells = [cell for cell in rows[i] if text(cell).strip()]
        first = tidy(text(cells[0]))
        alone = len(cells) == 1 and isinstance(cells[0], str) and first not in header
        ragged = len(rows[i]) < filled(header)
        labelled = first.endswith(":") and len(cells) == 2 < filled(header)
        if not (alone or ragged or labelled):
            break
        prose = alone and not (cut_short and ragged and i == len(rows) - 1)
        if _FOOTNOTE.match(first) or (
            prose and (lines[i] > lines[i - 1] + 1 or len(first.split()) > 4)
        ):
            start = i
    return start


def _ragged(place: str, row: Row, width: int, last: bool) -> InputError:
    if len(row) > width:
        fix = "Put quotes around a name or a number that contains the separator."
    elif last:
        fix = "The file looks truncated: copy or export it again."
    else:
        fix = "Add what is missing, or remove the row."
    return InputError(
        f"{place}: The row has {count(len(row), 'field')} ({quoted(map(text, row), 6)}), but the "
        f"table has {count(width, 'column')}. {fix}"
    )


def grid_of_rows(origin: str, rows: Sequence[Row], log: Log, area: Area | None = None) -> Grid:
    """Make the grid of a sheet or of rows in memory, starting at the first column that is used."""
    starts = (next((j for j, cell in enumerate(row) if cell != ""), len(row)) for row in rows)
    numbered = list((area or Area(left=min(starts, default=0) + 1)).crop(enumerate(rows, 1)))
    lines, used = [line for line, _ in numbered], [row for _, row in numbered]

    def body(start: int, header: list[str]) -> Table:
        return tabulate(origin, header, used[start:], lines[start:], log, unit="row")

    within = partial(grid_of_rows, origin, rows, log)
    return Grid(origin, used[:HEAD_ROWS], lines[:HEAD_ROWS], body, within)
