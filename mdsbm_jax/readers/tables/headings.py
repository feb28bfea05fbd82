"""Which columns of a matrix are nodes, by its header and the rows above and below that."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdsbm_jax.errors import InputError, some
from mdsbm_jax.network.naming import fold, quoted, tidy
from mdsbm_jax.readers.pieces import Log, Options, advice, listed
from mdsbm_jax.readers.tables.header import loose
from mdsbm_jax.readers.tables.numbers import is_number, is_words
from mdsbm_jax.readers.tables.roles import words
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Table, text
from mdsbm_jax.readers.tables.totals import is_total

_CAPTION_ROWS = 3  # over the header; higher ones are titles
_ERRORS = r"moe|margins?( of error)?|(standard |std )?errors?|s ?e|cv|flags?"
_NO_NODE = re.compile(
    rf"(.* )?(codes?|ids?|fips|(foot)?notes?|remarks?|comments?|{_ERRORS})|(sort )?order|index|no|"
    r"nr|rank|year|population|type of data.*|(iso|m49) ?\w*"
)


class Headings(NamedTuple):
    table: Table  # with a title for each column that has one anywhere
    columns: list[int]  # those that may be nodes
    corner: str
    captions: list[str]


def headings(table: Table, side: int, options: Options, log: Log) -> Headings:
    rows = set(map(loose, table.names(side)[0])) - {""}
    nodes = [j for j, name in enumerate(table.header) if j != side and name and loose(name) in rows]
    first, last = (nodes[0], nodes[-1]) if nodes else (side + 1, len(table.header))
    width = len(table.header)
    above = [(row + [""] * width)[:width] for row in table.above[-_CAPTION_ROWS:]]
    over = [next((row[j] for row in reversed(above) if row[j]), "") for j in range(width)]
    # A caption starts over the columns that it is about, so those before it are something else.
    captioned = [j for j in range(side + 1, width) if over[j] and over[j] != table.header[j]]
    start = max((j for j in captioned if j <= first), default=0)
    if start and not any(table.header[start:first] or [True]):
        start = first  # that was the title of a column of its own
    captions = [row[j] for row in above for j in captioned if start <= j <= last and row[j]]
    beside = [row[side] for row in above if row[side] and any(row[side + 1 :])]
    corner = table.header[side] or "".join(beside[-1:])
    table, columns = _under_subheadings(table, side, options, log)

    def is_remark(j: int) -> bool:
        name = table.header[j]
        if name and loose(name) in rows:
            return False
        if is_total(name or over[j]):
            return False
        cells = table.columns[j].head(HEAD_ROWS)
        return (
            (any(map(is_words, cells)) and not any(map(is_number, cells)))
            or j < start
            or (j < side < min(first, width - 1))
            or (bool(over[j]) and name in ("", over[j]))
            or _NO_NODE.fullmatch(" ".join(words(name))) is not None
        )

    remarks = set(filter(is_remark, columns))
    titles = [
        name or (over[j] if j in remarks or is_total(over[j]) else "")
        for j, name in enumerate(table.header)
    ]
    table = replace(table, header=titles)
    if unused := [table.title(j) for j in sorted(remarks)]:
        log.note(f"{table.origin}: Not read as nodes: {some(list(dict.fromkeys(unused)))}.")
    return Headings(table, [j for j in columns if j not in remarks], corner, captions)


def _under_subheadings(
    table: Table, side: int, options: Options, log: Log
) -> tuple[Table, list[int]]:
    """Where each name stands over several columns, as "Estimate" and "MOE", one of each."""
    columns = [j for j in range(len(table.header)) if j != side]
    cells = {j: tidy(text(table.columns[j].head(1)[0])) for j in columns}
    times = Counter(cell for j, cell in cells.items() if is_words(cell) and cell != table.header[j])
    kinds = [cell for cell, n in times.items() if n > 1]
    plain = any(map(is_number, cells.values())) or len(kinds) < 2
    if plain or 2 * sum(times[kind] for kind in kinds) < len(columns):
        options.refuse(table.origin, "a matrix", "weight")
        return table, columns
    given = [fold(str(name)) for name in listed(options.weight)]
    values = [kind for kind in kinds if not re.fullmatch(_ERRORS, " ".join(words(kind)))]
    chosen = [kind for kind in kinds if fold(kind) in given] if given else values
    if len(chosen) != 1 or len(given) > 1:
        raise InputError(
            f"{table.origin}: Each node has the columns {quoted(kinds)}. Name one of them, as with "
            f"{advice('weight', (values or kinds)[:1])}."
        )
    header = list(table.header)
    for j in columns:
        if j and j - 1 != side and cells[j] in kinds[1:] and not header[j]:
            header[j] = header[j - 1]
    log.note(f"{table.origin}: Of the columns {quoted(kinds)}, only {chosen[0]!r} was read.")
    table = replace(table.where(np.arange(len(table)) > 0), header=header)
    return table, [j for j in columns if cells[j] == chosen[0]]
