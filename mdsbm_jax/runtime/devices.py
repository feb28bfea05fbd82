"""Which devices a fit uses, and how much memory each has for it."""

import re
from collections.abc import Sequence
from typing import Any

import jax

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.memory import available_bytes
from mdsbm_jax.runtime.process import refuse_forked

Device = Any  # jax.Device is not a type to static checkers
DeviceChoice = str | Device | Sequence[Device] | None

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
# Sums and special functions are in float64 whatever the dtype. A TPU has only part of it, and
# Apple's Metal none.
_WITH_FLOAT64 = ("cpu", "gpu", "cuda", "rocm")
_INSTALL = 'For an NVIDIA GPU, run: pip install "jax[cuda12]" (or, in a checkout, ".[cuda]").'


def start_backend() -> list[Device]:
    """Start JAX and return its default devices, or raise an `InputError` that says why not."""
    try:
        devices = jax.devices()
    except (RuntimeError, AssertionError, AttributeError) as error:
        # Where it passes over every platform that it was given, JAX only fails an assertion.
        reason = str(error) if isinstance(error, RuntimeError) else "it finds no such device"
        named = jax.config.values["jax_platforms"]
        raise InputError(
            f"JAX cannot start{f' with JAX_PLATFORMS={named}' if named else ''}: "
            f"{reason.rstrip('.')}. Set JAX_PLATFORMS=cpu to use the CPU. {_INSTALL}"
        ) from None
    refuse_forked()
    return list(devices)


def choose_devices(choice: DeviceChoice) -> tuple[tuple[Device, ...], str]:
    """Return the devices for a fit, and the reason if the CPU replaces JAX's default."""
    start_backend()
    devices = _as_chosen(choice)
    if (platform := devices[0].platform) in _WITH_FLOAT64:
        return devices, ""
    lack = f"{platform} lacks the float64 operations that a fit needs"
    if choice is not None:
        raise InputError(f"The device {lack}. Use the device 'cpu', or an NVIDIA GPU.")
    try:
        return _in_order(_named("cpu")), lack
    except InputError as error:
        raise InputError(f"The device {lack}. {error}") from None


def _as_chosen(choice: DeviceChoice) -> tuple[Device, ...]:
    """Return the chosen devices. None means JAX's default, or all across several processes."""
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
    if jax.process_count() > 1 and set(devices) != set(jax.devices(devices[0].platform)):
        if all(device.process_index == jax.process_index() for device in devices):
            return tuple(devices)
        raise InputError("A fit across processes uses all of their devices. Pass device='all'.")
    return _in_order(devices)


def _in_order(devices: Sequence[Device]) -> tuple[Device, ...]:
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
        raise InputError(_why_absent(kind)) from None
    if which == "all" or (which is None and jax.process_count() > 1):
        return found
    positions = [int(position) for position in (which or "0").split(",")]
    if max(positions) >= len(found):
        raise InputError(
            f"There is no device {name!r}: JAX finds {count(len(found), f'{kind} device')}, "
            "numbered from 0."
        )
    return [found[position] for position in positions]


def _why_absent(kind: str) -> str:
    if kind == "cpu":
        return "JAX finds no CPU device. Add cpu to JAX_PLATFORMS."
    for platform in ("cuda", "rocm"):  # JAX gives its reason only under a platform's own name
        try:
            jax.devices(platform)
        except RuntimeError as error:
            if "failed to initialize" in str(error):
                return f"The GPU did not start. JAX says: {error}. Mend that, or use device 'cpu'."
    return f"JAX finds no {kind.upper()} device. {_INSTALL} Or use the device 'cpu'."


def describe(devices: Sequence[Device], shard: str) -> str:
    """Name the devices for a summary, as in "4 x gpu (NVIDIA H100), sharded by rows"."""
    first = devices[0]
    model = "" if first.device_kind == first.platform else f" ({first.device_kind})"
    if len(devices) == 1:
        return f"{first.platform}:{first.id}{model}"
    processes = len({device.process_index for device in devices})
    hosts = f" in {processes} processes" if processes > 1 else ""
    return f"{len(devices)} x {first.platform}{model}{hosts}, sharded by {shard}"


def free_bytes(devices: Sequence[Device]) -> int:
    """Return the free memory of this process's fullest device. CPU devices share the host's."""
    local = [device for device in devices if device.process_index == jax.process_index()]
    stats = [device.memory_stats() for device in local]
    if all(entry and "bytes_limit" in entry for entry in stats):
        return int(0.9 * min(entry["bytes_limit"] - entry["bytes_in_use"] for entry in stats))
    return int(0.9 * available_bytes() / len(local))


def parse_bytes(amount: int | float | str) -> int:
    """Return the number of bytes that a number, or text with a unit, stands for.

    >>> parse_bytes("1.5GB"), parse_bytes("2 MiB"), parse_bytes(1e6)
    (1500000000, 2097152, 1000000)
    """
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d{1,2})?)\s*([kmgt]?)(i?)b?", str(amount).lower())
    if match is None or float(match[1]) == 0:
        raise InputError(f"memory is {amount!r}. Give a number of bytes, or text such as '8GB'.")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2]])
