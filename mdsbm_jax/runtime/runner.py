"""Running a step for many runs, in batches that fit in memory and keep the devices busy."""

import hashlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from numpy.typing import NDArray

from mdsbm_jax.kernels.step import Needs, Step
from mdsbm_jax.memory import usable_cores
from mdsbm_jax.runtime.checkpoint import Journal
from mdsbm_jax.runtime.compiled import Executable, Program, batch_spec, by_residence, executable
from mdsbm_jax.runtime.placement import Placement
from mdsbm_jax.runtime.process import one_blas_thread, own_settings

# The elements that an operation needs to keep a device busy, and the most runs in a batch.
_CPU_BATCH, _ACCELERATOR_BATCH = (2**15, 8), (2**20, 32)

_LIVE_CALLS = 3  # whose results a search holds at once: parents, children and their next passes

_MOST_WORKERS = 8  # with more threads, the time spent in Python limits the speed

# Several devices must see one order of calls, even from fits in different threads.
_ACROSS_DEVICES = threading.Lock()


class Plan(NamedTuple):
    """How the runs of one step are batched."""

    lanes: int  # runs in a batch, on each device
    window: int  # nodes that the step may score at once, at most `Needs.window`
    workers: int  # batches under way at once


def plan_batches(needs: Needs, placement: Placement, most_workers: int) -> Plan:
    """Return the largest batches that speed a step up and still fit in memory."""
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


class Runner:
    """Holds the data on its devices, and runs steps on it.

    Each run's inputs and outputs are small NumPy arrays, but for the fields that a step declares
    resident, which stay on the devices. `quick` says that a batch is short enough for Ctrl-C to
    wait for it, so a single batch can run in the calling thread.
    """

    def __init__(self, data: Any, placement: Placement, journal: Journal, quick: bool) -> None:
        self.data, self.placement, self.journal, self._quick = data, placement, journal, quick
        self._mesh = placement.mesh
        self._is_host = placement.on_cpu and self._mesh.size == 1
        # XLA runs a small CPU program on one core.
        self._workers = min(usable_cores(), _MOST_WORKERS) if self._is_host else 1
        self._turn = _ACROSS_DEVICES if self._mesh.size > 1 else nullcontext()
        self._by_run = NamedSharding(self._mesh, batch_spec(self._mesh))
        self._everywhere = NamedSharding(self._mesh, PartitionSpec())
        self._plans: dict[Step, Plan] = {}
        self._executables: dict[Step, Executable] = {}
        self._pool = ThreadPoolExecutor(self._workers)
        self._compilers = ThreadPoolExecutor(min(usable_cores(), _MOST_WORKERS))
        self._held = ExitStack()
        self._held.enter_context(one_blas_thread())

    def close(self) -> None:
        self._held.close()
        self._compilers.shutdown(cancel_futures=True)
        self._pool.shutdown(cancel_futures=True)

    def plan(self, step: Step) -> Plan:
        if step not in self._plans:
            self._plans[step] = plan_batches(step.needs, self.placement, self._workers)
        return self._plans[step]

    def precompile(self, step: Step, run: Any, shared: Any = ()) -> None:
        """Start compiling, in the background, a step that will be given runs like this one."""
        self._compilers.submit(self._executable(step, run, shared).get)

    def map(
        self,
        step: Step,
        runs: Sequence[Any],
        shared: Any = (),
        prepare: Callable[[Any], Any] = lambda run: run,
    ) -> list[Any]:
        """The step's result for each run. Its arrays are read-only.

        `prepare` turns a run into the step's input. It is called just before the run's batch, so
        that the host prepares one batch while another is computed.
        """
        if not runs:
            return []
        example = prepare(runs[0])
        inputs: list[Callable[[], Any]] = [lambda: example]
        inputs += [partial(prepare, run) for run in runs[1:]]
        return self.journal.remember(
            partial(self._map, step, inputs, shared),
            partial(_label, step, example, len(runs), shared),
        )

    def _map(self, step: Step, runs: Sequence[Callable[[], Any]], shared: Any) -> list[Any]:
        plan, example = self.plan(step), runs[0]()
        size = self._batch_size(plan)
        program = self._executable(step, example, shared)
        resident = step.resident if self._has_room(step, len(runs)) else ()

        def one_batch(start: int) -> list[Any]:
            batch = [run() for run in runs[start : start + size]]
            padded = batch + batch[-1:] * (size - len(batch))
            compiled = program.get()
            with self._turn, own_settings(), _exhaustion_as_memory_error():
                inputs = self._inputs(step, padded, self._shared(shared, len(batch)))
                found = self._fetch(compiled(self.data, *inputs), resident)
            outputs, shape = jax.tree.flatten(found, is_leaf=lambda x: isinstance(x, list))
            return [jax.tree.unflatten(shape, [x[i] for x in outputs]) for i in range(len(batch))]

        starts = range(0, len(runs), size)
        if len(starts) == 1 and self._quick:  # quicker than waking a thread
            return one_batch(0)
        at_once = len(starts) if plan.workers == self._workers else plan.workers
        return [
            result
            for first in range(0, len(starts), at_once)
            for results in self._pool.map(one_batch, starts[first : first + at_once])
            for result in results
        ]

    def _batch_size(self, plan: Plan) -> int:
        return plan.lanes * (1 if self.placement.by_rows else self._mesh.size)

    def _has_room(self, step: Step, n_runs: int) -> bool:
        """Whether the devices can keep the resident arrays of so many runs. If not, the host does.

        A CPU has no other memory to turn to, so the fit is then refused.
        """
        needs, plan = step.needs, self.plan(step)
        if self.placement.on_cpu:
            self.placement.require(needs.fixed_bytes + needs.run_bytes + n_runs * needs.kept_bytes)
            return True
        working = needs.fixed_bytes + plan.lanes * plan.window * needs.run_bytes
        return working + _LIVE_CALLS * n_runs * needs.kept_bytes <= self.placement.spare_bytes

    def _shared(self, shared: Any, n_runs: int) -> Any:
        return shared if self._mesh.size == 1 else (shared, np.int32(n_runs))

    def _inputs(self, step: Step, batch: list[Any], shared: Any) -> tuple[Any, Any]:
        def listed(*arrays: Any) -> list[Any]:
            return [self._put(x, self._everywhere) for x in arrays]

        def stacked(*arrays: Any) -> Any:
            return self._put(_stack(arrays), self._by_run)

        common = jax.tree.map(lambda x: self._put(x, self._everywhere), shared)
        return by_residence(step.resident, listed, stacked, *batch), common

    def _put(self, array: Any, sharding: NamedSharding) -> Any:
        if self._is_host or isinstance(array, jax.Array):
            return array  # compiled code reads NumPy's arrays faster than `device_put` sends them
        if not self.placement.site.hosts.several:
            return jax.device_put(array, sharding)
        array = np.asarray(array)
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

    def _fetch(self, found: Any, resident: tuple[str, ...]) -> Any:
        """A batch's results, with all but the `resident` fields brought to the host."""
        if self._is_host:
            return by_residence(resident, list, np.asarray, found)  # views, not copies
        own = partial(jax.tree.map, lambda x: x.addressable_data(0))
        fetched = jax.device_get(by_residence(resident, lambda _: None, own, found))
        return by_residence(resident, lambda kept, _: kept, lambda _, x: x, found, fetched)

    def _executable(self, step: Step, run: Any, shared: Any) -> Executable:
        if step not in self._executables:
            plan = self.plan(step)
            size = self._batch_size(plan)
            data = jax.tree.map(lambda x: _abstract(x, x.sharding), self.data)
            batch = by_residence(
                step.resident,
                lambda x: [_abstract(x, self._everywhere)] * size,
                lambda x: _abstract(x, self._by_run, size),
                run,
            )
            common = jax.tree.map(lambda x: _abstract(x, self._everywhere), self._shared(shared, 0))
            leaves, tree = jax.tree.flatten((data, batch, common))
            window = () if step.needs.window is None else (("window", plan.window),)
            what = step.function, step.settings + window, self._mesh, tree, tuple(leaves)
            self._executables[step] = executable(
                Program(*what, step.favours_running, step.resident, step.on_one_core)
            )
        return self._executables[step]


@contextmanager
def _exhaustion_as_memory_error() -> Iterator[None]:
    """A device reports a lack of memory by its message alone, in an error of varying type."""
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error):
            raise MemoryError from error
        raise


def _abstract(array: Any, sharding: NamedSharding, *batch: int) -> jax.ShapeDtypeStruct:
    """Describe an array for the compiler, with a leading axis if a batch size is given."""
    return jax.ShapeDtypeStruct((*batch, *array.shape), array.dtype, sharding=sharding)


def _stack(arrays: Sequence[Any]) -> NDArray[Any]:
    """Stack the runs' arrays. A single one is not copied, so that a CPU can read it in place."""
    return np.asarray(arrays[0])[None] if len(arrays) == 1 else np.array(arrays)


def _label(step: Step, example: Any, n_runs: int, shared: Any) -> str:
    """Return a digest of a call, by which a checkpoint recognises the same call when it resumes.

    The search may divide its work differently on other devices, and then the digests differ.
    """
    shapes = [np.shape(x) for x in jax.tree.leaves(example)]
    digest = hashlib.sha256(repr((step.function.__name__, n_runs, shapes)).encode())
    for array in jax.tree.leaves(shared):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:16]
