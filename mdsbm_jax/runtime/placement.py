"""Placing a network's arrays on the devices: a whole copy on each, or divided by senders."""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import DTypeLike, NDArray

from mdsbm_jax.errors import InputError, Notice, TooLarge, in_bytes, require_choice, warn
from mdsbm_jax.results.options import SHARDS
from mdsbm_jax.runtime import devices as hardware
from mdsbm_jax.runtime.hosts import Hosts
from mdsbm_jax.runtime.process import own_settings

_WHOLE_SHARE = 0.75  # of a device's memory that whole data may take, leaving room for the runs


@dataclass(frozen=True)
class Site:
    """The devices and processes that a fit will use, and the memory that it may take on each."""

    devices: tuple[hardware.Device, ...]
    hosts: Hosts
    shard: str  # the option as the user gave it, which may be "auto"
    budget: int  # bytes on each device
    remark: str = ""  # on why these are not JAX's default devices

    @property
    def on_cpu(self) -> bool:
        return bool(self.devices[0].platform == "cpu")

    def divides_rows(self, data_bytes: int) -> bool:
        """Whether the devices divide data of this size among them, rather than the runs."""
        crowded = self.hosts.several or data_bytes > _WHOLE_SHARE * self.budget
        return len(self.devices) > 1 and (crowded if self.shard == "auto" else self.shard == "rows")


def survey(device: hardware.DeviceChoice, shard: str, memory: int | str | None, job: Any) -> Site:
    """Find the devices and their memory. Every process must name the same `job`."""
    devices, remark = hardware.choose_devices(device)
    hosts = Hosts(devices)
    with hosts.sharing_errors():
        require_choice("shard", shard, SHARDS)
        stated = hardware.free_bytes(devices) if memory is None else hardware.parse_bytes(memory)
    if not hosts.agree((job, shard)):
        raise InputError("The processes have different networks or options. Give all the same.")
    if remark:
        warn(f"The fit runs on the CPU, because {remark}.", Notice)
    return Site(devices, hosts, shard, hosts.least(stated), remark)


def together(device: hardware.DeviceChoice) -> AbstractContextManager[None]:
    """Return a context in which an input error in one process is raised in all of them."""
    if not jax.distributed.is_initialized():
        return nullcontext()
    return Hosts(hardware.choose_devices(device)[0]).sharing_errors()


@dataclass(frozen=True)
class Placement:
    """How the data are divided among the devices.

    Making one raises `TooLarge` if the data would not fit, before any memory is taken.
    """

    site: Site
    by_rows: bool  # if not, each device has all the data and some of the runs
    data_bytes: int  # on each device
    advice: str  # what to do if the memory is too small

    def __post_init__(self) -> None:
        if self.spare_bytes <= 0:
            self._refuse(self.data_bytes)

    @property
    def shard(self) -> str:
        return "rows" if self.by_rows else "runs"

    @property
    def mesh(self) -> Mesh:
        """The devices as a mesh with one axis, named "rows" or "runs" after what it divides."""
        return Mesh(np.array(self.site.devices), (self.shard,))

    @property
    def on_cpu(self) -> bool:
        return self.site.on_cpu

    @property
    def spare_bytes(self) -> int:
        return self.site.budget - self.data_bytes

    def require(self, n_bytes: int) -> None:
        """Raise `TooLarge` unless each device has `n_bytes` free besides the data."""
        if n_bytes > self.spare_bytes:
            self._refuse(self.data_bytes + n_bytes)

    def describe(self) -> str:
        remark = f" ({self.site.remark})" if self.site.remark else ""
        return hardware.describe(self.site.devices, self.shard) + remark

    def own_parts(self) -> list[int]:
        """Return the parts of the data that this process holds. Undivided data are part 0."""
        return sorted({part for part, _ in self._holders()})

    def put(self, parts: Mapping[int, NDArray[Any]]) -> jax.Array:
        """Put this process's parts on its devices, as one array joined along the last axis."""
        *lead, last = next(iter(parts.values())).shape
        n_parts, axis = (len(self.site.devices), "rows") if self.by_rows else (1, None)
        sharding = NamedSharding(self.mesh, PartitionSpec(*[None] * len(lead), axis))
        with own_settings():
            held = [jax.device_put(parts[part], on, may_alias=True) for part, on in self._holders()]
            return jax.make_array_from_single_device_arrays((*lead, last * n_parts), sharding, held)

    def put_whole(self, array: NDArray[Any]) -> jax.Array:
        """Put a copy of an array on every device."""
        with own_settings():
            held = [jax.device_put(array, on, may_alias=True) for _, on in self._holders()]
            sharding = NamedSharding(self.mesh, PartitionSpec())
            return jax.make_array_from_single_device_arrays(array.shape, sharding, held)

    def _holders(self) -> list[tuple[int, hardware.Device]]:
        return [
            (position * self.by_rows, device)
            for position, device in enumerate(self.site.devices)
            if device.process_index == jax.process_index()
        ]

    def _refuse(self, needed: int) -> None:
        raise TooLarge(
            f"This fit needs at least {in_bytes(needed)} on each device, and "
            f"{in_bytes(self.site.budget)} is on offer. {self.advice}"
        )


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An empty array on a 64-byte boundary, which a CPU device takes over without a copy."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(n_bytes + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + n_bytes].view(dtype).reshape(shape)
