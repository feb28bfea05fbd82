"""Reading the arrays and fields of a saved result, each with a check of its type and shape.

Whatever is wrong raises `ValueError`, `KeyError` or `EOFError`, which `read_result` puts in words.
"""

import math
import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mdsbm_jax.results.model import BY_ROW, Layout
from mdsbm_jax.results.storage import packing

_CHUNK = 2**22  # bytes of an array that are read at a time


def read_arrays(
    archive: zipfile.ZipFile, folder: str, layout: Layout, axes: dict[str, int]
) -> dict[str, NDArray[Any]]:
    """Read a folder's arrays. A table of layers by nodes comes as the values of its stored rows."""
    arrays = {}
    for name, (kind, letters) in layout.items():
        letters = letters.replace("tn", "u") if "u" in axes else letters
        shape = tuple(axes[a] for a in ("R" if letters == BY_ROW and "R" in axes else letters))
        array = _read_array(archive, f"{folder}/{name}.npy", kind, shape)
        arrays[name] = array.reshape(-1) if letters == BY_ROW else array
    return arrays


def _read_array(
    archive: zipfile.ZipFile, name: str, kind: str, shape: tuple[int, ...]
) -> NDArray[Any]:
    """Read an array, allocating nothing until its header agrees with the document and archive."""
    if name not in archive.namelist():
        raise KeyError(name)
    with archive.open(name) as member:
        npy.read_magic(member)
        try:
            found, by_column, dtype = npy.read_array_header_1_0(member)
        except Exception:  # NumPy parses the header as Python, which can fail in many ways
            raise ValueError(f"the header of {name} is unreadable") from None
        length = archive.getinfo(name).file_size - member.tell()
        is_packed = kind == "f" and dtype == packing.IN_PARTS
        expected = (
            shape,
            False,
            dtype.kind if is_packed else kind,
            math.prod(shape) * dtype.itemsize,
        )
        if (found, by_column, dtype.kind, length) != expected or min(shape) < 1:
            raise ValueError(f"{name} is not the expected array of shape {shape}")
        data = np.empty(length, np.uint8)
        for start in range(0, length, _CHUNK):
            piece = data[start : start + _CHUNK]
            if len(chunk := member.read(len(piece))) < len(piece):
                raise EOFError
            piece[:] = np.frombuffer(chunk, np.uint8)
    array = data.view(dtype).reshape(shape)
    return packing.unpacked(array) if kind == "f" else array


def require_below(positions: NDArray[Any], end: int, what: str) -> None:
    if not 0 <= positions.min() <= positions.max() < end:
        raise ValueError(f"{what} is out of range")


def read_field(entry: object, name: str, kind: type) -> Any:
    if not isinstance(entry, dict) or type(entry[name]) is not kind:
        raise ValueError(f"{name!r} has the wrong type")
    return entry[name]


def read_texts(entry: dict[str, Any], name: str) -> tuple[str, ...]:
    texts = tuple(read_field(entry, name, list))
    if not all(isinstance(text, str) for text in texts):
        raise ValueError(f"{name!r} is not a list of texts")
    return texts
