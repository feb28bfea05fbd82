"""A table with no header: which of the usual layouts its content bears out."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.readers.pieces import Log, Options, Piece, Unrecognised, flag
from mdsbm_jax.readers.tables.dates import unix_unit
from mdsbm_jax.readers.tables.edge_table import read_edge_table
from mdsbm_jax.readers.tables.keys import recoded
from mdsbm_jax.readers.tables.matrix import read_matrix
from mdsbm_jax.readers.tables.numbers import is_number, mostly_numbers, reading
from mdsbm_jax.readers.tables.roles import listing
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Table, text

Layout = tuple[str, ...]  # the role of each column; a time has none

_PAIR = ("source", "target")
_WEIGHTED, _LAYERED = (*_PAIR, "weight"), ("layer", *_PAIR)
_EXTENDED = ("source", "layer", "target", "target's layer", "weight")  # of muxViz
_ALIKE = 0.5  # two columns name the same nodes if they share this much of their values


class Hints(NamedTuple):
    """What a file's name and its label files say."""

    layer_first: bool = False  # it is of a kind that usually starts with the layer
    layered: bool = False  # it is known to have layers


NO_HINTS = Hints()


def is_hollow(table: Table) -> bool:
    """Whether a square table has nothing on its diagonal."""
    return not any(reading(table.cell(i, i)).point > 0 for i in range(len(table)))


def read_headless(table: Table, spaced: bool, hints: Hints, options: Options, log: Log) -> Piece:
    options.refuse(table.origin, "a table with no header", "name_column")
    width = len(table.header)
    numeric = [mostly_numbers(column.head(HEAD_ROWS)) for column in table.columns[:5]]
    # The numbered nodes of a `.edges` file were declared by whoever made a network of the data.
    totals = not (hints.layer_first and all(numeric))
    if options.ends:
        return read_edge_table(table, options, log, totals)
    square = width == len(table) and all(numeric) and not hints.layer_first and not options.layout
    square = square and (width > 4 or all(is_number(c) for c in table.columns[0].head(4) if c))
    if options.layout == "matrix" or (square and width > 4):
        if not numeric[0]:
            raise InputError(f"{table.origin}: The matrix has no column names. Add a header.")
        return read_matrix(table, None, options, log)
    if square and (is_hollow(table) or (width > 2 and not spaced)):
        raise InputError(
            f"{table.origin}: These {width} rows of {width} numbers could be a matrix or a list "
            "of edges. Say which with layout= (--layout matrix) or (--layout edges)."
        )
    layouts = _layouts(table, numeric, spaced, hints, options) if width <= 5 else []
    if not layouts:
        raise Unrecognised(
            f"{table.origin}: Cannot tell what the {count(width, 'column')} of this table are. "
            f"{listing(table)} Pass {_flags(_likeliest(table))}, or others that fit better, and "
            f"{flag('layer')} if there is one. A matrix must be square."
        )
    layout, *rivals = layouts
    if rivals and options.weight is None and options.layer is None:
        log.doubt(
            f"{table.origin}: There is no header, and the columns were guessed to be "
            f"`{' '.join(layout)}`: to confirm that, pass {_flags(layout)}. If they are "
            f"`{' '.join(rivals[0])}`, pass {_flags(rivals[0])}."
        )
    if layout[:4] == _EXTENDED[:4]:
        within = _agree(table, 1, 3)
        if not within.all():
            between = count(int((~within).sum()), "edge")
            log.doubt(f"{table.origin}: Left out {between} between different layers.")
        table = table.where(within)
    numbers = {"weight": False} | {role: i for i, role in enumerate(layout, 1)}
    unset = {role: i for role, i in numbers.items() if getattr(options, role, False) is None}
    return read_edge_table(table, replace(options, **unset), log, totals)  # type: ignore[arg-type]


def _likeliest(table: Table) -> Layout:
    """The two columns that share the most names are the ends, and other numbers the weight."""
    heads = [list(map(text, column.head(HEAD_ROWS))) for column in table.columns[:20]]
    columns = [j for j, cells in enumerate(heads) if not unix_unit(cells)]
    shared = {(i, j): len(set(heads[i]) & set(heads[j])) for i, j in combinations(columns, 2)}
    ends = max(shared, key=shared.__getitem__, default=(0, 1))
    numeric = [j for j in columns if j > ends[1] and mostly_numbers(heads[j])]
    roles = dict(zip([*ends, *numeric], _WEIGHTED, strict=False))
    return tuple(roles.get(j, "") for j in range(max(roles) + 1))


def _flags(layout: Layout) -> str:
    roles = [(role, i) for i, role in enumerate(layout, 1) if role in (*_LAYERED, "weight")]
    flags = [f"--{role} {i}" for role, i in roles] + ["--no-weight"] * ("weight" not in layout)
    return f"the columns' numbers ({' '.join(flags)})"


def _agree(table: Table, first: int, second: int) -> np.ndarray:
    keys = table.names(first), table.names(second)
    names = list(dict.fromkeys(keys[0][0] + keys[1][0]))
    return recoded(keys[0], names) == recoded(keys[1], names)


def _layouts(
    table: Table, numeric: list[bool], spaced: bool, hints: Hints, options: Options
) -> list[Layout]:
    """The likeliest layout, and then any that the content does not rule out."""
    width = len(table.header)
    if options.layer_labels not in (None, False) and width in (3, 4):
        extended = width == 4 and _agree(table, 1, 3).all()
        return [_EXTENDED[:4] if extended else (*_LAYERED, "weight")[:width]]
    head = [[text(cell).strip() for cell in column.head(HEAD_ROWS)] for column in table.columns]
    ids = [all(cell.isdecimal() for cell in cells) for cells in head]
    # Only whole numbers or words can be names, so the other columns are not worth a look.
    names = [
        set(table.names(j)[0]) - {""} if j < 2 or (j < 3 and (ids[j] or not numeric[j])) else set()
        for j in range(width)
    ]

    def overlap(one: int, other: int) -> float:
        return len(names[one] & names[other]) / max(len(names[one] | names[other]), 1)

    def agreeing(one: int, other: int) -> float:
        return float(np.mean([a == b for a, b in zip(head[one], head[other], strict=True)]))

    if width == 2:
        return [_PAIR] if hints.layer_first or options.layout or overlap(0, 1) > 0 else []
    if width < 2:
        return []
    timed = ids[-1] and unix_unit(head[-1]) is not None
    if width == 3 and numeric[2] and (numeric[0] == numeric[1] or overlap(0, 1) > 0):
        if timed:
            return [(*_PAIR, "time"), _WEIGHTED]
        layered = all(ids) and overlap(1, 2) >= _ALIKE and overlap(1, 2) > overlap(0, 1)
        if layered and hints.layer_first and agreeing(1, 2) <= agreeing(0, 1):
            return [_LAYERED, _WEIGHTED]
        return [_WEIGHTED, _LAYERED] if layered or (all(ids) and hints.layered) else [_WEIGHTED]
    if width > 3 and agreeing(1, 3) > _ALIKE and overlap(0, 2) >= min(_ALIKE, overlap(1, 2) + 1e-9):
        if width == 5:
            return [_EXTENDED] if numeric[4] else []
        if agreeing(1, 3) > 0.9 or overlap(0, 2) > overlap(1, 2):
            return [_EXTENDED[:4], (*_LAYERED, "weight")]
    if width != 4:
        return []
    lead = overlap(1, 2) - overlap(0, 1)
    if timed and numeric[2] and lead < 0:
        return [(*_WEIGHTED, "time"), (*_LAYERED, "weight")]
    if numeric[3] and (
        (hints.layer_first and lead > -0.5) or (lead > 0 and (spaced or not numeric[2]))
    ):
        sure = (
            not numeric[2] or not numeric[0] or (hints.layer_first and (lead > 0 or hints.layered))
        )
        rival = (*_LAYERED, "time") if timed else (*_WEIGHTED, "layer")
        return [(*_LAYERED, "weight"), rival] if timed or not sure else [(*_LAYERED, "weight")]
    if numeric[2] and not any(numeric[i] for i in (0, 1, 3)) and overlap(0, 1) > 0:
        return [(*_WEIGHTED, "layer")]
    return []
