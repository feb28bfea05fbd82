"""The M-step: theta and P in closed form, and A by numerical optimisation.

Each row A[s, k, :] maximises its own small concave function of the statistics:

    Q[s, k] = sum_i z[k, i] lgamma(T[s, k, i]) + sum_h (A L' - N' lgamma(A))[s, k, h]

where N' and L' are N and L summed over senders with weights z.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from mdsbm_jax.constants import MAX_CONCENTRATION, MIN_CONCENTRATION
from mdsbm_jax.errors import require_choice
from mdsbm_jax.kernels.arithmetic import einsum, in_float32
from mdsbm_jax.kernels.paper.likelihood import Blocks, Parameters, Statistics, absences, totals
from mdsbm_jax.kernels.paper.tensor import total
from mdsbm_jax.kernels.special import digamma, lgamma, trigamma

_NO_EDGES = 1e-10  # a block with less weight than this says nothing about its A, which is set to 1
_MAX_FACTOR = 10.0  # by which one Newton step may change an entry
_MAX_NEWTON_STEPS = 100
_MAX_LBFGS_STEPS = 1000


def m_step(
    stats: Statistics,
    responsibilities: Float[Array, "nodes clusters"],
    start: Blocks | None = None,
    *,
    solver: str = "newton",
) -> Parameters:
    """Return the parameters that maximise `complete_log_likelihood`.

    theta_k = sum_i z[i, k] / n, and P[s, k, h] = sum_i z[i, k] N[s, h, i] / sum_i z[i, k] M[h, i].
    A is found numerically. A block with no pairs gets its layer's density as P, and a block with no
    edges gets 1 as A.

    Args:
        stats: the `statistics` of the receivers' labels.
        responsibilities: (n, K), z, the probability that each sender is in each cluster.
        start: (S, K, K), the first guess of A. The default is 1 everywhere.
        solver: "newton" or "lbfgs", the method that finds A.
    """
    require_choice("solver", solver, _SOLVERS)
    chex.assert_shape(responsibilities, stats.receivers.shape[::-1], exception_type=ValueError)
    z = responsibilities.T.astype(stats.edges.dtype)
    chance = connectivity(stats, z)
    start = jnp.ones_like(chance) if start is None else start.astype(chance.dtype)
    alpha = _SOLVERS[solver](objective(stats, z), start)
    return Parameters(proportions(stats, z), chance, alpha)


def proportions(stats: Statistics, z: Float[Array, "clusters senders"]) -> Array:
    sizes = total(z.sum(axis=1), stats._axis)
    return sizes / sizes.sum()


def connectivity(
    stats: Statistics, z: Float[Array, "clusters senders"], prior_pairs: float = 0.0
) -> Blocks:
    """Return P, shrunk towards the layer's density by a pseudo-count of `prior_pairs` pairs."""
    # Absences are summed on their own, so that a full block has a P of exactly 1.
    present, absent = (
        total(einsum("ki,shi->skh", z, x), stats._axis)
        for x in (stats.edges, jnp.maximum(absences(stats), 0))
    )
    pairs = present + absent
    known = jnp.maximum(pairs.sum(axis=(1, 2), keepdims=True), 1e-30)  # a layer may be unknown
    density = present.sum(axis=(1, 2), keepdims=True) / known
    prior = jnp.where(pairs > 0, prior_pairs, 1)
    return (present + prior * density) / (pairs + prior)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """The statistics that define Q: N, the weights z, and the block sums N' and L'."""

    edges: Float[Array, "layers clusters senders"]
    weights: Float[Array, "layers clusters senders"]
    block_edges: Blocks
    block_logs: Blocks
    axis: str | None = field(metadata={"static": True})


def objective(stats: Statistics, z: Float[Array, "clusters senders"]) -> Objective:
    # A row with one edge has a share of 1 whatever A is. Its terms cancel, so leave them out.
    weights = z[None] * (stats.edges.sum(axis=1, keepdims=True) > 1.5)
    block_edges, block_logs = (
        total(einsum("ski,shi->skh", weights, x), stats._axis)
        for x in (stats.edges, stats.log_shares)
    )
    return Objective(stats.edges, weights, block_edges, block_logs, stats._axis)


def value_and_gradient(target: Objective, alpha: Blocks) -> tuple[Float[Array, "layers k"], Blocks]:
    """Return Q for each row of A, and its gradient with respect to A."""
    # Every device has the block sums, and each counts its fraction of them.
    fraction = 1 if target.axis is None else 1 / lax.axis_size(target.axis)

    def objective(alpha: Blocks) -> tuple[Array, Array]:
        senders = (target.weights * lgamma(totals(alpha, target.edges))).sum(axis=2)
        blocks = (alpha * target.block_logs - target.block_edges * lgamma(alpha)).sum(axis=2)
        rows = senders + fraction * blocks
        return rows.sum(), rows

    gradient, rows = jax.grad(objective, has_aux=True)(alpha)
    return total(rows, target.axis), total(gradient, target.axis)


def _newton_direction(
    target: Objective, products: Array, alpha: Blocks, gradient: Blocks
) -> Blocks:
    """The Newton step as a fraction of A. `products` are N[s, h, i] N[s, g, i]."""
    free = _free_entries(target, alpha, gradient)
    bend = target.weights * trigamma(totals(alpha, target.edges))
    coupling = total(einsum("ski,sihg->skhg", bend, products), target.axis)
    diagonal = jnp.where(free, target.block_edges * trigamma(alpha), 1)
    identity = jnp.eye(alpha.shape[-1], dtype=alpha.dtype)[None, None]
    curvature = identity * diagonal[..., None] - coupling * (free[..., None] & free[..., None, :])
    return _solve(curvature, gradient * free, diagonal) / alpha


def rank_one_step(target: Objective, alpha: Blocks) -> Blocks:
    """Return A after one approximate Newton step, for a caller that takes many cheap steps.

    The part of the Hessian that couples a row's entries is replaced by a matrix of rank one. The
    step is then exact for the row's overall scale, which converges slowest, and too short in the
    other directions.
    """

    def bend(x: Array) -> Array:
        """About x trigamma(x), with the right limits at both ends."""
        return 1 + (x + 1) / (x * (2 * x + 1))

    sums = totals(alpha, target.edges)
    slopes, coupling = (
        total(einsum("ski,shi->skh", target.weights * x, target.edges), target.axis)
        for x in (in_float32(digamma, sums), bend(sums))
    )
    gradient = slopes + target.block_logs - target.block_edges * in_float32(digamma, alpha)
    inverse = _free_entries(target, alpha, gradient) / jnp.maximum(
        target.block_edges * bend(alpha), _NO_EDGES
    )
    alone, together, weight = gradient * inverse, coupling * inverse, coupling * alpha
    pull, slack, scale = jnp.stack([alone * weight, (1 - together) * weight, weight]).sum(3)
    joint = pull / (jnp.abs(slack) + _NO_EDGES * (1 + scale))
    return _take_step(alpha, alone + together * joint[..., None])


def _free_entries(target: Objective, alpha: Blocks, gradient: Blocks) -> Bool[Array, "layers k h"]:
    """Return the entries of A that can move: those with edges, and not held at a bound."""
    pinned = jnp.where(gradient > 0, alpha >= MAX_CONCENTRATION, alpha <= MIN_CONCENTRATION)
    return (target.block_edges > _NO_EDGES) & ~pinned


def _take_step(alpha: Blocks, direction: Blocks) -> Blocks:
    """Return A after a step in 1 / A, which keeps A positive and is exact for extreme A."""
    largest = jnp.maximum(direction / (1 - 1 / _MAX_FACTOR), -direction / (_MAX_FACTOR - 1))
    direction = direction / jnp.maximum(largest.max(axis=2, keepdims=True), 1)
    return jnp.clip(alpha / (1 - direction), MIN_CONCENTRATION, MAX_CONCENTRATION)


def _solve(matrix: Array, vector: Blocks, scale: Blocks) -> Blocks:
    """Gauss-Jordan elimination for many small positive definite systems, which need no pivoting."""
    size = vector.shape[-1]

    def eliminate(p: Array, system: tuple[Array, Array]) -> tuple[Array, Array]:
        def at_p(x: Array, axis: int) -> Array:
            return lax.dynamic_slice_in_dim(x, p, 1, axis)

        column = at_p(system[0], 3)
        least = 16 * jnp.finfo(vector.dtype).eps * at_p(scale, 2)[..., None]
        pivot = jnp.maximum(jnp.abs(at_p(column, 2)), least)
        is_p = (jnp.arange(size) == p)[None, None, :, None]
        left, right = (
            jnp.where(is_p, at_p(x, 2) / pivot, x - column * (at_p(x, 2) / pivot)) for x in system
        )
        return left, right

    return lax.fori_loop(0, size, eliminate, (matrix, vector[..., None]))[1][..., 0]


class _NewtonState(NamedTuple):
    alpha: Blocks  # the best point so far
    value: Float[Array, "layers clusters 1"]
    direction: Blocks  # the step to try from it
    done: Bool[Array, "layers clusters 1"]
    steps: Array


def newton(target: Objective, start: Blocks) -> Blocks:
    """Maximise Q by Newton's method, halving each step until Q rises. Rows stop separately."""
    eps = jnp.finfo(start.dtype).eps
    tolerance = eps**0.4  # convergence is quadratic, and the last step is still taken
    size = (target.block_edges - target.block_logs).sum(axis=2, keepdims=True)
    by_sender = target.edges.swapaxes(1, 2)
    products = by_sender[..., None] * by_sender[:, :, None]

    def step(state: _NewtonState) -> _NewtonState:
        trial = _take_step(state.alpha, state.direction)
        value, gradient = value_and_gradient(target, trial)
        noise = 64 * eps * size * jnp.maximum(trial.max(axis=2, keepdims=True), 1)
        better = (value[..., None] >= state.value - noise) & ~state.done
        shorter = state.direction / jnp.maximum(2, jnp.abs(state.direction).max(2, keepdims=True))
        direction = jnp.where(better, _newton_direction(target, products, trial, gradient), shorter)
        direction = jnp.where(state.done, state.direction, direction)
        return _NewtonState(
            jnp.where(better, trial, state.alpha),
            jnp.where(better, value[..., None], state.value),
            direction,
            ~(jnp.abs(direction).max(axis=2, keepdims=True) > tolerance),
            state.steps + 1,
        )

    first = _NewtonState(
        _feasible(target, start),
        jnp.full_like(size, -jnp.inf),
        jnp.zeros_like(start),
        jnp.zeros(size.shape, bool),
        jnp.zeros((), jnp.int32),
    )
    last = lax.while_loop(lambda s: ~s.done.all() & (s.steps < _MAX_NEWTON_STEPS), step, first)
    return _take_step(last.alpha, last.direction)


def lbfgs(target: Objective, start: Blocks) -> Blocks:
    """Maximise Q by L-BFGS, as in the paper, over log A times the root of each block's edges."""
    import optax

    free = target.block_edges > _NO_EDGES
    scale = jnp.sqrt(jnp.maximum(target.block_edges, _NO_EDGES))
    low, high = jnp.log(MIN_CONCENTRATION), jnp.log(MAX_CONCENTRATION)

    def concentration(point: Blocks) -> Blocks:
        logs = point / scale
        inside = jnp.where(free, jnp.exp(jnp.clip(logs, low, high)), 1)
        inside = jnp.where(logs >= high, MAX_CONCENTRATION, inside)
        return jnp.where(logs <= low, MIN_CONCENTRATION, inside)

    @jax.custom_jvp
    def loss(alpha: Blocks) -> Array:
        return -value_and_gradient(target, alpha)[0].sum()

    # The gradient has already been summed over devices, so it must not be differentiated again.
    loss.defjvps(lambda tangent, _, alpha: -(value_and_gradient(target, alpha)[1] * tangent).sum())

    def objective(point: Blocks) -> Array:
        return loss(concentration(point))

    solver = optax.lbfgs(memory_size=20)

    def step(carry: tuple) -> tuple:
        point, state, _, steps = carry
        value, grad = optax.value_and_grad_from_state(objective)(point, state=state)
        change, state = solver.update(
            grad, state, point, value=value, grad=grad, value_fn=objective
        )
        return point + change, state, value - optax.tree.get(state, "value"), steps + 1

    def unfinished(carry: tuple) -> Array:
        return (carry[2] > 0) & (carry[3] < _MAX_LBFGS_STEPS)

    # Start inside the bounds, where the gradient is not cut off.
    point = jnp.clip(jnp.log(_feasible(target, start)), low + 1, high - 1) * scale
    carry = point, solver.init(point), jnp.ones((), start.dtype), 0
    return concentration(lax.while_loop(unfinished, step, carry)[0])


def _feasible(target: Objective, alpha: Blocks) -> Blocks:
    """Return A within its bounds, with 1 for each block that has no edges."""
    bounded = jnp.clip(alpha, MIN_CONCENTRATION, MAX_CONCENTRATION)
    return jnp.where(target.block_edges > _NO_EDGES, bounded, 1)


_SOLVERS = {"newton": newton, "lbfgs": lbfgs}
