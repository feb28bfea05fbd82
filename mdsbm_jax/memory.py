"""How much memory this process can still take, and how many cores."""

import os
from collections.abc import Iterator
from pathlib import Path

from mdsbm_jax.errors import TooLarge, in_bytes

_ALWAYS_FITS = 2**20  # bytes, for which the system is not asked
_USABLE = 0.9  # of the free memory, as threads and compiling need some too

# For control groups of version 2 and 1: the folder, the limit, the use, and the part of that use
# which is only cached files, and is given back on demand.
_LAYOUTS = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def usable_cores() -> int:
    """Fewer than the machine has, where a job scheduler has set some aside for this process."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def require_for_fit(needed: int, network: str, advice: str) -> None:
    """Refuse the fit of a `network`, such as "12 edges", unless the host has `needed` bytes."""
    if needed > _ALWAYS_FITS and needed > (free := _USABLE * available_bytes()):
        raise TooLarge(
            f"A fit of {network} needs at least {in_bytes(needed)} of the host's memory, and "
            f"{in_bytes(free)} is on offer. {advice}"
        )


def available_bytes() -> int:
    """The free memory of the machine, or less where a container or a job scheduler limits it."""
    import psutil

    limits = [psutil.virtual_memory().available, *group_headroom(Path("/"))]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        ceiling = process.rlimit(psutil.RLIMIT_AS)[0]
        if ceiling != psutil.RLIM_INFINITY:
            limits.append(ceiling - process.memory_info().vms)
    return max(0, int(min(limits)))


def group_headroom(root: Path) -> Iterator[int]:
    """The bytes left under each limit of this process's control group and of its parents."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        controller, _, group = membership.partition(":")[2].partition(":")
        if controller not in _LAYOUTS:
            continue
        mount, limit_file, usage_file, cached = _LAYOUTS[controller]
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / mount / level
            limit = _number(folder / limit_file)
            if limit is not None:
                used = _number(folder / usage_file) or 0
                yield limit - used + (_number(folder / "memory.stat", cached) or 0)


def _number(path: Path, key: str | None = None) -> int | None:
    """The number in a file, or the one after `key`. None if there is none, as for "max"."""
    try:
        words = path.read_text().split()
        return int(words[0 if key is None else words.index(key) + 1])
    except (OSError, ValueError, IndexError):
        return None
