"""The coefficients of a fit's covariates, as a table and in words."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mdsbm_jax.errors import InputError, count, printable, some
from mdsbm_jax.network.covariates import Term
from mdsbm_jax.results.estimates import Estimates, busiest_layers, coefficients_of, observed_of
from mdsbm_jax.results.model import CLEAR
from mdsbm_jax.results.tables.frames import frame

if TYPE_CHECKING:
    import pandas as pd

PARTS = ("ties", "weights")

NOT_DYADIC = (
    "This result was saved by an earlier release, whose standard errors do not allow for pairs "
    "that share a node, and may be several times too small. Fit again for dyadic ones."
)

_LAYERS_SHOWN = 4  # in a printed summary
_MOST_WARNINGS = 6
_LARGEST_LOG = 30.0  # of a factor that is written out
_SUBJECTS = "rate of ties", "weight on a tie"


class Row(NamedTuple):
    """One coefficient. If its estimate is not finite, its error is NaN, and its note says why."""

    layer: str
    part: str
    covariate: str
    estimate: float
    error: float
    note: str


def _row(fit: Estimates, cell: tuple[int, int, int], name: str) -> Row:
    found, (layer, part, _) = coefficients_of(fit), cell
    estimate, error, note = float(found.estimates[cell]), float(found.errors[cell]), ""
    if not math.isfinite(estimate):
        note = verdict(estimate) + (f": {found.reasons[cell]}" if cell in found.reasons else "")
    return Row(fit.layers[layer], PARTS[part], name, estimate, error, note)


def rows(fit: Estimates) -> list[Row]:
    """One row for each layer, part and covariate. There is none without covariates."""
    if (design := observed_of(fit).design) is None:
        return []
    cells = np.ndindex(len(fit.layers), len(PARTS), len(design.columns))
    return [_row(fit, (s, t, p), design.columns[p].name) for s, t, p in cells]


def by_term(fit: Estimates, layer: int) -> Iterator[tuple[Term, list[Row]]]:
    """Each covariate of a layer, with its rows for the ties and for the weights."""
    design = observed_of(fit).design
    for column, term in enumerate([] if design is None else design.columns):
        yield term, [_row(fit, (layer, part, column), term.name) for part in range(len(PARTS))]


def as_frame(fit: Estimates) -> "pd.DataFrame":
    if not fit.options.covariates:
        raise InputError(
            "This fit has no covariates. Name them when fitting, as in covariates=['distance']."
        )
    return frame([row._asdict() for row in rows(fit)])


def as_records(fit: Estimates) -> list[dict[str, Any]]:
    """The rows for JSON, which has null and no NaN or infinity."""
    blank = {"estimate": None, "error": None}
    return [row._asdict() | (blank if row.note else {}) for row in rows(fit)]


def verdict(estimate: float) -> str:
    """What is said in place of an estimate that is not finite."""
    if math.isnan(estimate):
        return "cannot be estimated"
    return f"{'positive' if estimate > 0 else 'negative'}, with no finite estimate"


def figures(estimate: float, error: float) -> tuple[str, str]:
    """A finite estimate and its error, to the second digit of the error.

    >>> figures(1.23456, 0.0123)
    ('1.235', '0.012')
    """
    digits = max(1 - math.floor(math.log10(error)), 0)
    return f"{estimate:,.{digits}f}", f"{error:,.{digits}f}"


def warnings(fit: Estimates) -> list[str]:
    """A sentence for each kind of coefficient that has no finite estimate, infinite ones first.

    Covariates and layers that have the same verdict share a sentence.
    """
    kinds: dict[tuple[str, str], list[Row]] = {}
    for row in sorted(rows(fit), key=lambda row: math.isnan(row.estimate)):
        if row.note:
            kinds.setdefault((row.part, row.covariate + verdict(row.estimate)), []).append(row)
    names: dict[tuple[str, str], list[str]] = {}
    for first, *others in kinds.values():
        where = f" in {first.layer}" if len(fit.layers) > 1 else ""
        rest = f"{where} {'' if math.isnan(first.estimate) else 'is '}{first.note}."
        if others:
            layers = some([row.layer for row in others], 5)
            rest += f" The verdict is the same in {count(len(others), 'other layer')}: {layers}."
        names.setdefault((first.part, rest), []).append(repr(first.covariate))
    found = [
        f"The effect of {'each of ' if len(own) > 1 else ''}{some(own)} on the {part}{rest}"
        for (part, rest), own in names.items()
    ]
    if len(found) > _MOST_WARNINGS:
        found[_MOST_WARNINGS:] = [
            "More coefficients have no finite estimate. The notes in coefficients_frame() and "
            "coefficients.csv give each one's reason."
        ]
    return list(map(printable, found))


def in_words(term: Term, both: Sequence[Row]) -> str:
    """What one covariate does to the ties and to the weights, from its two rows.

    >>> both = [Row("", "", "", estimate, 0.1, "") for estimate in (-1.0, -1.65)]
    >>> in_words(Term("distance", "distance", None), both)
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
    effects, notes = [], []
    for row, what, ways in zip(
        both, _SUBJECTS, (("higher", "lower"), ("more", "less")), strict=True
    ):
        if row.note:
            verb = "" if math.isnan(row.estimate) else "is "
            notes.append(f"The effect on the {row.part} {verb}{row.note}.")
        else:
            effects.append(_effect(step * row.estimate, step * row.error, what, *ways))
    if not effects:
        return " ".join(notes)
    return ". ".join([f"{changes[term.form]}: {', and '.join(effects)}", *notes])


def _effect(log_factor: float, error: float, what: str, up: str, down: str) -> str:
    if not abs(log_factor) >= CLEAR * error:
        return f"no clear change in the {what}"
    factor = math.exp(min(log_factor, _LARGEST_LOG))
    if factor >= 2:
        return f"{factor:,.{int(factor < 10)}f} times the {what}"
    change = 100 * abs(factor - 1)
    size = "over 99" if 99 < change < 100 and factor < 1 else f"{float(f'{change:.2g}'):g}"
    return f"{size}% {up if factor > 1 else down} {what}"


def describe(fit: Estimates, width: int) -> Iterator[str]:
    """The lines of a printed summary, for the layers with most edges."""
    if observed_of(fit).design is None:
        return
    yield "Coefficients of the covariates, with their standard errors:"
    for layer in (shown := busiest_layers(fit, _LAYERS_SHOWN)):
        where = f" in {fit.layers[layer]}" * (len(fit.layers) > 1)
        for term, both in by_term(fit, layer):
            gap = "; " if any(row.note for row in both) else ", "
            yield printable(f"  {term.name}{where}: {gap.join(map(_with_error, both))}")
            words = textwrap.wrap(printable(in_words(term, both)), width - 4)
            yield from (f"    {line}" for line in words)
    if len(shown) < len(fit.layers):
        yield f"  Those of all {len(fit.layers):,} layers are in coefficients_frame() and --out."
    if not coefficients_of(fit).dyadic:
        yield from textwrap.wrap(NOT_DYADIC, width, initial_indent="  ", subsequent_indent="  ")
    yield ""


def _with_error(row: Row) -> str:
    if row.note:
        return f"{row.part} {verdict(row.estimate)}"
    return "{} {} ({})".format(row.part, *figures(row.estimate, row.error))
