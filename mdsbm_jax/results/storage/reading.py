"""Reading a saved result of any format, with a check of everything that is read."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from types import NoneType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax import memory
from mdsbm_jax._version import __version__
from mdsbm_jax.errors import InputError, in_bytes
from mdsbm_jax.network.layer_table import LayerTable, RowIndex
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.pairs import Pairs
from mdsbm_jax.network.units import Units
from mdsbm_jax.results.model import model_for
from mdsbm_jax.results.options import CRITERIA, Options
from mdsbm_jax.results.storage.attributes import read_attributes
from mdsbm_jax.results.storage.coefficients import read_coefficients
from mdsbm_jax.results.storage.members import read_arrays, read_field, read_texts, require_below
from mdsbm_jax.results.storage.writing import (
    DENSE_ARRAYS,
    DOCUMENT,
    EDGE_ARRAYS,
    FIT_ARRAYS,
    FIT_VALUES,
    FORMAT,
    NETWORK_ARRAYS,
    NETWORK_TEXTS,
    OPTIONAL_NUMBERS,
    RESULT_NAME,
    ROW_ARRAYS,
    TRACKED_ARRAYS,
    UNIT_ARRAYS,
    UNKNOWN_ARRAYS,
    VALIDATION_ARRAYS,
    VERSION,
    saved_folders,
)

_CHANGES = {
    "n_clusters": int,
    "score": float,
    "fixed_score": float,
    "error": float,
    "predict_better": bool,
}
_DOCUMENT_LIMIT = 256 * 2**20


class Saved(NamedTuple):
    """The checked contents of a saved result, as the arguments of the classes that hold them."""

    fits: list[dict[str, Any]]
    criterion: str | None  # of a selection
    validation: dict[str, Any] | None
    history: dict[str, Any] | None = None


def read_result(path: str | os.PathLike[str], score_fields: Mapping[str, type]) -> Saved:
    """Read a saved result. `score_fields` are the columns of a validation's table."""
    file = locate(path)
    with file.open("rb") as handle:
        if handle.read(2) != b"PK":
            raise _not_a_result(file)
        try:
            with zipfile.ZipFile(handle) as archive:
                return _read(archive, file, score_fields)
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


def _read(archive: zipfile.ZipFile, file: Path, score_fields: Mapping[str, type]) -> Saved:
    if DOCUMENT not in archive.namelist():
        raise _not_a_result(file)
    _check_size(archive, file)
    with archive.open(DOCUMENT) as member:
        document = json.loads(member.read(_DOCUMENT_LIMIT))
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _not_a_result(file)
    version = read_field(document, "format_version", int)
    if version > VERSION:
        raise InputError(
            f"{file} is in format {version}, from a newer mdsbm-jax "
            f"({str(document.get('written_by'))[:40]}). This one ({__version__}) reads formats up "
            f"to {VERSION}: upgrade it to open the file."
        )
    network = read_field(document, "network", dict)
    if version == 1:  # which is format 2 with a dense network and no unknown pair
        network |= {"n_listed": None, "n_unknown": 0}
    if version < 4:  # which is format 4 with every row stored
        network |= {"n_rows": None}
    if version < 5:  # which is format 5 with no tables, periods or covariates
        network |= dict.fromkeys(("node_table", "pair_table", "timeline", "covariates"))
    observed = _read_network(archive, network)
    entries = read_field(document, "fits", list)
    counts = [read_field(entry, "n_clusters", int) for entry in entries]
    if version < 3:  # which is format 3 with none of these recorded
        entries = [entry | {"design_effect": None, "repeatability": None} for entry in entries]
    if version < 6:
        entries = [entry | {"search_spread": None} for entry in entries]
    kind = read_field(document, "kind", str)
    single = kind in ("fit", "validation", "history") and len(entries) == 1
    several = kind == "selection" and document["criterion"] in CRITERIA
    if version < 1 or not (single or several) or not 0 < len(set(counts)) == len(counts):
        raise ValueError("its description is inconsistent")
    if kind == "history":
        return _read_history(archive, read_field(document, "history", dict), entries[0], observed)
    fits = [_read_fit(archive, entry, observed) for entry in entries]
    if kind != "validation":
        return Saved(fits, document["criterion"] if several else None, None)
    entry = read_field(document, "validation", dict) | ({"options": {}} if version < 3 else {})
    if version < 5:
        entry["scores"] = [row | {"covariates": False} for row in _rows(entry)]
    return Saved(fits, None, _read_validation(archive, entry, fits[0], score_fields))


def _check_size(archive: zipfile.ZipFile, file: Path) -> None:
    members = archive.infolist()
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise ValueError("it uses an unknown compression")
    if archive.getinfo(DOCUMENT).file_size >= _DOCUMENT_LIMIT:
        raise ValueError(f"{DOCUMENT} claims to be over {in_bytes(_DOCUMENT_LIMIT)}")
    needed, free = sum(m.file_size for m in members), memory.available_bytes()
    if needed > free:
        raise InputError(
            f"{file} unpacks to {in_bytes(needed)}, but only {in_bytes(free)} of memory is free. "
            "If it is not damaged, open it on a machine with more memory."
        )


def _read_network(archive: zipfile.ZipFile, entry: dict[str, Any]) -> Observed:
    values: dict[str, Any] = {name: read_texts(entry, name) for name in NETWORK_TEXTS}
    axes = {"S": len(values["layers"]), "n": len(values["nodes"])}
    is_listed = entry["n_listed"] is not None
    axes |= {"E": read_field(entry, "n_listed", int)} if is_listed else {}
    form = EDGE_ARRAYS if is_listed else DENSE_ARRAYS
    rows = RowIndex((axes["S"], axes["n"]))
    if is_listed and entry["n_rows"] is not None:
        rows = _read_rows(archive, rows.shape, read_field(entry, "n_rows", int))
    values |= read_arrays(archive, "network", form | NETWORK_ARRAYS, axes | _row_axes(rows))
    if values["share_codes"].dtype != np.uint8:
        raise ValueError("the shares are not bytes")
    if is_listed:
        require_below(values["targets"], axes["n"], "the target of an edge")
        require_below(values["out_degree"], axes["n"], "a degree")
        if values["out_degree"].sum() != axes["E"]:
            raise ValueError("the degrees do not add up to the edges")
    if n_unknown := read_field(entry, "n_unknown", int):
        unknown = Pairs(**read_arrays(archive, "network/unknown", UNKNOWN_ARRAYS, {"U": n_unknown}))
        shape = axes["S"], axes["n"], axes["n"]
        for positions, end in zip(unknown, shape, strict=True):
            require_below(positions, end, "an unknown pair")
        if (np.diff(unknown.cells(shape)) <= 0).any():
            raise ValueError("the unknown pairs are out of order")
        values["unknown"] = unknown
    values |= {name: LayerTable(rows, values[name]) for name in NETWORK_ARRAYS}
    values |= read_attributes(archive, entry, axes["S"], axes["n"])
    observed = Observed(has_absences=read_field(entry, "has_absences", bool), **values)
    if rows.listed is not None:
        _require_rows(observed)
    return observed


def _read_rows(archive: zipfile.ZipFile, shape: tuple[int, int], n_rows: int) -> RowIndex:
    listed = read_arrays(archive, "network", ROW_ARRAYS, {"R": n_rows})["rows"]
    require_below(listed, math.prod(shape), "a row")
    if (listed[1:] <= listed[:-1]).any():
        raise ValueError("the rows are out of order")
    return RowIndex(shape, listed.astype(np.int64, copy=False))


def _row_axes(rows: RowIndex) -> dict[str, int]:
    return {} if rows.listed is None else {"R": rows.size}


def _require_rows(observed: Observed) -> None:
    for layer in range(len(observed.layers)):
        ends = chain(observed.unknown_in(layer)[1:], (x.target for x in observed.links(layer)))
        if any((observed.rows.places(layer, nodes) < 0).any() for nodes in ends):
            raise ValueError("a node has a pair in a layer, but no row")


def _read_history(
    archive: zipfile.ZipFile, history: dict[str, Any], entry: dict[str, Any], observed: Observed
) -> Saved:
    rows = read_field(history, "tried", list)
    tried = {read_field(row, "n_clusters", int): read_field(row, "icl", float) for row in rows}
    if observed.timeline is None or entry["n_clusters"] not in tried:
        raise ValueError("its description is inconsistent")
    shape = len(observed.timeline.periods), len(observed.nodes)
    by_unit = {"u": read_field(history, "n_units", int)} if "n_units" in history else {}
    fit = _read_fit(archive, entry, observed, shape[0], by_unit)
    if not fit["options"].size_corrected:
        raise ValueError("its model is not that of a history")
    if by_unit:
        units = Units(shape, read_arrays(archive, "units", UNIT_ARRAYS, by_unit)["cells"])
        require_below(units.cells, math.prod(shape), "a unit")
        if shape[0] < 2 or (np.diff(units.cells) <= 0).any():
            raise ValueError("the units are out of order")
        fit["labels"] = units.table(fit["labels"], 0, "always")
        fit["responsibilities"] = units.table(fit["responsibilities"], fit["proportions"], "always")
        fit["_arrays"]["move_probability"] = units.table(fit["_arrays"]["move_probability"], 0)
    known = [row for row in rows if row.get("search_spread") is not None]
    spreads = {row["n_clusters"]: read_field(row, "search_spread", float) for row in known}
    values = {"tried": tried, "warnings": read_texts(history, "warnings"), "_spreads": spreads}
    return Saved([fit], None, None, values)


def _read_fit(
    archive: zipfile.ZipFile,
    entry: dict[str, Any],
    observed: Observed,
    n_periods: int = 1,
    by_unit: Mapping[str, int] | None = None,
) -> dict[str, Any]:
    k = entry["n_clusters"]
    steps = read_field(entry, "n_iter", int) + 1
    axes = {"S": len(observed.layers), "n": len(observed.nodes), "K": k, "T": steps}
    axes |= _row_axes(observed.rows) | {"t": n_periods, "1": 1, **(by_unit or {})}
    layout: Mapping[str, tuple[str, str]] = TRACKED_ARRAYS if n_periods > 1 else FIT_ARRAYS
    values: dict[str, Any] = read_arrays(archive, f"k{k}", layout, axes)
    require_below(values["labels"], k, f"a label at K = {k}")
    values |= {name: read_field(entry, name, kind) for name, kind in FIT_VALUES.items()}
    for name in OPTIONAL_NUMBERS:
        values[name] = None if entry[name] is None else read_field(entry, name, float)
    values["repeatability"] = None
    if entry["repeatability"] is not None:
        shares = read_field(entry, "repeatability", list)
        if len(shares) != k or not all(type(share) is float for share in shares):
            raise ValueError(f"the repeatability at K = {k} is not {k} numbers")
        values["repeatability"] = np.array(shares)
    given = read_field(entry, "options", dict)
    if isinstance(given.get("init"), list):
        given["init"] = tuple(given["init"])
    try:
        options = Options(**given)
    except (InputError, TypeError):
        raise ValueError(f"the options at K = {k} are not valid") from None
    model = model_for(options.size_corrected)
    own: dict[str, NDArray[Any]] = {}
    if options.covariates != (observed.covariates.given if observed.covariates else ()):
        raise ValueError(f"the covariates at K = {k} are not those of the network")
    axes |= {"2": 2, "P": len(observed.covariates.centre)} if observed.covariates else {}
    for folder, layout in saved_folders(options, n_periods > 1).items():
        own |= read_arrays(archive, f"k{k}/{folder}", layout, axes)
    if options.covariates and (reported := entry.get("coefficients")) is not None:
        values["_coefficients"] = read_coefficients(archive, f"k{k}/covariates", reported, axes)
    hybrid = read_field(
        entry, "hybrid_log_likelihood", float if "bic" in model.criteria else NoneType
    )
    values |= {"hybrid_log_likelihood": hybrid, "warnings": read_texts(entry, "warnings")}
    return values | {"options": options, "_observed": observed, "_arrays": own}


def _read_validation(
    archive: zipfile.ZipFile,
    entry: dict[str, Any],
    best: dict[str, Any],
    fields: Mapping[str, type],
) -> dict[str, Any]:
    scores = [{x: read_field(row, x, kind) for x, kind in fields.items()} for row in _rows(entry)]
    n, k = best["responsibilities"].shape
    chosen = [
        (x["size_corrected"], x["covariates"], x["n_clusters"]) for x in scores if x["chosen"]
    ]
    if chosen != [(best["options"].size_corrected, bool(best["options"].covariates), k)]:
        raise ValueError("the chosen row is not that of the fit")
    values = {
        "scores": scores,
        "folds": read_field(entry, "folds", int),
        "notes": read_texts(entry, "notes"),
        "other_options": read_field(entry, "options", dict),
        "changes": entry.get("changes")
        and {x: read_field(entry["changes"], x, kind) for x, kind in _CHANGES.items()},
    }
    return values | read_arrays(archive, "validation", VALIDATION_ARRAYS, {"n": n, "K": k})


def _rows(validation: dict[str, Any]) -> list[dict[str, Any]]:
    rows = read_field(validation, "scores", list)
    if not all(isinstance(row, dict) for row in rows):
        raise ValueError("'scores' is not a table")
    return rows
