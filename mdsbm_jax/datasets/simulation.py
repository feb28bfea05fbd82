"""Networks drawn from the model."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdsbm_jax.datasets.sized import draw_sized
from mdsbm_jax.errors import InputError
from mdsbm_jax.network.edges import require_dense
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.tensor import blocks
from mdsbm_jax.results.options import whole_number

_SMALLEST = np.finfo(np.float64).tiny


def simulate(
    n: int,
    connectivity: ArrayLike,
    concentration: ArrayLike,
    proportions: ArrayLike | None = None,
    seed: int = 0,
    *,
    size_spread: float | tuple[float, float] | None = None,
    block_weight: ArrayLike | None = None,
) -> tuple[Multiplex, NDArray[np.int64]]:
    """Draw a network of raw Gamma(A, 1) weights, and return it with its true labels.

    Args:
        n: the number of nodes.
        connectivity, concentration: P and A, each (S, K, K) or (K, K). Rows send.
        proportions: the chance of each cluster. The default is equal chances.
        seed: the same seed gives the same network.
        size_spread: draw from the size-corrected model, as edges. It is the standard deviation
            of the nodes' log sizes: one number, or one for making and getting ties and one for
            their pull. `connectivity` is then the chance of an edge between nodes of size 1.
        block_weight: with `size_spread`, the mean weight of an edge in each block, shaped like
            `concentration`, which is the default.

    A weight too small for float64 is raised to the smallest normal number, 2.2e-308, so that a
    tiny concentration never loses an edge.

    >>> net, labels = simulate(30, [[0.9, 0.2], [0.2, 0.9]], [[2.0, 0.5], [0.5, 2.0]])
    >>> net.weights.shape, labels.shape
    ((1, 30, 30), (30,))
    """
    n = whole_number("n", n, 2)
    chance = _blocks(connectivity, "connectivity")
    shape = _blocks(concentration, "concentration")
    if chance.shape != shape.shape:
        raise InputError(
            f"connectivity has shape {chance.shape} and concentration {shape.shape}. "
            "Give them the same shape."
        )
    if not ((chance >= 0) & (chance <= 1)).all():
        raise InputError("connectivity holds probabilities: give values from 0 to 1.")
    if not ((shape > 0) & np.isfinite(shape)).all():
        raise InputError("concentration must be finite and above 0 everywhere.")
    n_layers, n_clusters, _ = chance.shape
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    labels = rng.choice(n_clusters, size=n, p=_proportions(proportions, n_clusters))
    if size_spread is not None:
        mean = shape if block_weight is None else _blocks(block_weight, "block_weight")
        if mean.shape != shape.shape or not ((mean > 0) & np.isfinite(mean)).all():
            raise InputError("block_weight must have the shape of concentration, and be above 0.")
        return draw_sized(rng, labels, chance, shape, mean, size_spread), labels
    if block_weight is not None:
        raise InputError("block_weight is part of the size-corrected model. Give size_spread too.")
    instead = "Give a smaller n, or size_spread (0 for equal sizes) to draw a list of edges."
    require_dense((n_layers, n, n), 8, "The weights", instead)
    weights = np.zeros((n_layers, n, n))
    for layer, span in blocks(n_layers, n):
        rows = weights[layer, span]
        edges = rng.random(rows.shape) < chance[layer][labels[span]][:, labels]
        np.fill_diagonal(edges[:, span], False)
        senders, receivers = np.nonzero(edges)
        draws = rng.standard_gamma(shape[layer, labels[span][senders], labels[receivers]])
        rows[senders, receivers] = np.maximum(draws, _SMALLEST)
    return Multiplex(weights), labels


def _blocks(values: ArrayLike, name: str) -> NDArray[np.float64]:
    array = np.asarray(values, dtype=np.float64)
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2] or array.size == 0:
        raise InputError(f"{name} has shape {array.shape}. Give it as (S, K, K) or (K, K).")
    return array.reshape((-1, *array.shape[-2:]))


def _proportions(values: ArrayLike | None, n_clusters: int) -> NDArray[np.float64]:
    if values is None:
        return np.full(n_clusters, 1 / n_clusters)
    shares = np.asarray(values, dtype=np.float64)
    if shares.shape != (n_clusters,) or not (shares >= 0).all() or abs(shares.sum() - 1) > 1e-6:
        raise InputError(
            f"proportions is {shares.tolist()}. Give {n_clusters} numbers, one for each cluster, "
            "that are not negative and sum to 1."
        )
    return shares / shares.sum()
