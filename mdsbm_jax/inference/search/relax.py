"""Mean-field passes on many starts, which carry each to the foot of a local optimum."""

from collections.abc import Sequence

import numpy as np

from mdsbm_jax.inference.search.starts import occupy
from mdsbm_jax.inference.state import Start, one_hot, partition_key, ranked
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.kernels.paper.mean_field import Field
from mdsbm_jax.runtime.runner import Engine

_SETTLED = 0.01  # the share of the nodes that a pass still wants to move
_GRACE = 4  # passes before a start can be dropped for lagging


class Relaxation:
    def __init__(self, engine: Engine, width: int, passes_per_call: int) -> None:
        self._engine, self._width, self._passes = engine, width, np.int32(passes_per_call)
        rows = engine.placement.rows
        # For a symmetric Dirichlet, log(mean x) - mean(log x) = gap gives A in nearly closed form.
        degree = np.maximum(rows.degree, 1)
        excess = (-degree * np.log(degree) - rows.log_sum).sum(axis=1)
        gap = np.maximum(excess / np.maximum((degree - 1).sum(axis=1), 1), 1e-4)
        pooled = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
        self._pooled = pooled[:, None, None] * np.ones((width, width))
        example = self._input(Start(1, np.zeros(engine.n_nodes, np.int32)))
        engine.precompile(steps.relax, width, example, self._passes)

    def __call__(self, starts: Sequence[Start], max_passes: int, leaders: int) -> list[Start]:
        """Where the starts settle. Those that settle together come back as one.

        After the first few passes, only the best `leaders` at each K go on.
        """
        starts = distinct(starts)
        inputs = [self._input(start) for start in starts]
        going = list(range(len(starts)))
        for done in range(0, max_passes, self._passes):
            if done >= _GRACE:
                going = sorted(_leading(starts, inputs, leaders).intersection(going))
            batch = [inputs[i] for i in going]
            fields = self._engine.map(steps.relax, self._width, batch, self._passes)
            for i, field in zip(going, fields, strict=True):
                inputs[i] = field, *inputs[i][1:]
            going = [i for i in going if inputs[i][0].change > _SETTLED]
        return distinct(
            [
                start._replace(
                    labels=occupy(np.asarray(field.receiving), start.n_clusters),
                    senders=None if tied else occupy(np.asarray(field.sending), start.n_clusters),
                    concentration=np.asarray(field.concentration),
                    promise=float(field.value),
                )
                if np.isfinite(field.change) and np.isfinite(field.value)
                else start
                for start, (field, _, tied) in zip(starts, inputs, strict=True)
            ]
        )

    def _input(self, start: Start) -> tuple[Field, np.int32, np.bool_]:
        senders = start.labels if start.senders is None else start.senders
        soft = [one_hot(labels, self._width) for labels in (start.labels, senders)]
        field = Field(*soft, self._pooled, *np.zeros(2))  # type: ignore[call-arg, arg-type]
        return field, np.int32(start.n_clusters), np.bool_(start.senders is None)


def _leading(starts: Sequence[Start], inputs: Sequence[tuple], limit: int) -> set[int]:
    order = ranked([float(np.nan_to_num(field.value, nan=-np.inf)) for field, *_ in inputs])
    return {
        i
        for k in {start.n_clusters for start in starts}
        for i in [i for i in order if starts[i].n_clusters == k][:limit]
    }


def identity(start: Start) -> tuple[int, bytes, bytes]:
    senders = b"" if start.senders is None else partition_key(start.senders)
    return start.n_clusters, partition_key(start.labels), senders


def distinct(starts: Sequence[Start]) -> list[Start]:
    """One of each partition, which counts the copies of them all."""
    found: dict[tuple[int, bytes, bytes], Start] = {}
    for start in starts:
        key = identity(start)
        known = found.get(key)
        found[key] = start if known is None else known._replace(copies=known.copies + start.copies)
    return list(found.values())
