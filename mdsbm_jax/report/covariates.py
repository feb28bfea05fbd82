"""The report's table of the covariates' coefficients."""

import math
from typing import Any

import numpy as np

from mdsbm_jax.results.estimates import Estimates, coefficients_of, layers_by_edges, observed_of
from mdsbm_jax.results.tables.coefficients import in_words

_MOST_ROWS = 2000


def table(fit: Estimates) -> list[dict[str, Any]]:
    """The rows of as many layers as there is room for, the layer with most edges first.

    It is empty for a fit without covariates.
    """
    observed = observed_of(fit)
    if observed.design is None:
        return []
    terms, (estimates, errors) = observed.design.columns, coefficients_of(fit)
    first, *others = layers_by_edges(fit)[: max(_MOST_ROWS // len(terms), 1)]
    layers = []
    for s in (first, *sorted(others)):
        by_term = zip(terms, estimates[s].T.tolist(), errors[s].T.tolist(), strict=True)
        rows = [
            {
                "name": term.name,
                "figures": list(map(_figures, found, spread)),
                "words": "" if np.isnan(found).all() else in_words(term, found, spread),
            }
            for term, found, spread in by_term
        ]
        layers.append({"name": fit.layers[s], "rows": rows})
    return layers


def _figures(estimate: float, error: float) -> tuple[str, ...]:
    """An estimate and its error, to the second digit of the error. Empty if there is none.

    >>> _figures(1.23456, 0.0123), _figures(math.nan, math.nan)
    (('1.235', '0.012'), ())
    """
    if math.isnan(error):
        return ()
    digits = max(1 - math.floor(math.log10(error)), 0)
    return tuple(f"{x:,.{digits}f}".replace("-", "−") for x in (estimate, error))
