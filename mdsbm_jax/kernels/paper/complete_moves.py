"""Moves under `complete`: a label changes the node's own row, and the rows of its senders."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import widest
from mdsbm_jax.kernels.paper.likelihood import (
    PairTerms,
    Parameters,
    log_proportions,
    pair_terms,
    row_scores,
    totals,
)
from mdsbm_jax.kernels.paper.moves import Visit, known_senders, pair_change, pick, swapped
from mdsbm_jax.kernels.paper.statistics import Statistics, one_hot, statistics
from mdsbm_jax.kernels.paper.tensor import Shares, of_senders, parts, total


class _State(NamedTuple):
    sums: list[Float[Array, "clusters layers senders"]]  # N, L, and U if any pair is unknown
    terms: PairTerms  # (clusters, layers, senders): each sender's own row of the parameters
    totals: Float[Array, "layers senders"]  # T under the sender's own cluster
    sizes: Float[Array, " clusters"]


class CompleteMoves:
    def __init__(self, shares: Shares, labels: Int[Array, " nodes"], params: Parameters) -> None:
        dtype = shares._cells.dtype
        n_clusters = len(params.proportions)
        stats = statistics(shares, labels, n_clusters)
        self.shares, self.terms = shares, pair_terms(params)
        self.log_proportions = log_proportions(params)
        own = of_senders(shares, labels)
        sums = jnp.take_along_axis(totals(params.concentration, stats.edges), own[None, None], 1)
        self.start = _State(
            [
                x.swapaxes(0, 1).astype(dtype)
                for x in (stats.edges, stats.log_shares, stats.unknown)
                if x is not None
            ],
            PairTerms(*(x.transpose(2, 0, 1)[:, :, own].astype(dtype) for x in self.terms)),
            sums[:, 0].astype(dtype),
            one_hot(labels, n_clusters).sum(axis=1),
        )

    def _row_of(self, node: Array, x: Array) -> Float[Array, "layers clusters 1"]:
        """A node's part of a statistic, on the device that has it."""
        position = jnp.argmax(self.shares._senders == node)
        return lax.dynamic_slice_in_dim(x, position, 1, 2).swapaxes(0, 1).astype(widest())

    def bounds(self, state: _State, visit: Visit, new: Array) -> Array:
        """They are the gains themselves."""
        node, old, cells = visit
        known = known_senders(self.shares, visit)
        before, after = pick(state.terms, old[None]), pick(state.terms, new)
        change = pair_change(cells[None], state.totals[None], before, after)
        incoming = jnp.where(known[None], change, 0).astype(widest()).sum(axis=(1, 2))

        edges, logs, *unknown = (self._row_of(node, x) for x in state.sums)
        receivers = state.sizes - jax.nn.one_hot(old, len(state.sizes), dtype=widest())
        rows = row_scores(self.terms, Statistics(edges, logs, receivers[:, None], None, *unknown))
        outgoing = self.log_proportions + rows.sum(axis=(0, 2))
        mine = jnp.where((self.shares._senders == node).any(), outgoing[new] - outgoing[old], 0)
        return jnp.where(state.sizes[old] > 1, total(incoming + mine, self.shares._axis), -jnp.inf)

    def attempt(
        self, state: _State, visit: Visit, new: Array, bound: Array
    ) -> tuple[Array, _State]:
        node, old, cells = visit
        clusters = jnp.arange(len(state.sizes))
        shift = (clusters == new).astype(cells.dtype) - (clusters == old)
        moved = (shift[:, None, None] * x[None] for x in parts(cells))
        before, after = (pick(state.terms, c).concentration for c in (old, new))
        is_node = self.shares._senders == node
        own_row = self.terms.concentration[:, new][:, None]
        own_total = totals(own_row, self._row_of(node, state.sums[0]))[:, 0].astype(cells.dtype)
        terms = (
            jnp.where(is_node[None, None], row[:, new].T[..., None].astype(cells.dtype), kept)
            for row, kept in zip(self.terms, state.terms, strict=True)
        )
        return bound, _State(
            [x + change for x, change in zip(state.sums, moved, strict=False)],
            PairTerms(*terms),
            jnp.where(is_node[None], own_total, swapped(cells, state.totals, before, after)),
            state.sizes + shift,
        )
