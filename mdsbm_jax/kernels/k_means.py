"""k-means under `jit` and `vmap`, from which the public starts of both models begin."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import einsum

_TRIES = 8  # runs of k-means, of which the tightest is kept
_LLOYD_STEPS = 10  # the model's passes finish the job


def k_means(
    points: Float[Array, "nodes rank"], n_clusters: int | Array, width: int, key: Array
) -> Int[Array, " nodes"]:
    """Return the labels of the tightest of several runs. `width` is the most that K can be."""
    is_allowed = jnp.arange(width) < n_clusters
    tries = jax.vmap(lambda own: _one_run(jnp.asarray(points), is_allowed, own))
    partitions, scatters = tries(jax.random.split(key, _TRIES))
    return partitions[scatters.argmin()]


def _one_run(points: Array, is_allowed: Array, key: Array) -> tuple[Int[Array, " nodes"], Array]:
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
