"""The E, C and M iteration and its convergence, for runs that are padded to one K."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mdsbm_jax.inference.state import Floats, Labels, Run, Start, one_hot
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.kernels.paper.likelihood import Parameters
from mdsbm_jax.runtime.runner import Engine

_SEGMENT_WORK = {True: 2e8, False: 2e10}  # about a second on a CPU, and on an accelerator
_SCREEN_NODES_PER_CLUSTER = 60  # below this, rows are too uncertain for the screen to pay


class Iteration:
    def __init__(self, engine: Engine, width: int) -> None:
        self.engine, self.width = engine, width
        self.is_hybrid = engine.options.objective == "hybrid"
        n = engine.n_nodes
        self._screens = n >= _SCREEN_NODES_PER_CLUSTER * max(width, 4)
        # A long sweep goes in segments, between which it can be interrupted or checkpointed.
        per_node = engine.n_layers * n * width ** (1 + self.is_hybrid)
        self._segment = max(16, int(_SEGMENT_WORK[engine.placement.on_cpu] / per_node))
        if self._screens:
            self._segment = min(self._segment, n // 4)
        self._least_logs = engine.placement.rows.least_log

    def precompile(self) -> None:
        blocks = np.ones((self.engine.n_layers, self.width, self.width))
        labels = np.zeros(self.engine.n_nodes, np.int32)
        run = labels, Parameters(np.ones(self.width), blocks, blocks), np.int32(1)  # type: ignore[arg-type]
        estimate = labels, one_hot(labels, self.width), blocks
        self.engine.precompile(steps.estimate, self.width, estimate, ())
        self.engine.precompile(steps.classify, self.width, run, (np.int32(0), np.int32(0)))
        if self._screens or not self.is_hybrid:
            self.engine.precompile(steps.screen, self.width, run, self._least_logs)

    def begin(self, starts: Sequence[Start]) -> list[Run]:
        """A start is an M-step on hard labels."""
        ones = np.ones((self.engine.n_layers, self.width, self.width))
        inputs = [
            (
                start.labels,
                one_hot(start.labels if start.senders is None else start.senders, self.width),
                ones if start.concentration is None else start.concentration,
            )
            for start in starts
        ]
        results = self.engine.map(steps.estimate, self.width, inputs)
        return [
            self._run(start, start.labels, result, ())
            for start, result in zip(starts, results, strict=True)
        ]

    def iterate(self, runs: Sequence[Run], max_iter: int, strictness: float = 1) -> list[Run]:
        """Go on until each run converges, fails or has had `max_iter` iterations in all."""
        current, tol = list(runs), self.engine.options.tol / strictness

        def finished(run: Run) -> bool:
            stopped = len(run.trace) > max_iter or run.value == -np.inf
            return stopped or (run.converged and _steady(run, tol))

        while going := [i for i, run in enumerate(current) if not finished(run)]:
            advanced = self.engine.journal.remember(
                partial(self._step, [current[i] for i in going])
            )
            for i, run in zip(going, advanced, strict=True):
                current[i] = run
        return current

    def conditionals(self, runs: Sequence[Run]) -> list[Floats]:
        """Under `complete`, each node's chances given the other labels, from both directions."""
        return [chances for _, chances in self._screen(runs)]

    def _step(self, runs: list[Run]) -> list[Run]:
        swept = self._sweep(runs)
        following = [run._replace(trace=(*run.trace, run.value), converged=True) for run in runs]
        # Under `complete`, the parameters follow from the labels: no move means no change.
        changed = [
            i for i, run in enumerate(runs) if self.is_hybrid or (run.labels != swept[i]).any()
        ]
        inputs = [
            (
                swept[i],
                runs[i].responsibilities if self.is_hybrid else one_hot(swept[i], self.width),
                runs[i].params.concentration,
            )
            for i in changed
        ]
        results = self.engine.map(steps.estimate, self.width, inputs)
        for i, result in zip(changed, results, strict=True):
            run = self._run(runs[i], swept[i], result, runs[i].trace)
            steady = self.is_hybrid and _steady(run, self.engine.options.tol)
            following[i] = run._replace(converged=steady)
        return following

    def _sweep(self, runs: list[Run]) -> list[Labels]:
        """The C-step in node order. Stretches in which no node can move are skipped."""
        n, runs = self.engine.n_nodes, list(runs)
        position, stale, screening = 0, True, self._screens
        doubtful = np.arange(n)
        while True:
            if stale and screening:
                doubtful = np.flatnonzero(np.any([mask for mask, _ in self._screen(runs)], axis=0))
                screening = len(doubtful) <= 2 * n // self._segment
            if not len(ahead := doubtful[doubtful >= position]):
                return [run.labels for run in runs]
            position = min(n, ahead[0] + self._segment)
            span = np.int32(ahead[0]), np.int32(position)
            results = self.engine.map(steps.classify, self.width, _partitions(runs), span)
            stale = any((run.labels != r[0]).any() for run, r in zip(runs, results, strict=True))
            runs = [run._replace(labels=r[0]) for run, r in zip(runs, results, strict=True)]
            if stale:
                doubtful, screening = np.arange(n), screening and position < n

    def _screen(self, runs: Sequence[Run]) -> list[tuple[np.ndarray, Floats]]:
        return self.engine.map(steps.screen, self.width, _partitions(runs), self._least_logs)

    def _run(self, origin: Start | Run, labels: Labels, result: Any, trace: tuple) -> Run:
        params, responsibilities, values = result
        hybrid, joint, complete = values.tolist()
        return Run(
            origin.n_clusters,
            labels,
            responsibilities,
            params,
            hybrid,
            complete,
            joint,
            (*trace, hybrid if self.is_hybrid else joint),
            copies=origin.copies,
        )


def _steady(run: Run, tol: float) -> bool:
    """The paper's test: the last relative change is at most `tol`."""
    return run.value > -np.inf and abs(run.value - run.trace[-2]) <= tol * abs(run.value)


def _partitions(runs: Sequence[Run]) -> list[tuple[Labels, Parameters, np.int32]]:
    return [(run.labels, run.params, np.int32(run.n_clusters)) for run in runs]
