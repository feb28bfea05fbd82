"""Single weights that are so far out of line that they may be mistyped.

A weight with three zeros too many takes nearly all of its sender's total, and so changes every
share of that sender. A model can gain more by giving it a cluster than the cluster costs.

A sender's edges in one layer are compared by their log-shares, each less the mean that its receiver
gets. The highest of these lies above the next by some *gap*, and the lowest below the next. Such
gaps are close to exponential for most laws of weights, so the other senders' gaps say how rare one
is. It is reported if it is rare among all the gaps of the network, or among the few that bear on a
very small cluster or on a move.
"""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import count
from mdsbm_jax.network.observed import CODES_PER_NAT, Observed
from mdsbm_jax.network.pairs import Indices, first_of_each
from mdsbm_jax.results.analysis import changes
from mdsbm_jax.results.blocks import Floats, sampled_links
from mdsbm_jax.results.estimates import (
    Estimates,
    is_incoming,
    is_tracked,
    observed_of,
    own_layer_names,
    own_layers,
)

_LEVEL = 0.01  # the chance that any of a set of ordinary gaps is reported
_FAR, _VERY_FAR = np.log(5), np.log(20)  # the least gaps: with a sign of harm, and without
_POOLED = 10  # a layer's gaps are joined by this many of the network's mean size
_FEW_MEMBERS = 5
_NAMED = 3  # edges


class _Extremes(NamedTuple):
    """The highest and the lowest edge of each sender that has at least three in a layer."""

    layer: Indices
    source: Indices
    target: Indices
    is_high: NDArray[np.bool_]
    gap: Floats  # in nats
    chance: Floats  # of so large a gap


# The fits of all K to one network share these.
_known: WeakKeyDictionary[Observed, _Extremes] = WeakKeyDictionary()


def warnings(fit: Estimates) -> list[str]:
    """A warning for each of the few edges that are furthest out of line, if any are."""
    observed = observed_of(fit)
    if observed not in _known:
        _known[observed] = _extremes(observed)
    edges = _known[observed]
    is_far = (edges.gap >= _FAR) & (edges.chance < _LEVEL)
    if fit.options.fill_zeros is not None:  # the lowest are then no weights of the user's
        is_far &= edges.is_high
    if not is_far.any():
        return []
    # A low weight hardly changes the other shares, so it is reported only with a sign of harm.
    is_rare = edges.is_high & (edges.gap >= _VERY_FAR)
    is_rare &= edges.chance * edges.is_high.sum() < _LEVEL
    signs: dict[int, list[str]] = {i: [] for i in np.flatnonzero(is_rare).tolist()}
    for sign, bear_on_it in _signs_of_harm(fit, edges, is_far):
        rare = is_far[bear_on_it] & (edges.chance[bear_on_it] * len(bear_on_it) < _LEVEL)
        for i in bear_on_it[rare].tolist():
            signs.setdefault(i, []).append(sign)
    reported = _distinct(fit, edges, sorted(signs, key=lambda i: -edges.gap[i]))
    found = [_sentences(fit, edges, i, signs[i]) for i in reported[:_NAMED]]
    if len(reported) > _NAMED:
        found[-1] += f" The same holds for {count(len(reported) - _NAMED, 'more edge')}."
    return found


def _signs_of_harm(
    fit: Estimates, edges: _Extremes, is_far: NDArray[np.bool_]
) -> Iterator[tuple[str, Indices]]:
    """Each very small cluster and each move near a far edge, with the edges that bear on it."""
    ends, period = np.array([edges.source, edges.target]), observed_of(fit).periods[edges.layer]
    if is_tracked(fit):
        clusters = np.array([fit.labels[period, end] for end in ends])
        tables = changes.labels_by_period(fit), changes.degrees_by_period(fit)
        sizes = [len(changes.leading_members(*tables, k)) for k in range(fit.n_clusters)]
    else:
        clusters, sizes = fit.labels[ends], np.bincount(fit.labels).tolist()
    for k in np.unique(clusters[:, is_far]).tolist():
        if sizes[k] <= _FEW_MEMBERS:
            yield f"the very small cluster {k}", np.flatnonzero((clusters == k).any(axis=0))
    if not is_tracked(fit):
        return
    moves, names = changes.moves_in(fit), changes.timeline_in(fit).periods
    for i in np.flatnonzero(np.isin(moves.node, ends[:, is_far])):
        node, arrival = moves.node[i], moves.period[i]
        own = np.flatnonzero((ends == node).any(axis=0))
        departure = period[own][period[own] < arrival].max(initial=-1)
        sign = f"the move of {fit.nodes[node]!r} in {names[arrival]}"
        yield sign, own[np.isin(period[own], (departure, arrival))]


def _distinct(fit: Estimates, edges: _Extremes, ranked: list[int]) -> list[int]:
    """The first edge into each receiver, since one wrong weight makes its others seem wrong too.

    An edge that the model sees from both its ends is also listed once.
    """
    kept = []
    seen: set[object] = set()
    for i in ranked:
        layer, source, target = int(edges.layer[i]), int(edges.source[i]), int(edges.target[i])
        keys = {(layer, target), (layer % own_layers(fit), frozenset((source, target)))}
        if not keys & seen:
            kept.append(i)
        seen |= keys
    return kept


def _sentences(fit: Estimates, edges: _Extremes, i: int, signs: list[str]) -> str:
    own, other = repr(fit.nodes[edges.source[i]]), repr(fit.nodes[edges.target[i]])
    edge, verb = f"from {own} to {other}", "sends"
    if is_incoming(fit, edges.layer[i]):
        edge, verb = f"from {other} to {own}", "receives"
    if own_layers(fit) > 1:
        edge += f" in {own_layer_names(fit)[edges.layer[i] % own_layers(fit)]!r}"
        verb += " there"
    times = float(f"{np.exp(edges.gap[i]):.1g}")
    harm = "One such weight can change the clusters, and the choice of K."
    if signs:
        harm = f"This one weight may be the cause of {' and of '.join(signs)}."
    return (
        f"Check the weight of the edge {edge}. Allowing for the sizes of the partners, it is about "
        f"{times:,.0f} times {'larger' if edges.is_high[i] else 'smaller'} than any other that "
        f"{own} {verb}. {harm} To find out, fit again with it corrected or left out."
    )


def _extremes(observed: Observed) -> _Extremes:
    found = [piece for s in range(len(observed.layers)) for piece in _gaps(observed, s)]
    none = np.zeros(0, np.intp)
    layer, source, target, is_high, gap = map(np.concatenate, zip([none] * 5, *found, strict=True))
    is_high, chance = is_high > 0, np.ones(len(gap))
    for side in (is_high, ~is_high):
        chance[side] = _chances(gap[side], layer[side])
    return _Extremes(layer, source, target, is_high, gap, chance)


def _chances(gap: Floats, layer: Indices) -> Floats:
    """The chance of each gap or a larger one, if it is exponential with the mean of the others."""
    n_pooled = min(_POOLED, len(gap) - 1)
    n_others = np.bincount(layer)[layer] - 1 + n_pooled
    pooled = n_pooled * (gap.sum() - gap) / max(len(gap) - 1, 1)
    others = np.bincount(layer, gap)[layer] - gap + pooled
    # Gaps are known only to the step of the shares' codes, so that their mean is never 0.
    with np.errstate(under="ignore"):
        return (1 + gap / np.maximum(others, (n_others + 1) / CODES_PER_NAT)) ** -n_others


def _gaps(observed: Observed, layer: int) -> Iterator[tuple[NDArray, ...]]:
    """The first five fields of `_Extremes`, for one piece of a layer at a time."""
    pull, in_degree = np.zeros((2, len(observed.rows.nodes(layer))))
    for source, target, codes in sampled_links(observed, layer):
        starts, degree = _rows(source)
        centred = codes - np.repeat(np.add.reduceat(codes, starts, dtype=float) / degree, degree)
        receiver = observed.rows.places(layer, target)
        pull += np.bincount(receiver, centred, len(pull))
        in_degree += np.bincount(receiver, minlength=len(pull))
    pull /= in_degree + 1  # so that a receiver's only edge does not explain itself
    for source, target, codes in sampled_links(observed, layer):
        starts, degree = _rows(source)
        residuals = codes - pull[observed.rows.places(layer, target)]
        for is_high, values in ((True, residuals.copy()), (False, -residuals)):
            top = np.maximum.reduceat(values, starts)
            places = np.flatnonzero(values == np.repeat(top, degree))
            places = places[first_of_each(source[places])]
            values[places] = -np.inf
            gap = (top - np.maximum.reduceat(values, starts))[degree >= 3] / CODES_PER_NAT
            places = places[degree >= 3]
            layers, sides = np.full(len(gap), layer), np.full(len(gap), is_high)
            yield layers, source[places], target[places], sides, gap


def _rows(source: Indices) -> tuple[Indices, Indices]:
    """Where each sender's edges begin, and how many it has."""
    starts = np.flatnonzero(first_of_each(source))
    return starts, np.diff(starts, append=len(source))
