"""A table with a row for each edge."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count, some
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Edges, Indices, Regrouping, require_memory
from mdsbm_jax.network.naming import quoted, tidy
from mdsbm_jax.readers.pieces import Log, Options, Piece, flag
from mdsbm_jax.readers.tables.numbers import bad_weight, invalid, is_number, parse_columns
from mdsbm_jax.readers.tables.roles import Roles, find_roles
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Table, filled, text
from mdsbm_jax.readers.tables.totals import is_total, totals_among
from mdsbm_jax.readers.tables.where import filtered

JOINT = " / "
"""Between the parts of a layer's name that come from several columns."""

_MANY_NAMES = 200_000
"""With more names than this, the size is checked before any time is spent on them."""

Coded = tuple[list[str], Indices]  # names, and which of them each row has


def read_edge_table(table: Table, options: Options, log: Log) -> Piece:
    if options.columns_send:
        raise InputError(
            f"{table.origin} is an edge table, so {flag('columns_send')} does not apply. To "
            f"reverse the edges, swap {flag('source')} and {flag('target')}."
        )
    roles = find_roles(table, options)
    table = filtered(table, options, log)
    keys = [roles.source, roles.target, *roles.layers]
    coded = _coded(table, keys, log, options.keeps_all_nodes)
    kept = _edge_rows(table, roles, keys, coded, log)
    if not kept.any():
        raise InputError(f"{table.origin}: No row holds an edge. Export the data again.")
    if not kept.all():
        table = table.where(kept)
        coded = _coded(table, keys, log)
    (senders, source), (receivers, target), *parts = coded
    nodes = tuple(dict.fromkeys(senders + receivers))
    source, target = _recoded(senders, source, nodes), _recoded(receivers, target, nodes)
    layers, layer = _layers(table, parts)
    weights = _weights(table, roles.weights, options.decimal, log)
    if len(weights) > 1:
        titles = [table.header[i] or f"column {i + 1}" for i in roles.weights]
        layers = [name + JOINT + title if name else title for name in layers for title in titles]
        layer = (layer.astype(np.int64) * len(weights) + np.arange(len(weights))[:, None]).ravel()
        source, target = np.tile(source, len(weights)), np.tile(target, len(weights))
    if len(set(layers)) < len(layers):
        raise InputError(
            f"{table.origin}: Two layers come out with one name. Rename the columns, or the "
            f"values that contain {JOINT!r}."
        )
    edges = Edges(nodes, tuple(layers), layer, source, target, weights.ravel())
    if not set(senders).intersection(receivers) and len(table) > 20:
        log.doubt(
            f"{table.origin}: No name is under both {table.title(roles.source)} and "
            f"{table.title(roles.target)}. Check that the two columns name nodes in the same way."
        )
    undirected = None
    if roles.direction is not None:
        undirected = np.tile(_undirected(table, roles.direction), len(weights))
    if totals := totals_among(edges, table.origin, log):
        names = tuple(name for name in nodes if name not in totals)
        place = places(nodes, names)
        edges = edges.regrouped(Regrouping(names, place))
        if undirected is not None:
            undirected = undirected[(place[source] >= 0) & (place[target] >= 0)]
    return Piece(
        table.origin,
        _described(table, roles),
        edges,
        undirected=undirected,
        layers_ordered=not roles.layers,
        unused=_unused(table, roles),
    )


def _coded(table: Table, columns: list[int], log: Log, check_size: bool = False) -> list[Coded]:
    distinct = [table.columns[column].distinct() for column in columns]
    if check_size and max(len(distinct[0][0]), len(distinct[1][0])) > _MANY_NAMES:
        require_memory(1, len({*distinct[0][0], *distinct[1][0]}), table.origin)
    spellings = [[text(cell) for cell in cells] for cells, _ in distinct]
    ends = log.tidied(spellings[0] + spellings[1])
    names = [ends[: len(spellings[0])], ends[len(spellings[0]) :], *map(log.tidied, spellings[2:])]
    return [(some_names, codes) for some_names, (_, codes) in zip(names, distinct, strict=True)]


def _recoded(names: list[str], codes: Indices, among: Sequence[str]) -> Indices:
    """Positions in `among` for positions in `names`."""
    return codes if list(among[: len(names)]) == names else places(names, among)[codes]


def _having(coded: Coded, wanted: str) -> NDArray[np.bool_]:
    names, codes = coded
    if wanted not in names:
        return np.zeros(len(codes), dtype=bool)
    return np.array([name == wanted for name in names])[codes]


def _edge_rows(
    table: Table, roles: Roles, keys: list[int], coded: list[Coded], log: Log
) -> NDArray[np.bool_]:
    """Which rows are edges: not blank, nor a total, a row of units or the header again."""
    titles = [table.header[key] for key in keys]
    kept = np.ones(len(table), dtype=bool)
    if titles[0] and titles[1]:
        kept = ~(_having(coded[0], titles[0]) & _having(coded[1], titles[1]))
        if roles.weights:
            again = table.where(~kept).columns[roles.weights[0]].head(len(table))
            kept[~kept] = [tidy(text(cell)) != table.header[roles.weights[0]] for cell in again]
        elif titles[0] in coded[1][0] or titles[1] in coded[0][0] or len(titles[0]) < 3:
            kept[:] = True  # nodes that happen to be named like the columns
        if not kept.all():
            log.note(f"{table.origin}: Skipped {count(int((~kept).sum()), 'repeated header')}.")
    if not any("" in names for names, _ in coded):
        return kept
    gaps = np.logical_or.reduce([_having(column, "") for column in coded])
    odd = table.where(gaps)
    skipped = []
    for start in range(0, len(odd), 10_000):
        rows = np.arange(start, min(start + 10_000, len(odd)))
        cells = zip(*(column.take(rows).head(len(rows)) for column in odd.columns), strict=True)
        for i, row in enumerate(cells, start):
            names = [tidy(text(cell)) for cell in row]
            if not any(names):
                continue
            nameless = not names[roles.source] and not names[roles.target]
            weights = [row[column] for column in roles.weights]
            units = odd.lines[i] == table.lines[0] and nameless and not any(map(is_number, weights))
            if units or any(is_total(name) or name.endswith(" Total") for name in names):
                skipped.append(str(odd.lines[i]))
                continue
            column = next(key for key in keys if not names[key])
            role = ["source", "target", *["layer"] * len(roles.layers)][keys.index(column)]
            condition = repr(f"{table.header[column] or column + 1}!=")
            raise InputError(
                f"{odd.at(i)}: The {role} ({table.title(column)}) is empty in the row "
                f"{quoted(names, 8)}. Fill it in, or leave such rows out with "
                f"where={condition} (--where {condition})."
            )
    if skipped:
        log.note(f"{table.origin}: Skipped totals or units in {table.unit} {some(skipped)}.")
    return kept & ~gaps


def _layers(table: Table, parts: list[Coded]) -> tuple[list[str], Indices]:
    """The combinations of the layer columns that occur, and which of them each row has."""
    layers: list[str] = [""]
    layer: Indices = np.zeros(len(table), dtype=np.int16)
    for number, (names, codes) in enumerate(parts):
        unique = list(dict.fromkeys(names))
        codes = _recoded(names, codes, unique)
        if number == 0:
            layers, layer = unique, codes
            continue
        pairs, layer = np.unique(layer.astype(np.int64) * len(unique) + codes, return_inverse=True)
        layers = [
            layers[p // len(unique)] + JOINT + unique[p % len(unique)] for p in pairs.tolist()
        ]
    return layers, layer


def _weights(
    table: Table, columns: list[int], decimal: str | None, log: Log
) -> NDArray[np.float64]:
    if not columns:
        return np.ones((1, len(table)))
    values = parse_columns(table, columns, decimal, log)
    if (wrong := invalid(values)).any():
        row, which = np.argwhere(wrong.T)[0]
        column = columns[which]
        raise bad_weight(table.at(row), table.cell(row, column), f" under {table.title(column)}")
    return values


def _undirected(table: Table, column: int) -> NDArray[np.bool_]:
    names, codes = table.names(column)
    return np.array([name.casefold() == "undirected" for name in names])[codes]


def _unused(table: Table, roles: Roles) -> list[str]:
    used = {roles.source, roles.target, roles.direction, *roles.weights, *roles.layers}
    return [
        table.title(i)
        for i, name in enumerate(table.header)
        if i not in used and (name or filled(table.columns[i].head(HEAD_ROWS)))
    ]


def _described(table: Table, roles: Roles) -> str:
    def titles(columns: list[int]) -> str:
        return some([table.title(column) for column in columns])

    unused = _unused(table, roles)
    return (
        f"an edge table{'' if any(table.header) else ' with no header'}: "
        f"from {table.title(roles.source)} to {table.title(roles.target)}; "
        + (f"weight {titles(roles.weights)}" if roles.weights else "no weight, so each row is 1")
        + (f"; layer {titles(roles.layers)}" if roles.layers else "")
        + (f"; not used: {some(unused, 20)}" if unused else "")
    )
