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
    axes = [[n for n in line if n not in summed and AGAIN not in n] for line in (down, top)]
    closed = table.footnoted or not summed.isdisjoint(down)
    doubts = _one_sided(table, axes[0], axes[1], closed, options)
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
    table: Table, down: list[str], top: list[str], closed: bool, options: Options
) -> list[NodeDoubt]:
    """What becomes of the names that are on one axis only.

    They are left out, unless the rows and the columns are different sets of nodes. `closed` says
    that the table has a row of totals or footnotes, as a published one does.
    """
    shared = set(down) & set(top)
    rows, columns = ([name for name in line if name not in shared] for line in (down, top))
    amid = any(_mixed(line, shared) for line in (down, top))
    uneven = [line for line in (down, top) if len(line) > len(shared)]
    in_order = all(line in (sorted(line), list(natural_order(line))) for line in uneven)
    # The signs of a cross-tabulation, in which every name is a node: such names are mixed with the
    # others, the names are sorted, and nothing stands around the table. One sign leaves a doubt.
    signs = amid + in_order + (not table.above and not closed)
    few_shared = 2 * len(shared) < max(len(down), len(top))
    kept = signs > 1 or few_shared or table.in_memory or options.layout == "matrix"
    pairs = {} if few_shared else _misspelt(down, top, rows, columns)
    merge = advice("merge_nodes", [f"{row}={column}" for row, column in pairs.items()])
    paired = [*pairs, *pairs.values()]
    said = f"The matrix has only a row or only a column for {{names}}. To join them, pass {merge}."
    doubts = [NodeDoubt(paired, said, one_sided=True)]
    keep = "If they are nodes, pass layout='matrix' (--layout matrix)."
    cut_short = down == top[: len(down)] and table.unit == "line" and not closed
    if cut_short and options.layout is None and (kept or not table.above):
        said = "The matrix ends with no row for {names}, so the file looks truncated. Export it "
        said += f"again, or leave those columns out with {{drop}}. {keep}"
        doubts.append(NodeDoubt(columns, said, "error"))
    for names, has in ((rows, "a row but no column"), (columns, "a column but no row")):
        if kept:
            said = f"The matrix has {has} for {{names}}. Leave out what is no node with {{drop}}."
            doubts.append(NodeDoubt([n for n in names if n not in paired], said, one_sided=True))
        else:
            said = f"Left out {{names}}, for which the matrix has {has}. {keep}"
            unsure = (signs or cut_short) and set(names).difference(paired)
            doubts.append(NodeDoubt(names, said, "warning" if unsure else "note", True, True))
    return doubts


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
