"""A damped Newton step for the coefficients of the covariates, in every layer.

A covariate is partly a property of the sender, of the receiver and of their block: a remote node is
far from all others. If the coefficients alone were stepped, they and the sizes would chase each
other. So the step is for the covariates less those three means, and what the means would have added
is taken out of the sizes and the blocks. The means and the curvature are estimated from the edges
alone, but the slope is exact, so the steps end at the maximum.

Where the ties are separated, or next to no pair is absent, that maximum is at infinity. The steps
are then stopped once they have nothing left to gain, so that the run converges.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.ops import segment_sum
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import widest
from mdsbm_jax.kernels.sized.layout import HIDDEN, SILENT, Tiles
from mdsbm_jax.kernels.sized.panels import offset, totals
from mdsbm_jax.kernels.sized.parameters import BlockParameters
from mdsbm_jax.kernels.sized.scoring import Nodes, chance, take

_SWEEPS = 3  # over the senders, the receivers and the blocks, to find their means
_RIDGE = 0.01  # the precision of a prior that keeps a standardised coefficient finite
_LONGEST_STEP = 2.0  # of the standardised coefficients
_LEAST_FREEDOM = 0.25  # the part of the edges that is taken to be left after the nodes' means
_SHORT_STEP = 0.05  # of the standardised coefficients
_FLAT = 1.0  # a curvature that leaves a standardised coefficient with a standard error of 1
_FEW = 0.05  # of a layer's edges
_LEAST_INFORMATION = 10.0  # which is that of ten edges in a sparse layer
_HUGE_RATE, _HEADROOM = 1e4, 100.0
_TINY = 1e-30


class Stepped(NamedTuple):
    coefficients: Float[Array, "layers 2 covariates"]
    nodes: Float[Array, "2 rows 4"]
    params: BlockParameters


def newton_step(
    tiles: Tiles, row_labels: Int[Array, " rows"], before: Stepped, step_size: Array
) -> Stepped:
    """Step the coefficients of the ties and of the weights, with the other terms following."""
    assert tiles.covariates is not None
    coefficients, nodes, params = before
    panels, _, (source, target, weight, values) = tiles.covariates
    (n_layers, width, _), n_rows, dtype = params.rate.shape, len(row_labels), nodes.dtype
    groups = tiles.row_layers * width + jnp.maximum(row_labels, 0)
    layer = take(tiles.row_layers, source)
    block = take(groups, source) * width + take(groups % width, target)
    sender, receiver = Nodes(*take(nodes[0], source).T), Nodes(*take(nodes[1], target).T)
    rate, shape, log_weight = (take(x.astype(dtype).ravel(), block) for x in params)
    beta, gamma = jnp.moveaxis(take(coefficients.astype(dtype), layer), 0, 2)

    rate = jnp.maximum(rate * sender.size * receiver.size * jnp.exp(offset(beta, values)), _TINY)
    count, is_edge, says = rate / chance(rate), weight != HIDDEN, weight > SILENT
    scaled = weight * sender.scale * receiver.scale * jnp.exp(-offset(gamma, values) - log_weight)
    # Every pair has the slope -rate, which is added below. An unknown pair gives it back here.
    slopes = jnp.stack([jnp.where(is_edge, count, rate), says * shape * (scaled - 1)])
    information = jnp.stack([is_edge * count * (count - rate), says * shape * scaled])
    margins = (source, n_rows), (target, n_rows), (block, n_layers * width**2)

    def by_layer(x: Array, layers: Array = layer) -> Array:
        return segment_sum(x.astype(widest()), layers, n_layers)

    def one_part(terms: tuple[Array, Array]) -> tuple[Array, Array, list[Array]]:
        """The slopes, (P, layers), the curvatures, (P, P, layers), and the means of the margins."""
        slope, weights = terms
        left, means = _less_means(values.astype(dtype), weights, margins)

        def products(x: Array) -> tuple[Array, Array]:
            return by_layer(slope * x), lax.map(lambda y: by_layer(weights * x * y), left)

        gradient, curvature = lax.map(products, left)
        return gradient, curvature, means

    # One vector at a time, since a CPU adds up vectors far more quickly than thin matrices.
    slope, curvature, means = lax.map(one_part, (slopes, information))
    slope, curvature, *means = (jnp.moveaxis(x, -1, 0) for x in (slope, curvature, *means))

    senders = params.rate.astype(dtype).reshape(-1, width)[groups] * nodes[0, :, :1]
    receivers = (row_labels[:, None] == jnp.arange(width)[None]) * nodes[1, :, :1]
    sent, received, moments = totals(panels, coefficients[:, 0].astype(dtype), senders, receivers)
    of_rows = sent.sum(axis=1, keepdims=True) * means[0][:, 0] + received[:, None] * means[1][:, 0]
    of_blocks = segment_sum(sent, groups, n_layers * width).reshape(-1, 1) * means[2][:, 0]
    moments -= by_layer(of_rows, tiles.row_layers)
    moments -= of_blocks.reshape(n_layers, width**2, -1).sum(axis=1)
    slope = slope.at[:, 0].add(-moments) - _RIDGE * coefficients

    # Each node's mean uses up one of its edges, which it would not if all its pairs were counted.
    n_means = by_layer((nodes[:, :, 3] > 0).sum(axis=0), tiles.row_layers)
    freedom = jnp.maximum(1 - n_means / jnp.maximum(by_layer(is_edge), 1), _LEAST_FREEDOM)
    curvature = curvature.at[:, 0].divide(freedom[:, None, None])
    damping = 1 + jnp.linalg.norm(slope, axis=2) / _LONGEST_STEP
    step = _solve(
        curvature + damping[:, :, None, None] * jnp.eye(slope.shape[2])[None, None], slope
    )
    is_spent = _ties_are_spent(is_edge, rate, information[0], by_layer)
    grows = (step * coefficients)[:, 0].sum(axis=1) > 0
    is_held = _creeps(step, curvature).at[:, 0].max(is_spent & grows)
    return _moved(tiles, before, step_size * jnp.where(is_held[:, :, None], 0, step), means)


def _creeps(step: Array, curvature: Array) -> Array:
    """Whether a step is short, and in a direction in which the likelihood is all but flat."""
    length = (step**2).sum(axis=2)
    bend = (step[:, :, :, None] * curvature * step[:, :, None]).sum(axis=(2, 3))
    return (length < _SHORT_STEP**2) & (bend < _FLAT * length)


def _ties_are_spent(
    is_edge: Array, rate: Array, information: Array, by_layer: Callable[[Array], Array]
) -> Array:
    """Whether a layer's edges are so certain that larger coefficients could only do harm.

    Either next to none is in doubt, or their rates are so high that rounding would soon swamp the
    likelihood. An edge whose rate nears the limit of the precision counts many times over.
    """
    few = _FEW * by_layer(is_edge)
    extreme = (rate > _HUGE_RATE) + rate * (_HEADROOM * jnp.finfo(rate.dtype).eps)
    is_certain = by_layer(information) < jnp.minimum(few, _LEAST_INFORMATION)
    return is_certain | (by_layer(jnp.where(is_edge, extreme, 0)) > few)


def _less_means(
    values: Float[Array, "covariates pairs"],
    weights: Float[Array, " pairs"],
    margins: tuple[tuple[Array, int], ...],
) -> tuple[Array, list[Array]]:
    """Take out the weighted means of each margin in turn, and return what is left and the means."""
    sums = [segment_sum(weights, *margin) + _TINY for margin in margins]

    def sweep(_: Array, found: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        left, means = found[0], list(found[1])
        for index, (group, n_groups) in enumerate(margins):
            mean = segment_sum(weights * left, group, n_groups) / sums[index]
            left, means[index] = left - take(mean, group), means[index] + mean
        return left, means

    none = [jnp.zeros(n_groups, values.dtype) for _, n_groups in margins]
    return lax.map(lambda x: lax.fori_loop(0, _SWEEPS, sweep, (x, none)), values)


def _solve(matrix: Array, vector: Array) -> Array:
    """Solve (layers, 2) positive definite systems by elimination, which needs no LAPACK.

    Compiled code that calls LAPACK cannot be kept on disk.
    """
    size = vector.shape[-1]

    def eliminate(index: Array, rows: Array) -> Array:
        pivot = (rows[..., index, :] / rows[..., index, index, None])[..., None, :]
        others = rows - rows[..., index, None] * pivot
        return jnp.where(jnp.arange(size).reshape(1, 1, -1, 1) == index, pivot, others)

    augmented = jnp.append(matrix, vector[..., None], axis=-1)
    return lax.fori_loop(0, size, eliminate, augmented)[..., -1]


def _moved(tiles: Tiles, before: Stepped, step: Array, means: list[Array]) -> Stepped:
    """Take a step, and undo what it does to the mean of each sender, receiver and block."""
    coefficients, nodes, (rate, shape, log_weight) = before
    by_row = (jnp.stack(means[:2]) * step.astype(nodes.dtype)[None, tiles.row_layers]).sum(axis=3)
    (of_ties, of_weights), old = jnp.moveaxis(by_row, 2, 0), Nodes(*jnp.moveaxis(nodes, 2, 0))
    new = old._replace(
        size=old.size * jnp.exp(-of_ties),
        scale=old.scale * jnp.exp(of_weights),
        log_scale=old.log_scale + of_weights,
    )
    by_block = (means[2].reshape(*rate.shape, 2, -1) * step[:, None, None]).sum(axis=4)
    params = BlockParameters(
        rate * jnp.exp(-by_block[..., 0]), shape, log_weight - by_block[..., 1]
    )
    return Stepped(coefficients + step, jnp.stack(new, axis=2), params)


def rescaled(
    tiles: Tiles, row_labels: Int[Array, " rows"], kinds: Int[Array, " layers"], before: Stepped
) -> Stepped:
    """Give the sizes a mean of 1 in each kind of layer, and the rates of the blocks the rest.

    That changes no pair's rate. Under a steep decay, the exposures of the blocks differ so widely
    that their prior lowers all the rates in every pass. The sizes would grow to make up for it,
    until their own prior held them back, at a great loss of likelihood.
    """
    coefficients, nodes, params = before
    is_row, of_rows = (row_labels >= 0).astype(nodes.dtype)[:, None], take(kinds, tiles.row_layers)
    sums, counts = (
        segment_sum(x * is_row, of_rows, len(kinds)) + _TINY for x in (nodes[:, :, 0].T, is_row)
    )
    means = sums / counts
    rate = params.rate * take(means, kinds).prod(axis=1)[:, None, None]
    nodes = nodes.at[:, :, 0].divide(take(means, of_rows).T)
    return Stepped(coefficients, nodes, params._replace(rate=rate))
