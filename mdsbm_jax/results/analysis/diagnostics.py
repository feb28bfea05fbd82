"""Checks of a fit against its data: the pairs that surprise it, and networks simulated from it.

Neither makes an n x n array.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.pairs import Indices, among
from mdsbm_jax.results.analysis.effects import absent_pairs, effects_of
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import (
    Estimates,
    is_incoming,
    layers_by_edges,
    model_of,
    observed_of,
    own_layer_names,
    own_layers,
)
from mdsbm_jax.results.model import N_NETWORKS

_SHORTLIST = 10  # candidates found by rate for each pair wanted; exact chances then rank them
_FIRST_SENDERS = 64
_MOST_PAIRS = 2**21  # tried at a time
_SEARCHED_ROWS, _FEWEST_LAYERS = 2**22, 8  # where nodes are absent from most layers
_DRAWS = 1_500_000  # edges to simulate in a layer, unless that leaves fewer than `_FEWEST` rows
_FEWEST, _MOST = 30, 300


class Surprise(NamedTuple):
    layer: str
    source: str
    target: str
    probability: float  # of an edge


class _Rates(NamedTuple):
    """The factors whose product ranks a layer's pairs by their probability of an edge."""

    sending: Floats
    receiving: Floats
    blocks: Floats
    senders: Indices  # the labels
    receivers: Indices
    of_covariates: Callable[[Indices, Indices], Floats]

    def of(self, source: Indices, target: Indices) -> Floats:
        block = self.blocks[self.senders[source], self.receivers[target]]
        block *= self.of_covariates(source, target)
        return self.sending[source] * self.receiving[target] * block


def searched_layers(fit: Estimates) -> list[int]:
    """The layers in which `surprises` looks: all the network's, or else those with most edges.

    The search of a layer costs as much for a node that is absent from it as for any other.
    """
    most = own = own_layers(fit)
    if observed_of(fit).rows.listed is not None:
        most = max(_FEWEST_LAYERS, _SEARCHED_ROWS // len(fit.nodes))
    return sorted([layer for layer in layers_by_edges(fit) if layer < own][:most])


def surprises(fit: Estimates, limit: int = 20) -> tuple[list[Surprise], list[Surprise]]:
    """Return the `limit` likeliest known pairs without an edge, and the least likely edges."""
    if not observed_of(fit).has_absences:
        return [], []
    predictor, names = model_of(fit).predictor(fit), own_layer_names(fit)
    likeliest = _likeliest_drawn if fit.options.covariates else _likeliest_absent
    absent: list[Surprise] = []
    present: list[Surprise] = []
    for layer in searched_layers(fit):
        labels = predictor.sender_labels, fit.labels
        on_ties = partial(predictor.effects.on_ties, layer)
        rates = _Rates(*predictor.factors(layer), predictor.blocks[layer], *labels, on_ties)
        for found, search in ((absent, likeliest), (present, _least_expected)):
            source, target = search(fit, layer, rates, _SHORTLIST * limit)
            chances = predictor.chances(layer, source, target).tolist()
            if is_incoming(fit, layer):
                source, target = target, source
            ends = ([fit.nodes[i] for i in end.tolist()] for end in (source, target))
            found += map(Surprise, [names[layer]] * len(chances), *ends, chances)
    absent.sort(key=lambda pair: -pair.probability)
    present.sort(key=lambda pair: pair.probability)
    return absent[:limit], present[:limit]


def _highest(values: Floats, limit: int) -> Indices:
    """The positions of the highest values, highest first."""
    some = (
        np.argpartition(-values, limit)[:limit] if len(values) > limit else np.arange(len(values))
    )
    return some[np.argsort(-values[some], kind="stable")]


def _least_expected(fit: Estimates, layer: int, rates: _Rates, limit: int) -> Indices:
    """Return the sources and targets of the `limit` edges with the lowest rates in a layer."""
    kept = np.zeros((2, 0), np.intp)
    for source, target, _ in observed_of(fit).links(layer):
        lowest = _highest(-rates.of(source, target), limit)
        kept = np.append(kept, [source[lowest], target[lowest]], axis=1)
    return kept[:, _highest(-rates.of(*kept), limit)]


def _likeliest_drawn(fit: Estimates, layer: int, rates: _Rates, limit: int) -> Indices:
    """`_likeliest_absent` with covariates, from a sample that holds nearly every likely pair."""
    coefficients, n = effects_of(fit).coefficients, len(fit.nodes)
    assert coefficients is not None
    senders = rates.sending[:, None] * rates.blocks[rates.senders]
    receivers = rates.receiving[:, None] * np.eye(fit.n_clusters)[rates.receivers]
    drawn = absent_pairs(observed_of(fit), layer, coefficients[layer, 0], senders, receivers)
    pairs = np.array(np.divmod(np.unique(drawn.source * np.int64(n) + drawn.target), n))
    pairs = pairs[:, ~effects_of(fit).are_missing(layer, *pairs)]
    return pairs[:, _highest(rates.of(*pairs), limit)]


def _likeliest_absent(fit: Estimates, layer: int, rates: _Rates, limit: int) -> Indices:
    """Return the sources and targets of the `limit` absent pairs with the highest rates.

    Senders are searched in decreasing order of their highest rate, until no remaining one could
    enter the list. A sender has `taken` pairs that are edges, unknown or itself, so its `limit` +
    `taken` likeliest receivers include at least `limit` absent pairs.
    """
    observed, n = observed_of(fit), len(fit.nodes)
    _, unknown_source, unknown_target = observed.unknown_in(layer)
    unknown = unknown_source.astype(np.int64) * n + unknown_target
    taken = observed.out_degree[layer] + np.bincount(unknown_source, minlength=n) + 1
    tries = np.minimum(taken + limit, n)
    likeliest = np.array(
        [_highest(row[rates.receivers] * rates.receiving, int(tries.max())) for row in rates.blocks]
    )
    top = rates.of(np.arange(n), likeliest[rates.senders, 0])
    waiting, batch, kept = np.argsort(-top, kind="stable"), _FIRST_SENDERS, np.zeros((2, 0), int)
    while len(waiting) and (kept.shape[1] < limit or top[waiting[0]] > rates.of(*kept[:, -1])):
        batch = min(batch, 1 + int(np.searchsorted(np.cumsum(tries[waiting[:batch]]), _MOST_PAIRS)))
        senders, waiting, batch = waiting[:batch], waiting[batch:], 2 * batch
        counts = tries[senders]
        source = np.repeat(senders, counts)
        rank = np.arange(len(source)) - np.repeat(np.cumsum(counts) - counts, counts)
        target = likeliest[rates.senders[source], rank]
        is_absent = (source != target) & (observed.codes_at(layer, source, target) == 0)
        is_absent &= ~among(source * n + target, unknown)
        kept = np.append(kept, [source[is_absent], target[is_absent]], axis=1)
        kept = kept[:, _highest(rates.of(*kept), limit)]
    return kept


class Replicates(NamedTuple):
    """Statistics of some senders in each of the networks simulated from a fit."""

    rows: NDArray[np.int64]  # the nodes that were simulated: all, or a random sample
    out_degree: NDArray[np.int64]  # (N_NETWORKS, rows)
    largest_share: NDArray[np.float64]  # (N_NETWORKS, rows); 0 where a node sends nothing


def replicate(fit: Estimates, layer: int, seed: int = 0) -> Replicates:
    """Simulate what some nodes send on their known pairs. Rows are independent given the labels.

    The nodes are drawn from those that are stored for the layer, unless it has none.
    """
    rng = np.random.default_rng([seed, layer])
    n, k = len(fit.labels), fit.n_clusters
    chance = fit.connectivity[layer] if observed_of(fit).has_absences else np.ones((k, k))
    receivers = np.bincount(fit.labels, minlength=k) - np.eye(k, dtype=np.int64)
    stored = observed_of(fit).rows.nodes(layer)
    nodes = stored if len(stored) else np.arange(n)
    mean_degree = max((chance * receivers).sum(axis=1)[fit.labels].sum() / len(nodes), 1)
    n_rows = min(len(nodes), int(np.clip(_DRAWS / N_NETWORKS / mean_degree, _FEWEST, _MOST)))
    rows = np.sort(rng.choice(nodes, n_rows, replace=False))
    unknown = observed_of(fit).unknown_in(layer)
    unknown = unknown.take(among(unknown.source, rows))
    unknown = unknown._replace(source=np.searchsorted(rows, unknown.source))
    networks = model_of(fit).simulate(fit, rng, layer, rows, unknown)
    degrees, largest = zip(*((d, _largest_shares(d, logs)) for d, logs in networks), strict=True)
    return Replicates(rows, np.array(degrees), np.array(largest))


def _largest_shares(degree: Indices, logs: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each row's largest share, from its degree and its log-weights, which are changed."""
    sends = degree > 0
    largest = np.zeros(len(degree))
    if sends.any():
        starts = (np.cumsum(degree) - degree)[sends]
        logs -= np.repeat(np.maximum.reduceat(logs, starts), degree[sends])
        largest[sends] = 1 / np.add.reduceat(np.exp(logs), starts)
    return largest
