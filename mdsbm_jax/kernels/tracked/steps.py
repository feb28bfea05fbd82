"""A pass of the size-corrected model in which nodes change their whole paths, and its steps.

What has a label here is a *unit*: a node in a period in which it takes part. The tiles name the
unit of each row, so the size-corrected model's own state and scoring serve unchanged. The objective
is that model's bound on the data, less the penalty of the evolving blocks, plus `repeats` times the
log-probability of the paths.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.sized import steps
from mdsbm_jax.kernels.sized.layout import Shape, Tiles
from mdsbm_jax.kernels.sized.passes import (
    Due,
    Outcome,
    State,
    may_leave,
    movers,
    score_labels,
    step_coefficients,
)
from mdsbm_jax.kernels.step import Held, Needs, Step
from mdsbm_jax.kernels.tracked import blocks
from mdsbm_jax.kernels.tracked.chain import Smoothed, forward_backward, viterbi
from mdsbm_jax.kernels.tracked.prior import Links, Prior, chain_prior

_CHAIN_NUMBERS = 7  # that the chain holds for each cell and cluster
_FACTOR_NUMBERS = 4 * len(blocks.STRENGTHS)  # that the evolving blocks hold for each block


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Periods:
    """A network with periods, as the passes take it."""

    tiles: Tiles  # whose `row_nodes` are units
    links: Links
    units: Int[Held, "rows slots"]  # in each cell of the links; if none, beyond all the units
    places: Int[Held, "3 units"]  # the row, the slot and the node of each, and 0 for padding
    kinds: Int[Held, " layers"]
    repeats: Float[Held, ""]  # how many times over the data give their evidence of a change
    n_kinds: int = field(metadata={"static": True})
    n_periods: int = field(metadata={"static": True})
    n_nodes: int = field(metadata={"static": True})

    def prior(self, labels: Int[Array, " units"], width: int) -> Prior:
        table = labels.at[self.units].get(mode="fill", fill_value=-1)
        return chain_prior(self.links, table, self.n_periods, width)

    def spread(self, scores: Float[Array, "clusters units"]) -> Array:
        """(rows, clusters, slots), with 0 in the empty cells."""
        return scores.at[:, self.units].get(mode="fill", fill_value=0).swapaxes(0, 1)


class Scored(NamedTuple):
    """What the probabilities of a run follow from."""

    labels: Int[Held, " units"]
    scores: Float[Held, "clusters units"]


def one_pass(data: Periods, state: State, seed: Array, due: Due) -> Outcome:
    """Give some nodes their best paths, and then update the parameters, sizes and scores.

    The scores of the outcome are those of the data alone.
    """
    params, penalty = blocks.evolving_blocks(state.sums, data.kinds, data.n_kinds)
    state, params = step_coefficients(data.tiles, state, params, due, data.kinds)
    row, slot, node = data.places
    gains = jnp.zeros(data.n_nodes, state.gains.dtype).at[node].add(state.gains)
    moves = movers(gains, state.move_probability, state.turn, seed)[node]
    state = state._replace(labels=jnp.where(moves, state.wanted, state.labels))
    state, params, scores, value = score_labels(data.tiles, state, params, due.value)

    labels, width, repeats = state.labels, len(scores), data.repeats.astype(scores.dtype)
    prior = data.prior(labels, width)
    paths = viterbi(prior, data.spread(scores) / repeats)
    gain = (
        repeats * jnp.zeros_like(gains).at[node].add(paths.gains[row, slot] * (labels >= 0))[node]
    )
    wanted = paths.labels[row, slot]
    leaves = (wanted != labels) & (labels >= 0)
    stays = leaves & ~may_leave(gain * leaves, labels, width)
    n_leaving, n_staying = (jnp.zeros_like(gains).at[node].add(x)[node] for x in (leaves, stays))
    # A run's first scores are from borrowed parameters.
    leaves &= (n_staying == 0) & (state.turn > 0)
    following = state._replace(
        wanted=jnp.where(leaves, wanted, labels),
        gains=jnp.where(leaves, gain / n_leaving, 0),
        turn=state.turn + 1,
    )
    return Outcome(following, params, scores, value - penalty + data.repeats * prior.value)


def passes(data: Periods, state: State, schedule: steps.Schedule) -> steps.Progress:
    return steps.progress(steps.repeated(partial(one_pass, data), state, *schedule))


def smoothing(data: Periods, run: Scored, shared: tuple[()]) -> Smoothed:
    """Each unit's probabilities in one run, in which the data count 1 / `repeats` times.

    Unlike those of `forward_backward`, they are (units, clusters) and (units,).
    """
    scores, (row, slot, _) = data.spread(run.scores).astype(data.repeats.dtype), data.places
    found = forward_backward(data.prior(run.labels, len(run.scores)), scores / data.repeats)
    return Smoothed(found.marginals[row, :, slot], found.moves[row, slot])


def passes_step(
    sized: Callable[..., Step],
    n_cells: int,
    shape: Shape,
    width: int,
    itemsize: int,
    on_cpu: bool,
    is_long: bool,
) -> Step:
    """The step that `sized` makes, but with this pass, for so many cells of `Links`."""
    step = sized(shape, width, itemsize, on_cpu, is_long)
    more = itemsize * (_CHAIN_NUMBERS + 3) * n_cells * width
    more += 8 * _FACTOR_NUMBERS * shape.rows.n_layers * width**2
    needs = step.needs._replace(run_bytes=step.needs.run_bytes + more)
    return step._replace(function=passes, needs=needs)


def smoothing_step(n_cells: int, width: int) -> Step:
    return Step(smoothing, Needs(n_cells * width, 8 * _CHAIN_NUMBERS * n_cells * width, 0))
