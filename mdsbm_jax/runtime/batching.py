"""How many runs of a step go at once. It follows from the step's needs and the free memory."""

from typing import NamedTuple

import numpy as np

from mdsbm_jax.kernels.step import Needs
from mdsbm_jax.runtime.placement import Placement

# The elements that an operation needs to keep a device busy, and the most runs in a batch.
_CPU_BATCH, _ACCELERATOR_BATCH = (2**15, 8), (2**20, 32)


class Plan(NamedTuple):
    lanes: int  # runs in a batch, on each device
    window: int  # what the step gets of the window that it asked for
    workers: int  # batches under way at once


def plan(needs: Needs, placement: Placement, most_workers: int) -> Plan:
    """Batches as large as is useful, cut to what the memory allows."""
    placement.require(needs.fixed_bytes + needs.run_bytes)
    # A batch shares the cost of each operation, which only small operations notice.
    elements, most = _CPU_BATCH if placement.on_cpu else _ACCELERATOR_BATCH
    lanes = 2 ** int(np.log2(np.clip(elements / needs.elements, 1, most if needs.batches else 1)))
    window = needs.window or 1

    def fits(lanes: int, window: int, workers: int) -> bool:
        batch = needs.fixed_bytes + lanes * window * needs.run_bytes
        return workers * batch <= placement.spare_bytes

    while not fits(lanes, window, 1):
        lanes, window = (lanes // 2, window) if lanes > 1 else (1, window // 2)
    workers = max(w for w in range(1, most_workers + 1) if fits(lanes, window, w))
    return Plan(lanes, window, workers)
