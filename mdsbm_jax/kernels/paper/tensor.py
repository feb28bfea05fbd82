"""The dense tensor of shares, and its products with thin matrices.

One number a cell holds both the edge and its log-share. Products unpack it a block at a time,
so no temporary has the tensor's size, and they add the blocks up in the widest float type.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import chex
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.constants import ABSENT
from mdsbm_jax.kernels.arithmetic import einsum, widest

Unpack = Callable[[Array, Array | slice], tuple[Array, Array]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Shares:
    """A network as the kernels take it. Make one with `prepare`; its fields are private.

    Receivers come before senders, because moving a node reads all that it receives. Under
    `shard_map` a device holds some senders, and `_axis` names the mesh axis that they are cut over.
    """

    _cells: Float[Array, "layers receivers senders"]
    _senders: Int[Array, " senders"]  # the node in each column; n marks padding
    _axis: str | None = field(default=None, metadata={"static": True})
    _block_cells: int = field(default=2**20, metadata={"static": True})


def prepare(weights: Float[Array, "layers nodes nodes"]) -> Shares:
    """Turn non-negative weights, with rows sending, into shares. The diagonal is ignored."""
    weights = jnp.asarray(weights, jnp.result_type(weights, 1.0))
    n = weights.shape[-1]
    chex.assert_shape(weights, (None, n, n), exception_type=ValueError)
    edges = (weights > 0) & ~jnp.eye(n, dtype=bool)[None]
    logs = jnp.log(jnp.where(edges, weights, 1))
    counted = edges | ~edges.any(axis=2, keepdims=True)
    logs = jnp.minimum(logs - jax.nn.logsumexp(logs, axis=2, where=counted, keepdims=True), 0)
    return Shares(jnp.where(edges, logs, ABSENT).swapaxes(1, 2), jnp.arange(n, dtype=jnp.int32))


def total(x: Array, axis: str | None) -> Array:
    """Complete a sum over senders, by adding the parts from other devices."""
    return x if axis is None else lax.psum(x, axis)


def of_senders(shares: Shares, x: Float[Array, "*lead nodes"]) -> Float[Array, "*lead senders"]:
    """The entries for this device's senders, with 0 for padding."""
    if shares._axis is None:
        return x
    return jnp.take(x, shares._senders, axis=-1, mode="fill", fill_value=0)


def of_nodes(shares: Shares, x: Float[Array, "*lead senders"]) -> Float[Array, "*lead nodes"]:
    """The inverse of `of_senders`: every device's entries, in node order."""
    if shares._axis is None:
        return x
    empty = jnp.zeros((*x.shape[:-1], shares._cells.shape[1]), x.dtype)
    return total(empty.at[..., shares._senders].set(x, mode="drop"), shares._axis)


def edges_and_logs(cells: Array, layer: Array | slice) -> tuple[Array, Array]:
    """e and e log x."""
    return (cells <= 0).astype(cells.dtype), jnp.minimum(cells, 0)


def sum_over_receivers(
    shares: Shares,
    first: Float[Array, "layers columns nodes"],
    second: Float[Array, "layers columns nodes"],
    unpack: Unpack = edges_and_logs,
) -> tuple[Float[Array, "layers columns senders"], Float[Array, "layers columns senders"]]:
    """sum_j e[s, i, j] first[s, c, j], and sum_j e[s, i, j] log x[s, i, j] second[s, c, j]."""
    cells = shares._cells
    n_layers, _, n_senders = cells.shape

    def multiply(subscripts: str, thin: Array, block: Array) -> Array:
        return einsum(subscripts, thin.astype(cells.dtype), block).astype(widest())

    if cells.size <= shares._block_cells:
        a, b = unpack(cells, slice(None))
        return multiply("scj,sji->sci", first, a), multiply("scj,sji->sci", second, b)

    height, n_blocks = _blocking(shares)

    def one_layer(layer: Array) -> tuple[Array, Array]:
        def add(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            start, block = _block(shares, layer, index, height)
            unseen = (start + jnp.arange(height) >= index * height)[None]
            a, b = (
                multiply("cj,ji->ci", lax.dynamic_slice_in_dim(x, start, height, 1) * unseen, part)
                for x, part in zip(thin, unpack(block, layer), strict=True)
            )
            return sums[0] + a, sums[1] + b

        thin = first[layer], second[layer]
        zero = jnp.zeros((first.shape[1], n_senders), widest())
        return lax.fori_loop(0, n_blocks, add, (zero, zero))

    return lax.map(one_layer, jnp.arange(n_layers))


def sum_over_senders(
    shares: Shares,
    first: Float[Array, "layers columns senders"],
    second: Float[Array, "layers columns senders"],
    unpack: Unpack = edges_and_logs,
) -> tuple[Float[Array, "layers columns nodes"], Float[Array, "layers columns nodes"]]:
    """sum_i e[s, i, j] first[s, c, i], and sum_i e[s, i, j] log x[s, i, j] second[s, c, i]."""
    cells = shares._cells
    n_layers, n_nodes, _ = cells.shape
    first, second = first.astype(cells.dtype), second.astype(cells.dtype)

    def one_layer(layer: Array) -> tuple[Array, Array]:
        def fill(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            start, block = _block(shares, layer, index, height)
            a, b = (
                lax.dynamic_update_slice_in_dim(out, einsum("ji,ic->jc", part, x), start, 0)
                for out, x, part in zip(sums, thin, unpack(block, layer), strict=True)
            )
            return a, b

        height, n_blocks = _blocking(shares)
        thin = first[layer].T, second[layer].T
        zero = jnp.zeros((n_nodes, first.shape[1]), cells.dtype)
        a, b = lax.fori_loop(0, n_blocks, fill, (zero, zero))
        return a.T, b.T

    if cells.size <= shares._block_cells:
        a, b = unpack(cells, slice(None))
        a, b = einsum("sci,sji->scj", first, a), einsum("sci,sji->scj", second, b)
    else:
        a, b = lax.map(one_layer, jnp.arange(n_layers))
    return total(a.astype(widest()), shares._axis), total(b.astype(widest()), shares._axis)


def sum_over_others(
    shares: Shares, x: Float[Array, "columns senders"]
) -> Float[Array, "columns nodes"]:
    """For each node j, the sum of x[c, i] over every sender but j, with an edge to it or not."""
    return total(x.sum(axis=1, keepdims=True), shares._axis) - of_nodes(shares, x)


def _blocking(shares: Shares) -> tuple[int, int]:
    """The receivers in a block, and the blocks in a layer."""
    _, n_nodes, n_senders = shares._cells.shape
    n_blocks = -(-n_nodes // max(1, shares._block_cells // n_senders))
    return -(-n_nodes // n_blocks), n_blocks


def _block(shares: Shares, layer: Array, index: Array, height: int) -> tuple[Array, Array]:
    """A block and its first receiver. The last block of a layer may overlap the one before."""
    _, n_nodes, n_senders = shares._cells.shape
    start = jnp.minimum(index * height, n_nodes - height).astype(layer.dtype)
    corner = layer, start, jnp.zeros_like(start)
    return start, lax.dynamic_slice(shares._cells, corner, (1, height, n_senders))[0]
