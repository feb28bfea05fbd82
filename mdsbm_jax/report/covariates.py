"""The report's table of the covariates' coefficients."""

from typing import Any

from mdsbm_jax.results.estimates import Estimates, coefficients_of, layers_by_edges, observed_of
from mdsbm_jax.results.tables import coefficients

_MOST_ROWS = 2000


def table(fit: Estimates) -> list[dict[str, Any]]:
    """The rows of as many layers as there is room for, the layer with most edges first.

    It is empty for a fit without covariates.
    """
    observed = observed_of(fit)
    if observed.design is None:
        return []
    first, *others = layers_by_edges(fit)[: max(_MOST_ROWS // len(observed.design.columns), 1)]
    caveat = "" if coefficients_of(fit).dyadic else coefficients.NOT_DYADIC
    layers = []
    for s in (first, *sorted(others)):
        rows = [
            {
                "name": term.name,
                "cells": list(map(_cell, both)),
                "words": coefficients.in_words(term, both),
            }
            for term, both in coefficients.by_term(fit, s)
        ]
        layers.append({"name": fit.layers[s], "rows": rows, "caveat": caveat})
    return layers


def _cell(row: coefficients.Row) -> dict[str, str]:
    """An estimate and its error, or the words that stand in their place."""
    if row.note:
        return {"verdict": coefficients.verdict(row.estimate)}
    estimate, error = coefficients.figures(row.estimate, row.error)
    return {"verdict": "", "estimate": estimate.replace("-", "−"), "error": error}
