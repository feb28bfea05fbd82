"""Finds the columns of a table of weights that are sums of other columns.

Small sums often match by chance, so evidence is counted in bits: a row whose total of 800 is met
to within 1 gives 8, and a row that misses costs some. Searching among many sets costs more.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdsbm_jax.network.pairs import Indices

CERTAIN, LIKELY = 16.0, 10.0
"""Levels of evidence in bits, which chance reaches in one table of 65,000 and in one of 1,000."""

NAMED = CERTAIN - 1
"""The bits of a name that says "total". Any sum of two parts that matches then settles it."""

HINT = 6.0
"""The bits of a name such as "All Europe" or "Total Energies"."""

TOLERANCE = 0.005  # totals are published to three digits or more
_MISS_BITS, _GAP_BITS = 12, 2  # the cost of a row that does not add up, or has no total
_ROW_BITS = 30  # floats match to more bits than one row can be trusted for
_CERTAIN_SHARE, _LIKELY_SHARE = 0.8, 0.5  # the share of the rows that must add up
_ROWS, _COLUMNS = 500, 1500  # the heaviest ones are looked at; the other columns count as one

Values = NDArray[Any]

_STRAYS = 20  # one cell in so many of a part may exceed its total
_PROBED, _TRIED = 20, 400  # if none of the heaviest few is a sum, a large table has none
_SMALL = 2 * 10**6  # every column is tried if the cells times the columns are at most this
_FAILED_SEARCHES = 12  # after this many fits by least squares fail, the search stops
_RIDGE = 1e-12  # which makes least squares solvable where columns are copies
_MISFIT = 3  # if a fit is off by more deviations of rounding than this, there is no sum
_FEW = 10  # up to this many columns, such as "inside" and "outside", may be a sum together
_SOME_ROWS = 8  # a column is suspect if it outweighs all the others in this many rows


class Sum(NamedTuple):
    bits: float
    n_parts: int  # 0 if the column is only never less than all the others


class _Match(NamedTuple):
    bits: float
    parts: Indices


def find_sums(
    rows: Indices,
    columns: Indices,
    weights: Values,
    priors: Mapping[int, float],
    order: ArrayLike = (),
    n_nodes: int = 0,
) -> dict[int, Sum]:
    """Find the columns that are at least `LIKELY` sums. Entries are positive, and may repeat.

    Args:
        priors: the bits that names and positions give some columns beforehand.
        order: the columns as the file has them. The parts of a subtotal often stand beside it.
        n_nodes: if columns are nodes, row r belongs to node r % n_nodes, and may have a self-loop.
    """
    with np.errstate(all="ignore"):
        return _Search(rows, columns, weights, priors, order, n_nodes).sums() if len(rows) else {}


def _heaviest(keys: Indices, weights: Values, most: int) -> tuple[Indices, Indices]:
    """Return the heaviest keys in falling order, and each entry's place among them, or -1."""
    used = np.arange(int(keys.max()) + 1) if keys.max() < 4 * len(keys) else None
    if used is None:
        used, keys = np.unique(keys, return_inverse=True)
    mass = np.bincount(keys, weights, len(used))
    chosen = np.argsort(-mass, kind="stable")[: min(most, np.count_nonzero(mass))]
    place = np.full(len(used), -1, dtype=np.int32)
    place[chosen] = np.arange(len(chosen))
    return used[chosen], place[keys]


def _unit(values: Values) -> float:
    """Return the unit to which the values were rounded, or 0 if there is none."""
    for scale in (1, 10, 100, 1000, 10**4, 10**6):
        scaled = values * scale
        if scaled.max() < 2**53 and np.allclose(scaled, np.rint(scaled), rtol=1e-13, atol=0):
            return float(np.gcd.reduce(np.rint(scaled).astype(np.int64))) / scale
    return 0.0


class _Search:
    """Goes through the columns from the lightest, setting aside each that is a sum.

    It holds the heaviest rows and columns as an array, in which `cells[j]` is column j.
    """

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
        self.leaves = self.filled > 0  # the columns that are not known to be sums
        self.searches = _FAILED_SEARCHES

    def rounding(self, terms: Indices) -> Values:
        """Bound a sum's rounding error by the worst case or five deviations, whichever is less."""
        return self.unit * np.minimum((terms + 1) / 2, 1.5 * np.sqrt(terms + 1))

    def evidence(
        self, total: Values, valid: NDArray[np.bool_], parts: Indices, bits: float, named: bool
    ) -> float:
        """Add to `bits` the evidence that `total` is the parts' sum, with or without self-loops."""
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
        gained = np.log2(total / (2 * error + self.unit))[apart].clip(0, _ROW_BITS).sum()
        bits += gained - _MISS_BITS * (given.sum() - matched.sum()) - _GAP_BITS * gaps
        several = np.count_nonzero(terms[apart] > 1)
        if not named and several < 2 and (not several or gained < _ROW_BITS / 2 + LIKELY):
            return -math.inf
        sure = share >= _CERTAIN_SHARE and (named or len(apart) > 2)
        return float(bits if sure else min(bits, CERTAIN - 1))

    def sums(self) -> dict[int, Sum]:
        tried = [k for k in range(len(self.ids)) if k < _TRIED or self.priors[k] >= NAMED]
        if self.cells.size * len(tried) > _SMALL:
            probed = [k for k in tried if k < _PROBED or self.priors[k] >= NAMED]
            if not any(self._explain(np.array([k])) for k in probed):
                tried = []
        self.searches, found = _FAILED_SEARCHES, {}
        for k in reversed(tried):  # so that the parts of a sum are no sums themselves
            if match := self._explain(np.array([k])):
                found[k], self.leaves[k] = match, False
        named = np.flatnonzero(self.leaves & (self.priors >= HINT))
        for group in [match.parts for match in found.values()] + [named]:
            free = (
                1 < len(group) <= _FEW and self.leaves[group].all() and group.max() < len(self.ids)
            )
            if free and (match := self._explain(group)) and len(match.parts) > 2 * len(group):
                found |= dict.fromkeys(group.tolist(), match)
                self.leaves[group] = False
        sums = {self.ids[k]: Sum(match.bits, len(match.parts)) for k, match in found.items()}
        if self.ids and self.leaves[0] and self._outweighs_the_rest():
            sums[self.ids[0]] = Sum(LIKELY, 0)
        return sums

    def _outweighs_the_rest(self) -> bool:
        """Whether the heaviest column is never below the sum of the rest, as a total would be."""
        rest = self.cells[1:][self.leaves[1:]]
        several = np.count_nonzero(rest, axis=0) > 1
        enough = len(set(self.owners[several].tolist())) >= _SOME_ROWS and 0 not in self.own
        return enough and bool((self.cells[0] >= rest.sum(axis=0) * (1 - TOLERANCE)).all())

    def _explain(self, group: Indices) -> _Match | None:
        """Look for other columns that add up to the same as this group of columns."""
        total, valid = self.cells[group].sum(axis=0), ~np.isin(self.own, group)
        total[~valid] = 0
        prior = float(self.priors[group].min()) if len(group) == 1 else 0.0
        others = self.leaves.copy()
        others[group] = False
        if not total.any():
            return None
        best = _Match(-math.inf, group)
        for parts, cost in self._candidates(group, total, valid, others, prior):
            cost += 0 if prior >= NAMED else math.log2(2 * len(self.ids))
            bits = self.evidence(total, valid, parts, prior - cost, prior >= NAMED)
            if bits > best.bits:
                best = _Match(bits, parts)
            if bits >= CERTAIN:
                self.searches = _FAILED_SEARCHES
                break
        return best if best.bits >= LIKELY else None

    def _candidates(
        self,
        group: Indices,
        total: Values,
        valid: NDArray[np.bool_],
        others: NDArray[np.bool_],
        prior: float,
    ) -> Iterator[tuple[Indices, float]]:
        """Yield sets of columns that may add up to `total`, each with its cost in bits."""
        if not others.any():
            return
        given, slack = total > 0, total * TOLERANCE + self.unit
        # A line that is named as a total may cover only a part of the table.
        ceiling = np.where(given, total + slack, np.where(valid & (prior < HINT), 0, np.inf))
        below = others & (_STRAYS * np.count_nonzero(self.cells > ceiling, axis=1) <= self.filled)
        masses = self.cells @ given
        if 2 * total.sum() > masses[others].sum() or prior >= NAMED:
            yield np.flatnonzero(others), 0
        # Another total, or a region's only member, is a copy that explains nothing.
        below &= (masses < total.sum() * (1 - 1e-9)) & (self.priors < NAMED)
        pool = np.flatnonzero(below)
        terms = self.marked[pool].sum(axis=0)
        most = below @ self.cells + self.loops + self.rounding(terms) + TOLERANCE * total
        reached = ((most >= total) & (terms + self.loops > 0))[given].mean()
        if len(pool) < 2 or reached < _CERTAIN_SHARE:
            return
        yield pool, 1
        spare = np.argmin(abs(masses[pool].sum() - masses[pool] - total.sum()))
        yield np.delete(pool, spare), 1 + math.log2(len(pool))  # which may be an inexact subtotal
        yield from self._beside(int(group[0]), total.sum(), masses, others, below)
        fewest = np.searchsorted(np.cumsum(np.sort(masses[pool])[::-1]), total.sum() * 0.99) + 1
        cost = math.log2(math.comb(len(pool), min(int(fewest), len(pool) // 2)) * len(pool))
        best = np.log2(np.unique(total[given]) / (self.unit or 1e-300)).clip(0, _ROW_BITS).sum()
        if self.searches > 0 and reached > 1 - 1 / _STRAYS and best + prior - cost > CERTAIN:
            self.searches -= 1
            yield from self._fitted(total, pool)

    def _beside(
        self,
        k: int,
        mass: float,
        masses: Values,
        others: NDArray[np.bool_],
        below: NDArray[np.bool_],
    ) -> Iterator[tuple[Indices, float]]:
        """Yield the runs of columns next to column k whose total weight is closest to its own."""
        if k not in self.order:
            return
        at, looped = self.order.index(k), self.own >= 0
        loops = np.bincount(self.own[looped], self.loops[looped], len(masses))
        for side in (self.order[at + 1 :], self.order[:at][::-1]):
            run = np.array([j for j in side if others[j]], dtype=int)
            sums = np.cumsum([masses[run], (masses + loops)[run]], axis=1)
            for length in np.unique(abs(sums - mass).argmin(axis=1) + 1) if len(run) else ():
                if below[run[:length]].all():
                    yield run[:length], 1 + math.log2(len(side))

    def _fitted(self, total: Values, pool: Indices) -> Iterator[tuple[Indices, float]]:
        """Fit `total` by least squares, and yield the columns whose coefficients are near 1."""
        used = np.flatnonzero(total > 0)
        noise = (
            self.unit * np.sqrt(self.marked[pool][:, used].sum(axis=0) + 1)
            + TOLERANCE * total[used]
        )
        head, tail = pool[:_TRIED], pool[_TRIED:]
        for loops in [0, 1] if self.loops.any() else [0]:
            design = self.cells[pool][:, used]
            design += loops * self.loops[used] * (self.own[used] == pool[:, None])
            design = np.vstack([design[: len(head)], design[len(head) :].sum(axis=0)]) / noise
            if not np.isfinite(design).all():
                return
            ones = _coefficients(design.T, total[used] / noise) > 0.5
            parts = np.concatenate([head[ones[:-1]], tail if ones[-1] else tail[:0]])
            yield parts, math.log2(math.comb(len(head), int(ones[:-1].sum())) * len(head))


def _coefficients(design: Values, wanted: Values) -> Values:
    """Fit `wanted` to the columns by least squares, with no coefficient much below 0."""
    lengths = np.linalg.norm(design, axis=0)
    if len(design) >= np.count_nonzero(lengths):
        scaled = design / np.where(lengths > 0, lengths, 1)
        gram = scaled.T @ scaled + _RIDGE * np.eye(len(lengths))
        solution = np.linalg.solve(gram, wanted @ scaled) / np.where(lengths > 0, lengths, 1)
        if solution.min() > -0.5 or np.mean((design @ solution - wanted) ** 2) > _MISFIT**2:
            return solution
    from scipy.optimize import nnls

    try:
        return nnls(design, wanted)[0]
    except (RuntimeError, np.linalg.LinAlgError):  # it did not converge, so there is no exact sum
        return 0 * lengths
