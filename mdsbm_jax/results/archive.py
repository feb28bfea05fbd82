"""One NumPy array into a ZIP archive, and out of one that may be damaged."""

import math
import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

_COMPRESS_UP_TO = 32 * 2**20  # bytes; deflating a larger array would take seconds
_CHUNK = 2**22


def write_array(archive: zipfile.ZipFile, name: str, array: NDArray[Any]) -> None:
    array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    large = array.nbytes > _COMPRESS_UP_TO
    archive.compression = zipfile.ZIP_STORED if large else zipfile.ZIP_DEFLATED
    with archive.open(name, "w", force_zip64=large) as member:
        npy.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_array(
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
        expected = (shape, False, kind, math.prod(shape) * dtype.itemsize)
        if (found, by_column, dtype.kind, length) != expected or min(shape) < 1:
            raise ValueError(f"{name} is not the expected array of shape {shape}")
        data = np.empty(length, np.uint8)
        for start in range(0, length, _CHUNK):
            piece = data[start : start + _CHUNK]
            if len(chunk := member.read(len(piece))) < len(piece):
                raise EOFError
            piece[:] = np.frombuffer(chunk, np.uint8)
    return data.view(dtype).reshape(shape)
