"""Results as plain lists and dicts, for JSON."""

from typing import Any

from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.selection import Selection, records
from mdsbm_jax.results.tables import frames
from mdsbm_jax.results.validation import Validation

_SCALARS = (
    *("n_clusters", "n_occupied", "log_likelihood", "bic", "icl", "converged", "n_iter"),
    *("n_starts", "n_best", "agreement", "size_explained", "device", "version", "nodes", "layers"),
)
_ARRAYS = ("labels", "responsibilities", "proportions")


def of_selection(selection: Selection) -> dict[str, Any]:
    """The best fit, with the table of all."""
    whole = {"warnings": selection.warnings, "table": records(selection)}
    return {"criterion": selection.criterion, **of_fit(selection.best), **whole}


def of_validation(validation: Validation) -> dict[str, Any]:
    """The chosen fit, with the table of all and its stability."""
    return {
        "verdict": validation.verdict,
        "folds": validation.folds,
        **of_fit(validation.best),
        "warnings": validation.warnings,
        "table": [row._asdict() for row in validation.scores],
        "stability": validation.stability.tolist(),
        "cluster_stability": validation.cluster_stability.tolist(),
    }


def of_fit(fit: Fit) -> dict[str, Any]:
    arrays = {name: getattr(fit, name) for name in _ARRAYS} | frames.block_values(fit)
    arrays["cluster_shares"] = arrays.pop("share")
    if fit.options.size_corrected:
        arrays |= frames.size_values(fit)
    return {
        **{name: value for name in _SCALARS if (value := getattr(fit, name)) is not None},
        "options": vars(fit.options),
        "warnings": fit.warnings,
        **{name: array.tolist() for name, array in arrays.items()},
    }
