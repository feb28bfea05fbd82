"""The saved form of the coefficients as they were reported, with their errors."""

import zipfile
from typing import Any

import numpy as np

from mdsbm_jax.results.model import Coefficients
from mdsbm_jax.results.storage.members import read_arrays, read_field

REPORTED_ARRAYS = {"estimates": ("f", "S2P"), "errors": ("f", "S2P")}
_CELL = "layer", "part", "column"


def describe_coefficients(found: Coefficients) -> dict[str, Any]:
    """What the document holds besides the two arrays."""
    reasons = [
        dict(zip(_CELL, cell, strict=True), reason=reason) for cell, reason in found.reasons.items()
    ]
    return {"dyadic": found.dyadic, "reasons": reasons}


def read_coefficients(
    archive: zipfile.ZipFile, folder: str, entry: dict[str, Any], axes: dict[str, int]
) -> Coefficients:
    estimates, errors = read_arrays(archive, folder, REPORTED_ARRAYS, axes).values()
    if ((np.isfinite(errors) & (errors > 0)) != np.isfinite(estimates)).any():
        raise ValueError("the coefficients and their errors do not agree")
    reasons: dict[Any, str] = {
        tuple(read_field(row, name, int) for name in _CELL): read_field(row, "reason", str)
        for row in read_field(entry, "reasons", list)
    }
    return Coefficients(estimates, errors, reasons, read_field(entry, "dyadic", bool))
