"""Loads a file's bytes and unpacks them, refusing what would not fit in memory."""

import codecs
import io
import mmap
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from typing import IO

from mdsbm_jax import memory
from mdsbm_jax.errors import InputError, in_bytes
from mdsbm_jax.network.naming import quoted

ALWAYS_ALLOWED = 16 * 2**20
MEMORY_PER_BYTE = 6
"""Reading takes several times a file's size, so a file may have this share of free memory."""

ABSURD_SIZE, ABSURD_RATIO = 256 * 10**6, 100
"""Past this size, text may not unpack to more than this many times its packed size."""

_STEP = 2**16

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_PACKERS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\x00": "lzma"} | {
    b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)
}


def require_size(
    origin: str,
    n_bytes: int,
    packed: int | None = None,
    ratio: int = ABSURD_RATIO,
    memory_per_byte: int = MEMORY_PER_BYTE,
) -> None:
    """Refuse content that is too large for the memory, or implausibly so for its packed size."""
    if n_bytes <= ALWAYS_ALLOWED:
        return
    if packed is not None and n_bytes > max(ABSURD_SIZE, ratio * packed):
        raise InputError(
            f"{origin}: The file is {in_bytes(packed)} but unpacks to {in_bytes(n_bytes)} or more, "
            "which is too large to be believed. If it really is a network, unpack it or save it "
            "as CSV."
        )
    free = memory.available_bytes()
    if n_bytes * memory_per_byte > free:
        raise InputError(
            f"{origin}: The content is {in_bytes(n_bytes)} or more. Reading it needs about "
            f"{in_bytes(n_bytes * memory_per_byte)} of memory, and {in_bytes(free)} is available. "
            "Remove rows or columns that you do not need, or use a machine with more memory."
        )


def drain(stream: IO[bytes], origin: str, packed: int | None = None) -> bytes:
    """Read a stream of unknown length to its end, checking its size on the way."""
    parts, total = [], 0
    while part := stream.read(ALWAYS_ALLOWED):
        parts.append(part)
        total += len(part)
        require_size(origin, total, packed)
    return b"".join(parts)


@contextmanager
def parsed_by_library(origin: str, kind: str) -> Iterator[None]:
    """Turn whatever another library raises for a bad file into one message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{origin}: The {kind} file is truncated, damaged or of a kind that cannot be read "
            f"({str(error).strip()[:200]}). Copy it again, or export it as CSV."
        ) from None


def decompressed(data: bytes, origin: str) -> bytes:
    """The content of gzip, bzip2 or xz data. Anything else is returned as it is."""
    for magic, module in _PACKERS.items():
        if data.startswith(magic):
            with (
                parsed_by_library(origin, "packed"),
                import_module(module).open(io.BytesIO(data)) as stream,
            ):
                return drain(stream, origin, len(data))
    return data


def members(data: bytes, origin: str) -> list[zipfile.ZipInfo]:
    """The files in a zip archive, without those that macOS adds."""
    with parsed_by_library(origin, "packed"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = [member for member in archive.infolist() if not member.filename.endswith("/")]
    return [member for member in files if not member.filename.startswith("__MACOSX")]


def only_member(data: bytes, origin: str) -> tuple[str, bytes]:
    """The name and the content of the one file in a zip archive."""
    found = members(data, origin)
    if len(found) != 1:
        names = quoted(member.filename for member in found) or "nothing"
        raise InputError(
            f"{origin}: The archive holds {names}. Unpack it, and name the files to read."
        )
    require_size(origin, found[0].file_size, len(data))
    with (
        parsed_by_library(origin, "packed"),
        zipfile.ZipFile(io.BytesIO(data)) as archive,
        archive.open(found[0]) as stream,
    ):
        return found[0].filename, drain(stream, origin, len(data))


def first_bytes(path: Path, length: int) -> bytes:
    """Return the start of a file, or nothing for a pipe, which can be read only once."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as stream:
            return stream.read(length)
    except (OSError, ValueError):
        return b""


def file_bytes(path: Path) -> bytes:
    """The content of a file or a pipe, decompressed."""
    try:
        with path.open("rb") as stream:
            length = os.fstat(stream.fileno()).st_size
            require_size(str(path), length)
            data = stream.read() if length else drain(stream, str(path))
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: There is no such file. {_nearby(path)}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: The file cannot be read: {reason}. Check the path.") from None
    return decompressed(data, str(path))


def mapped_text(path: Path, at_least: int) -> mmap.mmap | None:
    """Memory-map a large file of UTF-8 text. Return None for any other file."""
    try:
        if not path.is_file() or path.stat().st_size <= at_least:
            return None
        with path.open("rb") as stream:
            data = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
        if data.find(b"\0") >= 0 or b"\r" in data[:_STEP].replace(b"\r\n", b"").rstrip(b"\r"):
            return None
        require_size(str(path), len(data))
        done = 0
        while done < len(data):
            last = done + _STEP >= len(data)
            done += codecs.utf_8_decode(memoryview(data)[done : done + _STEP], None, last)[1]
    except InputError:
        raise
    except (OSError, ValueError):
        return None
    return data if data[-1:] != b"\x1a" and data[:_STEP].strip(b"\xef\xbb\xbf \t\r\n") else None


def _nearby(path: Path) -> str:
    if str(path).startswith(("http:", "https:", "ftp:", "s3:")):
        return "Download it first, and give its path."
    try:
        names = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        names = []
    close = get_close_matches(path.name, names, 1, 0.8)
    return f"Did you mean {close[0]!r}?" if close else "Check its name and its folder."
