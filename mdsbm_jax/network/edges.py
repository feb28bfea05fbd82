"""A network as a list of edges, in time and memory proportional to their number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax import memory
from mdsbm_jax.errors import InputError, TooLarge, count, in_bytes
from mdsbm_jax.network.pairs import (
    Indices,
    Pairs,
    Shape,
    among,
    concatenated,
    distinct,
    first_of_each,
    from_cells,
)

WEIGHT_BYTES, FIT_BYTES, FLOAT32_FIT_BYTES = 8, 9, 5
"""Bytes for each cell of (S, n, n): the weights, and on top of them a fit."""

_ALWAYS_FITS = 2**24  # up to this many bytes, the free memory is not checked

DENSE = 100
"""With up to this many cells for each edge, marking cells finds repeats faster than sorting."""

_TERMS = 2**20  # handled at a time, so that no temporary is large


class Regrouping(NamedTuple):
    """A renaming of nodes or layers: the new names, and each old one's new position or -1."""

    names: tuple[str, ...]
    place: Indices


@dataclass(frozen=True)
class Edges:
    """A network as a list of edges, with one array each for layer, source, target and weight.

    In a `Multiplex` the weights are positive, there are no self-loops, and the list has been
    through `summed` and `ordered`.
    """

    nodes: tuple[str, ...]
    layers: tuple[str, ...]
    layer: Indices
    source: Indices
    target: Indices
    weight: NDArray[Any]  # float64
    unknown: Pairs | None = None  # pairs that were not observed

    @property
    def shape(self) -> Shape:
        return len(self.layers), len(self.nodes), len(self.nodes)

    @property
    def pairs(self) -> Pairs:
        return Pairs(self.layer, self.source, self.target)

    def where(self, kept: NDArray[np.bool_]) -> Self:
        """Return the edges that `kept` marks, with the same nodes, layers and unknown pairs."""
        if kept.all():
            return self
        return self._with(self.pairs.take(kept), self.weight[kept], self.unknown)

    def regrouped(self, nodes: Regrouping | None = None, layers: Regrouping | None = None) -> Self:
        """Return the edges on renamed nodes and layers. Edges that coincide are not summed."""
        pairs, kept = _moved(self.pairs, nodes, layers)
        unknown = None
        if self.unknown is not None:
            unknown, left = _moved(self.unknown, nodes, layers)
            unknown = unknown if left is None else unknown.take(left)
        new = replace(
            self._with(pairs, self.weight, unknown),
            nodes=self.nodes if nodes is None else nodes.names,
            layers=self.layers if layers is None else layers.names,
        )
        return new if kept is None else new.where(kept)

    def both_ways(self, undirected: NDArray[np.bool_] | None = None) -> Self:
        """Add the reverse of every edge and unknown pair, or only of the `undirected` edges."""
        between = self.source != self.target
        back = self.where(between if undirected is None else between & undirected)
        unknown = self.unknown
        if unknown is not None and undirected is None:
            unknown = concatenated([unknown, unknown.reversed()])
        pairs = self.pairs.followed_by(back.pairs.reversed())
        return self._with(pairs, np.concatenate([self.weight, back.weight]), unknown)

    def summed(self) -> Self:
        """Add up repeated edges. The sums are the same to the last bit in any order of edges.

        A sum with an unknown term is unknown, so an edge on an unknown pair is left out.
        """
        edges = self.known()
        cells, n_cells = edges.pairs.cells(self.shape), math.prod(self.shape)
        if n_cells <= DENSE * len(cells):
            used = np.zeros(n_cells, dtype=bool)
            used[cells] = True
            if np.count_nonzero(used) == len(cells):
                return edges
            cells_used = np.flatnonzero(used)
            rank = np.zeros(n_cells, dtype=np.min_scalar_type(len(cells_used)))
            rank[cells_used] = np.arange(len(cells_used))
            cells, total = cells_used, group_sums(rank[cells], edges.weight, len(cells_used))
        else:
            cells, total = _add_neighbours(*_sorted(cells, edges.weight))
        pairs = from_cells(cells, self.shape)
        for i in np.flatnonzero(np.isinf(total))[:1]:
            raise InputError(
                f"The weights from {self.nodes[pairs.source[i]]!r} to "
                f"{self.nodes[pairs.target[i]]!r} add up to more than 1.8e308. Divide all weights "
                "by a constant: shares stay the same."
            )
        return self._with(pairs, total, edges.unknown)

    def known(self) -> Self:
        """Sort the unknown pairs, remove their repeats, and drop the edges that lie on them."""
        if self.unknown is None:
            return self
        unknown = distinct(self.unknown, self.shape)
        edges = replace(self, unknown=unknown)
        if unknown is None:
            return edges
        return edges.where(~among(self.pairs.cells(self.shape), unknown.cells(self.shape)))

    def ordered(self) -> Self:
        """Sort summed edges by layer, source and target, and store their indices as int32."""
        edges = self.known()
        cells = edges.pairs.cells(self.shape)
        rising, weight = _sorted(cells, edges.weight)
        pairs = edges.pairs.narrowed() if rising is cells else from_cells(rising, self.shape)
        return self._with(pairs, weight, edges.unknown)

    def transposed(self) -> Self:
        """Return the sorted network with every edge and unknown pair reversed."""
        unknown = None if self.unknown is None else self.unknown.reversed()
        return self._with(self.pairs.reversed(), self.weight, unknown).ordered()

    def activity(self) -> NDArray[Any]:
        """The weight that each node sends and receives, over all layers."""
        return group_sums([self.source, self.target], self.weight, len(self.nodes))

    def unknown_pairs(self) -> Pairs | None:
        return self.unknown

    def rows(self, layer: int, span: slice) -> NDArray[np.float64]:
        """Return some rows of one layer as a dense array. The edges must be `ordered`."""
        here = self.pairs.span(layer, span)
        tile = np.zeros((span.stop - span.start, len(self.nodes)))
        tile[self.source[here] - span.start, self.target[here]] = self.weight[here]
        return tile

    def tensor(self) -> NDArray[np.float64]:
        """The (S, n, n) weights of edges that are already summed."""
        weights = np.zeros(self.shape)
        weights.reshape(-1)[self.pairs.cells(self.shape)] = self.weight
        return weights

    def _with(self, pairs: Pairs, weight: NDArray[Any], unknown: Pairs | None) -> Self:
        return type(self)(self.nodes, self.layers, *pairs, weight, unknown)


def _moved(
    pairs: Pairs, nodes: Regrouping | None, layers: Regrouping | None
) -> tuple[Pairs, NDArray[np.bool_] | None]:
    """Return the pairs at their new positions, and a mask of those kept, or None if all are."""
    layer, source, target = pairs
    if nodes is not None:
        source, target = nodes.place[source], nodes.place[target]
    if layers is not None:
        layer = layers.place[layer]
    if all(plan is None or (plan.place >= 0).all() for plan in (nodes, layers)):
        return Pairs(layer, source, target), None
    return Pairs(layer, source, target), (source >= 0) & (target >= 0) & (layer >= 0)


def _sorted(cells: NDArray[Any], weight: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the cells in increasing order, and their weights in the same order."""
    if not (cells[1:] < cells[:-1]).any():
        return cells, weight
    # Sorting numbers is many times quicker than `argsort`, so each carries its position in its
    # low bits. If that costs it some of its own, a second sort finds little left to do.
    bits = len(cells).bit_length()
    order = np.right_shift(cells, max(0, int(cells.max()).bit_length() + bits - 63), dtype=np.int64)
    order <<= bits
    order |= np.arange(len(cells))
    order.sort()
    order &= 2**bits - 1
    cells, weight = cells[order], weight[order]
    if (cells[1:] < cells[:-1]).any():
        order = np.argsort(cells, kind="stable")
        return cells[order], weight[order]
    return cells, weight


def _add_neighbours(cells: NDArray[Any], weight: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return each distinct value of the sorted cells, and the sum of its weights."""
    first = first_of_each(cells)
    if first.all():
        return cells, weight
    repeated = ~first
    repeated[:-1] |= ~first[1:]
    group = np.cumsum(first[repeated]) - 1
    total = weight[first]
    total[repeated[first]] = group_sums(group, weight[repeated], int(group[-1]) + 1)
    return cells[first], total


def require_dense(shape: tuple[int, ...], cell_bytes: int, what: str, instead: str) -> None:
    """Refuse a dense array that memory cannot hold, and say what to use `instead`."""
    needed = math.prod(shape) * cell_bytes
    if needed > _ALWAYS_FITS and needed > (free := memory.available_bytes()):
        raise TooLarge(
            f"{what} as a dense array of shape {shape} would take {in_bytes(needed)}, and "
            f"{in_bytes(free)} of memory is available. {instead}"
        )


def require_memory(n_layers: int, n_nodes: int, origin: str = "", advice: str = "") -> None:
    """Refuse a network that could not be fitted here even in float32."""
    cells = n_layers * n_nodes**2
    if cells < 2**20:
        return
    free = memory.available_bytes()
    if cells * (WEIGHT_BYTES + FLOAT32_FIT_BYTES) > free:
        advice = advice or (
            "If those counts are a surprise, check the source, target and layer columns. If not, "
            "keep the most active nodes with top= (--top 1000), keep or merge layers, or use a "
            "machine with more memory."
        )
        raise InputError(
            f"{origin + ': ' if origin else ''}A network of {count(n_nodes, 'node')} and "
            f"{count(n_layers, 'layer')} needs about "
            f"{in_bytes(cells * (WEIGHT_BYTES + FIT_BYTES))} of memory to hold and fit, and "
            f"{in_bytes(free)} is available. {advice}"
        )


def group_sums(
    group: Indices | Sequence[Indices], values: NDArray[Any], n_groups: int
) -> NDArray[Any]:
    """Return each group's sum of non-negative values, the same to the last bit in any order.

    If several groupings are given, every value is added once under each. To make the sums
    independent of order, each value is scaled by its group's largest, and split into parts that lie
    on grids so coarse that every partial sum is exact.
    """
    step = max(_TERMS, n_groups)
    pieces = [
        (grouping[start : start + step], values[start : start + step])
        for grouping in ([group] if isinstance(group, np.ndarray) else group)
        for start in range(0, len(values), step)
    ]
    largest, terms = np.zeros(n_groups), np.zeros(n_groups, dtype=np.int64)
    for members, piece in pieces:
        np.maximum.at(largest, members, piece)
        terms += np.bincount(members, minlength=n_groups)
    exponent = np.frexp(largest)[1]
    spare = int(terms.max(initial=0)).bit_length() + 1  # bits for the carries
    rounders = [1.5 * 2.0 ** (spare - bits) for bits in range(0, 53 + spare, 52 - spare)]
    totals = np.zeros((len(rounders), n_groups))
    for members, piece in pieces:
        members = members.astype(np.intp, copy=False)
        rest = np.ldexp(piece, -exponent[members])
        for total, rounder in zip(totals, rounders, strict=True):
            part = rest + rounder
            part -= rounder
            rest -= part
            total += np.bincount(members, part, n_groups)
    with np.errstate(over="ignore"):
        return np.ldexp(sum(totals), exponent)
