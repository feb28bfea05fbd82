"""The coefficients of the covariates with their standard errors, given the clusters.

Ties and weights are each a generalised linear model with an effect for every sender, receiver and
block. A coefficient is estimated from what is left of its covariate after those. The errors are
dyadic: any two pairs that share a node may be dependent (Cameron and Miller, 2014). That estimate
is noisy and can even be negative, so no error is less than the sandwich estimate that is clustered
by unordered pair, or than the model's own.

With an effect for every node, the coefficients of the ties come out a little too large. The leading
term of that bias is taken off (Fernández-Val and Weidner, 2016).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mdsbm_jax.models.sized import separation
from mdsbm_jax.models.sized.margins import margin_effects
from mdsbm_jax.models.sized.separation import FEWEST, Cases, Verdict
from mdsbm_jax.models.sized.sizes import sizes_of
from mdsbm_jax.network.observed import decode
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.analysis.effects import effects_of, is_unknown, offsets_of
from mdsbm_jax.results.blocks import Floats, bounded_exp, ratio
from mdsbm_jax.results.estimates import Estimates, observed_of
from mdsbm_jax.results.model import Coefficients

_PRIOR = 0.01  # the precision of the fit's own prior on a standardised coefficient
_RATES = 1e-12, 50.0  # beyond these, a pair says nothing more
_MOST_LEVERAGE = 0.5  # of a node; one that has all of a covariate's pairs has 1, and a total of 0
_ROUNDING = 1e-6  # the part of a covariate's variance that is left where the effects absorb it


class _Terms(NamedTuple):
    """What some pairs add to the log-likelihood, as a function of their linear predictor."""

    slope: Floats
    information: Floats


class _Part(NamedTuple):
    """The ties or the weights of one layer, on the standardised covariates."""

    estimates: Floats
    errors: Floats
    verdicts: dict[int, Verdict]  # for the columns that have no estimate


def coefficients(fit: Estimates, dyadic: bool) -> Coefficients:
    """The estimates and their errors, on the covariates' own scales.

    Unless `dyadic`, they are those of a result in format 5, which did not save them: its errors
    allow only for the two directions of a pair being dependent.
    """
    design, fitted = effects_of(fit)
    assert design is not None and fitted is not None
    estimates, errors = np.full((2, *fitted.shape), np.nan)
    reasons = {}
    for layer, n_edges in enumerate(observed_of(fit).out_degree.sum(axis=1).tolist()):
        if n_edges:
            one = _Layer(fit, layer, dyadic)
            parts = one.of_ties(), one.of_weights()
        else:
            parts = (_untold(fitted.shape[2], "the layer has no tie"),) * 2
        for index, part in enumerate(parts):
            estimates[layer, index], errors[layer, index] = part.estimates, part.errors
            for column, verdict in part.verdicts.items():
                cell = layer, index, column
                estimates[cell], errors[cell], reasons[cell] = verdict[0], np.nan, verdict[1]
    spread = design.record.spread
    return Coefficients(estimates / spread, errors / spread, reasons, dyadic)


def _untold(n_columns: int, reason: str) -> _Part:
    none = np.full(n_columns, np.nan)
    return _Part(none, none, dict.fromkeys(range(n_columns), Verdict(np.nan, reason)))


class _Layer:
    def __init__(self, fit: Estimates, layer: int, dyadic: bool) -> None:
        self._fit, self._layer, self._observed = fit, layer, observed_of(fit)
        self._sizes, self._dyadic, (design, fitted) = sizes_of(fit), dyadic, effects_of(fit)
        assert design is not None and fitted is not None
        self._design, (self._beta, self._gamma) = design, fitted[layer]
        self._labels = labels = self._observed.labels_in(fit.labels, layer)
        senders = self._sizes.sending[layer][:, None] * self._sizes.rate[layer, labels]
        receivers = self._sizes.receiving[layer][:, None] * np.eye(fit.n_clusters)[labels]
        self._cases = separation.cases_of(self._observed, layer, self._beta, senders, receivers)

    def of_ties(self) -> _Part:
        cases, beta = self._cases, self._beta
        verdicts = separation.verdicts(self._observed, self._layer, cases)
        if len(verdicts) == len(beta):
            return _Part(beta, beta, verdicts)
        others = self._reversed(cases)
        (rate, own), (_, back) = self._tie_terms(cases), self._tie_terms(others)
        left, inverse, errors = self._sandwich(cases, own, others, back)
        information, drift = cases.weight * own.information, np.zeros(len(left))
        if self._dyadic:  # a node that is tied to everyone has no finite size, and adds no bias
            rate = rate * separation.informative(cases, len(self._labels))
        for ends in cases[:2]:
            drift += left @ (rate * ratio(information, np.bincount(ends, information)[ends]))
        # The expansion holds only for a small bias. What is too large to take off is uncertain.
        bias = inverse @ drift / 2
        taken = np.clip(bias, -np.abs(beta) / 2, np.abs(beta) / 2)
        return _Part(beta - taken, np.hypot(errors, bias - taken), _absorbed(inverse) | verdicts)

    def of_weights(self) -> _Part:
        edges, n = self._cases.take(self._cases.is_edge), len(self._labels)
        shape, scaled = self._scaled_weights(edges)
        codes = self._observed.codes_at(self._layer, edges.source, edges.target)
        if not (np.diff(codes) != 0)[np.diff(edges.source) == 0].any():
            return _untold(len(self._gamma), "no sender has ties of different weights")
        n_free = len(shape) - sum(len(np.unique(ends)) for ends in edges[:2])
        if self._dyadic and n_free + _n_components(edges, n) < FEWEST:
            return _untold(len(self._gamma), "there are hardly more ties than sizes to fit to them")
        wanted, found = (np.bincount(edges.source, x, n) for x in (shape, shape * scaled))
        scale = ratio(wanted, found)  # of each sender

        def terms(pairs: Cases) -> _Terms:
            shape, scaled = self._scaled_weights(pairs)
            return _Terms(shape * (scaled * scale[pairs.source] - 1), shape)

        others, freedom = self._reversed(edges), max(n_free, 1) / len(shape)
        _, inverse, errors = self._sandwich(edges, terms(edges), others, terms(others), freedom)
        same = Verdict(np.nan, "the covariate is the same on every tie")
        constant = np.flatnonzero(np.ptp(edges.values, axis=1) == 0).tolist()
        return _Part(self._gamma, errors, _absorbed(inverse) | dict.fromkeys(constant, same))

    def _reversed(self, pairs: Cases) -> Cases:
        i, j = pairs.target, pairs.source
        is_edge = self._observed.codes_at(self._layer, i, j) > 0
        return Cases(i, j, pairs.weight, is_edge, np.nan_to_num(self._design.at(self._layer, i, j)))

    def _tie_terms(self, pairs: Cases) -> tuple[Floats, _Terms]:
        """The rates of some pairs, and their terms, which are 0 for an unknown pair."""
        (i, j), layer, labels, sizes = pairs[:2], self._layer, self._labels, self._sizes
        rate = sizes.sending[layer, i] * sizes.receiving[layer, j]
        rate *= sizes.rate[layer, labels[i], labels[j]]
        rate = np.clip(rate * np.exp(offsets_of(self._beta, pairs.values)), *_RATES)
        count, is_known = rate / -np.expm1(-rate), ~is_unknown(self._observed, layer, i, j)
        return rate, _Terms(
            is_known * (pairs.is_edge * count - rate), is_known * rate**2 / np.expm1(rate)
        )

    def _scaled_weights(self, pairs: Cases) -> tuple[Floats, Floats]:
        """Each pair's concentration, and its share over its mean weight. Both are 0 for no edge."""
        (i, j), layer, labels, sizes = pairs[:2], self._layer, self._labels, self._sizes
        block, shares = (layer, labels[i], labels[j]), decode(self._observed.codes_at(layer, i, j))
        log_mean = sizes.log_block_weight[block] + sizes.log_pull[layer, j]
        log_mean += offsets_of(self._gamma, pairs.values)
        says = (shares > 0) & (sizes.pull_evidence[layer, j] > 0)
        return says * self._fit.concentration[block], says * shares * bounded_exp(-log_mean)

    def _sandwich(
        self, pairs: Cases, own: _Terms, others: Cases, back: _Terms, freedom: float = 1.0
    ) -> tuple[Floats, Floats, Floats]:
        """Return what is left of the pairs' covariates, the inverse information, and the errors.

        `others` are the same pairs in the other direction, and `back` has their terms. `freedom` is
        the part of the residuals' variance that the fitted effects have left in them.
        """
        labels, k = self._labels, self._fit.n_clusters
        n, information = len(labels), pairs.weight * own.information

        def margins(some: Cases) -> Indices:
            block = labels[some.source] * k + labels[some.target]
            return np.array([some.source, n + some.target, 2 * n + block])

        groups, size = margins(pairs), 2 * n + k * k
        effects = np.array([margin_effects(x, information, groups, size) for x in pairs.values])
        left, other = (x.values - effects[:, margins(x)].sum(axis=1) for x in (pairs, others))
        left[left**2 @ information <= _ROUNDING * (pairs.values**2 @ information)] = 0
        inverse = np.linalg.inv((left * information) @ left.T + _PRIOR * np.eye(len(left)))
        # What each pair adds to the error of each coefficient, in each of its directions.
        forth, returned = inverse @ (left * own.slope), inverse @ (other * back.slope)
        variance = (forth * (forth + returned)) @ pairs.weight / freedom
        if self._dyadic:
            leverage = (inverse @ left) * left * information
            variance += np.maximum(_sharing_a_node(pairs, forth * pairs.weight, leverage, n), 0)
        return left, inverse, np.sqrt(np.maximum(variance, inverse.diagonal()))


def _n_components(edges: Cases, n: int) -> int:
    """The groups of senders and receivers that edges connect. In each, one effect is redundant."""
    graph = coo_array((edges.weight, (edges.source, n + edges.target)), (2 * n, 2 * n))
    return len(np.unique(connected_components(graph, directed=False)[1][edges.source]))


def _sharing_a_node(pairs: Cases, scores: Floats, leverage: Floats, n: int) -> Floats:
    """For each row of scores, the sum of their products over pairs that share exactly one node.

    The square of a node's total has all the products of its pairs. Those within one unordered pair
    are taken out again at both its ends, and with them the noise of sampling the absent pairs. The
    fit has drawn each total towards 0 by the node's leverage, which is undone as a jackknife would.
    """
    i, j = pairs[:2]
    unordered = np.unique(np.minimum(i, j) * np.int64(n) + np.maximum(i, j), return_inverse=True)[1]
    totals, leverages = (
        np.array([np.bincount(i, x, n) + np.bincount(j, x, n) for x in rows])
        for rows in (scores, leverage)
    )
    by_node = totals / (1 - np.clip(leverages, 0, _MOST_LEVERAGE))
    by_pair = np.array([np.bincount(unordered, x) for x in scores])
    return np.asarray((by_node**2).sum(axis=1) - 2 * (by_pair**2).sum(axis=1))


def _absorbed(inverse: Floats) -> dict[int, Verdict]:
    """The columns whose error is near the prior's own, which means that the data say nothing."""
    reason = "the sizes, the clusters and any other covariates leave it nothing to explain"
    columns = np.flatnonzero(inverse.diagonal() >= 0.25 / _PRIOR).tolist()
    return dict.fromkeys(columns, Verdict(np.nan, reason))
