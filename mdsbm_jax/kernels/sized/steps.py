"""The size-corrected model as one step that the runtime can batch and compile."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from mdsbm_jax.kernels.sized.layout import Blocks
from mdsbm_jax.kernels.sized.parameters import BlockParameters
from mdsbm_jax.kernels.sized.passes import Outcome, State, one_pass
from mdsbm_jax.kernels.step import Held, Needs, Step

_ENTRY_NUMBERS = 16  # that a pass holds for each entry of a block
_CELL_NUMBERS = 24  # for each of a block's rows and each cluster
_NODE_NUMBERS = 28  # for each node in each layer: the state going in and out, and its copies


class Schedule(NamedTuple):
    passes: Int[Held, ""]
    seed: Int[Held, ""]


def update(blocks: Blocks, state: State, passes: int | Array = 1, seed: int | Array = 0) -> Outcome:
    """One or more passes. In each, some of the nodes that want to move do so, chosen by `seed`,
    and then the parameters, the sizes and every node's scores are updated.

    The outcome has the next `state`, whose `labels` are padded with -1, the `scores` of each
    cluster and node, and the `value` of the objective. Both numbers may be traced.
    """
    blocks, state = jax.tree.map(jnp.asarray, (blocks, state))

    def following(_: Array, last: Outcome) -> Outcome:
        return one_pass(blocks, last.state, jnp.asarray(seed))

    blank = state.sums.ties
    scores = jnp.zeros((blank.shape[1], len(state.labels)), state.gains.dtype)
    first = Outcome(state, BlockParameters(blank, blank, blank), scores, jnp.zeros((), blank.dtype))
    return lax.fori_loop(0, passes, following, first)


def passes(blocks: Blocks, state: State, schedule: Schedule) -> Outcome:
    return update(blocks, state, *schedule)


def passes_step(blocks: Blocks, width: int, favours_running: bool) -> Step:
    entries, n = blocks.rows.shape[1], blocks.n_padded
    block = entries * _ENTRY_NUMBERS + _CELL_NUMBERS * blocks.height * width
    numbers = block + n * (_NODE_NUMBERS * blocks.n_layers + 4 * width)
    run_bytes = blocks.weights.dtype.itemsize * numbers + 8 * 32 * blocks.n_layers * width**2
    return Step(passes, Needs(_ENTRY_NUMBERS * entries, run_bytes, 0), (), favours_running)
