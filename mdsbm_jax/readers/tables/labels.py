"""Reads the files that name numbered nodes and layers, and other lists of names."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.naming import fold, natural_order, quoted, tidy
from mdsbm_jax.readers.pieces import Log, flag
from mdsbm_jax.readers.tables.table import filled
from mdsbm_jax.readers.text.decoding import repaired, to_utf8
from mdsbm_jax.readers.text.rows import split_rows
from mdsbm_jax.readers.text.unpack import file_bytes

_EDGE_WORDS = re.compile(r"[_.-]?(multiplex|multilayer|edges|edgelist)$", re.I)
_ID_TITLES = {"id", "nodeid", "layerid"}
_LABEL_TITLES = {"nodelabel", "layerlabel", "label", "name", "nodename", "layername"}


def beside(path: Path, stem: str, kind: str) -> Path | None:
    """The label file that goes with an edge file: `x_nodes.txt` for `x_multiplex.edges`."""
    stems = dict.fromkeys([stem.casefold(), _EDGE_WORDS.sub("", stem).casefold(), ""])
    try:
        files = {entry.name.casefold(): entry for entry in path.parent.iterdir()}
    except OSError:
        return None
    names = [
        f"{base}{joint if base else ''}{kind}s{suffix}"
        for base in stems
        for joint in "_-."
        for suffix in (".txt", ".txt.gz", ".csv", ".tsv", "")
    ]
    found = (files[name] for name in names if name in files)
    return next((file for file in found if file.is_file() and file.name != path.name), None)


def _content(path: Any, encoding: str | None, log: Log) -> str:
    return to_utf8(file_bytes(Path(path)), os.fspath(path), encoding, log).decode()


def _label_file(
    path: Any, ids: tuple[str, ...], encoding: str | None, log: Log
) -> dict[str, str] | list[str]:
    """Read a file of labels, as a dict by id, or as a list if the file has no ids."""
    origin, known, content = os.fspath(path), set(ids), _content(path, encoding, log)
    for separator in "\t;, ":
        rows = list(split_rows(content, separator, origin, strict=False))
        keys = [tidy(row[0]) for _, row in rows if len(row) > 1]
        if 2 * sum(key in known or key.isdigit() for key in keys) >= max(len(rows) - 1, 1):
            break
    else:
        names = [tidy(line) for line in content.split("\n") if line.strip()]
        return {key: key for key in names[1:]} if names and fold(names[0]) in _ID_TITLES else names
    column, first = 1, [tidy(cell) for cell in rows[0][1]]
    headed = first[0] not in known and not first[0].isdigit()
    if headed:  # whose other columns may be attributes, and no label
        titled = (i for i, title in enumerate(first) if i and fold(title) in _LABEL_TITLES)
        column, rows = next(titled, int(len(first) < 3)), rows[1:]
    labels: dict[str, str] = {}
    for line, row in rows:
        if separator == " " and (not headed or len(first) < 3):  # a label may have spaces
            row = [row[0], " ".join(row[1:])]
        if len(row) <= column or not tidy(row[column]) or tidy(row[0]) in labels:
            raise InputError(
                f"{origin}, line {line}: Each line needs an id of its own, and then its label."
            )
        labels[tidy(row[0])] = tidy(row[column])
    if mended := [repaired(label) for label in labels.values() if repaired(label) != label]:
        log.note(f"{origin}: Repaired the encoding of {quoted(mended)}.")
    return {key: repaired(label) for key, label in labels.items()}


def labels_for(
    ids: tuple[str, ...], given: Any, kind: str, positional: bool, encoding: str | None, log: Log
) -> dict[str, str]:
    """Map each id to its label, in the order of the ids. Labelled ids with no edge are included."""
    origin, option = f"{kind}_labels", flag(f"{kind}_labels", "FILE")
    if isinstance(given, str | os.PathLike):
        origin = os.fspath(given)
        given = _label_file(given, ids, encoding, log)
        log.note(f"The {kind} names are from {origin}.")
    if isinstance(given, Mapping):
        labels = {str(key): str(label) for key, label in given.items()}
        if positional and set(labels) == {str(i + 1) for i in range(len(ids))}:
            labels = {key: labels[str(i + 1)] for i, key in enumerate(ids)}
    else:
        names = [str(name) for name in given] if hasattr(given, "__iter__") else []
        if len(names) != len(ids) or not (positional or all(map(str.isdigit, ids))):
            raise InputError(
                f"{origin}: Got {len(names):,} names without ids for {len(ids):,} {kind}s. Give "
                f"{option} an id and a label for each {kind}."
            )
        labels = dict(zip(ids if positional else natural_order(ids), names, strict=True))
    if missing := [key for key in ids if key not in labels]:
        raise InputError(
            f"{origin}: There is no label for the {kind} {quoted(natural_order(missing))}. The "
            f"file may be truncated, or belong to another network. Name the right one with "
            f"{option}, or keep the ids with {kind}_labels=False (--no-labels)."
        )
    order = ids if positional else natural_order(labels)
    labels = dict(zip(order, distinct([labels[i] for i in order], order, origin, log), strict=True))
    log.labels |= labels if kind == "node" else {}
    return labels


def distinct(labels: list[str], ids: Any, origin: str, log: Log) -> tuple[str, ...]:
    """Make labels unique by adding the id to each label that several ids share."""
    times = Counter(labels)
    if shared := [label for label in times if times[label] > 1]:
        log.doubt(
            f"{origin}: The label {quoted(shared)} is used more than once, so ids were added."
        )
    names = tuple(
        f"{label} ({key})" if times[label] > 1 else label
        for label, key in zip(labels, ids, strict=True)
    )
    if len(set(names)) < len(names):
        raise InputError(f"{origin}: The label {quoted(shared)} is repeated. Make labels unique.")
    return names


def merge_file(path: Any, known: tuple[str, ...], encoding: str | None, log: Log) -> dict[str, str]:
    """Read a table of old names and new names, with or without a header."""
    origin, content = os.fspath(path), _content(path, encoding, log)
    separator = max("\t;,", key=lambda mark: sum(mark in line for line in content.split("\n")))
    rows = [(line, list(map(tidy, row))) for line, row in split_rows(content, separator, origin)]
    mapping: dict[str, str] = {}
    for line, row in rows[1:] if len(rows) > 1 and rows[0][1][0] not in known else rows:
        if filled(row) != 2 or mapping.setdefault(row[0], row[1]) != row[1]:
            raise InputError(
                f"{origin}, line {line}: Each line needs an old name, a comma and one "
                "new name. Put quotes around a name that has a comma."
            )
    return mapping


def name_file(path: Any, known: tuple[str, ...], encoding: str | None, log: Log) -> list[str]:
    """Read a file that has one name on each line."""
    names = [tidy(line) for line in _content(path, encoding, log).split("\n") if line.strip()]
    return [name if name in known else name.strip('"') for name in names]
