"""Finds the header of an edge table or a matrix among the first rows, if there is one."""

import re
from collections import Counter
from typing import NamedTuple

from mdsbm_jax.readers.pieces import ReadOptions, listed
from mdsbm_jax.readers.tables.axes import match
from mdsbm_jax.readers.tables.numbers import is_number, is_words, mostly_numbers
from mdsbm_jax.readers.tables.roles import matching, usual_ends
from mdsbm_jax.readers.tables.table import filled, is_comment
from mdsbm_jax.readers.tables.totals import is_total

TITLE_ROWS = 50
"""A header is looked for among this many rows that are not blank."""

_STUBS = 10  # the names of the rows are in one of so many first columns, or in the last
_YEAR = re.compile("(19|20)[0-9][0-9]")
_BY_NUMBER = re.compile(r"[0-9][0-9,:.-]*(year|quarter|month|week|day)?")

Rows = list[list[str]]


class Header(NamedTuple):
    row: int
    names: list[str]
    side: int | None = None  # of a matrix: the column that names its rows


def edge_header(rows: Rows, options: ReadOptions, spaced: bool) -> Header | None:
    """Find the row that has the columns the user named, or else a usual pair such as from, to."""
    named = [name for name in options.ends if not _BY_NUMBER.fullmatch(name)]
    width = _usual_width(rows)
    found = []
    for i, row in enumerate(rows[:TITLE_ROWS]):
        names = uncommented(row, spaced)
        if all(_has(names, name) for name in named) if named else usual_ends(names):
            # "From" and "to" may be nodes of a matrix, or the captions of its axes.
            last = i + 2 if sum(map(bool, names)) < width - 1 else i
            if not named and width > 2 and matrix_header(rows[i:], last - i + 1):
                return None
            # Details above a table ("From", "2010", "To", "2020") can pass for a header.
            misfit = abs(filled(names) - width) > 1
            if not (misfit and is_comment(row)):
                found.append((misfit, any(map(is_number, names)), is_comment(row), i, names))
    return Header(*min(found)[-2:]) if found else None


def _has(names: list[str], wanted: str) -> bool:
    return bool(matching(names, wanted)) or all(matching(names, part) for part in wanted.split(","))


def uncommented(row: list[str], spaced: bool) -> list[str]:
    """Return a header without the # or % that makes it a comment."""
    if spaced and row[0] in ("#", "%") and len(row) > 1:
        return row[1:]
    return [row[0].lstrip("#% ") or row[0], *row[1:]]


def with_row_numbers(names: list[str], below: Rows) -> list[str]:
    """Add a blank name to the header if the rows start with R's unnamed row numbers."""
    numbers = [row[0] for row in below]
    longer = all(len(row) == len(names) + 1 and row[-1] for row in below)
    counted = len(below) > 1 and numbers == [str(i + 1) for i in range(len(below))]
    return ["", *names] if longer and counted else names


def matrix_header(rows: Rows, among: int = TITLE_ROWS) -> Header | None:
    """Find the row that shares the most names with a column at the side of the table."""
    best, most, after_data = None, 0, False
    for i, row in enumerate(rows[: min(among, len(rows) - 1)]):
        below = rows[i + 1 :]
        length = Counter(map(len, below)).most_common(1)[0][0]
        if length == len(row) + 1 and row[0] and side_of(["", *row], below)[0] == 0:
            firsts = [line[0] for line in below]
            if row[0] in match(firsts, row).columns or len(row) > len(below):
                return Header(i, ["", *row], 0)  # R leaves out the corner
        # A row with a name and numbers is data if it is below a header or another such row.
        like_data = bool(row[0]) and len(row) == length and any(map(is_number, row[:50]))
        if like_data and best:
            break
        side, shared = (None, 0) if like_data and after_data else side_of(row, below)
        if shared > most:
            best, most = Header(i, row, side), shared
        after_data = after_data or (like_data and row.count("") <= 1 < len(row) - 1)
    return best


def side_of(names: list[str], below: Rows) -> tuple[int | None, int]:
    """Return the column that shares the most names with a header, or None, and their number."""
    below = [row for row in below if row != names]  # a long table may repeat its header
    best, most = None, 1
    outer = {*range(min(_STUBS, len(names))), len(names) - 1, max(filled(names) - 1, 0)}
    for side in sorted(outer) if sum(map(bool, names)) > 1 else ():
        column = [row[side] for row in below if len(row) > side]
        if side and not any(map(_is_name, column)):
            continue
        down = {name for name in column if name and not is_total(name)}
        top = {name for name in names if name not in ("", names[side]) and not is_total(name)}
        nodes = match(sorted(down), sorted(top)).columns
        if len(nodes) <= most or len(nodes) < min(len(down), len(top)) / 2:
            continue
        # Numbers can match by chance, so they count as names only if unique and after a corner.
        if not any(map(_is_name, nodes)) and (
            side > 0
            or is_number(names[0])
            or len(top) < filled(names) - 1 - any(map(is_total, names[1:]))
            or 2 * len(down) < len(column)
        ):
            continue
        # In an edge list, the cells under a name are names too, and not those of the header.
        shared = [i for i, name in enumerate(names) if i != side and name in nodes][:20]
        cells = [(row[i], names[i]) for row in below[:20] for i in shared if len(row) > i]
        words = [cell for cell, _ in cells if _is_name(cell)]
        others = {cell for cell, name in cells if cell != name}
        if 2 * len(words) <= len(cells) and not down.intersection(words, others):
            best, most = side, len(nodes)
    return best, 0 if best is None else most


def _is_name(cell: str) -> bool:
    """Whether a cell has words, other than those that fill a diagonal."""
    return is_words(cell) and cell.lower() not in ("x", "nan")


def _usual_width(rows: Rows) -> int:
    widths = Counter(filled(row) for row in rows if not is_comment(row))
    return max(widths, key=lambda width: (width > 1, widths[width], width), default=1)


def first_row(rows: Rows) -> int:
    """Return the row at which the table starts, under any titles and comments.

    That is its first full row, or a row with gaps above that, up to one that is clearly a header.
    """
    width = _usual_width(rows)

    def holds(row: list[str], least: float) -> bool:
        details = row[0].endswith(":") or row[0][:1] in ("#", "%")
        enough = sum(map(bool, row)) >= max(2, least)
        return enough and not is_comment(row) and not (details and filled(row) != width)

    start = next((i for i, row in enumerate(rows[:TITLE_ROWS]) if holds(row, width - 1)), None)
    if start is None:
        start = next((i for i, row in enumerate(rows) if holds(row, width / 3)), 0)
    while start and holds(rows[start - 1], width / 3) and len(rows[start - 1]) >= width:
        if stands_out(rows[start], rows[start + 1 :]):
            break
        start -= 1
    return start


def _over_numbers(first: list[str], below: Rows) -> list[str]:
    """The cells of a row that stand over columns of numbers."""
    return [
        cell
        for i, cell in enumerate(first[:30])
        if mostly_numbers(row[i] for row in below if len(row) > i)
    ]


def stands_out(first: list[str], below: Rows) -> bool:
    """Whether a row is clearly a header, with new words above numbers or above recurring names."""
    seen = Counter(cell for row in below for cell in row[:30])
    over = _over_numbers(first, below)
    values = [cell for cell in over if is_number(cell) and not _YEAR.fullmatch(cell)]
    if sum(is_words(cell) and cell not in seen for cell in over) > len(values):
        return True
    words = [cell for cell in first if is_words(cell)]
    edges = [row for row in below if filled(row) > 1]
    recurring = all(any(seen[cell] > 1 for cell in row if is_words(cell)) for row in edges)
    return bool(words) and recurring and not any(is_number(c) or c in seen for c in first if c)


def is_header(first: list[str], below: Rows, options: ReadOptions) -> bool:
    """Whether the first row is a header, which it is unless it resembles the rows below it."""
    given = [*options.ends, *map(str, listed(options.weight) + options.dividers)]
    if options.name_column or not all(map(_BY_NUMBER.fullmatch, given)):
        return True
    if filled(first) < 2 or not first[0]:
        bare = options.layout == "matrix" and not any(is_words(row[0]) for row in below)
        return filled(first) < 2 or not (bare and len(first) > len(below))
    first = first[: filled(first)]
    seen = {cell for row in below for cell in row[:30]}
    words = [cell for cell in first if is_words(cell)]
    if any(cell in words and cell not in seen for cell in _over_numbers(first, below)):
        return True
    if not words:
        # pandas numbers its columns, and names of a matrix stand over as many rows.
        named = len(_over_numbers(first[:2], below)) < 2
        counting = first == [str(i) for i in range(len(first))] and named and bool(below)
        return counting or len(below) == len(first) == len(set(first)) > 4
    # Words that never come again are a header, unless they stand beside a plain weight.
    years = all(_YEAR.fullmatch(cell) for cell in first if is_number(cell))
    return years and seen.isdisjoint(words)
