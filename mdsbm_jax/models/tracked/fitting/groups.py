"""Changes to a whole group of nodes over a stretch of periods, which no node would make alone."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from mdsbm_jax.inference.state import Floats, Labels
from mdsbm_jax.models.sized.fitting import merging
from mdsbm_jax.models.sized.fitting.layers import Layers
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.units import Units
from mdsbm_jax.results.blocks import x_log_x

_CANDIDATES = 4  # merges that are weighed in full
_FADING = 0.8  # what a label counts in matching, beside the same node's next one
_TIE = 1e-6  # so that a cluster keeps its number where nothing speaks for another
_LEAST_GAIN = 1.0  # nats


def matched(units: Units, labels: Labels, k: int) -> Labels:
    """Renumber each period's clusters in turn, so that most nodes keep their recent labels.

    Several periods count, or one poor partition would scramble the numbers in all later ones.
    """
    labels, recent = labels.copy(), np.zeros((units.shape[1], k))
    for span in map(units.span, range(units.shape[0])):
        own, nodes = labels[span], units.node[span]
        overlap = _TIE * np.eye(k)
        np.add.at(overlap, own, recent[nodes])
        labels[span] = linear_sum_assignment(overlap, maximize=True)[1][own]
        recent[nodes] *= _FADING
        recent[nodes, labels[span]] += 1
    return labels


def regrouped(
    units: Units, layers: Layers, periods: Indices, labels: Labels, k: int, repeats: float
) -> Labels | None:
    """Labels that may gain by changes to whole groups, or None if there are none.

    The clusters may be renumbered from some period on. Two of them may be merged over the periods
    in which they are alike, which is how clusters come to split, merge, begin and end. `periods`
    are those of the layers.
    """
    table = merging.tabulate(layers._replace(kinds=None), labels, k)
    kinds = np.arange(len(periods)) if layers.kinds is None else layers.kinds

    def promise(new: Labels) -> float:
        """Roughly the objective, for labels that rename or merge each period's clusters."""
        into = np.zeros((units.shape[0], k, k))
        into[units.period, new, labels] = 1
        blocks = into[periods] @ table.blocks @ into[periods].swapaxes(1, 2)
        shared = merging.pooled(table._replace(blocks=blocks), kinds)
        fit = merging.likelihood(shared.shapes, shared.blocks).sum()
        return float(fit - repeats * path_cost(units, new, k))

    best, highest, touched = labels, promise(labels), set[int]()
    for a, b, first, last in _alike(table, periods, kinds):
        if touched.isdisjoint((a, b)):
            within = (first <= units.period) & (units.period <= last)
            both = (np.where(within & (best == x), y, best) for x, y in ((b, a), (a, b)))
            whole = [x.astype(np.int32) for x in both if np.bincount(x, minlength=k).all()]
            for new in whole:
                if (value := promise(new)) > highest + _LEAST_GAIN:
                    best, highest, touched = new, value, touched | {a, b}
    renumbered = matched(units, best, k)
    is_new = np.bincount(renumbered, minlength=k).all() and (renumbered != best).any()
    # Undoing a swap that took several periods promises nothing until the passes have followed it.
    if is_new and (best is labels or promise(renumbered) > highest + _LEAST_GAIN):
        best = renumbered
    return None if best is labels else best


def path_cost(units: Units, labels: Labels, k: int) -> float:
    """Roughly minus the log-prior of the paths: the entropy of each period's steps."""
    rows = np.where(units.previous < 0, 0, units.period * k + labels[units.previous])
    cells = np.bincount(rows * k + labels, minlength=units.shape[0] * k * k)
    counts = cells.reshape(-1, k).astype(np.float64)
    totals = counts.sum(axis=1)
    n_free = np.count_nonzero(counts) - np.count_nonzero(totals)
    return float(x_log_x(totals).sum() - x_log_x(counts).sum() + n_free * np.log(2 * k))


def _alike(table: merging.Table, periods: Indices, kinds: Indices) -> list[list[int]]:
    """Pairs of clusters, with the first and last period of a stretch in which they are alike.

    That is where merging them loses less than one nat for each block that it saves.
    """
    table = table._replace(members=np.zeros_like(table.members))
    nearest = merging.cheap_merges(merging.pooled(table, kinds))
    first, second = np.array([merge[1:] for merge in nearest]).T
    gains: Floats = np.zeros((periods.max() + 2, len(first)))
    for period in np.unique(periods).tolist():
        own = periods == period
        here = table._replace(blocks=table.blocks[:, own], shapes=table.shapes[own])
        edges = here.blocks[0] + here.blocks[0].swapaxes(1, 2)
        saved = 2 * np.count_nonzero(edges[:, first] * edges[:, second], axis=(0, 2))
        gains[period + 1] = saved - merging.merge_costs(here, first, second)
    sums = np.cumsum(gains, axis=0)
    rises = sums - np.minimum.accumulate(sums, axis=0)
    ends = len(sums) - 1 - rises[::-1].argmax(axis=0)
    begins = np.where(np.arange(len(sums))[:, None] <= ends, sums, np.inf).argmin(axis=0)
    # A pair that is alike throughout is for an ordinary merge.
    gain = rises.max(axis=0) * (ends - begins < len(sums) - 1)
    chosen = np.argsort(-gain, kind="stable")[: min(_CANDIDATES, np.count_nonzero(gain))]
    return np.transpose([first, second, begins, ends - 1])[chosen].tolist()
