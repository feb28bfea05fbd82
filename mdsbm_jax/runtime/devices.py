"""Which devices a fit uses, and how much memory each has for it."""

import re
from collections.abc import Sequence
from typing import Any

import jax

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.memory import available_bytes

Device = Any  # jax.Device is not a type to static checkers
DeviceChoice = str | Device | Sequence[Device] | None

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


def choose_devices(choice: DeviceChoice) -> tuple[Device, ...]:
    """None is JAX's default device, or every device where there are several processes."""
    if choice is None:
        choice = "all" if jax.process_count() > 1 else jax.default_device.value
    if choice is None:
        devices = jax.devices()[:1]
    elif isinstance(choice, str):
        devices = _named(choice)
    else:
        devices = list(choice) if isinstance(choice, Sequence) else [choice]
    if not devices or not all(isinstance(device, jax.Device) for device in devices):
        raise InputError(f"Unknown device {choice!r}. Give a name, or some of jax.devices().")
    if len(set(devices)) < len(devices) or len({device.platform for device in devices}) > 1:
        raise InputError("The devices must be different ones of one kind. Name each once.")
    if jax.process_count() > 1 and set(devices) != set(jax.devices()):
        if all(device.process_index == jax.process_index() for device in devices):
            return tuple(devices)
        raise InputError("A fit across processes uses all of their devices. Pass device='all'.")
    return tuple(sorted(devices, key=lambda device: (device.process_index, device.id)))


def _named(name: str) -> list[Device]:
    if name == "all":
        return list(jax.devices())
    match = re.fullmatch(r"(cpu|gpu|cuda)(?::(all|\d+(?:,\d+)*))?", name)
    if match is None:
        raise InputError(
            f"Unknown device {name!r}. Use 'cpu', 'gpu', 'gpu:1', 'gpu:0,1', 'gpu:all' or 'all'."
        )
    kind, which = match.groups()
    try:
        found = list(jax.devices(kind))
    except RuntimeError:
        fix = 'For an NVIDIA GPU, run: pip install "jax[cuda12]" (or, in a checkout, ".[cuda]").'
        fix = "Add cpu to JAX_PLATFORMS." if kind == "cpu" else f"{fix} Or use the device 'cpu'."
        raise InputError(f"JAX finds no {kind.upper()} device. {fix}") from None
    if which == "all" or (which is None and jax.process_count() > 1):
        return found
    positions = [int(position) for position in (which or "0").split(",")]
    if max(positions) >= len(found):
        raise InputError(
            f"There is no device {name!r}: JAX finds {count(len(found), f'{kind} device')}, "
            "numbered from 0."
        )
    return [found[position] for position in positions]


def describe(devices: Sequence[Device], shard: str) -> str:
    """For the summary: "cpu:0", or "4 x gpu (NVIDIA H100), sharded by rows"."""
    first = devices[0]
    model = "" if first.device_kind == first.platform else f" ({first.device_kind})"
    if len(devices) == 1:
        return f"{first.platform}:{first.id}{model}"
    processes = len({device.process_index for device in devices})
    hosts = f" in {processes} processes" if processes > 1 else ""
    return f"{len(devices)} x {first.platform}{model}{hosts}, sharded by {shard}"


def free_bytes(devices: Sequence[Device]) -> int:
    """What the tightest of this process's devices can spare. CPU devices share the host's."""
    local = [device for device in devices if device.process_index == jax.process_index()]
    stats = [device.memory_stats() for device in local]
    if all(entry and "bytes_limit" in entry for entry in stats):
        return int(0.9 * min(entry["bytes_limit"] - entry["bytes_in_use"] for entry in stats))
    return int(0.9 * available_bytes() / len(local))


def parse_bytes(amount: int | float | str) -> int:
    """A number of bytes, or text with a unit.

    >>> parse_bytes("1.5GB"), parse_bytes("2 MiB"), parse_bytes(1e6)
    (1500000000, 2097152, 1000000)
    """
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d{1,2})?)\s*([kmgt]?)(i?)b?", str(amount).lower())
    if match is None or float(match[1]) == 0:
        raise InputError(f"memory is {amount!r}. Give a number of bytes, or text such as '8GB'.")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2]])
