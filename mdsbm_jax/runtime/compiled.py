"""Each step, batched, sharded and compiled once for each shape."""

import threading
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import jax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from mdsbm_jax.kernels.paper.steps import Settings
from mdsbm_jax.kernels.paper.tensor import Shares

Step = Callable[[Shares, Settings, Any, Any], Any]

_WIDE_VECTORS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}


def batch_spec(mesh: Mesh) -> PartitionSpec:
    return PartitionSpec("runs") if mesh.axis_names == ("runs",) else PartitionSpec()


def batched(step: Step, settings: Settings, mesh: Mesh) -> Callable[[Shares, Any, Any], Any]:
    """`step` for a batch of runs: `vmap` on each device, and `shard_map` over several."""

    def on_device(shares: Shares, runs: Any, shared: Any) -> Any:
        def one(run: Any) -> Any:
            return step(shares, settings, run, shared)

        if len(jax.tree.leaves(runs)[0]) > 1:
            return jax.vmap(one)(runs)
        # Without vmap, a branch that is not taken is skipped rather than computed and discarded.
        return jax.tree.map(lambda x: x[None], one(jax.tree.map(lambda x: x[0], runs)))

    def on_mesh(shares: Shares, runs: Any, shared: Any) -> Any:
        tensor = jax.tree.map(lambda x: PartitionSpec(*[None] * (x.ndim - 1), shares._axis), shares)
        return jax.shard_map(
            on_device,
            mesh=mesh,
            in_specs=(tensor, batch_spec(mesh), PartitionSpec()),
            out_specs=batch_spec(mesh),
            check_vma=False,
        )(shares, runs, shared)

    function = on_device if mesh.size == 1 else on_mesh
    function.__name__ = step.__name__
    return function


class Executable:
    """A step for arguments of fixed shapes. Whichever thread needs it first compiles it."""

    def __init__(self, step: Step, settings: Settings, mesh: Mesh, arguments: Any) -> None:
        self._recipe = step, settings, mesh, arguments
        self._lock = threading.Lock()
        self._compiled: jax.stages.Compiled | None = None

    def get(self) -> jax.stages.Compiled:
        with self._lock, jax.enable_x64(True):
            if self._compiled is None:
                step, settings, mesh, arguments = self._recipe
                everywhere = NamedSharding(mesh, PartitionSpec())
                function = jax.jit(batched(step, settings, mesh), out_shardings=everywhere)
                on_cpu = mesh.devices.flat[0].platform == "cpu"
                lowered = function.lower(*arguments)
                self._compiled = lowered.compile(_cpu_options() if on_cpu else None)
            return self._compiled


@lru_cache(maxsize=256)
def executable(
    step: Step, settings: Settings, mesh: Mesh, tree: Any, leaves: tuple[jax.ShapeDtypeStruct, ...]
) -> Executable:
    return Executable(step, settings, mesh, jax.tree.unflatten(tree, leaves))


@cache
def _cpu_options() -> dict[str, Any] | None:
    """Wide vectors make the special functions a third faster, if this XLA knows the option."""
    here = jax.sharding.SingleDeviceSharding(jax.local_devices(backend="cpu")[0])
    probe = jax.jit(jax.lax.neg).lower(jax.ShapeDtypeStruct((), "float32", sharding=here))
    try:
        probe.compile(dict(_WIDE_VECTORS))
    except jax.errors.JaxRuntimeError:
        return None
    return _WIDE_VECTORS
