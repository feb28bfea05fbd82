"""The precision that every model computes in."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

NEVER = -1e30
"""Stands for log 0 where the term must vanish from any sum of exponentials."""


def einsum(subscripts: str, *operands: Array) -> Array:
    """At full precision: a GPU would otherwise round float32 products to 10 bits."""
    return jnp.einsum(subscripts, *operands, precision=lax.Precision.HIGHEST)


def sum_of_first(count: int | Array, term: Callable[..., Array], *arrays: Array) -> Array:
    """The sum of `term` over the arrays' first axis. All terms from `count` on must be 0.

    A CPU takes one at a time. It then skips those, and it vectorises a costly term, which it does
    not do inside a reduction.
    """

    def in_turn() -> Array:
        def add(index: Array, sums: Array) -> Array:
            return sums + term(*(lax.dynamic_index_in_dim(x, index, 0, False) for x in arrays))

        like = jax.eval_shape(term, *(x[0] for x in arrays))
        return lax.fori_loop(0, count, add, jnp.zeros_like(like))

    return lax.platform_dependent(cpu=in_turn, default=lambda: jax.vmap(term)(*arrays).sum(axis=0))


def in_float32(function: Callable[[Array], Array], x: Array) -> Array:
    """An elementwise function in float32, which is quicker to compile and to run.

    Sums stay wide, so the result still does not depend on their order.
    """
    return function(x.astype(jnp.float32)).astype(x.dtype)


def widest() -> jnp.dtype:
    """float64 where it is enabled."""
    return jnp.result_type(float)
