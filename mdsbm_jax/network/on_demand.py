"""A network whose rows are fetched when they are needed, so that no process holds them all."""

from collections.abc import Iterable

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.arrays import names
from mdsbm_jax.network.multiplex import Multiplex, adopt
from mdsbm_jax.network.tensor import FetchedRows, RowReader


def from_rows(
    get_rows: RowReader,
    shape: tuple[int, int, int],
    nodes: Iterable[object] | None = None,
    layers: Iterable[object] | None = None,
) -> Multiplex:
    """A network of shape (S, n, n) in which `get_rows(layer, start, stop)` supplies the weights.

    It must return the (stop - start, n) weights that nodes start to stop - 1 send. A fit asks
    for each row once, a few at a time; across hosts, a process is asked only for its own.

    >>> import numpy as np
    >>> net = from_rows(lambda layer, start, stop: np.ones((stop - start, 3)), (2, 3, 3))
    >>> net.n_edges
    12
    """
    if len(shape) != 3 or shape[1] != shape[2] or min(shape) < 1:
        raise InputError(f"shape is {shape}, but layers must be square: give (S, n, n).")
    named = names(nodes, shape[1], "node"), names(layers, shape[0], "layer")
    return adopt(FetchedRows(get_rows, *named))
