"""Helpers that fix the floating-point precision in which the kernels compute."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

NEVER = -1e30
"""Stands for log 0 where the term must vanish from any sum of exponentials."""


def einsum(subscripts: str, *operands: Array) -> Array:
    """Return `jnp.einsum` at full precision. A GPU would otherwise round float32 to 10 bits."""
    return jnp.einsum(subscripts, *operands, precision=lax.Precision.HIGHEST)


def sum_of_first(count: int | Array, term: Callable[..., Array], *arrays: Array) -> Array:
    """Return the sum of `term` over the arrays' first axis. Terms from `count` on must be 0.

    A CPU adds the terms one at a time. That lets it skip the zeros and vectorise a costly term,
    which it does not do inside a reduction.
    """

    def in_turn() -> Array:
        def add(index: Array, sums: Array) -> Array:
            return sums + term(*(lax.dynamic_index_in_dim(x, index, 0, False) for x in arrays))

        like = jax.eval_shape(term, *(x[0] for x in arrays))
        return lax.fori_loop(0, count, add, jnp.zeros_like(like))

    return lax.platform_dependent(cpu=in_turn, default=lambda: jax.vmap(term)(*arrays).sum(axis=0))


def in_float32(function: Callable[[Array], Array], x: Array) -> Array:
    """Apply an elementwise function in float32, which is quicker to compile and to run.

    The result has the type of `x`, so later sums keep their precision in any order.
    """
    return function(x.astype(jnp.float32)).astype(x.dtype)


def widest() -> jnp.dtype:
    """Return float64 if JAX has it enabled, and float32 otherwise."""
    return jnp.result_type(float)
