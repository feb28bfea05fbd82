"""SPSS tables (`.sav`, `.zsav`), through pyreadstat."""

import tempfile
from pathlib import Path

from mdsbm_jax.errors import InputError
from mdsbm_jax.readers.formats.frames import read_labelled
from mdsbm_jax.readers.pieces import File, Log, Options, Piece
from mdsbm_jax.readers.text.unpack import parsed_by_library


def read_spss(file: File, options: Options, log: Log) -> list[Piece]:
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
    return [read_labelled(frame, about.variable_value_labels, file.origin, options, log)]
