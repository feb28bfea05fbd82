"""Out-degrees and largest shares of networks simulated from a fit, given its labels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.models.sized.drawing import Receivers, log_gamma_draws
from mdsbm_jax.models.sized.sizes import Sizes
from mdsbm_jax.network.pairs import Indices, among
from mdsbm_jax.results.estimates import Estimates, observed_of, sizes_of

N_NETWORKS = 39
"""A 40th network from the same model falls outside the range of these 5% of the time."""

_DRAWS = 1_500_000  # edges to simulate in a layer, unless that leaves fewer than `_FEWEST` rows
_FEWEST, _MOST = 30, 300


class Replicates(NamedTuple):
    rows: NDArray[np.int64]  # the nodes that were simulated: all, or a random sample
    out_degree: NDArray[np.int64]  # (N_NETWORKS, rows)
    largest_share: NDArray[np.float64]  # (N_NETWORKS, rows); 0 where a node sends nothing


Network = tuple[Indices, NDArray[np.float64]]  # each row's degree, and the log-weights, row by row


def replicate(fit: Estimates, layer: int, seed: int = 0) -> Replicates:
    """Simulate what some nodes send on their known pairs. Rows are independent given the labels."""
    rng = np.random.default_rng([seed, layer])
    n, k = len(fit.labels), fit.n_clusters
    chance = fit.connectivity[layer] if observed_of(fit).has_absences else np.ones((k, k))
    receivers = np.bincount(fit.labels, minlength=k) - np.eye(k, dtype=np.int64)
    mean_degree = max((chance * receivers).sum(axis=1)[fit.labels].mean(), 1)
    n_rows = min(n, int(np.clip(_DRAWS / N_NETWORKS / mean_degree, _FEWEST, _MOST)))
    rows = np.sort(rng.choice(n, n_rows, replace=False))
    _, source, target = observed_of(fit).unknown_in(layer)
    sampled = among(source, rows)
    unknown = np.searchsorted(rows, source[sampled]), target[sampled]
    if (sizes := sizes_of(fit)) is None:
        known = receivers[fit.labels[rows]]
        np.subtract.at(known, (unknown[0], fit.labels[unknown[1]]), 1)
        own = fit.labels[rows]
        networks = _by_blocks(rng, known, chance[own], fit.concentration[layer][own])
    else:
        networks = _by_sizes(rng, fit, sizes, layer, rows, unknown[0] * n + unknown[1])
    degrees, largest = zip(*((d, _largest_shares(d, logs)) for d, logs in networks), strict=True)
    return Replicates(rows, np.array(degrees), np.array(largest))


def _by_blocks(
    rng: np.random.Generator,
    known: Indices,
    chance: NDArray[np.float64],
    alpha: NDArray[np.float64],
) -> Iterator[Network]:
    """The paper's model, from each row's known pairs, P and A for each receiving cluster."""
    for counts in rng.binomial(known, np.clip(chance, 0, 1), (N_NETWORKS, *known.shape)):
        yield counts.sum(axis=1), log_gamma_draws(rng, np.repeat(alpha.ravel(), counts.ravel()))


def _by_sizes(
    rng: np.random.Generator,
    fit: Estimates,
    sizes: Sizes,
    layer: int,
    rows: Indices,
    unknown: Indices,
) -> Iterator[Network]:
    """The size-corrected model. `unknown` has n row + target for each unknown pair."""
    labels = fit.labels
    receivers = Receivers(labels, sizes.receiving[layer], fit.n_clusters)
    rates = sizes.sending[layer, rows, None] * sizes.rate[layer, labels[rows]]
    for _ in range(N_NETWORKS):
        row, target = receivers.draw(rng, rows, rates)
        known = ~among(row * len(labels) + target, unknown)
        row, target = row[known], target[known]
        block = layer, labels[rows[row]], labels[target]
        alpha = fit.concentration[block]
        means = sizes.log_block_weight[block] + sizes.log_pull[layer, target]
        degree = np.bincount(row, minlength=len(rows))
        yield degree, log_gamma_draws(rng, alpha) - np.log(alpha) + means


def _largest_shares(degree: Indices, logs: NDArray[np.float64]) -> NDArray[np.float64]:
    sends = degree > 0
    largest = np.zeros(len(degree))
    if sends.any():
        starts = (np.cumsum(degree) - degree)[sends]
        logs -= np.repeat(np.maximum.reduceat(logs, starts), degree[sends])
        largest[sends] = 1 / np.add.reduceat(np.exp(logs), starts)
    return largest
