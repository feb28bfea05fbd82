"""How well a fit predicts pairs that it has not seen, on one scale for both models."""

from typing import NamedTuple

import numpy as np

from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.pairs import Pairs
from mdsbm_jax.network.shares import log_shares
from mdsbm_jax.results.analysis.prediction import Predictor, WeightLaw
from mdsbm_jax.results.blocks import Floats, bounded_exp
from mdsbm_jax.results.estimates import Estimates, model_of

_SUREST = 1e-12  # no chance counts as nearer to 0 or 1
_WILD = 1e-3  # of the weights count as Cauchy, so that one wild edge cannot decide the score
_WILD_SCALE = 2.0  # of that law, for the log of a weight over its sender's mean
_ROUNDED_UP_TO = 1000  # above this, rounding to a whole number hides nothing


class HeldOut(NamedTuple):
    """One fold, in the model's layers. Each list is sorted."""

    seen: Edges  # what was fitted
    edges: Edges  # the hidden edges
    absent: Pairs  # the hidden pairs with no edge
    absent_weight: Floats  # how many of the network's absent pairs each of them stands for
    odds_factor: float  # what undoes hiding a larger part of the edges than of the absent pairs
    is_whole: tuple[bool, ...]  # for each layer, whether all its weights are whole numbers


class FoldScore(NamedTuple):
    edges: Floats  # (n,): the log score of each sender's hidden pairs being edges or not
    shares: Floats  # (n,): the log-density of the log weights of its hidden edges
    auc: float


def score_fold(fit: Estimates, fold: HeldOut) -> FoldScore:
    predictor, n = model_of(fit).predictor(fit), len(fit.nodes)
    present, absent = (
        corrected_chances(predictor, pairs, fold.odds_factor)
        for pairs in (fold.edges.pairs, fold.absent)
    )
    edges, shares = np.zeros((2, n))
    edges += np.bincount(fold.edges.source, np.log(present), n)
    edges += np.bincount(fold.absent.source, fold.absent_weight * np.log1p(-absent), n)
    for layer in np.unique(fold.edges.layer).tolist():
        shares += _weight_scores(predictor, layer, fold)
    return FoldScore(edges, shares, auc(present, absent, fold.absent_weight))


def corrected_chances(predictor: Predictor, pairs: Pairs, odds_factor: float) -> Floats:
    """The chance of an edge on each of some sorted pairs, with its odds multiplied."""
    chances = np.empty(len(pairs.layer))
    for layer in range(len(predictor.fit.layers)):
        here = pairs.span(layer)
        chances[here] = predictor.chances(layer, pairs.source[here], pairs.target[here])
    chances *= odds_factor / (1 + (odds_factor - 1) * chances)
    return np.clip(chances, _SUREST, 1 - _SUREST)


def auc(present: Floats, absent: Floats, weight: Floats) -> float:
    """How often an edge has a higher chance than an absent pair, each of which has a `weight`.

    A tie counts a half.

    >>> auc(np.array([0.9, 0.5]), np.array([0.1, 0.5]), np.ones(2))
    0.875
    """
    if not len(absent):
        return 0.5
    order, present = np.argsort(absent), np.sort(present)
    absent, total = absent[order], np.append(0, np.cumsum(weight[order]))
    below, up_to = (total[np.searchsorted(absent, present, side)] for side in ("left", "right"))
    return float((below + up_to).mean() / (2 * total[-1]))


def _weight_scores(predictor: Predictor, layer: int, fold: HeldOut) -> np.ndarray:
    """(n,). An edge whose sender has no seen edge cannot be judged, by either model."""
    seen, n = fold.seen, len(fold.seen.nodes)
    known, logs = seen.pairs.span(layer), log_shares(seen, layer)
    degree, log_total = np.bincount(seen.source[known], minlength=n), np.zeros(n)
    log_total[seen.source[known]] = np.log(seen.weight[known]) - logs
    shares = seen.source[known], seen.target[known], bounded_exp(logs)
    shapes, scaled = predictor.row_sums(layer, [shares])

    here = fold.edges.pairs.span(layer)
    judged = degree[fold.edges.source[here]] > 0
    _, source, target = fold.edges.pairs.take(here).take(judged)
    weight = fold.edges.weight[here][judged]
    law = predictor.weight_law(layer, source, target, shapes[source], scaled[source])
    law = law._replace(log_scale=law.log_scale + log_total[source])
    with np.errstate(under="ignore"):
        density = np.exp(law.log_density(np.log(weight)))
    if fold.is_whole[layer]:  # the mean over all that rounds to it, which ties cannot inflate
        small = weight <= _ROUNDED_UP_TO
        rounded = WeightLaw(*(part[small] for part in law))
        low, high = np.log(weight[small] - 0.5), np.log(weight[small] + 0.5)
        density[small] = np.maximum(rounded.below(high) - rounded.below(low), 0) / (high - low)
    from_mean = (np.log(weight) - log_total[source] + np.log(degree[source])) / _WILD_SCALE
    wild = 1 / (np.pi * _WILD_SCALE * (1 + from_mean**2))
    return np.bincount(source, np.log((1 - _WILD) * density + _WILD * wild), n)
