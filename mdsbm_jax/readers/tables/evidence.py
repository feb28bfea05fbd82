"""How strongly a table of weights shows that one column is the sum of some others.

Small sums often match by chance, so evidence is counted in bits: a row whose total of 800 is met
to within 1 gives 8, and a row that misses costs some. Searching among many sets costs more.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdsbm_jax.network.pairs import Indices

CERTAIN, LIKELY = 16.0, 10.0
"""Bits: chance does as well in one table of 65,000, and in one of 1,000."""

NAMED = CERTAIN - 1
"""The bits of a name that says "total". Any sum of two parts that matches then settles it."""

HINT = 6.0
"""The bits of a name such as "All Europe" or "Total Energies"."""

TOLERANCE = 0.005  # totals are published to three digits or more
_MISS_BITS, _GAP_BITS = 12, 2  # the cost of a row that does not add up, or has no total
ROW_BITS = 30  # floats match to more bits than one row can be trusted for
CERTAIN_SHARE, _LIKELY_SHARE = 0.8, 0.5  # of the rows must match: others have suppressed parts
_ROWS, _COLUMNS = 500, 1500  # the heaviest ones are looked at; the other columns count as one

Values = NDArray[Any]


def _heaviest(keys: Indices, weights: Values, most: int) -> tuple[Indices, Indices]:
    """The heaviest keys from the heaviest down, and each entry's place among them, or -1."""
    used = np.arange(int(keys.max()) + 1) if keys.max() < 4 * len(keys) else None
    if used is None:
        used, keys = np.unique(keys, return_inverse=True)
    mass = np.bincount(keys, weights, len(used))
    chosen = np.argsort(-mass, kind="stable")[: min(most, np.count_nonzero(mass))]
    place = np.full(len(used), -1, dtype=np.int32)
    place[chosen] = np.arange(len(chosen))
    return used[chosen], place[keys]


def _unit(values: Values) -> float:
    """What the values were rounded to, or 0."""
    for scale in (1, 10, 100, 1000, 10**4, 10**6):
        scaled = values * scale
        if scaled.max() < 2**53 and np.allclose(scaled, np.rint(scaled), rtol=1e-13, atol=0):
            return float(np.gcd.reduce(np.rint(scaled).astype(np.int64))) / scale
    return 0.0


class Block:
    """The heaviest rows and columns as an array, in which `cells[j]` is column j."""

    def __init__(
        self,
        rows: Indices,
        columns: Indices,
        weights: Values,
        priors: Mapping[int, float],
        order: ArrayLike,
        n_nodes: int,
    ) -> None:
        row_ids, i = _heaviest(rows, weights, _ROWS)
        i, columns, weights = i[i >= 0], columns[i >= 0], weights[i >= 0]
        ids, j = _heaviest(columns, weights, _COLUMNS)
        self.ids: list[int] = ids.tolist()
        place = {column: k for k, column in enumerate(self.ids)}
        shape = len(ids) + 1, len(row_ids)
        flat = j.astype(np.int64) % shape[0] * shape[1] + i
        self.cells: Values = np.bincount(flat, weights, math.prod(shape)).reshape(shape)
        self.owners = row_ids % n_nodes if n_nodes else -1 - row_ids
        self.own = np.array([place.get(owner, -2) for owner in self.owners.tolist()])
        looped = np.flatnonzero(self.own >= 0)
        self.loops = np.zeros(len(row_ids))
        self.loops[looped] = self.cells[self.own[looped], looped]
        self.cells[self.own[looped], looped] = 0
        self.marked = self.cells > 0
        self.filled = self.marked.sum(axis=1)
        self.unit = _unit(weights[:: len(weights) // 5000 + 1])
        self.priors = np.array([priors.get(column, 0.0) for column in self.ids] + [0.0])
        self.order = [place[k] for k in np.asarray(order)[np.isin(order, ids)].tolist()]

    def rounding(self, terms: Indices) -> Values:
        """How far rounding can put a sum from its total: at the worst, or five deviations."""
        return self.unit * np.minimum((terms + 1) / 2, 1.5 * np.sqrt(terms + 1))

    def evidence(
        self, total: Values, valid: NDArray[np.bool_], parts: Indices, bits: float, named: bool
    ) -> float:
        """`bits`, and those for `total` being the sum of the parts, with or without self-loops."""
        cells = self.cells[parts]
        plain, terms = cells.sum(axis=0), np.count_nonzero(cells, axis=0)
        looped = plain + self.loops * np.isin(self.own, parts)
        with_loops = abs(looped - total) < abs(plain - total)
        sums, terms = np.where(with_loops, looped, plain), terms + with_loops
        rounding = self.rounding(terms)
        error, given = abs(sums - total), total > 0
        matched = given & (terms > 0) & (error <= rounding + TOLERANCE * total)
        gaps = np.count_nonzero(valid & ~given & (sums > rounding))
        share = matched.sum() / max(given.sum(), 1)
        if not share >= _LIKELY_SHARE or gaps > given.sum() or terms[matched].sum() < 2:
            return -math.inf
        # Rows that repeat a total, or are multiples of one another, are one coincidence.
        factors = np.sqrt(np.arange(len(self.cells)) + 2)
        mix = np.round((factors[parts] @ cells + factors[self.own] * (sums - plain)) / sums, 9)
        apart = np.flatnonzero(matched)
        for key in [total] if named else [total, mix]:
            apart = apart[np.unique(key[apart], return_index=True)[1]]
        gained = np.log2(total / (2 * error + self.unit))[apart].clip(0, ROW_BITS).sum()
        bits += gained - _MISS_BITS * (given.sum() - matched.sum()) - _GAP_BITS * gaps
        several = np.count_nonzero(terms[apart] > 1)
        if not named and several < 2 and (not several or gained < ROW_BITS / 2 + LIKELY):
            return -math.inf
        sure = share >= CERTAIN_SHARE and (named or len(apart) > 2)
        return float(bits if sure else min(bits, CERTAIN - 1))
