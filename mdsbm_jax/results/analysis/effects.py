"""What a fit's covariates do to the rate and the weight of each pair, and sums over all pairs.

With covariates, such sums no longer follow from the totals of the clusters. They come from the
network's panels, or from a sample that favours the pairs with high rates.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.constants import LARGEST_OFFSET
from mdsbm_jax.network.covariates import Design
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.pairs import Indices, among
from mdsbm_jax.network.panels import Sample, panels_of
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import Estimates, arrays_of, observed_of

_DENSITY = 4.0  # the least number of draws for each unit of rate
_FREE_PAIRS = 2**18  # that may be drawn over all layers, however few the edges are
_CERTAIN = 1e12  # a density at which every pair that matters is drawn


class Effects(NamedTuple):
    """Some covariates with their coefficients. With none, they have no effect on any pair."""

    design: Design | None
    coefficients: Floats | None  # (S, 2, P), of the standardised covariates

    def offsets(self, layer: int, source: Indices, target: Indices) -> Floats:
        """(2, ...): what is added to the log of each pair's rate, and to that of its mean weight.

        A missing covariate counts as an average one.
        """
        if self.design is None or self.coefficients is None:
            return np.zeros(2)
        values = np.nan_to_num(self.design.at(layer, source, target), copy=False)
        return offsets_of(self.coefficients[layer], values)

    def on_ties(self, layer: int, source: Indices, target: Indices) -> Floats:
        """What multiplies the rate of each pair."""
        return np.exp(self.offsets(layer, source, target)[0])

    def on_log_weights(self, layer: int, source: Indices, target: Indices) -> Floats:
        """What is added to the log of each pair's mean weight."""
        return self.offsets(layer, source, target)[1]

    def are_missing(self, layer: int, source: Indices, target: Indices) -> NDArray[np.bool_]:
        """Which pairs lack a covariate."""
        if self.design is None:
            return np.zeros(np.shape(source), bool)
        return np.isnan(self.design.at(layer, source, target).sum(axis=0))


def effects_of(fit: Estimates) -> Effects:
    return Effects(observed_of(fit).design, arrays_of(fit).get("coefficients"))


def offsets_of(coefficients: Floats, values: NDArray[np.floating]) -> Floats:
    """coefficients . values, where the covariates are the first axis of `values`."""
    return np.clip(np.tensordot(coefficients, values, 1), -LARGEST_OFFSET, LARGEST_OFFSET)


def pooled_factors(
    observed: Observed, layer: int, beta: Floats, source: Indices, target: Indices
) -> Floats:
    """exp(beta . x) for some pairs, as it enters `known_exposures`."""
    return np.exp(offsets_of(beta, panels_of(observed).at(layer, source, target)))


def known_exposures(
    observed: Observed, layer: int, beta: Floats, labels: Indices, sizes: Floats, incoming: bool
) -> Floats:
    """(n, K): for each node i, the sums by cluster of exp(beta . x) sizes[j] over its known pairs.

    They are the pairs (i, j), or if `incoming` (j, i). K is the highest label + 1.
    """
    n, k = len(labels), labels.max() + 1
    by_cluster = (labels[:, None] == np.arange(k)) * sizes[:, None]
    sums = panels_of(observed).sums(layer, beta, by_cluster, incoming)
    _, source, target = observed.unknown_in(layer)
    own, other = (target, source) if incoming else (source, target)
    unknown = pooled_factors(observed, layer, beta, source, target) * sizes[other]
    return np.maximum(sums - np.bincount(own * k + labels[other], unknown, n * k).reshape(n, k), 0)


def absent_pairs(
    observed: Observed, layer: int, beta: Floats, senders: Floats, receivers: Floats
) -> Sample:
    """Draw known pairs that have no edge, by their rates exp(beta . x) senders[i] . receivers[j].

    In a small or dense network, they are all drawn.
    """
    n_layers, n, _ = observed.shape
    n_edges, free = max(observed.out_degree.stored(layer).sum(), 1), _FREE_PAIRS / n_layers
    density = _CERTAIN if n * n <= max(free, _DENSITY * n_edges) else max(_DENSITY, free / n_edges)
    drawn = panels_of(observed).sample(layer, beta, senders, receivers, density)
    is_absent = observed.codes_at(layer, drawn.source, drawn.target) == 0
    is_absent &= ~is_unknown(observed, layer, drawn.source, drawn.target)
    return Sample(*(x[is_absent] for x in drawn))


def is_unknown(
    observed: Observed, layer: int, source: Indices, target: Indices
) -> NDArray[np.bool_]:
    """Which of some pairs of a layer were not observed."""
    (_, i, j), n = observed.unknown_in(layer), np.int64(len(observed.nodes))
    return among(source * n + target, i * n + j)
