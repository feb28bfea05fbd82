"""Results of any kind: loading one, and taking it as a selection, a fit, or plain data."""

import math
import os
from dataclasses import replace
from typing import Any

from mdsbm_jax.errors import InputError
from mdsbm_jax.results.estimates import Estimates, model_of, observed_of
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.history import History, choice_of, estimates_of
from mdsbm_jax.results.options import criterion_for
from mdsbm_jax.results.selection import Selection, records
from mdsbm_jax.results.storage.reading import read_result
from mdsbm_jax.results.tables import coefficients, frames
from mdsbm_jax.results.validation import Changes, Score, Validation, table_rows

_SCALARS = (
    *("n_clusters", "n_occupied", "log_likelihood", "bic", "icl", "converged", "n_iter"),
    *("n_starts", "n_best", "agreement", "size_explained", "design_effect"),
    *("device", "version", "nodes", "layers"),
)
_OF_HISTORY = (
    *("n_clusters", "log_likelihood", "icl", "converged", "nodes", "periods", "layers", "warnings"),
)
_ARRAYS = ("labels", "responsibilities", "proportions", "repeatability")
_MOST_CELLS = 50_000_000  # of an (S, n) list: beyond them, the lists would take several gigabytes


def load(path: str | os.PathLike[str]) -> Fit | Selection | Validation | History:
    """Read back what the `save` of a result wrote, or the result in a `--out` folder.

    Nothing in the file is run, and JAX is not imported. A file that is damaged, too large for
    memory or in a newer format raises `InputError`.
    """
    saved = read_result(path, Score.__annotations__)
    fits = [Fit(**values) for values in saved.fits]
    if saved.history is not None:
        return History(fits[0], **saved.history)
    if saved.validation is not None:
        scores = tuple(Score(**row) for row in saved.validation.pop("scores"))
        changes = saved.validation.pop("changes")
        changes = Changes(**changes) if changes else None
        return Validation(fits[0], scores, **saved.validation, changes=changes)
    if saved.criterion is None:
        return fits[0]
    return Selection({fit.n_clusters: fit for fit in fits}, saved.criterion)


def as_selection(result: Fit | Selection | Validation) -> Selection:
    """A selection as it is, or a fit, or a validation's best, as the only one tried."""
    if isinstance(result, Validation):
        result = result.best
    if isinstance(result, Selection):
        return result
    if isinstance(result, History):
        raise InputError(
            "The plots are of clusters that do not change. See those of a History in its report, "
            "which `report.write_report` writes."
        )
    if not isinstance(result, Fit):
        raise InputError(
            f"Expected a Fit or a Selection, not {type(result).__name__}. Pass what `fit`, "
            "`select` or `load` returned."
        )
    return Selection({result.n_clusters: result}, criterion_for(result.options, None))


def as_fit(result: Fit | Selection | Validation) -> Fit:
    """A fit as it is, or the best of a selection."""
    return as_selection(result).best


def main_estimates(result: Fit | Selection | Validation | History) -> Estimates:
    """Those of the fit that a result of any kind describes."""
    return estimates_of(result) if isinstance(result, History) else as_fit(result)


def renamed(
    result: Fit | Selection | Validation, nodes: tuple[str, ...]
) -> Fit | Selection | Validation:
    """The same result, with other names for its nodes."""
    observed = replace(observed_of(as_fit(result)), nodes=nodes)
    if isinstance(result, Selection):
        fits = {k: replace(fit, _observed=observed) for k, fit in result.fits.items()}
        return replace(result, fits=fits)
    fit = replace(as_fit(result), _observed=observed)
    return replace(result, best=fit) if isinstance(result, Validation) else fit


def selection_as_dict(selection: Selection) -> dict[str, Any]:
    """The best fit, with the table of all."""
    whole = {"warnings": selection.warnings, "table": records(selection)}
    return {"criterion": selection.criterion, **_fit_as_dict(selection.best), **whole}


def validation_as_dict(validation: Validation) -> dict[str, Any]:
    """The chosen fit, with the table of all and its stability."""
    return {
        "verdict": validation.verdict,
        "folds": validation.folds,
        **_fit_as_dict(validation.best),
        "warnings": validation.warnings,
        "table": table_rows(validation),
        "stability": validation.stability.tolist(),
        "cluster_stability": validation.cluster_stability.tolist(),
        **({} if validation.changes is None else {"changes": validation.changes._asdict()}),
    }


def history_as_dict(history: History) -> dict[str, Any]:
    """The attributes of a history, and the rows of its tables."""
    fit, repeatability = estimates_of(history), history.repeatability
    tables = {"moves": history.moves_frame(), "blocks": history.blocks_frame()}
    if history.options.covariates:
        tables["coefficients"] = history.coefficients_frame()
    return {
        "criterion": "icl",
        **{name: getattr(history, name) for name in _OF_HISTORY},
        **{name: getattr(fit, name) for name in ("n_iter", "device", "version")},
        "options": vars(history.options),
        "labels": history.labels.tolist(),
        "responsibilities": history.responsibilities.tolist(),
        **({} if repeatability is None else {"repeatability": repeatability.tolist()}),
        **{name: _rows(table) for name, table in tables.items()},
        "table": tried_rows(history),
    }


def tried_rows(history: History) -> list[dict[str, Any]]:
    """One row for each K that a history was chosen among."""
    made = choice_of(history)
    return [{"n_clusters": k, "icl": icl, **made.columns(k)} for k, icl in history.tried.items()]


def _rows(table: Any) -> Any:
    """The rows of a data frame for JSON, which has null and no NaN or infinity."""
    is_number = table.notna() & ~table.isin([math.inf, -math.inf])
    return table.astype(object).where(is_number, None).to_dict("records")


def _fit_as_dict(fit: Fit) -> dict[str, Any]:
    arrays = {name: getattr(fit, name) for name in _ARRAYS} | frames.block_values(fit)
    arrays["cluster_shares"] = arrays.pop("share")
    return {
        **{name: value for name in _SCALARS if (value := getattr(fit, name)) is not None},
        "options": vars(fit.options),
        "warnings": fit.warnings,
        **{name: array.tolist() for name, array in arrays.items() if array is not None},
        **_node_values(fit),
        **({"coefficients": coefficients.as_records(fit)} if fit.options.covariates else {}),
    }


def _node_values(fit: Fit) -> dict[str, Any]:
    """The nodes' terms as (S, n) lists, or as the columns of "sizes" if most rows are left out."""
    tables, rows = model_of(fit).node_values(fit), frames.written_rows(fit, _MOST_CELLS)
    if rows is None or not tables:
        return {name: table[:].tolist() for name, table in tables.items()}
    columns = {"layer": rows[0], "node": rows[1]} | {name: x.values for name, x in tables.items()}
    return {"sizes": {name: column.tolist() for name, column in columns.items()}}
