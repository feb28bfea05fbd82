"""The sequential greedy C-step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.errors import require_choice
from mdsbm_jax.kernels.paper.complete_moves import CompleteMoves
from mdsbm_jax.kernels.paper.hybrid_moves import HybridMoves
from mdsbm_jax.kernels.paper.likelihood import Parameters
from mdsbm_jax.kernels.paper.moves import Moves, Visit
from mdsbm_jax.kernels.paper.tensor import Shares

_MOVES: dict[str, Callable[..., Moves]] = {"hybrid": HybridMoves, "complete": CompleteMoves}


class _Sweep(NamedTuple):
    position: Int[Array, ""]
    labels: Int[Array, " nodes"]
    state: Any
    steps: Int[Array, ""]


class _Choice(NamedTuple):
    label: Int[Array, ""]
    state: Any
    bounds: Float[Array, " candidates"]  # on what each that is untried gains over that label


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

    A step bounds the gains of `window` nodes at once against the same state. Those before the
    first that might move would have stayed in a one-by-one sweep too, so it settles that one and
    goes on from there. The result does not depend on `window`, and the steps are at most
    visits / window + the nodes that might move.
    """
    width = len(params.proportions)
    if width == 1:
        return labels, jnp.zeros((), jnp.int32)
    moves = _MOVES[objective](shares, labels, params)
    tie = 1e-9 if shares._cells.dtype == jnp.float64 else 1e-3  # a gain below this is rounding

    def look(carry: _Sweep, position: Array) -> tuple[Visit, Array, Array]:
        node = order[jnp.minimum(position, end - 1)]
        received = lax.dynamic_index_in_dim(shares._cells, node, axis=1, keepdims=False)
        visit = Visit(node, carry.labels[node], received)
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
            doubtful = seen[2].max(axis=1) > tie
            first = jnp.argmax(doubtful).astype(jnp.int32)
            visit, others, bounds = jax.tree.map(lambda x: x[first], seen)
            visited = jnp.where(doubtful.any(), first + 1, window)

        def try_next(now: _Choice) -> _Choice:
            """Gains add up along a path, so each one is taken at once."""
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
