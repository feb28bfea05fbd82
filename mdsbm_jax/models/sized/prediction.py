"""Prediction under the size-corrected model: chances of edges, their weights, and new nodes."""

from collections.abc import Callable

import numpy as np
from scipy.special import digamma, expit

from mdsbm_jax.constants import SIZE_PSEUDO_COUNT
from mdsbm_jax.models.sized.shrinking import ShrunkSizes, widened
from mdsbm_jax.models.sized.sizes import sizes_of
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.analysis.prediction import NewPairs, Predictor, WeightLaw
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import Estimates, responsibilities_in

_FLAT = 1e-4  # the precision of a prior on a log pull that only keeps it finite
_NEWTON_STEPS = 12  # enough, as the function is concave and the start is near its maximum
_LEAST_RATE = 1e-300


class SizePredictor(Predictor):
    """Predictions from the size-corrected model.

    A new node's own sizes are estimated afresh for each cluster that it might be in.
    """

    def __init__(self, fit: Estimates) -> None:
        self._sizes, self._shrunk = sizes_of(fit), ShrunkSizes(fit)
        super().__init__(fit, self._shrunk.rate, fit.labels)

    def chances(self, layer: int, source: Indices, target: Indices) -> Floats:
        """Return each pair's chance of an edge, averaged over a Gamma posterior for its rate.

        Without covariates, a size means the same in every cluster, so the clusters are averaged
        over too. With them it holds only for the node's own: a block of far pairs can have a rate
        that would make every near pair certain.
        """
        sending, receiving = self._shrunk.ties(layer)
        if self.fit.options.covariates:
            rate = self.blocks[layer][self.clusters(layer, source, target)]
        else:
            rate = self.mean_blocks(layer, source, target, responsibilities_in(self.fit, layer))
        rate = rate * sending.mean[source] * receiving.mean[target]
        rate *= self.effects.on_ties(layer, source, target)
        variance = 1 / sending.shape[source] + 1 / receiving.shape[target]
        return -np.expm1(-np.log1p(rate * variance) / variance)

    def factors(self, layer: int) -> tuple[Floats, Floats]:
        sending, receiving = self._shrunk.ties(layer)
        return sending.mean, receiving.mean

    def partner_rates(self, layer: int, blocks: Floats, incoming: bool) -> Floats:
        return np.maximum(blocks * self.factors(layer)[0 if incoming else 1], _LEAST_RATE)

    def gamma_terms(
        self, layer: int, senders: Indices, receivers: Indices, target: Indices | None
    ) -> tuple[Floats, Floats]:
        shape = self.fit.concentration[layer, senders, receivers]
        log_rate = np.log(shape) - self._sizes.log_block_weight[layer, senders, receivers]
        if target is not None:
            log_rate -= self._shrunk.pulls(layer).mean[target]
        return shape, log_rate

    def weight_law(
        self, layer: int, source: Indices, target: Indices, shapes: Floats, scaled: Floats
    ) -> WeightLaw:
        """Return the distribution of each weight, widened by the uncertainty of the pull.

        Both Gamma variables get more variance, and the mean of the log-weight stays the same.
        """
        own, rest, log_scale = super().weight_law(layer, source, target, shapes, scaled)
        half = self._shrunk.pulls(layer).variance[target] / 2
        wide_own, wide_rest = widened(own, half), widened(rest, half)
        shift = digamma(own) - digamma(wide_own) - digamma(rest) + digamma(wide_rest)
        return WeightLaw(wide_own, wide_rest, log_scale + shift)

    def mean_shares(self, law: WeightLaw, others: Floats) -> Floats:
        return law.mean_share(np.log(others))

    def tie_scores(self, edges: NewPairs, rates: Floats, exposure: Floats) -> Floats:
        """Return the log-likelihood of each new node's ties, maximised over the node's size.

        The size has the same nearly flat prior as in the fit.
        """
        exposure = exposure + SIZE_PSEUDO_COUNT

        def slopes(log_size: Floats) -> tuple[Floats, Floats]:
            rate, expected = rates * np.exp(log_size)[edges.new], exposure * np.exp(log_size)
            counts = rate / -np.expm1(-rate)
            curvature = expected - edges.summed(counts * (1 - counts + rate))
            return edges.summed(counts) + SIZE_PSEUDO_COUNT - expected, np.maximum(curvature, _FLAT)

        degree = edges.summed(np.ones(len(rates)))
        log_size, _ = _newton_maximum(slopes, np.log((degree + SIZE_PSEUDO_COUNT) / exposure))
        size = np.exp(log_size)
        likelihood = super().tie_scores(edges, rates * size[edges.new], exposure * size)
        return likelihood + SIZE_PSEUDO_COUNT * log_size

    def received_scores(self, edges: NewPairs, law: WeightLaw) -> Floats:
        """Return the log-likelihood of the weights that each new node receives.

        The node's pull is integrated out by Laplace's method.
        """
        own, rest, excess = law.own, law.rest, edges.log_share - law.log_scale

        def slopes(log_pull: Floats) -> tuple[Floats, Floats]:
            part = expit(excess - log_pull[edges.new])
            curvature = edges.summed((own + rest) * part * (1 - part)) + _FLAT
            return edges.summed((own + rest) * part - own), curvature

        guesses = edges.summed(own * (excess - digamma(own) + digamma(rest)))
        log_pull, curvature = _newton_maximum(slopes, guesses / (edges.summed(own) + _FLAT))
        density = law.log_density(edges.log_share - log_pull[edges.new])
        return edges.summed(density) - np.log(curvature) / 2


def _newton_maximum(
    slopes: Callable[[Floats], tuple[Floats, Floats]], start: Floats
) -> tuple[Floats, Floats]:
    """Maximise by Newton's method, and return the maximiser and minus the curvature there.

    `slopes` returns the first derivative and minus the second.
    """
    for _ in range(_NEWTON_STEPS):
        slope, curvature = slopes(start)
        start = start + np.clip(slope / curvature, -1, 1)
    return start, curvature
