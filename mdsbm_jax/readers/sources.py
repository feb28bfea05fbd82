"""Sending each source to its reader. A file goes by its content first, and then by its name."""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from mmap import mmap
from pathlib import Path, PurePath
from typing import Any

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Regrouping
from mdsbm_jax.network.naming import natural_order
from mdsbm_jax.readers.formats import arrays, delimited, objects
from mdsbm_jax.readers.pieces import Dense, Log, Options, Piece
from mdsbm_jax.readers.tables.labels import beside, labels_for
from mdsbm_jax.readers.tables.layout import read_grid, read_table
from mdsbm_jax.readers.tables.roles import usual_ends
from mdsbm_jax.readers.text import unpack
from mdsbm_jax.readers.text.decoding import to_utf8

_NPY, _PARQUET, _OLD_EXCEL = b"\x93NUMPY", b"PAR1", b"\xd0\xcf\x11\xe0"
_PACKED = re.compile(r"\.(gz|bz2|xz|zip)$", re.I)
_PAJEK = re.compile(rb"(?:\s*%[^\n]*\n)*+\s*\*(?:network|vertices)\s", re.I)
_MULTINET = re.compile(rb"^[ \t]*# ?(?:TYPE|LAYERS|ACTORS|EDGES)[ \t]*$", re.M)
_TABLES = (".csv", ".tsv", ".txt", ".edges", ".edgelist")
_NOT_A_TABLE = re.compile(rb"(\xef\xbb\xbf)?\s*([<%*\[{]|graph|creator|version)", re.I)
_FOREIGN = {
    rb"\s*(<!doctype html|<html)": "a web page, perhaps from a download that failed",
    rb"%PDF-": "a PDF document",
    rb"version https://git-lfs": "a Git LFS pointer: `git lfs pull` fetches the data",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
    rb"(Creator[^\n]*\n)?(Version[^\n]*\n)?\s*graph\s*\[": "GML",
}


def read_source(source: Any, options: Options, log: Log, name: str = "") -> list[Piece | Dense]:
    """The pieces of a path, an object, or a list or a mapping of them."""
    if isinstance(source, str | os.PathLike):
        return [piece for path in _paths(source) for piece in _read_path(path, options, log)]
    if isinstance(source, Mapping):
        if usual_ends([str(key) for key in source]) or options.source in list(source):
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
        pieces = _read_bytes(data, origin, None, options, log)
        label = _stem(origin) if origin is given and not origin.startswith("<") else ""
        return _finished(pieces, label, options, log)
    return _finished([objects.read_object(source, name, options, log)], "", options, log)


def _keyed(key: str, source: Any, options: Options, log: Log) -> list[Piece | Dense]:
    """The pieces of one entry of a mapping, whose key names their layer."""
    pieces = read_source(source, options, log, f"item {key!r}")
    for piece in pieces:
        own = piece.edges.layers if isinstance(piece, Piece) else piece.layers
        piece.label = key if len(pieces) == 1 else f"{key} / {piece.label}"
        if own and all(own):
            layers = (piece.label,) if len(own) == 1 else tuple(f"{key} / {name}" for name in own)
            if isinstance(piece, Piece):
                piece.edges = replace(piece.edges, layers=layers)
            else:
                piece.layers = layers
    return pieces


def _paths(source: str | os.PathLike[str]) -> list[Path]:
    """A file, the files of a folder, or those that match a pattern."""
    given = os.path.expanduser(os.fspath(source))  # noqa: PTH111, which raises for an unknown user
    if not given or "\n" in given:
        raise InputError("Give the path of a file. To read text itself, wrap it in io.StringIO.")
    if os.path.isdir(given):  # noqa: PTH112, which raises for a name that is too long
        found = [str(p) for p in Path(given).iterdir() if p.is_file() and p.name[0] not in ".~"]
        if not found:
            raise InputError(f"{given}: This is a folder with no files in it. Name a file.")
    elif not os.path.exists(given) and "*" in given:  # noqa: PTH110
        found = glob.glob(given) or [given]  # noqa: PTH207, which takes no absolute pattern
    else:
        found = [given]
    return [Path(path) for path in natural_order(found)]


def _stem(name: str) -> str:
    return PurePath(_PACKED.sub("", name)).stem


def _read_path(path: Path, options: Options, log: Log) -> list[Piece | Dense]:
    origin = str(path)
    if _is_npy(path):
        return _finished([arrays.read_npy(path, origin)], _stem(origin), options, log)
    suffix = PurePath(_PACKED.sub("", origin)).suffix.lower()
    plain = suffix in _TABLES and options.encoding is None and options.sheet is None
    data: bytes | mmap | None = unpack.mapped_text(path, delimited.LARGE) if plain else None
    if data is None or _NOT_A_TABLE.match(data[:500]) or _MULTINET.search(data[:65536]):
        data = unpack.file_bytes(path)
    if suffix == ".edges" or (suffix in (".txt", ".edgelist") and _starts_with_ids(data[:200])):
        found = {
            f"{kind}_labels": beside(path, _stem(origin), kind)
            for kind in ("node", "layer")
            if getattr(options, f"{kind}_labels") is None
        }
        options = replace(options, **found)  # type: ignore[arg-type]
    if isinstance(data, bytes):
        pieces = _read_bytes(data, origin, suffix, options, log)
    else:
        pieces = [_read_table(data, origin, suffix, options, log)]
    return _finished(pieces, _stem(origin), options, log)


def _is_npy(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as stream:
            return stream.read(len(_NPY)) == _NPY
    except (OSError, ValueError):
        return False


def _starts_with_ids(data: bytes) -> bool:
    return re.match(rb"\s*[0-9]+[ \t]+[0-9]+\s", data) is not None


def _read_bytes(
    data: bytes, origin: str, suffix: str | None, options: Options, log: Log
) -> list[Piece | Dense]:
    inside = (
        [m.filename for m in unpack.members(data, origin)] if data.startswith(unpack.ZIP) else []
    )
    if data.startswith(_OLD_EXCEL) or any(
        name.lower().startswith("xl/workbook.") or name == "content.xml" for name in inside
    ):
        from mdsbm_jax.readers.formats.workbook import read_workbook

        return [*read_workbook(data, origin, options, log)]
    options.refuse(origin, "not a workbook", "sheet")
    if inside and all(name.endswith(".npy") for name in inside):
        return arrays.read_npz(data, origin)
    if data.startswith(unpack.ZIP):
        name, data = unpack.only_member(data, origin)
        suffix = PurePath(name).suffix.lower()
    if data.startswith(_NPY):
        return [arrays.read_npy(data, origin)]
    if data.startswith(_PARQUET) and (
        data.endswith(_PARQUET) or not data[:64].isascii() or b"\0" in data[:64]
    ):
        from mdsbm_jax.readers.tables.arrow import parquet_table

        return [read_table(parquet_table(data, origin), options, log)]
    for pattern, what in _FOREIGN.items():
        if re.match(pattern, data[:500], re.I):
            raise InputError(f"{origin}: This is {what}. Give the network as CSV or GraphML.")
    return [_read_text(to_utf8(data, origin, options.encoding, log), origin, suffix, options, log)]


def _read_text(data: bytes, origin: str, suffix: str | None, options: Options, log: Log) -> Piece:
    start = data[:65536]
    if re.match(rb"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml)", start) or suffix == ".graphml":
        from mdsbm_jax.readers.formats.graphml import read_graphml

        return read_graphml(data, origin, options, log)
    if _PAJEK.match(start) or suffix in (".net", ".paj"):
        from mdsbm_jax.readers.formats.pajek import read_pajek

        return read_pajek(data.decode(), origin, options, log)
    if _MULTINET.search(start) or suffix == ".mpx":
        from mdsbm_jax.readers.formats.multinet import read_multinet

        return read_multinet(data.decode(), origin, options, log)
    return _read_table(data, origin, suffix, options, log)


def _read_table(
    data: bytes | mmap, origin: str, suffix: str | None, options: Options, log: Log
) -> Piece:
    grid = delimited.text_grid(data, origin, options.delimiter, log)
    layer_first = suffix == ".edges" or options.layer_labels not in (None, False)
    return read_grid(grid, options, log, layer_first)


def _finished(
    pieces: list[Piece | Dense], label: str, options: Options, log: Log
) -> list[Piece | Dense]:
    """Apply the options that work on any piece."""
    for piece in pieces:
        piece.label = piece.label or label
        if isinstance(piece, Dense) or piece.kind.startswith("a sparse"):
            unused = ("source", "target", "weight", "layer", "where", "sheet")
            options.refuse(piece.origin, "an array", *unused)
            if options.columns_send:
                _transpose(piece)
        for kind in ("node", "layer"):
            given = getattr(options, f"{kind}_labels")
            if given is not None and given is not False:
                _relabel(piece, kind, given, options, log)
    return pieces


def _transpose(piece: Piece | Dense) -> None:
    if isinstance(piece, Piece):
        piece.edges = replace(piece.edges, source=piece.edges.target, target=piece.edges.source)
        piece.kind = piece.kind.replace("rows", "columns")
        return
    piece.weights = piece.weights.transpose(0, 2, 1)
    if piece.present is not None:
        piece.present = piece.present.transpose(0, 2, 1)


def _relabel(piece: Piece | Dense, kind: str, given: Any, options: Options, log: Log) -> None:
    if isinstance(piece, Dense):
        length = piece.weights.shape[kind == "node"]
        ids = getattr(piece, f"{kind}s") or arrays.numbered(length, piece.origin)
        labels = labels_for(ids, given, kind, True, options.encoding, log)
        setattr(piece, f"{kind}s", tuple(labels.values()))
        return
    ids = getattr(piece.edges, f"{kind}s")
    if ids == ("",):
        options.refuse(piece.origin, "a single layer", "layer_labels")
    labels = labels_for(ids, given, kind, piece.numbered, options.encoding, log)
    plan = Regrouping(tuple(labels.values()), places(ids, list(labels)))
    piece.edges = piece.edges.regrouped(**{f"{kind}s": plan})
    setattr(piece, f"{kind}s_ordered", True)
    piece.numbered &= kind != "node"
