"""The tensor of log-shares, and its products with thin matrices (those with few columns).

Each cell is one number that says both whether there is an edge and what its log-share is. The
products unpack the tensor a tile at a time, so that no temporary array is as large as the tensor,
and they add the tiles up in the thin matrices' float type. A sparse network has `Lists` in the
tensor's place, and the functions here give the same answers from them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import chex
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mdsbm_jax.constants import ABSENT, UNKNOWN
from mdsbm_jax.kernels.arithmetic import einsum
from mdsbm_jax.kernels.paper.lists import Chunks, Incoming, Lists, received_by, sums_by_owner

BySender = Float[Array, "layers columns senders"]
ByNode = Float[Array, "layers columns nodes"]

Unpack = Callable[[Array, Array | slice], Sequence[Array]]
"""A function that turns cells, and the layer that they are from, into the arrays to multiply."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Shares:
    """A network in the form that the kernels take. Make one with `prepare`.

    Its fields are private. The receivers' axis comes before the senders', because moving a node
    reads all that it receives. Under `shard_map` each device holds some of the senders, and `_axis`
    names the mesh axis that divides them. The last nodes may be padding, which has no edges, a
    label of -1 and memberships of 0.
    """

    _cells: Float[Array, "layers receivers senders"]  # with no receivers, if there are `_lists`
    _senders: Int[Array, " senders"]  # the node in each column; `nodes` marks padding
    _axis: str | None = field(default=None, metadata={"static": True})
    _tile_cells: int = field(default=2**20, metadata={"static": True})
    _has_unknown: bool = field(default=False, metadata={"static": True})
    _incoming: Incoming | None = None
    _lists: Lists | None = None


def prepare(
    weights: Float[Array, "layers nodes nodes"],
    unknown: Bool[Array, "layers nodes nodes"] | None = None,
) -> Shares:
    """Turn weights into the `Shares` that the other kernels take.

    Args:
        weights: (S, n, n) and not negative, with senders in rows. The diagonal is ignored.
        unknown: (S, n, n), true for the pairs that were not observed. They count neither as edges
            nor as absences, whatever their weights.
    """
    weights = jnp.asarray(weights, jnp.result_type(weights, 1.0))
    n = weights.shape[-1]
    chex.assert_shape(weights, (None, n, n), exception_type=ValueError)
    pairs = ~jnp.eye(n, dtype=bool)[None]
    edges, without = (weights > 0) & pairs, jnp.asarray(ABSENT, weights.dtype)
    if unknown is not None:
        chex.assert_shape(unknown, weights.shape, exception_type=ValueError)
        hidden = jnp.asarray(unknown, bool) & pairs
        edges, without = edges & ~hidden, jnp.where(hidden, UNKNOWN, without)
    logs = jnp.log(jnp.where(edges, weights, 1))
    counted = edges | ~edges.any(axis=2, keepdims=True)
    logs = jnp.minimum(logs - jax.nn.logsumexp(logs, axis=2, where=counted, keepdims=True), 0)
    cells = jnp.where(edges, logs, without).swapaxes(1, 2)
    return Shares(cells, jnp.arange(n, dtype=jnp.int32), _has_unknown=unknown is not None)


def lists_edges(shares: Shares) -> bool:
    """Return whether `shares` holds lists of edges in the place of the tensor."""
    return shares._lists is not None


def n_receivers(shares: Shares) -> int:
    """Return the number of nodes, including any padding."""
    return shares._cells.shape[1 if shares._lists is None else 2]


def received(shares: Shares, node: Array) -> Float[Array, "layers senders"]:
    """Return the cells of all that one node receives."""
    if shares._lists is None or shares._incoming is None:
        return lax.dynamic_index_in_dim(shares._cells, node, axis=1, keepdims=False)
    n_layers, _, n = shares._cells.shape
    return received_by(shares._incoming, node, n_layers * n).reshape(n_layers, n)


def total(x: Array, axis: str | None) -> Array:
    """Complete a sum over senders, by adding the parts from other devices."""
    return x if axis is None else lax.psum(x, axis)


def real_senders(shares: Shares) -> Bool[Array, " senders"]:
    """Return which of this device's senders are nodes, and not padding."""
    return shares._senders < n_receivers(shares)


def of_senders(shares: Shares, x: Float[Array, "*lead nodes"]) -> Float[Array, "*lead senders"]:
    """Return the entries of `x` that belong to this device's senders, with 0 for padding."""
    if shares._axis is None:
        return x
    return jnp.take(x, shares._senders, axis=-1, mode="fill", fill_value=0)


def of_nodes(shares: Shares, x: Float[Array, "*lead senders"]) -> Float[Array, "*lead nodes"]:
    """Gather the senders' entries from all devices, in node order. This inverts `of_senders`."""
    if shares._axis is None:
        return x
    empty = jnp.zeros((*x.shape[:-1], n_receivers(shares)), x.dtype)
    return total(empty.at[..., shares._senders].set(x, mode="drop"), shares._axis)


def parts(cells: Array, layer: Array | slice = slice(None)) -> tuple[Array, Array, Array]:
    """Unpack cells into the edge indicator e, e log x, and the indicator of an unknown pair."""
    edges, unknown = (x.astype(cells.dtype) for x in (cells <= 0, cells == UNKNOWN))
    return edges, jnp.minimum(cells, 0), unknown


def sum_over_receivers(shares: Shares, *thin: ByNode, unpack: Unpack = parts) -> list[BySender]:
    """Return sum_j part[s, i, j] thin[s, c, j], pairing each thin matrix with one of `parts`."""
    cells = shares._cells
    n_layers, _, n_senders = cells.shape
    dtype = _narrower(cells, thin[0])

    def multiply(subscripts: str, factors: Sequence[Array], tile: Sequence[Array]) -> list[Array]:
        return [
            einsum(subscripts, x.astype(dtype), part.astype(dtype)).astype(x.dtype)
            for x, part in zip(factors, tile, strict=False)
        ]

    if cells.size <= shares._tile_cells:
        return multiply("scj,sji->sci", thin, unpack(cells, slice(None)))

    height, n_tiles = _tiling(shares)

    def one_layer(layer: Array) -> list[Array]:
        def add(index: Array, sums: list[Array]) -> list[Array]:
            start, tile = _tile(shares, layer, index, height)
            unseen = (start + jnp.arange(height) >= index * height)[None]
            factors = [lax.dynamic_slice_in_dim(x, start, height, 1) * unseen for x in here]
            return jax.tree.map(jnp.add, sums, multiply("cj,ji->ci", factors, unpack(tile, layer)))

        here = [x[layer] for x in thin]
        zeros = [jnp.zeros((len(x), n_senders), x.dtype) for x in here]
        return lax.fori_loop(0, n_tiles, add, zeros)

    return lax.map(one_layer, jnp.arange(n_layers))


def sum_over_senders(shares: Shares, *thin: BySender, unpack: Unpack = parts) -> list[ByNode]:
    """Return sum_i part[s, i, j] thin[s, c, i], pairing each thin matrix with one of `parts`."""
    cells = shares._cells
    n_layers, n_nodes, _ = cells.shape
    dtype = _narrower(cells, thin[0])
    factors = [x.astype(dtype) for x in thin]

    def one_layer(layer: Array) -> list[Array]:
        def fill(index: Array, sums: list[Array]) -> list[Array]:
            start, tile = _tile(shares, layer, index, height)
            return [
                lax.dynamic_update_slice_in_dim(out, einsum("ji,ic->jc", part, x), start, 0)
                for out, x, part in zip(sums, here, unpack(tile.astype(dtype), layer), strict=False)
            ]

        height, n_tiles = _tiling(shares)
        here = [x[layer].T for x in factors]
        zeros = [jnp.zeros((n_nodes, x.shape[1]), dtype) for x in here]
        return [x.T for x in lax.fori_loop(0, n_tiles, fill, zeros)]

    if cells.size <= shares._tile_cells:
        pairs = zip(factors, unpack(cells.astype(dtype), slice(None)), strict=False)
        sums = [einsum("sci,sji->scj", x, part) for x, part in pairs]
    else:
        sums = lax.map(one_layer, jnp.arange(n_layers))
    return [total(x.astype(thin[0].dtype), shares._axis) for x in sums]


def sum_over_members(shares: Shares, membership: Float[Array, "clusters nodes"]) -> list[BySender]:
    """Return sum_j part[s, i, j] membership[h, j], for each of the `parts` that the network has."""
    n_layers, _, n = shares._cells.shape
    if shares._lists is None:
        in_layers = jnp.broadcast_to(membership, (n_layers, *membership.shape))
        return sum_over_receivers(shares, *[in_layers] * (2 + shares._has_unknown))
    # A gather that is used twice is written to memory, so each part gets a table of its own.
    tables = lax.optimization_barrier((membership.T,) * 3)
    sums = _listed_sums(shares._lists.by_row, tables, n_layers * n)
    return [x.reshape(n_layers, n, -1).swapaxes(1, 2) for x in sums]


def sum_over_pairs(
    shares: Shares, per_edge: BySender, per_log: BySender, per_pair: BySender
) -> list[ByNode]:
    """Return arrays that add up to each node j's sum over its known pairs with senders i.

    A pair adds per_pair + e[s, i, j] (per_edge + per_log log x[s, i, j]), each at [s, c, i].
    """
    thin = (per_edge, per_log, -per_pair) if shares._has_unknown else (per_edge, per_log)
    others = total(per_pair.sum(axis=2, keepdims=True), shares._axis) - of_nodes(shares, per_pair)
    if shares._lists is None:
        return [*sum_over_senders(shares, *thin), others]
    tables = [x.swapaxes(1, 2).reshape(-1, x.shape[1]) for x in thin]
    sums = _listed_sums(shares._lists.by_receiver, tables, n_receivers(shares))
    return [*(x.T[None] for x in sums), others]


def _listed_sums(lists: Sequence[Chunks], tables: Sequence[Array], n_owners: int) -> list[Array]:
    """Pair each table with one of `parts`. The first two come from the edges' list."""
    return [
        sums_by_owner(chunks, parts(chunks.cells)[part], tables[part], n_owners)
        for part, chunks in enumerate([lists[0], *lists])
    ]


def _narrower(first: Array, second: Array) -> jnp.dtype:
    return min(first.dtype, second.dtype, key=lambda dtype: dtype.itemsize)


def _tiling(shares: Shares) -> tuple[int, int]:
    """Return the number of receivers in a tile, and the number of tiles in a layer."""
    _, n_nodes, n_senders = shares._cells.shape
    n_tiles = -(-n_nodes // max(1, shares._tile_cells // n_senders))
    return -(-n_nodes // n_tiles), n_tiles


def _tile(shares: Shares, layer: Array, index: Array, height: int) -> tuple[Array, Array]:
    """Return a tile's first receiver and its cells. The last tile may overlap the one before."""
    _, n_nodes, n_senders = shares._cells.shape
    start = jnp.minimum(index * height, n_nodes - height).astype(layer.dtype)
    corner = layer, start, jnp.zeros_like(start)
    return start, lax.dynamic_slice(shares._cells, corner, (1, height, n_senders))[0]
