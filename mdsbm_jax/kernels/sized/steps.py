"""The size-corrected model as one step that the runtime can batch and compile."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from mdsbm_jax.kernels.sized.layout import Tiles
from mdsbm_jax.kernels.sized.parameters import BlockParameters
from mdsbm_jax.kernels.sized.passes import Outcome, State, one_pass
from mdsbm_jax.kernels.step import Held, Needs, Step

_ENTRY_NUMBERS = 16  # that a pass holds for each entry of a tile
_CELL_NUMBERS = 24  # for each of a tile's rows and each cluster
_NODE_NUMBERS = 28  # for each node in each layer: the state going in and out, and its copies


class Schedule(NamedTuple):
    passes: Int[Held, ""]
    seed: Int[Held, ""]


def update(blocks: Tiles, state: State, passes: int | Array = 1, seed: int | Array = 0) -> Outcome:
    """One or more passes. In each, some of the nodes that want to move do so, chosen by `seed`,
    and then the parameters, the sizes and every node's scores are updated.

    The outcome has the next `state`, whose `labels` are padded with -1, the `scores` of each
    cluster and node, and the `value` of the objective. Both numbers may be traced.
    """
    tiles, state = jax.tree.map(jnp.asarray, (blocks, state))

    def following(done: Array, last: Outcome) -> Outcome:
        return one_pass(tiles, last.state, jnp.asarray(seed), jnp.asarray(done == passes - 1))

    blank = state.sums.ties
    scores = jnp.zeros((blank.shape[1], len(state.labels)), state.gains.dtype)
    first = Outcome(state, BlockParameters(blank, blank, blank), scores, jnp.zeros((), blank.dtype))
    return lax.fori_loop(0, passes, following, first)


def passes(tiles: Tiles, state: State, schedule: Schedule) -> Outcome:
    return update(tiles, state, *schedule)


def passes_step(tiles: Tiles, width: int, favours_running: bool) -> Step:
    entries, n = tiles.rows.shape[1], tiles.n_padded
    tile = entries * _ENTRY_NUMBERS + _CELL_NUMBERS * tiles.height * width
    numbers = tile + n * (_NODE_NUMBERS * tiles.n_layers + 4 * width)
    run_bytes = tiles.weights.dtype.itemsize * numbers + 8 * 32 * tiles.n_layers * width**2
    return Step(passes, Needs(_ENTRY_NUMBERS * entries, run_bytes, 0), (), favours_running)
