"""Running steps for many runs: cutting them into batches that fit, and keeping the device busy."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from threadpoolctl import ThreadpoolController

from mdsbm_jax.errors import InputError
from mdsbm_jax.inference.search.effort import SMALL_CELLS
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.checkpoint import Journal
from mdsbm_jax.runtime.compiled import Executable, Step, batch_spec, executable
from mdsbm_jax.runtime.placement import Placement, too_large

_CPU_WINDOW, _ACCELERATOR_WINDOW = 8, 32
# The elements that an operation needs to keep a device busy, and the most runs in a batch.
_CPU_BATCH, _ACCELERATOR_BATCH = (2**15, 8), (2**20, 32)


_thread_pools = cache(ThreadpoolController)


class Plan(NamedTuple):
    """How a step runs. It follows from shapes and free memory, never from the data."""

    lanes: int  # runs in a batch, on each device
    window: int  # nodes that a sweep scores at once
    workers: int  # batches under way at once


class Engine:
    """The network on its devices. Steps take and give NumPy arrays, one small set for each run."""

    def __init__(self, placement: Placement, options: Options, journal: Journal) -> None:
        self.placement, self.options, self.journal = placement, options, journal
        self.n_layers, self.n_nodes, _ = placement.local_shape
        self.is_small = self.n_layers * self.n_nodes**2 <= SMALL_CELLS
        # XLA runs a small CPU program on one core. Several devices must see one order of calls.
        alone = placement.on_cpu and placement.mesh.size == 1
        self._workers = min(os.cpu_count() or 1, 8) if alone else 1
        self._pool = ThreadPoolExecutor(self._workers)
        self._compilers = ThreadPoolExecutor(self._workers)
        self._by_run = NamedSharding(placement.mesh, batch_spec(placement.mesh))
        self._everywhere = NamedSharding(placement.mesh, PartitionSpec())
        # The drivers' own matrices are tiny, and BLAS threads would spin on the cores XLA needs.
        self._blas = _thread_pools().limit(limits=1, user_api="blas")
        self._executables: dict[tuple[Step, int], Executable] = {}

    def close(self) -> None:
        self._blas.restore_original_limits()
        self._compilers.shutdown(cancel_futures=True)
        self._pool.shutdown(cancel_futures=True)

    def plan(self, step: Step, width: int) -> Plan:
        """Batches as large as is useful, cut to what the memory allows."""
        place = self.placement
        n_layers, n, n_senders = place.local_shape
        cells, itemsize = n_layers * n * n_senders, place.shares._cells.dtype.itemsize
        row = n_layers * n_senders * width
        sweeps = step is steps.classify
        per_run = row * width if sweeps and self.options.objective == "hybrid" else row
        if step is steps.project:
            lanes, lane_bytes = 1, 128 * n_layers * n * width
        else:
            # A batch shares the cost of each operation, which only small operations notice.
            elements, most = _CPU_BATCH if place.on_cpu else _ACCELERATOR_BATCH
            lanes = 2 ** int(np.log2(np.clip(elements / per_run, 1, most)))
            lane_bytes = 8 * row * (4 * width + 24) + 64 * n * width
        window = min(n, self._window(per_run)) if sweeps else 1
        fixed = 3 * itemsize * min(cells, max(place.shares._block_cells, n_senders))
        if fixed + lane_bytes > place.spare_bytes:
            tensor = cells * itemsize
            raise InputError(too_large(tensor + fixed + lane_bytes, tensor + place.spare_bytes))

        def fits(lanes: int, window: int, workers: int) -> bool:
            return workers * (fixed + lanes * window * lane_bytes) <= place.spare_bytes

        while not fits(lanes, window, 1):
            lanes, window = (lanes // 2, window) if lanes > 1 else (1, window // 2)
        workers = max(w for w in range(1, self._workers + 1) if fits(lanes, window, w))
        return Plan(lanes, window, workers)

    def _window(self, elements_per_node: int) -> int:
        if not self.placement.on_cpu:
            return _ACCELERATOR_WINDOW
        # On a CPU a window pays only where few nodes move, as after mean field, and where it stays
        # in cache. Small networks fill their steps with a batch instead.
        pays = self.options.init == "search" and not self.is_small
        return _CPU_WINDOW if pays and _CPU_WINDOW * elements_per_node <= 2**20 else 1

    def precompile(self, step: Step, width: int, run: Any, shared: Any) -> None:
        """Start compiling, in the background, a step that will be given runs like this one."""
        self._compilers.submit(self._executable(step, width, run, shared).get)

    def map(self, step: Step, width: int, runs: Sequence[Any], shared: Any = ()) -> list[Any]:
        """The step's result for each run. `width` is the K that all of them are padded to."""
        if not runs:
            return []
        return self.journal.remember(lambda: self._map(step, width, runs, shared))

    def _map(self, step: Step, width: int, runs: Sequence[Any], shared: Any) -> list[Any]:
        plan = self.plan(step, width)
        size = self._batch_size(plan)
        program = self._executable(step, width, runs[0], shared)
        tree = jax.tree.structure(runs[0])

        def one_batch(start: int) -> list[Any]:
            batch = [jax.tree.leaves(run) for run in runs[start : start + size]]
            padded = batch + batch[-1:] * (size - len(batch))
            stacked = jax.tree.unflatten(tree, [np.array(x) for x in zip(*padded, strict=True)])
            with jax.enable_x64(True):
                inputs = self._put(stacked, self._by_run), self._put(shared, self._everywhere)
                outputs, shape = jax.tree.flatten(program.get()(self.placement.shares, *inputs))
                fetched = jax.device_get([x.addressable_data(0) for x in outputs])
            return [jax.tree.unflatten(shape, [x[i] for x in fetched]) for i in range(len(batch))]

        starts = range(0, len(runs), size)
        if len(starts) == 1 and self.is_small:  # quicker than waking a thread, and soon over
            return one_batch(0)
        stride = len(starts) if plan.workers == self._workers else plan.workers
        return [
            result
            for first in range(0, len(starts), stride)
            for results in self._pool.map(one_batch, starts[first : first + stride])
            for result in results
        ]

    def _batch_size(self, plan: Plan) -> int:
        return plan.lanes * (self.placement.mesh.size if self.placement.shard == "runs" else 1)

    def _put(self, tree: Any, sharding: NamedSharding) -> Any:
        if not self.placement.hosts.several:
            return jax.device_put(tree, sharding)
        arrays = jax.tree.map(np.asarray, tree)
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), arrays
        )

    def _executable(self, step: Step, width: int, run: Any, shared: Any) -> Executable:
        if (step, width) not in self._executables:
            plan, struct = self.plan(step, width), jax.ShapeDtypeStruct
            size = self._batch_size(plan)
            leaves, tree = jax.tree.flatten(
                (
                    jax.tree.map(
                        lambda x: struct(x.shape, x.dtype, sharding=x.sharding),
                        self.placement.shares,
                    ),
                    jax.tree.map(
                        lambda x: struct((size, *x.shape), x.dtype, sharding=self._by_run), run
                    ),
                    jax.tree.map(
                        lambda x: struct(x.shape, x.dtype, sharding=self._everywhere), shared
                    ),
                )
            )
            # A step is compiled again only for the settings that it reads.
            settings = steps.Settings(
                self.options.objective if step in (steps.classify, steps.screen) else "",
                self.options.solver if step is steps.estimate else "",
                plan.window,
            )
            self._executables[step, width] = executable(
                step, settings, self.placement.mesh, tree, tuple(leaves)
            )
        return self._executables[step, width]
