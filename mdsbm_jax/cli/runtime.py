"""Settings of the whole process, which the command line may change but the library may not."""

import os
import re
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn, TypeVar

from mdsbm_jax.cli.console import BAD_INPUT, note
from mdsbm_jax.errors import InputError
from mdsbm_jax.files import explain
from mdsbm_jax.runtime import cache

T = TypeVar("T")

_LARGE_BYTES = 2**21  # a smaller file is read at once, so an error in it should not wait for JAX
_START_SECONDS = 300  # for every process to join
_HEARTBEAT_SECONDS = 30  # of silence, after which a process counts as dead
# XLA reports a broken exchange as a ValueError or a RuntimeError, which starts with a status.
_LOST_CONTACT = re.compile(
    r"(UNAVAILABLE|DEADLINE_EXCEEDED|ABORTED|CANCELLED):|[A-Z_]+: .*(?i:gloo|nccl|coordination)",
    re.DOTALL,
)


@contextmanager
def importing_jax(files: Sequence[str]) -> Iterator[None]:
    """Import JAX in another thread while large files are read, as reading frees the GIL."""
    n_bytes = 0
    with suppress(OSError, ValueError):  # the reader will say what is wrong
        n_bytes = sum(Path(file).stat().st_size for file in files)
    if n_bytes < _LARGE_BYTES:
        yield
        return
    import_module("numpy")  # which both threads need, and which only one may import
    with ThreadPoolExecutor(1) as pool:
        pool.submit(import_module, "jax")  # if it fails, so will the next import, with the reason
        yield


@contextmanager
def compiled_code(kept: bool) -> Iterator[None]:
    """Turn the cache of compiled code off unless `kept`, or warn if its folder is not private."""
    if (folder := cache.folder() if kept else None) and not cache.is_private(folder):
        note(
            f"Compiled code is not kept, because others may be able to write in {folder}. "
            "Delete that folder, or set MDSBM_CACHE_DIR to one of your own."
        )
    if kept or os.environ.get(cache.SWITCH):
        yield
        return
    os.environ[cache.SWITCH] = "1"
    try:
        yield
    finally:
        del os.environ[cache.SWITCH]


@contextmanager
def processes(
    coordinator: str | None, count: int | None, index: int | None, get_ready: Callable[[], T]
) -> Iterator[T]:
    """Call `get_ready`, join the other processes of a fit if there are any, and yield its result.

    Bad input in one process, then or in the block, ends all of them with its message.
    """
    if coordinator is None and count is None and index is None:
        yield get_ready()
        return
    if coordinator is None or count is None or index is None or not 0 <= index < count:
        raise InputError(
            "Several hosts need --coordinator HOST:PORT, --processes N, and a --process-id from "
            "0 to N - 1. Give all three to each process."
        )
    if not coordinator.rpartition(":")[2].isdigit():
        raise InputError(f"--coordinator {coordinator} has no port. Write it as HOST:PORT.")
    failure = None
    try:
        ready = get_ready()
    except (InputError, OSError) as error:
        failure = InputError(explain(error))
        note(f"{failure}\nWaiting for the other processes, to stop them too.")
    import jax

    from mdsbm_jax.runtime.devices import start_backend
    from mdsbm_jax.runtime.hosts import Hosts

    _join(coordinator, count, index)
    try:
        with Hosts(start_backend()).sharing_errors((InputError,)):
            if failure is not None:
                raise failure
            yield ready
    except InputError:
        jax.distributed.shutdown()
        raise
    except Exception as error:
        _abandon(error, index)
    jax.distributed.shutdown()  # now, so that the others do not wait while the first writes


def _join(coordinator: str, count: int, index: int) -> None:
    import jax

    # JAX would otherwise catch SIGTERM, and listen on every interface.
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(
        coordinator,
        count,
        index,
        cluster_detection_method="deactivate",
        coordinator_bind_address=coordinator,
        initialization_timeout=_START_SECONDS,
        heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
        shutdown_timeout_seconds=_HEARTBEAT_SECONDS,
    )


def _abandon(error: Exception, index: int) -> NoReturn:
    """Exit at once, so that the other processes notice. An orderly exit would wait for them."""
    if isinstance(error, OSError):
        note(f"Error: {explain(error)}")
        os._exit(BAD_INPUT)
    if _LOST_CONTACT.match(str(error)):
        note(
            f"Error: process {index} cannot go on, most likely because another has stopped: "
            f"{str(error).splitlines()[0]}\nStart them all again; --checkpoint keeps their work."
        )
    else:
        note("".join(traceback.format_exception(error)))
    os._exit(1)
