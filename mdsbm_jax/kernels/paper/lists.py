"""A network's edges as lists, for which time and memory follow the edges and not the pairs.

A *row* is a sender in one layer, and is numbered layer * nodes + sender. The edges are listed in
two forms. `Lists` serves the sums over all edges, which take the place of products with the
tensor. `Incoming` serves the C-step, which asks what one node receives.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.constants import ABSENT
from mdsbm_jax.kernels.step import Held


class Chunks(NamedTuple):
    """Pairs, cut into chunks of a few slots. All pairs of a chunk have one end, its owner.

    Summing a chunk's slots is one loop of gathers, and only the chunks' sums need a scatter,
    which costs several times as much.
    """

    owners: Int[Held, " chunks"]  # in rising order
    others: Int[Held, "slots chunks"]  # each pair's other end
    cells: Float[Held, "slots chunks"]  # as in the tensor, with `ABSENT` in a spare slot


class Lists(NamedTuple):
    """The edges, and then the unknown pairs if there are any, in chunks by each of their ends."""

    by_row: tuple[Chunks, ...]
    by_receiver: tuple[Chunks, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Incoming:
    """The edges and unknown pairs in the order of their receivers.

    Attributes:
        starts: where each receiver's pairs begin.
        rows: each pair's row. Spare entries follow, so that a piece can be read from any pair.
        cells: each pair's cell of the tensor, and `ABSENT` for a spare entry.
        piece: the number of pairs that the sequential C-step reads at a time.
    """

    starts: Int[Held, " nodes+1"]
    rows: Int[Held, " room"]
    cells: Float[Held, " room"]
    piece: int = field(metadata={"static": True})


def sums_by_owner(
    chunks: Chunks,
    weights: Float[Array, "slots chunks"],
    table: Float[Array, "others columns"],
    n_owners: int,
) -> Float[Array, "owners columns"]:
    """Return each owner's sum, over its pairs, of weight * table[other end]."""
    # A sum in Python, and not over an axis, lets XLA fuse all the gathers into one loop.
    by_chunk = sum(
        weights[slot, :, None].astype(table.dtype) * table.at[others].get(mode="promise_in_bounds")
        for slot, others in enumerate(chunks.others)
    )
    return jax.ops.segment_sum(
        by_chunk, chunks.owners, n_owners, indices_are_sorted=True, mode="promise_in_bounds"
    )


def received_by(incoming: Incoming, node: Array, n_rows: int) -> Float[Array, " rows"]:
    """Return the cells of all that one node receives, as the tensor would hold them."""
    last = incoming.starts[node + 1]

    def fill(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        start, found = carry
        rows, cells = (
            lax.dynamic_slice_in_dim(x, start, incoming.piece)
            for x in (incoming.rows, incoming.cells)
        )
        rows = jnp.where(start + jnp.arange(incoming.piece) < last, rows, n_rows)
        return start + incoming.piece, found.at[rows].set(cells, mode="drop")

    first = incoming.starts[node], jnp.full(n_rows, ABSENT, incoming.cells.dtype)
    return lax.while_loop(lambda carry: carry[0] < last, fill, first)[1]
