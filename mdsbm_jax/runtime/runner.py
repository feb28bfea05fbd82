"""Running steps for many runs: cutting them into batches that fit, and keeping the device busy."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from threadpoolctl import ThreadpoolController

from mdsbm_jax.kernels.step import Step
from mdsbm_jax.runtime import batching
from mdsbm_jax.runtime.checkpoint import Journal
from mdsbm_jax.runtime.compiled import Executable, Program, batch_spec, executable
from mdsbm_jax.runtime.placement import Placement

_MOST_WORKERS = 8  # beyond these, Python's share of each batch is the limit

_thread_pools = cache(ThreadpoolController)


class Runner:
    """Data on its devices. Steps take and give NumPy arrays, one small set for each run.

    `quick` says that any one batch is soon over, so that Ctrl-C can wait for it.
    """

    def __init__(self, data: Any, placement: Placement, journal: Journal, quick: bool) -> None:
        self.data, self.placement, self.journal, self._quick = data, placement, journal, quick
        self._mesh = placement.mesh
        # XLA runs a small CPU program on one core. Several devices must see one order of calls.
        alone = placement.on_cpu and self._mesh.size == 1
        self._workers = min(os.cpu_count() or 1, _MOST_WORKERS) if alone else 1
        self._pool = ThreadPoolExecutor(self._workers)
        self._compilers = ThreadPoolExecutor(self._workers)
        self._by_run = NamedSharding(self._mesh, batch_spec(self._mesh))
        self._everywhere = NamedSharding(self._mesh, PartitionSpec())
        # The drivers' own matrices are tiny, and BLAS threads would spin on the cores XLA needs.
        self._blas = _thread_pools().limit(limits=1, user_api="blas")
        self._executables: dict[Step, Executable] = {}

    def close(self) -> None:
        self._blas.restore_original_limits()
        self._compilers.shutdown(cancel_futures=True)
        self._pool.shutdown(cancel_futures=True)

    def plan(self, step: Step) -> batching.Plan:
        return batching.plan(step.needs, self.placement, self._workers)

    def precompile(self, step: Step, run: Any, shared: Any = ()) -> None:
        """Start compiling, in the background, a step that will be given runs like this one."""
        self._compilers.submit(self._executable(step, run, shared).get)

    def map(self, step: Step, runs: Sequence[Any], shared: Any = ()) -> list[Any]:
        """The step's result for each run."""
        if not runs:
            return []
        return self.journal.remember(lambda: self._map(step, runs, shared))

    def _map(self, step: Step, runs: Sequence[Any], shared: Any) -> list[Any]:
        plan = self.plan(step)
        size = self._batch_size(plan)
        program = self._executable(step, runs[0], shared)
        tree = jax.tree.structure(runs[0])

        def one_batch(start: int) -> list[Any]:
            batch = [jax.tree.leaves(run) for run in runs[start : start + size]]
            padded = batch + batch[-1:] * (size - len(batch))
            stacked = jax.tree.unflatten(tree, [np.array(x) for x in zip(*padded, strict=True)])
            with jax.enable_x64(True):
                inputs = self._put(stacked, self._by_run), self._put(shared, self._everywhere)
                outputs, shape = jax.tree.flatten(program.get()(self.data, *inputs))
                fetched = jax.device_get([x.addressable_data(0) for x in outputs])
            return [jax.tree.unflatten(shape, [x[i] for x in fetched]) for i in range(len(batch))]

        starts = range(0, len(runs), size)
        if len(starts) == 1 and self._quick:  # quicker than waking a thread
            return one_batch(0)
        stride = len(starts) if plan.workers == self._workers else plan.workers
        return [
            result
            for first in range(0, len(starts), stride)
            for results in self._pool.map(one_batch, starts[first : first + stride])
            for result in results
        ]

    def _batch_size(self, plan: batching.Plan) -> int:
        return plan.lanes * (1 if self.placement.by_rows else self._mesh.size)

    def _put(self, tree: Any, sharding: NamedSharding) -> Any:
        if not self.placement.site.hosts.several:
            return jax.device_put(tree, sharding)
        arrays = jax.tree.map(np.asarray, tree)
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), arrays
        )

    def _executable(self, step: Step, run: Any, shared: Any) -> Executable:
        if step not in self._executables:
            plan, struct = self.plan(step), jax.ShapeDtypeStruct
            size = self._batch_size(plan)
            leaves, tree = jax.tree.flatten(
                (
                    jax.tree.map(
                        lambda x: struct(x.shape, x.dtype, sharding=x.sharding), self.data
                    ),
                    jax.tree.map(
                        lambda x: struct((size, *x.shape), x.dtype, sharding=self._by_run), run
                    ),
                    jax.tree.map(
                        lambda x: struct(x.shape, x.dtype, sharding=self._everywhere), shared
                    ),
                )
            )
            window = () if step.needs.window is None else (("window", plan.window),)
            self._executables[step] = executable(
                Program(step.function, step.settings + window, self._mesh, tree, tuple(leaves))
            )
        return self._executables[step]
