"""`load`: a saved result of any format, checked as it is read."""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax import memory
from mdsbm_jax._version import __version__
from mdsbm_jax.errors import InputError, size
from mdsbm_jax.models.sized.sizes import Sizes
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.pairs import Pairs
from mdsbm_jax.results.archive import read_array
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.options import CRITERIA, Options
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.storage.writing import (
    DENSE_ARRAYS,
    DOCUMENT,
    EDGE_ARRAYS,
    FIT_ARRAYS,
    FIT_VALUES,
    FORMAT,
    NETWORK_ARRAYS,
    NETWORK_TEXTS,
    RESULT_NAME,
    SIZE_ARRAYS,
    UNKNOWN_ARRAYS,
    VALIDATION_ARRAYS,
    VERSION,
    Layout,
)
from mdsbm_jax.results.validation import Score, Validation

_DOCUMENT_LIMIT = 256 * 2**20


def load(path: str | os.PathLike[str]) -> Fit | Selection | Validation:
    """Read back what the `save` of a result wrote, or the result in a `--out` folder.

    Nothing in the file is run, and JAX is not imported. A file that is damaged, too large for
    memory or in a newer format raises `InputError`.
    """
    file = locate(path)
    with file.open("rb") as handle:
        if handle.read(2) != b"PK":
            raise _not_a_result(file)
        try:
            with zipfile.ZipFile(handle) as archive:
                return _read(archive, file)
        except InputError:
            raise
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            KeyError,
            OSError,
            OverflowError,
            RuntimeError,  # an encrypted member, an unknown ZIP feature, JSON nested too deeply
            ValueError,
        ) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
            if isinstance(error, EOFError) or "not a zip file" in cause:
                cause = "it ends too early"
            raise InputError(
                f"{file} is damaged ({cause[:200]}). Copy it again from where it came, or run "
                "the fit again."
            ) from None


def locate(path: str | os.PathLike[str]) -> Path:
    """The saved result that a file or folder name stands for."""
    file = Path(path, RESULT_NAME) if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(
            f"There is no saved result at {file}. Give a file written by `save`, or a folder "
            "written by `mdsbm fit --out`."
        )
    return file


def _not_a_result(file: Path) -> InputError:
    return InputError(
        f"{file} is not a saved result. Give a file written by `save`, or a folder written by "
        "`mdsbm fit --out`."
    )


def _read(archive: zipfile.ZipFile, file: Path) -> Fit | Selection | Validation:
    if DOCUMENT not in archive.namelist():
        raise _not_a_result(file)
    _check_size(archive, file)
    with archive.open(DOCUMENT) as member:
        document = json.loads(member.read(_DOCUMENT_LIMIT))
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _not_a_result(file)
    version = _field(document, "format_version", int)
    if version > VERSION:
        raise InputError(
            f"{file} is in format {version}, from a newer mdsbm-jax "
            f"({str(document.get('written_by'))[:40]}). This one ({__version__}) reads formats up "
            f"to {VERSION}: upgrade it to open the file."
        )
    network = _field(document, "network", dict)
    if version == 1:  # which is format 2 with a dense network and no unknown pair
        network |= {"n_listed": None, "n_unknown": 0}
    observed = _read_network(archive, network)
    entries = _field(document, "fits", list)
    counts = [_field(entry, "n_clusters", int) for entry in entries]
    kind = _field(document, "kind", str)
    single = kind in ("fit", "validation") and len(entries) == 1
    several = kind == "selection" and document["criterion"] in CRITERIA
    if version < 1 or not (single or several) or not 0 < len(set(counts)) == len(counts):
        raise ValueError("its description is inconsistent")
    fits = [_read_fit(archive, entry, observed) for entry in entries]
    if kind == "validation":
        return _read_validation(archive, _field(document, "validation", dict), fits[0])
    if single:
        return fits[0]
    return Selection(dict(zip(counts, fits, strict=True)), document["criterion"])


def _check_size(archive: zipfile.ZipFile, file: Path) -> None:
    members = archive.infolist()
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise ValueError("it uses an unknown compression")
    if archive.getinfo(DOCUMENT).file_size >= _DOCUMENT_LIMIT:
        raise ValueError(f"{DOCUMENT} claims to be over {size(_DOCUMENT_LIMIT)}")
    needed, free = sum(m.file_size for m in members), memory.available_bytes()
    if needed > free:
        raise InputError(
            f"{file} unpacks to {size(needed)}, but only {size(free)} of memory is free. If it "
            "is not damaged, open it on a machine with more memory."
        )


def _read_network(archive: zipfile.ZipFile, entry: dict[str, Any]) -> Observed:
    values: dict[str, Any] = {name: _texts(entry, name) for name in NETWORK_TEXTS}
    axes = {"S": len(values["layers"]), "n": len(values["nodes"])}
    is_listed = entry["n_listed"] is not None
    axes |= {"E": _field(entry, "n_listed", int)} if is_listed else {}
    form = EDGE_ARRAYS if is_listed else DENSE_ARRAYS
    values |= _read_arrays(archive, "network", form | NETWORK_ARRAYS, axes)
    if values["share_codes"].dtype != np.uint8:
        raise ValueError("the shares are not bytes")
    if is_listed:
        _require_below(values["targets"], axes["n"], "the target of an edge")
        _require_below(values["out_degree"], axes["n"], "a degree")
        if values["out_degree"].sum() != axes["E"]:
            raise ValueError("the degrees do not add up to the edges")
    if n_unknown := _field(entry, "n_unknown", int):
        unknown = Pairs(
            **_read_arrays(archive, "network/unknown", UNKNOWN_ARRAYS, {"U": n_unknown})
        )
        shape = axes["S"], axes["n"], axes["n"]
        for positions, end in zip(unknown, shape, strict=True):
            _require_below(positions, end, "an unknown pair")
        if (np.diff(unknown.cells(shape)) <= 0).any():
            raise ValueError("the unknown pairs are out of order")
        values["unknown"] = unknown
    return Observed(has_absences=_field(entry, "has_absences", bool), **values)


def _read_fit(archive: zipfile.ZipFile, entry: dict[str, Any], observed: Observed) -> Fit:
    k = entry["n_clusters"]
    steps = _field(entry, "n_iter", int) + 1
    axes = {"S": len(observed.layers), "n": len(observed.nodes), "K": k, "T": steps}
    values: dict[str, Any] = _read_arrays(archive, f"k{k}", FIT_ARRAYS, axes)
    _require_below(values["labels"], k, f"a label at K = {k}")
    values |= {name: _field(entry, name, kind) for name, kind in FIT_VALUES.items()}
    given = _field(entry, "options", dict)
    if isinstance(given.get("init"), list):
        given["init"] = tuple(given["init"])
    try:
        options = Options(**given)
    except (InputError, TypeError):
        raise ValueError(f"the options at K = {k} are not valid") from None
    if options.size_corrected:
        sizes = Sizes(**_read_arrays(archive, f"k{k}/sizes", SIZE_ARRAYS, axes))
        values |= {"_sizes": sizes, "hybrid_log_likelihood": None}
    else:
        values["hybrid_log_likelihood"] = _field(entry, "hybrid_log_likelihood", float)
    return Fit(warnings=_texts(entry, "warnings"), options=options, _observed=observed, **values)


def _read_validation(archive: zipfile.ZipFile, entry: dict[str, Any], best: Fit) -> Validation:
    scores = tuple(
        Score(*(_field(row, name, kind) for name, kind in Score.__annotations__.items()))
        for row in _field(entry, "scores", list)
    )
    chosen = [(row.size_corrected, row.n_clusters) for row in scores if row.chosen]
    if chosen != [(best.options.size_corrected, best.n_clusters)]:
        raise ValueError("the chosen row is not that of the fit")
    axes = {"n": len(best.nodes), "K": best.n_clusters}
    arrays = _read_arrays(archive, "validation", VALIDATION_ARRAYS, axes)
    return Validation(
        best, scores, _field(entry, "folds", int), notes=_texts(entry, "notes"), **arrays
    )


def _read_arrays(
    archive: zipfile.ZipFile, folder: str, layout: Layout, axes: dict[str, int]
) -> dict[str, NDArray[Any]]:
    return {
        name: read_array(archive, f"{folder}/{name}.npy", kind, tuple(axes[a] for a in letters))
        for name, (kind, letters) in layout.items()
    }


def _require_below(positions: NDArray[Any], end: int, what: str) -> None:
    if not 0 <= positions.min() <= positions.max() < end:
        raise ValueError(f"{what} is out of range")


def _field(entry: object, name: str, kind: type) -> Any:
    if not isinstance(entry, dict) or type(entry[name]) is not kind:
        raise ValueError(f"{name!r} has the wrong type")
    return entry[name]


def _texts(entry: dict[str, Any], name: str) -> tuple[str, ...]:
    texts = tuple(_field(entry, name, list))
    if not all(isinstance(text, str) for text in texts):
        raise ValueError(f"{name!r} is not a list of texts")
    return texts
