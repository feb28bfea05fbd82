"""The greedy C-step, which visits the nodes in turn, and bounds that show which could move."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.errors import require_choice
from mdsbm_jax.kernels.arithmetic import einsum
from mdsbm_jax.kernels.paper.likelihood import (
    PairTerms,
    Parameters,
    joint_scores,
    log_mixture,
    logsumexp,
    one_hot,
    pair_terms,
    row_scores,
    statistics,
    totals,
)
from mdsbm_jax.kernels.paper.moves import CompleteMoves, HybridMoves, Moves, Visit, pair_change
from mdsbm_jax.kernels.paper.tensor import (
    Shares,
    of_nodes,
    of_senders,
    real_senders,
    received,
    sum_over_pairs,
)

_MOVES: dict[str, Callable[..., Moves]] = {"hybrid": HybridMoves, "complete": CompleteMoves}


class _Sweep(NamedTuple):
    position: Int[Array, ""]
    labels: Int[Array, " nodes"]
    state: Any
    steps: Int[Array, ""]


class _Choice(NamedTuple):
    label: Int[Array, ""]
    state: Any
    bounds: Float[Array, " candidates"]  # on the gain of each untried cluster over `label`


def c_step(
    shares: Shares,
    labels: Int[Array, " nodes"],
    params: Parameters,
    order: Int[Array, " visits"] | None = None,
    n_clusters: int | Array | None = None,
    *,
    objective: str = "hybrid",
) -> Int[Array, " nodes"]:
    """Visit the nodes in turn, give each the label that maximises the objective, and return all.

    Later nodes see the earlier changes. The parameters stay fixed, and a node keeps its label if
    there is a tie.

    Args:
        shares: the network, from `prepare`.
        labels: (n,), the cluster of each node before the step.
        params: theta, P and A.
        order: the nodes to visit. The default is all of them, from 0 up.
        n_clusters: the number of clusters that a node may join, if `params` is padded to more. It
            may be a traced value.
        objective: "hybrid" or "complete". Under "complete" a cluster keeps its last node.
    """
    require_choice("objective", objective, _MOVES)
    labels, params = jnp.asarray(labels), Parameters(*map(jnp.asarray, params))
    order = jnp.arange(len(labels)) if order is None else jnp.asarray(order)
    on_offer = len(params.proportions) if n_clusters is None else n_clusters
    return sweep(shares, labels, params, on_offer, order, 0, len(order), objective, 1)[0]


def sweep(
    shares: Shares,
    labels: Int[Array, " nodes"],
    params: Parameters,
    n_clusters: int | Array,
    order: Int[Array, " visits"],
    begin: int | Array,
    end: int | Array,
    objective: str,
    window: int,
) -> tuple[Int[Array, " nodes"], Int[Array, ""]]:
    """Return the labels after visiting `order[begin:end]`, and the number of sequential steps.

    Each step bounds the gains of the next `window` nodes at once, against the same state. The nodes
    before the first one that might move would also have stayed in a one-by-one sweep, so the step
    decides that node and goes on from there. The labels therefore do not depend on `window`. There
    are at most visits / window steps, plus one for each node that might move.
    """
    width = len(params.proportions)
    if width == 1:
        return labels, jnp.zeros((), jnp.int32)
    moves = _MOVES[objective](shares, labels, params)
    tie = 1e-9 if shares._cells.dtype == jnp.float64 else 1e-3  # a gain below this is rounding

    def look(carry: _Sweep, position: Array) -> tuple[Visit, Array, Array]:
        node = order[jnp.minimum(position, end - 1)]
        visit = Visit(node, carry.labels[node], received(shares, node))
        others = jnp.arange(width - 1, dtype=visit.label.dtype)
        others += others >= visit.label
        bounds = moves.bounds(carry.state, visit, others)
        return visit, others, jnp.where((others < n_clusters) & (position < end), bounds, -jnp.inf)

    def step(carry: _Sweep) -> _Sweep:
        visited: int | Array = 1
        if window == 1:  # keeps the position out of any `vmap`, so a batch shares each slice
            visit, others, bounds = look(carry, carry.position)
        else:
            ahead = carry.position + jnp.arange(window, dtype=jnp.int32)
            seen = jax.vmap(look, (None, 0))(carry, ahead)
            might_move = seen[2].max(axis=1) > tie
            first = jnp.argmax(might_move).astype(jnp.int32)
            visit, others, bounds = jax.tree.map(lambda x: x[first], seen)
            visited = jnp.where(might_move.any(), first + 1, window)

        def try_next(now: _Choice) -> _Choice:
            """Try the most promising cluster left, and move there if that gains.

            Gains add up over successive moves, so the other bounds just fall by this gain.
            """
            best = jnp.argmax(now.bounds)
            here = visit._replace(label=now.label)
            gain, state = moves.attempt(now.state, here, others[best], now.bounds[best])
            left = jnp.where(jnp.arange(width - 1) == best, -jnp.inf, now.bounds)
            choices = _Choice(others[best], state, left - gain), now._replace(bounds=left)
            return jax.tree.map(lambda taken, kept: jnp.where(gain > tie, taken, kept), *choices)

        start = _Choice(visit.label, carry.state, bounds)
        chosen = lax.while_loop(lambda now: now.bounds.max() > tie, try_next, start)
        labels = jnp.where(jnp.arange(len(carry.labels)) == visit.node, chosen.label, carry.labels)
        return _Sweep(carry.position + visited, labels, chosen.state, carry.steps + 1)

    first = _Sweep(jnp.asarray(begin, jnp.int32), labels, moves.start, jnp.zeros((), jnp.int32))
    last = lax.while_loop(lambda carry: carry.position < end, step, first)
    return last.labels, last.steps


def gain_bounds(
    shares: Shares,
    labels: Int[Array, " nodes"],
    params: Parameters,
    least_logs: Float[Array, "layers nodes"],
    objective: str,
    n_clusters: int | Array,
) -> tuple[Float[Array, "clusters nodes"], Float[Array, "clusters nodes"]]:
    """Return the gain of moving each node to each cluster, and a margin for rounding error.

    A move from cluster a to b changes sender i's log-density by a constant, plus a multiple of log
    x if there is an edge. Both depend on (a, b, i) but not on the moving node, so all the moves can
    be scored at once by matrix products.

    For `complete` the gains are exact. For `hybrid` they are upper bounds: each sender's mixture is
    taken to follow its likeliest cluster, and the other clusters are given their most favourable
    log x, which lies between the sender's `least_logs` and 0.
    """
    width = len(params.proportions)
    stats = statistics(shares, labels, width)
    terms = pair_terms(params)
    rows = row_scores(terms, stats)
    sums = totals(params.concentration, stats.edges)
    members = one_hot(labels, width)
    own = of_senders(shares, members) if objective == "complete" else None
    log_weights = log_mixture(params, rows, own)
    likeliest = jax.nn.one_hot(log_weights.argmax(axis=1), width, axis=1, dtype=rows.dtype)
    real = real_senders(shares)[None, None]
    least = of_senders(shares, least_logs)[:, None, None]
    new = PairTerms(*(x[..., None] for x in terms))  # layer, sender's cluster, new cluster, sender

    def leaving(cluster: Array, carry: Array) -> Array:
        old = PairTerms(*(lax.dynamic_slice_in_dim(x, cluster, 1, axis=2) for x in new))
        slopes = new.concentration - old.concentration
        slope = einsum("skb,ski->sbi", slopes[..., 0], likeliest)
        headroom = jnp.maximum((slopes - slope[:, None]) * least, 0)
        at_one = pair_change(jnp.zeros(()), sums[:, :, None], old, new) + headroom
        with_edge, without = (
            jnp.where(real, logsumexp(log_weights[:, :, None] + x, axis=1)[:, 0], 0)
            for x in (at_one, new.absent - old.absent)
        )
        summed = jnp.concatenate(sum_over_pairs(shares, with_edge - without, slope, without))
        gains, size = summed.sum(axis=0), jnp.abs(summed).sum(axis=0)
        return jnp.where((labels == cluster)[None, None], jnp.stack([gains, size]), carry)

    gains, size = lax.fori_loop(0, n_clusters, leaving, jnp.zeros((2, *members.shape), rows.dtype))
    if objective == "complete":
        sent = of_nodes(shares, joint_scores(params, rows))
        gains += sent - (sent * members).sum(axis=0, keepdims=True)
    return gains, 1 + 100 * jnp.finfo(shares._cells.dtype).eps * size
