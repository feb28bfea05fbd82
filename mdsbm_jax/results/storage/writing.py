"""A result as one ZIP archive of a JSON document and NumPy arrays.

The format is described in docs/results.md. A change to it takes a new `VERSION`, a new fixture
in tests/fixtures, and a `load` that still reads the old ones.
"""

import dataclasses
import json
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mdsbm_jax._version import __version__
from mdsbm_jax.errors import InputError
from mdsbm_jax.files import atomic_write
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.units import UnitTable
from mdsbm_jax.results.estimates import (
    Estimates,
    arrays_of,
    coefficients_of,
    is_tracked,
    observed_of,
)
from mdsbm_jax.results.model import BY_ROW, Layout, model_for
from mdsbm_jax.results.options import Options
from mdsbm_jax.results.storage.attributes import attribute_folders, describe_attributes
from mdsbm_jax.results.storage.coefficients import REPORTED_ARRAYS, describe_coefficients
from mdsbm_jax.results.storage.packing import packed

FORMAT = "mdsbm-result"
VERSION = 6
RESULT_NAME = "result.mdsbm"
"""What the saved result is called in a result folder."""

DOCUMENT = "result.json"

_COMPRESS_UP_TO = 32 * 2**20  # bytes; deflating a larger array would take seconds

ROW_ARRAYS = {"rows": ("i", "R")}
NETWORK_ARRAYS = {"out_degree": ("i", BY_ROW), "largest_share": ("f", BY_ROW)}
DENSE_ARRAYS = {"share_codes": ("u", "Snn")}
EDGE_ARRAYS = {"share_codes": ("u", "E"), "targets": ("i", "E")}
UNKNOWN_ARRAYS = dict.fromkeys(("layer", "source", "target"), ("i", "U"))
FIT_ARRAYS = {
    "labels": ("i", "n"),
    "responsibilities": ("f", "nK"),
    "proportions": ("f", "K"),
    "connectivity": ("f", "SKK"),
    "concentration": ("f", "SKK"),
    "trace": ("f", "T"),
}
TRACKED_ARRAYS = FIT_ARRAYS | {"labels": ("i", "tn"), "responsibilities": ("f", "tnK")}
UNIT_ARRAYS = {"cells": ("i", "u")}
"""Of a history whose tables of periods by nodes are stored for these cells alone."""

COVARIATE_ARRAYS = {"coefficients": ("f", "S2P")}
VALIDATION_ARRAYS = {"stability": ("f", "n"), "cluster_stability": ("f", "K")}
NETWORK_TEXTS = ("nodes", "layers", "notes", "warnings")
FIT_VALUES: dict[str, type] = {
    "complete_log_likelihood": float,
    "converged": bool,
    "n_starts": int,
    "n_best": int,
    "at_bound": int,
    "device": str,
    "version": str,
}
OPTIONAL_NUMBERS = ("design_effect", "search_spread")


class Checked(NamedTuple):
    """What a cross-validation adds to its best fit."""

    document: dict[str, Any]
    stability: NDArray[np.float64]
    cluster_stability: NDArray[np.float64]


def write_result(
    fits: Sequence[Estimates],
    criterion: str | None,
    path: str | os.PathLike[str],
    checked: Checked | None = None,
    history: Mapping[str, Any] | None = None,
) -> None:
    """Write a selection, or with no criterion one fit, to one file, atomically.

    With `checked` that fit is a validation's, and with a `history` it is that history's.
    """
    observed = observed_of(fits[0])
    if not all(_same(observed_of(fit), observed) for fit in fits):
        raise InputError("The fits of this selection are of different networks. Save each fit.")
    if Path(path).is_dir():
        raise InputError(
            f"{os.fspath(path)} is a folder. Give a file name, such as {Path(path, RESULT_NAME)}."
        )
    document = {
        "format": FORMAT,
        "format_version": VERSION,
        "written_by": __version__,
        "kind": "fit" if criterion is None else "selection",
        "criterion": criterion,
        "network": {
            **{name: getattr(observed, name) for name in NETWORK_TEXTS},
            "has_absences": bool(observed.has_absences),
            "n_listed": None if observed.targets is None else len(observed.targets),
            "n_rows": None if observed.rows.listed is None else observed.rows.size,
            "n_unknown": 0 if observed.unknown is None else len(observed.unknown.layer),
            **describe_attributes(observed),
        },
        "fits": [_describe(fit) for fit in fits],
    }
    folders = list(_folders(observed, fits))
    if checked is not None:
        document |= {"kind": "validation", "validation": checked.document}
        folders.append(("validation", VALIDATION_ARRAYS, checked._asdict()))
    if history is not None:
        document |= {"kind": "history", "history": history}
    if isinstance(labels := fits[0].labels, UnitTable):
        document["history"] = {**(history or {}), "n_units": len(labels.values)}
        folders.append(("units", UNIT_ARRAYS, {"cells": labels.units.cells}))
    text = json.dumps(document, indent=1, default=lambda number: number.item())
    with (
        atomic_write(path) as handle,
        zipfile.ZipFile(handle, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        with archive.open(DOCUMENT, "w") as member:
            member.write(text.encode("ascii"))
        for folder, layout, holder in folders:
            for name, (_, axes) in layout.items():
                is_whole = axes == BY_ROW and observed.rows.listed is None
                array = holder[name].reshape(observed.rows.shape) if is_whole else holder[name]
                array = array.values if isinstance(array, UnitTable) else array
                _write_array(archive, f"{folder}/{name}.npy", array)


def _folders(observed: Observed, fits: Sequence[Estimates]) -> Iterator[tuple[str, Layout, Any]]:
    """Each folder of the archive, the layout of its arrays, and the arrays by name."""
    form = DENSE_ARRAYS if observed.targets is None else EDGE_ARRAYS
    yield "network", form, vars(observed)
    yield "network", NETWORK_ARRAYS, {x: getattr(observed, x).values for x in NETWORK_ARRAYS}
    if observed.rows.listed is not None:
        yield "network", ROW_ARRAYS, {"rows": observed.rows.listed}
    if observed.unknown is not None:
        yield "network/unknown", UNKNOWN_ARRAYS, observed.unknown._asdict()
    yield from attribute_folders(observed.attributes)
    for fit in fits:
        yield f"k{fit.n_clusters}", FIT_ARRAYS, vars(fit)
        for folder, layout in saved_folders(fit.options, is_tracked(fit)).items():
            yield f"k{fit.n_clusters}/{folder}", layout, arrays_of(fit)
        if fit.options.covariates:
            yield f"k{fit.n_clusters}/covariates", REPORTED_ARRAYS, vars(coefficients_of(fit))


def saved_folders(options: Options, tracks: bool) -> Mapping[str, Layout]:
    """The arrays that only some fits have, by their folders."""
    own = model_for(options.size_corrected, tracks).saved
    return {**own, "covariates": COVARIATE_ARRAYS} if options.covariates else own


def _write_array(archive: zipfile.ZipFile, name: str, array: NDArray[Any]) -> None:
    small = packed(array)
    large = small.nbytes > _COMPRESS_UP_TO
    is_plain = large and small is array  # what could be packed also deflates well
    archive.compression = zipfile.ZIP_STORED if is_plain else zipfile.ZIP_DEFLATED
    small = np.ascontiguousarray(small, small.dtype.newbyteorder("<"))
    with archive.open(name, "w", force_zip64=large) as member:
        npy.write_array(member, small, version=(1, 0), allow_pickle=False)


def _same(one: Any, other: Any) -> bool:
    """Whether two networks, or two of their parts, are equal."""
    if one is other or type(one) is not type(other):
        return one is other
    if dataclasses.is_dataclass(one):
        parts = dataclasses.fields(one)
        return all(_same(getattr(one, x.name), getattr(other, x.name)) for x in parts)
    if isinstance(one, Mapping):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, tuple) and hasattr(one, "_fields"):
        return all(map(_same, one, other))
    return np.array_equal(one, other, True) if isinstance(one, np.ndarray) else one == other


def _describe(fit: Estimates) -> dict[str, Any]:
    hybrid = fit.hybrid_log_likelihood
    reported = describe_coefficients(coefficients_of(fit)) if fit.options.covariates else None
    return {
        "n_clusters": fit.n_clusters,
        "n_iter": fit.n_iter,
        "hybrid_log_likelihood": None if hybrid is None else float(hybrid),
        **{name: kind(getattr(fit, name)) for name, kind in FIT_VALUES.items()},
        **{x: None if (y := getattr(fit, x)) is None else float(y) for x in OPTIONAL_NUMBERS},
        "repeatability": None if fit.repeatability is None else fit.repeatability.tolist(),
        "coefficients": reported,
        "warnings": fit.warnings,
        "options": dataclasses.asdict(fit.options),
    }
