"""The network as a model sees it: its layers by direction, its log-shares, and its `Observed`.

The dense form is converted a tile of rows at a time, so that no temporary array is large. The
sparse form is converted a layer at a time.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.constants import ABSENT, UNKNOWN
from mdsbm_jax.errors import InputError, count, some
from mdsbm_jax.network.arrays import NO_EDGES
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.layer_table import LayerTable, rows_to_store
from mdsbm_jax.network.multiplex import Multiplex, attributes_of, contents, edges_of, timeline_of
from mdsbm_jax.network.observed import Observed, encode
from mdsbm_jax.network.pairs import Pairs, distinct, first_of_each
from mdsbm_jax.network.tensor import Tensor, rows_of, tiles

_EVEN = 1 + 1e-6  # shares count as equal if the largest, times the degree, is below this


def layer_names(network: Multiplex, direction: str) -> tuple[str, ...]:
    """Return the names of the model's layers. With "both", the outgoing ones come first."""
    if direction != "both":
        return network.layers
    return tuple(f"{name} ({way})" for way in ("out", "in") for name in network.layers)


def edge_list(network: Multiplex, direction: str) -> Edges:
    """The edges and unknown pairs of the model's layers: int32, by layer, source and target.

    The arrays may be the network's own, which are read-only.
    """
    sent = edges_of(network)
    if direction == "out":
        return sent
    received = sent.transposed()
    if direction == "in":
        return received
    pairs = sent.pairs.followed_by(received.pairs._replace(layer=received.layer + len(sent.layers)))
    weight = np.concatenate([sent.weight, received.weight])
    layers, unknown = layer_names(network, direction), unknown_pairs(network, direction)
    return Edges(network.nodes, layers, *pairs, weight, unknown)


def unknown_pairs(network: Multiplex, direction: str) -> Pairs | None:
    """The unknown pairs of the model's layers, sorted. None if there is none."""
    sent = contents(network).unknown_pairs()
    if sent is None or direction == "out":
        return sent
    n_layers, n, _ = network.shape
    if direction == "in":
        return distinct(sent.reversed(), network.shape)
    received = Pairs(sent.layer + n_layers, sent.target, sent.source)
    return distinct(sent.followed_by(received), (2 * n_layers, n, n))


class Rows(NamedTuple):
    """Summaries of each sender's shares. Every array's first axes are (layers, senders)."""

    share_codes: NDArray[np.uint8]
    degree: NDArray[np.int64]
    largest_share: NDArray[np.float64]
    least_log: NDArray[np.float64]
    log_sum: NDArray[np.float64]
    log_square_sum: NDArray[np.float64]

    @classmethod
    def empty(cls, n_layers: int, n_senders: int, n_nodes: int) -> "Rows":
        shape = n_layers, n_senders
        codes, degree = np.zeros((*shape, n_nodes), np.uint8), np.zeros(shape, np.int64)
        return cls(codes, degree, *np.zeros((4, *shape)))


def write_shares(
    network: Multiplex,
    direction: str,
    fill_zeros: float | None,
    senders: range,
    cells: NDArray[np.floating],
    rows: Rows,
) -> None:
    """Fill `cells[layer, receiver, i]` and `rows[layer, i]`, where i counts along `senders`.

    A cell is a log-share, `ABSENT` or `UNKNOWN`. Shares are over a sender's known edges.
    """
    n_layers, n_nodes, _ = network.shape
    held = contents(network)
    if isinstance(held, Edges):
        held = edge_list(network, direction)

    def convert(tile: tuple[int, slice]) -> None:
        layer, span = tile
        transposed = direction == "in" or layer >= n_layers
        weights, unknown = _tile(held, layer, span, transposed)
        if fill_zeros is not None or cells.dtype == np.float64:
            weights = weights.astype(np.float64, copy=False)
        if fill_zeros is not None:
            weights += fill_zeros * ((weights == 0) & _possible(network, layer, span, transposed))
            if unknown is not None:
                weights[unknown] = 0
        absent = weights == 0
        logs, largest = _log_shares(weights, absent, cells.dtype)
        here = slice(span.start - senders.start, span.stop - senders.start)
        np.multiply(encode(logs), ~absent, out=rows.share_codes[layer, here])
        rows.degree[layer, here] = n_nodes - absent.sum(axis=1, dtype=np.int32)
        rows.largest_share[layer, here] = largest
        rows.least_log[layer, here] = logs.min(axis=1)
        rows.log_sum[layer, here] = logs.sum(axis=1)
        rows.log_square_sum[layer, here] = np.einsum("ij,ij->i", logs, logs)
        logs += absent * cells.dtype.type(ABSENT)
        if unknown is not None:
            logs[unknown] = UNKNOWN
        cells[layer, :, here] = logs.T

    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        list(pool.map(convert, tiles(len(cells), n_nodes, senders)))
    finally:
        pool.shutdown(cancel_futures=True)
    cells[:, :, len(senders) :] = ABSENT


def _tile(
    held: Tensor | Edges, layer: int, span: slice, transposed: bool
) -> tuple[NDArray[np.floating], Any]:
    """Return some rows of a model's layer, and an index of their unknown pairs or None."""
    if isinstance(held, Edges):  # which already has the model's layers
        if held.unknown is None:
            return held.rows(layer, span), None
        _, source, target = held.unknown.take(held.unknown.span(layer, span))
        return held.rows(layer, span), (source - span.start, target)
    layer %= len(held.layers)
    unknown = None if held.unknown is None else rows_of(held.unknown, layer, span, transposed)
    return held.rows(layer, span, transposed), unknown


def _possible(network: Multiplex, layer: int, span: slice, transposed: bool) -> NDArray[np.bool_]:
    """Return the pairs whose zero weight `fill_zeros` replaces."""
    if network.present is None:
        return np.arange(span.start, span.stop)[:, None] != np.arange(len(network.nodes))
    return rows_of(network.present, layer % len(network.layers), span, transposed)


def _log_shares(
    weights: NDArray[np.floating], absent: NDArray[np.bool_], dtype: np.dtype
) -> tuple[NDArray[np.floating], NDArray[np.float64]]:
    """Return log x, with 0 for no edge, and each row's largest x. `weights` is overwritten.

    Shares are never formed: 1e-300 beside 1e300 has a logarithm, but no share that fits a float.
    """
    top = weights.max(axis=1, keepdims=True)
    silent = top == 0
    top += silent
    with np.errstate(under="ignore"):
        total = (weights / top).sum(axis=1, keepdims=True).astype(np.float64) + silent
    weights += absent
    logs = np.log(weights, out=weights)
    logs -= np.log(top)
    logs = logs.astype(dtype, copy=False)
    logs -= np.log(total).astype(dtype)
    logs *= ~absent
    return np.minimum(logs, 0, out=logs), (~silent / total)[:, 0]


def observe(network: Multiplex, direction: str, fill_zeros: float | None, rows: Rows) -> Observed:
    """Return the `Observed` of a network, from the `rows` that `write_shares` filled."""
    observed = Observed(
        nodes=network.nodes,
        layers=layer_names(network, direction),
        share_codes=rows.share_codes,
        out_degree=LayerTable.whole(rows.degree),
        largest_share=LayerTable.whole(rows.largest_share),
        has_absences=fill_zeros is None or network.present is not None,
        unknown=unknown_pairs(network, direction),
    )
    return _with_notes(observed.compact(), network, is_filled=fill_zeros is not None)


def log_shares(edges: Edges, layer: int) -> NDArray[np.float64]:
    """Return log x for the edges of one layer, which lie at `edges.pairs.span(layer)`.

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
    """Return the `Observed` of a network, from its `edge_list(network, direction)`."""
    lists = [pairs for pairs in (edges.pairs, edges.unknown) if pairs is not None]
    rows = rows_to_store(edges.shape[:2], [(x.layer, ends) for x in lists for ends in x[1:]])
    codes = np.empty(len(edges.weight), np.uint8)
    degree, largest = np.zeros(rows.size, np.int64), np.zeros(rows.size)
    for layer in np.flatnonzero(np.bincount(edges.layer)).tolist():
        here, logs = edges.pairs.span(layer), log_shares(edges, layer)
        codes[here] = encode(logs)
        starts = np.flatnonzero(first_of_each(edges.source[here]))
        senders = rows.places(layer, edges.source[here][starts])
        degree[rows.span(layer)][senders] = np.diff(starts, append=len(logs))
        largest[rows.span(layer)][senders] = np.exp(np.maximum.reduceat(logs, starts))
    observed = Observed(
        nodes=network.nodes,
        layers=layer_names(network, direction),
        share_codes=codes,
        out_degree=LayerTable(rows, degree),
        largest_share=LayerTable(rows, largest),
        has_absences=True,
        targets=edges.target,
        unknown=edges.unknown,
    )
    return _with_notes(observed, network, is_filled=False)


def _with_notes(observed: Observed, network: Multiplex, is_filled: bool) -> Observed:
    """Add the notes, node table and periods, and warn of data that could mislead any fit."""
    degree, layers, warnings = observed.out_degree, observed.layers, list(network.warnings)
    if not degree.values.any():
        raise InputError(NO_EDGES)
    silent = degree.sum(axis=0) == 0
    if silent.any() and (alone := silent & (observed.in_degree.sum(axis=0) == 0)).any():
        isolated = [network.nodes[i] for i in np.flatnonzero(alone).tolist()]
        warnings.append(
            f"{count(len(isolated), 'isolated node')} with no edge in any layer, kept and "
            f"clustered by that absence alone: {some(isolated)}."
        )
    uneven, several = (
        LayerTable(observed.rows, is_so).sum(axis=1) > 0
        for is_so in (observed.largest_share.values * degree.values > _EVEN, degree.values > 1)
    )
    if flat := [layers[s] for s in np.flatnonzero(several & ~uneven)]:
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
    return replace(
        observed,
        notes=network.notes,
        warnings=tuple(warnings),
        attributes=replace(attributes_of(network), pairs=None),
        timeline=timeline_of(network),
    )
