"""Reads a table with a row for each edge, and says how any rows that were summed differ."""

import re
import shlex
from contextlib import suppress
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count, some
from mdsbm_jax.network.dates import CUT, unix_unit
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.naming import JOINT, natural_order, quoted, tidy
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.positions import position_columns
from mdsbm_jax.readers.pieces import Log, Piece, ReadOptions, flag
from mdsbm_jax.readers.tables import keys
from mdsbm_jax.readers.tables.dates import with_periods
from mdsbm_jax.readers.tables.keys import Coded
from mdsbm_jax.readers.tables.numbers import is_number, mostly_numbers, parse_columns
from mdsbm_jax.readers.tables.roles import ENDS, WEIGHTS, Roles, find_roles, words
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Table, filled, text
from mdsbm_jax.readers.tables.totals import described_bits, find_totals, is_total, name_bits
from mdsbm_jax.readers.tables.weights import table_weights
from mdsbm_jax.readers.tables.where import filtered

_SOME_ROWS = 20  # in a smaller table, it is no surprise if no sender also receives
_ROUNDED_ID = re.compile(r"\n-?[0-9](?:\.[0-9]+)?[eE]\+[0-9]+(?=\n)")

_ROWS = 200_000  # in a larger table, only the first senders' rows are compared
_MANY_VALUES = 20  # a column with more, most of them used once, holds ids, times or measures
_MOST_CONDITIONS = 4
_DAY_OR_TIME = re.compile(r"\d:\d\d|^\d{1,4}([-/. ])\w{1,9}\1\d{2,4}$")
_END_MARKS = (*ENDS, ("start", "end"), ("pickup", "dropoff"), ("home", "work"), "od", "ij", "12")
_SCATTER = 0.05  # of all the nodes' extent, within which one node's positions are of one place
_TOTAL_CODES = ("t", "_t", "both", "both sexes")  # of SDMX, and of tables by sex


def read_edge_table(table: Table, options: ReadOptions, log: Log, totals: bool = True) -> Piece:
    """Read a table of edges. With `totals` False, no node is suspected of being a total."""
    table = with_periods(filtered(table, options, log), options, log)
    roles = find_roles(table, options)
    if options.columns_send:
        raise InputError(
            f"{table.origin} is an edge table, so {flag('columns_send')} does not apply. To "
            f"reverse the edges, swap {flag('source')} and {flag('target')}."
        )
    coded = _coded(table, roles, log)
    kept = _edge_rows(table, roles, coded, log)
    if not kept.any():
        raise InputError(f"{table.origin}: No row holds an edge. Export the data again.")
    if not kept.all():
        table = table.where(kept)
        coded = _coded(table, roles, log)
    senders, receivers, *parts = coded
    index = {name: i for i, name in enumerate(dict.fromkeys(senders[0] + receivers[0]))}
    orders = [np.fromiter(map(index.get, names), np.int32) for names, _ in (senders, receivers)]
    source, target = keys.moved(senders[1], orders[0]), keys.moved(receivers[1], orders[1])
    for i in range(len(roles.time)):  # the first joints in a layer's name must be its period's
        parts[i] = [name.replace(JOINT, "/") for name in parts[i][0]], parts[i][1]
    layers, layer = keys.unique(keys.combined(table, parts))
    if roles.weights:
        weights, fault = table_weights(table, roles.weights, options, log)
    else:
        weights, fault = np.ones((1, len(table))), None
    if len(weights) > 1:
        titles = [table.header[i] or f"column {i + 1}" for i in roles.weights]
        layers = [name + JOINT + title if name else title for name in layers for title in titles]
        keys.require_apart(layers, table.origin)
        first = layer.astype(np.int32) * len(weights)
        layer = np.concatenate([first + k for k in range(len(weights))])
        source, target = np.tile(source, len(weights)), np.tile(target, len(weights))
    edges = Edges(tuple(index), tuple(layers), layer, source, target, weights.ravel())
    unused = _unused(table, roles)
    with suppress(InputError):  # columns that are not asked for cannot stop the reading
        log.node_values += _placed(table, roles, unused, edges, options.decimal, log)
    piece = Piece(table.origin, _described(table, roles, unused), edges, tabular=True)
    piece.layers_ordered, piece.fault = not roles.layers, fault
    if roles.direction is not None:
        piece.undirected = np.tile(_undirected(table, roles.direction), len(weights))
    if unused:
        piece.repeats = partial(report_repeats, table, edges, unused)
    if totals:
        if orders[1].min() > orders[0].max() and len(table) > _SOME_ROWS:
            log.doubt(
                f"{table.origin}: No name is under both {_titles(table, roles.source)} and "
                f"{_titles(table, roles.target)}. Check that they name nodes in the same way."
            )
        hints = described_bits(table, unused, [source, target])
        piece.doubts = find_totals(edges, hints, orders)
    if rounded := _ROUNDED_ID.search("\n".join(["", *index, ""])):
        log.doubt(
            f"{table.origin}: The name {rounded[0].strip()!r} looks like a long id that was "
            "rounded, which may have merged nodes. Export the ids as text."
        )
    return piece


def _coded(table: Table, roles: Roles, log: Log) -> list[Coded]:
    """Return the names of the senders, those of the receivers, and those in each layer column."""
    ends = [keys.coded(table, pair, log) for pair in zip(roles.source, roles.target, strict=True)]
    return [
        *(keys.combined(table, parts) for parts in zip(*ends, strict=True)),
        *(keys.coded(table, [column], log)[0] for column in roles.layers),
    ]


def _having(coded: Coded, wanted: str) -> NDArray[np.bool_]:
    names, codes = coded
    if wanted not in names:
        return np.zeros(len(codes), dtype=bool)
    return np.array([name == wanted for name in names])[codes]


def _edge_rows(table: Table, roles: Roles, coded: list[Coded], log: Log) -> NDArray[np.bool_]:
    """Mark the rows that are edges, and not blanks, totals, units, notes or repeated headers."""
    titles = [JOINT.join(table.header[i] for i in end).strip(JOINT) for end in roles[:2]]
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
    odd, whole = table.where(gaps), np.flatnonzero(~gaps)
    columns = [odd.names(j) for j in range(len(table.header))]
    skipped = []
    for i, row in enumerate(np.flatnonzero(gaps)):
        names = [spellings[codes[i]] for spellings, codes in columns]
        # Units stand above the edges and footnotes under them, and neither has a weight.
        outside = len(whole) and not whole[0] < row < whole[-1]
        ends = sum(any(names[j] for j in end) for end in (roles.source, roles.target))
        weightless = not any(is_number(names[j]) for j in roles.weights)
        remark = outside and weightless and ends <= bool(roles.weights)
        if remark or any(is_total(name) or name.endswith(" Total") for name in names):
            skipped += [str(odd.lines[i])] * any(names)
        elif any(names):
            raise _empty_role(odd, i, roles, names)
    if skipped:
        log.note(f"{table.origin}: Skipped totals, units or notes in {table.unit} {some(skipped)}.")
    return kept & ~gaps


def _empty_role(table: Table, row: int, roles: Roles, names: list[str]) -> InputError:
    given = [("source", roles.source), ("target", roles.target)]
    given += [("time" if j in roles.time else "layer", [j]) for j in roles.layers]
    role, (column, *_) = next(one for one in given if not any(names[j] for j in one[1]))
    title = re.sub(CUT, "", table.header[column])
    condition = repr(f"{title or column + 1}!=")
    return InputError(
        f"{table.at(row)}: The {role} ({table.title(column)}) is empty in the row "
        f"{quoted(names, 8)}. Fill it in, or leave such rows out with where={condition} "
        f"(--where {condition})."
    )


def _undirected(table: Table, column: int) -> NDArray[np.bool_]:
    names, codes = table.names(column)
    return np.array([name.casefold() == "undirected" for name in names])[codes]


def _unused(table: Table, roles: Roles) -> list[int]:
    used = {*roles.source, *roles.target, roles.direction, *roles.weights, *roles.layers}
    cut = {table.header[i].rpartition(":")[0] for i in roles.layers} - {""}  # dates, into periods
    return [
        i
        for i, name in enumerate(table.header)
        if i not in used
        and name not in cut
        and str(i + 1) not in cut
        and (name or filled(table.columns[i].head(HEAD_ROWS)))
    ]


def _placed(
    table: Table, roles: Roles, unused: list[int], edges: Edges, decimal: str | None, log: Log
) -> list[tuple[str, dict[str, float]]]:
    """Each node and its position, if columns such as from_lat give it. Those leave `unused`."""
    named, columns = [set(words(table.header[end[0]])) for end in roles[:2]], list[int]()
    split = {j: words(re.sub(r"(\d+)", r" \1 ", table.header[j])) for j in unused}
    for side in (0, 1):
        own = (named[side] | {pair[side] for pair in _END_MARKS}) - named[1 - side]
        bare = {" ".join(w for w in x if w not in own): j for j, x in split.items() if own & {*x}}
        if (found := position_columns(bare)) is None:
            return []
        titles, columns = found[0], columns + [bare[title] for title in found[0]]
    points = np.hstack(np.split(np.array(parse_columns(table, columns, decimal, Log())), 2))
    nodes = np.append(edges.source[: len(table)], edges.target[: len(table)])
    low, high = np.full((2, 2, len(edges.nodes)), np.nan)
    for axis, values in enumerate(np.where(np.isfinite(points), points, np.nan)):
        np.fmin.at(low[axis], nodes, values)
        np.fmax.at(high[axis], nodes, values)
    extent = np.fmax.reduce(high, axis=1) - np.fmin.reduce(low, axis=1)
    unused[:] = [j for j in unused if j not in columns]
    if (astray := (high - low > _SCATTER * extent[:, None]).any(axis=0)).any():
        low[:, astray], names = np.nan, quoted(compress(edges.nodes, astray))
        log.note(f"{table.origin}: No position was taken for {names}, whose rows lie far apart.")
    middles = (dict(zip(titles, own, strict=True)) for own in ((low + high) / 2).T.tolist())
    return list(zip(edges.nodes, middles, strict=True))


def _titles(table: Table, columns: list[int], limit: int = 10) -> str:
    return some([table.title(column) for column in columns], limit)


def _described(table: Table, roles: Roles, unused: list[int]) -> str:
    kind = "an edge table" if any(table.header) else "an edge table with no header"
    kind += f": from {_titles(table, roles.source)} to {_titles(table, roles.target)}; "
    weights = _titles(table, roles.weights)
    kind += f"weight {weights}" if roles.weights else "no weight, so each row is 1"
    for role, columns in ("time", roles.time), ("layer", roles.layers[len(roles.time) :]):
        kind += f"; {role} {_titles(table, columns)}" if columns else ""
    return kind + (f"; not used: {_titles(table, unused, 20)}" if unused else "")


class _Varying(NamedTuple):
    column: int
    values: list[str]
    codes: Indices


def report_repeats(table: Table, edges: Edges, unused: list[int], log: Log) -> None:
    """Say in which unused columns the summed rows differ. `edges` must follow the rows' order."""
    weighted = (edges.weight.reshape(-1, len(table)) > 0).any(axis=0)
    first = edges.pairs.take(slice(len(table)))
    looked_at = first.source <= len(edges.nodes) * _ROWS // len(table)
    rows = np.flatnonzero(weighted & looked_at & (first.source != first.target))
    _, group, times = np.unique(
        first.take(rows).cells(edges.shape), return_inverse=True, return_counts=True
    )
    rows, group = rows[times[group] > 1], group[times[group] > 1]
    if not len(rows):
        return
    summed = table.where(np.isin(np.arange(len(table)), rows))
    varying = []
    for column in unused:
        values, codes = keys.unique(summed.names(column))
        if _kinds(group, codes) > _kinds(group, codes * 0):
            varying.append(_Varying(column, values, codes))
    categories = [one for one in varying if not _is_id(one) and not _is_measure(one, table)]
    if categories:
        _warn(table, categories, group, log)
    elif varying:
        titles = some([table.title(one.column) for one in varying])
        log.note(f"{table.origin}: Rows that differ under {titles} were summed.")


def _kinds(group: Indices, codes: Indices) -> int:
    return len(np.unique(group * (int(codes.max()) + 1) + codes))


def _is_id(one: _Varying) -> bool:
    return len(one.values) > max(_MANY_VALUES, len(one.codes) / 2)


def _is_measure(one: _Varying, table: Table) -> bool:
    """Whether a column holds times or measurements, and not categories such as codes or years."""
    values = [value for value in one.values[:HEAD_ROWS] if value]
    if unix_unit(values) or all(map(_DAY_OR_TIME.search, values)):
        return True
    if not mostly_numbers(values):
        return False
    title = words(table.header[one.column])
    if {"code", "id", "year"}.intersection(title) or all(
        re.fullmatch(r"(19|20)\d\d", value) for value in one.values
    ):
        return False
    whole = all(value.isdigit() for value in one.values if value)
    return not whole or 2 * len(one.values) > len(one.codes) or bool(set(WEIGHTS) & set(title))


def _warn(table: Table, categories: list[_Varying], group: Indices, log: Log) -> None:
    def spelled(column: int) -> str:
        name = table.header[column]
        plain = name and table.header.count(name) == 1 and not re.search("[!<>=]", name)
        return name if plain else str(column + 1)

    categories = sorted(categories, key=lambda one: -_kinds(group, one.codes))
    conditions: list[str] = []
    left = np.ones(len(group), dtype=bool)
    for one in categories:
        kept, codes = group[left], one.codes[left]
        if len(conditions) < _MOST_CONDITIONS and _kinds(kept, codes) > _kinds(kept, codes * 0):
            times = np.bincount(codes)
            used = sorted(
                np.flatnonzero(times), key=lambda k: (not one.values[k], -times[k], one.values[k])
            )
            totals = (
                k for k in used if name_bits(one.values[k]) or one.values[k].lower() in _TOTAL_CODES
            )
            choice = next(totals, used[0])
            conditions.append(shlex.quote(f"{spelled(one.column)}={one.values[choice]}"))
            left &= one.codes == choice
    differences = [
        f"{table.title(one.column)} ({quoted(natural_order(one.values), 6)})" for one in categories
    ]
    log.doubt(
        f"{table.origin}: Rows were summed that differ under {some(differences, 8)}. If they "
        f"should not be added up, keep one kind, as with where= (--where "
        f"{' --where '.join(conditions)}), or keep them apart with "
        f"{flag('layer', shlex.quote(spelled(categories[0].column)))}."
    )
