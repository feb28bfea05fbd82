"""Finding the header among the first rows of a table: an edge table's, a matrix's, or none."""

import re
from collections import Counter
from typing import NamedTuple

from mdsbm_jax.network.naming import fold
from mdsbm_jax.readers.pieces import Options, listed
from mdsbm_jax.readers.tables.numbers import is_number, is_words, mostly_numbers
from mdsbm_jax.readers.tables.roles import matching, usual_ends
from mdsbm_jax.readers.tables.table import filled, is_comment
from mdsbm_jax.readers.tables.totals import is_total

TITLE_ROWS = 50
"""A header is looked for among this many rows that are not blank."""

_STUBS = 6  # the names of the rows are in one of so many first columns, or in the last

Rows = list[list[str]]


class Header(NamedTuple):
    row: int
    names: list[str]
    side: int | None = None  # of a matrix: the column that names its rows


def loose(name: str) -> str:
    """A name without what R and spreadsheets change in a header.

    >>> loose("Guinea.Bissau") == loose("Guinea-Bissau"), loose("X032") == loose("32")
    (True, True)
    """
    if re.fullmatch(r"[0-9]+\.[0-9]+", name):
        return fold(name)
    return fold(re.sub(r"^X(?=[0-9])|\W", "", name)) or name


def edge_header(rows: Rows, options: Options, spaced: bool) -> Header | None:
    """The row that has the named columns, or else a usual pair of names."""
    named = [name for name in options.ends if not re.fullmatch(r"[0-9][0-9,:.-]*", name)]
    width = _usual_width(rows)
    found = []
    for i, row in enumerate(rows[:TITLE_ROWS]):
        names = _uncommented(row, spaced)
        if all(_has(names, name) for name in named) if named else usual_ends(names):
            if not named and len(row) > 2 and side_of(names, rows[i + 1 :]) is not None:
                return None  # a matrix whose nodes include "source" and "target"
            if (
                not named
                and sum(map(bool, names)) < width - 1
                and _captions_a_matrix(rows[i + 1 :])
            ):
                return None
            # Details above a table ("From", "2010", "To", "2020") can pass for a header.
            misfit = abs(filled(names) - width) > 1
            if not (misfit and is_comment(row)):
                found.append((misfit, any(map(is_number, names)), is_comment(row), i, names))
    if not found:
        return None
    *_, i, names = min(found)
    return Header(i, with_row_numbers(names, rows[i + 1 :]))


def _has(names: list[str], wanted: str) -> bool:
    return bool(matching(names, wanted)) or all(matching(names, part) for part in wanted.split(","))


def _captions_a_matrix(below: Rows) -> bool:
    found = matrix_header(below)
    return found is not None and found.row < 2


def _uncommented(row: list[str], spaced: bool) -> list[str]:
    if spaced and row[0] in ("#", "%") and len(row) > 1:
        return row[1:]
    return [row[0].lstrip("#% ") or row[0], *row[1:]]


def with_row_numbers(names: list[str], below: Rows) -> list[str]:
    """R writes a number before each row, but no name for that column."""
    numbers = [row[0] for row in below]
    longer = all(len(row) == len(names) + 1 and row[-1] for row in below)
    counted = len(below) > 1 and numbers == [str(i + 1) for i in range(len(below))]
    return ["", *names] if longer and counted else names


def matrix_header(rows: Rows) -> Header | None:
    """The first row whose names come again down one of the outer columns."""
    after_data = False
    for i, row in enumerate(rows[: min(TITLE_ROWS, len(rows) - 1)]):
        below = rows[i + 1 :]
        length = Counter(map(len, below)).most_common(1)[0][0]
        if length == len(row) + 1 and row[0] and side_of(["", *row], below) == 0:
            firsts = {loose(line[0]) for line in below}
            if loose(row[0]) in firsts or len(row) > len(below):  # R leaves out the corner
                return Header(i, ["", *row], 0)
        # Under a row that could be data, another such row is data too.
        like_data = bool(row[0]) and len(row) == length and any(map(is_number, row[:50]))
        if not (like_data and after_data) and (side := side_of(row, below)) is not None:
            return Header(i, row, side)
        after_data = after_data or (like_data and all(row))
    return None


def side_of(names: list[str], below: Rows) -> int | None:
    """The column that has mostly the same names as the header, beside cells that are numbers."""
    below = [row for row in below if row != names]  # a long table may repeat its header
    every = {i: loose(name) for i, name in enumerate(names) if name and not is_total(name)}
    for side in dict.fromkeys([*range(_STUBS), len(names) - 1, max(filled(names) - 1, 0)]):
        if side >= len(names):
            continue
        column = [row[side] for row in below if len(row) > side]
        down = {loose(name) for name in column if name and not is_total(name)}
        top = {key for i, key in every.items() if i != side}
        shared = [i for i, key in every.items() if i != side and key in down]
        if len(down & top) < max(2, min(len(down), len(top)) / 2):
            continue
        # Numbers come again by chance, so as names they need a corner, and must not repeat.
        if all(is_number(names[i]) for i in shared) and (
            side > 0
            or is_number(names[0])
            or len(top) < filled(names) - 1 - any(map(is_total, names[1:]))
            or 2 * len(down) < len(column)
        ):
            continue
        # In an edge list, the cells under a name are names too.
        cells = [row[i] for row in below[:20] for i in shared[:20] if len(row) > i]
        words = [cell for cell in cells if is_words(cell) and cell.lower() not in ("x", "nan")]
        if 2 * len(words) <= len(cells) and not down.intersection(map(loose, words)):
            return side
    return None


def _usual_width(rows: Rows) -> int:
    widths = Counter(filled(row) for row in rows if not is_comment(row))
    return max(widths, key=lambda width: (width > 1, widths[width], width), default=1)


def first_full_row(rows: Rows) -> int:
    """Where the table starts, under any titles and comments."""
    width = _usual_width(rows)
    for i, row in enumerate(rows[:TITLE_ROWS]):
        details = row[0].endswith(":") or row[0][:1] in ("#", "%")
        full = sum(map(bool, row)) >= max(2, width - 1) and not (details and filled(row) != width)
        if full and not is_comment(row):
            return i
    return 0


def is_header(first: list[str], below: Rows, options: Options) -> bool:
    """A first row is data only if it is like the rows below it."""
    given = [*options.ends, *map(str, listed(options.weight) + listed(options.layer))]
    if not all(re.fullmatch(r"[0-9][0-9,:.-]*(year|month|day)?", name) for name in given):
        return True
    if filled(first) < 2 or not first[0]:
        bare = options.layout == "matrix" and not any(is_words(row[0]) for row in below)
        return filled(first) < 2 or not (bare and len(first) > len(below))
    first = first[: filled(first)]
    columns = [[row[i] for row in below if len(row) > i] for i in range(min(len(first), 30))]
    numeric = [mostly_numbers(column) for column in columns]
    seen = {cell for row in below for cell in row[:30]}
    words = [cell for cell in first if is_words(cell)]
    if any(n and is_words(c) and c not in seen for c, n in zip(first, numeric, strict=False)):
        return True
    if not words:
        # pandas numbers its columns, and names of a matrix stand over as many rows.
        counting = first == [str(i) for i in range(len(first))] and not all(numeric[:2])
        return (counting and bool(below)) or len(below) == len(first) == len(set(first)) > 4
    if seen.intersection(words):
        return False
    # Words that never come again are a header, unless they stand beside a plain weight.
    numbers = [cell for cell in first if is_number(cell)]
    return all(re.fullmatch("(19|20)[0-9][0-9]", cell) for cell in numbers)
