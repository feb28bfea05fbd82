"""Good starts for `update`: k-means on the spectral embeddings that `fit` itself starts from."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.kernels.k_means import k_means
from mdsbm_jax.kernels.sized import spectrum
from mdsbm_jax.kernels.sized.layout import HIDDEN, SILENT
from mdsbm_jax.kernels.sized.parameters import Sums
from mdsbm_jax.kernels.sized.passes import State
from mdsbm_jax.kernels.sized.preparing import MOVE_PROBABILITY, Prepared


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
    own = k_means(points, n_clusters, width, key)
    labels, is_used = whole.labels.at[:n].set(own), jnp.zeros(width, bool).at[own].set(True)
    # For its first pass, each cluster has the parameters of the whole network.
    sums = Sums(*(x * jnp.outer(is_used, is_used)[None] for x in whole.sums))
    moving = jnp.full_like(whole.move_probability, MOVE_PROBABILITY)
    return whole._replace(labels=labels, wanted=labels, sums=sums, move_probability=moving)
