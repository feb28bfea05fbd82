"""The precision that every model computes in."""

import jax.numpy as jnp
from jax import Array, lax

NEVER = -1e30
"""Stands for log 0 where the term must vanish from any sum of exponentials."""


def einsum(subscripts: str, *operands: Array) -> Array:
    """At full precision: a GPU would otherwise round float32 products to 10 bits."""
    return jnp.einsum(subscripts, *operands, precision=lax.Precision.HIGHEST)


def widest() -> jnp.dtype:
    """float64 where it is enabled."""
    return jnp.result_type(float)
