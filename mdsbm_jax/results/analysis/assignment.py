"""`Fit.assign`: the cluster of a new node, from its edges to and from the nodes of a fit.

Its own sizes, if the model has them, are estimated anew for each cluster that it might be in.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln, softmax

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.covariates import Design
from mdsbm_jax.network.defining import without_gaps
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex, attributes_of, timeline_of
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.network.pairs import Indices, Pairs, in_layer
from mdsbm_jax.network.shares import edge_list, log_shares
from mdsbm_jax.results.analysis.effects import Effects
from mdsbm_jax.results.analysis.prediction import NewPairs, Predictor, WeightLaw, pieces
from mdsbm_jax.results.blocks import Floats, bounded_exp
from mdsbm_jax.results.estimates import Estimates, model_of, observed_of, own_layer_names

Offsets = Callable[[Indices, Indices], Floats]  # as `Effects.offsets`, in one layer


def assign(fit: Estimates, network: Any) -> tuple[tuple[str, ...], Floats]:
    """Return the names of the new nodes, and their (new nodes, K) cluster probabilities."""
    network = _checked(fit, network)
    edges = edge_list(network, fit.options.direction)
    old, layers = places(edges.nodes, fit.nodes).astype(np.intp), places(edges.layers, fit.layers)
    if (old < 0).all() or (layers < 0).all():
        kind, own = ("node", fit.nodes) if (old < 0).all() else ("layer", own_layer_names(fit))
        raise InputError(
            f"The network has none of the fit's {kind}s, which are matched by name: {quoted(own)}. "
            f"Rename its own with merge({kind}s={{old: new}})."
        )
    predictor = model_of(fit).predictor(fit)
    design, coefficients = predictor.effects
    if design is not None and coefficients is not None:
        tables = attributes_of(network), timeline_of(network)
        design, coefficients = Design(design.record, *tables, len(layers)), coefficients[layers]
    with np.errstate(divide="ignore"):
        scores = np.tile(np.log(fit.proportions), (int((old < 0).sum()), 1))
    for given in np.flatnonzero(layers >= 0).tolist():
        offsets = partial(Effects(design, coefficients).offsets, given)
        scores += _layer_scores(predictor, int(layers[given]), edges, given, old, offsets)
    chances = softmax(scores, axis=1) if len(scores) else scores
    names = tuple(edges.nodes[i] for i in np.flatnonzero(old < 0).tolist())
    return names, chances


def _checked(fit: Estimates, network: Any) -> Multiplex:
    """The network with its zeros filled and its covariates checked, as for the fit."""
    if isinstance(network, np.ndarray):
        network = Multiplex(network)
    if not isinstance(network, Multiplex):
        raise InputError(f"Give a Multiplex, such as `read` returns, not {type(network).__name__}.")
    if (fill := fit.options.fill_zeros) is not None:
        possible = ~np.eye(len(network.nodes), dtype=bool)
        zeros = (network.weights == 0) & (possible if network.present is None else network.present)
        weights = network.weights + fill * zeros
        network = Multiplex(weights, network.nodes, network.layers, unknown=network.unknown)
    return without_gaps(network, fit.options.covariates) if fit.options.covariates else network


def _layer_scores(
    predictor: Predictor, layer: int, edges: Edges, given: int, old: Indices, offsets: Offsets
) -> Floats:
    """Return the (new nodes, K) log-likelihood of the new nodes' pairs in one layer.

    `layer` is the layer's position in the fit and `given` its position in `edges`. `old` holds the
    position in the fit of each node of `edges`, or -1 for a new node. `offsets` are the effects of
    the covariates on its pairs.
    """
    pairs, unknown = in_layer(edges.pairs, given), in_layer(edges.unknown, given)
    logs = log_shares(edges, given)
    ways = offsets, lambda source, target: offsets(target, source)
    sent, received = _ties(pairs, logs, old, ways[0]), _ties(pairs.reversed(), logs, old, ways[1])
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
        total += _presence(predictor, layer, False, sent, unknown, old, ways[0])
        total += _presence(predictor, layer, True, received, unknown.reversed(), old, ways[1])
    return total


def _ties(pairs: Pairs, logs: Floats, old: Indices, offsets: Offsets) -> NewPairs:
    """The pairs from a new node to an old one."""
    number, kept = np.cumsum(old < 0), (old[pairs.source] < 0) & (old[pairs.target] >= 0)
    _, source, target = pairs.take(kept)
    of_ties, of_weights = offsets(source, target)
    factor = np.broadcast_to(np.exp(of_ties), len(source))
    return NewPairs(number[source] - 1, old[target], logs[kept] - of_weights, number[-1], factor)


def _presence(
    predictor: Predictor,
    layer: int,
    incoming: bool,
    ties: NewPairs,
    unknown: Pairs,
    old: Indices,
    offsets: Offsets,
) -> Floats:
    """Return the (new nodes, K) log-likelihood of which fitted nodes each new node is tied to."""
    hidden = _ties(unknown, np.zeros(len(unknown.layer)), old, offsets)
    labels = predictor.sender_labels if incoming else predictor.fit.labels
    blocks = predictor.blocks[layer].T if incoming else predictor.blocks[layer]
    by_cluster = np.array([predictor.partner_rates(layer, row[labels], incoming) for row in blocks])
    new, shared = np.flatnonzero(old < 0), np.flatnonzero(old >= 0)
    partners = by_cluster[:, old[shared]]
    totals = np.tile(partners.sum(axis=1, keepdims=True), len(new))
    for part in pieces(len(new), len(shared)) if predictor.fit.options.covariates else ():
        totals[:, part] = partners @ np.exp(offsets(new[None, part], shared[:, None])[0])
    scores = []
    for rates, total in zip(by_cluster, totals, strict=True):
        exposure = np.maximum(total - hidden.summed(rates[hidden.old] * hidden.factor), 0)
        scores.append(predictor.tie_scores(ties, rates[ties.old] * ties.factor, exposure))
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
