"""The paper's model as pure JAX functions, for use under `jit`, `grad` and `vmap`.

They compute in float64 inside `with jax.enable_x64(True)`, and in float32 otherwise.
`sized` holds the size-corrected model.

>>> import jax, jax.numpy as jnp
>>> shares = prepare(jnp.array([[[0, 3.0, 1], [2, 0, 5], [1, 4, 0]]]))
>>> labels = jnp.array([0, 0, 1])
>>> stats = statistics(shares, labels, 2)
>>> params = m_step(stats, jax.nn.one_hot(labels, 2))
>>> jax.grad(hybrid_log_likelihood)(params, stats).concentration.shape
(1, 2, 2)
"""

from mdsbm_jax.kernels import sized
from mdsbm_jax.kernels.paper.c_step import c_step
from mdsbm_jax.kernels.paper.likelihood import (
    Parameters,
    Statistics,
    complete_log_likelihood,
    e_step,
    hybrid_log_likelihood,
    statistics,
)
from mdsbm_jax.kernels.paper.m_step import m_step
from mdsbm_jax.kernels.paper.selection import bic, embed, icl, start
from mdsbm_jax.kernels.paper.tensor import Shares, prepare

__all__ = [
    "Parameters",
    "Shares",
    "Statistics",
    "bic",
    "c_step",
    "complete_log_likelihood",
    "e_step",
    "embed",
    "hybrid_log_likelihood",
    "icl",
    "m_step",
    "prepare",
    "sized",
    "start",
    "statistics",
]
