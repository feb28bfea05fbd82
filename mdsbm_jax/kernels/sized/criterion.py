"""The criterion by which K is chosen, for a run of `update`.

It is the ICL of `models/sized/criterion.py`, which explains it. That one serves saved results,
which must open without JAX, and a test holds the two equal.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import xlogy
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import einsum, widest
from mdsbm_jax.kernels.sized.layout import HIDDEN, Tiles
from mdsbm_jax.kernels.sized.passes import Outcome, row_labels
from mdsbm_jax.kernels.sized.scoring import add_at

Table = Float[Array, "layers clusters clusters"]


def icl(blocks: Tiles, outcome: Outcome, design_effect: float | Array = 1.0) -> Array:
    """The ICL of what `update` returned, at the K of its occupied clusters. Higher is better.

    It is a fit's `icl`, given that fit's `design_effect`. The default takes the directions and the
    layers to be independent. In an undirected network every edge is there twice, so give 2.
    """
    tiles, (state, (_, concentration, log_weight), _, value) = jax.tree.map(
        jnp.asarray, (blocks, outcome)
    )
    width = concentration.shape[1]
    sizes = add_at(jnp.zeros(width, widest()), state.labels, 1)
    k, n = jnp.count_nonzero(sizes), sizes.sum()
    edges = _edges_by_block(tiles, row_labels(tiles, state), concentration.shape)
    total = edges.sum(axis=(1, 2))

    # The rates, the mean weights and the concentrations each pay for their free entries. A table
    # that gains less than that gives its gain back instead, but the best always pays in full.
    each = jnp.where(total > 0, jnp.log(jnp.maximum(total, jnp.e**2)) / 2, 0)
    costs = jnp.outer(jnp.stack([(k - 1) ** 2, (k - 1) ** 2, k**2 - 1]), each)
    gains = _gains(edges, _interaction(log_weight, edges), concentration)
    is_best = jnp.arange(len(costs))[:, None] == (gains - costs).argmax(axis=0)[None]
    tables = jnp.where(is_best, costs, jnp.minimum(gains, costs))
    repeats = (1 - design_effect) * xlogy(sizes, sizes / n).sum()
    return value - tables.sum() - each.sum() - (k - 1) / 2 * jnp.log(n) - repeats


def _edges_by_block(tiles: Tiles, labels: Int[Array, " rows"], shape: tuple[int, ...]) -> Table:
    n_layers, width, _ = shape
    is_sent = jnp.arange(len(tiles.rows))[:, None] < tiles.sides[1]
    is_edge = is_sent & (tiles.rows < tiles.height) & (tiles.weights != HIDDEN)
    source = jnp.take_along_axis(tiles.owners, tiles.rows, axis=1, mode="clip")
    block = (tiles.row_layers[source] * width + labels[source]) * width + labels[tiles.partners]
    empty = jnp.zeros(n_layers * width**2, widest())
    return add_at(empty, jnp.where(is_edge, block, -1), 1).reshape(shape)


def _interaction(table: Table, edges: Table) -> Table:
    """What is left of a table after least squares on its rows and columns, weighted by edges."""
    spread = edges / jnp.maximum(edges.sum(axis=2, keepdims=True), 1)

    def centred(x: Table) -> Table:
        return x - (spread * x).sum(axis=2, keepdims=True)

    normal = jax.vmap(jnp.diag)(edges.sum(axis=1)) - einsum("skh,skg->shg", edges, spread)
    inverse = jnp.linalg.pinv(normal, rtol=jnp.finfo(edges.dtype).eps ** 0.625, hermitian=True)
    columns = einsum("shg,skg->sh", inverse, edges * centred(table))
    return centred(table - columns[:, None])


def _gains(edges: Table, log_weight: Table, concentration: Table) -> Float[Array, "3 layers"]:
    """Roughly what the likelihood would lose if each table were the same in all blocks."""
    total = jnp.maximum(edges.sum(axis=(1, 2), keepdims=True), 1)
    margins = edges.sum(axis=2, keepdims=True) * edges.sum(axis=1, keepdims=True)
    log_shape = jnp.log(concentration)
    log_shape -= (edges * log_shape).sum(axis=(1, 2), keepdims=True) / total
    by_block = (
        xlogy(edges, edges * total / jnp.maximum(margins, 1)),
        edges * concentration * log_weight**2 / 2,
        edges * (1 + concentration) / (1 + 2 * concentration) * log_shape**2 / 2,
    )
    return jnp.stack(by_block).sum(axis=(2, 3))
