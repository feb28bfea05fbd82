"""How many times over a network repeats its own evidence: the design effect.

The likelihood takes every cell as new evidence. But an undirected edge is there twice, most flows
are returned, and this year's ties are last year's. A chance pattern then counts several times,
while a node's label is paid for once.

An unordered pair of nodes has 2 S cells, one for each direction and layer. The design effect is the
largest eigenvalue of the correlation matrix of their residuals. It is 1 if the cells are
independent, and m if m of them are copies of one another. It is estimated from a sample of pairs,
so no n x n array is made.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mdsbm_jax.network.observed import CODES_PER_NAT, Observed
from mdsbm_jax.network.pairs import Indices, among
from mdsbm_jax.results.blocks import Floats, ratio

_PAIRS = 2_000, 10_000  # the least and the most in each part of the sample
_CELLS = 2**20  # of those pairs, where the layers are many
_DENSE_CELLS = 2**21  # up to this many, the residuals that are 0 are stored too
_SIGNIFICANT = 3.0  # standard errors by which the design effect must exceed 1, or it is 1
_POWER_STEPS = 10  # towards the leading eigenvector
_LEAST_VARIANCE = 1e-3  # of log-weights, below which they are all equal but for rounding

Chances = Callable[[int, Indices, Indices], Floats]
"""The fitted chance of an edge, for a layer and some sources and targets."""


class _Cells(NamedTuple):
    """What one layer holds for the sampled pairs, as places in a flat (2 directions, pairs)."""

    edges: Indices
    logs: Floats  # of the edges' weights, each less its sender's and its receiver's mean
    unknown: Indices


class _Sample(NamedTuple):
    """Unordered pairs of nodes."""

    ends: Indices  # (2, pairs)
    weight: Floats  # how many of the network's pairs each stands for
    layers: list[_Cells]


class _Vectors(NamedTuple):
    """The vectors over a pair's 2 S cells among which the eigenvector is sought."""

    start: Floats
    project: Callable[[Floats], Floats]


# The fits of all K to one network share its sample.
_samples: WeakKeyDictionary[Observed, _Sample] = WeakKeyDictionary()


def design_effect(
    observed: Observed, labels: Indices, chances: Chances, of_changes: bool = False
) -> float:
    """The larger of the design effects of the ties and of the weights, given a fit's clusters.

    That `of_changes` is for differences between periods. A residual that stays the same in all
    periods cancels in those, so the eigenvector is sought among contrasts in time.
    """
    if observed not in _samples:
        _samples[observed] = _sample(observed)
    ends, weight, layers = _samples[observed]
    sources, targets = ends.ravel(), ends[::-1].ravel()
    by_layer = (observed.labels_in(labels, s) for s in range(len(layers)))
    blocks = (own[sources] * (own.max() + 1) + own[targets] for own in by_layer)
    ties = (_tie_residuals(x, chances(s, sources, targets), weight) for s, x in enumerate(layers))
    weights = (_weight_residuals(x, own, weight) for x, own in zip(layers, blocks, strict=True))
    shape = 2 * len(layers), len(weight)
    is_sparse = observed.rows.listed is not None and shape[0] * shape[1] > _DENSE_CELLS
    start = np.resize([1.0, 0.5], shape[0])  # the directions may be alike, or opposed
    vectors = _contrasts(observed, start) if of_changes else _Vectors(start, lambda vector: vector)
    return max(_eigenvalue(_stacked(x, shape, is_sparse), weight, vectors) for x in (ties, weights))


def label_cost(labels: Indices) -> float:
    """What the labels take off a complete log-likelihood: -sum of n_k log(n_k / n)."""
    sizes = np.unique(labels, return_counts=True)[1]
    return float(sizes @ np.log(len(labels) / sizes))


def _contrasts(observed: Observed, start: Floats) -> _Vectors:
    """Those that sum to 0 over the periods, for each kind of layer and each direction."""
    series = np.add.outer(2 * observed.kinds, [0, 1]).ravel()

    def project(vector: Floats) -> Floats:
        return vector - ratio(np.bincount(series, vector), np.bincount(series))[series]

    trend = np.repeat(observed.periods, 2)
    return _Vectors(project(start * trend), project)


def _tie_residuals(cells: _Cells, fitted: Floats, weight: Floats) -> Floats:
    """(2, pairs): a layer's edges less their chances, over each direction's standard deviation."""
    residuals, expected = -fitted, fitted * (1 - fitted)
    residuals[cells.edges] += 1
    residuals[cells.unknown] = expected[cells.unknown] = 0
    residuals = residuals.reshape(2, -1)
    # Where nearly every pair has an edge, the residuals are all alike, but tiny beside `expected`.
    variance = np.maximum(residuals**2 @ weight, expected.reshape(2, -1) @ weight)
    return residuals * ratio(np.ones(2), np.sqrt(variance))[:, None]


def _weight_residuals(cells: _Cells, blocks: Indices, weight: Floats) -> Floats:
    """(2, pairs): likewise, its log-weights less their block's mean, with 0 for no edge."""
    way, pair = np.divmod(cells.edges, len(weight))
    block, counts = blocks[cells.edges], weight[pair]
    means = ratio(np.bincount(block, counts * cells.logs), np.bincount(block, counts))
    own = cells.logs - means[block]
    least = _LEAST_VARIANCE * np.bincount(way, counts, 2)
    variance = np.maximum(np.bincount(way, counts * own**2, 2), least)
    residuals = np.zeros((2, len(weight)))
    residuals[way, pair] = ratio(own, np.sqrt(variance)[way])
    return residuals


def _stacked(layers: Iterable[Floats], shape: tuple[int, int], is_sparse: bool) -> Any:
    """The layers' residuals as one (2 S, pairs) array, which is dense or else SciPy's.

    A pair has a residual only in the layers that both its nodes take part in.
    """
    if not is_sparse:
        return np.fromiter(layers, (np.float64, (2, shape[1])), shape[0] // 2).reshape(shape)
    from scipy.sparse import csr_array

    columns, values = [], []
    for row in (row for layer in layers for row in layer):
        columns.append(np.flatnonzero(row != 0))
        values.append(row[columns[-1]])
    starts = np.cumsum([0, *map(len, columns)])
    return csr_array((np.concatenate(values), np.concatenate(columns), starts), shape)


def _eigenvalue(cells: Any, weight: Floats, vectors: _Vectors) -> float:
    """The largest eigenvalue of the cells' correlations, or 1 if chance could explain it.

    Each half of the pairs is measured along the eigenvector of the other half. Along its own, the
    noise of many layers would always give more than 1.
    """
    excess = np.zeros(len(weight))
    halves = [cells[:, half::2].copy() for half in (0, 1)]  # contiguous, for quick products
    for half in (0, 1):
        own, other, other_weight = halves[half], halves[1 - half], weight[1 - half :: 2]
        diagonal = other**2 @ other_weight - 0.5  # its excess over a half of the correlations' 1
        vector = vectors.start
        for _ in range(_POWER_STEPS):
            vector = vectors.project(other @ (other_weight * (vector @ other)) - diagonal * vector)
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
    layers = [_cells(observed, s, sources, targets, *means) for s, means in enumerate(effects)]
    by_edge, by_pair = (np.bincount(x, minlength=len(keys)) for x in np.split(position, [n_drawn]))
    n_edges = np.bincount(np.hstack([x.edges for x in layers]) % len(keys), minlength=len(keys))
    weight = np.where(n_edges, ratio(by_edge, rate * n_edges), by_pair * n_pairs / uniform.shape[1])
    return _Sample(ends, weight, layers)


def _cells(
    observed: Observed,
    layer: int,
    sources: Indices,
    targets: Indices,
    sender: Floats,
    receiver: Floats,
) -> _Cells:
    """Look some pairs up in a layer. `sender` and `receiver` are its `_effects`."""
    i, j = (observed.rows.places(layer, ends) for ends in (sources, targets))
    stored, n = np.flatnonzero((i >= 0) & (j >= 0)), len(observed.nodes)
    codes = observed.codes_at(layer, sources[stored], targets[stored])
    edges = stored[codes > 0]
    logs = (codes[codes > 0] - sender[i[edges]] - receiver[j[edges]]) / CODES_PER_NAT
    _, source, target = observed.unknown_in(layer)
    is_unknown = among(sources[stored] * n + targets[stored], source.astype(np.int64) * n + target)
    return _Cells(edges.astype(np.int32), logs, stored[is_unknown].astype(np.int32))


def _effects(
    observed: Observed, layer: int, rate: float, rng: np.random.Generator
) -> tuple[tuple[Floats, Floats], Indices]:
    """The mean codes that a layer's stored rows send and receive, and the ends of some edges."""
    out_degree, drawn = observed.out_degree.stored(layer), []
    n = len(out_degree)
    receiver = np.zeros(n)
    for is_last in (False, True):
        sender, received = np.zeros((2, n))
        for source, target, codes in observed.links(layer):
            i, j = (observed.rows.places(layer, ends) for ends in (source, target))
            sender += ratio(np.bincount(i, codes - receiver[j], n), out_degree)
            received += np.bincount(j, codes - sender[i], n)
            if is_last:
                chosen = rng.choice(len(source), rng.binomial(len(source), rate), replace=False)
                drawn.append(np.array([source[chosen], target[chosen]], np.int64))
        receiver = ratio(received, observed.in_degree.stored(layer))
    return (sender, receiver), np.hstack(drawn)
