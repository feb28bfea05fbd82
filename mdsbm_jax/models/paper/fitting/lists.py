"""Listing a network's edges and unknown pairs for the kernels, on the host."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.constants import ABSENT, UNKNOWN
from mdsbm_jax.kernels.paper.lists import Chunks, Incoming, Lists
from mdsbm_jax.kernels.step import rounded_up
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.pairs import Indices, Pairs
from mdsbm_jax.network.shares import Rows, log_shares


class Listed(NamedTuple):
    """The cells of the tensor that are not `ABSENT`, in the order of their rows."""

    rows: Indices
    receivers: Indices
    cells: NDArray[np.floating]

    def take(self, chosen: NDArray[Any]) -> "Listed":
        return Listed(*(x[chosen] for x in self))


def of_edges(edges: Edges, size: int, dtype: str) -> Listed:
    """List a network whose nodes are padded to `size`."""
    logs = np.concatenate([log_shares(edges, layer) for layer in range(len(edges.layers))])
    pairs: Pairs = edges.pairs if edges.unknown is None else edges.pairs.followed_by(edges.unknown)
    cells = np.pad(np.minimum(logs, 0), (0, len(pairs.layer) - len(logs)), constant_values=UNKNOWN)
    rows = pairs.layer.astype(np.int32) * size + pairs.source.astype(np.int32)
    listed = Listed(rows, pairs.target.astype(np.int32), cells.astype(dtype))
    return listed.take(np.argsort(rows, kind="stable"))


def of_tensor(cells: NDArray[np.floating]) -> Listed:
    """List a tensor, whose axes are layers, receivers and senders."""
    by_row = cells.swapaxes(1, 2).reshape(-1, cells.shape[1])
    rows, receivers = (x.astype(np.int32) for x in np.nonzero(by_row != ABSENT))
    return Listed(rows, receivers, by_row[rows, receivers])


def summaries(listed: Listed, n_layers: int, size: int, n: int) -> Rows:
    """The sums over each row's edges, as `write_shares` makes them for the tensor."""
    rows, _, logs = listed.take(listed.cells <= 0)
    found = np.zeros((5, n_layers * size))
    np.maximum.at(found[1], rows, np.exp(logs, dtype=np.float64))
    np.minimum.at(found[2], rows, logs)
    for place, values in ((0, None), (3, logs), (4, logs**2)):
        found[place] = np.bincount(rows, values, found.shape[1])
    degree, *others = found.reshape(5, n_layers, size)[..., :n]
    return Rows(np.empty((n_layers, n, 0), np.uint8), degree.astype(np.int64), *others)


def incoming(listed: Listed, n_layers: int, size: int) -> Incoming:
    """The list by receiver, with NumPy's arrays."""
    # About the in-degree at a density of 1%. It follows from the shape, as compiled code must.
    piece = 2 ** max(5, (n_layers * size).bit_length() - 7)
    # Every small network has one length, and so can share compiled code.
    room = max(2**17, rounded_up(len(listed.rows) + piece, 4))
    ordered = listed.take(np.argsort(listed.receivers, kind="stable"))
    starts = np.cumsum(np.bincount(listed.receivers + 1, minlength=size + 1), dtype=np.int32)
    spare = 0, room - len(ordered.rows)
    cells = np.pad(ordered.cells, spare, constant_values=ABSENT)
    return Incoming(starts, np.pad(ordered.rows, spare), cells, piece)


def in_chunks(listed: Listed) -> Lists:
    """The lists for sums over all edges, with NumPy's arrays."""
    kinds = [listed.take(kept) for kept in (listed.cells <= 0, listed.cells > 0) if kept.any()]
    return Lists(
        tuple(_chunks(x.rows, x.receivers, x.cells) for x in kinds),
        tuple(_chunks(x.receivers, x.rows, x.cells) for x in kinds),
    )


def _chunks(owners: Indices, others: Indices, cells: NDArray[np.floating]) -> Chunks:
    order, degree = np.argsort(owners, kind="stable"), np.bincount(owners)
    # Longer chunks need fewer scatters, and shorter ones leave fewer slots spare.
    slots = 4 if len(owners) < 32 * np.count_nonzero(degree) else 8
    counts = -(-degree // slots)
    n_chunks = rounded_up(counts.sum(), 8)
    spare = counts * slots - degree
    places = np.arange(len(owners)) + np.repeat(np.cumsum(spare) - spare, degree)
    ends, values = np.zeros(n_chunks * slots, np.int32), np.full(n_chunks * slots, ABSENT)
    ends[places], values[places] = others[order], cells[order]
    of_chunks = np.repeat(np.arange(len(degree), dtype=np.int32), counts)
    return Chunks(
        np.pad(of_chunks, (0, n_chunks - len(of_chunks)), "edge"),
        np.ascontiguousarray(ends.reshape(-1, slots).T),
        np.ascontiguousarray(values.reshape(-1, slots).T, cells.dtype),
    )
