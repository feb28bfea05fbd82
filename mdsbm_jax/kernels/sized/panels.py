"""Sums over all pairs of nodes, when the rate of a pair has the factor exp(beta . x[i, j]).

The totals of the clusters then no longer give a node's exposure. It is the product of the matrix of
those factors with an (n, K) matrix of sizes. That matrix is never formed: it is made and used a few
*panels* at a time. A panel holds the covariates of a group of senders with some *cells* of
receivers. A cell is one node, or a branch of a binary tree whose nodes are far from the group.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.constants import LARGEST_OFFSET
from mdsbm_jax.kernels.arithmetic import einsum, widest
from mdsbm_jax.kernels.step import Held

_Found = TypeVar("_Found")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Panels:
    """The covariates of all pairs. Each step of a sum takes one batch of panels.

    The leaves of the tree are the first cells, then come their parents, and so on. The cell after
    the last is empty, and pads the panels.
    """

    values: Float[Held, "variants batches panels covariates senders cells"]
    groups: Int[Held, "batches panels"]  # group g has the leaves from g * senders on
    cells: Int[Held, "batches panels cells"]
    n_batches: Int[Held, ""]  # in use
    variant_of: Int[Held, " layers"]
    row_leaves: Int[Held, " rows"]  # layer * n_leaves + leaf; for padding, beyond all of those
    n_leaves: int = field(metadata={"static": True})
    levels: int = field(metadata={"static": True})


class _Batch(NamedTuple):
    layer: Int[Array, ""]
    groups: Int[Array, " panels"]
    cells: Int[Array, "panels cells"]
    values: Float[Array, "panels covariates senders cells"]
    kernel: Float[Array, "panels senders cells"]  # exp(beta . x), and 0 for a node and itself


class Totals(NamedTuple):
    """What the rates of all pairs add up to."""

    sent: Float[Array, "rows clusters"]  # by each row, to each cluster
    received: Float[Array, " rows"]
    moments: Float[Array, "layers covariates"]  # the sum of rate * x


def offset(coefficients: Array, values: Array) -> Array:
    """coefficients . values, where the covariates are the first axis of both."""
    terms = (x * y.astype(x.dtype) for x, y in zip(coefficients, values, strict=True))
    return jnp.clip(sum(terms), -LARGEST_OFFSET, LARGEST_OFFSET)


def exposures(
    panels: Panels, beta: Array, sizes: Float[Array, "rows clusters"], incoming: Array
) -> Float[Array, "rows clusters"]:
    """For each row i, the sum of exp(beta . x[i, j]) sizes[j] over the other rows of its layer.

    If `incoming`, the factor is that of the pair (j, i).
    """
    leaves = _by_leaf(panels, sizes)

    def of_senders() -> Array:
        cells, empty = _pooled(panels, leaves), jnp.zeros_like(_by_group(panels, leaves))
        found = _summed(panels, beta, lambda total, x: _add_sent(total, x, cells), empty)
        return found.reshape(leaves.shape)

    def of_receivers() -> Array:
        groups, empty = _by_group(panels, leaves), jnp.zeros_like(_pooled(panels, leaves))
        found = _summed(panels, beta, lambda total, x: _add_received(total, x, groups), empty)
        return _handed_down(panels, found)

    return _by_row(panels, lax.cond(incoming, of_receivers, of_senders))


def totals(
    panels: Panels,
    beta: Array,
    senders: Float[Array, "rows clusters"],
    receivers: Float[Array, "rows clusters"],
) -> Totals:
    """Sums of the rates exp(beta . x[i, j]) senders[i] . receivers[j]."""
    groups = _by_group(panels, _by_leaf(panels, senders))
    cells = _pooled(panels, _by_leaf(panels, receivers))

    def add(found: tuple[Array, Array, Array], x: _Batch) -> tuple[Array, Array, Array]:
        sent, received, moments = found
        plain = einsum("brk,bck->brc", groups[x.layer, x.groups], cells[x.layer, x.cells])
        moment = (x.values * (plain * x.kernel)[:, None]).sum(axis=(2, 3)).astype(widest()).sum(0)
        received = _add_received(received, x, groups)
        return _add_sent(sent, x, cells), received, moments.at[x.layer].add(moment)

    empty = jnp.zeros_like(groups), jnp.zeros_like(cells), jnp.zeros(beta.shape, widest())
    sent, received, moments = _summed(panels, beta, add, empty)
    received = (_by_row(panels, _handed_down(panels, received)) * receivers).sum(axis=1)
    return Totals(_by_row(panels, sent) * senders, received, moments)


def _summed(
    panels: Panels, beta: Array, add: Callable[[_Found, _Batch], _Found], empty: _Found
) -> _Found:
    """Add up something over all batches of panels in all layers."""
    n_senders = panels.values.shape[-2]

    def visit(step: Array, found: _Found) -> _Found:
        layer, batch = jnp.divmod(step, panels.n_batches)
        groups, cells = panels.groups[batch], panels.cells[batch]
        values = panels.values[panels.variant_of[layer], batch]
        own = groups[:, None] * n_senders + jnp.arange(n_senders, dtype=groups.dtype)[None]
        kernel = jnp.exp(offset(beta[layer], values.swapaxes(0, 1)))
        kernel = jnp.where(own[:, :, None] == cells[:, None], 0, kernel)
        return add(found, _Batch(layer, groups, cells, values, kernel))

    return lax.fori_loop(jnp.int32(0), len(beta) * panels.n_batches, visit, empty)


def _add_sent(by_group: Array, x: _Batch, cells: Array) -> Array:
    sums = einsum("brc,bck->brk", x.kernel, cells[x.layer, x.cells])
    return by_group.at[x.layer, x.groups].add(sums, mode="promise_in_bounds")


def _add_received(by_cell: Array, x: _Batch, groups: Array) -> Array:
    sums = einsum("brc,brk->bck", x.kernel, groups[x.layer, x.groups])
    return by_cell.at[x.layer, x.cells].add(sums, mode="promise_in_bounds")


def _by_leaf(panels: Panels, rows: Array) -> Float[Array, "layers leaves clusters"]:
    n_layers, width = len(panels.variant_of), rows.shape[1]
    empty = jnp.zeros((n_layers * panels.n_leaves, width), rows.dtype)
    return empty.at[panels.row_leaves].set(rows, mode="drop").reshape(n_layers, -1, width)


def _by_row(panels: Panels, leaves: Array) -> Float[Array, "rows clusters"]:
    flat = leaves.reshape(-1, leaves.shape[-1])
    return flat.at[panels.row_leaves].get(mode="fill", fill_value=0)


def _by_group(panels: Panels, leaves: Array) -> Float[Array, "layers groups senders clusters"]:
    return leaves.reshape(len(leaves), -1, panels.values.shape[-2], leaves.shape[-1])


def _pooled(panels: Panels, leaves: Array) -> Float[Array, "layers cells clusters"]:
    """The sum over the leaves of each cell."""
    found = [leaves]
    for _ in range(panels.levels):
        found.append(found[-1].reshape(len(leaves), -1, 2, leaves.shape[-1]).sum(axis=2))
    return jnp.concatenate([*found, jnp.zeros_like(leaves[:, :1])], axis=1)


def _handed_down(panels: Panels, cells: Array) -> Float[Array, "layers leaves clusters"]:
    """For each leaf, the sum over the cells that hold it."""
    found, start = cells[:, : panels.n_leaves], 0
    for up in range(1, panels.levels + 1):
        start += panels.n_leaves >> (up - 1)
        found += jnp.repeat(cells[:, start : start + (panels.n_leaves >> up)], 2**up, axis=1)
    return found
