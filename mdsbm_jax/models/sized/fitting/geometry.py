"""Nodes as points whose directions do not depend on their sizes. It runs on the host, in SciPy."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.search.points import bisect, partition
from mdsbm_jax.inference.state import Floats, Labels, Purpose, Source, Start, generator
from mdsbm_jax.kernels.sized.layout import Rows
from mdsbm_jax.models.sized.fitting import merging, spectrum
from mdsbm_jax.models.sized.fitting.effort import SURPLUS
from mdsbm_jax.models.sized.fitting.layers import Layers

_CLEAR = 1.15  # the ratio of an eigenvalue to the noise at which its cluster is found at once
_DEPTH = 3  # products with the network, for each embedding
_PROFILE_CELLS = 2**24  # beyond these, a node's profile adds up its layers


class _View(NamedTuple):
    operator: Callable[..., spectrum.Operator]
    entries: Callable[[Any], Any]  # from a layer's balanced weights
    variances: spectrum.Variances = None


def _residual(weights: Any) -> Any:
    """The cube root of a Gamma variable is close to normal."""
    roots = np.cbrt(weights)
    return roots - roots.sum() / max(len(roots), 1)


_VIEWS = (
    _View(spectrum.summed, np.sqrt),  # communities: more edges inside, or heavier ones
    _View(spectrum.summed, _residual, spectrum.counted),  # those that only the weights show
    _View(spectrum.squared, _residual, spectrum.counted),  # roles that only the weights show
    _View(spectrum.squared, np.ones_like),  # roles: nodes with the same partners
)


class EdgeGeometry:
    """`views` are the embeddings that the starts were last drawn from."""

    def __init__(self, job: Job) -> None:
        self._job, self._layers = job, job.problem.facts.layers
        self._known: dict[int, tuple[Floats, Floats]] = {}
        self.views: list[Floats] = []
        self.rank, self._halves = 0, Halves(self._layers)

    def sources(self, k: int, enough: int | None) -> list[Source]:
        if k > self.rank - 4:
            self.rank, self._known = 8 * -(-(max(k, self._job.width) + 4) // 8), {}
        points, clarity = self._remembered(0)
        self.views = [points]
        if enough is None or clarity[max(enough - 2, 0)] <= _CLEAR:
            self.views += [self._remembered(i)[0] for i in range(1, len(_VIEWS))]
        return [partial(groups, points) for points in self.views]

    def cut(self, parent: Start, more: int, rng: Generator) -> list[Labels]:
        return [self._halves.cut(parent, self.views, rng)]

    def _remembered(self, index: int) -> tuple[Floats, Floats]:
        return self._job.runner.journal.once(self._known, index, partial(self._embed, index))

    def _embed(self, index: int) -> tuple[Any, Floats]:
        rng = generator(self._job.options.seed, Purpose.EMBEDDING, index)
        weights, rows, chances = self._layers.weights, self._layers.rows, self._layers.chances
        return embed(weights, rows, index, self.rank, rng, chances)


def groups(points: Floats, k: int, turn: int, rng: Generator) -> list[Labels]:
    """A surplus of groups by k-means."""
    return [partition(points, min(SURPLUS * k, len(points)) if k > 1 else 1, rng, 1)]


def embed(
    weights: spectrum.Sparse,
    rows: Rows,
    index: int,
    rank: int,
    rng: Generator,
    chances: spectrum.Sparse | None = None,
) -> tuple[Any, Floats]:
    """The nodes' points in one of the views, and how far each dimension stands out from noise.

    With covariates, `chances` are those of `Layers`, and the view is of what they leave.
    """
    view, ends = _VIEWS[index], weights.indptr[rows.firsts]
    entries = np.concatenate([view.entries(weights.data[slice(*x)]) for x in pairwise(ends)])
    layers = type(weights)((entries, weights.indices, weights.indptr), weights.shape)
    start = rng.random((rows.n_nodes, min(rank, rows.n_nodes)), np.float32) - 0.5
    if chances is None or view.variances is not None:
        apply = view.operator(layers, rows, view.variances)
    else:
        apply = view.operator(_unexplained(layers, rows, chances), rows, spectrum.own_squares)
    points, values = spectrum.leading(apply, start, _DEPTH)
    # Noise alone gives eigenvalues up to about the smallest that is kept.
    points *= np.sqrt(values - values[-1]).astype(np.float32)
    points /= np.linalg.norm(points, axis=1, keepdims=True) + 1e-30
    # Only the first view's values are compared with the noise.
    return points, values / (spectrum.noise(apply, start) + 1e-30 if index == 0 else 1)


def _unexplained(values: spectrum.Sparse, rows: Rows, chances: spectrum.Sparse) -> spectrum.Sparse:
    """Some values of the edges, less what the sizes and the covariates lead one to expect."""
    spans = pairwise(values.indptr[rows.firsts])
    means = [values.data[first:end].sum() / max(end - first, 1) for first, end in spans]
    return values - chances.multiply(np.array(means, np.float32)[rows.layers, None]).tocsr()


def profile(layers: Layers, labels: Labels, k: int) -> Floats:
    """The roots of the parts of each node's flows that go to and come from each cluster.

    With covariates they are of the flows that those leave unexplained, and may be negative.
    """
    rows, weights = layers.rows, layers.weights
    if layers.chances is not None:
        weights = _unexplained(weights, rows, layers.chances)
    kinds = np.arange(rows.n_layers) if layers.kinds is None else layers.kinds
    members, n_kinds = np.eye(k, dtype=np.float32)[labels[rows.nodes]], kinds.max() + 1
    apart = 2 * n_kinds * rows.n_nodes * k <= _PROFILE_CELLS
    flows = np.zeros((rows.n_nodes, 2, n_kinds if apart else 1, k), np.float32)
    for side, by_row in enumerate((weights @ members, weights.T @ members)):
        for layer, kind in enumerate(kinds):
            span = rows.span(layer)
            flows[rows.nodes[span], side, kind * apart] += by_row[span]
    flows = flows.reshape(rows.n_nodes, -1)
    sizes = np.abs(flows)
    return np.copysign(np.sqrt(sizes / (sizes.sum(axis=1, keepdims=True) + 1e-30)), flows)


class Halves:
    """Cuts clusters in two. Each view offers a cut of each, and the likelihood chooses."""

    def __init__(self, layers: Layers) -> None:
        self._layers, self._parent, self._cut = layers, np.empty(0, np.int32), np.empty(0, np.int32)

    def cut(self, parent: Start, views: list[Floats], rng: Generator) -> Labels:
        """A parent's first child has all its clusters cut, and the others have a few of them."""
        labels, k = parent.labels, parent.n_clusters
        if np.array_equal(labels, self._parent):
            chosen = np.isin(labels, rng.permutation(k)[: 1 + k // 4])
        else:
            self._parent, self._cut, chosen = labels, self._best(labels, k, views), labels >= 0
        cut = np.where(chosen, self._cut, labels)
        return np.unique(cut, return_inverse=True)[1].astype(np.int32)

    def _best(self, labels: Labels, k: int, views: list[Floats]) -> Labels:
        if len(views) > 1:  # a network that one embedding shows clearly needs no profiles
            views = [*views, profile(self._layers, labels, k)]
        members = [np.flatnonzero(labels == cluster) for cluster in range(k)]
        cuts, gains = np.tile(labels, (len(views), 1)), np.zeros((len(views), k))
        for cut, gain, points in zip(cuts, gains, views, strict=True):
            for nodes in (nodes for nodes in members if len(nodes) > 1):
                cut[nodes[bisect(points[nodes])]] += k
            if len(views) > 1:
                table = merging.tabulate(self._layers, cut, 2 * k)
                gain[:] = merging.merge_costs(table, np.arange(k), np.arange(k) + k)
        return cuts[gains.argmax(axis=0)[labels], np.arange(len(labels))]
