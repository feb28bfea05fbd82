"""Excel and OpenDocument workbooks, in which each sheet is an edge table or a matrix."""

import marshal
import subprocess
import sys
from collections import Counter
from typing import Any

from mdsbm_jax import memory
from mdsbm_jax.errors import InputError, in_bytes
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.formats import workbook_process
from mdsbm_jax.readers.pieces import File, Log, Piece, ReadOptions, Unrecognised, flag, listed
from mdsbm_jax.readers.tables.layout import read_grid
from mdsbm_jax.readers.tables.numbers import is_number
from mdsbm_jax.readers.tables.table import Merged, filled, grid_of_rows, text
from mdsbm_jax.readers.text import unpack

MAX_CELLS = 50_000_000
"""Cells in the sheets that are read, from A1 to the last one used, empty or not."""

_BYTES_PER_CELL = 80


def read_workbook(file: File, options: ReadOptions, log: Log) -> list[Piece]:
    """Read the sheets that are named, or else each visible one that holds a network."""
    data, origin = bytes(file.data), file.origin
    if data.startswith(unpack.ZIP):
        unpacked = sum(member.file_size for member in unpack.members(data, origin))
        unpack.require_size(origin, unpacked, len(data))
    wanted = [str(name) for name in listed(options.sheet)]
    sheets = {sheet["name"]: sheet for sheet in _opened(data, origin, wanted)}
    chosen = [workbook_process.find(name, list(sheets)) for name in wanted]
    if None in chosen:
        raise InputError(
            f"{origin}: There is no sheet {wanted[chosen.index(None)]!r}. The sheets are "
            f"{quoted(sheets, 40)}."
        )
    if not wanted:
        chosen = [name for name, s in sheets.items() if s["rows"] and any(map(filled, s["rows"]))]
        if hidden := [name for name, sheet in sheets.items() if sheet["hidden"]]:
            log.note(f"{origin}: Skipped the hidden sheet {quoted(hidden)}.")
    if not chosen:
        raise InputError(f"{origin}: The workbook is empty, or its sheets are hidden.")
    pieces, skipped, logs = [], {}, {}
    for name in dict.fromkeys(chosen):
        own, place = Log(respelled=log.respelled), f"{origin}, sheet {name!r}"
        rows = _with_merged(sheets[name]["rows"], sheets[name]["merged"])
        try:
            pieces.append(read_grid(grid_of_rows(place, rows, own), options, own))
        except Unrecognised as error:
            if wanted:
                raise
            skipped[name] = error, sum(map(filled, rows))
            continue
        pieces[-1].label, logs[name] = str(name), own
    if not pieces:
        cause = max(skipped.values(), key=lambda entry: entry[1])[0]
        others = f" The sheets are {quoted(sheets, 40)}." if len(sheets) > 1 else ""
        raise InputError(f"{cause}{others}")
    if not wanted and not all(piece.headless for piece in pieces):
        pieces = [piece for piece in pieces if not piece.headless]  # more likely notes than edges
    for piece in pieces:
        log.notes += logs[piece.label].notes
        log.doubts += logs[piece.label].doubts
    if unread := [name for name in chosen if name not in [piece.label for piece in pieces]]:
        log.doubt(
            f"{origin}: Skipped the sheet {quoted(unread)}, in which no network was recognised. "
            f"To read one, or to see why not, name it with {flag('sheet', 'NAME')}."
        )
    if not wanted and not options.time:
        _require_one_reading(pieces, origin)
    return pieces


def _with_merged(rows: list[list[Any]], ranges: list[Any]) -> list[list[Any]]:
    """Copy a label that is merged down a column into each of those rows that has content.

    A number may be a label or a weight, so the other cells of its range are marked.
    """
    for (top, left), (bottom, right) in ranges:
        if top >= len(rows) or left >= len(rows[top]):
            continue
        value = rows[top][left]
        number = is_number(value)
        for i, row in enumerate(rows[top : bottom + 1]):
            if i and any(cell != "" for cell in row) and left == right:
                row[left] = Merged(text(value)) if number else value
            elif number and filled(row):
                for j in range(left + (i == 0), min(right + 1, len(row))):
                    row[j] = Merged("")
    return rows


def _require_one_reading(pieces: list[Piece], origin: str) -> None:
    """Raise if the sheets may be versions of the same edges, and so cannot be taken as layers."""
    layers = Counter(name for piece in pieces for name in piece.edges.layers if name)
    layouts = {piece.kind.startswith("an edge table") for piece in pieces}
    if len(layouts) > 1 or max(layers.values(), default=0) > 1:
        raise InputError(
            f"{origin}: The sheets {quoted(piece.label for piece in pieces)} may hold the same "
            f"edges twice. Name the one to read, or each of them, with {flag('sheet', 'NAME')}."
        )


def _opened(data: bytes, origin: str, wanted: list[str]) -> list[dict[str, Any]]:
    free = memory.available_bytes()
    max_cells = min(MAX_CELLS, free // (2 * _BYTES_PER_CELL))
    max_bytes = 2**29 + max_cells * _BYTES_PER_CELL
    command = [sys.executable, "-P", workbook_process.__file__]
    request = marshal.dumps((data, wanted, max_bytes, max_cells, list(map(str, sys.path))))
    done = subprocess.run(command, input=request, capture_output=True, check=False)
    if done.returncode == 0:
        return marshal.loads(done.stdout)
    complaint = done.stderr.decode(errors="replace").strip()
    if any(sign in complaint for sign in ("MemoryError", "memory allocation", "Cell limit")):
        raise InputError(
            f"{origin}: A sheet claims more than {max_cells:,} cells, or needs more than "
            f"{in_bytes(max_bytes)} of memory. Delete stray cells far from the table, or save "
            "it as CSV."
        )
    if "ModuleNotFoundError" in complaint or "ImportError" in complaint:
        raise InputError(
            f"{origin}: Workbooks are read by python-calamine, which cannot be imported "
            f"({complaint.splitlines()[-1]}). Install it, or save the sheet as CSV."
        )
    cause = complaint.rpartition("\n")[2].partition(": ")[2][:200] or "it cannot be opened"
    raise InputError(
        f"{origin}: The workbook is truncated, damaged or protected by a password ({cause}). Save "
        "it again, as .xlsx or CSV."
    )
