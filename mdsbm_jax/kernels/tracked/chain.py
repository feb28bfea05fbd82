"""Each node's best path through the clusters, and its probabilities, given the other nodes' paths.

Both take only the prior and an array of scores, which are log-likelihoods up to a constant for each
node and period. They cost periods x nodes x K^2, and hold no array of that size.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import NEVER, einsum
from mdsbm_jax.kernels.special import log
from mdsbm_jax.kernels.tracked.prior import Chances, Prior, chances

Scores = Float[Array, "periods clusters nodes"]

_LEAST_LOG = -50.0  # of a label's likelihood beside the best's, so that no path underflows


class Paths(NamedTuple):
    labels: Int[Array, "periods nodes"]
    gains: Float[Array, " nodes"]  # over the paths that the prior was made from


class Smoothed(NamedTuple):
    """Both are 0 where a node is absent."""

    marginals: Float[Array, "periods clusters nodes"]
    moves: Float[Array, "periods nodes"]  # the chance that the label differs from the one before


def viterbi(prior: Prior, scores: Scores) -> Paths:
    """The likeliest path of every node."""
    n_periods, width, _ = scores.shape

    def forward(best: Array, period: Array) -> tuple[Array, tuple[Array, Chances]]:
        step = chances(prior, period, scores.dtype)
        step = step._replace(matrix=_log(step.matrix), own=_log(step.own))

        def from_cluster(k: Array, reached: Array) -> Array:
            row = jnp.where(step.row == k, step.own, step.matrix[k][:, None])
            return jnp.maximum(reached, best[k][None] + row)

        reached = lax.fori_loop(0, width, from_cluster, jnp.full_like(best, NEVER))
        reached = jnp.where(step.row < 0, step.own, reached) + scores[period]
        # Measured from the present path, the sums stay small and end as the gains.
        reached -= _pick(step.own + scores[period], prior.labels[period][None])
        return jnp.where(step.is_present, reached, best), (best, step)

    def backward(label: Array, kept: tuple[Array, Chances]) -> tuple[Array, Array]:
        best, step = kept
        is_own = jnp.arange(width)[:, None] == step.row
        into = jnp.where(is_own, _pick(step.own, label), step.matrix[:, label[0]])
        earlier = jnp.where(step.is_present, _first_highest(best + into), label)
        return earlier, jnp.where(step.is_present, label, -1)[0]

    last, kept = lax.scan(forward, jnp.zeros_like(scores[0]), jnp.arange(n_periods))
    _, labels = lax.scan(backward, _first_highest(last), kept, reverse=True)
    return Paths(labels, last.max(axis=0))


def forward_backward(prior: Prior, scores: Scores) -> Smoothed:
    """The probability of each label, and that of a move into each period."""
    n_periods, width, _ = scores.shape
    likelihoods = jnp.exp(jnp.maximum(scores - scores.max(axis=1, keepdims=True), _LEAST_LOG))
    clusters = jnp.arange(width)[:, None]

    def forward(filtered: Array, period: Array) -> tuple[Array, tuple[Array, Array]]:
        step = chances(prior, period, scores.dtype)
        others = einsum("kh,kn->hn", step.matrix, filtered * (clusters != step.row))
        reached = others + _pick(filtered, step.row) * step.own
        reached = jnp.where(step.row < 0, step.own, reached) * likelihoods[period]
        reached = jnp.where(step.is_present, _normalised(reached), filtered)
        return reached, (filtered, reached)

    def backward(later: Array, kept: tuple[Array, Array, Array]) -> tuple[Array, Smoothed]:
        period, earlier, filtered = kept
        step, ahead = chances(prior, period, scores.dtype), later * likelihoods[period]
        marginals = _normalised(filtered * later)
        through_own = _summed(step.own * ahead)
        back = jnp.where(clusters == step.row, through_own, einsum("kh,hn->kn", step.matrix, ahead))
        staying = jnp.where(clusters == step.row, step.own, step.matrix.diagonal()[:, None])
        stays = _summed(earlier * staying * ahead) / _summed(earlier * back)
        moves = jnp.where(step.row < 0, 0, jnp.maximum(1 - stays, 0))
        marginals, moves = (jnp.where(step.is_present, x, 0) for x in (marginals, moves))
        return jnp.where(step.is_present, _normalised(back), later), Smoothed(marginals, moves[0])

    periods, flat = jnp.arange(n_periods), jnp.ones_like(scores[0])
    _, kept = lax.scan(forward, flat, periods)
    return lax.scan(backward, flat, (periods, *kept), reverse=True)[1]


def _log(chance: Array) -> Array:
    return jnp.where(chance > 0, log(chance + (chance <= 0)), NEVER)


def _summed(values: Float[Array, "clusters nodes"]) -> Float[Array, "1 nodes"]:
    return values.sum(axis=0, keepdims=True)


def _normalised(values: Float[Array, "clusters nodes"]) -> Array:
    return values / _summed(values)


def _pick(values: Float[Array, "clusters nodes"], labels: Int[Array, "1 nodes"]) -> Array:
    """Each node's value in the given cluster. For the label -1 it is that of cluster 0."""
    return jnp.take_along_axis(values, jnp.maximum(labels, 0), 0, mode="promise_in_bounds")


def _first_highest(values: Float[Array, "clusters nodes"]) -> Int[Array, "1 nodes"]:
    """`argmax` over the clusters, which a CPU does several times faster in this form."""
    clusters = jnp.arange(len(values), dtype=jnp.int32)[:, None]
    is_highest = values == values.max(axis=0, keepdims=True)
    return jnp.where(is_highest, clusters, len(values) - 1).min(axis=0, keepdims=True)
