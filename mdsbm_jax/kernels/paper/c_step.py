"""The sequential greedy C-step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from mdsbm_jax.errors import require_choice
from mdsbm_jax.kernels.paper.likelihood import Parameters
from mdsbm_jax.kernels.paper.moves import CompleteMoves, HybridMoves, Moves, Visit
from mdsbm_jax.kernels.paper.tensor import Shares

_MOVES: dict[str, Callable[..., Moves]] = {"hybrid": HybridMoves, "complete": CompleteMoves}


class _Sweep(NamedTuple):
    position: Int[Array, ""]
    labels: Int[Array, " nodes"]
    state: Any
    steps: Int[Array, ""]


def c_step(
    shares: Shares,
    labels: Int[Array, " nodes"],
    params: Parameters,
    order: Int[Array, " visits"] | None = None,
    n_clusters: int | Array | None = None,
    *,
    objective: str = "hybrid",
) -> Int[Array, " nodes"]:
    """Give each node in turn the label with the highest objective; later nodes see the change.

    Args:
        order: the nodes to visit, by default all of them from 0 up.
        n_clusters: the labels on offer, where `params` is padded to more. It may be traced.
        objective: "hybrid" or "complete". Under "complete" a cluster keeps its last node.

    The parameters stay fixed, and a node stays where it is on a tie.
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
    """The labels after visiting `order[begin:end]`, and the sequential steps that it took.

    A step scores `window` nodes at once against the same state. Those before the first that
    moves would have stayed in a one-by-one sweep too, so it commits that one move and goes on
    from there. The result does not depend on `window`, and the steps are at most
    visits / window + moves.
    """
    width = len(params.proportions)
    if width == 1:
        return labels, jnp.zeros((), jnp.int32)
    moves = _MOVES[objective](shares, labels, params)
    tie = 1e-9 if shares._cells.dtype == jnp.float64 else 1e-3  # a gain below this is rounding

    def best_move(carry: _Sweep, position: Array) -> tuple[Array, Visit, Array, Array]:
        node = order[jnp.minimum(position, end - 1)]
        received = lax.dynamic_index_in_dim(shares._cells, node, axis=1, keepdims=False)
        visit = Visit(node, carry.labels[node], received)
        others = jnp.arange(width - 1, dtype=visit.label.dtype)
        others += others >= visit.label
        gains, work = moves.score(carry.state, visit, others)
        gains = jnp.where(others < n_clusters, gains, -jnp.inf)
        best = jnp.argmax(gains)
        return (gains[best] > tie) & (position < end), visit, others[best], work[best]

    def step(carry: _Sweep) -> _Sweep:
        visited: int | Array = 1
        if window == 1:  # keeps the position out of any `vmap`, so a batch shares each slice
            moved, visit, new, work = best_move(carry, carry.position)
        else:
            ahead = carry.position + jnp.arange(window, dtype=jnp.int32)
            scored = jax.vmap(best_move, (None, 0))(carry, ahead)
            first = jnp.argmax(scored[0]).astype(jnp.int32)
            moved, visit, new, work = jax.tree.map(lambda x: x[first], scored)
            visited = jnp.where(moved, first + 1, window)
        # The tensor must stay out of the branches: `vmap` would copy it for each run.
        state = lax.cond(
            moved, lambda s: moves.commit(s, visit, new, work), lambda s: s, carry.state
        )
        is_node = jnp.arange(len(carry.labels)) == visit.node
        labels = jnp.where(moved & is_node, new, carry.labels)
        return _Sweep(carry.position + visited, labels, state, carry.steps + 1)

    first = _Sweep(jnp.asarray(begin, jnp.int32), labels, moves.start, jnp.zeros((), jnp.int32))
    last = lax.while_loop(lambda carry: carry.position < end, step, first)
    return last.labels, last.steps
