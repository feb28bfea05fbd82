"""A name for compiled code that changes whenever anything that it depends on does."""

import hashlib
import os
import platform
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from itertools import takewhile
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from mdsbm_jax._version import __version__
from mdsbm_jax.memory import usable_cores
from mdsbm_jax.runtime.devices import Device
from mdsbm_jax.runtime.source import loaded_digest

_KERNELS = f"{__name__.partition('.')[0]}.kernels."
_PROCESSOR_FACTS = ("model name", "flags", "Features", "CPU implementer", "CPU part", "cpu", "isa")

# They are listed on import, because libraries can add settings at any time.
_SETTINGS = sorted(jax.config.values)


def name_for(function: Callable[..., Any], devices: Sequence[Device], *details: Any) -> str | None:
    """None if another process could not recognise `function`, its code or one of the `details`."""
    qualified = f"{function.__module__}.{function.__qualname__}"
    described = repr((qualified, details))
    if not qualified.startswith(_KERNELS) or "<" in qualified or " at 0x" in described:
        return None
    if (source := loaded_digest()) is None:
        return None
    values = jax.config.values
    settings = [values[name] for name in _SETTINGS], os.environ.get("XLA_FLAGS")
    hardware = [(d.platform, d.device_kind, d.client.platform_version, d.id) for d in devices]
    host = _processor(), usable_cores()
    everything = repr((described, source, _versions(), settings, hardware, host))
    return f"{function.__name__}-{hashlib.sha256(everything.encode()).hexdigest()[:40]}"


def _versions() -> list[str | None]:
    """Those that are loaded. Optax takes long to import, so it is loaded only when it is traced."""
    optax = getattr(sys.modules.get("optax"), "__version__", None) or _installed_optax()
    return [__version__, sys.version, jax.__version__, jaxlib.__version__, np.__version__, optax]


@cache
def _installed_optax() -> str | None:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version("optax")
    return None


@cache
def _processor() -> list[str]:
    """Code is made for one set of instructions, and machines may share a home folder."""
    facts = []
    with suppress(OSError), Path("/proc/cpuinfo").open() as file:
        first = takewhile(str.strip, file)
        facts = [line for line in first if line.partition(":")[0].strip() in _PROCESSOR_FACTS]
    return [sys.platform, platform.machine(), *(facts or [platform.node(), platform.processor()])]
