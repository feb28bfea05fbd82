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
from mdsbm_jax.runtime.devices import Device
from mdsbm_jax.runtime.process import usable_cores

_PACKAGE = Path(__file__).parents[1]
_KERNELS = f"{__name__.partition('.')[0]}.kernels."
_TRACED = ("kernels/**/*.py", "constants.py", "runtime/compiled.py", "runtime/process.py")
_PROCESSOR_FACTS = ("model name", "flags", "Features", "CPU implementer", "CPU part", "cpu", "isa")


def source_digest(package: Path) -> str:
    """Of all the package's code that tracing a step can run."""
    digest = hashlib.sha256()
    for path in sorted(path for pattern in _TRACED for path in package.glob(pattern)):
        with suppress(OSError):  # such as an editor's lock
            digest.update(repr((path.relative_to(package).as_posix(), path.read_bytes())).encode())
    return digest.hexdigest()


# Both are taken on import: the files may be upgraded, and libraries add settings, at any time.
_SOURCE = source_digest(_PACKAGE)
_SETTINGS = sorted(jax.config.values)


def name_for(function: Callable[..., Any], devices: Sequence[Device], *details: Any) -> str | None:
    """None if `function` or one of the `details` cannot be recognised in another process."""
    qualified = f"{function.__module__}.{function.__qualname__}"
    described = repr((qualified, details))
    if not qualified.startswith(_KERNELS) or "<" in qualified or " at 0x" in described:
        return None
    values = jax.config.values
    settings = [values[name] for name in _SETTINGS], os.environ.get("XLA_FLAGS")
    hardware = [(d.platform, d.device_kind, d.client.platform_version, d.id) for d in devices]
    host = _processor(), usable_cores()
    everything = repr((described, _SOURCE, _versions(), settings, hardware, host))
    return f"{function.__name__}-{hashlib.sha256(everything.encode()).hexdigest()[:40]}"


@cache
def _versions() -> list[str]:
    found = [__version__, sys.version, jax.__version__, jaxlib.__version__, np.__version__]
    with suppress(metadata.PackageNotFoundError):
        found.append(metadata.version("optax"))  # which takes long to import
    return found


@cache
def _processor() -> list[str]:
    """Code is made for one set of instructions, and machines may share a home folder."""
    facts = []
    with suppress(OSError), Path("/proc/cpuinfo").open() as file:
        first = takewhile(str.strip, file)
        facts = [line for line in first if line.partition(":")[0].strip() in _PROCESSOR_FACTS]
    return [sys.platform, platform.machine(), *(facts or [platform.node(), platform.processor()])]
