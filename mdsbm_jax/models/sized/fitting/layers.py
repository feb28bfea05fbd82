"""The layers as the host holds them for the starts and the moves: one sparse matrix over the rows,
under the fit with one cluster. A row is a node in a layer that it takes part in.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.inference.state import Floats
from mdsbm_jax.kernels.sized.edges import EdgeList
from mdsbm_jax.kernels.sized.layout import SILENT, Rows
from mdsbm_jax.kernels.sized.preparing import STEP_SIZE, LayerEdges, layer_edges, over_layers
from mdsbm_jax.kernels.sized.spectrum import Sparse
from mdsbm_jax.network.pairs import Indices, among

PSEUDO_COUNT = 0.01
"""Added to counts of ties and to their exposures, so that no rate is 0."""

_MOST_STEPS = 12  # for the sizes, alternately the senders' and the receivers'
_SPARSE = 0.02  # the mean of `spared` up to which the degrees serve as those sizes
_TINY = 1e-9
_PIECE = 2**18  # edges that are handled at a time, so that no temporary is large

Singles = NDArray[np.float32]


class Layers(NamedTuple):
    """All the layers under the fit with one cluster.

    If the rate of an edge is multiplied by t, its log-likelihood changes by about
    ties log t + spared (t - 1), and that of every pair by -rate (t - 1). In a sparse layer `ties`
    is near 1, as for Poisson counts. An edge that was nearly certain says little, and has less.
    """

    rows: Rows
    weights: (
        Sparse  # (rows, rows), with a block for each layer; balanced, and 1 if they say nothing
    )
    ties: Singles  # for each edge
    spared: Singles
    sending: Floats  # (rows,); the rate of a pair in one layer is sending[i] receiving[j]
    receiving: Floats
    unknown: Indices  # (2, pairs): the rows of the sources and targets of those that are left out
    shapes: Floats  # (S,): the concentrations, roughly
    kinds: Indices | None = None  # (S,): layers of one kind share their blocks, if any do
    counts: Floats | None = None  # (n,): how much each label counts in the proportions, if not 1
    # With covariates, a pair's rate and chance are no product of sizes. These matrices then have
    # them for the edges, and for a weighted sample of the other known pairs.
    rates: Sparse | None = None
    chances: Sparse | None = None

    def pieces(self) -> Iterator[tuple[slice, slice]]:
        """Stretches of rows that have a bounded number of edges, and where those edges are."""
        starts = self.weights.indptr
        cuts = np.searchsorted(starts, np.arange(_PIECE, starts[-1], _PIECE)).tolist()
        for first, end in pairwise(sorted({0, *cuts, len(starts) - 1})):
            yield slice(first, end), slice(starts[first], starts[end])


def some_layers(layers: Layers, chosen: Indices) -> Layers:
    """Only the chosen layers, which must be in rising order, with only their own nodes."""
    whole = layers.rows
    rows = np.concatenate([np.arange(*whole.firsts[s : s + 2]) for s in chosen])
    edges = np.concatenate(
        [np.arange(*layers.weights.indptr[whole.firsts[s : s + 2]]) for s in chosen]
    )
    names, nodes = np.unique(whole.nodes[rows], return_inverse=True)
    unknown = layers.unknown[:, among(layers.unknown[0], rows)]

    def within(matrix: Sparse) -> Sparse:
        return None if matrix is None else matrix[rows][:, rows]

    return Layers(
        Rows(np.append(0, np.cumsum(np.diff(whole.firsts)[chosen])), nodes, len(names)),
        within(layers.weights),
        layers.ties[edges],
        layers.spared[edges],
        layers.sending[rows],
        layers.receiving[rows],
        np.searchsorted(rows, unknown),
        layers.shapes[chosen],
        rates=within(layers.rates),
        chances=within(layers.chances),
    )


def one_cluster(edges: EdgeList, rows: Rows, balanced: Singles, shapes: Floats) -> Layers:
    """Fit every layer with one cluster. `balanced` are the edges' weights, and become its own."""
    from scipy.sparse import csr_array

    n_edges, n_rows = len(balanced), len(rows.nodes)
    index = np.int32 if max(n_edges, n_rows) < 2**31 else np.int64
    partners, starts = np.empty(n_edges, index), np.zeros(n_rows + 1, index)
    (ties, spared), sizes = np.empty((2, n_edges), np.float32), np.empty((2, n_rows))

    def one_layer(layer: int) -> Indices:
        own, span = layer_edges(edges, rows, layer), rows.span(layer)
        n = span.stop - span.start
        ties[own.span], spared[own.span], sizes[:, span] = _fitted(own, n)
        np.add(own.target, index(span.start), out=partners[own.span])
        starts[1:][span] = own.span.start + np.cumsum(np.bincount(own.source, minlength=n))
        return np.add(own.unknown, index(span.start))

    unknown = np.hstack(over_layers(one_layer, edges, rows))
    balanced[balanced == SILENT] = 1
    weights = csr_array((balanced, partners, starts), (n_rows, n_rows))
    return Layers(rows, weights, ties, spared, sizes[0], sizes[1], unknown, shapes)


def _fitted(layer: LayerEdges, n: int) -> tuple[Singles, Singles, list[Floats]]:
    """Fit a layer's sizes, from their degrees, by the steps that a pass takes for them."""
    _, source, target, unknown = layer
    ends = source, target
    sizes = [np.bincount(x, minlength=n) / np.sqrt(len(x) + 1) + _TINY for x in ends]
    for step in range(_MOST_STEPS + 1):
        own, other = step % 2, 1 - step % 2
        rate = sizes[0].astype(np.float32).take(source) * sizes[1].astype(np.float32).take(target)
        inverse = -1 / np.expm1(-rate)
        count = rate * inverse
        spared = count * np.maximum(1 + rate - count, 0)
        if step == _MOST_STEPS or spared.sum() <= _SPARSE * len(spared):
            break
        damped = STEP_SIZE * np.bincount(ends[own], spared, n)
        hidden = np.bincount(unknown[own], sizes[other][unknown[other]], n)
        exposure = sizes[own] * (sizes[other].sum() - sizes[other] - hidden) - damped
        ties = np.bincount(ends[own], count, n) - damped
        sizes[own] *= (ties + PSEUDO_COUNT) / (np.maximum(exposure, 0) + PSEUDO_COUNT)
    return np.maximum(count - spared, 0), spared, sizes
