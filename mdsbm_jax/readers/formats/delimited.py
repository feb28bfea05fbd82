"""Reads text with separators, such as CSV, as a grid of cells."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from mmap import mmap

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.readers.pieces import File, Log, Piece, ReadOptions, flag
from mdsbm_jax.readers.tables.layout import Hints, read_grid
from mdsbm_jax.readers.tables.roles import usual_ends
from mdsbm_jax.readers.tables.table import (
    HEAD_ROWS,
    Area,
    Grid,
    Row,
    Table,
    filled,
    footnotes_start,
    is_comment,
    report_notes,
    tabulate,
)
from mdsbm_jax.readers.text.rows import split_rows
from mdsbm_jax.readers.text.unpack import require_size

LARGE = 2**20
"""Text of more bytes than this is worth the time that it takes to import Arrow."""

_HEAD_BYTES, _TAIL_BYTES = 2**21, 2**14
_MEMORY_PER_LINE = 90  # bytes, however short the line is
_SEPARATORS = "\t;|,"  # in order of preference: a comma may also be a decimal mark
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_EXCEL_HINT = re.compile(rb'(?:\xef\xbb\xbf)?"?sep=([\t -~])"?[,;\t \r]*\n', re.I)
_PACKED_KEYS = re.compile(rb"(?:\xef\xbb\xbf)?(\w+(?:,\w+)+)\\\w+(?=[ ]*\t)")


def read_delimited(file: File, options: ReadOptions, log: Log) -> list[Piece]:
    opening = file.data[:_HEAD_BYTES]
    per_byte = math.ceil(_MEMORY_PER_LINE * opening.count(b"\n") / len(opening))
    require_size(file.origin, len(file.data), memory_per_byte=per_byte)
    grid = text_grid(file.data, file.origin, options.delimiter, log)
    declared = options.layer_labels not in (None, False)
    named = re.search(r"multi(plex|layer)[^/\\]*$", file.origin, re.I) is not None
    hints = Hints(declared or file.suffix == ".edges", declared or named)
    return [read_grid(grid, options, log, hints)]


def _unpacked_keys(data: bytes, header: re.Match[bytes]) -> bytes:
    """Put tabs between Eurostat's key columns, which it joins by commas in a tabbed file."""
    lines = (header[1] + data[header.end() :]).splitlines(keepends=True)
    return b"".join(line.replace(b",", b"\t", header[1].count(b",")) for line in lines)


def text_grid(
    data: bytes | mmap, origin: str, delimiter: str | None, log: Log, area: Area | None = None
) -> Grid:
    """The cells of UTF-8 text, or those within a range of its lines and fields."""
    opening = data[: data.find(b"\n", _HEAD_BYTES) + 1 or None]
    if hint := _EXCEL_HINT.match(opening):
        rest = data[hint.end() - 1 :]
        return text_grid(rest, origin, delimiter or hint[1].decode(), log)
    if packed := _PACKED_KEYS.match(opening):
        log.note(f"{origin}: The first column holds several, and was split at its commas.")
        return text_grid(_unpacked_keys(bytes(data), packed), origin, "\t", log)
    sample = _decoded(b"\n".join(opening.split(b"\n", 20 * HEAD_ROWS)[: 20 * HEAD_ROWS]))
    sample = sample if sample.strip() else _decoded(opening)
    separator = _checked(delimiter) if delimiter else _sniff(sample)
    cut_short, spaced = data[-1:] not in b"\r\n" and not area, separator == " "

    def split(content: str, strict: bool) -> Iterator[tuple[int, Row]]:
        rows = split_rows(content, separator, origin, strict)
        return area.crop(rows) if area else rows

    head = list(islice(split(_decoded(data) if area else sample, False), HEAD_ROWS))

    def body(start: int, header: list[str]) -> Table:
        table = None
        if len(data) > LARGE and start < len(head) and not area:
            table = _regular(data, origin, separator, header, head[start], log)
        if table is None:
            lines: list[int] = []
            rows: list[Row] = []
            for line, row in islice(split(_decoded(data), True), start, None):
                lines.append(line)
                rows.append(tuple(row))  # which the garbage collector soon stops visiting
            table = tabulate(origin, header, rows, lines, log, cut_short=cut_short, spaced=spaced)
        if cut_short:
            log.note(f"{table.at(len(table) - 1)}: The file ends with no line end. Is it whole?")
        return replace(table, point_is_usual=separator in ", ")

    within = partial(text_grid, data, origin, delimiter, log)
    return Grid(origin, [row for _, row in head], [line for line, _ in head], body, within, spaced)


def _decoded(data: bytes | mmap) -> str:
    return str(data, "utf-8").lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _checked(delimiter: str) -> str:
    separator = _SPELLED.get(delimiter, delimiter)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise InputError(
            f"{delimiter!r} cannot separate cells. Give {flag('delimiter')} one character, "
            "'tab' or 'space'."
        )
    return separator


def _sniff(sample: str) -> str:
    """The separator that gives the most rows of one width, or that reveals a usual header."""
    scores: dict[str, tuple[bool, float, float]] = {}
    for separator in [s for s in _SEPARATORS if s in sample] + [" "]:
        rows = [row for _, row in islice(split_rows(sample, separator, "", False), HEAD_ROWS)]
        rows = [row for row in rows if not is_comment(row)] or rows
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            continue
        width, agreeing = widths.most_common(1)[0]
        # R leaves out the corner of a header.
        share = min(1, (agreeing + (len(rows[0]) == width - 1 > 1)) / len(rows))
        headed = any(
            len(row) == width and usual_ends(row) and not re.search("[;|,]", "".join(row))
            for row in rows[:30]
        )
        spaces = separator == " "
        if spaces and any(score[0] and score[2] > 0.5 for score in scores.values()):
            continue
        if spaces and not (headed and share == 1) and any(s[2] >= 0.5 for s in scores.values()):
            continue
        scores[separator] = (headed, round(share, 6) if width > 2 else share - 1e-3, share)
    return max(scores, key=scores.__getitem__, default=",")


def _regular(
    data: bytes | mmap,
    origin: str,
    separator: str,
    header: list[str],
    first: tuple[int, Row],
    log: Log,
) -> Table | None:
    """Parse the table quickly with Arrow. Return None if `split_rows` might read it otherwise."""
    from mdsbm_jax.readers.formats.large_text import is_regular, parse_text

    line, cells = first[0], list(map(str, first[1]))
    start = 0
    for _ in range(line - 1):
        start = data.find(b"\n", start) + 1
    for _ in split_rows(_decoded(data[:start]), separator, origin):
        pass  # which refuses a stray quote in the header
    end, footnotes = _end_of_rows(data, start, separator, header)
    body = memoryview(data)[start:end]
    quotes = data.find(b'"', start, end) >= 0
    columns = parse_text(body, separator, cells) if is_regular(body, separator, quotes) else None
    if columns is None or len(columns) < (filled(header) or len(header)):
        return None
    firsts, codes = columns[0].distinct()
    if any(is_comment([cell]) for cell in firsts if str(cell)[:1] in "#%`"):
        return None
    if any(filled(extra.distinct()[0]) for extra in columns[len(header) :]):
        return None
    report_notes(origin, footnotes, log)
    lines = range(line, line + len(codes))
    table = Table(origin, header[: len(columns)], columns[: len(header)], lines)
    table = replace(table, footnoted=bool(footnotes))
    return table if all(str(cell).strip() for cell in firsts) else _without_blank_rows(table)


def _end_of_rows(
    data: bytes | mmap, start: int, separator: str, header: list[str]
) -> tuple[int, list[Row]]:
    """Return the position at which the rows end, and the footnotes that follow them."""
    begin = max(start, data.rfind(b"\n", start, max(len(data) - _TAIL_BYTES, 0)) + 1)
    tail = data[begin:]
    try:
        found = list(split_rows(_decoded(tail), separator, ""))
    except InputError:  # a stray quote, which is named later, with its true line
        return len(data), []
    rows: list[Row] = [row for _, row in found]
    lines = [line for line, _ in found]
    kept = footnotes_start(header, rows, lines, cut_short=tail[-1:] not in b"\r\n")
    if kept < len(rows):
        tail = b"".join(tail.splitlines(keepends=True)[: lines[kept] - 1])
    return begin + len(tail.rstrip(b"\r\n")), rows[kept:]


def _without_blank_rows(table: Table) -> Table:
    blank = np.arange(len(table))
    for column in table.columns:
        cells, codes = column.take(blank).distinct()
        blank = blank[np.array([not str(cell).strip() for cell in cells])[codes]]
        if not len(blank):
            return table
    return table.where(np.isin(np.arange(len(table)), blank, invert=True))
