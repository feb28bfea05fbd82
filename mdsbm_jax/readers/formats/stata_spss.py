"""Reads the tables of Stata (`.dta`) and SPSS (`.sav`, `.zsav`), with their value labels."""

import io
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.naming import fold, quoted
from mdsbm_jax.readers.formats.objects import read_pandas
from mdsbm_jax.readers.pieces import File, Log, Piece, ReadOptions, listed
from mdsbm_jax.readers.tables.labels import distinct
from mdsbm_jax.readers.tables.roles import WEIGHTS
from mdsbm_jax.readers.tables.table import as_cell, text
from mdsbm_jax.readers.text.unpack import parsed_by_library


def read_stata(file: File, options: ReadOptions, log: Log) -> list[Piece]:
    from pandas.io.stata import StataReader

    with (
        parsed_by_library(file.origin, "Stata"),
        warnings.catch_warnings(action="ignore"),
        StataReader(io.BytesIO(file.data), convert_categoricals=False) as reader,
    ):
        frame, sets = reader.read(), reader.value_labels()
        # pandas says which set of labels a variable uses only here.
        used = getattr(reader, "_lbllist", frame.columns)
    labels = {name: sets[key] for name, key in zip(frame.columns, used, strict=True) if key in sets}
    return [_read_labelled(frame, labels, file.origin, options, log)]


def read_spss(file: File, options: ReadOptions, log: Log) -> list[Piece]:
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"{file.origin}: This is an SPSS file, which needs pyreadstat. Install it with "
            "`pip install 'mdsbm-jax[spss]'`, or export the table as CSV."
        ) from None
    with tempfile.TemporaryDirectory() as folder:  # not every release takes a stream
        path = Path(folder, "table.sav")
        path.write_bytes(file.data)
        with parsed_by_library(file.origin, "SPSS"):
            frame, about = pyreadstat.read_sav(str(path), encoding=options.encoding)
    return [_read_labelled(frame, about.variable_value_labels, file.origin, options, log)]


def _read_labelled(
    frame: Any, labels: Mapping[str, Mapping[Any, str]], origin: str, options: ReadOptions, log: Log
) -> Piece:
    """Read the table of a statistics package, with its value labels in place of the codes."""
    weights = {fold(str(name)) for name in listed(options.weight)} or set(WEIGHTS)
    used = []
    for name, own in labels.items() if options.node_labels is not False else ():
        if fold(name) not in weights:
            codes = [code for code in frame[name].dropna().unique().tolist() if code in own]
            ids = [text(as_cell(code)) for code in own]
            names = dict(zip(own, distinct(list(own.values()), ids, origin, log), strict=True))
            if codes:
                values = frame[name].dropna().drop_duplicates().sort_values().tolist()
                log.categories[name] = [names.get(code, code) for code in values]
                labelled = frame[name].map(names).astype(object)
                frame[name] = labelled.where(frame[name].isin(codes), frame[name])
                used.append(name)
    if used:
        log.note(
            f"{origin}: Value labels stand for the codes of {quoted(used)}. To keep the codes, "
            "pass node_labels=False (--no-labels)."
        )
    piece = read_pandas(frame, origin, options, log)
    piece.nodes_ordered = False
    return piece
