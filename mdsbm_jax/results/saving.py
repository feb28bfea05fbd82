"""A result as one ZIP archive of a JSON document and NumPy arrays.

The format is described in docs/results.md. A change to it takes a new `VERSION`, a new fixture
in tests/fixtures, and a `load` that still reads the old ones.
"""

import dataclasses
import json
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mdsbm_jax._version import __version__
from mdsbm_jax.errors import InputError
from mdsbm_jax.files import atomic_write
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.results.estimates import Estimates

FORMAT = "mdsbm-result"
VERSION = 1
RESULT_NAME = "result.mdsbm"
"""What the saved result is called in a result folder."""

DOCUMENT = "result.json"
_COMPRESS_UP_TO = 32 * 2**20  # bytes; deflating a larger array would take seconds

# Each array's kind of number and its axes: S layers, n nodes, K clusters, T entries of the trace.
NETWORK_ARRAYS = {
    "share_codes": ("u", "Snn"),
    "out_degree": ("i", "Sn"),
    "largest_share": ("f", "Sn"),
}
FIT_ARRAYS = {
    "labels": ("i", "n"),
    "responsibilities": ("f", "nK"),
    "proportions": ("f", "K"),
    "connectivity": ("f", "SKK"),
    "concentration": ("f", "SKK"),
    "trace": ("f", "T"),
}
NETWORK_TEXTS = ("nodes", "layers", "notes", "warnings")
FIT_VALUES: dict[str, type] = {
    "hybrid_log_likelihood": float,
    "complete_log_likelihood": float,
    "converged": bool,
    "n_starts": int,
    "n_best": int,
    "at_bound": int,
    "device": str,
    "version": str,
}


def write_result(
    fits: Sequence[Estimates], criterion: str | None, path: str | os.PathLike[str]
) -> None:
    """Write a selection, or one fit with no criterion, to one file, atomically."""
    observed = fits[0]._observed
    if not all(_same_network(fit._observed, observed) for fit in fits):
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
        },
        "fits": [_describe(fit) for fit in fits],
    }
    text = json.dumps(document, indent=1, default=lambda number: number.item())
    with (
        atomic_write(path) as handle,
        zipfile.ZipFile(handle, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        with archive.open(DOCUMENT, "w") as member:
            member.write(text.encode("ascii"))
        for name in NETWORK_ARRAYS:
            _write_array(archive, f"network/{name}.npy", getattr(observed, name))
        for fit in fits:
            for name in FIT_ARRAYS:
                _write_array(archive, f"k{fit.n_clusters}/{name}.npy", getattr(fit, name))


def _same_network(one: Observed, other: Observed) -> bool:
    for field in dataclasses.fields(one):
        value, match = getattr(one, field.name), getattr(other, field.name)
        if value is not match and not np.array_equal(value, match):
            return False
    return True


def _describe(fit: Estimates) -> dict[str, Any]:
    return {
        "n_clusters": fit.n_clusters,
        "n_iter": fit.n_iter,
        **{name: kind(getattr(fit, name)) for name, kind in FIT_VALUES.items()},
        "warnings": fit.warnings,
        "options": dataclasses.asdict(fit.options),
    }


def _write_array(archive: zipfile.ZipFile, name: str, array: NDArray[Any]) -> None:
    array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    large = array.nbytes > _COMPRESS_UP_TO
    archive.compression = zipfile.ZIP_STORED if large else zipfile.ZIP_DEFLATED
    with archive.open(name, "w", force_zip64=large) as member:
        npy.write_array(member, array, version=(1, 0), allow_pickle=False)
