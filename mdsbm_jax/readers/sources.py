"""Finds the files behind a path, folder or pattern, and hands each source to its reader."""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Regrouping
from mdsbm_jax.network.naming import JOINT, natural_order
from mdsbm_jax.readers.formats import arrays, catalogue, objects
from mdsbm_jax.readers.pieces import Dense, File, Log, Piece, ReadOptions
from mdsbm_jax.readers.tables.dates import period_name
from mdsbm_jax.readers.tables.labels import beside, labels_for
from mdsbm_jax.readers.tables.roles import usual_ends
from mdsbm_jax.readers.text import unpack

_PART = re.compile(r"(part|data|chunk)[-_.]?\d|\d{4,}_\d|[0-9a-f]{8}-?[0-9a-f-]{20,}", re.I)
"""How Spark, Dask, DuckDB, Hive and Arrow name the files of a Parquet dataset."""


def read_source(source: Any, options: ReadOptions, log: Log, name: str = "") -> list[Piece | Dense]:
    """Read a path, a stream, an object, or a list or a mapping of them, into pieces."""
    if isinstance(source, str | os.PathLike):
        return [piece for path in _paths(source) for piece in _read_path(path, options, log)]
    if isinstance(source, Mapping) and not hasattr(source, "tocoo"):  # SciPy's DOK is a dict
        if usual_ends([str(key) for key in source]) or set(options.ends) & set(source):
            raise InputError("A dict names layers. For columns of edges, make it a data frame.")
        return [p for key, one in source.items() for p in _keyed(str(key), one, options, log)]
    if isinstance(source, list | tuple) and not objects.is_rows(source):
        return [
            piece
            for i, one in enumerate(source)
            for piece in read_source(one, options, log, name if len(source) == 1 else f"item {i}")
        ]
    if hasattr(source, "read"):
        given = getattr(source, "name", None)
        origin = given if isinstance(given, str) else name or "the stream"
        content = source.read(0)
        if isinstance(content, str):
            data, options = source.read().encode(errors="replace"), replace(options, encoding=None)
        else:
            data = unpack.decompressed(unpack.drain(source, origin), origin)
        pieces = catalogue.read_bytes(File(origin, data), options, log)
        named = origin is given and not origin.startswith("<")
        return _finished(pieces, catalogue.plain_name(origin).stem if named else "", options, log)
    return _finished([objects.read_object(source, name, options, log)], "", options, log)


def _keyed(key: str, source: Any, options: ReadOptions, log: Log) -> list[Piece | Dense]:
    """Read one entry of a mapping, and name its layers after its key."""
    pieces = read_source(source, options, log, f"item {key!r}")
    for piece in pieces:
        own = piece.layers if options.time is not True else None
        piece.label = key if len(pieces) == 1 else f"{key} / {piece.label}"
        if own and (all(own) or len(own) == len(pieces) == 1):
            alone = len(set(own)) == 1
            piece.layers = tuple(piece.label if alone else f"{key} / {name}" for name in own)
    return pieces


def _paths(source: str | os.PathLike[str]) -> list[Path]:
    """List the files that a path stands for: itself, a folder's files, or a pattern's matches."""
    given = os.path.expanduser(os.fspath(source))  # noqa: PTH111, which raises for an unknown user
    if not given or "\n" in given:
        raise InputError("Give the path of a file. To read text itself, wrap it in io.StringIO.")
    if os.path.isdir(given):  # noqa: PTH112, which raises for a name that is too long
        if _dataset_parts(Path(given)):
            return [Path(given)]
        found = [str(p) for p in Path(given).iterdir() if p.is_file() and p.name[0] not in ".~"]
        if not found:
            raise InputError(f"{given}: This is a folder with no files in it. Name a file.")
    elif not os.path.exists(given) and "*" in given:  # noqa: PTH110
        found = glob.glob(given) or [given]  # noqa: PTH207, which takes no absolute pattern
        matches = map(Path, natural_order(found))
        return [path for one in matches for path in (_paths(one) if one.is_dir() else [one])]
    else:
        found = [given]
    return [Path(path) for path in natural_order(found)]


def _dataset_parts(folder: Path) -> list[Path]:
    """List the files of a Parquet dataset. The list is empty for any other folder."""
    entries = sorted(entry for entry in folder.iterdir() if entry.name[0] not in "._")
    nested = [entry for entry in entries if entry.is_dir() and "=" in entry.name]
    if nested:
        return [part for entry in nested for part in _dataset_parts(entry)]
    files = [entry for entry in entries if entry.is_file()]
    marked = "=" in folder.name or folder.suffix == ".parquet" or any(folder.glob("_[Smc]*"))
    if not marked and not all(_PART.match(file.name) for file in files):
        return []
    return files if all(unpack.first_bytes(file, 4) == b"PAR1" for file in files) else []


def _read_path(path: Path, options: ReadOptions, log: Log) -> list[Piece | Dense]:
    name = catalogue.plain_name(str(path))
    if os.path.isdir(path):  # noqa: PTH112, which raises for a name that is too long
        from mdsbm_jax.readers.formats.parquet import read_dataset

        options.refuse(str(path), "not a workbook", "sheet")
        piece = read_dataset(path, _dataset_parts(path), options, log)
        return _finished([piece], name.stem, options, log)
    suffix = name.suffix.lower()
    if suffix == ".edges" or (suffix in (".txt", ".edgelist") and _starts_with_ids(path)):
        found = {
            f"{kind}_labels": beside(path, name.stem, kind)
            for kind in ("node", "layer")
            if getattr(options, f"{kind}_labels") is None
        }
        options = replace(options, **found)  # type: ignore[arg-type]
    return _finished(catalogue.read_path(path, options, log), name.stem, options, log)


def _starts_with_ids(path: Path) -> bool:
    opening = unpack.first_bytes(path, 200)
    if opening and catalogue.plain_name(path.name).name != path.name:
        opening = unpack.file_bytes(path)[:200]
    return re.match(rb"\s*[0-9]+[ \t]+[0-9]+\s", opening) is not None


def _finished(
    pieces: list[Piece | Dense], label: str, options: ReadOptions, log: Log
) -> list[Piece | Dense]:
    """Apply the options that every format shares, such as labels and `columns_send`."""
    for piece in pieces:
        piece.label = piece.label or label
        if options.time_column:
            if isinstance(piece, Dense) or not (piece.tabular or piece.attributed):
                raise InputError(
                    f"{piece.origin} has no column for time=. If its layers or files are the "
                    "periods, pass time=True (--time-layers)."
                )
            width, parts = len(options.time_column), [name.split(JOINT) for name in piece.layers]
            piece.periods = tuple(period_name(own[:width], options) for own in parts)
            piece.layers = tuple(JOINT.join(own[width:]) for own in parts)
        if isinstance(piece, Dense) or not piece.tabular:
            of_tables = ("header_row", "name_column", "cells", "drop_negative")
            options.refuse(piece.origin, "no table", *of_tables)
        if isinstance(piece, Dense) or piece.array:
            unused = ("source", "target", "weight", "layer", "where", "sheet")
            options.refuse(piece.origin, "an array", *unused)
            if isinstance(piece, Dense):
                arrays.without_marks(piece, options)
            if options.columns_send:
                _transpose(piece)
        for kind in ("node", "layer"):
            given = getattr(options, f"{kind}_labels")
            if given is not None and given is not False:
                _relabel(piece, kind, given, options, log)
    return pieces


def _transpose(piece: Piece | Dense) -> None:
    if isinstance(piece, Piece):
        edges = piece.edges
        unknown = None if edges.unknown is None else edges.unknown.reversed()
        piece.edges = replace(edges, source=edges.target, target=edges.source, unknown=unknown)
        piece.kind = piece.kind.replace("rows", "columns")
        return
    for name in ("weights", "present", "unknown"):
        if (array := getattr(piece, name)) is not None:
            setattr(piece, name, array.transpose(0, 2, 1))


def _relabel(piece: Piece | Dense, kind: str, given: Any, options: ReadOptions, log: Log) -> None:
    if isinstance(piece, Dense):
        length = piece.weights.shape[kind == "node"]
        ids = getattr(piece, f"{kind}s") or arrays.numbered(length, piece.origin)
        labels = labels_for(ids, given, kind, True, options.encoding, log)
        setattr(piece, f"{kind}s", tuple(labels.values()))
        return
    ids = getattr(piece.edges, f"{kind}s")
    if ids == ("",):
        options.refuse(piece.origin, "a single layer", "layer_labels")
    labels = labels_for(ids, given, kind, piece.numbered or piece.array, options.encoding, log)
    if kind == "layer" and piece.periods:
        piece.layers = tuple(labels[name] for name in ids)
        return
    plan = Regrouping(tuple(labels.values()), places(ids, list(labels)))
    piece.edges = piece.edges.regrouped(**{f"{kind}s": plan})
    setattr(piece, f"{kind}s_ordered", True)
    if kind == "node":
        piece.numbered = False
        for doubt in piece.doubts:
            doubt.nodes[:] = [labels[name] for name in doubt.nodes]
