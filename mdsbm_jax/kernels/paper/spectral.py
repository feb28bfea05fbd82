"""Products with the standardised edges and log-shares, from which starts and splits are made."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from mdsbm_jax.kernels.paper.tensor import (
    Shares,
    of_nodes,
    of_senders,
    parts,
    real_senders,
    sum_over_receivers,
    sum_over_senders,
    total,
)
from mdsbm_jax.kernels.step import Held

_OUTLIER = 3.0  # standard deviations; log-shares have a long lower tail

Thin = Float[Array, "2 layers columns nodes"]


class Scales(NamedTuple):
    density: Float[Held, " layers"]  # of the known pairs
    mean_log: Float[Held, "layers nodes"]  # over each sender's edges
    spread: Float[Held, " layers"]  # of the log-shares about those means


def standardised_products(
    shares: Shares, scales: Scales, right: Thin, left: Thin
) -> tuple[Thin, Thin]:
    """X right and X' left, for X each layer's edges and log-shares at mean 0 and variance 1."""
    dtype, n_nodes = shares._cells.dtype, total(real_senders(shares).sum(), shares._axis)
    mean_log = of_senders(shares, scales.mean_log)[:, None].astype(dtype)
    precision = (1 / jnp.maximum(scales.spread, 1e-3))[:, None, None].astype(dtype)
    density = scales.density[:, None, None]

    def unpack(cells: Array, layer: Array | slice) -> tuple[Array, Array]:
        logs = jnp.clip((cells - mean_log[layer]) * precision[layer], -_OUTLIER, _OUTLIER)
        edges, _, unknown = parts(cells)
        if shares._has_unknown:  # such a pair gets the mean, and so is 0 once that is taken away
            edges += unknown * density[layer].astype(dtype)
        return edges, jnp.where(cells <= 0, logs, 0)

    def standardise(edges: Array, logs: Array, thin: Array) -> Thin:
        floor = 1 / n_nodes  # keeps nearly empty and nearly full layers from dominating
        expected = density * (thin.sum(axis=2, keepdims=True) - thin)
        centred = (edges - expected) / jnp.sqrt(density * (1 - density) + floor)
        return jnp.stack([centred, logs / jnp.sqrt(density + floor)])

    sent = sum_over_receivers(shares, right[0], right[1], unpack=unpack)
    received = sum_over_senders(
        shares, of_senders(shares, left[0]), of_senders(shares, left[1]), unpack=unpack
    )
    return (
        standardise(of_nodes(shares, sent[0]), of_nodes(shares, sent[1]), right[0]),
        standardise(received[0], received[1], left[0]),
    )
