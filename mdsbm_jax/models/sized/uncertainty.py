"""The coefficients of the covariates with their standard errors, given the clusters.

Ties and weights are each a generalised linear model with an effect for every sender, receiver and
block. A coefficient is estimated from what is left of its covariate after those. The errors allow
for the two directions of a pair being dependent, as they are where ties are returned, and for
weights that vary more than the model says: they are the larger of the sandwich estimate, clustered
by unordered pair, and the model's own.

With an effect for every node, the coefficients of the ties come out a little too large. The leading
term of that bias is taken off (Fernández-Val and Weidner, 2016).
"""

from typing import NamedTuple

import numpy as np

from mdsbm_jax.models.sized.sizes import sizes_of
from mdsbm_jax.network.observed import decode
from mdsbm_jax.network.pairs import Indices, first_of_each
from mdsbm_jax.results.analysis.effects import absent_pairs, effects_of, is_unknown
from mdsbm_jax.results.blocks import Floats, bounded_exp, ratio
from mdsbm_jax.results.estimates import Estimates, observed_of
from mdsbm_jax.results.model import Coefficients

_MOST_STEPS = 200  # of conjugate gradients, towards the means of the margins
_SETTLED = 1e-8  # the part of their first squared slope at which they stop
_PRIOR = 0.01  # the precision of the fit's own prior on a standardised coefficient
_RATES = 1e-12, 50.0  # beyond these, a pair says nothing more


class _Terms(NamedTuple):
    """What some pairs add to the log-likelihood, as a function of their linear predictor."""

    slope: Floats
    information: Floats


class _Pairs(NamedTuple):
    """Some pairs of one layer, each of which stands for `weight` pairs."""

    source: Indices
    target: Indices
    weight: Floats

    def reversed(self) -> "_Pairs":
        return _Pairs(self.target, self.source, self.weight)


def coefficients(fit: Estimates) -> Coefficients:
    """The estimates and their errors, on the covariates' own scales."""
    design, fitted = effects_of(fit)
    assert design is not None and fitted is not None
    estimates, errors = fitted.copy(), np.full(fitted.shape, np.inf)
    for layer in np.flatnonzero(observed_of(fit).out_degree.sum(axis=1)).tolist():
        one = _Layer(fit, layer)
        bias, errors[layer, 0] = one.of_ties()
        estimates[layer, 0] -= bias
        errors[layer, 1] = one.of_weights()
    # An error near the prior's own means that the data say nothing.
    is_known = errors < 0.5 / np.sqrt(_PRIOR)
    scaled = (np.where(is_known, x / design.record.spread, np.nan) for x in (estimates, errors))
    return Coefficients(*scaled)


class _Layer:
    def __init__(self, fit: Estimates, layer: int) -> None:
        self._fit, self._layer, self._observed = fit, layer, observed_of(fit)
        self._sizes, self._effects = sizes_of(fit), effects_of(fit)
        self._labels = self._observed.labels_in(fit.labels, layer)
        source, target, _ = map(np.concatenate, zip(*self._observed.links(layer), strict=True))
        self._edges = _Pairs(source, target, np.ones(len(source)))

    def of_ties(self) -> tuple[Floats, Floats]:
        """The bias of each coefficient of the ties, and its standard error."""
        layer, labels, sizes = self._layer, self._labels, self._sizes
        senders = sizes.sending[layer][:, None] * sizes.rate[layer, labels]
        receivers = sizes.receiving[layer][:, None] * np.eye(self._fit.n_clusters)[labels]
        assert self._effects.coefficients is not None
        beta = self._effects.coefficients[layer, 0]
        absent = absent_pairs(self._observed, layer, beta, senders, receivers)
        pairs = _Pairs._make(map(np.append, self._edges, absent))
        (rate, own), (_, back) = self._tie_terms(pairs), self._tie_terms(pairs.reversed())
        left, inverse, errors = self._sandwich(pairs, own, back)
        information, drift = pairs.weight * own.information, np.zeros(len(left))
        for ends in pairs[:2]:
            drift += left @ (rate * ratio(information, np.bincount(ends, information)[ends]))
        return inverse @ drift / 2, errors

    def of_weights(self) -> Floats:
        """The standard errors of the coefficients of the weights."""
        edges, n = self._edges, len(self._fit.nodes)
        shape, scaled = self._scaled_weights(edges)
        wanted, found = (np.bincount(edges.source, x, n) for x in (shape, shape * scaled))
        scale = ratio(wanted, found)  # of each sender

        def terms(pairs: _Pairs) -> _Terms:
            shape, scaled = self._scaled_weights(pairs)
            return _Terms(shape * (scaled * scale[pairs.source] - 1), shape)

        n_effects = sum(np.count_nonzero(first_of_each(np.sort(ends))) for ends in edges[:2])
        freedom = max(1 - n_effects / len(shape), 1 / len(shape))
        return self._sandwich(edges, terms(edges), terms(edges.reversed()), freedom)[2]

    def _tie_terms(self, pairs: _Pairs) -> tuple[Floats, _Terms]:
        """The rates of some pairs, and their terms, which are 0 for an unknown pair."""
        (i, j, _), layer, labels, sizes = pairs, self._layer, self._labels, self._sizes
        rate = sizes.sending[layer, i] * sizes.receiving[layer, j]
        rate *= sizes.rate[layer, labels[i], labels[j]] * self._effects.on_ties(layer, i, j)
        rate, is_known = np.clip(rate, *_RATES), ~is_unknown(self._observed, layer, i, j)
        count, is_edge = rate / -np.expm1(-rate), self._observed.codes_at(layer, i, j) > 0
        return rate, _Terms(
            is_known * (is_edge * count - rate), is_known * rate**2 / np.expm1(rate)
        )

    def _scaled_weights(self, pairs: _Pairs) -> tuple[Floats, Floats]:
        """Each pair's concentration, and its share over its mean weight. Both are 0 for no edge."""
        (i, j, _), layer, labels, sizes = pairs, self._layer, self._labels, self._sizes
        block, shares = (layer, labels[i], labels[j]), decode(self._observed.codes_at(layer, i, j))
        log_mean = sizes.log_block_weight[block] + sizes.log_pull[layer, j]
        log_mean += self._effects.on_log_weights(layer, i, j)
        says = (shares > 0) & (sizes.pull_evidence[layer, j] > 0)
        return says * self._fit.concentration[block], says * shares * bounded_exp(-log_mean)

    def _sandwich(
        self, pairs: _Pairs, own: _Terms, back: _Terms, freedom: float = 1.0
    ) -> tuple[Floats, Floats, Floats]:
        """Return what is left of the pairs' covariates, the inverse information, and the errors.

        `back` has the terms of the same pairs in the other direction. `freedom` is the part of the
        residuals' variance that the fitted effects have left in them.
        """
        assert self._effects.design is not None
        design, labels, k = self._effects.design, self._labels, self._fit.n_clusters
        n, information = len(labels), pairs.weight * own.information

        def margins(some: _Pairs) -> Indices:
            block = labels[some.source] * k + labels[some.target]
            return np.array([some.source, n + some.target, 2 * n + block])

        ways = pairs, pairs.reversed()
        values = [np.nan_to_num(design.at(self._layer, *some[:2])) for some in ways]
        means = np.array([_means(x, information, margins(pairs), 2 * n + k * k) for x in values[0]])
        left, other = (
            x - means[:, margins(some)].sum(axis=1) for x, some in zip(values, ways, strict=True)
        )
        inverse = np.linalg.inv((left * information) @ left.T + _PRIOR * np.eye(len(left)))
        meat = (left * own.slope * pairs.weight) @ (left * own.slope + other * back.slope).T
        variance = np.maximum((inverse @ meat @ inverse).diagonal() / freedom, inverse.diagonal())
        return left, inverse, np.sqrt(variance)


def _means(values: Floats, weights: Floats, margins: Indices, size: int) -> Floats:
    """The effects of the `margins` whose sum is nearest to some values, by weighted least squares.

    Conjugate gradients need far fewer steps than sweeps do, where most edges are short.
    """

    def summed(x: Floats) -> Floats:
        return np.sum([np.bincount(group, weights * x, size) for group in margins], axis=0)

    totals, means, residual = summed(np.ones(len(values))), np.zeros(size), summed(values)
    direction = ratio(residual, totals)
    first = slope = residual @ direction
    for _ in range(_MOST_STEPS):
        if slope <= _SETTLED * first:
            break
        image = summed(direction[margins].sum(axis=0))
        step = slope / (direction @ image)
        means += step * direction
        residual -= step * image
        before, slope = slope, residual @ ratio(residual, totals)
        direction = ratio(residual, totals) + slope / before * direction
    return means
