"""The coefficients of a fit's covariates, as a table and in words."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mdsbm_jax.errors import InputError, printable
from mdsbm_jax.network.covariates import Term
from mdsbm_jax.results.estimates import Estimates, busiest_layers, coefficients_of, observed_of
from mdsbm_jax.results.tables.frames import frame

if TYPE_CHECKING:
    import pandas as pd

PARTS = ("ties", "weights")

_LAYERS_SHOWN = 4  # in a printed summary
_CLEAR = 1.96  # standard errors from 0, below which an effect is not put in words
_LARGEST_LOG = 30.0  # of a factor that is written out


class Row(NamedTuple):
    """One coefficient. Both numbers are NaN where the layer says nothing about it."""

    layer: str
    part: str
    covariate: str
    estimate: float
    error: float


def rows(fit: Estimates) -> list[Row]:
    """One row for each layer, part and covariate. There is none without covariates."""
    if (design := observed_of(fit).design) is None:
        return []
    estimates, errors = coefficients_of(fit)
    return [
        Row(fit.layers[s], PARTS[t], design.columns[p].name, float(x), float(errors[s, t, p]))
        for (s, t, p), x in np.ndenumerate(estimates)
    ]


def as_frame(fit: Estimates) -> "pd.DataFrame":
    if not fit.options.covariates:
        raise InputError(
            "This fit has no covariates. Name them when fitting, as in covariates=['distance']."
        )
    return frame([row._asdict() for row in rows(fit)])


def as_records(fit: Estimates) -> list[dict[str, Any]]:
    """The rows for JSON, which has null and no NaN."""
    return [{name: None if x != x else x for name, x in row._asdict().items()} for row in rows(fit)]


def in_words(term: Term, estimates: tuple[float, float], errors: tuple[float, float]) -> str:
    """What one covariate does to the ties and to the weights.

    >>> in_words(Term("distance", "distance", None), (-1.0, -1.65), (0.1, 0.1))
    'twice as far: 50% lower rate of ties, and 68% less weight on a tie'
    """
    changes = {
        "distance": "twice as far",
        "curve": "twice as far",
        "log": f"twice the {term.column}",
        "same": f"the same {term.column}",
        "plain": f"{term.column} higher by 1",
    }
    step = 1 if term.form in ("same", "plain") else math.log(2)
    ties = _effect(step * estimates[0], step * errors[0], "rate of ties", "higher", "lower")
    weights = _effect(step * estimates[1], step * errors[1], "weight on a tie", "more", "less")
    return f"{changes[term.form]}: {ties}, and {weights}"


def _effect(log_factor: float, error: float, what: str, up: str, down: str) -> str:
    if not abs(log_factor) >= _CLEAR * error:
        return f"no clear change in the {what}"
    factor = math.exp(min(log_factor, _LARGEST_LOG))
    if factor >= 2:
        return f"{factor:,.{int(factor < 10)}f} times the {what}"
    change = 100 * abs(factor - 1)
    size = "over 99" if 99 < change < 100 and factor < 1 else f"{float(f'{change:.2g}'):g}"
    return f"{size}% {up if factor > 1 else down} {what}"


def describe(fit: Estimates) -> Iterator[str]:
    """The lines of a printed summary, for the layers with most edges."""
    if (design := observed_of(fit).design) is None:
        return
    estimates, errors = coefficients_of(fit)
    yield "Coefficients of the covariates, with their standard errors:"
    for layer in (shown := busiest_layers(fit, _LAYERS_SHOWN)):
        where = f" in {fit.layers[layer]}" * (len(fit.layers) > 1)
        for term, found, spread in zip(
            design.columns, estimates[layer].T.tolist(), errors[layer].T.tolist(), strict=True
        ):
            numbers = ", ".join(map(_with_error, PARTS, found, spread))
            yield printable(f"  {term.name}{where}: {numbers}")
            yield printable(f"    {in_words(term, found, spread)}")
    if len(shown) < len(fit.layers):
        yield f"  Those of all {len(fit.layers):,} layers are in coefficients_frame() and --out."
    yield ""


def _with_error(part: str, estimate: float, error: float) -> str:
    """The estimate, to the second digit of its error."""
    if math.isnan(error):
        return f"{part} not estimable"
    digits = max(1 - math.floor(math.log10(error)), 0)
    return f"{part} {estimate:.{digits}f} ({error:.{digits}f})"
