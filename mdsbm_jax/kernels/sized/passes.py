"""A pass over the edges: some nodes move, and then every parameter and every score is updated.

The objective is a variational bound on the joint log-likelihood of the edges, the shares and the
labels, in which each node's scales u and v have Gamma posteriors under the prior 1 / u.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mdsbm_jax.kernels.arithmetic import NEVER, widest
from mdsbm_jax.kernels.sized.coefficients import Stepped, newton_step, rescaled
from mdsbm_jax.kernels.sized.layout import Tiles
from mdsbm_jax.kernels.sized.parameters import BlockParameters, Sums, block_parameters
from mdsbm_jax.kernels.sized.scoring import add_at, take
from mdsbm_jax.kernels.sized.sides import both_sides
from mdsbm_jax.kernels.step import Held


class State(NamedTuple):
    """What a run carries from one pass to the next. Padding nodes have the label -1."""

    labels: Int[Held, " nodes"]
    wanted: Int[Held, " nodes"]  # the best label, if all the others stayed
    gains: Float[Held, " nodes"]  # from moving there
    nodes: Float[Held, "2 rows 4"]  # `Nodes` for each side of each row: one line of the cache each
    sums: Sums  # (layers, clusters, clusters), for the next pass
    move_probability: Float[Held, ""]  # the share of those that want to move that do
    step_size: Float[Held, ""]  # of the sizes and rates, from EM's step at 0 to Newton's at 1
    turn: Int[Held, ""]  # passes so far
    coefficients: Float[Held, "layers 2 covariates"] | None = None  # of the ties and the weights


class Outcome(NamedTuple):
    state: State
    params: BlockParameters
    scores: Float[Held, "clusters nodes"]  # log-chances given the other labels, up to a constant
    value: Float[Held, ""]  # the objective, at these labels, sizes and parameters


class Due(NamedTuple):
    """The costly parts of a pass that it is to do. Most passes of a series leave them out."""

    value: Bool[Array, ""]  # the ties' part of the objective
    coefficients: Bool[Array, ""]  # a step for those of the covariates


def one_pass(tiles: Tiles, state: State, seed: Array, due: Due) -> Outcome:
    """Move some nodes, and then update the parameters, the sizes and the scores."""
    params = block_parameters(state.sums, tiles.is_weighted)
    state, params = step_coefficients(tiles, state, params, due)
    moves = movers(state.gains, state.move_probability, state.turn, seed)
    state = state._replace(labels=jnp.where(moves, state.wanted, state.labels))
    state, params, scores, value = score_labels(tiles, state, params, due.value)
    counts = add_at(jnp.zeros(len(scores), widest()), state.labels, 1)
    log_proportions = jnp.where(counts > 0, jnp.log(counts / counts.sum()), NEVER)
    by_node = scores.T + log_proportions[None].astype(scores.dtype)
    value += (counts * log_proportions).sum()
    wanted, gains = _best_moves(by_node, state.labels, state.turn > 0)
    following = state._replace(wanted=wanted, gains=gains, turn=state.turn + 1)
    return Outcome(following, params, by_node.T, value)


def step_coefficients(
    tiles: Tiles, state: State, params: BlockParameters, due: Due, kinds: Array | None = None
) -> tuple[State, BlockParameters]:
    """Step the coefficients of any covariates, if that is due, before any node has moved.

    A run's first parameters are borrowed, so they give no step. Layers that share their blocks
    have the same number in `kinds`.
    """
    if state.coefficients is None:
        return state, params
    before = Stepped(state.coefficients, state.nodes, params)
    row_labels = _row_labels(tiles, state)
    groups = jnp.arange(len(params.rate)) if kinds is None else kinds

    def step(size: Array) -> Stepped:
        return rescaled(tiles, row_labels, groups, newton_step(tiles, row_labels, before, size))

    coefficients, nodes, params = lax.cond(
        due.coefficients, step, lambda _: before, state.step_size * (state.turn > 0)
    )
    return state._replace(coefficients=coefficients, nodes=nodes), params


def _row_labels(tiles: Tiles, state: State) -> Int[Array, " rows"]:
    return state.labels.at[tiles.row_nodes].get(mode="fill", fill_value=-1)


def score_labels(
    tiles: Tiles, state: State, params: BlockParameters, wants_value: Array
) -> Outcome:
    """Update the sizes and the blocks' sums at the state's labels, and score every other label.

    The scores and the value are those of the data alone, with no prior on the labels. It costs
    edges + rows K^2, since edges enter the scores only through their sums by cluster.
    """
    labels, n = _row_labels(tiles, state), len(state.labels)
    nodes, sums, scores, value = both_sides(
        tiles, labels, n, state.nodes, params, state.coefficients, state.step_size, wants_value
    )
    return Outcome(state._replace(nodes=nodes, sums=sums), params, scores.T, value)


def movers(gains: Array, move_probability: Array, turn: Array, seed: Array) -> Array:
    """Draw which nodes may make the move that they want.

    If all moved together, they would oscillate. The node that gains most is always drawn.
    """
    nodes = jnp.arange(len(gains), dtype=jnp.uint32)
    # A hash, so that the draw depends on neither the padding nor the batch, and compiles at once.
    bits = nodes + (turn.astype(jnp.uint32) + seed.astype(jnp.uint32)) * jnp.uint32(0x9E3779B9)
    for multiplier in (0x85EBCA6B, 0xC2B2AE35, 0x27D4EB2F):
        bits = (bits ^ (bits >> 16)) * jnp.uint32(multiplier)
    drawn = (bits >> 8).astype(move_probability.dtype) < move_probability * 2**24
    return drawn | ((nodes == gains.argmax().astype(jnp.uint32)) & (move_probability > 0))


def may_leave(gains: Array, labels: Array, width: int) -> Array:
    """Which nodes gain by leaving their clusters. A cluster keeps its most loyal node."""
    own = jnp.maximum(labels, 0)
    least = jnp.full(width, jnp.inf, gains.dtype).at[own].min(jnp.where(labels < 0, jnp.inf, gains))
    tie = 1e-6 if gains.dtype == jnp.float64 else 1e-2  # a gain below this is rounding
    return (gains > jnp.maximum(least[own], tie)) & (labels >= 0)


def _best_moves(
    scores: Float[Array, "nodes clusters"], labels: Array, trusted: Array
) -> tuple[Array, Array]:
    """Each node's best label and its gain. A run's first scores are from borrowed parameters."""
    n, width = scores.shape
    best, nodes = scores.max(axis=1), jnp.arange(n, dtype=labels.dtype)
    gains = best - take(scores.ravel(), nodes * width + jnp.maximum(labels, 0))
    gaining = may_leave(gains, labels, width) & trusted
    # Two plain reductions are several times quicker on a CPU than `argmax`.
    clusters = jnp.arange(width, dtype=jnp.float32)[None]
    wanted = jnp.where(scores == best[:, None], clusters, width - 1).min(axis=1)
    return jnp.where(gaining, wanted.astype(labels.dtype), labels), jnp.where(gaining, gains, 0)
