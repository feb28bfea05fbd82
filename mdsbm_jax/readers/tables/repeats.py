"""Saying how the rows that were summed differ, such as imports from exports."""

import re
import shlex
from typing import NamedTuple

import numpy as np

from mdsbm_jax.errors import some
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.naming import natural_order, quoted
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.readers.pieces import Log, flag
from mdsbm_jax.readers.tables.dates import unix_unit
from mdsbm_jax.readers.tables.keys import recoded
from mdsbm_jax.readers.tables.numbers import mostly_numbers
from mdsbm_jax.readers.tables.roles import WEIGHTS, words
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Table
from mdsbm_jax.readers.tables.totals import name_bits

_ROWS = 200_000  # of a larger table, those of the first senders are looked at
_MANY_VALUES = 20  # a column with more, most of them used once, holds ids, times or measures
_MOST_CONDITIONS = 4
_DAY_OR_TIME = re.compile(r"\d:\d\d|^\d{1,4}([-/. ])\w{1,9}\1\d{2,4}$")
_TOTAL_CODES = ("t", "_t", "both", "both sexes")  # of SDMX, and of tables by sex


class _Varying(NamedTuple):
    column: int
    values: list[str]
    codes: Indices


def report_repeats(table: Table, edges: Edges, unused: list[int], log: Log) -> None:
    """`edges` has an edge for each row of the table and each of its weights."""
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
        key = summed.names(column)
        values = list(dict.fromkeys(key[0]))
        codes = recoded(key, values)
        if _kinds(group, codes) > _kinds(group, codes * 0):
            varying.append(_Varying(column, values, codes))
    keys = [one for one in varying if not _is_id(one) and not _is_measure(one, table)]
    if keys:
        _warn(table, keys, group, log)
    elif varying:
        titles = some([table.title(one.column) for one in varying])
        log.note(f"{table.origin}: Rows that differ under {titles} were summed.")


def _kinds(group: Indices, codes: Indices) -> int:
    return len(np.unique(group * (int(codes.max()) + 1) + codes))


def _is_id(one: _Varying) -> bool:
    return len(one.values) > max(_MANY_VALUES, len(one.codes) / 2)


def _is_measure(one: _Varying, table: Table) -> bool:
    """Times and numbers differ because the rows do, unless the numbers are codes or years."""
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


def _warn(table: Table, keys: list[_Varying], group: Indices, log: Log) -> None:
    def spelled(column: int) -> str:
        name = table.header[column]
        plain = name and table.header.count(name) == 1 and not re.search("[!<>=]", name)
        return name if plain else str(column + 1)

    keys = sorted(keys, key=lambda one: -_kinds(group, one.codes))
    conditions: list[str] = []
    left = np.ones(len(group), dtype=bool)
    for one in keys:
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
        f"{table.title(one.column)} ({quoted(natural_order(one.values), 6)})" for one in keys
    ]
    log.doubt(
        f"{table.origin}: Rows were summed that differ under {some(differences, 8)}. If they "
        f"should not be added up, keep one kind, as with where= (--where "
        f"{' --where '.join(conditions)}), or keep them apart with "
        f"{flag('layer', shlex.quote(spelled(keys[0].column)))}."
    )
