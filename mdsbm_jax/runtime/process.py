"""What a fit shares with the rest of its process: cores, JAX's settings, BLAS and threads."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import jax
from threadpoolctl import ThreadpoolController

from mdsbm_jax.errors import InputError

_blas_lock = threading.Lock()
_blas_before: list[list[int]] = []  # for each fit under way, the threads that the first one found


@contextmanager
def own_settings() -> Iterator[None]:
    """Apply the JAX settings that the steps assume, in this thread and this context only."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.default_matmul_precision(None),
        jax.disable_jit(False),
        jax.debug_nans(False),  # a run that fails is ranked last
        jax.debug_infs(False),  # the log-likelihood of an empty cluster
        jax.transfer_guard("allow"),
    ):
        yield


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, so that its idle threads do not occupy the cores that XLA needs.

    The search's own matrices are too small to gain from more. Libraries differ in whether the limit
    belongs to a thread or to the process, and in which thread may lift it. So every fit sets the
    limit, and every fit restores the values from before the first of them.
    """
    blas = _blas()
    with _blas_lock:
        found = [pool.num_threads for pool in blas.lib_controllers]
        before = _blas_before[0] if _blas_before else found
        _blas_before.append(before)
        blas.limit(limits=1)
    try:
        yield
    finally:
        with _blas_lock:
            _blas_before.pop()
            for pool, threads in zip(blas.lib_controllers, before, strict=True):
                pool.set_num_threads(threads)
            with blas.limit():  # leaving this block lets other threads set limits again
                pass


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def refuse_forked() -> None:
    """Raise an `InputError` if this process was forked from one that had started JAX.

    A fork copies JAX without its threads, and would wait for them for ever. Call this after JAX has
    started.
    """
    if _first_to_fit() != os.getpid() or _is_worker_without_threads():
        raise InputError(
            "This process was forked from one that had started JAX, which cannot run in a fork. "
            "Start workers with 'spawn': multiprocessing.get_context('spawn').Pool(), or "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
        )


def _is_worker_without_threads() -> bool:
    """Return whether this is a worker that lacks JAX's threads, as its parent started JAX."""
    pools = sys.modules.get("multiprocessing")
    if pools is None or pools.parent_process() is None:
        return False
    import psutil

    return bool(psutil.Process().num_threads() <= threading.active_count())


_first_to_fit = cache(os.getpid)  # a fork inherits the answer
