"""What moving one node does to each objective, with the parameters held fixed.

A move changes one pair in every sender's row, so it is scored from the state that these classes
carry and one slice of the tensor: O(S n K^2) for `hybrid` and O(S n K) for `complete`.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mdsbm_jax.constants import UNKNOWN
from mdsbm_jax.kernels.arithmetic import widest
from mdsbm_jax.kernels.paper.likelihood import (
    PairTerms,
    Parameters,
    layer_scores,
    log_proportions,
    logsumexp,
    pair_terms,
    row_scores,
    totals,
)
from mdsbm_jax.kernels.paper.statistics import Statistics, statistics
from mdsbm_jax.kernels.paper.tensor import Shares, of_senders, parts, total
from mdsbm_jax.kernels.special import lgamma_swap


class Visit(NamedTuple):
    node: Int[Array, ""]
    label: Int[Array, ""]
    received: Float[Array, "layers senders"]  # its slice of the tensor


class Moves(Protocol):
    """An objective, as the sweep sees it."""

    start: Any  # the state before any move

    def score(self, state: Any, visit: Visit, new: Array) -> tuple[Array, Array]:
        """The gain of moving a node to each of `new`, and work for `commit` to reuse."""

    def commit(self, state: Any, visit: Visit, new: Array, work: Array) -> Any:
        """The state after one of those moves."""


def pair_change(cells: Array, sums: Array, old: PairTerms, new: PairTerms) -> Array:
    """The change in a sender's row when one receiver's terms go from `old` to `new`."""
    with_edge = (
        (new.present - old.present)
        + (new.concentration - old.concentration) * cells
        + lgamma_swap(sums, old.concentration, new.concentration)
    )
    return jnp.where(cells <= 0, with_edge, new.absent - old.absent)


def _known(shares: Shares, visit: Visit) -> Bool[Array, "#layers senders"]:
    """The senders that are known to have an edge to the node, or to have none."""
    others = ((shares._senders != visit.node) & (shares._senders < shares._cells.shape[1]))[None]
    return others & (visit.received != UNKNOWN) if shares._has_unknown else others


def _pick(terms: PairTerms, clusters: Array) -> PairTerms:
    """Index the first axis."""
    return PairTerms(*(x.at[clusters].get(mode="promise_in_bounds") for x in terms))


class _HybridState(NamedTuple):
    log_weights: Float[Array, "clusters layers senders"]  # of each layer's mixture, normalised
    totals: Float[Array, "clusters layers senders"]


class HybridMoves:
    """A node's label changes the rows of those who send to it, under every sender cluster."""

    def __init__(self, shares: Shares, labels: Int[Array, " nodes"], params: Parameters) -> None:
        dtype = shares._cells.dtype
        stats = statistics(shares, labels, len(params.proportions))
        terms = pair_terms(params)
        scores = layer_scores(params, row_scores(terms, stats))
        state = scores - logsumexp(scores, axis=1), totals(params.concentration, stats.edges)
        self.shares = shares
        self.start = _HybridState(*(x.swapaxes(0, 1).astype(dtype) for x in state))
        # Axes: the receiver's cluster, the sender's cluster, layer, and one for senders.
        self.terms = PairTerms(*(x.transpose(2, 1, 0)[..., None].astype(dtype) for x in terms))

    def score(self, state: _HybridState, visit: Visit, new: Array) -> tuple[Array, Array]:
        _, old, cells = visit
        known = _known(self.shares, visit)
        before, after = _pick(self.terms, old[None]), _pick(self.terms, new)
        change = pair_change(cells[None, None], state.totals[None], before, after)
        moved = state.log_weights[None] + jnp.where(known[None, None], change, 0)
        gains = logsumexp(moved, axis=1)
        return total(gains.astype(widest()).sum(axis=(1, 2, 3)), self.shares._axis), moved - gains

    def commit(self, state: _HybridState, visit: Visit, new: Array, work: Array) -> _HybridState:
        _, old, cells = visit
        before, after = (_pick(self.terms, c).concentration for c in (old, new))
        return _HybridState(work, _swap(cells[None], state.totals, before, after))


class _CompleteState(NamedTuple):
    sums: list[Float[Array, "clusters layers senders"]]  # N, L, and U if any pair is unknown
    terms: PairTerms  # (clusters, layers, senders): each sender's own row of the parameters
    totals: Float[Array, "layers senders"]  # T under the sender's own cluster
    sizes: Float[Array, " clusters"]


class CompleteMoves:
    """A node's label changes its own row, and the rows of those who send to it."""

    def __init__(self, shares: Shares, labels: Int[Array, " nodes"], params: Parameters) -> None:
        dtype = shares._cells.dtype
        n_clusters = len(params.proportions)
        stats = statistics(shares, labels, n_clusters)
        self.shares, self.terms = shares, pair_terms(params)
        self.log_proportions = log_proportions(params)
        own = of_senders(shares, labels)
        sums = jnp.take_along_axis(totals(params.concentration, stats.edges), own[None, None], 1)
        self.start = _CompleteState(
            [
                x.swapaxes(0, 1).astype(dtype)
                for x in (stats.edges, stats.log_shares, stats.unknown)
                if x is not None
            ],
            PairTerms(*(x.transpose(2, 0, 1)[:, :, own].astype(dtype) for x in self.terms)),
            sums[:, 0].astype(dtype),
            jnp.bincount(labels, length=n_clusters).astype(widest()),
        )

    def score(self, state: _CompleteState, visit: Visit, new: Array) -> tuple[Array, Array]:
        node, old, cells = visit
        known = _known(self.shares, visit)
        before, after = _pick(state.terms, old[None]), _pick(state.terms, new)
        change = pair_change(cells[None], state.totals[None], before, after)
        incoming = jnp.where(known[None], change, 0).astype(widest()).sum(axis=(1, 2))

        is_mine = self.shares._senders == node
        edges, logs, *unknown = (
            lax.dynamic_slice_in_dim(x, jnp.argmax(is_mine), 1, 2).swapaxes(0, 1).astype(widest())
            for x in state.sums
        )
        receivers = state.sizes - jax.nn.one_hot(old, len(state.sizes), dtype=widest())
        rows = row_scores(self.terms, Statistics(edges, logs, receivers[:, None], None, *unknown))
        outgoing = self.log_proportions + rows.sum(axis=(0, 2))
        mine = jnp.where(is_mine.any(), outgoing[new] - outgoing[old], 0)
        gains = jnp.where(state.sizes[old] > 1, total(incoming + mine, self.shares._axis), -jnp.inf)
        return gains, (self.terms.concentration.swapaxes(0, 1)[new] * edges[None, ..., 0]).sum(2)

    def commit(
        self, state: _CompleteState, visit: Visit, new: Array, work: Array
    ) -> _CompleteState:
        node, old, cells = visit
        clusters = jnp.arange(len(state.sizes))
        shift = (clusters == new).astype(cells.dtype) - (clusters == old)
        moved = (shift[:, None, None] * x[None] for x in parts(cells))
        before, after = (_pick(state.terms, c).concentration for c in (old, new))
        is_node = self.shares._senders == node
        own_total = (work + (work == 0)).astype(cells.dtype)[:, None]
        terms = (
            jnp.where(is_node[None, None], row[:, new].T[..., None].astype(cells.dtype), kept)
            for row, kept in zip(self.terms, state.terms, strict=True)
        )
        return _CompleteState(
            [x + change for x, change in zip(state.sums, moved, strict=False)],
            PairTerms(*terms),
            jnp.where(is_node[None], own_total, _swap(cells, state.totals, before, after)),
            state.sizes + shift,
        )


def _swap(cells: Array, sums: Array, old: Array, new: Array) -> Array:
    """T after a receiver's concentration goes from `old` to `new`, where there is an edge."""
    return jnp.where(cells <= 0, jnp.maximum(sums + (new - old), new), sums)
