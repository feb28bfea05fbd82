"""How many times over a network repeats its own evidence: the design effect.

The likelihood takes every cell as new evidence. But an undirected edge is there twice, most flows
are returned, and this year's ties are last year's. A chance pattern then counts several times,
while a node's label is paid for once.

An unordered pair of nodes has 2 S cells, one for each direction and layer. The design effect is the
largest eigenvalue of the correlation matrix of their residuals. It is 1 if the cells are
independent, and m if m of them are copies of one another. It is estimated from a sample of pairs,
so no n x n array is made.
"""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.observed import CODES_PER_NAT, Observed
from mdsbm_jax.network.pairs import Indices, among
from mdsbm_jax.results.blocks import Floats, ratio

_PAIRS = 2_000, 10_000  # the least and the most in each part of the sample
_CELLS = 2**20  # of those pairs, where the layers are many
_SIGNIFICANT = 3.0  # standard errors by which the design effect must exceed 1, or it is 1
_POWER_STEPS = 10  # towards the leading eigenvector
_LEAST_VARIANCE = 1e-3  # of log-weights, below which they are all equal but for rounding

Chances = Callable[[int, Indices, Indices], Floats]
"""The fitted chance of an edge, for a layer and some sources and targets."""


class _Sample(NamedTuple):
    """Unordered pairs of nodes. The last three arrays are (S, 2 directions, pairs)."""

    ends: Indices  # (2, pairs)
    weight: Floats  # how many of the network's pairs each stands for
    is_known: NDArray[np.bool_]
    is_edge: NDArray[np.bool_]
    logs: Floats  # the log-weight, less its sender's and its receiver's mean; 0 without an edge


# The fits of all K to one network share its sample.
_samples: WeakKeyDictionary[Observed, _Sample] = WeakKeyDictionary()


def design_effect(observed: Observed, labels: Indices, chances: Chances) -> float:
    """The larger of the design effects of the ties and of the weights, given a fit's clusters."""
    if observed not in _samples:
        _samples[observed] = _sample(observed)
    ends, weight, is_known, is_edge, logs = _samples[observed]
    k, sources, targets = labels.max() + 1, ends.ravel(), ends[::-1].ravel()
    fitted = np.reshape([chances(s, sources, targets) for s in range(len(logs))], logs.shape)
    ties = (is_edge - fitted) * is_known
    # Where nearly every pair has an edge, the residuals are all alike, but tiny beside this.
    variance = np.maximum(ties**2 @ weight, (fitted * (1 - fitted) * is_known) @ weight)

    block, counts = labels[sources] * k + labels[targets], is_edge * weight
    residuals = np.empty_like(logs)
    for s, (count, values) in enumerate(zip(counts, logs, strict=True)):
        sums, totals = (np.bincount(block, x.ravel(), k * k) for x in (count * values, count))
        means = ratio(sums, totals)
        residuals[s] = (values - means[block].reshape(2, -1)) * is_edge[s]
    spread = np.maximum(residuals**2 @ weight, _LEAST_VARIANCE * counts.sum(axis=2))
    return max(_eigenvalue(ties, variance, weight), _eigenvalue(residuals, spread, weight))


def label_cost(labels: Indices) -> float:
    """What the labels take off a complete log-likelihood: -sum of n_k log(n_k / n)."""
    sizes = np.unique(labels, return_counts=True)[1]
    return float(sizes @ np.log(len(labels) / sizes))


def _eigenvalue(residuals: Floats, variance: Floats, weight: Floats) -> float:
    """The largest eigenvalue of the cells' correlations, or 1 if chance could explain it.

    Each half of the pairs is measured along the eigenvector of the other half. Along its own, the
    noise of many layers would always give more than 1.
    """
    cells = ratio(residuals, np.sqrt(variance)[..., None]).reshape(-1, len(weight))
    excess = np.zeros(len(weight))
    for half in (0, 1):
        own, other, other_weight = cells[:, half::2], cells[:, 1 - half :: 2], weight[1 - half :: 2]
        diagonal = other**2 @ other_weight - 0.5  # its excess over a half of the correlations' 1
        vector = np.resize([1.0, 0.5], len(cells))  # the two directions may be alike, or opposed
        for _ in range(_POWER_STEPS):
            vector = other @ (other_weight * (vector @ other)) - diagonal * vector
            vector /= np.linalg.norm(vector) + 1e-300
        excess[half::2] = weight[half::2] * ((vector @ own) ** 2 - vector**2 @ own**2)
    return 1 + float(excess.sum()) * bool(excess.sum() > _SIGNIFICANT * np.linalg.norm(excess))


def _sample(observed: Observed) -> _Sample:
    """Pairs with an edge are drawn through their edges, and the others uniformly."""
    (n_layers, n, _), rng = observed.shape, np.random.default_rng(0)
    wanted = int(np.clip(_CELLS / (4 * n_layers), *_PAIRS))
    rate, n_pairs = min(1, wanted / observed.out_degree.sum()), n * (n - 1) // 2
    effects, drawn = zip(*(_effects(observed, s, rate, rng) for s in range(n_layers)), strict=True)
    if n_pairs <= wanted:
        uniform = np.array(np.triu_indices(n, 1))
    else:
        first = rng.integers(n, size=wanted)
        uniform = np.array([first, (first + rng.integers(1, n, size=wanted)) % n])
    found = np.sort(np.hstack([*drawn, uniform]), axis=0)
    keys, position = np.unique(found[0] * n + found[1], return_inverse=True)
    ends, n_drawn = np.array(np.divmod(keys, n)), found.shape[1] - uniform.shape[1]

    sources, targets = ends.ravel(), ends[::-1].ravel()
    shape = n_layers, 2, len(keys)
    is_known, is_edge, logs = np.empty(shape, bool), np.empty(shape, bool), np.empty(shape)
    for s, (sender, receiver) in enumerate(effects):
        codes = observed.codes_at(s, sources, targets)
        is_edge[s].flat = codes > 0
        logs[s].flat = (codes - sender[sources] - receiver[targets]) / CODES_PER_NAT
        _, source, target = observed.unknown_in(s)
        is_known[s].flat = ~among(sources * n + targets, source.astype(np.int64) * n + target)
    by_edge, by_pair = (np.bincount(x, minlength=len(keys)) for x in np.split(position, [n_drawn]))
    n_edges = is_edge.sum(axis=(0, 1))
    weight = np.where(n_edges, ratio(by_edge, rate * n_edges), by_pair * n_pairs / uniform.shape[1])
    return _Sample(ends, weight, is_known, is_edge, logs * is_edge)


def _effects(
    observed: Observed, layer: int, rate: float, rng: np.random.Generator
) -> tuple[tuple[Floats, Floats], Indices]:
    """The senders' and receivers' mean codes in a layer, and the ends of a sample of its edges."""
    n, drawn = len(observed.nodes), []
    receiver = np.zeros(n)
    for is_last in (False, True):
        sender, received = np.zeros((2, n))
        for source, target, codes in observed.links(layer):
            sent = np.bincount(source, codes - receiver[target], n)
            sender += ratio(sent, observed.out_degree[layer])
            received += np.bincount(target, codes - sender[source], n)
            if is_last:
                chosen = rng.choice(len(source), rng.binomial(len(source), rate), replace=False)
                drawn.append(np.array([source[chosen], target[chosen]], np.int64))
        receiver = ratio(received, observed.in_degree[layer])
    return (sender, receiver), np.hstack(drawn)
