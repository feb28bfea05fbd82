"""The size-corrected model as one step that the runtime can batch and compile."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.sized.layout import Covariates, Shape, Tiles
from mdsbm_jax.kernels.sized.parameters import BlockParameters
from mdsbm_jax.kernels.sized.passes import Due, Outcome, State, one_pass
from mdsbm_jax.kernels.step import Held, Needs, Step

_ENTRY_NUMBERS = 16  # that a pass holds for each entry of a tile
_CELL_NUMBERS = 24  # for each of a tile's rows and each cluster
_ROW_NUMBERS = 30  # for each row of the network: the state going in and out, and its copies
_BLOCK_NUMBERS = 32  # for each block of each layer

_STEP_EVERY = 4  # passes, for the coefficients: a step costs a pass, and they change slowly

_RESIDENT = ("wanted", "gains", "nodes", "sums", "params", "scores")


class Schedule(NamedTuple):
    passes: Int[Held, ""]
    seed: Int[Held, ""]


class Progress(NamedTuple):
    """An `Outcome`, with the numbers by which the driver judges it without fetching its arrays."""

    state: State
    params: BlockParameters
    scores: Float[Held, "clusters nodes"]
    value: Float[Held, ""]
    n_gaining: Int[Held, ""]  # the nodes that want to move
    gain: Float[Held, ""]  # what they expect from that, together


def update(blocks: Tiles, state: State, passes: int | Array = 1, seed: int | Array = 0) -> Outcome:
    """One or more passes. In each, some of the nodes that want to move do so, chosen by `seed`,
    and then the parameters, the sizes and every node's scores are updated.

    The outcome has the next `state`, whose `labels` are padded with -1, the `scores` of each
    cluster and node, and the `value` of the objective. Both numbers may be traced.
    """
    tiles, state = jax.tree.map(jnp.asarray, (blocks, state))
    return repeated(partial(one_pass, tiles), state, passes, seed)


def repeated(
    a_pass: Callable[[State, Array, Due], Outcome],
    state: State,
    passes: int | Array,
    seed: int | Array,
) -> Outcome:
    """Repeat a pass that takes the state, the seed, and what is due."""

    def following(done: Array, last: Outcome) -> Outcome:
        n_left = jnp.asarray(passes - 1 - done)
        return a_pass(last.state, jnp.asarray(seed), Due(n_left == 0, n_left % _STEP_EVERY == 0))

    blank = state.sums.ties
    scores = jnp.zeros((blank.shape[1], len(state.labels)), state.gains.dtype)
    first = Outcome(state, BlockParameters(blank, blank, blank), scores, jnp.zeros((), blank.dtype))
    return lax.fori_loop(0, passes, following, first)


def passes(tiles: Tiles, state: State, schedule: Schedule) -> Progress:
    return progress(update(tiles, state, *schedule))


def progress(found: Outcome) -> Progress:
    gains = found.state.gains
    return Progress(*found, jnp.count_nonzero(gains), gains.sum(dtype=found.value.dtype))


def passes_step(
    shape: Shape,
    width: int,
    itemsize: int,
    on_cpu: bool,
    is_long: bool,
    covariates: Covariates | None = None,
) -> Step:
    """The step for runs of `width` clusters. If it `is_long`, it is compiled to run quickly."""
    tile = shape.entries * _ENTRY_NUMBERS + _CELL_NUMBERS * shape.slabs * shape.depth * width
    by_node, blocks = shape.n_padded * width, shape.rows.n_layers * width**2
    numbers = tile + _ROW_NUMBERS * shape.n_rows + 5 * by_node
    if covariates is not None:
        numbers += _covariate_numbers(covariates, shape, width)
    run_bytes = itemsize * numbers + 8 * _BLOCK_NUMBERS * (blocks + shape.slabs * width**2)
    kept_bytes = itemsize * (8 * shape.n_rows + by_node + 2 * shape.n_padded) + 8 * 8 * blocks
    # A CPU gains from a batch only while all the temporaries of its tiles stay in cache.
    elements = tile if on_cpu else shape.entries
    needs = Needs(elements, run_bytes, 0, kept_bytes=kept_bytes)
    return Step(passes, needs, (), is_long, _RESIDENT, on_one_core=True)


def _covariate_numbers(covariates: Covariates, shape: Shape, width: int) -> int:
    """What a step of the coefficients holds, for the listed pairs and for the sums over all."""
    n_columns, n_pairs = covariates.listed.values.shape
    cells = shape.rows.n_layers * covariates.panels.n_leaves + shape.n_rows
    batch = math.prod(covariates.panels.values.shape[2:])
    return n_pairs * (12 + 8 * n_columns) + 8 * cells * width + 4 * batch
