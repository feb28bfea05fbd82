"""Columns that Arrow holds, which come from data frames, Parquet and large text files."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.pairs import renumbered
from mdsbm_jax.readers.pieces import Log
from mdsbm_jax.readers.tables.numbers import MISSING
from mdsbm_jax.readers.tables.table import Cell, Cells, Column, Table, as_cell

_MANY = 100_000  # rows, above which the order in which names first come is not kept
_COMMA_TO_POINT = bytes.maketrans(b",", b".")


@dataclass
class ArrowColumn:
    array: pa.ChunkedArray

    def __len__(self) -> int:
        return len(self.array)

    def head(self, n: int) -> list[Cell]:
        return _cells(self.array[:n])

    def take(self, rows: NDArray[np.integer]) -> "ArrowColumn":
        if len(rows) > 100:
            return ArrowColumn(self.array.take(rows))
        # Arrow's `take` starts by joining all the chunks.
        chunks = [chunk for row in rows.tolist() for chunk in self.array[row : row + 1].chunks]
        return ArrowColumn(pa.chunked_array(chunks, self.array.type))

    def distinct(self) -> tuple[list[Cell], NDArray[np.integer]]:
        return self._distinct

    @cached_property
    def _distinct(self) -> tuple[list[Cell], NDArray[np.integer]]:
        if len(self) > _MANY and pa.types.is_integer(self.array.type) and not self.array.null_count:
            low, high = (end.as_py() for end in pc.min_max(self.array).values())
            if low >= 0 and high < len(self):  # small ids, for which indexing beats hashing
                chunks = [view(chunk) for chunk in self.array.chunks if len(chunk)]
                ids, codes = renumbered(np.concatenate(chunks, dtype=np.int32, casting="unsafe"))
                return list(map(str, ids.tolist())), codes
        try:
            encoded = pc.dictionary_encode(self.array, null_encoding="encode").combine_chunks()
        except pa.ArrowNotImplementedError:  # lists, structures and the like
            return Cells(self.head(len(self))).distinct()
        return _cells(encoded.dictionary), view(encoded.indices)

    def numbers(self, decimal: str | None, grouped: bool = True) -> NDArray[np.float64] | None:
        kind, array = self.array.type, self.array
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
            return floats(array.cast(pa.float64(), safe=False).combine_chunks())
        if pa.types.is_decimal(kind):  # as text it is rounded once, and not twice
            return _cast(array.cast(pa.string()), ".")
        if not (pa.types.is_string(kind) or pa.types.is_large_string(kind)):
            return None
        values = _cast(array, decimal)
        if values is None:
            array = pc.utf8_trim_whitespace(array)
            missing = pc.is_in(pc.ascii_lower(array), pa.array(sorted(MISSING), kind))
            array = pc.if_else(missing, None, array)
            values = _cast(array, decimal)
        if values is None and decimal and grouped:
            gap = "," if decimal == "." else "."
            form = rf"^(\d+|[1-9]\d{{0,2}}([{gap}]\d{{3}})+)([{decimal}]\d+)?$"
            if pc.all(pc.match_substring_regex(array, form)).as_py():
                values = _cast(pc.replace_substring(array, gap, ""), decimal)
        return values


def _cast(texts: pa.ChunkedArray, decimal: str | None) -> NDArray[np.float64] | None:
    """Parse plain numbers a chunk at a time. Return None if any cell is something else."""
    values, start = np.empty(len(texts)), 0
    for chunk in texts.chunks:
        if decimal != "." and len(chunk):
            *layout, content = chunk.buffers()
            content = b"" if content is None else content.to_pybytes()
            if b"." in content:
                return None
            if decimal == ",":
                buffers = [*layout, pa.py_buffer(content.translate(_COMMA_TO_POINT))]
                chunk = pa.Array.from_buffers(chunk.type, len(chunk), buffers, offset=chunk.offset)
        try:
            numbers = chunk.cast(pa.float64())
        except pa.ArrowInvalid:
            return None
        part = values[start : start + len(chunk)]
        part[:] = floats(numbers)
        if np.count_nonzero(np.isnan(part)) > numbers.null_count:  # the text "nan"
            return None
        start += len(chunk)
    return values


def _cells(array: Any) -> list[Cell]:
    kind = array.type
    if pa.types.is_integer(kind):  # which is the same name and the same number as text
        array = array.cast(pa.string())
    elif not (pa.types.is_string(kind) or pa.types.is_large_string(kind)):
        return [as_cell(value) for value in array.to_pylist()]
    values = array.to_pylist()
    return [value or "" for value in values] if array.null_count else values


def floats(values: pa.Array) -> NDArray[np.float64]:
    if values.null_count or not len(values):
        return values.to_numpy(zero_copy_only=False)
    return view(values)


def view(array: pa.Array) -> NDArray[Any]:
    return np.from_dlpack(array)  # `to_numpy` would import pandas


def column_of(array: Any) -> ArrowColumn:
    array = array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
    if pa.types.is_dictionary(array.type):
        array = pa.chunked_array(
            [column_of(c.dictionary).array.take(c.indices).combine_chunks() for c in array.chunks]
        )
    if pa.types.is_string_view(array.type):
        array = array.cast(pa.large_string())
    return ArrowColumn(array)


def table_of(table: pa.Table, origin: str, first_row: int, log: Log) -> Table:
    if not table.num_rows or not table.num_columns:
        raise InputError(f"{origin}: The table is empty. Give one with a row for each edge.")
    header = [name.strip() for name in table.column_names]
    columns: list[Column] = [column_of(column) for column in table.columns]
    for title, column in zip(header, table.columns, strict=True):
        if pa.types.is_dictionary(column.type) and column.type.ordered:
            log.categories[title] = [x for own in column.chunks for x in _cells(own.dictionary)]
    lines = range(first_row, first_row + table.num_rows)
    return Table(origin, header, columns, lines, "row", point_is_usual=True)
