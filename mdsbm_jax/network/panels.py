"""Sums over all pairs of nodes of exp(coefficients . covariates), with no n x n array.

The nodes are the leaves of a binary tree, in which neighbours in space stand together. A *group*
of neighbouring senders sees the receivers as *cells* of that tree: single nodes nearby, and ever
larger branches further away, each at its centre (Barnes and Hut, 1986). A *panel* holds the
covariates of one group with some of its cells, so a sum over pairs is a series of small products
of matrices. In a small network, or with a pair table, every cell is one node, and the sums are
exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax import memory
from mdsbm_jax.constants import LARGEST_OFFSET
from mdsbm_jax.errors import TooLarge, count
from mdsbm_jax.network.covariates import Design, Floats
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.pairs import Indices

Singles = NDArray[np.float32]

GROUP, CELLS = 32, 64
"""The senders and the cells of a panel."""

EXACT_NODES = 1024
"""Up to this many nodes, no receivers are pooled."""

OPENING = 0.3
"""A branch is one cell for a group if its radius is at most this part of its distance from it."""

MOST_ENTRIES = 2**28
"""Of all panels, times the layers. Each entry costs two exponentials in every pass."""

_AT_ONCE = 128  # panels, or groups, that are handled at a time
_CENTRE_WEIGHT = 0.1  # of a node with no edge in the centre of a cell, as a number of edges


def require_exact_size(n_nodes: int, n_layers: int) -> None:
    """Refuse a network that has too many pairs for a covariate from the pair table."""
    if n_layers * n_nodes**2 > MOST_ENTRIES:
        raise TooLarge(
            f"A covariate from the pair table is summed over all pairs in every layer. With "
            f"{count(n_nodes, 'node')} in {count(n_layers, 'layer')}, that is beyond the limit of "
            f"{MOST_ENTRIES:,} terms. Keep fewer nodes (--top) or layers, or use 'distance' with "
            "positions in the node table, for which far nodes are pooled."
        )


class Sample(NamedTuple):
    """Pairs of nodes, each of which stands for `weight` pairs. A pair may be there repeatedly."""

    source: Indices
    target: Indices
    weight: Floats


@dataclass(frozen=True, eq=False)
class Panels:
    """The panels of a network.

    The leaves are cells 0 to `n_leaves` - 1, then come their parents, and so on up the tree. The
    cell after the last is empty, and pads the panels.
    """

    order: Indices  # (n,): the node at each leaf
    n_leaves: int  # a power of 2
    levels: int  # of the tree, above the leaves
    groups: Indices  # (panels,), rising
    cells: Indices  # (panels, CELLS); within a group, in the order of their leaves
    values: Singles  # (variants, panels, P, GROUP, CELLS): standardised, and 0 where missing
    variant_of: Indices  # (S,)

    @cached_property
    def leaves(self) -> Indices:
        """(n,): the leaf of each node."""
        return np.argsort(self.order).astype(np.int32)

    @cached_property
    def _branches(self) -> tuple[Indices, Indices]:
        return _branches(self.n_leaves, self.levels)

    @cached_property
    def _keys(self) -> Indices:
        firsts = self._branches[0][self.cells]
        return (self.groups[:, None] * np.int64(self.n_leaves + 1) + firsts).ravel()

    @property
    def empty_cell(self) -> int:
        return len(self._branches[0]) - 1

    def at(self, layer: int | Indices, source: Indices, target: Indices) -> Singles:
        """(P, pairs): the covariates of some pairs as the panels have them.

        An edge must have these and not its exact ones, or it would not cancel its term in a sum.
        """
        group, row = np.divmod(self.leaves[source], GROUP)
        wanted = group * np.int64(self.n_leaves + 1) + self.leaves[target]
        panel, column = np.divmod(np.searchsorted(self._keys, wanted, "right") - 1, CELLS)
        return self.values[self.variant_of[layer], panel, :, row, column].T

    def sums(self, layer: int, coefficients: Floats, values: Floats, incoming: bool) -> Floats:
        """For each node i, the sum over j != i of exp(coefficients . x[i, j]) values[j], (n, K).

        If `incoming`, it is x[j, i].
        """
        if not incoming:
            pooled, found = self._pooled(values), np.zeros((self.n_leaves, values.shape[1]))
            by_group = found.reshape(-1, GROUP, values.shape[1])
            for some, kernel in self._kernels(layer, coefficients):
                np.add.at(by_group, self.groups[some], kernel @ pooled[self.cells[some]])
            return found[self.leaves]
        sent, by_cell = self._by_group(values), np.zeros((values.shape[1], len(self._branches[0])))
        for some, kernel in self._kernels(layer, coefficients):
            parts = np.moveaxis(kernel.swapaxes(1, 2) @ sent[self.groups[some]], 2, 0)
            for total, part in zip(by_cell, parts, strict=True):
                np.add.at(total, self.cells[some].ravel(), part.ravel().astype(np.float64))
        starts = _level_starts(self.n_leaves, self.levels)
        holders = (by_cell[:, x + (self.leaves >> up)].T for up, x in enumerate(starts[:-1]))
        return sum(holders, np.zeros(values.shape))

    def sample(
        self, layer: int, coefficients: Floats, senders: Floats, receivers: Floats, density: float
    ) -> Sample:
        """Draw pairs, each about `density` times its rate, and at most about once.

        The rate is exp(coefficients . x[i, j]) senders[i] . receivers[j]. Sums over the sample,
        with its weights, are unbiased for sums over the pairs that have a rate.
        """
        rng, (firsts, lengths) = np.random.default_rng([0, layer]), self._branches
        sent, pooled = self._by_group(senders * density), self._pooled(receivers)
        sizes = receivers.sum(axis=1)[self.order]
        bounds, found = np.append(0, np.cumsum(sizes)), []
        for some, kernel in self._kernels(layer, coefficients):
            groups, cells = self.groups[some], self.cells[some]
            kernel *= sent[groups] @ pooled[cells].swapaxes(1, 2)
            expected = np.minimum(kernel, lengths[cells][:, None].astype(np.float32)).ravel()
            # Systematic sampling, which takes one random number and spreads the draws evenly.
            passed = (np.cumsum(expected, dtype=np.float64) + rng.random()).astype(np.int64)
            entry = np.searchsorted(passed, np.arange(passed[-1]), "right")
            panel, row, column = np.unravel_index(entry, kernel.shape)
            first = firsts[cells[panel, column]]
            end = np.minimum(first + lengths[cells[panel, column]], len(sizes))
            total = bounds[end] - bounds[first]
            leaf = np.searchsorted(bounds, bounds[first] + rng.random(len(first)) * total, "right")
            leaf = np.clip(leaf - 1, first, end - 1)
            share = np.where(end - first > 1, sizes[leaf] / np.maximum(total, 1e-300), 1)
            weight = 1 / np.maximum(expected[entry] * share, 1e-300) * (share > 0)
            found.append((self.order[groups[panel] * GROUP + row], self.order[leaf], weight))
        return Sample(*map(np.concatenate, zip(*found, strict=True)))

    def _kernels(self, layer: int, coefficients: Floats) -> Iterator[tuple[slice, Singles]]:
        """exp(coefficients . x) for some panels at a time, with 0 for a node and itself."""
        for start in range(0, len(self.groups), _AT_ONCE):
            some = slice(start, start + _AT_ONCE)
            x = self.values[self.variant_of[layer], some]
            logs = np.einsum("p,bprc->brc", coefficients.astype(np.float32), x)
            kernel = np.exp(logs.clip(-LARGEST_OFFSET, LARGEST_OFFSET, out=logs), out=logs)
            row = self.cells[some] - self.groups[some, None] * GROUP
            panel, column = np.nonzero((row >= 0) & (row < GROUP))
            kernel[panel, row[panel, column], column] = 0
            yield some, kernel

    def _by_leaf(self, values: Floats) -> Singles:
        return np.pad(values[self.order], ((0, self.n_leaves - len(values)), (0, 0))).astype("f4")

    def _by_group(self, values: Floats) -> Singles:
        return self._by_leaf(values).reshape(-1, GROUP, values.shape[1])

    def _pooled(self, values: Floats) -> Singles:
        """(cells, K): the sum of the nodes' values in each cell."""
        return _up_the_tree(self._by_leaf(values), self.levels, np.add)


_known: WeakKeyDictionary[Observed, Panels] = WeakKeyDictionary()


def panels_of(observed: Observed) -> Panels:
    """The panels of a network that has covariates. All its fits share them."""
    if observed not in _known:
        assert observed.design is not None
        _known[observed] = build(observed.design, observed.in_degree.sum(axis=0))
    return _known[observed]


def build(design: Design, degree: Indices) -> Panels:
    """Lay out the panels. The centre of a cell is weighted by its nodes' `degree`."""
    n, n_layers = len(degree), len(design.variant_of)
    n_leaves = max(GROUP, 1 << (n - 1).bit_length())
    order: Indices
    seen: list[Indices]  # the cells of each group
    if design.uses_pairs or n <= EXACT_NODES:
        require_exact_size(n, n_layers)
        order, levels, centres = np.arange(n), 0, None
        seen = [np.arange(n)] * -(-n // GROUP)
    else:
        tree = _Tree(design, degree, n_leaves)
        order, levels, centres = tree.order, tree.levels, tree.centres
        seen = list(tree.cells_of_groups(n_layers))
    firsts = _branches(n_leaves, levels)[0]
    padded = [np.pad(x, (0, -len(x) % CELLS), constant_values=len(firsts) - 1) for x in seen]
    groups = np.repeat(np.arange(len(seen), dtype=np.int32), [len(x) // CELLS for x in padded])
    cells = np.concatenate(padded).astype(np.int32).reshape(-1, CELLS)
    shape = len(design.variants), len(groups), len(design.columns), GROUP, CELLS
    advice = "Keep fewer nodes (--top), layers or covariates."
    memory.require_for_fit(8 * int(np.prod(shape)), f"{count(n, 'node')} with covariates", advice)
    values = np.empty(shape, np.float32)
    for start in range(0, len(groups), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        source = order.take(groups[some, None] * GROUP + np.arange(GROUP), mode="clip")[:, :, None]
        target = order.take(firsts[cells[some]], mode="clip")[:, None]
        places = None if centres is None else centres[:, cells[some]][:, :, None]
        for variant, table in enumerate(values):
            x = design.standardised(design.raw(variant, source, target, places)).swapaxes(0, 1)
            table[some] = np.where(np.isnan(x), 0, x)
    return Panels(order, n_leaves, levels, groups, cells, values, design.variant_of)


class _Tree:
    """A k-d tree over the nodes, which sorts them by their categories first and then in space."""

    def __init__(self, design: Design, degree: Indices, n_leaves: int) -> None:
        n, self.n_leaves, self.levels = len(degree), n_leaves, n_leaves.bit_length() - 1
        points = np.zeros((1, n)) if design.points is None else design.points
        is_placed = ~np.isnan(points).any(axis=0)
        points = np.where(is_placed, points, points[:, [is_placed.argmax()]])
        columns = [x.column for x in design.terms if x.column is not None]
        codes = [np.unique(design.attributes.nodes[x].values, return_inverse=True) for x in columns]
        categories = np.array([code for _, code in codes]).reshape(len(codes), n)
        self.order = _sorted_in_space(points, categories, self.levels)

        def by_leaf(values: NDArray, mode: str = "edge") -> NDArray:
            return np.pad(values.T[self.order], ((0, n_leaves - n), (0, 0)), mode)  # type: ignore[call-overload]

        self._n, self._points = n, by_leaf(points)
        weight = by_leaf(degree[None] + _CENTRE_WEIGHT, "constant")
        sums = _up_the_tree(np.hstack([weight, weight * self._points]), self.levels, np.add)
        centres = sums[:, 1:] / np.maximum(sums[:, :1], _CENTRE_WEIGHT)
        centres[:n] = self._points[:n]  # exactly, so that a shared position has the distance 0
        self.centres = np.ascontiguousarray(centres.T)
        self._starts = _level_starts(n_leaves, self.levels)
        self._radii = [
            np.linalg.norm(self._points.reshape(-1, 2**up, len(points)) - x[:, None], axis=2).max(1)
            for up, x in enumerate(np.split(centres, self._starts[1:])[:-1])
        ]
        self._floor = design.record.floor
        self._low, self._high = (
            _up_the_tree(by_leaf(categories), self.levels, how) for how in (np.minimum, np.maximum)
        )

    def cells_of_groups(self, n_layers: int) -> Iterator[Indices]:
        """For each group, the cells that it sees, in the order of their leaves."""
        n_groups, total = -(-self._n // GROUP), 0
        for start in range(0, n_groups, _AT_ONCE):
            group = np.arange(start, min(start + _AT_ONCE, n_groups))
            branch, found = np.zeros_like(group), []
            for up in range(self.levels, -1, -1):
                is_cell = self._can_pool(group, branch, up) if up else np.full(len(group), True)
                found.append(np.array([group, branch << up, self._starts[up] + branch])[:, is_cell])
                group = np.repeat(group[~is_cell], 2)
                branch = (2 * branch[~is_cell, None] + (0, 1)).ravel()
                is_real = branch << max(up - 1, 0) < self._n
                group, branch = group[is_real], branch[is_real]
            group, first, cell = np.hstack(found)
            total += GROUP * len(cell) * n_layers
            if total > MOST_ENTRIES:
                raise TooLarge(
                    f"With these covariates, the sums over the pairs of {count(self._n, 'node')} "
                    f"in {count(n_layers, 'layer')} have more than the limit of {MOST_ENTRIES:,} "
                    "terms, even with far nodes pooled. Keep fewer nodes (--top) or layers, merge "
                    "layers, or leave out a ':same' covariate that has many categories."
                )
            order = np.lexsort((first, group))
            yield from np.split(cell[order], np.flatnonzero(np.diff(group[order])) + 1)

    def _can_pool(self, group: Indices, branch: Indices, up: int) -> NDArray[np.bool_]:
        """Whether all the nodes of each branch have about the same covariates with a group."""
        cell, level = self._starts[up] + branch, GROUP.bit_length() - 1
        own, top = self._starts[level] + group, max(up, level)
        can = (group << level >> top) != (branch << up >> top)  # the branch has none of the group
        low, high = self._low[cell], self._high[cell]
        can &= ((low == high) | (high < self._low[own]) | (low > self._high[own])).all(axis=1)
        senders = self._points.reshape(-1, GROUP, self._points.shape[1])[group[can]]
        senders -= self.centres.T[cell[can], None]
        nearest = np.sqrt(np.einsum("grd,grd->gr", senders, senders).min(axis=1))
        can[can] = self._radii[up][branch[can]] <= OPENING * np.maximum(nearest, self._floor)
        return can


def _sorted_in_space(points: Floats, categories: Indices, levels: int) -> Indices:
    """The nodes in the order of the leaves. Each branch is halved across its widest axis."""
    order = np.arange(points.shape[1])
    for up in range(levels, 0, -1):
        branch, starts = np.arange(len(order)) >> up, np.arange(0, len(order), 2**up)
        low, high = (x.reduceat(points[:, order], starts, axis=1) for x in (np.minimum, np.maximum))
        along = points[(high - low).argmax(axis=0)[branch], order]
        order = order[np.lexsort((along, *categories[:, order], branch))]
    return order


def _level_starts(n_leaves: int, levels: int) -> list[int]:
    """The first cell of each level, and then the empty cell."""
    return np.cumsum([0, *(n_leaves >> up for up in range(levels + 1))]).tolist()


def _branches(n_leaves: int, levels: int) -> tuple[Indices, Indices]:
    """The first leaf of each cell, and its number of leaves."""
    firsts = [np.arange(0, n_leaves, 2**up) for up in range(levels + 1)]
    lengths = [np.full(len(x), 2**up) for up, x in enumerate(firsts)]
    return np.concatenate([*firsts, [n_leaves]]), np.concatenate([*lengths, [0]])


def _up_the_tree(leaves: NDArray, levels: int, combine: np.ufunc) -> NDArray:
    """The values of all cells, from those of the leaves. The empty cell has 0."""
    found = [leaves]
    for _ in range(levels):
        found.append(combine(found[-1][::2], found[-1][1::2]))
    return np.concatenate([*found, np.zeros_like(leaves[:1])])
