"""The likeliest absent edges and the least expected present ones, found without an n x n array."""

from typing import NamedTuple

import numpy as np

from mdsbm_jax.network.pairs import Indices, among
from mdsbm_jax.results.analysis.prediction import Predictor
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import Estimates, is_incoming, observed_of, own_layer_names

_SHORTLIST = 10  # pairs for each one wanted, whose full chance then decides
_FIRST_SENDERS = 64
_MOST_PAIRS = 2**21  # tried at a time
_TIE_BREAK = 1e-9  # the paper's model gives a whole block one chance: its hubs then come first


class Surprise(NamedTuple):
    layer: str
    source: str
    target: str
    probability: float  # of an edge


class _Rates(NamedTuple):
    """The order of the chances in one layer, with each node in its own cluster."""

    sending: Floats
    receiving: Floats
    blocks: Floats
    senders: Indices  # the labels
    receivers: Indices

    def of(self, source: Indices, target: Indices) -> Floats:
        block = self.blocks[self.senders[source], self.receivers[target]]
        return self.sending[source] * self.receiving[target] * block


def surprises(fit: Estimates, limit: int = 20) -> tuple[list[Surprise], list[Surprise]]:
    """Known pairs with no edge, likeliest first, and edges, least likely first."""
    if not observed_of(fit).has_absences:
        return [], []
    predictor = Predictor(fit)
    absent: list[Surprise] = []
    present: list[Surprise] = []
    for layer, name in enumerate(own_layer_names(fit)):
        rates = _rates(predictor, layer)
        for found, search in ((absent, _likeliest_absent), (present, _least_expected)):
            source, target = search(fit, layer, rates, _SHORTLIST * limit)
            chances = predictor.chances(layer, source, target).tolist()
            if is_incoming(fit, layer):
                source, target = target, source
            ends = ([fit.nodes[i] for i in end.tolist()] for end in (source, target))
            found += map(Surprise, [name] * len(chances), *ends, chances)
    absent.sort(key=lambda pair: -pair.probability)
    present.sort(key=lambda pair: pair.probability)
    return absent[:limit], present[:limit]


def _rates(predictor: Predictor, layer: int) -> _Rates:
    observed = observed_of(predictor.fit)
    if predictor.sizes is None:
        degrees = observed.out_degree, observed.in_degree
        sending, receiving = (1 + _TIE_BREAK * np.log1p(degree[layer]) for degree in degrees)
    else:
        sending, receiving = (ties.mean[layer] for ties in predictor.ties)
    labels = predictor.sender_labels, predictor.fit.labels
    return _Rates(sending, receiving, predictor.blocks[layer], *labels)


def _highest(values: Floats, limit: int) -> Indices:
    """The positions of the highest values, highest first."""
    some = (
        np.argpartition(-values, limit)[:limit] if len(values) > limit else np.arange(len(values))
    )
    return some[np.argsort(-values[some], kind="stable")]


def _least_expected(fit: Estimates, layer: int, rates: _Rates, limit: int) -> Indices:
    kept = np.zeros((2, 0), np.intp)
    for source, target, _ in observed_of(fit).links(layer):
        lowest = _highest(-rates.of(source, target), limit)
        kept = np.append(kept, [source[lowest], target[lowest]], axis=1)
    return kept[:, _highest(-rates.of(*kept), limit)]


def _likeliest_absent(fit: Estimates, layer: int, rates: _Rates, limit: int) -> Indices:
    """Go through the senders by the most that they could reach, until none can reach the list.

    Among a sender's `limit` + taken likeliest receivers, at least `limit` are absent.
    """
    observed, n = observed_of(fit), len(fit.nodes)
    _, unknown_source, unknown_target = observed.unknown_in(layer)
    unknown = unknown_source.astype(np.int64) * n + unknown_target
    taken = observed.out_degree[layer] + np.bincount(unknown_source, minlength=n) + 1
    tries = np.minimum(taken + limit, n)
    favourites = np.array(
        [_highest(row[rates.receivers] * rates.receiving, int(tries.max())) for row in rates.blocks]
    )
    reach = rates.of(np.arange(n), favourites[rates.senders, 0])
    waiting, batch, kept = np.argsort(-reach, kind="stable"), _FIRST_SENDERS, np.zeros((2, 0), int)
    while len(waiting) and (kept.shape[1] < limit or reach[waiting[0]] > rates.of(*kept[:, -1])):
        batch = min(batch, 1 + int(np.searchsorted(np.cumsum(tries[waiting[:batch]]), _MOST_PAIRS)))
        senders, waiting, batch = waiting[:batch], waiting[batch:], 2 * batch
        counts = tries[senders]
        source = np.repeat(senders, counts)
        rank = np.arange(len(source)) - np.repeat(np.cumsum(counts) - counts, counts)
        target = favourites[rates.senders[source], rank]
        is_absent = (source != target) & (observed.codes_at(layer, source, target) == 0)
        is_absent &= ~among(source * n + target, unknown)
        kept = np.append(kept, [source[is_absent], target[is_absent]], axis=1)
        kept = kept[:, _highest(rates.of(*kept), limit)]
    return kept
