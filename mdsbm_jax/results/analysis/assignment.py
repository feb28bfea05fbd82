"""`Fit.assign`: the cluster of a new node, from its edges to and from the nodes of a fit.

Its own sizes, if the model has them, are estimated anew for each cluster that it might be in.
"""

from typing import Any

import numpy as np
from scipy.special import gammaln, softmax

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.network.pairs import Indices, Pairs, in_layer
from mdsbm_jax.network.shares import edge_list, log_shares
from mdsbm_jax.results.analysis.prediction import NewPairs, Predictor, WeightLaw
from mdsbm_jax.results.blocks import Floats, bounded_exp
from mdsbm_jax.results.estimates import Estimates, model_of, observed_of, own_layer_names


def assign(fit: Estimates, network: Any) -> tuple[tuple[str, ...], Floats]:
    """Return the names of the new nodes, and their (new nodes, K) cluster probabilities."""
    edges = _edges(fit, network)
    old, layers = places(edges.nodes, fit.nodes).astype(np.intp), places(edges.layers, fit.layers)
    if (old < 0).all() or (layers < 0).all():
        kind, own = ("node", fit.nodes) if (old < 0).all() else ("layer", own_layer_names(fit))
        raise InputError(
            f"The network has none of the fit's {kind}s, which are matched by name: {quoted(own)}. "
            f"Rename its own with merge({kind}s={{old: new}})."
        )
    predictor = model_of(fit).predictor(fit)
    with np.errstate(divide="ignore"):
        scores = np.tile(np.log(fit.proportions), (int((old < 0).sum()), 1))
    for given in np.flatnonzero(layers >= 0).tolist():
        scores += _layer_scores(predictor, int(layers[given]), edges, given, old)
    chances = softmax(scores, axis=1) if len(scores) else scores
    names = tuple(edges.nodes[i] for i in np.flatnonzero(old < 0).tolist())
    return names, chances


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
    """Return the (new nodes, K) log-likelihood of the new nodes' pairs in one layer.

    `layer` is the layer's position in the fit and `given` its position in `edges`. `old` holds the
    position in the fit of each node of `edges`, or -1 for a new node.
    """
    pairs, unknown = in_layer(edges.pairs, given), in_layer(edges.unknown, given)
    logs = log_shares(edges, given)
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
        total += _presence(predictor, layer, False, sent, unknown, old)
        total += _presence(predictor, layer, True, received, unknown.reversed(), old)
    return total


def _ties(pairs: Pairs, logs: Floats, old: Indices) -> NewPairs:
    """The pairs from a new node to an old one."""
    number, kept = np.cumsum(old < 0), (old[pairs.source] < 0) & (old[pairs.target] >= 0)
    return NewPairs(number[pairs.source[kept]] - 1, old[pairs.target[kept]], logs[kept], number[-1])


def _presence(
    predictor: Predictor, layer: int, incoming: bool, ties: NewPairs, unknown: Pairs, old: Indices
) -> Floats:
    """Return the (new nodes, K) log-likelihood of which fitted nodes each new node is tied to."""
    hidden, shared = _ties(unknown, np.zeros(len(unknown.layer)), old), old[old >= 0]
    labels = predictor.sender_labels if incoming else predictor.fit.labels
    scores = []
    for row in predictor.blocks[layer].T if incoming else predictor.blocks[layer]:
        rates = predictor.partner_rates(layer, row[labels], incoming)
        exposure = np.maximum(rates[shared].sum() - hidden.summed(rates[hidden.old]), 0)
        scores.append(predictor.tie_scores(ties, rates[ties.old], exposure))
    return np.transpose(scores)


def _sent_weights(predictor: Predictor, layer: int, k: int, ties: NewPairs) -> Floats:
    """Return the log-density of the shares that each new node sends, if it is in cluster k.

    The shares follow a scaled Dirichlet distribution. Terms that do not depend on k are left out.
    """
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
    predictor: Predictor, layer: int, k: int, ties: NewPairs, shapes: Floats, scaled: Floats
) -> Floats:
    """Return the log-density of the weights that each new node receives, if it is in cluster k.

    Each weight is conditional on its sender's other edges.
    """
    senders, rest = predictor.sender_labels[ties.old], shapes[ties.old]
    own, log_rate = predictor.gamma_terms(layer, senders, np.full_like(senders, k), None)
    law = WeightLaw(own, rest, np.log(scaled[ties.old]) - log_rate)
    return predictor.received_scores(ties, law)
