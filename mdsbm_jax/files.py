"""Files on disk: the cache folder, and writing that leaves a file complete or untouched."""

import os
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO

SCRATCH_PATTERN = ".mdsbm-*.part"
_EVERYONE, _OWNER = 0o666, 0o600  # who may read and write a new file, before the umask


def cache_folder() -> Path:
    """Where downloads and compiled code are kept. It may not exist yet."""
    if chosen := os.environ.get("MDSBM_CACHE_DIR"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("mdsbm-jax")


@contextmanager
def atomic_write(path: str | os.PathLike[str], *, private: bool = False) -> Iterator[BinaryIO]:
    """Open a temporary file beside `path`, and rename it to `path` if the block succeeds.

    A file that is replaced passes on its permissions, unless the new one is to be `private`;
    on Windows they come from the folder. Any failure to write names `path`.
    """
    target = Path(path).resolve()
    scratch = _scratch_in(target.parent)
    try:
        replaces = target.is_file()
        handle = _create(scratch, _OWNER if private or replaces else _EVERYONE)
        try:
            with handle:
                if replaces and not private and os.name == "posix":
                    _copy_permissions(target, scratch)
                yield handle
                handle.flush()
                os.fsync(handle.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(scratch), str(target)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def explain(error: Exception) -> str:
    """Return an error's message for the user. If it concerns a file, it names the file.

    >>> explain(OSError(28, "No space left on device", "out/report.html"))
    'out/report.html: No space left on device.'
    """
    if not isinstance(error, OSError):
        return str(error)
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}."


def require_writable(folder: Path) -> None:
    """Raise the `OSError` that making `folder`, and a file in it, would give.

    The folder itself is not made, because another run may be about to use it. `tempfile` will not
    do: on Windows before Python 3.13, it takes a refusal for a name that is in use, and tries
    two billion others.
    """
    missing = list(takewhile(lambda path: not os.path.lexists(path), (folder, *folder.parents)))
    scratch = _scratch_in(missing[-1].parent if missing else folder)
    if not missing:
        _create(scratch, _OWNER).close()
        scratch.unlink()
        return
    scratch.mkdir()
    try:
        for path in missing:
            (scratch / path.name).mkdir(exist_ok=True)
    finally:
        shutil.rmtree(scratch)


@contextmanager
def taking_turns(folder: Path) -> Iterator[None]:
    """Lock a folder against other processes that call this, if the system can lock folders."""
    handle = None
    try:
        with suppress(ImportError, OSError):
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        if handle is not None:
            os.close(handle)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Make Ctrl-C wait for the end of the block, so that files which belong together are whole."""
    if threading.current_thread() is not threading.main_thread() or not callable(
        signal.getsignal(signal.SIGINT)
    ):
        yield  # Ctrl-C raises nothing here
        return
    pressed: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if pressed:
        signal.raise_signal(signal.SIGINT)


def _scratch_in(folder: Path) -> Path:
    return folder / SCRATCH_PATTERN.replace("*", os.urandom(6).hex())


def _create(path: Path, mode: int) -> BinaryIO:
    return open(str(path), "xb", opener=lambda name, flags: os.open(name, flags, mode))


def _copy_permissions(old: Path, new: Path) -> None:
    """The group, the owner, the mode and any access list, as far as this user may set them."""
    status = old.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError):
            os.chown(new, owner, group)
    with suppress(OSError):
        shutil.copystat(old, new)
        os.utime(new)
