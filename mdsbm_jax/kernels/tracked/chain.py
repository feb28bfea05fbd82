"""Each node's best path through the clusters, and its probabilities, given the other nodes' paths.

Both take only the prior and an array of scores, which are log-likelihoods up to a constant for each
unit. They go through the rows of `Links` in turn, cost units x K^2, and hold no array of that size.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import NEVER, einsum
from mdsbm_jax.kernels.special import log
from mdsbm_jax.kernels.tracked.prior import Chances, Prior, chances

Scores = Float[Array, "rows clusters slots"]

_LEAST_LOG = -50.0  # of a label's likelihood beside the best's, so that no path underflows


class Paths(NamedTuple):
    labels: Int[Array, "rows slots"]
    gains: Float[Array, "rows slots"]  # at a node's last unit: over the path that it had


class Smoothed(NamedTuple):
    marginals: Float[Array, "rows clusters slots"]
    moves: Float[Array, "rows slots"]  # the chance that the label differs from the one before


def viterbi(prior: Prior, scores: Scores) -> Paths:
    """The likeliest path of every node."""
    (n_rows, width, _), links = scores.shape, prior.links

    def log_chances(row: Array) -> Chances:
        step = chances(prior, row, scores.dtype)
        return step._replace(matrix=_log(step.matrix), own=_log(step.own))

    def forward(bests: Array, row: Array) -> tuple[Array, tuple[Array, Chances]]:
        step, best = log_chances(row), _fetched(bests, links.previous[row])

        def from_cluster(k: Array, reached: Array) -> Array:
            into = jnp.where(step.row == k, step.own, step.matrix[k][:, None])
            return jnp.maximum(reached, best[k][None] + into)

        reached = lax.fori_loop(0, width, from_cluster, jnp.full_like(best, NEVER))
        reached = jnp.where(step.row < 0, step.own, reached) + scores[row]
        # Measured from the present path, the sums stay small and end as the gains.
        reached -= _pick(step.own + scores[row], prior.labels[row][None])
        return bests.at[row].set(reached), (best, step)

    def backward(earlier: Array, kept: tuple[Array, Array, Chances]) -> tuple[Array, Array]:
        row, best, step = kept
        following = links.following[row]
        label = jnp.where(
            following[None] < 0, _first_highest(bests[row]), _fetched(earlier, following)
        )
        is_own = jnp.arange(width)[:, None] == step.row
        into = jnp.where(is_own, _pick(step.own, label), step.matrix[:, label[0]])
        return earlier.at[row].set(_first_highest(best + into)), label[0]

    rows = jnp.arange(n_rows)
    bests, kept = lax.scan(forward, jnp.zeros_like(scores), rows)
    _, labels = lax.scan(
        backward, jnp.zeros_like(scores[:, :1], jnp.int32), (rows, *kept), reverse=True
    )
    is_last = (links.following < 0) & (prior.labels >= 0)
    return Paths(jnp.where(prior.labels < 0, -1, labels), jnp.where(is_last, bests.max(axis=1), 0))


def forward_backward(prior: Prior, scores: Scores) -> Smoothed:
    """The probability of each label, and that of a move, in the cells that hold a unit."""
    (n_rows, width, _), links = scores.shape, prior.links
    likelihoods = jnp.exp(jnp.maximum(scores - scores.max(axis=1, keepdims=True), _LEAST_LOG))
    clusters = jnp.arange(width)[:, None]

    def forward(filtered: Array, row: Array) -> tuple[Array, None]:
        step, earlier = chances(prior, row, scores.dtype), _fetched(filtered, links.previous[row])
        others = einsum("kh,kn->hn", step.matrix, earlier * (clusters != step.row))
        reached = others + _pick(earlier, step.row) * step.own
        reached = jnp.where(step.row < 0, step.own, reached) * likelihoods[row]
        return filtered.at[row].set(_normalised(reached)), None

    def backward(messages: Array, row: Array) -> tuple[Array, Smoothed]:
        step, earlier = chances(prior, row, scores.dtype), _fetched(filtered, links.previous[row])
        later = jnp.where(
            links.following[row][None] < 0, 1, _fetched(messages, links.following[row])
        )
        ahead = later * likelihoods[row]
        through_own = _summed(step.own * ahead)
        back = jnp.where(clusters == step.row, through_own, einsum("kh,hn->kn", step.matrix, ahead))
        staying = jnp.where(clusters == step.row, step.own, step.matrix.diagonal()[:, None])
        stays = _summed(earlier * staying * ahead) / _summed(earlier * back)
        moves = jnp.where(step.row < 0, 0, jnp.maximum(1 - stays, 0))
        found = Smoothed(_normalised(filtered[row] * later), moves[0])
        return messages.at[row].set(_normalised(back)), found

    rows, flat = jnp.arange(n_rows), jnp.ones_like(scores)
    filtered, _ = lax.scan(forward, flat, rows)
    return lax.scan(backward, flat, rows, reverse=True)[1]


def _fetched(table: Scores, cells: Int[Array, " slots"]) -> Float[Array, "clusters slots"]:
    """The values in some cells. For the cell -1 they are those of cell 0."""
    _, width, n_slots = table.shape
    row, slot = jnp.divmod(jnp.maximum(cells, 0).astype(int)[None], n_slots)
    flat = (row * width + jnp.arange(width)[:, None]) * n_slots + slot  # quicker than two indices
    return table.ravel().at[flat].get(mode="promise_in_bounds")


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
