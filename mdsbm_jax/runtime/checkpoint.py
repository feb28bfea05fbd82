"""Finished work on disk, so that a run that is killed can resume.

A fit is a deterministic sequence of nested pieces of work. The journal keeps each finished piece
under its position in that sequence, and drops a piece's parts once the whole is known. A resumed
run replays the sequence, and is handed the results that exist instead of computing them. A piece
may have a label. If the replay asks for another one there, what was kept from there on is dropped.
"""

import errno
import json
import os
import sys
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from mdsbm_jax.errors import InputError, Notice, warn
from mdsbm_jax.files import atomic_write
from mdsbm_jax.runtime.hosts import Hosts

T = TypeVar("T")

FORMAT = 7  # raise it whenever the order or the content of the pieces of work changes
FILE_NAME = "checkpoint.npz"

NOT_KEPT = "The checkpoint could not be written"
"""How the warning starts that a fit goes on without it."""

_SECONDS_BETWEEN_WRITES = 2.0
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_PACKAGE = __name__.partition(".")[0]


class Journal:
    """Remembers nothing."""

    def remember(self, work: Callable[[], T], label: Callable[[], str] = str) -> T:
        return work()

    def once(self, known: dict[Any, T], key: Any, work: Callable[[], T]) -> T:
        """`known[key]`, which is computed if it is absent.

        The journal is asked either way, so that a resumed run keeps its place in the sequence.
        """
        known[key] = self.remember(lambda: known[key] if key in known else work())
        return known[key]

    def flush(self) -> None:
        pass


class Checkpoint(Journal):
    """Remembers in a folder. `identity` names all that the work depends on.

    A folder that cannot be used is refused at once. But a full disk, or any later failure to write,
    only gives a warning: what is there to protect a fit must not end it.
    """

    def __init__(
        self, directory: str | os.PathLike[str], identity: dict[str, Any], hosts: Hosts
    ) -> None:
        self._path = Path(directory) / FILE_NAME
        self._identity, self._writes = json.loads(json.dumps(identity)), hosts.leads
        self._position, self._has_warned = [0], False
        self._done: dict[tuple[int, ...], tuple[str, Any]] = {}
        with hosts.sharing_errors():
            if self._path.exists():
                self._read()
            elif hosts.leads:
                try:
                    self._write()
                except OSError as error:
                    if error.errno not in _NO_ROOM:
                        raise InputError(
                            f"Cannot keep a checkpoint in {directory}: {error.strerror}. "
                            "Name a folder that can be written."
                        ) from None
                    self._warn(error)
        if not hosts.agree(sorted(self._done)):
            raise InputError(
                f"The processes see different checkpoints in {directory}. Use a folder that they "
                f"share, or copy {FILE_NAME} from the first process's host to the others."
            )
        self._unwritten, self._next_write = False, time.monotonic() + _SECONDS_BETWEEN_WRITES

    def remember(self, work: Callable[[], T], label: Callable[[], str] = str) -> T:
        self._position[-1] += 1
        key, wanted = tuple(self._position), label()
        if key in self._done and self._done[key][0] != wanted:
            self._done = {k: v for k, v in self._done.items() if k < key}
        if key not in self._done:
            self._position.append(0)
            result = work()
            self._position.pop()
            others = {k: v for k, v in self._done.items() if k[: len(key)] != key}
            self._done, self._unwritten = {**others, key: (wanted, result)}, True
            if time.monotonic() > self._next_write:
                self.flush()
        return self._done[key][1]

    def flush(self) -> None:
        if self._writes and self._unwritten:
            start = time.monotonic()
            try:
                self._write()
                self._unwritten = False
            except OSError as error:
                self._warn(error)
            now = time.monotonic()  # writing takes a twentieth of the time at most
            self._next_write = now + max(_SECONDS_BETWEEN_WRITES, 20 * (now - start))

    def _warn(self, error: OSError) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(
                f"{NOT_KEPT} to {self._path.parent}: {error.strerror or error}. The fit goes on, "
                "and will try again. Until that succeeds, a run that is stopped loses its newer "
                "work.",
                Notice,
            )

    def _write(self) -> None:
        data = bytearray()
        done = [[key, _encode(value, data)] for key, value in self._done.items()]
        header = json.dumps({"format": FORMAT, "identity": self._identity, "done": done}).encode()
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(self._path) as file:
            np.savez(file, header=np.frombuffer(header, "u1"), data=np.frombuffer(data, "u1"))

    def _read(self) -> None:
        fresh = "Name another folder, or delete this one to start again."
        try:
            with self._path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header, data = json.loads(archive["header"].tobytes()), archive["data"]
            saved = {"format": header["format"], **header["identity"]}
            wanted = {"format": FORMAT, **self._identity}
            differences = [name for name in wanted if saved.get(name) != wanted[name]]
            if not differences:
                self._done = {tuple(key): _decode(value, data) for key, value in header["done"]}
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"The checkpoint {self._path} is damaged. {fresh}") from None
        if differences:
            raise InputError(
                f"The checkpoint in {self._path.parent} is from a run that differs in its "
                f"{', '.join(differences)}. Repeat that run to resume it. {fresh}"
            )


def _encode(value: Any, data: bytearray) -> Any:
    """Nested records as JSON, with the bytes of their arrays appended to `data`."""
    if isinstance(value, jax.Array):
        value = jax.device_get(value)
    if isinstance(value, np.ndarray | np.generic):
        start = len(data)
        data += value.tobytes()
        return {"dtype": value.dtype.str, "shape": value.shape, "bytes": [start, len(data)]}
    if isinstance(value, list | tuple):
        kind = [type(value).__module__, type(value).__name__]
        return {"kind": kind, "items": [_encode(item, data) for item in value]}
    return value


def _decode(value: Any, data: np.ndarray) -> Any:
    if not isinstance(value, dict):
        return value
    if "dtype" in value:
        piece = data[slice(*value["bytes"])].tobytes()
        return np.frombuffer(piece, value["dtype"]).reshape(value["shape"])[()]
    items = [_decode(item, data) for item in value["items"]]
    module, name = value["kind"]
    if module == "builtins":
        return items if name == "list" else tuple(items)
    # Only the package's own named tuples are made: nothing is imported, and nothing else called.
    record = vars(sys.modules[module])[name]
    if module.partition(".")[0] != _PACKAGE or not hasattr(record, "_field_defaults"):
        raise ValueError(f"{name} is not a record")
    return record(*items)  # a field that was added since it was written takes its default
