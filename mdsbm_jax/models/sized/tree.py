"""What merging two clusters loses of the size-corrected model's bound.

For the ties, each node keeps its sizes, with each cluster on the scale that it would have in the
fit with one cluster. A block's likelihood then depends on its pairs only through the products of
their sizes: it needs their sum over the absent pairs, and their values on the edges, which are
kept as a histogram. The rate is fitted again for each pooled block.

The weights of a block are Gamma, with the fitted mean and concentration. The scales of the nodes
are held, apart from a factor for the senders and one for the receivers of a merged cluster.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from mdsbm_jax.constants import MAX_CONCENTRATION
from mdsbm_jax.models.sized.sizes import sizes_of
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.analysis.effects import effects_of, known_exposures, pooled_factors
from mdsbm_jax.results.analysis.tree import Touched, pooled, touched
from mdsbm_jax.results.blocks import Floats, bounded_exp, by_block, gamma_shape, ratio
from mdsbm_jax.results.estimates import Estimates, observed_of

_BINS = 8  # of a histogram, evenly spaced in the log of the product of sizes
_WIDEST = 12.0  # their range: a smaller product counts as the smallest
_STEPS = 3  # towards a rate, and towards the two factors
_SCALE_STEPS = 4  # towards the common scale of the sizes, for the senders and for the receivers
_TINY = 1e-100


class SizedBlocks(NamedTuple):
    """Sums over each block that add up when clusters are merged, and the ties' likelihood."""

    grid: Floats  # (bins, S): the logs of the products of sizes that the bins stand for
    ties: Floats  # (1 + bins, S, K, K): the absent pairs' products, and the edges in each bin
    of_ties: Floats  # (S, K, K)
    weights: Floats  # (3, S, K, K): the informative edges, their weights, and the weights' logs

    def losses(self, first: Indices, second: Indices) -> Floats:
        weights = touched(self.weights, first, second)
        _align(weights)
        lost = np.zeros(len(first))
        for ties, apart, parts in zip(
            touched(self.ties, first, second).pools(),
            touched(self.of_ties, first, second).pools(),
            weights.pools(),
            strict=True,
        ):
            before = (apart + _of_weights(*parts.swapaxes(0, 1))).sum(axis=0)
            after = _of_ties(self.grid, ties.sum(axis=0)) + _of_weights(*parts.sum(axis=0))
            lost += (before - after).sum(axis=(0, 2))
        return lost

    def merged(self, first: int, second: int) -> "SizedBlocks":
        rows, columns = _align(touched(self.weights, np.array([first]), np.array([second])))
        weights = self.weights.copy()
        _rescale(weights[:, :, second], rows)
        _rescale(weights[:, :, :, second], columns)
        ties, of_ties, weights = (
            pooled(x, first, second) for x in (self.ties, self.of_ties, weights)
        )
        of_ties[:, first] = _of_ties(self.grid, ties[:, :, first])
        of_ties[:, :, first] = _of_ties(self.grid, ties[:, :, :, first])
        return SizedBlocks(self.grid, ties, of_ties, weights)


def blocks_of(fit: Estimates) -> SizedBlocks:
    """The sums of a fit's own clusters."""
    observed, sizes, k = observed_of(fit), sizes_of(fit), fit.n_clusters
    shape, log_mean = fit.concentration, sizes.log_block_weight
    grid, ties = np.zeros((_BINS, len(shape))), np.zeros((1 + _BINS, *shape.shape))
    informative = np.zeros(shape.shape)
    for layer in np.flatnonzero(observed.out_degree.sum(axis=1)).tolist():
        labels = fit.labels[observed.rows.nodes(layer)]
        a, b = sizes.sending.stored(layer), sizes.receiving.stored(layer)
        rows, columns = _common_scale(*_tie_sums(fit, layer, a, b))
        grid[:, layer], ties[:, layer] = _tie_sums(
            fit, layer, a * rows[labels], b * columns[labels]
        )
        degree, evidence = observed.out_degree.stored(layer), sizes.pull_evidence.stored(layer)
        for i, j in _ends(observed, layer):
            says = (degree[i] > 1) & (evidence[j] > 0)
            informative[layer] += by_block(labels[i[says]], labels[j[says]], k)
    means = np.ones_like(shape), bounded_exp(log_mean), log_mean + digamma(shape) - np.log(shape)
    return SizedBlocks(grid, ties, _of_ties(grid, ties), informative * np.stack(means))


def _ends(observed: Observed, layer: int) -> Iterator[tuple[Indices, Indices]]:
    """A layer's edges in pieces, as places among the nodes that are stored for it."""
    for source, target, _ in observed.links(layer):
        yield observed.rows.places(layer, source), observed.rows.places(layer, target)


def _tie_sums(fit: Estimates, layer: int, a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The `grid` and the `ties` of a layer that has edges. An edge is divided between two bins."""
    observed, k = observed_of(fit), fit.n_clusters
    labels = fit.labels[observed.rows.nodes(layer)]
    products = (_products(fit, layer, a, b, i, j) for i, j in _ends(observed, layer) if len(i))
    extremes = np.log(np.array([(x.min(), x.max()) for x in products]) + _TINY)
    high, width = extremes.max(), np.clip(np.ptp(extremes), 1, _WIDEST)
    absent, edges = _known_products(fit, layer, a, b), np.zeros(_BINS * k * k)
    for i, j in _ends(observed, layer):
        product = _products(fit, layer, a, b, i, j)
        absent -= by_block(labels[i], labels[j], k, product)
        place = np.maximum(1 + (np.log(product + _TINY) - high) / width, 0) * (_BINS - 1)
        lower = np.minimum(place.astype(np.intp), _BINS - 2)
        cell, upper = (lower * k + labels[i]) * k + labels[j], np.minimum(place - lower, 1)
        edges += np.bincount(cell, 1 - upper, len(edges))
        edges += np.bincount(cell + k * k, upper, len(edges))
    ties = np.concatenate([np.maximum(absent, 0)[None], edges.reshape(_BINS, k, k)])
    return np.linspace(high - width, high, _BINS), ties


def _products(fit: Estimates, layer: int, a: Floats, b: Floats, i: Indices, j: Indices) -> Floats:
    """The products of some pairs' sizes, with the effect of any covariates on their rates."""
    if (coefficients := effects_of(fit).coefficients) is None:
        return a[i] * b[j]
    observed, nodes = observed_of(fit), observed_of(fit).rows.nodes(layer)
    return a[i] * b[j] * pooled_factors(observed, layer, coefficients[layer, 0], nodes[i], nodes[j])


def _known_products(fit: Estimates, layer: int, a: Floats, b: Floats) -> Floats:
    """(K, K): the sum of those over the known pairs of each block."""
    observed, k, nodes = observed_of(fit), fit.n_clusters, observed_of(fit).rows.nodes(layer)
    labels, sums = fit.labels[nodes], np.zeros((k, k))
    if (coefficients := effects_of(fit).coefficients) is None:
        _, i, j = observed.renumbered(layer, observed.unknown_in(layer))
        sums += np.outer(np.bincount(labels, a, k), np.bincount(labels, b, k))
        sums -= np.diag(np.bincount(labels, a * b, k))
        return sums - by_block(labels[i], labels[j], k, a[i] * b[j])
    sizes = np.bincount(nodes, b, len(fit.nodes)).astype(np.float64)
    exposures = known_exposures(observed, layer, coefficients[layer, 0], fit.labels, sizes, False)
    np.add.at(sums[:, : exposures.shape[1]], labels, a[:, None] * exposures[nodes])
    return sums


def _common_scale(grid: Floats, ties: Floats) -> Floats:
    """The (2, K) factors of each cluster's senders and receivers that best suit a single rate."""
    absent, edges, sizes = ties[0], ties[1:], np.exp(grid)[:, None, None]
    factors = np.ones((2, len(absent)))
    rate = edges.sum() / (absent.sum() + (edges * sizes).sum())
    for side in (0, 1) * _SCALE_STEPS:
        rates = rate * np.outer(*factors)
        slope, bend = (x.sum(axis=1 - side) for x in _slopes(edges, rates * sizes))
        factors[side] *= _step(slope, bend, (rates * absent).sum(axis=1 - side))
    return factors


def _slopes(edges: Floats, means: Floats) -> tuple[Floats, Floats]:
    """The slope of the edges' log-likelihood in the log of a rate, and that less its derivative."""
    means = np.clip(means, _TINY, 50)
    each = means / np.expm1(means)
    return (edges * each).sum(axis=0), (edges * each * (means + each)).sum(axis=0)


def _step(slope: Floats, bend: Floats, absent: Floats) -> Floats:
    """Newton's factor for a rate, towards where the edges' slope equals the absent pairs' rates."""
    return np.exp(np.clip(np.log(ratio(slope, absent, 1) + _TINY) * ratio(slope, bend), -2, 2))


def _of_ties(grid: Floats, ties: Floats) -> Floats:
    """The log-likelihood of each block of (1 + bins, S, ...) sums, at its best rate.

    It is 0 for a block that has no edge, or no absent pair.
    """
    likelihood = np.zeros(ties.shape[1:])
    mixed = (ties[0] > 0) & ties[1:].any(axis=0)
    absent, edges, logs = ties[0][mixed], ties[1:, mixed], grid[:, np.nonzero(mixed)[0]]
    sizes, total = np.exp(logs), edges.sum(axis=0)
    typical = np.exp((edges * logs).sum(axis=0) / total)
    rate = np.log1p(total * typical / absent) / typical  # exact if all edges had that size
    for _ in range(_STEPS):
        rate *= _step(*_slopes(edges, rate * sizes), rate * absent)
    likelihood[mixed] = (edges * np.log(-np.expm1(-rate * sizes))).sum(axis=0) - rate * absent
    return likelihood


def _of_weights(edges: Floats, weights: Floats, logs: Floats) -> Floats:
    """The Gamma log-likelihood at its maximum, without the terms that no merge changes."""
    gap = _gap(edges, weights, logs)
    shape = gamma_shape(gap)
    return edges * (shape * (np.log(shape) - 1 - gap) - gammaln(shape))


def _gap(edges: Floats, weights: Floats, logs: Floats) -> Floats:
    """The log of the mean weight less the mean of the logs, which is log A - digamma(A)."""
    return np.maximum(
        np.log(ratio(weights, edges, 1)) - ratio(logs, edges), 0.1 / MAX_CONCENTRATION
    )


def _align(weights: Touched) -> Floats:
    """Rescale the second cluster's rows and columns, in place, to suit the first one's best.

    Returns the logs of the two factors, (2, S, pairs).
    """
    sent, received, within = weights
    shifts = np.zeros((2, *within.shape[3:]))
    for _ in range(_STEPS):
        for shift, outer, inner in zip(
            shifts, (sent, received), (within, within.swapaxes(0, 1)), strict=True
        ):
            parts = np.concatenate([outer, inner.sum(axis=1)[..., None]], axis=-1)
            both = parts.sum(axis=0)
            shape, mean = gamma_shape(_gap(*both)), ratio(both[1], both[0], 1)
            # What each cluster's weights come to against the pooled means, which should be 1.
            found, wanted = (shape * parts[:, 1] / mean).sum(-1), (shape * parts[:, 0]).sum(-1)
            level = np.log(ratio(found, wanted, 1))
            step = level[0] - level[1]
            _rescale(outer[1], step[..., None])
            _rescale(inner[1].swapaxes(0, 1), step)
            shift += step
    return shifts


def _rescale(sums: Floats, log_factor: Floats) -> None:
    """Multiply the weights behind some sums by a factor, in place."""
    sums[1] *= bounded_exp(log_factor)
    sums[2] += sums[0] * log_factor
