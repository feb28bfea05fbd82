"""Each step, batched, sharded and compiled once for each shape."""

import os
import pickle
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache, partial
from itertools import count
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from mdsbm_jax.memory import usable_cores
from mdsbm_jax.runtime import cache
from mdsbm_jax.runtime.identity import name_for
from mdsbm_jax.runtime.process import own_settings

# XLA's options for a CPU. Wide vectors make the special functions a third faster.
_QUICK_RUNNING: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
_QUICK_COMPILING: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
}
# The first stops an operation from being split between threads. The second orders the operations
# so that they reuse memory, which leaves few that could run side by side.
_ONE_CORE: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
# A program is compiled in pieces. Each has a cost, so more than one for each core is waste.
_PIECES, _MOST_PIECES = "xla_cpu_parallel_codegen_split_count", 32
# JAX links LAPACK while it traces, so code that calls it would crash a process that only loads it.
_LAPACK = b"lapack_"

MOST_PROGRAMS = 32
"""The programs that stay in memory between fits. A fit under way also holds all of its own.

One program takes some 20 MB and up to 450 memory maps, and Linux allows a process 65,530.
"""

_tracing = threading.Lock()
_n_traced = count(1)


class Program(NamedTuple):
    """All that compiled code depends on.

    In a batch, the runs' arrays are stacked, but those that are `resident` are lists, so that each
    run keeps its own on the device. Several devices share the number of runs in the batch too.
    """

    function: Callable[..., Any]
    settings: tuple[tuple[str, Hashable], ...]
    mesh: Mesh
    tree: Any  # of the data, a batch of runs, and what they share
    leaves: tuple[jax.ShapeDtypeStruct, ...]
    favours_running: bool
    resident: tuple[str, ...] = ()
    on_one_core: bool = False

    @property
    def arguments(self) -> Any:
        return jax.tree.unflatten(self.tree, self.leaves)


def batch_spec(mesh: Mesh) -> PartitionSpec:
    return PartitionSpec("runs") if mesh.axis_names == ("runs",) else PartitionSpec()


def by_residence(
    resident: tuple[str, ...], staying: Callable[..., Any], moving: Callable[..., Any], *trees: Any
) -> Any:
    """Like `jax.tree.map`, with one function for the resident fields and one for the others."""

    def either(path: Any, *arrays: Any) -> Any:
        stays = any(getattr(key, "name", None) in resident for key in path)
        return (staying if stays else moving)(*arrays)

    return jax.tree.map_with_path(either, *trees, is_leaf=lambda x: isinstance(x, list))


def batched(program: Program) -> Callable[[Any, Any, Any], Any]:
    """A step for a batch of runs: `vmap` on each device, and `shard_map` over several."""
    mesh = program.mesh

    def on_device(data: Any, runs: Any, shared: Any) -> Any:
        def one(run: Any) -> Any:
            return program.function(data, run, shared, **dict(program.settings))

        if len(jax.tree.leaves(runs)[0]) > 1:
            return jax.vmap(one)(runs)
        # Without vmap, a branch that is not taken is skipped rather than computed and discarded.
        return jax.tree.map(lambda x: x[None], one(jax.tree.map(lambda x: x[0], runs)))

    def unless_spare(data: Any, runs: Any, counted: Any) -> Any:
        """A device whose whole part of the batch is padding computes nothing."""
        shared, n_runs = counted
        work = partial(on_device, data, runs, shared)
        if mesh.axis_names != ("runs",):
            return work()
        traced = jax.jit(work)  # once, for its shapes and for its code
        blank = partial(jax.tree.map, jnp.zeros_like, jax.eval_shape(traced))
        first = lax.axis_index("runs") * len(jax.tree.leaves(runs)[0])
        return lax.cond(first < n_runs, traced, blank)

    def on_mesh(data: Any, runs: Any, counted: Any) -> Any:
        as_placed = jax.tree.map(lambda x: x.sharding.spec, program.arguments[0])
        return jax.shard_map(
            unless_spare,
            mesh=mesh,
            in_specs=(as_placed, batch_spec(mesh), PartitionSpec()),
            out_specs=batch_spec(mesh),
            check_vma=False,
        )(data, runs, counted)

    def function(data: Any, runs: Any, shared: Any) -> Any:
        runs = by_residence(program.resident, jnp.stack, lambda x: x, runs)
        found = (on_device if mesh.size == 1 else on_mesh)(data, runs, shared)
        return by_residence(program.resident, list, lambda x: x, found)

    function.__name__ = program.function.__name__
    return function


def _lowered(function: Callable[..., Any], program: Program) -> jax.stages.Lowered:
    """Trace a step, and now and then empty JAX's caches, which every new shape adds to.

    Programs that are already compiled do not need those caches. Steps are traced one at a time,
    so that none has them emptied halfway.
    """
    everywhere = NamedSharding(program.mesh, PartitionSpec())
    with _tracing:
        if next(_n_traced) % MOST_PROGRAMS == 0:
            jax.clear_caches()
        return jax.jit(function, out_shardings=everywhere).lower(*program.arguments)


class Executable:
    """Whichever thread needs a program first loads it from the cache, or compiles it."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._devices = list(program.mesh.devices.flat)
        self._lock = threading.Lock()
        self._compiled: jax.stages.Compiled | None = None

    def get(self) -> jax.stages.Compiled:
        with self._lock:
            if self._compiled is None:
                with own_settings():
                    name = self._name()
                    self._compiled = self._load(name) or self._compile(name)
            return self._compiled

    def _name(self) -> str | None:
        program = self.program
        if len({device.process_index for device in self._devices}) > 1:
            # Processes must all compile the very same program, name included, or they can wait
            # for each other for ever: GPUs tune their code together, and CPUs hang in an exchange.
            return None
        arrays = [(x.shape, x.dtype.name, x.sharding.spec) for x in program.leaves]
        details = program.settings, program.resident, program.mesh.axis_names, program.tree, arrays
        return name_for(program.function, self._devices, *details, self._options())

    def _options(self) -> dict[str, Any]:
        """Those that the user has set for XLA are left to them."""
        if self._devices[0].platform != "cpu":
            return {}
        wanted = _QUICK_RUNNING | {_PIECES: min(usable_cores(), _MOST_PIECES)}
        if not self.program.favours_running:
            wanted |= _QUICK_COMPILING
        if self.program.on_one_core:
            wanted |= _ONE_CORE
        return {k: v for k, v in wanted.items() if k not in os.environ.get("XLA_FLAGS", "")}

    def _compile(self, name: str | None) -> jax.stages.Compiled:
        function = batched(self.program)
        if name is None or not cache.is_writable():
            return self._build(function)
        # Code that comes out of JAX's own cache, if the user has one, is written out without its
        # kernels. Under a new name it cannot come from there.
        function.__name__ += f"_{os.urandom(8).hex()}"
        compiled = self._build(function)
        with suppress(Exception):  # not every backend can write its code out
            content = pickle.dumps(serialize(compiled))
            # Tracing can import code, which may have been updated since the name was made.
            if _LAPACK not in content and self._name() == name:
                cache.write(name, content)
        return compiled

    def _build(self, function: Callable[..., Any]) -> jax.stages.Compiled:
        lowered = _lowered(function, self.program)
        options = self._options()
        while True:
            try:
                return lowered.compile(dict(options))
            except jax.errors.JaxRuntimeError as error:
                # Options come and go. XLA names one that it does not know before it does any work.
                known = {k: v for k, v in options.items() if k not in str(error)}
                if known == options:
                    raise
                options = known

    def _load(self, name: str | None) -> jax.stages.Compiled | None:
        if name is None or (content := cache.read(name)) is None:
            return None
        try:
            code, takes, gives = pickle.loads(content)
            return deserialize_and_load(code, takes, gives, self._devices[0].client, self._devices)
        except Exception:  # whatever the cause, compiling gives the answer and mends the entry
            return None


executable = lru_cache(maxsize=MOST_PROGRAMS)(Executable)
