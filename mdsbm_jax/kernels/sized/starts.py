"""Good starts for `update`: k-means on the spectral embeddings that `fit` itself starts from."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.kernels.arithmetic import einsum
from mdsbm_jax.kernels.sized import spectrum
from mdsbm_jax.kernels.sized.layout import HIDDEN, SILENT
from mdsbm_jax.kernels.sized.parameters import Sums
from mdsbm_jax.kernels.sized.passes import State
from mdsbm_jax.kernels.sized.preparing import MOVE_PROBABILITY, Prepared

_TRIES = 8  # runs of k-means, of which the tightest is kept
_LLOYD_STEPS = 10  # the passes finish the job


def embed(prepared: Prepared, rank: int, seed: int = 0) -> NDArray[np.float32]:
    """(views, n, rank): the nodes as points whose directions do not depend on their sizes.

    The views show communities and roles, each in the edges and, if they differ, in the weights.
    Which one suits a network is not known beforehand, so start from each. Choose a `rank` some
    way above the largest K. This runs on the host, outside `jit`.
    """
    from scipy.sparse import csr_array

    if rank < 2:
        raise InputError(f"An embedding needs a rank of at least 2, not {rank}.")
    tiles, rows = prepared.blocks, prepared.shape.rows
    sent = slice(tiles.sides[1])
    tile, entry = np.nonzero((tiles.rows[sent] < tiles.height) & (tiles.weights[sent] != HIDDEN))
    ends = tiles.owners[tile, tiles.rows[tile, entry]], tiles.partners[tile, entry]
    values = np.where(prepared.balanced == SILENT, np.float32(1), prepared.balanced)
    weights, rng = csr_array((values, ends), (len(rows.nodes),) * 2), np.random.default_rng(seed)
    views = spectrum.views_of(weights)
    return np.stack([spectrum.embed(weights, rows, view, rank, rng)[0] for view in views])


def start(
    prepared: Prepared,
    points: Float[Array, "nodes rank"],
    n_clusters: int | Array,
    width: int,
    key: Array,
) -> State:
    """The state of a run whose labels are from k-means on one view of `embed`.

    `points`, `n_clusters` and the random `key` may be traced, so `vmap` can run over all three.
    Every run of a batch has room for `width` clusters, and none gets more.
    """
    whole, n = jax.tree.map(jnp.asarray, prepared.whole), prepared.shape.rows.n_nodes
    if np.ndim(points) != 2 or len(points) != n:
        raise InputError(f"Give one view of `embed`, with a row for each of the {n} nodes.")
    is_allowed = jnp.arange(width) < n_clusters
    tries = jax.vmap(lambda own: _k_means(jnp.asarray(points), is_allowed, own))
    partitions, scatters = tries(jax.random.split(key, _TRIES))
    own = partitions[scatters.argmin()]
    labels, is_used = whole.labels.at[:n].set(own), jnp.zeros(width, bool).at[own].set(True)
    # For its first pass, each cluster has the parameters of the whole network.
    sums = Sums(*(x * jnp.outer(is_used, is_used)[None] for x in whole.sums))
    moving = jnp.full_like(whole.move_probability, MOVE_PROBABILITY)
    return whole._replace(labels=labels, wanted=labels, sums=sums, move_probability=moving)


def _k_means(points: Array, is_allowed: Array, key: Array) -> tuple[Int[Array, " nodes"], Array]:
    """Lloyd's algorithm from k-means++ seeds. It returns the labels and their scatter."""
    width = len(is_allowed)

    def seed(nearest: Array, own_key: Array) -> tuple[Array, Array]:
        centre = points[jax.random.categorical(own_key, jnp.log(nearest))]
        return jnp.minimum(nearest, jnp.square(points - centre[None]).sum(axis=1)), centre

    def distances(centres: Array) -> Array:
        """Squared, less the point's own squared length."""
        lengths = jnp.where(is_allowed, jnp.square(centres).sum(axis=1), jnp.inf)
        return lengths[None] - 2 * einsum("nd,kd->nk", points, centres)

    def step(_: Array, centres: Array) -> Array:
        members = jax.nn.one_hot(distances(centres).argmin(axis=1), width, dtype=points.dtype)
        sizes = members.sum(axis=0)[:, None]
        means = einsum("nk,nd->kd", members, points) / jnp.maximum(sizes, 1)
        return jnp.where(sizes > 0, means, centres)

    farthest = jnp.full(len(points), jnp.finfo(points.dtype).max, points.dtype)
    _, seeds = lax.scan(seed, farthest, jax.random.split(key, width))
    last = distances(lax.fori_loop(0, _LLOYD_STEPS, step, seeds))
    return last.argmin(axis=1).astype(jnp.int32), last.min(axis=1).sum()
