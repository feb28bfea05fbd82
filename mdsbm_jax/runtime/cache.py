"""Compiled code on disk. Whatever goes wrong here costs a compilation, and nothing more.

An entry is a checksum and then its content. It appears by a rename, so runs need no lock, and one
that is damaged counts as absent and is written again. Loading an entry runs it, so it is read only
if nobody but the user could have written it.
"""

import hashlib
import os
import stat
import time
from contextlib import suppress
from pathlib import Path

from mdsbm_jax.files import SCRATCH_PATTERN, atomic_write, cache_folder

SWITCH = "MDSBM_NO_CACHE"
MOST_BYTES = 2**29

_SUFFIX = ".program"
_ENTRIES = (f"*{_SUFFIX}", "jit_*-cache", "jit_*-atime")  # the last two are version 0.1's
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_ABANDONED_SECONDS = 3600  # a temporary file of this age is from a run that was killed


def folder() -> Path | None:
    """Where the entries are, or None if the cache is switched off or has no place."""
    if os.environ.get(SWITCH):
        return None
    try:
        place = cache_folder() / "compiled"
        place.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):  # the second, where the user has no home
        return None
    return place


def is_private(place: Path) -> bool:
    """Whether only the user can write in a folder."""
    try:
        if hasattr(os, "geteuid"):
            return _is_own(place.stat())
        return place.resolve().is_relative_to(Path.home().resolve())  # as Windows sets it up
    except (OSError, RuntimeError):
        return False


def is_writable() -> bool:
    place = folder()
    return place is not None and is_private(place) and os.access(place, os.W_OK)


def read(name: str) -> bytes | None:
    if (path := _path(name)) is None:
        return None
    try:
        with path.open("rb") as file:
            # Of the open file, so that exchanging a folder above it achieves nothing.
            if hasattr(os, "geteuid") and not _is_own(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    if checksum != _checksum(name, content):
        return None
    with suppress(OSError):
        os.utime(path)  # it has been used, so it is the last to go
    return content


def write(name: str, content: bytes) -> None:
    if (path := _path(name)) is None:
        return
    with suppress(OSError):
        path.unlink(missing_ok=True)  # it is of no use, and a full disk may need its room
        _make_room(path.parent, _CHECKSUM_BYTES + len(content))
        with atomic_write(path, private=True) as file:
            file.write(_checksum(name, content))
            file.write(content)


def _path(name: str) -> Path | None:
    place = folder()
    return place / f"{name}{_SUFFIX}" if place is not None and is_private(place) else None


def _is_own(status: os.stat_result) -> bool:
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _make_room(place: Path, n_bytes: int) -> None:
    """Delete the entries that have gone unused for longest. Another run may be doing so too."""
    for modified, _, path in _listing(place, SCRATCH_PATTERN):
        if modified < time.time() - _ABANDONED_SECONDS:
            path.unlink(missing_ok=True)
    for _, size, path in sorted(_listing(place, *_ENTRIES), reverse=True):
        n_bytes += size
        if n_bytes > MOST_BYTES:
            path.unlink(missing_ok=True)


def _listing(place: Path, *patterns: str) -> list[tuple[float, int, Path]]:
    found = []
    for path in (path for pattern in patterns for path in place.glob(pattern)):
        with suppress(FileNotFoundError):
            status = path.stat()
            found.append((status.st_mtime, status.st_size, path))
    return found
