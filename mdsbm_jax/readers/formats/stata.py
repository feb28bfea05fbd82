"""Stata tables (`.dta`), through pandas."""

import io
import warnings

from pandas.io.stata import StataReader

from mdsbm_jax.readers.formats.frames import read_labelled
from mdsbm_jax.readers.pieces import File, Log, Options, Piece
from mdsbm_jax.readers.text.unpack import parsed_by_library


def read_stata(file: File, options: Options, log: Log) -> list[Piece]:
    with (
        parsed_by_library(file.origin, "Stata"),
        warnings.catch_warnings(action="ignore"),
        StataReader(io.BytesIO(file.data), convert_categoricals=False) as reader,
    ):
        frame, sets = reader.read(), reader.value_labels()
        # pandas says which set of labels a variable uses only here.
        used = getattr(reader, "_lbllist", frame.columns)
    labels = {name: sets[key] for name, key in zip(frame.columns, used, strict=True) if key in sets}
    return [read_labelled(frame, labels, file.origin, options, log)]
