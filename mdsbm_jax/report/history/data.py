"""What the script of a history's page is given. All of it is bounded at any size."""

import base64
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import printable
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.units import UnitTable
from mdsbm_jax.plots.text import shown
from mdsbm_jax.report.history.course import Course
from mdsbm_jax.results.analysis.changes import kind_names
from mdsbm_jax.results.estimates import Estimates, is_incoming, model_of, observed_of

_MOST_CELLS = 1_500_000  # of nodes by periods, for the strips and again for the map: 4 MB
_NAMES_BYTES = 2_500_000
_NAME_LENGTH = 80
_MOST_BLOCKS = 400_000  # periods times layers times K^2
_FEWEST = 5  # members of a cluster, below which a change in its shares is not told


def most_nodes(course: Course) -> int:
    """How many nodes' histories there is room for."""
    return max(_MOST_CELLS // len(course.labels), 1)


def listed_nodes(course: Course, names: Sequence[str], movers: Indices) -> Indices:
    """The nodes that get a strip, those with most edges first. If room is short, movers get it."""
    edges = np.bincount(course.degrees.units.node, course.degrees.values, len(names))
    by_edges = np.argsort(-edges, kind="stable")
    ranks = np.argsort(~np.isin(by_edges, movers), kind="stable")[: most_nodes(course)]
    used = np.cumsum([len(json.dumps(names[i][:_NAME_LENGTH])) for i in by_edges[ranks].tolist()])
    return by_edges[np.sort(ranks[used <= _NAMES_BYTES])]


def histories(
    course: Course, own: UnitTable, names: Sequence[str], listed: Indices, mapped: Indices
) -> dict[str, Any]:
    """The label and its probability in each period, for the listed nodes and then any others.

    `own` is (periods, n). The tables have a row for each node, and a label is stored plus 1.
    """
    nodes = np.append(listed, mapped[~np.isin(mapped, listed)])
    rows = np.zeros(len(names), np.intp)
    rows[nodes] = np.arange(len(nodes))
    is_wide = course.n_clusters > 255
    return {
        "names": [shown(names[i], _NAME_LENGTH) for i in listed.tolist()],
        "labels": _encoded(course.labels[:, nodes].T + 1, "<u2" if is_wide else "u1"),
        "wide": is_wide,
        "percents": _encoded(100 * own[:, nodes].T + 1e-9, "u1"),
        "mapped": rows[mapped].tolist(),
        "sizes": course.present.tolist(),
    }


def _encoded(values: NDArray[Any], dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode("ascii")


def kinds_by_edges(fit: Estimates) -> list[Indices]:
    """The model's layers of each kind, in order of time. The kind with most edges is first."""
    observed = observed_of(fit)
    edges = np.bincount(observed.kinds, observed.out_degree.sum(axis=1))
    return [np.flatnonzero(observed.kinds == kind) for kind in np.argsort(-edges, kind="stable")]


def blocks(fit: Estimates, n_periods: int) -> list[dict[str, Any]]:
    """The shares in thousandths and the lifts in hundredths, by period, for the busiest layers.

    A period that lacks the layer has None.
    """
    observed, values = observed_of(fit), model_of(fit).block_values(fit)
    found = []
    for layers in kinds_by_edges(fit)[: _MOST_BLOCKS // (n_periods * fit.n_clusters**2)]:
        entry: dict[str, Any] = {
            "name": printable(kind_names(fit)[observed.kinds[layers[0]]]),
            "incoming": is_incoming(fit, int(layers[0])),
        }
        for name, scale in (("share", 1000), ("lift", 100)):
            whole = np.round(scale * np.nan_to_num(values[name][layers]).clip(max=1e6))
            tables = dict(
                zip(observed.periods[layers].tolist(), whole.astype(int).tolist(), strict=True)
            )
            entry[name] = [tables.get(t) for t in range(n_periods)]
        found.append(entry)
    return found


def largest_shift(fit: Estimates, course: Course) -> dict[str, Any] | None:
    """The share of the busiest layer that differs most between its first and its last period.

    Those are the periods in which both its clusters have a few members, and the row has edges.
    """
    observed, layers = observed_of(fit), kinds_by_edges(fit)[0]
    shares, periods = model_of(fit).block_values(fit)["share"][layers], observed.periods[layers]
    is_large = course.present[periods] >= _FEWEST
    counts = (is_large & shares.any(axis=2))[:, :, None] & is_large[:, None]
    ends = np.array([counts.argmax(axis=0), len(layers) - 1 - counts[::-1].argmax(axis=0)])
    values = np.take_along_axis(shares, ends, 0)
    shifts = np.abs(values[1] - values[0]) * counts.any(axis=0)
    k, h = np.unravel_index(shifts.argmax(), shifts.shape)
    if shifts[k, h] < 0.01:
        return None
    return {
        "layer": kind_names(fit)[observed.kinds[layers[0]]],
        "incoming": is_incoming(fit, int(layers[0])),
        "clusters": (k, h),
        "periods": periods[ends[:, k, h]],
        "shares": values[:, k, h],
    }
