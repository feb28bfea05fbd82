"""Each step, batched, sharded and compiled once for each shape."""

import threading
from collections.abc import Callable, Hashable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import jax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_WIDE_VECTORS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}


class Program(NamedTuple):
    """All that compiled code depends on."""

    function: Callable[..., Any]
    settings: tuple[tuple[str, Hashable], ...]
    mesh: Mesh
    tree: Any  # of the data, a batch of runs, and what they share
    leaves: tuple[jax.ShapeDtypeStruct, ...]

    @property
    def arguments(self) -> Any:
        return jax.tree.unflatten(self.tree, self.leaves)


def batch_spec(mesh: Mesh) -> PartitionSpec:
    return PartitionSpec("runs") if mesh.axis_names == ("runs",) else PartitionSpec()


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

    def on_mesh(data: Any, runs: Any, shared: Any) -> Any:
        as_placed = jax.tree.map(lambda x: x.sharding.spec, program.arguments[0])
        return jax.shard_map(
            on_device,
            mesh=mesh,
            in_specs=(as_placed, batch_spec(mesh), PartitionSpec()),
            out_specs=batch_spec(mesh),
            check_vma=False,
        )(data, runs, shared)

    function = on_device if mesh.size == 1 else on_mesh
    function.__name__ = program.function.__name__
    return function


class Executable:
    """Whichever thread needs a program first compiles it."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._lock = threading.Lock()
        self._compiled: jax.stages.Compiled | None = None

    def get(self) -> jax.stages.Compiled:
        with self._lock, jax.enable_x64(True):
            if self._compiled is None:
                mesh = self.program.mesh
                everywhere = NamedSharding(mesh, PartitionSpec())
                function = jax.jit(batched(self.program), out_shardings=everywhere)
                on_cpu = mesh.devices.flat[0].platform == "cpu"
                lowered = function.lower(*self.program.arguments)
                self._compiled = lowered.compile(_cpu_options() if on_cpu else None)
            return self._compiled


executable = lru_cache(maxsize=256)(Executable)


@cache
def _cpu_options() -> dict[str, Any] | None:
    """Wide vectors make the special functions a third faster, if this XLA knows the option."""
    here = NamedSharding(Mesh(jax.local_devices(backend="cpu")[:1], ("runs",)), PartitionSpec())
    probe = jax.jit(jax.lax.neg).lower(jax.ShapeDtypeStruct((), "float32", sharding=here))
    try:
        probe.compile(dict(_WIDE_VECTORS))
    except jax.errors.JaxRuntimeError:
        return None
    return _WIDE_VECTORS
