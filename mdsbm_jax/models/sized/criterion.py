"""What the size-corrected model's criterion takes off its bound.

A layer has three tables of blocks: rates, mean weights and concentrations. Each costs half of
log(edges) for each of its free entries, as in the BIC. Often only some of them differ between
clusters, and charging for the others would hide real clusters. So a table that gains less than it
costs gives its gain back instead, as if it had been left out. The best always pays in full.
"""

import numpy as np

from mdsbm_jax.models.sized.sizes import sizes_of
from mdsbm_jax.results.analysis.dependence import label_cost
from mdsbm_jax.results.blocks import Floats, ratio, shape_information
from mdsbm_jax.results.estimates import Estimates, edges_by_block, observed_of


def icl(fit: Estimates) -> float:
    """The variational bound less the penalty, with the labels paid for `design_effect` times."""
    blocks = edges_by_block(fit), sizes_of(fit).log_block_weight, fit.concentration
    repeats = ((fit.design_effect or 1) - 1) * label_cost(fit.labels)
    design = observed_of(fit).design
    n_coefficients = 0 if design is None else 2 * len(design.columns)
    return fit.complete_log_likelihood - penalty(len(fit.nodes), *blocks, n_coefficients) - repeats


def penalty(
    n_nodes: int,
    edges: Floats,
    log_weight: Floats,
    concentration: Floats,
    n_coefficients: int = 0,
    surcharge: float = 0.0,
) -> float:
    """From each block's edges and parameters, (S, K, K), and the coefficients that a layer has.

    `log_weight` is as in `Sizes`. The `surcharge` is added to the cost of each free entry.
    """
    k, total = edges.shape[1], edges.sum(axis=(1, 2))
    # The nodes' sizes take up a row and a column of the rates, and of the weights.
    free = np.array([(k - 1) ** 2, (k - 1) ** 2, k**2 - 1])[:, None]
    each = (np.log(np.maximum(total, np.e**2)) / 2 + surcharge) * (total > 0)
    gains, costs = _gains(edges, log_weight, concentration), free * each
    is_best = np.arange(len(free))[:, None] == (gains - costs).argmax(axis=0)
    tables = np.where(is_best, costs, np.minimum(gains, costs))
    return float(tables.sum() + (1 + n_coefficients) * each.sum() + (k - 1) / 2 * np.log(n_nodes))


def _gains(edges: Floats, log_weight: Floats, concentration: Floats) -> Floats:
    """(3, S): roughly what the likelihood would lose if a table were the same in all blocks."""

    def mean(x: Floats) -> Floats:
        return ratio((edges * x).sum(axis=(1, 2)), edges.sum(axis=(1, 2)))[:, None, None]

    margins = edges.sum(axis=2, keepdims=True) * edges.sum(axis=1, keepdims=True)
    lift = ratio(edges * edges.sum(axis=(1, 2), keepdims=True), margins)
    log_shape = np.log(concentration)
    information = shape_information(concentration)
    for_each_edge = (
        np.log(np.where(edges > 0, lift, 1)),
        concentration * log_weight**2 / 2,
        information * (log_shape - mean(log_shape)) ** 2 / 2,
    )
    return np.array([(edges * x).sum(axis=(1, 2)) for x in for_each_edge])
