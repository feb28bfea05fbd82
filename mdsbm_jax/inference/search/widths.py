"""The number of clusters that each K is padded to. All K of one width share compiled code."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.state import Run, Start

_Given = TypeVar("_Given", Start, Run)
_Found = TypeVar("_Found")


class Widths:
    """One width serves every K, unless a K exceeds it or padding costs more than compiling does."""

    def __init__(self, job: Job, tell: Callable[[Sequence[int]], None]) -> None:
        """`job` has the first width, and `tell` is told the K of every call."""
        self.job, self._tell = job, tell
        self._compiling: set[int] = set()

    def of(self, k: int) -> int:
        problem, width = self.job.problem, self.job.width
        while width < k:
            width *= 2
        # Passes over a small network cost so little that only very wide ones are worth narrowing.
        least = max(k + problem.spare, 24 if problem.is_small else 4)
        while k > 1 and width // 2 >= least:
            width //= 2
        return width

    def job_for(self, k: int) -> Job:
        """The job for a K, whose steps begin to compile. It raises `TooLarge` if they cannot run."""
        job = self.job._replace(width=self.of(k))
        if job.width not in self._compiling:
            job.estimator.precompile(job)
            self._compiling.add(job.width)
        return job

    def map(
        self, work: Callable[[Job, Sequence[_Given]], list[_Found]], items: Sequence[_Given]
    ) -> list[_Found]:
        """Do the work for the items of each width together, and return its results in order."""
        found: dict[int, _Found] = {}
        for width in sorted({self.of(item.n_clusters) for item in items}):
            own = {i: item for i, item in enumerate(items) if self.of(item.n_clusters) == width}
            ks = sorted({item.n_clusters for item in own.values()})
            self._tell(ks)
            found.update(zip(own, work(self.job_for(ks[0]), list(own.values())), strict=True))
        return [found[i] for i in range(len(items))]
