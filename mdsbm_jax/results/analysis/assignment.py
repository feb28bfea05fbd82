"""`Fit.assign`: the cluster of a new node, from its edges to and from the nodes of a fit.

Its own sizes, if the model has them, are estimated anew for each cluster that it might be in.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma, expit, gammaln, softmax

from mdsbm_jax.errors import InputError
from mdsbm_jax.models.sized.sizes import bounded_exp
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.directions import edge_list
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.network.observing import log_shares
from mdsbm_jax.network.pairs import Indices, Pairs
from mdsbm_jax.results.analysis.prediction import Predictor, WeightLaw
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import Estimates, observed_of, own_layer_names
from mdsbm_jax.results.tables import frames

if TYPE_CHECKING:
    import pandas as pd

_PRIOR_TIES = 0.1  # the nearly flat prior on a size, as in the fit
_FLAT = 1e-4  # the precision of a prior on a log pull that only keeps it finite
_NEWTON_STEPS = 12  # each of at most 1, on a concave function, from a start that is near
_LEAST_RATE = 1e-300


class _Ties(NamedTuple):
    """Pairs of a new node, by its number among the new, and a node of the fit."""

    new: Indices
    old: Indices
    log_share: Floats
    n_new: int

    def take(self, kept: NDArray[np.bool_]) -> "_Ties":
        return _Ties(self.new[kept], self.old[kept], self.log_share[kept], self.n_new)

    def summed(self, values: Floats) -> Floats:
        return np.bincount(self.new, values, self.n_new).astype(np.float64, copy=False)


def assign(fit: Estimates, network: Any) -> "pd.DataFrame":
    edges = _edges(fit, network)
    old, layers = places(edges.nodes, fit.nodes).astype(np.intp), places(edges.layers, fit.layers)
    if (old < 0).all() or (layers < 0).all():
        kind, own = ("node", fit.nodes) if (old < 0).all() else ("layer", own_layer_names(fit))
        raise InputError(
            f"The network has none of the fit's {kind}s, which are matched by name: {quoted(own)}. "
            f"Rename its own with merge({kind}s={{old: new}})."
        )
    predictor = Predictor(fit)
    with np.errstate(divide="ignore"):
        scores = np.tile(np.log(fit.proportions), (int((old < 0).sum()), 1))
    for given in np.flatnonzero(layers >= 0).tolist():
        scores += _layer_scores(predictor, int(layers[given]), edges, given, old)
    chances = softmax(scores, axis=1) if len(scores) else scores
    names = tuple(edges.nodes[i] for i in np.flatnonzero(old < 0).tolist())
    return frames.membership(names, chances.argmax(axis=1), chances)


def _edges(fit: Estimates, network: Any) -> Edges:
    """The network as the model would see it."""
    if isinstance(network, np.ndarray):
        network = Multiplex(network)
    if not isinstance(network, Multiplex):
        raise InputError(f"Give a Multiplex, such as `read` returns, not {type(network).__name__}.")
    if (fill := fit.options.fill_zeros) is not None:
        possible = ~np.eye(len(network.nodes), dtype=bool)
        zeros = (network.weights == 0) & (possible if network.present is None else network.present)
        weights = network.weights + fill * zeros
        network = Multiplex(weights, network.nodes, network.layers, unknown=network.unknown)
    return edge_list(network, fit.options.direction)


def _layer_scores(
    predictor: Predictor, layer: int, edges: Edges, given: int, old: Indices
) -> Floats:
    """(new nodes, K). `old` is the position in the fit of each node of `edges`, or -1."""
    pairs, logs = edges.pairs.take(edges.pairs.span(given)), log_shares(edges, given)
    unknown = pairs.take(slice(0))
    if edges.unknown is not None:
        unknown = edges.unknown.take(edges.unknown.span(given))
    sent, received = (_ties(way, logs, old) for way in (pairs, pairs.reversed()))
    among_old = (old[pairs.source] >= 0) & (old[pairs.target] >= 0)
    known = old[pairs.source[among_old]], old[pairs.target[among_old]], bounded_exp(logs[among_old])
    shapes, scaled = predictor.row_sums(layer, [known])
    comparable = shapes[received.old] > 0  # a sender's only edge says nothing by its weight
    weighed = received.take(comparable)
    scores = [
        _sent_weights(predictor, layer, k, sent)
        + _received_weights(predictor, layer, k, weighed, shapes, scaled)
        for k in range(predictor.fit.n_clusters)
    ]
    total = np.transpose(scores)
    if observed_of(predictor.fit).has_absences:
        for incoming, ties in enumerate((sent, received)):
            way = unknown.reversed() if incoming else unknown
            hidden = _ties(way, np.zeros(len(way.layer)), old)
            total += _presence(predictor, layer, bool(incoming), ties, hidden, old[old >= 0])
    return total


def _ties(pairs: Pairs, logs: Floats, old: Indices) -> _Ties:
    """The pairs from a new node to an old one."""
    number, kept = np.cumsum(old < 0), (old[pairs.source] < 0) & (old[pairs.target] >= 0)
    return _Ties(number[pairs.source[kept]] - 1, old[pairs.target[kept]], logs[kept], number[-1])


def _presence(
    predictor: Predictor, layer: int, incoming: bool, ties: _Ties, hidden: _Ties, shared: Indices
) -> Floats:
    """The log-likelihood of which of the `shared` nodes each new node is tied to."""
    labels = predictor.sender_labels if incoming else predictor.fit.labels
    scores = []
    for row in predictor.blocks[layer].T if incoming else predictor.blocks[layer]:
        if predictor.sizes is None:
            rates = -np.log1p(-row)[labels]
        else:
            partners = predictor.ties[0 if incoming else 1].mean[layer]
            rates = np.maximum(row[labels] * partners, _LEAST_RATE)
        exposure = np.maximum(rates[shared].sum() - hidden.summed(rates[hidden.old]), 0)
        rate, prior = rates[ties.old], np.zeros(ties.n_new)
        if predictor.sizes is not None:
            exposure += _PRIOR_TIES
            log_size = _log_size(ties, rate, exposure)
            rate, exposure = rate * np.exp(log_size)[ties.new], exposure * np.exp(log_size)
            prior = _PRIOR_TIES * log_size
        scores.append(ties.summed(rate + np.log(-np.expm1(-rate))) - exposure + prior)
    return np.transpose(scores)


def _log_size(ties: _Ties, rates: Floats, exposure: Floats) -> Floats:
    def slopes(log_size: Floats) -> tuple[Floats, Floats]:
        rate, expected = rates * np.exp(log_size)[ties.new], exposure * np.exp(log_size)
        counts = rate / -np.expm1(-rate)
        bend = expected - ties.summed(counts * (1 - counts + rate))
        return ties.summed(counts) + _PRIOR_TIES - expected, np.maximum(bend, _FLAT)

    degree = ties.summed(np.ones(len(rates)))
    return _maximised(slopes, np.log((degree + _PRIOR_TIES) / exposure))[0]


def _sent_weights(predictor: Predictor, layer: int, k: int, ties: _Ties) -> Floats:
    """The scaled Dirichlet's log-density, less what is the same in every cluster."""
    receivers = predictor.fit.labels[ties.old]
    shape, log_rate = predictor.gamma_terms(layer, np.full_like(receivers, k), receivers, ties.old)
    logs = log_rate + ties.log_share
    top = np.full(ties.n_new, -np.inf)
    np.maximum.at(top, ties.new, logs)
    logs -= top[ties.new]
    logs -= np.log(ties.summed(bounded_exp(logs))[ties.new])
    total = ties.summed(shape)
    return ties.summed(shape * logs - gammaln(shape)) + gammaln(np.where(total > 0, total, 1))


def _received_weights(
    predictor: Predictor, layer: int, k: int, ties: _Ties, shapes: Floats, scaled: Floats
) -> Floats:
    """Each edge beside its sender's others, with the node's pull integrated out (Laplace)."""
    senders, rest = predictor.sender_labels[ties.old], shapes[ties.old]
    own, log_rate = predictor.gamma_terms(layer, senders, np.full_like(senders, k), None)
    law = WeightLaw(own, rest, np.log(scaled[ties.old]) - log_rate)
    if predictor.sizes is None:
        return ties.summed(law.log_density(ties.log_share))
    excess = ties.log_share - law.log_scale

    def slopes(log_pull: Floats) -> tuple[Floats, Floats]:
        part = expit(excess - log_pull[ties.new])
        bend = ties.summed((own + rest) * part * (1 - part)) + _FLAT
        return ties.summed((own + rest) * part - own), bend

    guesses = own * (excess - digamma(own) + digamma(rest))
    log_pull, bend = _maximised(slopes, ties.summed(guesses) / (ties.summed(own) + _FLAT))
    return ties.summed(law.log_density(ties.log_share - log_pull[ties.new])) - np.log(bend) / 2


def _maximised(
    slopes: Callable[[Floats], tuple[Floats, Floats]], start: Floats
) -> tuple[Floats, Floats]:
    """Newton's method, given the slope and minus the curvature. Returns the latter too."""
    for _ in range(_NEWTON_STEPS):
        slope, bend = slopes(start)
        start = start + np.clip(slope / bend, -1, 1)
    return start, bend
