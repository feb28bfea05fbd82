"""Tables as CSV files that both Excel and programs read correctly."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from mdsbm_jax.files import atomic_write

if TYPE_CHECKING:
    import pandas as pd

# Apostrophes are skipped too, so that removing one from a match always gives the name back.
_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_ROWS = 2**16  # written at a time


def as_text(name: str) -> str:
    """A name with an apostrophe before it if a spreadsheet would take it for a formula.

    >>> as_text("=1+1"), as_text("Côte d'Ivoire"), as_text("-7")
    ("'=1+1", "Côte d'Ivoire", '-7')
    """
    formula = _FORMULA.match(name) and not _NEGATIVE_NUMBER.fullmatch(name)
    return f"'{name}" if formula else name


def write_csv(table: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write a table atomically, as UTF-8 with the byte-order mark by which Excel knows it."""
    columns = [table[name].to_numpy() for name in table]
    texts = {
        c for column in columns if column.dtype == object for c in column if isinstance(c, str)
    }
    changed = {name: as_text(name) for name in texts if _FORMULA.match(name)}
    # Where the list separator is not a comma, Excel would cut an unquoted name in two.
    splits = any(mark in "".join(texts) for mark in ";\t")
    with atomic_write(path) as handle:
        handle.write(codecs.BOM_UTF8 + _lines([table.columns], csv.QUOTE_MINIMAL))
        for start in range(0, len(table), _ROWS):
            cells = [column[start : start + _ROWS].tolist() for column in columns]
            if changed:
                cells = [[changed.get(cell, cell) for cell in column] for column in cells]
            quoting = csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL
            handle.write(_lines(zip(*cells, strict=True), quoting))


def _lines(rows: Iterable[Iterable[object]], quoting: Any) -> bytes:
    text = io.StringIO()
    csv.writer(text, quoting=quoting).writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")
