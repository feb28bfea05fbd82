"""A pass over the edges: some nodes move, and then every parameter and every score is updated.

The objective is a variational bound on the joint log-likelihood of the edges, the shares and the
labels, in which each node's scales u and v have Gamma posteriors under the prior 1 / u.
"""

from functools import partial
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mdsbm_jax.kernels.arithmetic import NEVER, einsum, widest
from mdsbm_jax.kernels.sized.coefficients import Stepped, newton_step, rescaled
from mdsbm_jax.kernels.sized.layout import SILENT, Tiles
from mdsbm_jax.kernels.sized.panels import exposures, offset
from mdsbm_jax.kernels.sized.parameters import BlockParameters, Sums, block_parameters
from mdsbm_jax.kernels.sized.scoring import (
    BlockTerms,
    Entries,
    Nodes,
    cells,
    edges_log_likelihood,
    score_rows,
    take,
)
from mdsbm_jax.kernels.special import lgamma
from mdsbm_jax.kernels.step import Held

_Summed = TypeVar("_Summed")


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


class _Side(NamedTuple):
    """What stays fixed while one side's tiles are visited."""

    is_last: Bool[Array, ""]
    labels: Int[Array, " rows"]
    own: Float[Array, "rows 4"]
    partners: Float[Array, "rows 4"]
    totals: Array  # of the partners' sizes: (layers, clusters), or with covariates (clusters, rows)
    coefficients: Float[Array, "layers 2 covariates"] | None
    terms: Float[Array, "layers 5 clusters clusters"]
    step_size: Float[Array, ""]


class _Found(NamedTuple):
    """What the tiles add up to."""

    nodes: Float[Array, "rows 4"]  # of the latest side
    scores: Float[Array, "nodes clusters"]
    sums: Float[Array, "layers 5 clusters clusters"]
    value: Float[Array, ""]


def one_pass(tiles: Tiles, state: State, seed: Array, due: Due) -> Outcome:
    """Move some nodes, and then update the parameters, the sizes and the scores."""
    state, params = step_coefficients(tiles, state, block_parameters(state.sums), due)
    moves = movers(state.gains, state.move_probability, state.turn, seed)
    state = state._replace(labels=jnp.where(moves, state.wanted, state.labels))
    state, params, scores, value = score_labels(tiles, state, params, due.value)
    counts = _totals(jnp.ones(len(state.labels)), state.labels, len(scores))
    log_proportions = jnp.where(counts > 0, jnp.log(counts / counts.sum()), NEVER)
    scores += log_proportions[:, None].astype(scores.dtype)
    value += (counts * log_proportions).sum()
    wanted, gains = _best_moves(scores, state.labels, state.turn > 0)
    following = state._replace(wanted=wanted, gains=gains, turn=state.turn + 1)
    return Outcome(following, params, scores, value)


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
    dtype, (n_layers, width, _) = tiles.weights.dtype, params.rate.shape
    terms, row_labels = _terms(params).astype(dtype), _row_labels(tiles, state)
    coefficients = None if state.coefficients is None else state.coefficients.astype(dtype)

    def partners_totals(sizes: Array, side: Array) -> Array:
        if tiles.covariates is None or coefficients is None:
            blocks = jnp.where(row_labels < 0, -1, tiles.row_layers * width + row_labels)
            return _totals(sizes, blocks, n_layers * width).reshape(n_layers, width).astype(dtype)
        by_cluster = (row_labels[:, None] == jnp.arange(width)[None]) * sizes[:, None]
        return exposures(tiles.covariates.panels, coefficients[:, 0], by_cluster, side == 1).T

    def one_side(found: _Found, inputs: tuple[Array, Array]) -> tuple[_Found, Array]:
        side, own = inputs
        totals = partners_totals(found.nodes[:, 0], side)
        facing = jnp.where(side == 0, terms, terms.swapaxes(2, 3))
        step_size = state.step_size.astype(dtype)
        fixed = _Side(
            side == 1, row_labels, own, found.nodes, totals, coefficients, facing, step_size
        )
        begin, end = tiles.sides[side], tiles.sides[side + 1]
        visit = partial(_visit, tiles, fixed, wants_value)
        found = lax.fori_loop(begin, end, visit, found._replace(nodes=jnp.zeros_like(own)))
        nodes = _over_devices(tiles, found.nodes)
        return found._replace(nodes=nodes), nodes

    first = _Found(
        state.nodes[1],
        jnp.zeros((len(state.labels), width), dtype),
        jnp.zeros((n_layers, len(Sums._fields), width, width), widest()),
        jnp.zeros((), widest()),
    )
    last, nodes = lax.scan(one_side, first, (jnp.arange(2), state.nodes))
    scores, block_sums, value = _over_devices(tiles, (last.scores, last.sums, last.value))
    following = state._replace(nodes=nodes, sums=Sums(*block_sums.swapaxes(0, 1)))
    return Outcome(following, params, scores.T, value + tiles.constant[0])


def _totals(values: Array, groups: Array, n_groups: int) -> Array:
    """The sum of the values in each group. Those in group -1 are left out."""
    empty = jnp.zeros(n_groups, widest())
    return empty.at[groups].add(values.astype(widest()), mode="drop", wrap_negative_indices=False)


def _over_devices(tiles: Tiles, found: _Summed) -> _Summed:
    """Add up what each device has found in its own part of the tiles."""
    return found if tiles.axis is None else lax.psum(found, tiles.axis)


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


def _terms(params: BlockParameters) -> Float[Array, "layers 5 clusters clusters"]:
    rate, shape, log_weight = params
    gamma_rate = shape * jnp.exp(-log_weight)
    normaliser = shape * jnp.log(gamma_rate) - lgamma(shape)
    return jnp.stack(BlockTerms(rate, jnp.log(rate), shape, gamma_rate, normaliser), axis=1)


def _visit(tiles: Tiles, side: _Side, wants_value: Array, index: Array, found: _Found) -> _Found:
    """Update the rows of one tile given their partners, and add its part of their scores."""
    origin, first, end = tiles.spans[index]
    width, dtype = found.scores.shape[1], found.scores.dtype

    def window(table: Array) -> Array:
        return lax.dynamic_slice_in_dim(table, origin, tiles.height)

    def by_slab(x: Array) -> Array:
        return x.reshape(tiles.slabs, 1, tiles.depth)

    partners = tiles.partners[index]
    entries = Entries(
        cells(tiles.rows[index], take(side.labels, partners), width, tiles.depth),
        tiles.weights[index],
        tiles.logs[index],
        Nodes(*take(side.partners, partners).T),
    )
    # The rows of the window that belong to other tiles are put in no cluster, and add nothing.
    mine = (first <= jnp.arange(tiles.height)) & (jnp.arange(tiles.height) < end)
    labels = jnp.where(mine, window(side.labels), -1)
    members = (jnp.arange(width)[None, :, None] == by_slab(labels)).astype(dtype)
    size, as_partner = (by_slab(window(x)[:, 0]) for x in (side.own, side.partners))
    layers = window(tiles.row_layers)[:: tiles.depth]
    if tiles.covariates is None or side.coefficients is None:
        exposure = take(side.totals, layers)[:, :, None] - members * as_partner
    else:
        exposure = lax.dynamic_slice_in_dim(side.totals, origin, tiles.height, axis=1)
        exposure = exposure.reshape(width, tiles.slabs, tiles.depth).swapaxes(0, 1)
        slabs = jnp.minimum(tiles.rows[index] // tiles.depth, tiles.slabs - 1)
        own = take(side.coefficients, layers if tiles.slabs == 1 else take(layers, slabs))
        entries = _with_offsets(entries, own, tiles.covariates.of_entries[:, index])
    terms = BlockTerms(*take(side.terms, layers).swapaxes(0, 1))
    scores, nodes, values, sums = score_rows(
        entries, terms, members, size, exposure, side.is_last, side.step_size
    )

    def of_receivers() -> Array:
        whole = Sums(
            sums.ties,
            sums.exposure * nodes.size,
            sums.edges,
            sums.weights * nodes.scale,
            sums.logs + sums.edges * nodes.log_scale,
        )
        return jnp.stack([einsum("gkr,ghr->gkh", x, members) for x in whole], 1).astype(widest())

    nothing = partial(jnp.zeros, (tiles.slabs, *found.sums.shape[1:]), widest())
    block_sums = lax.cond(side.is_last, of_receivers, nothing)
    of_edges = lax.cond(
        side.is_last & wants_value,
        lambda: edges_log_likelihood(entries, terms, members, nodes.size, exposure),
        lambda: jnp.zeros_like(found.value),
    )
    updated = jnp.stack([x.ravel() for x in nodes], axis=1)
    updated = jnp.where(mine[:, None], updated, window(found.nodes))
    owners = jnp.where(mine, window(tiles.row_nodes), len(found.scores))
    # Every tile has rows. The branch only keeps XLA from fusing the scores' special functions
    # with their transposition, where it would not vectorise them.
    by_row = lax.cond(
        first < end,
        lambda: scores.swapaxes(1, 2).reshape(-1, width),
        lambda: jnp.zeros((tiles.height, width), dtype),
    )
    return _Found(
        lax.dynamic_update_slice_in_dim(found.nodes, updated, origin, axis=0),
        found.scores.at[owners].add(by_row, mode="drop"),
        found.sums.at[layers].add(block_sums, mode="promise_in_bounds"),
        found.value + of_edges + values.astype(widest()).sum(),
    )


def may_leave(gains: Array, labels: Array, width: int) -> Array:
    """Which nodes gain by leaving their clusters. A cluster keeps its most loyal node."""
    own = jnp.maximum(labels, 0)
    least = jnp.full(width, jnp.inf, gains.dtype).at[own].min(jnp.where(labels < 0, jnp.inf, gains))
    tie = 1e-6 if gains.dtype == jnp.float64 else 1e-2  # a gain below this is rounding
    return (gains > jnp.maximum(least[own], tie)) & (labels >= 0)


def _with_offsets(
    entries: Entries,
    coefficients: Float[Array, "#entries 2 covariates"],
    values: Float[Array, "covariates entries"],
) -> Entries:
    """Put the covariates' effect on each rate into the partner's size, and take theirs on the
    weight out of it. The entries then follow the model without covariates.
    """
    of_ties, of_weights = (offset(x, values) for x in jnp.moveaxis(coefficients, 0, 2))
    return Entries(
        entries.cell,
        entries.weight * jnp.where(entries.weight > SILENT, jnp.exp(-of_weights), 1),
        entries.log_weight - of_weights,
        entries.partner._replace(size=entries.partner.size * jnp.exp(of_ties)),
    )


def _best_moves(scores: Array, labels: Array, trusted: Array) -> tuple[Array, Array]:
    """Each node's best label and its gain. A run's first scores are from borrowed parameters."""
    width, n = scores.shape
    best, own = scores.max(axis=0), jnp.maximum(labels, 0)
    gains = best - scores[own, jnp.arange(n)]
    gaining = may_leave(gains, labels, width) & trusted
    clusters = jnp.arange(width, dtype=labels.dtype)[:, None]
    wanted = jnp.where(scores == best[None], clusters, width - 1).min(axis=0)
    return jnp.where(gaining, wanted, labels), jnp.where(gaining, gains, 0)
