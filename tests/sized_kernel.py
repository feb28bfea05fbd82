"""Inputs for the size-corrected kernel, and its outputs as dense arrays."""

import numpy as np

from mdsbm_jax.kernels import sized


def scattered(rng, n, n_layers, n_edges):
    """Sorted edges and unknown pairs, in layers of very unequal sizes, some of them empty."""
    shares = rng.dirichlet(np.full(n_layers, 0.5))
    drawn = rng.choice(n_layers, n_edges, p=shares), *rng.integers(n, size=(2, n_edges))
    cells = np.unique(np.ravel_multi_index(drawn, (n_layers, n, n)))
    pairs = np.array(np.unravel_index(cells, (n_layers, n, n)), np.int32)
    pairs = pairs[:, pairs[1] != pairs[2]]
    is_edge = rng.random(pairs.shape[1]) < 0.9
    return sized.EdgeList(*pairs[:, is_edge], rng.random(is_edge.sum()) + 1, pairs[:, ~is_edge])


def by_layer(prepared, found):
    """A kernel's terms, which it keeps by row, as dense arrays with 0 where a node is absent:
    (2 sides, S, n, 4 terms), and the (S, n) logs of the pulls that balancing took out.
    """
    rows = prepared.shape.rows
    nodes = np.zeros((2, rows.n_layers, rows.n_nodes, 4))
    log_pull = np.zeros(nodes.shape[1:3])
    nodes[:, rows.layers, rows.nodes] = np.asarray(found.state.nodes)[:, prepared.shape.places]
    log_pull[rows.layers, rows.nodes] = prepared.log_pull
    return nodes, log_pull
