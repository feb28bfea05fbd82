"""The size-corrected model as pure JAX functions on edge lists, for `jit`, `grad` and `vmap`.

`log_likelihood` is the exact density. `update` is the pass that fits the model, on what `prepare`
lays out on the host. A run begins from given labels by `init`, or from a view of `embed` by
`start`, and `icl` compares runs of different K. They compute in float64 inside
`with jax.enable_x64(True)`.

>>> import jax, numpy as np
>>> source, target = np.nonzero(1 - np.eye(6))
>>> edges = EdgeList(0 * source, source, target, 1.5 + 9 * (source // 3 == target // 3))
>>> prepared = prepare(edges, n_layers=1, n_nodes=6)
>>> found = jax.jit(update)(prepared.blocks, init(prepared, [0, 0, 0, 1, 1, 0], 2), passes=5)
>>> found.state.labels[:6].tolist()
[0, 0, 0, 1, 1, 1]
"""

from mdsbm_jax.kernels.sized.criterion import icl
from mdsbm_jax.kernels.sized.edges import EdgeList, Parameters, log_likelihood
from mdsbm_jax.kernels.sized.preparing import init, prepare
from mdsbm_jax.kernels.sized.starts import embed, start
from mdsbm_jax.kernels.sized.steps import update

__all__ = [
    "EdgeList",
    "Parameters",
    "embed",
    "icl",
    "init",
    "log_likelihood",
    "prepare",
    "start",
    "update",
]
