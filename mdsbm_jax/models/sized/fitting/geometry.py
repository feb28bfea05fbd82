"""Nodes as points whose directions do not depend on their sizes. It runs on the host, in SciPy."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from mdsbm_jax.inference.effort import Embedding
from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.ranking import Ranking, Split, bisections
from mdsbm_jax.inference.state import Floats, Labels, Purpose, generator
from mdsbm_jax.kernels.sized.layout import Rows
from mdsbm_jax.models.sized.fitting import merging, spectrum
from mdsbm_jax.models.sized.fitting.layers import Layers

_CLEAR = 1.15  # the ratio of an eigenvalue to the noise at which its cluster is found at once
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
    def __init__(self, job: Job, rank: int) -> None:
        self._job, self._rank = job, rank
        self._known: dict[int, tuple[Floats, Floats]] = {}
        self._in_use: list[Floats] = []
        self._layers = job.problem.facts.layers

    def embeddings(self, k: int, plan: Embedding) -> list[Floats]:
        points, clarity = self._remembered(0, plan.depth)
        self._in_use = [points]
        if not (plan.quick and clarity[k - 2] > _CLEAR):
            self._in_use += [self._remembered(i, plan.depth)[0] for i in range(1, len(_VIEWS))]
        return self._in_use

    def rankings(self, k: int, *partitions: Labels) -> list[Ranking]:
        (labels,) = partitions
        own = [profile(self._layers, labels, k)] if len(self._in_use) > 1 else []
        return [ranking(self._layers, labels, k, self._in_use + own)]

    def _remembered(self, index: int, depth: int) -> tuple[Floats, Floats]:
        return self._job.runner.journal.once(self._known, index, partial(self._embed, index, depth))

    def _embed(self, index: int, depth: int) -> tuple[Any, Floats]:
        rng = generator(self._job.options.seed, Purpose.EMBEDDING, index)
        weights, rows, chances = self._layers.weights, self._layers.rows, self._layers.chances
        return embed(weights, rows, index, self._rank, depth, rng, chances)


def embed(
    weights: spectrum.Sparse,
    rows: Rows,
    index: int,
    rank: int,
    depth: int,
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
    points, values = spectrum.leading(apply, start, depth)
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


def ranking(layers: Layers, labels: Labels, k: int, views: list[Floats]) -> Ranking:
    """Each set of points offers a cut of each cluster, and the likelihood ranks them all."""
    clusters, splits = np.arange(k), []
    for points in views:
        cuts, halves = bisections(labels, points), labels.copy()
        for cut in cuts:
            halves[cut.leaving] += k
        table = merging.tabulate(layers, halves, 2 * k)
        gains = merging.merge_costs(table, clusters, clusters + k)
        splits += [Split(float(gains[cut.cluster]), *cut[1:]) for cut in cuts]
    merges = merging.cheap_merges(merging.joined(table, np.tile(clusters, 2)))
    return Ranking(merges, _varied(splits), views[-1])


def _varied(splits: list[Split]) -> list[Split]:
    """Best first, but every cluster's best cut before any cluster's second."""
    splits = sorted(splits, key=lambda split: -split.gain)
    seen: dict[int, int] = {}
    turns = []
    for split in splits:
        turns.append(seen.get(split.cluster, 0))
        seen[split.cluster] = turns[-1] + 1
    return [splits[i] for i in np.argsort(turns, kind="stable")]
