"""Fast log, lgamma, digamma and trigamma functions for positive arguments.

These dominate every fit, and XLA's own are several times slower on a CPU. Each shifts its
argument up by the recurrence Gamma(x + 1) = x Gamma(x), then sums Stirling's series.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)  # B_2, B_4, ...
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


def _plan(x: Array) -> tuple[int, list[tuple[int, float]]]:
    """Return the shift and the series terms (2m, B_2m) that reach the precision of x's type."""
    shift, terms = (8, 7) if x.dtype == jnp.float64 else (4, 3)
    return shift, [(2 * m + 2, b) for m, b in enumerate(_BERNOULLI[:terms])]


def _polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    total = x * coefficients[-1] + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        total = total * x + coefficient
    return total


def _pairs(x: Array, shift: int) -> list[Array]:
    """The products (x + i)(x + shift - 1 - i), which pair up the factors of the shift."""
    base = x * (x + (shift - 1))
    return [base] + [base + i * (shift - 1 - i) for i in range(1, shift // 2)]


def _rising(x: Array, shift: int) -> Array:
    """x (x + 1) ... (x + shift - 1)."""
    first, *rest = _pairs(x, shift)
    return math.prod(rest, start=first)


def _tail(inverse: Array) -> Array:
    """Return the part of Stirling's series for lgamma(y) that vanishes as y grows, given 1 / y."""
    series = [b / (m * (m - 1)) for m, b in _plan(inverse)[1]]
    return inverse * _polynomial(inverse * inverse, series)


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """The logarithm of a positive, normal number."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)  # log(mantissa) = 2 artanh(ratio)
    series = _polynomial(ratio * ratio, [2 / odd for odd in range(1, 21, 2)])
    return exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + ratio * series


@jax.custom_jvp
@jax.jit
def lgamma(x: Array) -> Array:
    shift, _ = _plan(x)
    y = x + shift
    return (y - 0.5) * log(y) - y + 0.5 * math.log(math.tau) + _tail(1 / y) - log(_rising(x, shift))


@jax.custom_jvp
@jax.jit
def digamma(x: Array) -> Array:
    shift, terms = _plan(x)
    inverse = 1 / (x + shift)
    square = inverse * inverse
    series = (
        log(x + shift) - 0.5 * inverse - square * _polynomial(square, [b / m for m, b in terms])
    )
    return series - (2 * x + (shift - 1)) * sum(1 / pair for pair in _pairs(x, shift))


@jax.jit
def trigamma(x: Array) -> Array:
    shift, terms = _plan(x)
    inverse = 1 / (x + shift)
    square = inverse * inverse
    total = inverse + square * (0.5 + inverse * _polynomial(square, [b for _, b in terms]))
    width = jnp.square(2 * x + (shift - 1))
    for pair in _pairs(x, shift):
        reciprocal = 1 / pair
        total += (width * reciprocal - 2) * reciprocal
    return total


log.defjvps(lambda tangent, _, x: tangent / x)
lgamma.defjvps(lambda tangent, _, x: tangent * digamma(x))
digamma.defjvps(lambda tangent, _, x: tangent * trigamma(x))


@jax.jit
def lgamma_swap(total: Array, old: Array, new: Array) -> Array:
    """lgamma(total - old + new) - lgamma(total), for 0 < old <= total and 0 < new.

    The difference is taken term by term, so it keeps its precision where the two values are large.
    """
    shift, _ = _plan(total)
    change = new - old
    moved = jnp.maximum(total + change, new)
    x, y = total + shift, moved + shift
    inverse_x, inverse_y = 1 / x, 1 / y
    ratio = y * inverse_x
    # The second term restores what rounding took from a ratio near 1.
    rounding = (change - (ratio - 1) * x) * inverse_y
    log_ratio = log(ratio) + jnp.where(ratio > 0.5, rounding, 0)
    return (
        (y - 0.5) * log_ratio
        + change * (log(x) - 1)
        + (_tail(inverse_y) - _tail(inverse_x))
        - log(_rising(moved, shift) * (1 / _rising(total, shift)))
    )
