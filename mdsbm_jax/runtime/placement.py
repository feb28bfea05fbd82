"""Putting the tensor on its devices, once: whole on each, or cut by sender rows."""

import math
from dataclasses import dataclass

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, require_choice, size
from mdsbm_jax.kernels.paper.tensor import Shares
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.shares import Rows, layer_names, write_shares
from mdsbm_jax.results.options import SHARDS, Options
from mdsbm_jax.runtime import devices as hardware
from mdsbm_jax.runtime.hosts import Hosts

_BLOCK_CELLS = {"cpu": 2**20}  # unpacked at a time: this many stay in cache
_ACCELERATOR_BLOCK_CELLS = 2**25


@dataclass(frozen=True)
class Placement:
    shares: Shares
    rows: Rows
    mesh: Mesh  # of one axis, named "runs" or "rows" after what is cut over it
    hosts: Hosts
    spare_bytes: int  # on each device, beside the tensor

    @property
    def shard(self) -> str:
        return str(self.mesh.axis_names[0])

    @property
    def on_cpu(self) -> bool:
        return bool(self.mesh.devices.flat[0].platform == "cpu")

    @property
    def local_shape(self) -> tuple[int, ...]:
        """The layers, receivers and senders on one device."""
        cells = self.shares._cells
        return tuple(cells.sharding.shard_shape(cells.shape))

    def describe(self) -> str:
        return hardware.describe(list(self.mesh.devices.flat), self.shard)


def place(
    network: Multiplex,
    options: Options,
    device: hardware.DeviceChoice,
    shard: str,
    memory: int | str | None,
) -> Placement:
    """Turn weights into shares on the devices. Each process reads only the rows that it holds."""
    require_choice("shard", shard, SHARDS)
    devices = hardware.choose_devices(device)
    hosts = Hosts(devices)
    n_layers, n = len(layer_names(network, options.direction)), len(network.nodes)
    if not hosts.agree((network.nodes, network.layers, shard, options)):
        raise InputError("The processes have different networks or options. Give all the same.")
    stated = hardware.free_bytes(devices) if memory is None else hardware.parse_bytes(memory)
    budget = hosts.least(stated)
    row_bytes = n_layers * n * np.dtype(options.dtype).itemsize
    if shard == "auto":
        shard = "rows" if hosts.several or n * row_bytes > 0.75 * budget else "runs"
    by_rows = shard == "rows" and len(devices) > 1
    height = -(-n // len(devices)) if by_rows else n
    if height * row_bytes >= budget:
        raise InputError(too_large(height * row_bytes, budget))

    mesh = Mesh(np.array(devices), ("rows" if by_rows else "runs",))
    owners: dict[int, list[hardware.Device]] = {}
    for position, owner in enumerate(devices):
        if owner.process_index == jax.process_index():
            owners.setdefault(position * height * by_rows, []).append(owner)
    rows, cells, senders = Rows.empty(n_layers, n, n), [], []
    with hosts.sharing_errors(), jax.enable_x64(True):
        for start, holders in owners.items():
            span = range(min(start, n), min(start + height, n))
            block = _aligned((n_layers, n, height), np.dtype(options.dtype))
            part = Rows._make(array[:, span.start : span.stop] for array in rows)
            write_shares(network, options.direction, options.fill_zeros, span, block, part)
            nodes = np.minimum(np.arange(start, start + height, dtype=np.int32), n)
            cells += [jax.device_put(block, holder, may_alias=True) for holder in holders]
            senders += [jax.device_put(nodes, holder) for holder in holders]
    if by_rows:
        hosts.complete(rows, range(min(*owners, n), min(max(owners) + height, n)))

    axis, width = ("rows", height * len(devices)) if by_rows else (None, n)
    spare = budget - height * row_bytes
    block_cells = _BLOCK_CELLS.get(devices[0].platform, _ACCELERATOR_BLOCK_CELLS)
    with jax.enable_x64(True):
        shares = Shares(
            _assemble((n_layers, n, width), mesh, PartitionSpec(None, None, axis), cells),
            _assemble((width,), mesh, PartitionSpec(axis), senders),
            axis,
            block_cells,
        )
    return Placement(shares, rows, mesh, hosts, spare)


def too_large(needed: int, budget: int) -> str:
    return (
        f"This fit needs at least {size(needed)} on each device, and {size(budget)} is on offer. "
        "Use dtype float32, fewer nodes, layers or clusters, more memory, or several devices "
        "sharded by rows."
    )


def _assemble(shape: tuple[int, ...], mesh: Mesh, spec: PartitionSpec, parts: list) -> jax.Array:
    return jax.make_array_from_single_device_arrays(shape, NamedSharding(mesh, spec), parts)


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> NDArray[np.floating]:
    """An empty array on a 64-byte boundary, which a CPU device takes over without a copy."""
    n_bytes = math.prod(shape) * dtype.itemsize
    raw = np.empty(n_bytes + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + n_bytes].view(dtype).reshape(shape)
