"""What a fit expects of a pair of nodes: the chance of an edge, and the law of its weight.

Everything here is in the model's own layers and orientation, and by position.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, digamma, expit

from mdsbm_jax.models.sized.shrinkage import Pulls, Ties, shrunk_pulls, shrunk_ties, widened
from mdsbm_jax.models.sized.sizes import bounded_exp
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.blocks import Floats, block_pairs
from mdsbm_jax.results.estimates import Estimates, observed_of, sizes_of

_PRIOR_EDGES = 0.5  # in each block at the layer's density, so that no chance is exactly 0 or 1
_CELLS = 2**20  # pairs times clusters, or times points of an integral, handled at a time
_POINTS = 96  # of the integral for an expected share, which is then right to about 1e-4
_LARGEST_EXPONENTIAL, _LOG_TAIL = 30.0, 12.0  # where that integral is cut off, above and below

Weights = tuple[Indices, Indices, Floats]  # the source, target and weight of some edges


class WeightLaw(NamedTuple):
    """An edge's weight, given its sender's other edges: `scale` Gamma(own) / Gamma(rest)."""

    own: Floats
    rest: Floats
    log_scale: Floats

    def log_density(self, logs: Floats) -> Floats:
        """Of the logarithm of the weight."""
        z = logs - self.log_scale
        tails = self.own * np.logaddexp(0, -z) + self.rest * np.logaddexp(0, z)
        return -tails - betaln(self.own, self.rest)

    def below(self, logs: Floats) -> Floats:
        """The chance that the logarithm of the weight is lower."""
        return betainc(self.own, self.rest, expit(logs - self.log_scale))

    def mean_share(self, log_others: Floats) -> Floats:
        """E[y / (y + others)] = E[(1 + expm1(e / own) others / scale)^-rest], for e ~ Exp(1)."""
        shares, grid = np.empty(len(self.own)), np.linspace(0, 1, _POINTS)
        for part in pieces(len(shares), _POINTS):
            own, rest = self.own[part, None], self.rest[part, None]
            odds = (self.log_scale[part] - log_others[part])[:, None]
            lowest = np.minimum(0, odds + np.log(own / np.maximum(rest, 1))) - _LOG_TAIL
            span = np.log(_LARGEST_EXPONENTIAL) - lowest
            e = bounded_exp(lowest + span * grid)
            growth = e / own + np.log(-np.expm1(-e / own))
            with np.errstate(under="ignore"):
                values = e * np.exp(-e - rest * np.logaddexp(0, growth - odds))
            shares[part] = values.sum(axis=1) * span[:, 0] / (_POINTS - 1)
        return np.minimum(shares, 1)


class Predictor:
    """A fit's parameters as they predict best: shrunken, and with their uncertainty.

    Under `hybrid` a sender counts by its responsibilities and a receiver by its label, as in the
    fit. Otherwise both count by their responsibilities.
    """

    def __init__(self, fit: Estimates) -> None:
        self.fit, self.sizes = fit, sizes_of(fit)
        self._is_hybrid = fit.options.objective == "hybrid"
        self.sender_labels = fit.responsibilities.argmax(axis=1) if self._is_hybrid else fit.labels

    @cached_property
    def blocks(self) -> Floats:
        """(S, K, K): the chance of an edge, or with sizes the rate, between two clusters."""
        fit, observed = self.fit, observed_of(self.fit)
        if self.sizes is not None:
            return self.sizes.rate
        if not observed.has_absences:
            return np.ones_like(fit.connectivity)
        pairs = block_pairs(observed, fit.labels, fit.n_clusters)
        edges = observed.out_degree.sum(axis=1) + _PRIOR_EDGES
        density = (edges / (pairs.sum(axis=(1, 2)) + 2 * _PRIOR_EDGES))[:, None, None]
        prior = _PRIOR_EDGES / np.minimum(density, 1 - density)
        return (pairs * fit.connectivity + prior * density) / (pairs + prior)

    @cached_property
    def ties(self) -> tuple[Ties, Ties]:
        """Of a size-corrected fit: sending, and receiving."""
        assert self.sizes is not None
        return shrunk_ties(self.fit, self.sizes)

    @cached_property
    def pulls(self) -> Pulls:
        """Of a size-corrected fit."""
        assert self.sizes is not None
        return shrunk_pulls(self.fit, self.sizes, self.ties[1].mean)

    def chances(self, layer: int, source: Indices, target: Indices) -> Floats:
        """The chance of an edge on each pair."""
        fit, mixed = self.fit, np.empty(len(source))
        for part in pieces(len(source), fit.n_clusters):
            rows = fit.responsibilities[source[part]] @ self.blocks[layer]
            if self._is_hybrid:
                mixed[part] = rows[np.arange(len(rows)), fit.labels[target[part]]]
            else:
                mixed[part] = np.einsum("ik,ik->i", rows, fit.responsibilities[target[part]])
        if self.sizes is None:
            return np.minimum(mixed, 1)
        sending, receiving = self.ties
        rate = mixed * sending.mean[layer, source] * receiving.mean[layer, target]
        doubt = 1 / sending.shape[layer, source] + 1 / receiving.shape[layer, target]
        return -np.expm1(-np.log1p(rate * doubt) / doubt)  # over a Gamma law of the rate

    def gamma_terms(
        self, layer: int, senders: Indices, receivers: Indices, target: Indices | None
    ) -> tuple[Floats, Floats]:
        """A and log rho between clusters, where rho y is Gamma(A) up to the sender's own factor.

        Without a `target`, the receiver's pull is left out.
        """
        shape = self.fit.concentration[layer, senders, receivers]
        if self.sizes is None:
            return shape, np.zeros_like(shape)
        log_rate = np.log(shape) - self.sizes.log_block_weight[layer, senders, receivers]
        return shape, log_rate if target is None else log_rate - self.pulls.mean[layer, target]

    def edge_terms(self, layer: int, edges: Weights) -> tuple[Floats, Floats]:
        """A and rho y for some edges, whose weights must be shares or otherwise of modest size."""
        source, target, weight = edges
        senders, receivers = self.sender_labels[source], self.fit.labels[target]
        shape, log_rate = self.gamma_terms(layer, senders, receivers, target)
        return shape, weight * bounded_exp(log_rate)

    def row_sums(self, layer: int, edges: Iterable[Weights]) -> tuple[Floats, Floats]:
        """The sums of `edge_terms` for each sender."""
        n = len(self.fit.nodes)
        sums = np.zeros((2, n))
        for piece in edges:
            sums += [np.bincount(piece[0], terms, n) for terms in self.edge_terms(layer, piece)]
        return sums[0], sums[1]

    def weight_law(
        self, layer: int, source: Indices, target: Indices, shapes: Floats, scaled: Floats
    ) -> WeightLaw:
        """For pairs whose senders' other edges have the `row_sums` `shapes` and `scaled`."""
        senders, receivers = self.sender_labels[source], self.fit.labels[target]
        own, log_rate = self.gamma_terms(layer, senders, receivers, target)
        law = WeightLaw(own, shapes, np.log(scaled) - log_rate)
        if self.sizes is None:
            return law
        # What is not known of the pull widens both variables, and leaves the mean log as it is.
        half = self.pulls.variance[layer, target] / 2
        wide_own, wide_rest = widened(own, half), widened(shapes, half)
        shift = digamma(own) - digamma(wide_own) - digamma(shapes) + digamma(wide_rest)
        return WeightLaw(wide_own, wide_rest, law.log_scale + shift)


def pieces(length: int, width: int) -> list[slice]:
    """Cut rows of `width` numbers so that no temporary is large."""
    step = max(1, _CELLS // width)
    return [slice(start, start + step) for start in range(0, length, step)]
