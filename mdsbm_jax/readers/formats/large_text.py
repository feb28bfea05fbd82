"""Parses large text files with Arrow, using as little memory as possible."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from mdsbm_jax.network.pairs import renumbered
from mdsbm_jax.readers.tables.arrow import ArrowColumn, floats, view
from mdsbm_jax.readers.tables.table import Cell, Cells, Column

_CODED = pa.dictionary(pa.int32(), pa.string())
_MEASURE = re.compile(r"[0-9]{5,}|[0-9]+([.,])[0-9]+([eE][-+]?[0-9]+)?")
_NARROW, _SAMPLE_BYTES, _STEP = 50, 2**17, 2**17
_NEWLINE, _RETURN = b"\n\r"


@dataclass
class CodedColumn:
    """A column of few different texts, each of which is held once."""

    texts: pa.Array
    codes: NDArray[np.integer]

    def __len__(self) -> int:
        return len(self.codes)

    def head(self, n: int) -> list[Cell]:
        return [self.texts[code].as_py() for code in self.codes[:n].tolist()]

    def take(self, rows: NDArray[np.integer]) -> Column:
        codes = self.codes[rows]
        if len(rows) <= 100:
            return Cells(CodedColumn(self.texts, codes).head(len(rows)))
        used, codes = renumbered(codes)
        return CodedColumn(self.texts.take(used), codes)

    def distinct(self) -> tuple[list[Cell], NDArray[np.integer]]:
        return self.texts.to_pylist(), self.codes

    def numbers(self, decimal: str | None, grouped: bool = True) -> NDArray[np.float64] | None:
        values = ArrowColumn(pa.chunked_array([self.texts])).numbers(decimal, grouped)
        return None if values is None else values[self.codes]


@dataclass
class ParsedColumn:
    """A column that was parsed as numbers. Its text is parsed only if that is asked for."""

    values: NDArray[np.float64]
    mark: str
    start: Column  # the first rows, as text
    whole: Callable[[], Column]

    def __len__(self) -> int:
        return len(self.values)

    def head(self, n: int) -> list[Cell]:
        return (self.start if min(n, len(self)) <= len(self.start) else self.whole()).head(n)

    def take(self, rows: NDArray[np.integer]) -> Column:
        start = self.start.take(rows[: np.argmax(np.append(rows[:5000] >= len(self.start), True))])
        return ParsedColumn(self.values[rows], self.mark, start, lambda: self.whole().take(rows))

    def distinct(self) -> tuple[list[Cell], NDArray[np.integer]]:
        return self.whole().distinct()

    def numbers(self, decimal: str | None, grouped: bool = True) -> NDArray[np.float64] | None:
        return self.values if decimal == self.mark else self.whole().numbers(decimal, grouped)


def is_regular(body: memoryview, delimiter: str, quotes: bool) -> bool:
    """Whether quotes enclose whole cells within one line, and spaces that separate are single."""
    if not quotes and delimiter != " ":
        return True
    codes, inside = np.frombuffer(body, np.uint8), False
    for start in range(0, len(codes), _STEP):
        # Each byte with its neighbours, and a line end before the first and after the last.
        piece = np.full(min(_STEP, len(codes) - start) + 2, _NEWLINE, dtype=np.uint8)
        around = codes[max(start - 1, 0) : start + _STEP + 1]
        piece[start == 0 :][: len(around)] = around
        breaks = (piece == _NEWLINE) | (piece == _RETURN)
        edge = breaks | (piece == ord(delimiter))
        if delimiter == " ":
            spare = (piece[1:-1] == ord(" ")) & (edge[:-2] | edge[2:])
            if spare.any() or (piece == ord("\t")).any():
                return False
        if quotes:
            quote = piece == ord('"')
            edge |= quote
            within = _parity(quote[1:-1]) ^ inside
            stray = quote[1:-1] & ((within & ~edge[:-2]) | (~within & ~edge[2:]))
            if stray.any() or (within & breaks[1:-1]).any():
                return False
            inside = within[-1]
    return not inside


def _parity(marks: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark each position up to which the number of marks is odd, working on 64 at a time."""
    packed = np.packbits(marks, bitorder="little")
    words = np.pad(packed, (0, -len(packed) % 8)).view("<u8")
    for shift in (1, 2, 4, 8, 16, 32):
        words ^= words << shift
    words[1:] ^= -np.bitwise_xor.accumulate(words[:-1] >> 63)
    return np.unpackbits(words.view(np.uint8), count=len(marks), bitorder="little").view(bool)


def parse_text(body: memoryview, delimiter: str, first: list[str]) -> list[Column] | None:
    """Parse text into columns. Return None unless all its rows are as wide as the first.

    What the first row suggests about the columns changes only the speed.
    """
    measures = [_MEASURE.fullmatch(cell) for cell in first]
    kinds = [pa.string() if found or len(first) > _NARROW else _CODED for found in measures]
    marks = [found[1] if found and len(first) <= _NARROW else None for found in measures]
    mark = next(filter(None, marks), None)
    if mark is not None:
        typed = [pa.float64() if own == mark else k for own, k in zip(marks, kinds, strict=True)]
        opening = bytes(body[:_SAMPLE_BYTES]).rpartition(b"\n")[0]
        start = _parsed(memoryview(opening), delimiter, [pa.string()] * len(first))
        table = _parsed(body, delimiter, typed, mark)
        if start is not None and table is not None:
            again = cache(partial(_parsed, body, delimiter, kinds))
            return [
                _numbers(column, mark, ArrowColumn(start[i]), lambda i=i: _column(again()[i]))  # type: ignore[misc,index]
                if typed[i] == pa.float64()
                else _column(column)
                for i, column in enumerate(table)
            ]
    table = _parsed(body, delimiter, kinds)
    return None if table is None else [_column(column) for column in table]


def _parsed(
    body: memoryview, delimiter: str, kinds: list[pa.DataType], mark: str = "."
) -> list[pa.ChunkedArray] | None:
    types = {str(i): kind for i, kind in enumerate(kinds)}
    try:
        return csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            csv.ReadOptions(column_names=list(types), block_size=2**21 + 2**11 * len(kinds)),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=types, check_utf8=False, null_values=["", "NA"], decimal_point=mark
            ),
        ).columns
    except pa.ArrowInvalid:
        return None


def _column(chunks: pa.ChunkedArray) -> Column:
    if chunks.type != _CODED:
        return ArrowColumn(chunks)
    joined = chunks.combine_chunks()
    return CodedColumn(joined.dictionary, view(joined.indices))


def _numbers(
    chunks: pa.ChunkedArray, mark: str, start: Column, whole: Callable[[], Column]
) -> Column:
    values = floats(chunks.combine_chunks())
    if np.count_nonzero(np.isnan(values)) > chunks.null_count:  # the text "nan"
        return whole()
    return ParsedColumn(values, mark, start, whole)
