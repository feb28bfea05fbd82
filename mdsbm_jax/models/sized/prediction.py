"""Prediction under the size-corrected model: chances of edges, their weights, and new nodes.

A fit keeps the priors on sizes nearly flat, because clusters would otherwise gain by absorbing
differences in size. Such sizes predict badly: a node with no edge yet would never get one. So each
size is shrunk here towards what the node's other sizes suggest, under priors that are estimated
for each layer from the spread of the fitted sizes (empirical Bayes).
"""

from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, gammaln

from mdsbm_jax.constants import SIZE_PSEUDO_COUNT
from mdsbm_jax.models.sized.sizes import Sizes, sizes_of
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.analysis.prediction import NewPairs, Predictor, WeightLaw
from mdsbm_jax.results.blocks import Floats, partner_sums, ratio
from mdsbm_jax.results.estimates import Estimates, observed_of, own_layers

_FLAT = 1e-4  # the precision of a prior on a log pull that only keeps it finite
_NEWTON_STEPS = 12  # enough, as the function is concave and the start is near its maximum
_LEAST_RATE = 1e-300

_SAMPLE = 4000  # nodes that are enough to choose a prior by
_SLOPES = (0.0, 0.4, 0.7, 1.0)  # of a log size on the log of the node's other sizes
_STRENGTHS = 2.0 ** np.arange(-1, 9)  # candidate shapes of the Gamma prior, as counts of ties
_VARIANCES = 2.0 ** np.arange(-8, 7)  # candidate variances of the prior on log pulls
_TINY = 1e-9  # keeps an empty layer or cluster finite


class Ties(NamedTuple):
    """Gamma posteriors of how readily nodes make, or get, ties. Each array is (S, n)."""

    mean: Floats
    shape: Floats


class Pulls(NamedTuple):
    """Normal posteriors of the log pulls. Each array is (S, n)."""

    mean: Floats
    variance: Floats


class SizePredictor(Predictor):
    """Predictions from the size-corrected model.

    A new node's own sizes are estimated afresh for each cluster that it might be in.
    """

    def __init__(self, fit: Estimates) -> None:
        self._sizes = sizes_of(fit)
        self._sending, self._receiving = shrunk_ties(fit, self._sizes)
        super().__init__(fit, self._sizes.rate, fit.labels)

    @cached_property
    def _pulls(self) -> Pulls:
        return shrunk_pulls(self.fit, self._sizes, self._receiving.mean)

    def chances(self, layer: int, source: Indices, target: Indices) -> Floats:
        """Return each pair's chance of an edge, averaged over a Gamma posterior for its rate."""
        sending, receiving = self._sending, self._receiving
        rate = self.mean_blocks(layer, source, target, self.fit.responsibilities)
        rate = rate * sending.mean[layer, source] * receiving.mean[layer, target]
        variance = 1 / sending.shape[layer, source] + 1 / receiving.shape[layer, target]
        return -np.expm1(-np.log1p(rate * variance) / variance)

    def factors(self, layer: int) -> tuple[Floats, Floats]:
        return self._sending.mean[layer], self._receiving.mean[layer]

    def partner_rates(self, layer: int, blocks: Floats, incoming: bool) -> Floats:
        return np.maximum(blocks * self.factors(layer)[0 if incoming else 1], _LEAST_RATE)

    def gamma_terms(
        self, layer: int, senders: Indices, receivers: Indices, target: Indices | None
    ) -> tuple[Floats, Floats]:
        shape = self.fit.concentration[layer, senders, receivers]
        log_rate = np.log(shape) - self._sizes.log_block_weight[layer, senders, receivers]
        return shape, log_rate if target is None else log_rate - self._pulls.mean[layer, target]

    def weight_law(
        self, layer: int, source: Indices, target: Indices, shapes: Floats, scaled: Floats
    ) -> WeightLaw:
        """Return the distribution of each weight, widened by the uncertainty of the pull.

        Both Gamma variables get more variance, and the mean of the log-weight stays the same.
        """
        own, rest, log_scale = super().weight_law(layer, source, target, shapes, scaled)
        half = self._pulls.variance[layer, target] / 2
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


def shrunk_ties(fit: Estimates, sizes: Sizes) -> tuple[Ties, Ties]:
    """Return the posteriors of the nodes' sending sizes, and of their receiving sizes."""
    observed, layers = observed_of(fit), range(len(fit.layers))
    exposure = np.array(
        [
            [partner_sums(observed, s, fit.labels, sizes.rate[s], other[s], way) for s in layers]
            for way, other in ((False, sizes.receiving), (True, sizes.sending))
        ]
    )
    ties = exposure * [sizes.sending, sizes.receiving]
    all_ties, all_exposure = (x[:, : own_layers(fit)].sum(axis=(0, 1)) for x in (ties, exposure))
    mean, shape = np.empty_like(ties), np.empty_like(ties)
    for one in np.ndindex(ties.shape[:2]):
        elsewhere = np.maximum(all_ties - ties[one], 0) + 1
        elsewhere /= np.maximum(all_exposure - exposure[one], 0) + 1
        prior, strength = _prior_on_ties(ties[one], exposure[one], elsewhere, fit.labels)
        shape[one] = ties[one] + strength
        mean[one] = shape[one] / (exposure[one] + strength / prior)
    return Ties(mean[0], shape[0]), Ties(mean[1], shape[1])


def _prior_on_ties(
    ties: Floats, exposure: Floats, elsewhere: Floats, labels: Indices
) -> tuple[Floats, float]:
    """Return each node's prior mean and the common shape of a Gamma prior on the sizes.

    They are chosen from a grid, to maximise the negative binomial likelihood of the ties.
    """
    sample = slice(None, None, -(-len(ties) // _SAMPLE))
    seen, totals = ties[sample], np.bincount(labels, ties) + _TINY
    priors = [elsewhere**slope for slope in _SLOPES]
    for prior in priors:
        prior *= (totals / (np.bincount(labels, exposure * prior) + _TINY))[labels]
    constants = {k: np.sum(gammaln(seen + k) - gammaln(k) + k * np.log(k)) for k in _STRENGTHS}

    def likelihood(choice: tuple[Floats, float]) -> float:
        mean, strength = choice[0][sample] * exposure[sample] + _TINY, choice[1]
        spread = (seen + strength) @ np.log(mean + strength)
        return float(constants[strength] + seen @ np.log(mean) - spread)

    return max(product(priors, _STRENGTHS), key=likelihood)


def shrunk_pulls(fit: Estimates, sizes: Sizes, receiving: Floats) -> Pulls:
    """Return the posteriors of the log pulls, which are shrunk towards a regression.

    Its covariates are the node's cluster, its `receiving` size, and its pulls in other layers.
    """
    informed = sizes.pull_evidence > 0
    evidence = np.maximum(sizes.pull_evidence, _TINY)
    logs = np.where(informed, sizes.log_pull + np.log(evidence) - digamma(evidence), 0)
    precision = informed / log_variance(evidence)
    # A layer of incoming shares has pulls of another kind, so the two halves stay apart.
    vote = (precision / (1 + precision)).reshape(-1, own_layers(fit), len(fit.nodes))
    votes = vote * logs.reshape(vote.shape)
    elsewhere = (votes.sum(1, keepdims=True) - votes) / (vote.sum(1, keepdims=True) - vote + 1)
    mean, variance = np.empty_like(logs), np.empty_like(logs)
    for s, other in enumerate(elsewhere.reshape(logs.shape)):
        covariates = np.log(receiving[s] + _TINY), other
        prior, spread = _prior_on_pulls(logs[s], precision[s], covariates, fit.labels)
        variance[s] = 1 / (precision[s] + 1 / spread)
        mean[s] = variance[s] * (precision[s] * logs[s] + prior / spread)
    return Pulls(mean, variance)


def _prior_on_pulls(
    logs: Floats, precision: Floats, covariates: tuple[Floats, ...], labels: Indices
) -> tuple[Floats, float]:
    """Return each node's prior mean, by weighted least squares, and the likeliest variance."""
    sample = np.flatnonzero(precision)
    sample = sample[:: max(1, len(sample) // _SAMPLE)]
    spread = 1.0
    for _ in range(2):  # the weights depend on the variance, but only a little
        weight = precision / (1 + spread * precision)
        total = np.bincount(labels, weight)
        own, *columns = (
            x - ratio(np.bincount(labels, weight * x), total)[labels] for x in (logs, *covariates)
        )
        design = np.array(columns)
        weighted = design * weight
        ridge = np.eye(len(covariates))  # slopes are of the order of 1
        residual = own - np.linalg.solve(weighted @ design.T + ridge, weighted @ own) @ design
        variances = _VARIANCES[:, None] + 1 / precision[sample]
        misfit = (residual[sample] ** 2 / variances + np.log(variances)).sum(axis=1)
        spread = float(_VARIANCES[misfit.argmin()])
    return logs - residual, spread


def log_variance(shape: Floats) -> Floats:
    """Approximate the variance of the log of a Gamma variable, in a form that `widened` inverts."""
    return 1 / shape + 1 / shape**2


def widened(shape: Floats, variance: Floats) -> Floats:
    """Return the shape of a Gamma variable whose log has `variance` more than with `shape`."""
    total = log_variance(shape) + variance
    return (1 + np.sqrt(1 + 4 * total)) / (2 * total)
