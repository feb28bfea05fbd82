"""Separates the rows and columns of a matrix that may be nodes from headings, codes and notes."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdsbm_jax.errors import InputError, some
from mdsbm_jax.network.naming import fold, quoted, tidy
from mdsbm_jax.readers.pieces import Log, ReadOptions, advice, listed
from mdsbm_jax.readers.tables.axes import Match, Words, match, names_senders
from mdsbm_jax.readers.tables.numbers import is_number, is_words
from mdsbm_jax.readers.tables.roles import locate, locate_all, words
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Cells, Table, filled, text
from mdsbm_jax.readers.tables.where import filtered, tested_columns

_CAPTION_ROWS = 3  # this many rows above the header may be captions, and higher ones are titles
_ERRORS = r"moe|margins?( of error)?|(standard |std )?errors?|s ?e|cv|flags?"
_NO_NODE = re.compile(
    rf"(.* )?(codes?|ids?|fips|(foot)?notes?|remarks?|comments?|{_ERRORS})|(sort )?order|index|no|"
    r"nr|rank|year|population|type of data.*|(iso|m49) ?\w*"
)


class Headings(NamedTuple):
    table: Table  # without rows of headings, and with each node spelled alike on both axes
    columns: list[int]  # those that may be nodes
    layers: list[int]  # the columns that name each row's layer
    words: Words


def headings(table: Table, side: int, options: ReadOptions, log: Log) -> Headings:
    labels, codes = table.names(side)
    found = match(labels, [name for name in table.header if name != table.header[side]])
    affixes = [_affix(axis) for axis in found]
    if all(affixes) and all(names_senders(affix) is None for affix in affixes):
        if options.layout == "matrix":
            found = Match(*({old: new for old, new in a.items() if old == new} for a in found))
        else:
            log.doubt(
                f"{table.origin}: Rows and columns were matched without the words "
                f"{quoted(affixes)}. If they are different nodes, pass layout='matrix' "
                "(--layout matrix)."
            )
    nodes = {j for j, name in enumerate(table.header) if j != side and name in found.columns}
    width, first = len(table.header), min(nodes, default=side + 1)
    above = [(row + [""] * width)[:width] for row in table.above[-_CAPTION_ROWS:]]
    over = [next((row[j] for row in reversed(above) if row[j]), "") for j in range(width)]
    around = _words(table, side, above, over, found)
    if pairs := [f"{old} = {new}" for axis in found for old, new in axis.items() if old != new]:
        log.note(f"{table.origin}: Matched labels that are spelled otherwise: {quoted(pairs, 4)}.")
    columns = list(table.columns)
    columns[side] = Cells([found.rows.get(labels[code], labels[code]) for code in codes])
    table = replace(table, header=[found.columns.get(n, n) for n in table.header], columns=columns)
    table, candidates = _under_subheadings(table, side, options, log)
    shared = set(found.rows.values())

    def is_remark(j: int) -> bool:
        name, cells = table.header[j], table.columns[j].head(HEAD_ROWS)
        # Among codes such as DE and FR, the names NO and SE are nodes too.
        is_code = bool(shared) and all(len(n) == len(name) and (n + name).isupper() for n in shared)
        return (
            (any(map(is_words, cells)) and not any(map(is_number, cells)))
            or j < side < min(first, width - 1)
            or name in ("", over[j])
            or (_NO_NODE.fullmatch(" ".join(words(name))) is not None and not is_code)
        )

    remarks = [j for j in candidates if table.header[j] not in shared and is_remark(j)]
    table = replace(table, header=[name or over[j] for j, name in enumerate(table.header)])
    if unused := [table.title(j) for j in remarks if filled(table.columns[j].head(HEAD_ROWS))]:
        log.note(f"{table.origin}: Not read as nodes: {some(list(dict.fromkeys(unused)))}.")
    layers = [locate(table, name, "time") for name in options.time_column]
    layers += locate_all(table, options.layer, "layer")
    if taken := nodes.intersection(layers + tested_columns(table, options)):
        raise InputError(
            f"{table.origin} is a matrix, and {table.title(min(taken))} is one of its nodes, so "
            "layer= (--layer) and where= (--where) do not apply to it. Remove them."
        )
    kept = sorted(set(candidates).difference(remarks, layers, tested_columns(table, options)))
    table = _without_headings(filtered(table, options, log), side, kept, log)
    return Headings(table, kept, layers, around)


def _words(table: Table, side: int, above: list[list[str]], over: list[str], found: Match) -> Words:
    header = table.header
    nodes = [j for j, name in enumerate(header) if name in found.columns] or [side + 1, len(header)]
    # A caption starts over the columns that it is about, so those before it are something else.
    right = range(min(side + 1, nodes[0]), len(header))
    captioned = [j for j in right if j != side and over[j] not in ("", header[j])]
    start = max((j for j in captioned if j <= nodes[0]), default=0)
    if start and not any(header[start : nodes[0]] or [True]):
        start = nodes[0]  # that was the title of a column of its own
    captions = [row[j] for row in above for j in captioned if start <= j <= nodes[-1] and row[j]]
    beside = [row[side] for row in above if row[side] and any(row[side + 1 :])]
    corners = [header[side] or "".join(beside[-1:] or header[:side][-1:])]
    # pandas names the columns in the corner, and the rows on a line of their own under it.
    under = table.cell(0, side)
    is_caption = under not in found.rows and names_senders(under) is not None
    if is_caption and found.rows and not any(table.cell(0, j) for j in nodes):
        captions += [corner for corner in corners if names_senders(corner) is not None]
        corners = [under]
    # The caption of the rows is often one cell, merged down a column before their names.
    stubs = [set(table.names(j)[0]) - {""} for j in range(min(side, nodes[0]))]
    corners += [stub.pop() for stub in stubs if len(stub) == 1]
    titles = [cell for row in table.above for cell in row if cell]
    return Words(list(filter(None, corners)), captions, titles, *map(_affix, found))


def _affix(nodes: dict[str, str]) -> str:
    """Return the words that most labels of an axis add to their node's name, such as "origin"."""
    rests = Counter(
        " ".join(filter(str.isalpha, words(label.replace(node, " ", 1))))
        for label, node in nodes.items()
    )
    return next((rest for rest, times in rests.items() if 2 * times > len(nodes)), "")


def _without_headings(table: Table, side: int, columns: list[int], log: Log) -> Table:
    """Remove the rows that have no numbers and no column, such as units and group headings."""
    top = {table.header[j] for j in columns}
    names, codes = table.names(side)
    idle = np.array([name not in top for name in names])[codes]
    for j in columns:
        if not idle.any():
            return table
        cells, which = table.columns[j].take(np.flatnonzero(idle)).distinct()
        again = table.header[j]  # which may be a number
        idle[idle] = np.array([text(cell) == again or not is_number(cell) for cell in cells])[which]
    if idle.any():
        log.note(
            f"{table.at(int(idle.argmax()))}: Skipped rows that have no numbers and no column: "
            f"{idle.sum():,}."
        )
    return table.where(~idle)


def _under_subheadings(
    table: Table, side: int, options: ReadOptions, log: Log
) -> tuple[Table, list[int]]:
    """Choose one column for each node where it has several, such as "Estimate" and "MOE"."""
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
