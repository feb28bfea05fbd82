"""The rows and columns of a matrix that are totals, are repeated, or have no counterpart."""

from collections import Counter
from difflib import get_close_matches
from itertools import groupby

from mdsbm_jax.network.naming import natural_order
from mdsbm_jax.readers.pieces import NodeDoubt, Options, Piece, advice, flag
from mdsbm_jax.readers.tables.evidence import NAMED
from mdsbm_jax.readers.tables.table import Table
from mdsbm_jax.readers.tables.totals import LEFT_OUT, MARGIN, find_totals, is_total

AGAIN = "\0"
"""Joins a name that is empty or repeated to its count. Such a line is never a node."""


def told_apart(names: list[str], layers: list[int]) -> list[str]:
    seen: Counter[tuple[int, str]] = Counter()
    apart = []
    for key in zip(layers, names, strict=True):
        apart.append(f"{key[1]}{AGAIN}{seen[key]}" if seen[key] or not key[1] else key[1])
        seen[key] += 1
    return apart


def left_out(doubts: list[NodeDoubt]) -> set[str]:
    return {name for doubt in doubts if doubt.left_out for name in doubt.nodes}


def mark_margins(
    piece: Piece, table: Table, down: list[str], top: list[str], flipped: bool, options: Options
) -> set[str]:
    """Give the piece its doubts about totals and about names on one axis, and return the totals."""
    nodes = piece.edges.nodes
    index = {name: i for i, name in enumerate(nodes)}
    shared = set(down) & set(top)
    hints = {index[name]: MARGIN for name in {down[0], down[-1], top[0], top[-1]} - shared}
    hints |= {i: NAMED for i, name in enumerate(nodes) if AGAIN in name}
    orders = [[index[name] for name in line] for line in (down, top)]
    totals = find_totals(piece.edges, hints, orders[::-1] if flipped else orders)
    certain = left_out(totals)
    # A name such as "Total" is a node only amid the others on both sides, where it adds up nothing.
    amid = set(down[1:-1]) & set(top[1:-1])
    named = {n for n in nodes if is_total(n.partition(AGAIN)[0])} - amid - certain
    summed = named | certain
    doubts = _one_sided(table, [down, top], summed, options)
    gone = named | left_out(doubts)
    unproven = (
        "{names} was left out as a total, though it is not the sum of the others. If it is a node, "
        f"list it with the others in {flag('keep_nodes', 'NAMES')}."
    )
    piece.doubts = [
        *(
            doubt._replace(nodes=[name for name in doubt.nodes if name not in gone])
            for doubt in totals
            if not (doubt.of_all and left_out(doubts))  # which may be what outweighed the total
        ),
        NodeDoubt([n for n in nodes if n in named - shared], LEFT_OUT, "note", left_out=True),
        NodeDoubt([n for n in nodes if n in named & shared], unproven, left_out=True),
        *doubts,
    ]
    return summed


def _one_sided(
    table: Table, axes: list[list[str]], totals: set[str], options: Options
) -> list[NodeDoubt]:
    """Decide what becomes of the names that are on one axis only.

    A published table, which has a title or footnotes, loses them. Any other keeps them. Both give
    a warning, except for the names that a line of totals sets apart from the nodes.
    """
    down, top = ([n for n in axis if n not in totals and AGAIN not in n] for axis in axes)
    shared = set(down) & set(top)
    rows, columns = ([name for name in axis if name not in shared] for axis in (down, top))
    few_shared = 2 * len(shared) < max(len(down), len(top))
    all_kept = few_shared or table.in_memory or options.layout == "matrix"
    apart = set() if all_kept else {n for axis in axes for n in _set_apart(axis, shared, totals)}
    published = bool(table.above) or table.footnoted
    kept = all_kept or not published or _is_cross_tabulation(down, top, shared)
    pairs = {} if few_shared else _misspelt(down, top, rows, columns)
    merge = advice("merge_nodes", [f"{row}={column}" for row, column in pairs.items()])
    paired = [*pairs, *pairs.values()]
    said = f"The matrix has only a row or only a column for {{names}}. To join them, pass {merge}."
    doubts = [NodeDoubt(paired, said, one_sided=True)]
    keep = "If they are nodes, pass layout='matrix' (--layout matrix)."
    closed = table.footnoted or not totals.isdisjoint(axes[0])
    cut_short = down == top[: len(down)] and table.unit == "line" and not closed
    if cut_short and options.layout is None and kept:
        said = "The matrix ends with no row for {names}, so the file looks truncated. Export it "
        said += f"again, or leave those columns out with {{drop}}. {keep}"
        doubts.append(NodeDoubt(columns, said, "error"))
    for names, has in ((rows, "a row but no column"), (columns, "a column but no row")):
        gone = f"Left out {{names}}, for which the matrix has {has}. {keep}"
        stays = f"The matrix has {has} for {{names}}. Leave out what is no node with {{drop}}."
        others = [name for name in names if name not in apart and name not in paired]
        doubts += [
            NodeDoubt(others, stays if kept else gone, left_out=not kept, one_sided=True),
            NodeDoubt([n for n in names if n in apart], gone, "note", True, one_sided=True),
        ]
    return doubts


def _set_apart(axis: list[str], shared: set[str], totals: set[str]) -> set[str]:
    """Return the names beyond the totals that enclose the nodes, such as "Wages" under a total."""
    runs = [set(run) for _, run in groupby(axis, totals.__contains__)]
    return next((set(axis) - run for run in runs if len(run & shared) > 0.9 * len(shared)), set())


def _is_cross_tabulation(down: list[str], top: list[str], shared: set[str]) -> bool:
    """Whether the names of one axis only are sorted in among the others, as a program does it."""
    uneven = [axis for axis in (down, top) if len(axis) > len(shared)]
    in_order = all(axis in (sorted(axis), list(natural_order(axis))) for axis in uneven)
    return in_order and any(_mixed(axis, shared) for axis in uneven)


def _mixed(line: list[str], shared: set[str]) -> bool:
    """Whether other names part the shared names of an axis into several runs."""
    return sum(is_shared for is_shared, _ in groupby(line, shared.__contains__)) > 1


def _misspelt(
    down: list[str], top: list[str], rows: list[str], columns: list[str]
) -> dict[str, str]:
    """For rows that have no column, a column with no row that is spelled or placed alike."""
    opposite = dict(zip(down, top, strict=True)) if len(down) == len(top) else {}
    pairs = {}
    for row in rows[:30]:
        alike = [*get_close_matches(row, columns[:300], 1, 0.8), opposite.get(row, "")]
        if alike[0] in columns:
            pairs[row] = alike[0]
    return pairs
