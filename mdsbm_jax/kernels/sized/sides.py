"""The sums of a pass: over the senders' tiles, and then over the receivers'.

Each side's rows are updated given the other's. What concerns a row's entries is done in its tile.
What concerns all its pairs, with an edge or without, follows from the totals of the clusters.
"""

from functools import partial
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mdsbm_jax.kernels.arithmetic import einsum, widest
from mdsbm_jax.kernels.sized.layout import HIDDEN, SILENT, Tiles
from mdsbm_jax.kernels.sized.panels import exposures, offset
from mdsbm_jax.kernels.sized.parameters import BlockParameters, Sums
from mdsbm_jax.kernels.sized.scoring import (
    BlockTerms,
    Entries,
    Weights,
    add_at,
    fitted_size,
    log_odds,
    score_rows,
    take,
    without_weights,
)
from mdsbm_jax.kernels.special import lgamma, log

_Summed = TypeVar("_Summed")


class _Side(NamedTuple):
    """What stays fixed while one side's tiles are visited."""

    is_last: Bool[Array, ""]
    groups: Int[Array, " rows"]  # layer * clusters + label, and -1 for padding
    sizes: Float[Array, " rows"]
    partners: Float[Array, "rows terms"]  # the label, the size, and any scale and log-scale
    totals: Array  # of the partners' sizes: (layers, clusters), or with covariates (rows, clusters)
    coefficients: Float[Array, "layers 2 covariates"] | None
    terms: Float[Array, "terms layers clusters clusters"]
    step_size: Float[Array, ""]


class _Found(NamedTuple):
    """What the tiles add up to."""

    nodes: Float[Array, "rows 4"]  # of the latest side
    scores: Float[Array, "nodes clusters"]
    sums: Float[Array, "groups sums clusters"]  # by the receiver's group and the sender's cluster
    value: Float[Array, ""]


def both_sides(
    tiles: Tiles,
    labels: Int[Array, " rows"],
    n_nodes: int,
    nodes: Float[Array, "2 rows 4"],
    params: BlockParameters,
    coefficients: Float[Array, "layers 2 covariates"] | None,
    step_size: Array,
    wants_value: Array,
) -> tuple[Float[Array, "2 rows 4"], Sums, Float[Array, "nodes clusters"], Float[Array, ""]]:
    """Return the rows' new terms, the blocks' sums, the nodes' scores and the data's bound."""
    dtype, (n_layers, width, _) = tiles.weights.dtype, params.rate.shape
    terms, step_size = _terms(params, tiles.is_weighted).astype(dtype), step_size.astype(dtype)
    coefficients = None if coefficients is None else coefficients.astype(dtype)
    groups = jnp.where(labels < 0, -1, tiles.row_layers * width + labels)

    def partners_totals(sizes: Array, is_last: Array) -> Array:
        if tiles.covariates is None or coefficients is None:
            return _by_group(sizes, groups, n_layers * width).reshape(-1, width).astype(dtype)
        by_cluster = (labels[:, None] == jnp.arange(width)[None]) * sizes[:, None]
        return exposures(tiles.covariates.panels, coefficients[:, 0], by_cluster, is_last)

    def one_side(found: _Found, inputs: tuple[Array, Array]) -> tuple[_Found, tuple[Array, Array]]:
        index, own = inputs
        is_last, known = index == 1, found.nodes[:, : 3 if tiles.is_weighted else 1]
        partners = jnp.hstack([jnp.maximum(labels, 0)[:, None].astype(dtype), known])
        totals = partners_totals(found.nodes[:, 0], is_last)
        facing = jnp.where(is_last, terms.swapaxes(2, 3), terms)
        side = _Side(is_last, groups, own[:, 0], partners, totals, coefficients, facing, step_size)
        visit = partial(_visit, tiles, side, wants_value)
        empty = found._replace(nodes=jnp.zeros_like(own))
        found = lax.fori_loop(tiles.sides[index], tiles.sides[index + 1], visit, empty)
        updated = _with_idle_rows(side, _over_devices(tiles, found.nodes))
        return found._replace(nodes=updated), (updated, _all_pairs(side, updated[:, 0]))

    sums = jnp.zeros((n_layers * width, len(Sums._fields) if tiles.is_weighted else 2, width))
    first = _Found(nodes[1], jnp.zeros((n_nodes, width), dtype), sums, jnp.zeros(()))
    last, (nodes, of_each_side) = lax.scan(one_side, first, (jnp.arange(2), nodes))
    scores, sums, value = _over_devices(tiles, last[1:])
    pairs = of_each_side[1].reshape(n_layers, width, width).swapaxes(1, 2)
    ties, spared, *of_weights = sums.reshape(n_layers, width, -1, width).transpose(2, 0, 3, 1)
    of_weights = of_weights or [jnp.zeros_like(ties)] * 3
    value += tiles.constant[0] - (pairs * terms[0]).sum()
    return nodes, Sums(ties, jnp.maximum(pairs - spared, 0), *of_weights), scores, value


def _terms(params: BlockParameters, is_weighted: bool) -> Array:
    """The `BlockTerms` of every layer, stacked."""
    rate, shape, log_weight = params
    if not is_weighted:
        return jnp.stack([rate, log(rate)])
    normaliser = shape * (log(shape) - log_weight) - lgamma(shape)
    return jnp.stack([rate, log(rate), shape, shape * jnp.exp(-log_weight), normaliser])


def _by_group(values: Array, groups: Array, n_groups: int) -> Array:
    empty = jnp.zeros((n_groups, *values.shape[1:]), widest())
    return add_at(empty, groups, values.astype(widest()))


def _over_devices(tiles: Tiles, found: _Summed) -> _Summed:
    """Add up what each device has found in its own part of the tiles."""
    return found if tiles.axis is None else lax.psum(found, tiles.axis)


def _with_idle_rows(side: _Side, nodes: Float[Array, "rows 4"]) -> Float[Array, "rows 4"]:
    """Fill in the terms of the rows that have no entry on this side, and so are in no tile.

    Such a row has the same score in every cluster, since its size can shrink to suit any.
    """
    rate, groups = side.terms[0], jnp.maximum(side.groups, 0)
    if side.coefficients is None:
        of_all = take(einsum("skh,sh->sk", rate, side.totals).ravel(), groups)
        of_itself = take(rate.diagonal(axis1=1, axis2=2).ravel(), groups) * side.partners[:, 1]
        expected = jnp.maximum(of_all - of_itself, 0)
    else:
        expected = (take(rate.reshape(-1, rate.shape[2]), groups) * side.totals).sum(axis=1)
    is_idle = (nodes[:, 0] == 0) & (side.groups >= 0)
    return jnp.where(
        is_idle[:, None], jnp.stack(without_weights(fitted_size(0, expected)), 1), nodes
    )


def _all_pairs(side: _Side, sizes: Float[Array, " rows"]) -> Float[Array, "groups clusters"]:
    """The sum of a b over all the pairs of each block, with the covariates' factor if any."""
    _, n_layers, width, _ = side.terms.shape
    by_group = partial(_by_group, groups=side.groups, n_groups=n_layers * width)
    if side.coefficients is not None:
        return by_group(sizes[:, None] * side.totals)
    own, loops = (by_group(x).reshape(-1, width, 1) for x in (sizes, sizes * side.partners[:, 1]))
    return (own * side.totals[:, None] - loops * jnp.eye(width)[None]).reshape(-1, width)


def _visit(tiles: Tiles, side: _Side, wants_value: Array, index: Array, found: _Found) -> _Found:
    """Update the rows of one tile given their partners, and add its part of their scores."""
    rows, layers, width = (
        take(tiles.owners, index),
        take(tiles.layers, index),
        found.scores.shape[1],
    )
    groups, (labels, as_partner) = take(side.groups, rows), take(side.partners, rows).T[:2]
    labels, entries = labels.astype(rows.dtype), _entries(tiles, side, index, layers)
    if side.coefficients is None:
        itself = jnp.arange(width, dtype=labels.dtype)[None] == labels[:, None]
        exposure = jnp.repeat(take(side.totals, layers), tiles.depth, axis=0)
        exposure -= jnp.where(itself, as_partner[:, None], 0)
    else:
        exposure = take(side.totals, rows)
    terms = BlockTerms(*(take(x, layers) for x in side.terms))
    scores, nodes, values, sums = score_rows(
        entries, terms, labels, take(side.sizes, rows), exposure, side.is_last, side.step_size
    )

    def with_blocks() -> Array:
        return add_at(found.sums, groups, jnp.stack(sums, axis=1).astype(found.sums.dtype))

    of_edges = lax.cond(
        side.is_last & wants_value,
        lambda: log_odds(entries, terms, labels, nodes.size),
        lambda: jnp.zeros_like(found.value),
    )
    return _Found(
        add_at(found.nodes, jnp.where(groups < 0, -1, rows), jnp.stack(nodes, axis=1)),
        add_at(found.scores, take(tiles.row_nodes, rows), scores),
        lax.cond(side.is_last, with_blocks, lambda: found.sums),
        found.value + of_edges + values.astype(widest()).sum(),
    )


def _entries(tiles: Tiles, side: _Side, index: Array, layers: Int[Array, " slabs"]) -> Entries:
    """A tile's pairs. Any covariates' effect on the rate goes into the partner's size, and theirs
    on the weight is taken out of it. The pairs then follow the model without covariates.
    """
    rows, partners, weight, log_weight = (
        take(x, index) for x in (tiles.rows, tiles.partners, tiles.weights, tiles.logs)
    )
    cluster, size, *scales = take(side.partners, partners).T
    is_edge, says = weight != HIDDEN, weight > SILENT
    if tiles.covariates is not None and side.coefficients is not None:
        slabs = jnp.minimum(rows // tiles.depth, tiles.slabs - 1)
        own = take(side.coefficients, layers if tiles.slabs == 1 else take(layers, slabs))
        values = tiles.covariates.of_entries[:, index]
        of_ties, of_weights = (offset(x, values) for x in jnp.moveaxis(own, 0, 2))
        size *= jnp.exp(of_ties)
        weight, log_weight = weight * jnp.exp(-of_weights), log_weight - of_weights
    weights = None
    if tiles.is_weighted:
        columns = jnp.ones_like(size), weight * scales[0], log_weight + scales[1]
        weights = Weights(*(jnp.where(says, x, 0) for x in columns))
    return Entries(rows, cluster.astype(rows.dtype), size, is_edge, weights)
