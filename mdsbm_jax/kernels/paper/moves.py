"""The change in an objective when one node moves to another cluster, with the parameters fixed.

A move changes one pair in every sender's row. It is therefore scored from running sums that the
C-step carries, and from one slice of the tensor. That costs O(S n K^2) for `hybrid` and O(S n K)
for `complete`.
"""

import math
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mdsbm_jax.constants import UNKNOWN
from mdsbm_jax.kernels.arithmetic import einsum, sum_of_first, widest
from mdsbm_jax.kernels.paper.likelihood import (
    PairTerms,
    Parameters,
    Statistics,
    log_mixture,
    log_proportions,
    logsumexp,
    one_hot,
    pair_terms,
    row_scores,
    statistics,
    totals,
)
from mdsbm_jax.kernels.paper.lists import Incoming
from mdsbm_jax.kernels.paper.tensor import (
    Shares,
    lists_edges,
    of_senders,
    parts,
    real_senders,
    total,
)
from mdsbm_jax.kernels.special import lgamma_swap

_ROUNDING = 2.0**-20  # sixteen times what one operation in float32 can lose, as a fraction
_LEAST_SUM = 1e-30  # a sum of exponentials above this loses only `_ROUNDING` to underflow


class Visit(NamedTuple):
    """A node that the C-step is visiting, with its present label and what it receives."""

    node: Int[Array, ""]
    label: Int[Array, ""]
    received: Float[Array, "layers senders"]  # its slice of the tensor


class Moves(Protocol):
    """What the C-step asks of an objective."""

    start: Any  # the state before any move

    def bounds(self, state: Any, visit: Visit, new: Array) -> Array:
        """Return an upper bound on the gain of moving a node to each of the clusters `new`."""

    def attempt(self, state: Any, visit: Visit, new: Array, bound: Array) -> tuple[Array, Any]:
        """Return the exact gain of moving a node to cluster `new`, and the state afterwards."""


def pair_change(cells: Array, sums: Array, old: PairTerms, new: PairTerms) -> Array:
    """Return the change in a sender's log-density when a receiver's terms go from old to new."""
    with_edge = (
        (new.present - old.present)
        + (new.concentration - old.concentration) * cells
        + lgamma_swap(sums, old.concentration, new.concentration)
    )
    return jnp.where(cells <= 0, with_edge, new.absent - old.absent)


def updated_totals(cells: Array, sums: Array, old: Array, new: Array) -> Array:
    """Return T after the concentration of a receiver's edges goes from `old` to `new`."""
    return jnp.where(cells <= 0, jnp.maximum(sums + (new - old), new), sums)


def known_senders(shares: Shares, visit: Visit) -> Bool[Array, "#layers senders"]:
    """Return which senders form a known pair with the visited node, with an edge or without."""
    others = ((shares._senders != visit.node) & real_senders(shares))[None]
    return others & (visit.received != UNKNOWN) if shares._has_unknown else others


def terms_of(terms: PairTerms, clusters: Array) -> PairTerms:
    """Return the terms of some clusters, which must be on the first axis."""
    return PairTerms(*(x.at[clusters].get(mode="promise_in_bounds") for x in terms))


class _CompleteState(NamedTuple):
    sums: list[Float[Array, "clusters layers senders"]]  # N, L, and U if any pair is unknown
    terms: PairTerms  # (clusters, layers, senders): each sender's own row of the parameters
    totals: Float[Array, "layers senders"]  # T under the sender's own cluster
    sizes: Float[Array, " clusters"]


class CompleteMoves:
    """Moves under `complete`, where a label affects the node's own row and its senders' rows."""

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
            one_hot(labels, n_clusters).sum(axis=1),
        )

    def _row_of(self, node: Array, x: Array) -> Float[Array, "layers clusters 1"]:
        """Return one node's part of a statistic. It is valid only on the device that holds it."""
        position = jnp.argmax(self.shares._senders == node)
        return lax.dynamic_slice_in_dim(x, position, 1, 2).swapaxes(0, 1).astype(widest())

    def bounds(self, state: _CompleteState, visit: Visit, new: Array) -> Array:
        """Return the exact gains, which under `complete` are cheap enough to serve as bounds."""
        node, old, cells = visit
        known = known_senders(self.shares, visit)
        before, after = terms_of(state.terms, old[None]), terms_of(state.terms, new)
        change = pair_change(cells[None], state.totals[None], before, after)
        incoming = jnp.where(known[None], change, 0).astype(widest()).sum(axis=(1, 2))

        edges, logs, *unknown = (self._row_of(node, x) for x in state.sums)
        receivers = state.sizes - jax.nn.one_hot(old, len(state.sizes), dtype=widest())
        rows = row_scores(self.terms, Statistics(edges, logs, receivers[:, None], None, *unknown))
        outgoing = self.log_proportions + rows.sum(axis=(0, 2))
        mine = jnp.where((self.shares._senders == node).any(), outgoing[new] - outgoing[old], 0)
        return jnp.where(state.sizes[old] > 1, total(incoming + mine, self.shares._axis), -jnp.inf)

    def attempt(
        self, state: _CompleteState, visit: Visit, new: Array, bound: Array
    ) -> tuple[Array, _CompleteState]:
        node, old, cells = visit
        clusters = jnp.arange(len(state.sizes))
        shift = (clusters == new).astype(cells.dtype) - (clusters == old)
        moved = (shift[:, None, None] * x[None] for x in parts(cells))
        before, after = (terms_of(state.terms, c).concentration for c in (old, new))
        is_node = self.shares._senders == node
        own_row = self.terms.concentration[:, new][:, None]
        own_total = totals(own_row, self._row_of(node, state.sums[0]))[:, 0].astype(cells.dtype)
        terms = (
            jnp.where(is_node[None, None], row[:, new].T[..., None].astype(cells.dtype), kept)
            for row, kept in zip(self.terms, state.terms, strict=True)
        )
        return bound, _CompleteState(
            [x + change for x, change in zip(state.sums, moved, strict=False)],
            PairTerms(*terms),
            jnp.where(is_node[None], own_total, updated_totals(cells, state.totals, before, after)),
            state.sizes + shift,
        )


class _HybridState(NamedTuple):
    log_weights: Float[Array, "clusters layers senders"]  # of each layer's mixture, normalised
    totals: Float[Array, "clusters layers senders"]
    least_lgamma: Float[Array, "clusters layers senders"]  # at most lgamma(T), in float32
    weights: Float[Array, "layers clusters senders"] | None  # in float32, where edges are listed


class HybridMoves:
    """Moves under `hybrid`, where a label affects the mixture of every possible sender.

    Nearly every move loses by far. So each gain is first bounded from above in float32, allowing
    for rounding error, and only the moves that might gain are computed exactly.
    """

    def __init__(self, shares: Shares, labels: Int[Array, " nodes"], params: Parameters) -> None:
        dtype = shares._cells.dtype
        stats = statistics(shares, labels, len(params.proportions))
        terms = pair_terms(params)
        log_weights = log_mixture(params, row_scores(terms, stats))
        state = log_weights, totals(params.concentration, stats.edges)
        self.shares = shares
        # The clusters that come before the padding.
        self.used = len(params.proportions) - jnp.argmax(params.proportions[::-1] > 0)
        self.start = self._state(*(x.swapaxes(0, 1).astype(dtype) for x in state))
        # Axes: the receiver's cluster, the sender's cluster, layer, and one for senders.
        self.terms = PairTerms(*(x.transpose(2, 1, 0)[..., None].astype(dtype) for x in terms))
        self.terms32 = PairTerms(*(x.astype(jnp.float32) for x in self.terms))

    def _state(self, log_weights: Array, sums: Array) -> _HybridState:
        weights = None
        if lists_edges(self.shares):
            weights = jnp.exp(_round_up(log_weights)).swapaxes(0, 1)
        return _HybridState(log_weights, sums, _lgamma_bound(sums.astype(jnp.float32), -1), weights)

    def attempt(
        self, state: _HybridState, visit: Visit, new: Array, bound: Array
    ) -> tuple[Array, _HybridState]:
        cells, known = visit.received[None], known_senders(self.shares, visit)[None]
        before, after = terms_of(self.terms, visit.label), terms_of(self.terms, new)
        change = pair_change(cells, state.totals, before, after)
        moved = state.log_weights + jnp.where(known, change, 0)
        gains = logsumexp(moved, axis=0)
        sums = updated_totals(cells, state.totals, before.concentration, after.concentration)
        gain = total(gains.astype(widest()).sum(), self.shares._axis)
        return gain, self._state(moved - gains, sums)

    def bounds(self, state: _HybridState, visit: Visit, new: Array) -> Array:
        before, after = terms_of(self.terms, visit.label), terms_of(self.terms32, new)
        cells, known = visit.received, known_senders(self.shares, visit)
        if self.shares._incoming is None or state.weights is None:
            found = _log_sum(_ratio_bounds(cells, state, before, after, self.used), known)
        else:
            # Without an edge, a row changes by the same amounts for every sender.
            ratios = jnp.exp(
                _round_up(after.absent - before.absent[None]) - _ROUNDING * after.absent
            )
            mixed = einsum("sbk,ski->sbi", ratios[..., 0].transpose(2, 0, 1), state.weights)
            found = _log_sum(mixed.swapaxes(0, 1), known & (cells > 0))
            found += _over_edges(self.shares._incoming, visit, state, before, after, self.used)
        return total(found, self.shares._axis)


def _over_edges(
    incoming: Incoming,
    visit: Visit,
    state: _HybridState,
    before: PairTerms,
    after: PairTerms,
    used: Array,
) -> Array:
    """Return the part of the bounds that comes from a node's listed edges, read in pieces."""
    n_senders = visit.received.shape[1]
    first, last = incoming.starts[visit.node], incoming.starts[visit.node + 1]

    def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        start, found = carry
        rows = lax.dynamic_slice_in_dim(incoming.rows, start, incoming.piece)

        def take(x: Array) -> Array:
            if x.shape[-2:] == (1, 1):
                return x
            flat = x.reshape(*x.shape[:-2], 1, -1)
            at = rows // n_senders if x.shape[-1] == 1 else rows
            return flat.at[..., at].get(mode="promise_in_bounds")

        cells, its_state, old, new = jax.tree.map(
            take, (visit.received, state._replace(weights=None), before, after)
        )
        factors = _ratio_bounds(cells, its_state, old, new, used)
        counted = (start + jnp.arange(incoming.piece) < last)[None] & (cells <= 0)
        return start + incoming.piece, found + _log_sum(factors, counted)

    nothing = jnp.zeros(len(after.absent), widest())
    return lax.while_loop(lambda carry: carry[0] < last, add, (first, nothing))[1]


def _ratio_bounds(
    cells: Array, state: _HybridState, before: PairTerms, after: PairTerms, used: Array
) -> Float[Array, "candidates layers senders"]:
    """Return an upper bound on the factor by which a move changes each sender's likelihood.

    An overflow to infinity is still a valid bound.
    """
    cells = cells[None]
    with_edge = before.present + before.concentration * cells + state.least_lgamma
    without_node = _round_up(state.log_weights - jnp.where(cells <= 0, with_edge, before.absent))
    rest = jnp.maximum(state.totals - before.concentration, 0).astype(jnp.float32)
    logs = cells.astype(jnp.float32)

    def one_cluster(without_node: Array, rest: Array, *terms: Array) -> Array:
        absent, present, alpha = terms
        with_edge = (
            _round_up(present)
            + alpha * logs * (1 - _ROUNDING)
            + _lgamma_bound(rest[None] + alpha, 1)
        )
        return jnp.exp(without_node[None] + jnp.where(logs <= 0, with_edge, _round_up(absent)))

    return sum_of_first(used, one_cluster, without_node, rest, *(x.swapaxes(0, 1) for x in after))


def _log_sum(factors: Array, counted: Array) -> Float[Array, " candidates"]:
    """Return an upper bound on the sum of the logs of the counted factors, for each candidate."""
    logs = _round_up(jnp.log(jnp.maximum(factors, _LEAST_SUM))) + 4 * _ROUNDING
    return jnp.where(counted[None], logs, 0).sum(axis=2).astype(widest()).sum(axis=1)


def _round_up(x: Array) -> Array:
    """Return x in float32, raised enough to cover the rounding error of a few later sums."""
    x = x.astype(jnp.float32)
    return x + _ROUNDING * jnp.abs(x)


def _lgamma_bound(x: Array, side: int) -> Array:
    """Return an upper bound on lgamma(x) if `side` is 1, and a lower bound if it is -1.

    Stirling's series alternates, so its partial sums lie on alternate sides of the true value.
    """
    y = x + 1
    inverse = 1 / y
    tail = inverse / 12 if side > 0 else inverse * (1 / 12 - inverse * inverse / 360)
    leading = (x + 0.5) * jnp.log(y)
    slack = side * _ROUNDING * (leading + 16)
    return leading - y - jnp.log(x) + (tail + 0.5 * math.log(math.tau) + slack)
