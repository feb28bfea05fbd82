"""The rows and columns of a matrix that are totals, are repeated, or have no counterpart."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Regrouping
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.pieces import Log, NodeDoubt, Options, Piece, advice
from mdsbm_jax.readers.tables.evidence import NAMED
from mdsbm_jax.readers.tables.table import Table
from mdsbm_jax.readers.tables.totals import MARGIN, is_total, mark_totals

AGAIN = "\0"
"""Joins a name that is empty or repeated to its count. Such a line has to prove a total."""


def told_apart(names: list[str], layers: list[int]) -> list[str]:
    seen: Counter[tuple[int, str]] = Counter()
    apart = []
    for key in zip(layers, names, strict=True):
        apart.append(f"{key[1]}{AGAIN}{seen[key]}" if seen[key] or not key[1] else key[1])
        seen[key] += 1
    return apart


def mark_margins(piece: Piece, down: list[str], top: list[str], flipped: bool) -> None:
    nodes = piece.edges.nodes
    index = {name: i for i, name in enumerate(nodes)}
    ends, crossing = {down[0], down[-1], top[0], top[-1]}, set(down) & set(top)
    hints = {index[name]: MARGIN for name in ends - crossing}
    hints |= {i: NAMED for i, name in enumerate(nodes) if AGAIN in name}
    orders = [[index[name] for name in line] for line in (down, top)]
    mark_totals(piece, hints, orders[::-1] if flipped else orders)
    # A name such as "Total" is a node only amid the others on both sides, where it adds up nothing.
    amid = set(down[1:-1]) & set(top[1:-1])
    named = [
        n
        for n in nodes
        if is_total(n.partition(AGAIN)[0]) and n not in amid and n not in piece.totals
    ]
    piece.totals += named
    piece.doubts = [
        d._replace(nodes=[n for n in d.nodes if n not in named and AGAIN not in n])
        for d in piece.doubts
    ]
    piece.unproven = [name for name in named if name in crossing and AGAIN not in name]


def require_names(
    piece: Piece, names: Sequence[str], place: Callable[[int], str], log: Log
) -> None:
    for k, name in enumerate(names):
        if AGAIN in name and name not in piece.totals:
            given = name.partition(AGAIN)[0]
            problem = f"repeats the name {given!r}" if given else "has no name"
            raise InputError(
                f"{place(k)}: The line {problem}. Give each row and column of a matrix a name of "
                "its own. If a column such as the year tells rows apart, name it with layer= "
                "(--layer COLUMN) or where= (--where COLUMN=VALUE)."
            )
    if any(AGAIN in name for name in names):
        log.note(f"{piece.origin}: Left out totals that have no name of their own.")


def drop_repeats(piece: Piece) -> None:
    nodes = tuple(name for name in piece.edges.nodes if AGAIN not in name)
    if not nodes:
        raise InputError(f"{piece.origin}: The matrix has no nodes. Export it again.")
    if len(nodes) < len(piece.edges.nodes):
        piece.edges = piece.edges.regrouped(Regrouping(nodes, places(piece.edges.nodes, nodes)))
        piece.totals = [name for name in piece.totals if AGAIN not in name]


def report_shape(
    piece: Piece, table: Table, down: list[str], top: list[str], options: Options
) -> None:
    def only(has: str, names: list[str]) -> str:
        return (
            f"{table.origin}: The matrix has {has} for {quoted(names)}. What is not a node can "
            f"be left out with {advice('drop_nodes', names)}."
        )

    cut_short = len(down) < len(top) and down == top[: len(down)] and table.unit == "line"
    in_down, in_top = set(down), set(top)
    if cut_short and options.layout is None and table.cell(len(table) - 1, 0) not in piece.totals:
        piece.refusals.append(NodeDoubt(top[len(down) :], partial(_truncated, table)))
    piece.doubts += [
        NodeDoubt(
            [name for name in down if name not in in_top], partial(only, "a row but no column")
        ),
        NodeDoubt(
            [name for name in top if name not in in_down], partial(only, "a column but no row")
        ),
    ]


def _truncated(table: Table, names: list[str]) -> str:
    return (
        f"{table.at(len(table) - 1)}: The matrix ends with no row for {quoted(names)}, so the file "
        "looks truncated. Export it again, or if those columns need no rows, pass layout='matrix' "
        "(--layout matrix)."
    )
