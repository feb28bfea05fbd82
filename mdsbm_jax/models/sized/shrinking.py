"""The nodes' sizes and pulls, shrunk for prediction.

A fit keeps the priors on sizes nearly flat, because clusters would otherwise gain by absorbing
differences in size. Such sizes predict badly: a node with no edge yet would never get one. So each
size is shrunk here towards what the node's other sizes suggest, under priors that are estimated
for each layer from the spread of the fitted sizes (empirical Bayes).
"""

from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import digamma, gammaln

from mdsbm_jax.constants import SIZE_PSEUDO_COUNT
from mdsbm_jax.models.sized.sizes import sizes_of
from mdsbm_jax.network.layer_table import LayerTable
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.analysis.effects import effects_of, known_exposures
from mdsbm_jax.results.blocks import Floats, known_sums, partitions, partner_sums, ratio
from mdsbm_jax.results.estimates import Estimates, observed_of, own_layers

_SAMPLE = 4000  # nodes that are enough to choose a prior by
_SLOPES = (0.0, 0.4, 0.7, 1.0)  # of a log size on the log of the node's other sizes
_STRENGTHS = 2.0 ** np.arange(-1, 9)  # candidate shapes of the Gamma prior, as counts of ties
_VARIANCES = 2.0 ** np.arange(-8, 7)  # candidate variances of the prior on log pulls
_TINY = 1e-9  # keeps an empty layer or cluster finite
_KEPT_ROWS = 2**20  # of posteriors that are kept for reuse, unless the fit itself stores more

Kept = TypeVar("Kept")


class Ties(NamedTuple):
    """Gamma posteriors of how readily nodes make, or get, ties. Each array is (n,)."""

    mean: Floats
    shape: Floats


class Pulls(NamedTuple):
    """Normal posteriors of the log pulls. Each array is (n,)."""

    mean: Floats
    variance: Floats


class ShrunkSizes:
    """The posteriors of a fit's sizes and pulls.

    A node that is absent from a layer has a posterior there too, so each layer's are computed only
    when they are asked for.

    Attributes:
        rate: (S, K, K), the fitted rates. A layer with no edge has a tiny one throughout.
    """

    def __init__(self, fit: Estimates) -> None:
        self._fit, self._observed, self._sizes = fit, observed_of(fit), sizes_of(fit)
        n, is_empty = len(fit.nodes), self._observed.out_degree.sum(axis=1) == 0
        self.rate = np.where(is_empty[:, None, None], SIZE_PSEUDO_COUNT / n**2, self._sizes.rate)
        self._most_kept = max(1, max(_KEPT_ROWS, self._observed.rows.size) // n)
        self._ties: dict[int, tuple[Ties, Ties]] = {}
        self._pulls: dict[int, Pulls] = {}

    def ties(self, layer: int) -> tuple[Ties, Ties]:
        """The posteriors of the nodes' sending sizes in a layer, and of their receiving sizes."""
        if layer not in self._ties:
            self._keep(self._ties, layer, (self._one_way(layer, False), self._one_way(layer, True)))
        return self._ties[layer]

    def pulls(self, layer: int) -> Pulls:
        """The posteriors of the log pulls in a layer, which are shrunk towards a regression.

        Its covariates are the node's cluster, its receiving size, and its pulls in other layers.
        """
        if layer not in self._pulls:
            sizes, receiving = self._sizes, self.ties(layer)[1].mean
            logs, precision, vote = _measured(sizes.log_pull[layer], sizes.pull_evidence[layer])
            all_votes, all_logs = self._pull_totals[layer // own_layers(self._fit)]
            elsewhere = (all_logs - vote * logs) / (all_votes - vote + 1)
            covariates = np.log(receiving + _TINY), elsewhere
            labels = self._observed.labels_in(self._fit.labels, layer)
            prior, spread = _prior_on_pulls(logs, precision, covariates, labels)
            variance = 1 / (precision + 1 / spread)
            mean = variance * (precision * logs + prior / spread)
            self._keep(self._pulls, layer, Pulls(mean, variance))
        return self._pulls[layer]

    def _keep(self, kept: dict[int, Kept], layer: int, posterior: Kept) -> None:
        if len(kept) >= self._most_kept:
            kept.popitem()
        kept[layer] = posterior

    def _one_way(self, layer: int, incoming: bool) -> Ties:
        labels = self._observed.labels_in(self._fit.labels, layer)
        own = self._sizes.receiving if incoming else self._sizes.sending
        exposure = self._exposure(layer, incoming)
        ties, (all_ties, all_exposure) = exposure * own[layer], self._tie_totals
        elsewhere = np.maximum(all_ties - ties, 0) + 1
        elsewhere /= np.maximum(all_exposure - exposure, 0) + 1
        prior, strength = _prior_on_ties(ties, exposure, elsewhere, labels)
        return Ties((ties + strength) / (exposure + strength / prior), ties + strength)

    def _exposure(self, layer: int, incoming: bool) -> Floats:
        """The ties that each node would be expected to make, or to get, if its size were 1."""
        observed, rate = self._observed, self.rate[layer]
        labels = observed.labels_in(self._fit.labels, layer)
        other = (self._sizes.sending if incoming else self._sizes.receiving)[layer]
        if (coefficients := effects_of(self._fit).coefficients) is None:
            return partner_sums(observed, layer, labels, rate, other, incoming)
        sums = known_exposures(observed, layer, coefficients[layer, 0], labels, other, incoming)
        return np.vecdot(sums, (rate.T if incoming else rate)[labels, : sums.shape[1]])

    @cached_property
    def _tie_totals(self) -> tuple[Floats, Floats]:
        """Each node's expected ties, and its exposure, both ways and over the network's layers."""
        groups = partitions(self._observed, self._fit.labels, range(own_layers(self._fit)))
        totals = np.zeros((2, len(self._fit.nodes)))
        for labels, layers in groups:
            totals += self._ties_in(labels, layers)
        return totals[0], totals[1]

    def _ties_in(self, labels: Indices, layers: list[int]) -> tuple[Floats, Floats]:
        """`_tie_totals` over some layers that have the same labels.

        Without covariates, the members of a cluster that are absent from a layer all have the same
        exposure there.
        """
        observed, sizes = self._observed, self._sizes
        (ties, exposure), if_absent = np.zeros((2, len(labels))), np.zeros(self._fit.n_clusters)
        for layer in layers:
            if self._fit.options.covariates:
                made, got = self._exposure(layer, False), self._exposure(layer, True)
                ties += made * sizes.sending[layer] + got * sizes.receiving[layer]
                exposure += made + got
                continue
            nodes, rate = observed.rows.nodes(layer), self.rate[layer]
            members, unknown = labels[nodes], observed.renumbered(layer, observed.unknown_in(layer))
            sending, receiving = sizes.sending.stored(layer), sizes.receiving.stored(layer)
            made = known_sums(unknown, members, rate, receiving)
            got = known_sums(unknown.reversed(), members, rate.T, sending)
            senders, receivers = (np.bincount(members, x, len(rate)) for x in (sending, receiving))
            by_cluster = rate @ receivers + senders @ rate
            ties[nodes] += made * sending + got * receiving
            exposure[nodes] += made + got - by_cluster[members]
            if_absent += by_cluster
        return ties, exposure + if_absent[labels]

    @cached_property
    def _pull_totals(self) -> list[tuple[Floats, Floats]]:
        """Each node's votes, and its log pulls weighted by them, summed over the layers.

        A layer of incoming shares has pulls of another kind, so each direction has its own sums.
        """
        rows, step = self._observed.rows, own_layers(self._fit)
        logs, _, vote = _measured(self._sizes.log_pull.values, self._sizes.pull_evidence.values)
        votes, weighted = LayerTable(rows, vote), LayerTable(rows, vote * logs)
        halves = (range(first, first + step) for first in range(0, rows.shape[0], step))
        return [(votes.over(layers), weighted.over(layers)) for layers in halves]


def _measured(log_pull: Floats, evidence: Floats) -> tuple[Floats, Floats, Floats]:
    """Return unbiased log pulls, their precisions, and their votes on the pulls of other layers.

    All three are 0 where there is no evidence.
    """
    logs, precision = np.zeros((2, len(evidence)))
    informed = evidence > 0
    shape = np.maximum(evidence[informed], _TINY)
    logs[informed] = log_pull[informed] + np.log(shape) - digamma(shape)
    precision[informed] = 1 / log_variance(shape)
    return logs, precision, precision / (1 + precision)


def _prior_on_ties(
    ties: Floats, exposure: Floats, elsewhere: Floats, labels: Indices
) -> tuple[Floats, float]:
    """Return each node's prior mean and the common shape of a Gamma prior on the sizes.

    They are chosen from a grid, to maximise the negative binomial likelihood of the ties.
    """
    sample = slice(None, None, -(-len(ties) // _SAMPLE))
    seen, totals = ties[sample], np.bincount(labels, ties)
    is_absent = (totals == 0) & (np.bincount(labels, exposure) > 0)  # a whole cluster
    totals += _TINY + SIZE_PSEUDO_COUNT * is_absent
    priors = [elsewhere**slope for slope in _SLOPES]
    for prior in priors:
        prior *= (totals / (np.bincount(labels, exposure * prior) + _TINY))[labels]
    tied, strengths = seen[seen > 0], _STRENGTHS[:, None]
    constants = (gammaln(tied + strengths) - gammaln(strengths)).sum(axis=1)
    constants += len(seen) * _STRENGTHS * np.log(_STRENGTHS)
    likelihoods = [
        constants + seen @ np.log(mean) - np.vecdot(seen + strengths, np.log(mean + strengths))
        for mean in (prior[sample] * exposure[sample] + _TINY for prior in priors)
    ]
    slope, strength = divmod(int(np.argmax(likelihoods)), len(_STRENGTHS))
    return priors[slope], float(_STRENGTHS[strength])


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
