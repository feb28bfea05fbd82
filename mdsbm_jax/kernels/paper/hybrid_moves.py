"""Moves under `hybrid`: a label changes the rows of all who could send to the node.

Nearly every move loses by far. So all are first bounded from above in float32, with the rounding
counted in, and only those that might gain are computed exactly.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import einsum, sum_of_first, widest
from mdsbm_jax.kernels.paper.likelihood import (
    PairTerms,
    Parameters,
    layer_scores,
    logsumexp,
    pair_terms,
    row_scores,
    totals,
)
from mdsbm_jax.kernels.paper.moves import Visit, known_senders, pair_change, pick, swapped
from mdsbm_jax.kernels.paper.statistics import statistics
from mdsbm_jax.kernels.paper.tensor import Incoming, Shares, total

_ROUNDING = 2.0**-20  # sixteen times what one operation in float32 can lose, as a fraction
_LEAST_SUM = 1e-30  # of exponentials: above this, the terms that underflow are within that


class _State(NamedTuple):
    log_weights: Float[Array, "clusters layers senders"]  # of each layer's mixture, normalised
    totals: Float[Array, "clusters layers senders"]
    least_lgamma: Float[Array, "clusters layers senders"]  # at most lgamma(T), in float32
    weights: Float[Array, "layers clusters senders"] | None  # in float32, where edges are listed


class HybridMoves:
    def __init__(self, shares: Shares, labels: Int[Array, " nodes"], params: Parameters) -> None:
        dtype = shares._cells.dtype
        stats = statistics(shares, labels, len(params.proportions))
        terms = pair_terms(params)
        scores = layer_scores(params, row_scores(terms, stats))
        state = scores - logsumexp(scores, axis=1), totals(params.concentration, stats.edges)
        self.shares = shares
        # The clusters that come before the padding.
        self.used = len(params.proportions) - jnp.argmax(params.proportions[::-1] > 0)
        self.start = self._state(*(x.swapaxes(0, 1).astype(dtype) for x in state))
        # Axes: the receiver's cluster, the sender's cluster, layer, and one for senders.
        self.terms = PairTerms(*(x.transpose(2, 1, 0)[..., None].astype(dtype) for x in terms))
        self.rough = PairTerms(*(x.astype(jnp.float32) for x in self.terms))

    def _state(self, log_weights: Array, sums: Array) -> _State:
        weights = None
        if self.shares._incoming is not None:
            weights = jnp.exp(_above(log_weights)).swapaxes(0, 1)
        return _State(log_weights, sums, _lgamma_bound(sums.astype(jnp.float32), -1), weights)

    def attempt(
        self, state: _State, visit: Visit, new: Array, bound: Array
    ) -> tuple[Array, _State]:
        cells, known = visit.received[None], known_senders(self.shares, visit)[None]
        before, after = pick(self.terms, visit.label), pick(self.terms, new)
        change = pair_change(cells, state.totals, before, after)
        moved = state.log_weights + jnp.where(known, change, 0)
        gains = logsumexp(moved, axis=0)
        sums = swapped(cells, state.totals, before.concentration, after.concentration)
        gain = total(gains.astype(widest()).sum(), self.shares._axis)
        return gain, self._state(moved - gains, sums)

    def bounds(self, state: _State, visit: Visit, new: Array) -> Array:
        before, after = pick(self.terms, visit.label), pick(self.rough, new)
        cells, known = visit.received, known_senders(self.shares, visit)
        if self.shares._incoming is None or state.weights is None:
            found = _log_sum(_mixtures(cells, state, before, after, self.used), known)
        else:
            # Without an edge, a row changes by the same amounts for every sender.
            ratios = jnp.exp(_above(after.absent - before.absent[None]) - _ROUNDING * after.absent)
            mixed = einsum("sbk,ski->sbi", ratios[..., 0].transpose(2, 0, 1), state.weights)
            found = _log_sum(mixed.swapaxes(0, 1), known & (cells > 0))
            found += _over_edges(self.shares._incoming, visit, state, before, after, self.used)
        return total(found, self.shares._axis)


def _over_edges(
    incoming: Incoming,
    visit: Visit,
    state: _State,
    before: PairTerms,
    after: PairTerms,
    used: Array,
) -> Array:
    """The part of the bounds that is due to a node's listed edges, a piece of them at a time."""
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
        factors = _mixtures(cells, its_state, old, new, used)
        counted = (start + jnp.arange(incoming.piece) < last)[None]
        return start + incoming.piece, found + _log_sum(factors, counted)

    nothing = jnp.zeros(len(after.absent), widest())
    return lax.while_loop(lambda carry: carry[0] < last, add, (first, nothing))[1]


def _mixtures(
    cells: Array, state: _State, before: PairTerms, after: PairTerms, used: Array
) -> Float[Array, "candidates layers senders"]:
    """At least the factor by which each row's likelihood changes. An overflow is at least that."""
    cells = cells[None]
    with_edge = before.present + before.concentration * cells + state.least_lgamma
    without_node = _above(state.log_weights - jnp.where(cells <= 0, with_edge, before.absent))
    rest = jnp.maximum(state.totals - before.concentration, 0).astype(jnp.float32)
    logs = cells.astype(jnp.float32)

    def one_cluster(without_node: Array, rest: Array, *terms: Array) -> Array:
        absent, present, alpha = terms
        with_edge = (
            _above(present) + alpha * logs * (1 - _ROUNDING) + _lgamma_bound(rest[None] + alpha, 1)
        )
        return jnp.exp(without_node[None] + jnp.where(logs <= 0, with_edge, _above(absent)))

    return sum_of_first(used, one_cluster, without_node, rest, *(x.swapaxes(0, 1) for x in after))


def _log_sum(factors: Array, counted: Array) -> Float[Array, " candidates"]:
    logs = _above(jnp.log(jnp.maximum(factors, _LEAST_SUM))) + 4 * _ROUNDING
    return jnp.where(counted[None], logs, 0).sum(axis=2).astype(widest()).sum(axis=1)


def _above(x: Array) -> Array:
    """In float32, with room for the rounding of a few sums that it goes into."""
    x = x.astype(jnp.float32)
    return x + _ROUNDING * jnp.abs(x)


def _lgamma_bound(x: Array, side: int) -> Array:
    """At least lgamma(x) for a `side` of 1, and at most for -1: Stirling's series alternates."""
    y = x + 1
    inverse = 1 / y
    tail = inverse / 12 if side > 0 else inverse * (1 / 12 - inverse * inverse / 360)
    leading = (x + 0.5) * jnp.log(y)
    slack = side * _ROUNDING * (leading + 16)
    return leading - y - jnp.log(x) + (tail + 0.5 * math.log(math.tau) + slack)
