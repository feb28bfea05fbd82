"""The little that processes tell each other outside the kernels."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import jax
import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.runtime.devices import Device

_MESSAGE_BYTES = 2000
_CHUNK_BYTES = 2**24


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

        with jax.enable_x64(True):
            return np.asarray(process_allgather(value))

    def least(self, number: int) -> int:
        return int(self.gather(np.array([number])).min())

    def agree(self, value: object) -> bool:
        return len(set(self._texts(hashlib.sha256(repr(value).encode()).hexdigest()))) == 1

    def _texts(self, text: str) -> list[str]:
        padded = np.frombuffer(text.encode()[:_MESSAGE_BYTES].ljust(_MESSAGE_BYTES), np.uint8)
        return [row.tobytes().decode(errors="replace").rstrip() for row in self.gather(padded)]

    @contextmanager
    def sharing_errors(self) -> Iterator[None]:
        """Raise one process's bad input in all of them, so that none is left waiting."""
        try:
            yield
        except (InputError, OSError) as error:
            self._texts(str(error))
            raise
        for process, message in enumerate(self._texts("")):
            if message:
                raise InputError(f"In process {process}: {message}")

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
