"""The size-corrected model's problem, with a label for each unit in place of each node."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from mdsbm_jax.inference.estimator import Problem
from mdsbm_jax.kernels.sized.layout import padded
from mdsbm_jax.kernels.tracked.prior import Links
from mdsbm_jax.kernels.tracked.steps import Periods, passes_step
from mdsbm_jax.models.sized.fitting import problem as sized
from mdsbm_jax.models.sized.fitting.layers import Layers
from mdsbm_jax.network.layer_table import LayerTable
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.units import Units
from mdsbm_jax.results.analysis.dependence import design_effect
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.placement import Site

_UNEVEN = 1.5  # a period that has more than so many times the mean of units gets several rows


def prepare(network: Multiplex, options: Options, site: Site) -> Problem:
    """Lay the network out with its periods as layers, and then name the unit of each row."""
    fixed = sized.prepare(network, options, site)
    facts, observed, placement = fixed.facts, fixed.observed, fixed.placement
    shape, rows = facts.shape, facts.shape.rows
    cells, of_rows = np.unique(
        observed.periods[rows.layers] * np.int64(rows.n_nodes) + rows.nodes, return_inverse=True
    )
    units = Units((len(network.periods), rows.n_nodes), cells)
    n_units, of_rows = len(cells), of_rows.astype(np.int32)
    beyond = padded(n_units)

    row_units = np.full(shape.n_rows, beyond, np.int32)
    row_units[shape.places] = of_rows
    row_units_held = placement.put(dict.fromkeys(placement.own_parts(), row_units))
    links, row, slot = linked(units)
    table = np.full(links.previous.shape, beyond, np.int32)
    table[row, slot] = np.arange(n_units)
    places = np.zeros((3, beyond), np.int32)
    places[:, :n_units] = row, slot, units.node
    data = Periods(
        replace(fixed.data, row_nodes=row_units_held),
        Links(*map(placement.put_whole, links)),
        placement.put_whole(table),
        placement.put_whole(places),
        placement.put_whole(observed.kinds.astype(np.int32)),
        placement.put_whole(_repeats(observed, facts.layers)),
        n_kinds=int(observed.kinds.max()) + 1,
        n_periods=len(network.periods),
        n_nodes=shape.n_padded,
    )

    labels = np.where(np.arange(beyond) < n_units, 0, -1).astype(np.int32)
    facts = facts._replace(
        whole=facts.whole._replace(
            labels=labels, wanted=labels, gains=np.zeros(beyond, options.dtype)
        ),
        layers=facts.layers._replace(
            rows=rows._replace(nodes=of_rows, n_nodes=n_units),
            kinds=observed.kinds,
            counts=1 / np.bincount(units.node)[units.node],
        ),
        step=partial(passes_step, facts.step, table.size),
    )
    fingerprint = *fixed.fingerprint, observed.periods, observed.kinds
    return fixed._replace(data=data, facts=facts, fingerprint=fingerprint, units=units)


def linked(units: Units) -> tuple[Links, Indices, Indices]:
    """Lay the units out for the chain. Return their links, and the row and the slot of each."""
    sizes = np.diff(units.firsts)
    is_even = sizes.max() <= _UNEVEN * sizes.mean()
    n_slots = padded(int(sizes.max() if is_even else np.ceil(sizes.mean())))
    n_rows = -(-sizes // n_slots)
    starts = n_slots * (np.cumsum(n_rows) - n_rows) - units.firsts[:-1]
    cells = np.arange(len(units.node)) + starts[units.period]
    previous, following = np.full((2, n_rows.sum(), n_slots), -1, np.int32)
    later, earlier = cells[units.previous >= 0], cells[units.previous[units.previous >= 0]]
    previous.flat[later], following.flat[earlier] = earlier, later
    period = np.repeat(np.arange(len(sizes), dtype=np.int32), n_rows)
    return Links(period, previous, following), cells // n_slots, cells % n_slots


def units_of(problem: Problem) -> Units:
    """The units of a problem that `prepare` has made."""
    return cast(Units, problem.units)


def _repeats(observed: Observed, layers: Layers) -> Floats:
    """The design effect of changes, under the fit with one cluster, so that it serves every K."""
    numbers = layers.rows.layers * len(observed.nodes) + layers.rows.nodes
    sending, receiving = (
        LayerTable(observed.rows, observed.rows.gather(numbers, sizes))
        for sizes in (layers.sending, layers.receiving)
    )

    def chances(layer: int, source: Indices, target: Indices) -> Floats:
        return -np.expm1(-sending[layer, source] * receiving[layer, target])

    labels = np.zeros(len(observed.nodes), np.int64)
    return np.array(design_effect(observed, labels, chances, of_changes=True))
