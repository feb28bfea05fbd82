"""Regression on an effect for each sender, receiver or block, with no matrix of dummies."""

import numpy as np

from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.blocks import Floats, ratio

_MOST_STEPS = 200  # of conjugate gradients
_SETTLED = 1e-8  # the part of their first squared slope at which they stop


def margin_effects(values: Floats, weights: Floats, margins: Indices, size: int) -> Floats:
    """The `size` effects whose sums are nearest to some pairs' values, by weighted least squares.

    `margins` is (margins, pairs), and says which effects each pair has. Conjugate gradients need
    far fewer steps than sweeps do, where most edges are short.
    """

    def summed(x: Floats) -> Floats:
        weighted = weights * x
        return np.sum([np.bincount(group, weighted, size) for group in margins], axis=0)

    totals, effects, residual = summed(np.ones(len(values))), np.zeros(size), summed(values)
    direction = ratio(residual, totals)
    first = slope = residual @ direction
    for _ in range(_MOST_STEPS):
        if slope <= _SETTLED * first:
            break
        image = summed(direction[margins].sum(axis=0))
        if (curvature := direction @ image) <= 0:  # only rounding is left
            break
        effects += slope / curvature * direction
        residual -= slope / curvature * image
        before, slope = slope, residual @ ratio(residual, totals)
        direction = ratio(residual, totals) + slope / before * direction
    return effects
