"""Passes that update all nodes at once, and carry many starts to the foot of a local optimum."""

from collections.abc import Sequence

import numpy as np

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.search.pool import Key, identity
from mdsbm_jax.inference.state import Start, ranked

_SETTLED = 0.01  # the share of the nodes that a pass still wants to move
_GRACE = 4  # passes before a start can be dropped for lagging


def relax(
    job: Job, starts: Sequence[Start], max_passes: int, passes_per_call: int, leaders: int
) -> list[Start]:
    """Where the starts settle. Those that settle together come back as one.

    After the first few passes, only the best `leaders` at each K go on.
    """
    first = _distinct(starts)
    current, going = list(first), list(range(len(first)))
    for done in range(0, max_passes, passes_per_call):
        if done >= _GRACE:
            going = sorted(_leading(current, leaders).intersection(going))
        if not going:
            break
        relaxed = job.estimator.relax(job, [current[i] for i in going], passes_per_call)
        for i, start in zip(going, relaxed, strict=True):
            current[i] = start
        going = [i for i in going if current[i].unrest > _SETTLED]
    return _distinct(
        [
            job.estimator.harden(now)
            if np.isfinite([now.unrest, now.promise]).all()
            else _cut(before)
            for before, now in zip(first, current, strict=True)
        ]
    )


def _cut(start: Start) -> Start:
    """A start that failed to relax, with any surplus clusters put into its last one."""
    last = start.n_clusters - 1
    senders = None if start.senders is None else np.minimum(start.senders, last)
    return start._replace(labels=np.minimum(start.labels, last), senders=senders)


def _leading(starts: Sequence[Start], limit: int) -> set[int]:
    order = ranked([float(np.nan_to_num(start.promise, nan=-np.inf)) for start in starts])
    return {
        i
        for k in {start.n_clusters for start in starts}
        for i in [i for i in order if starts[i].n_clusters == k][:limit]
    }


def _distinct(starts: Sequence[Start]) -> list[Start]:
    """One of each partition, which counts the copies of them all."""
    found: dict[Key, Start] = {}
    for start in starts:
        key = identity(start)
        known = found.get(key)
        found[key] = start if known is None else known._replace(copies=known.copies + start.copies)
    return list(found.values())
