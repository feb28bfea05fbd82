"""Tables as CSV files that both Excel and programs read correctly."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, BinaryIO

from mdsbm_jax.files import atomic_write
from mdsbm_jax.results import rounding

if TYPE_CHECKING:
    import pandas as pd

# Apostrophes are skipped too, so that removing one from a match always gives the name back.
_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_MANY_ROWS = 20_000  # from here on, formatting numbers in Python costs more than importing Arrow
_PROBABILITY = re.compile(r"probability_[0-9]+")
_WRITTEN_PARTS = 1000  # a large table of probabilities is written with three decimals


def as_text(name: str) -> str:
    """A name with an apostrophe before it if a spreadsheet would take it for a formula.

    >>> as_text("=1+1"), as_text("Côte d'Ivoire"), as_text("-7")
    ("'=1+1", "Côte d'Ivoire", '-7')
    """
    formula = _FORMULA.match(name) and not _NEGATIVE_NUMBER.fullmatch(name)
    return f"'{name}" if formula else name


def write_csv(table: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write a table atomically, as UTF-8 with the byte-order mark by which Excel knows it."""
    with atomic_write(path) as handle:
        header = codecs.BOM_UTF8 + _lines([table.columns], csv.QUOTE_MINIMAL)
        if len(table) >= _MANY_ROWS or table.size > rounding.LARGE:
            handle.write(header.replace(b"\r", b""))  # as Arrow ends its lines
            _write_many(table, handle)
            return
        columns = [
            [as_text(cell) if isinstance(cell, str) else cell for cell in table[name].tolist()]
            for name in table
        ]
        # Where the list separator is not a comma, Excel would cut an unquoted name in two.
        splits = any(isinstance(c, str) and (";" in c or "\t" in c) for cs in columns for c in cs)
        quoting = csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL
        handle.write(header + _lines(zip(*columns, strict=True), quoting))


def _write_many(table: "pd.DataFrame", handle: BinaryIO) -> None:
    """Write the rows of a long table with Arrow, which is faster but quotes every name."""
    import pyarrow as pa
    from pyarrow import csv as arrow

    chances = [name for name in table if _PROBABILITY.fullmatch(name)]
    if len(chances) * len(table) > rounding.LARGE:
        short = rounding.rounded(table[chances].to_numpy(), _WRITTEN_PARTS)
        table = table.assign(**dict(zip(chances, short.T, strict=True)))
    columns = {}
    for name, column in table.items():
        if column.dtype.kind in "biuf":
            columns[name] = pa.array(column.to_numpy())
        else:
            positions, texts = column.factorize()
            encoded = [as_text(text).encode(errors="backslashreplace") for text in texts.tolist()]
            columns[name] = pa.array(encoded, pa.string()).take(positions)
    arrow.write_csv(pa.table(columns), handle, arrow.WriteOptions(include_header=False))


def _lines(rows: Iterable[Iterable[object]], quoting: Any) -> bytes:
    text = io.StringIO()
    csv.writer(text, quoting=quoting).writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")
