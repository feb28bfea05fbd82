"""The kernels' second store, made from the first."""

from dataclasses import replace

import jax
import numpy as np

from mdsbm_jax.models.paper.fitting import lists


def with_incoming(shares):
    """The tensor, with its edges listed by receiver beside it."""
    n_layers, n, _ = shares._cells.shape
    incoming = lists.incoming(lists.of_tensor(np.asarray(shares._cells)), n_layers, n)
    return replace(shares, _incoming=jax.tree.map(jax.numpy.asarray, replace(incoming, piece=4)))


def as_lists(shares):
    """The same network with no tensor."""
    chunks = lists.in_chunks(lists.of_tensor(np.asarray(shares._cells)))
    chunks = jax.tree.map(jax.numpy.asarray, chunks)
    return replace(with_incoming(shares), _cells=shares._cells[:, :0], _lists=chunks)
