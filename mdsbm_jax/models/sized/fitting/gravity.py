"""A problem with covariates, and its fit with one cluster, which is a gravity model.

The starts and the moves look at what that fit leaves unexplained. In the network itself they would
only find the map again.
"""

from contextlib import closing
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.kernels.sized import layout
from mdsbm_jax.kernels.sized.panels import Panels
from mdsbm_jax.kernels.sized.passes import State
from mdsbm_jax.kernels.sized.scoring import Nodes
from mdsbm_jax.kernels.sized.steps import Progress, Schedule
from mdsbm_jax.kernels.step import Step, rounded_up
from mdsbm_jax.models.sized.fitting.layers import Layers, Singles
from mdsbm_jax.models.sized.sizes import Expected
from mdsbm_jax.network import panels as host
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.pairs import Pairs, concatenated
from mdsbm_jax.network.shares import log_shares
from mdsbm_jax.results.analysis.effects import absent_pairs, offsets_of
from mdsbm_jax.results.blocks import Floats, bounded_exp, ratio
from mdsbm_jax.runtime.checkpoint import Journal
from mdsbm_jax.runtime.placement import Placement, aligned
from mdsbm_jax.runtime.runner import Runner

_BATCH = {True: 16, False: 512}  # panels in a step of a sum, on a CPU and on an accelerator
_FREE_BATCHES = 32  # up to this many, spare ones cost nothing, and let networks share compiled code
_SCALING_STEPS = 20  # of the proportional fitting of the expected shares
_MOST_STEPS = 60  # of the fit with one cluster, each of which is two passes

SETTLED = 2e-3
"""A run has not converged while a standardised coefficient changes by more than this."""


def n_bytes(panels: host.Panels, shape: layout.Shape, edges: Edges) -> int:
    """About what the covariates add on each device."""
    n_columns, n_listed = panels.values.shape[2], len(edges.weight)
    n_listed += 0 if edges.unknown is None else len(edges.unknown.layer)
    by_pair = 4 * n_columns * (shape.capacity * shape.entries + n_listed) + 16 * n_listed
    return panels.values.nbytes + by_pair


def on_devices(
    panels: host.Panels, parts: dict[int, layout.Tiles], listed: layout.Listed, place: Placement
) -> layout.Covariates:
    """Lay the covariates out for the passes. Only those of the tiles' entries are divided."""
    tiles = next(iter(parts.values()))
    size = _BATCH[place.on_cpu]
    n_batches = -(-len(panels.groups) // size)
    room = max(rounded_up(n_batches, 16), _FREE_BATCHES * place.on_cpu)

    def batched(array: NDArray[Any], padding: int, axis: int = 0) -> NDArray[Any]:
        lead, rest = array.shape[:axis], array.shape[axis + 1 :]
        padded = aligned((*lead, room * size, *rest), array.dtype)
        padded.swapaxes(0, axis)[: len(panels.groups)] = array.swapaxes(0, axis)
        padded.swapaxes(0, axis)[len(panels.groups) :] = padding
        return padded.reshape(*lead, room, size, *rest)

    leaves = tiles.row_layers * panels.n_leaves + panels.leaves.take(tiles.row_nodes, mode="clip")
    is_row = tiles.row_nodes < len(panels.order)
    whole = Panels(
        batched(panels.values, 0, axis=1),
        batched(panels.groups, 0),
        batched(panels.cells, panels.empty_cell),
        np.array(n_batches, np.int32),
        panels.variant_of,
        np.where(is_row, leaves, len(panels.variant_of) * panels.n_leaves).astype(np.int32),
        panels.n_leaves,
        panels.levels,
    )
    of_entries = place.put({part: _of_entries(panels, x) for part, x in parts.items()})
    whole, listed = jax.tree.map(place.put_whole, (whole, listed))
    return layout.Covariates(whole, of_entries, listed)


def _of_entries(panels: host.Panels, tiles: layout.Tiles) -> Singles:
    """(P, tiles, entries): the covariates of the tiles' entries."""
    values = aligned((panels.values.shape[2], *tiles.rows.shape), np.float32)
    values.fill(0)
    for index in range(tiles.sides[2]):
        used = slice(np.count_nonzero(tiles.rows[index] < tiles.height))
        own, partner = tiles.owners[index, tiles.rows[index, used]], tiles.partners[index, used]
        source, target = (own, partner) if index < tiles.sides[1] else (partner, own)
        ends = tiles.row_nodes[source], tiles.row_nodes[target]
        values[:, index, used] = panels.at(tiles.row_layers[own], *ends)
    return values


def listed_pairs(
    panels: host.Panels, shape: layout.Shape, edges: Edges, balanced: Singles, dtype: str
) -> layout.Listed:
    """The edges and then the unknown pairs, as one list. It is padded with unknown pairs."""
    pairs = concatenated([edges.pairs, edges.unknown])
    assert pairs is not None
    padding = 0, max(rounded_up(len(pairs.layer), 8), 2**12) - len(pairs.layer)
    source, target = (
        np.pad(shape.places[x].astype(np.int32), padding, constant_values=shape.n_rows - 1)
        for x in _as_rows(shape.rows, pairs)
    )
    weights = np.full(len(source), layout.HIDDEN, dtype)
    weights[: len(balanced)] = balanced
    return layout.Listed(source, target, weights, np.pad(panels.at(*pairs), ((0, 0), padding)))


def _as_rows(rows: layout.Rows, pairs: Pairs) -> list[layout.Indices]:
    keys = rows.layers * np.int64(rows.n_nodes) + rows.nodes
    return [np.searchsorted(keys, pairs.layer * np.int64(rows.n_nodes) + x) for x in pairs[1:]]


def fitted(data: layout.Tiles, place: Placement, step: Step, start: State) -> Progress:
    """Fit one cluster. A step that lowers the objective is taken back, and made shorter."""
    schedule = Schedule(np.int32(2), np.int32(0))
    with closing(Runner(data, place, Journal(), quick=False)) as runner:
        (best,) = runner.map(step, [start], schedule)
        state = best.state
        for _ in range(_MOST_STEPS):
            (found,) = runner.map(step, [state], schedule)
            change = np.abs(found.state.coefficients - state.coefficients).max()
            if found.value >= best.value:
                best, state = found, found.state._replace(step_size=start.step_size)
            else:
                state = state._replace(step_size=state.step_size / 4)
            if change < SETTLED:
                break
    return best


def residual_layers(
    plain: Layers,
    gravity: Progress,
    listed: layout.Listed,
    shape: layout.Shape,
    edges: Edges,
    observed: Observed,
) -> tuple[Layers, list[Expected]]:
    """The layers under the gravity model, and the shares that it expects of their pairs."""
    from scipy.sparse import coo_array

    params, nodes = jax.device_get((gravity.params, gravity.state.nodes))
    sender, receiver = (Nodes(*side.T) for side in nodes.take(shape.places, axis=1))
    rows, panels, n = shape.rows, host.panels_of(observed), shape.rows.n_nodes
    sending = sender.size * params.rate[rows.layers, 0, 0]
    source, target = _as_rows(rows, edges.pairs)
    values, balanced = listed.values[:, : len(source)], listed.weights[: len(source)]
    rate, weights = sending[source] * receiver.size[target], np.empty(len(source), np.float32)
    absent, shares = [], []
    for layer, coefficients in enumerate(np.asarray(gravity.state.coefficients)):
        here, span = edges.pairs.span(layer), rows.span(layer)
        ties, means = np.exp(offsets_of(coefficients, values[:, here]))
        rate[here] *= ties
        scales = sender.scale[source[here]] * receiver.scale[target[here]]
        weights[here] = balanced[here] * scales / means / np.exp(params.log_weight[layer, 0, 0])
        sizes = np.zeros((2, n, 1))
        sizes[:, rows.nodes[span], 0] = sending[span], receiver.size[span]
        i, j, weight = absent_pairs(observed, layer, coefficients[0], *sizes)
        ties, others = np.exp(offsets_of(coefficients, panels.at(layer, i, j)))
        rates = sizes[0, i, 0] * sizes[1, j, 0] * ties
        absent.append((*_as_rows(rows, Pairs(np.full(len(i), layer), i, j)), weight, rates))
        flows = -np.expm1(-rate[here]) * means, -np.expm1(-rates) * others * weight
        shares.append(_expected_shares(edges, layer, (i, j), np.concatenate(flows)))
    i, j, weight, rates = map(np.concatenate, zip(*absent, strict=True))
    chance = -np.expm1(-np.maximum(rate, 1e-300))
    count = rate / chance
    spared = count * np.maximum(1 + rate - count, 0)
    plain.weights.data[:] = np.where(balanced > layout.SILENT, weights, 1)

    def matrix(of_edges: Any, of_absent: Any) -> Any:
        ends = np.append(source, i), np.append(target, j)
        entries = np.append(of_edges, weight * of_absent).astype(np.float32)
        return coo_array((entries, ends), plain.weights.shape).tocsr()

    layers = plain._replace(
        ties=np.maximum(count - spared, 0).astype(np.float32),
        spared=spared.astype(np.float32),
        rates=matrix(rate, rates),
        chances=matrix(chance, -np.expm1(-rates)),
    )
    return layers, shares


def _expected_shares(
    edges: Edges, layer: int, absent: tuple[layout.Indices, layout.Indices], flows: Floats
) -> Expected:
    """Scale the expected `flows` of a layer's edges, and then of its `absent` pairs, into shares.

    Each sender's add up to 1, and each receiver's to what it really gets.
    """
    _, *ends = edges.pairs.take(edges.pairs.span(layer))
    n, shares = len(edges.nodes), bounded_exp(log_shares(edges, layer))
    sent, received = (np.bincount(x, shares, n) for x in ends)
    source, target = map(np.append, ends, absent)
    for _ in range(_SCALING_STEPS):
        for nodes, totals in ((target, received), (source, sent)):
            flows *= ratio(totals, np.bincount(nodes, flows, n))[nodes]
    return Expected(source.astype(np.int32), target.astype(np.int32), flows)
