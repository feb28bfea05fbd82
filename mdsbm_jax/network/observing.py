"""From a list of edges to its shares and its `Observed`, and the warnings that data call for."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count, some
from mdsbm_jax.network.arrays import NO_EDGES
from mdsbm_jax.network.directions import layer_names
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.observed import Observed, encode
from mdsbm_jax.network.pairs import first_of_each

_EVEN = 1 + 1e-6  # the largest share times the degree, where all are equal up to float32


def log_shares(edges: Edges, layer: int) -> NDArray[np.float64]:
    """log x for the sorted edges of one layer, which lie at `edges.pairs.span(layer)`.

    Shares are never formed: 1e-300 beside 1e300 has a logarithm, but no share that fits a float.
    """
    here = edges.pairs.span(layer)
    logs = np.log(edges.weight[here])
    if not len(logs):
        return logs
    starts = np.flatnonzero(first_of_each(edges.source[here]))
    degree = np.diff(starts, append=len(logs))
    logs -= np.repeat(np.maximum.reduceat(logs, starts), degree)
    with np.errstate(under="ignore"):
        logs -= np.repeat(np.log(np.add.reduceat(np.exp(logs), starts)), degree)
    return logs


def observe_edges(network: Multiplex, direction: str, edges: Edges) -> Observed:
    """What results keep of `edge_list(network, direction)`, with the warnings that it calls for."""
    n_layers, n, _ = edges.shape
    codes = np.empty(len(edges.weight), np.uint8)
    degree, largest = np.zeros((n_layers, n), np.int64), np.zeros((n_layers, n))
    for layer in np.flatnonzero(np.bincount(edges.layer)).tolist():
        here, logs = edges.pairs.span(layer), log_shares(edges, layer)
        codes[here] = encode(logs)
        degree[layer] = np.bincount(edges.source[here], minlength=n)
        sends = degree[layer] > 0
        starts = (np.cumsum(degree[layer]) - degree[layer])[sends]
        largest[layer, sends] = np.exp(np.maximum.reduceat(logs, starts))
    observed = Observed(
        nodes=network.nodes,
        layers=layer_names(network, direction),
        share_codes=codes,
        out_degree=degree,
        largest_share=largest,
        has_absences=True,
        notes=network.notes,
        warnings=(),
        targets=edges.target,
        unknown=edges.unknown,
    )
    return with_warnings(observed, network, is_filled=False)


def with_warnings(observed: Observed, network: Multiplex, is_filled: bool) -> Observed:
    """Add the doubts of reading, and what about the data changes how any fit should be read."""
    degree, layers, warnings = observed.out_degree, observed.layers, list(network.warnings)
    if not degree.any():
        raise InputError(NO_EDGES)
    silent = ~degree.any(axis=0)
    if silent.any() and (alone := silent & ~observed.in_degree.any(axis=0)).any():
        isolated = [network.nodes[i] for i in np.flatnonzero(alone).tolist()]
        warnings.append(
            f"{count(len(isolated), 'isolated node')} with no edge in any layer, kept and "
            f"clustered by that absence alone: {some(isolated)}."
        )
    uneven = (observed.largest_share * degree > _EVEN).any(axis=1)
    if flat := [layers[s] for s in np.flatnonzero(~uneven & (degree > 1).any(axis=1))]:
        warnings.append(
            f"All weights of each sender are equal in {count(len(flat), 'layer')} ({some(flat)}), "
            "so the shares there say nothing and inflate the likelihood. Check the weights."
        )
    if network.present is not None and not is_filled:
        ways = len(layers) // len(network.layers)
        if zeros := int(np.count_nonzero(network.present) - degree.sum() // ways):
            warnings.append(
                f"{count(zeros, 'present edge')} of weight 0 treated as absent. "
                "Pass fill_zeros, for example 0.001, to count them as edges."
            )
    return replace(observed, warnings=tuple(warnings))
