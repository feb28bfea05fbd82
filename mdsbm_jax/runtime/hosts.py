"""Communication between the processes of a fit on several hosts, outside the kernels."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import jax
import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, TooLarge
from mdsbm_jax.files import explain
from mdsbm_jax.runtime.devices import Device
from mdsbm_jax.runtime.process import own_settings

_MESSAGE_BYTES = 2000
_CHUNK_BYTES = 2**24
_FINE, _FAILED, _TOO_LARGE = "=!>"  # the first character of each message


class SharedError(InputError):
    """An input error that has already been passed to every process."""


class _SharedTooLarge(SharedError, TooLarge):
    """A shared refusal for lack of memory, after which the processes may try a smaller fit."""


_ERRORS = {_FAILED: SharedError, _TOO_LARGE: _SharedTooLarge}


class Hosts:
    """The processes that share a fit. With one process, every method is local."""

    def __init__(self, devices: Sequence[Device]) -> None:
        self.several = len({device.process_index for device in devices}) > 1
        self.leads = not self.several or jax.process_index() == 0

    def gather(self, value: NDArray) -> NDArray:
        """Every process's value, stacked."""
        if not self.several:
            return value[None]
        from jax.experimental.multihost_utils import process_allgather

        with own_settings():
            return np.asarray(process_allgather(value))

    def least(self, number: int) -> int:
        """Return the smallest of the numbers that the processes give."""
        return min(map(int, self._texts(str(number))))

    def agree(self, value: object) -> bool:
        """Return whether all the processes give the same value."""
        if not self.several:
            return True
        return len(set(self._texts(hashlib.sha256(repr(value).encode()).hexdigest()))) == 1

    @contextmanager
    def sharing_errors(
        self, kinds: tuple[type[Exception], ...] = (InputError, OSError)
    ) -> Iterator[None]:
        """Raise one process's bad input in all of them, so that none is left waiting.

        The others hear of it at the end of the block, or in any `least` or `agree` before that.
        """
        try:
            yield
        except kinds as error:
            if not self.several or isinstance(error, SharedError):
                raise
            kind = _TOO_LARGE if isinstance(error, TooLarge) else _FAILED
            self._exchange(kind + explain(error))
            raise _ERRORS[kind](explain(error)) from error
        self._texts("")

    def _texts(self, text: str) -> list[str]:
        """Exchange a text with all the processes, and raise any error that one sent instead."""
        messages = self._exchange(_FINE + text)
        for process, message in enumerate(messages):
            if message[0] != _FINE:
                raise _ERRORS[message[0]](f"In process {process}: {message[1:]}")
        return [message[1:] for message in messages]

    def _exchange(self, text: str) -> list[str]:
        sent = text.encode(errors="backslashreplace")[:_MESSAGE_BYTES].ljust(_MESSAGE_BYTES)
        rows = self.gather(np.frombuffer(sent, np.uint8))
        return [row.tobytes().decode(errors="replace").rstrip() for row in rows]

    def complete(self, rows: Sequence[NDArray], mine: range) -> None:
        """Fill in the rows that other processes read, along axis 1, a small piece at a time."""
        if not self.several:
            return
        spans = self.gather(np.array([mine.start, mine.stop]))
        longest = int((spans[:, 1] - spans[:, 0]).max())
        for array in rows:
            height = min(longest, max(1, _CHUNK_BYTES // array[:, 0].nbytes))
            for offset in range(0, longest, height):
                piece = np.zeros_like(array[:, :height])
                own = array[:, mine.start : mine.stop][:, offset : offset + height]
                piece[:, : own.shape[1]] = own
                for (start, stop), theirs in zip(spans, self.gather(piece), strict=True):
                    target = array[:, start:stop][:, offset : offset + height]
                    target[...] = theirs[:, : target.shape[1]]
