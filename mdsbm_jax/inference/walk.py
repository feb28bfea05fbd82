"""The walk over K, for every model. A list of K is the case in which only those may be visited.

1. *Survey.* Each listed K gets a quick search. With no list, or where that costs too much, the walk
   merges down from a surplus of clusters, and closes in on the criterion's peak.
2. *Search the peak* in full. Its children are offered to the K on either side too, and the rounds
   follow the peak if it moves, so the contenders are compared at equal effort.
3. *Settle.* The best lines at each K get the model's own iteration, until they converge.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from mdsbm_jax.errors import InputError, TooLarge
from mdsbm_jax.inference.effort import FULL, QUICK, STARTS_ONLY, Effort, Preset
from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.iteration import iterate, plain_winners, vote_of
from mdsbm_jax.inference.progress import Report
from mdsbm_jax.inference.search.lines import Search
from mdsbm_jax.inference.search.record import Record
from mdsbm_jax.inference.search.widths import Widths
from mdsbm_jax.inference.state import Run, Start, Winner, ranked
from mdsbm_jax.results.estimates import score
from mdsbm_jax.results.fit import Fit, reported

_STEP = 0.8  # the ratio of one K to the next above it, far from the peak
_LOOSER = 100  # times `tol`, for a run that is needed only to rank its K


def around_peak(scores: Mapping[int, float]) -> tuple[int, int, int]:
    """The best K, between the nearest K on either side. It stands in for one that is absent."""
    ks = sorted(scores)
    best = ks.index(max(ks, key=scores.__getitem__))
    return ks[max(best - 1, 0)], ks[best], ks[min(best + 1, len(ks) - 1)]


def next_k(scores: Mapping[int, float], most: int) -> int | None:
    """The K that best narrows down the peak, or None once the peak has both its neighbours.

    Steps go a third of the way into the gap below the best K, or into the one above if that is
    far wider, but never more than a fifth down. If the criterion still rises at the largest K,
    that is doubled.

    >>> next_k({1: 0, 16: 5}, 99), next_k({1: 0, 12: 4, 16: 5}, 99), next_k({1: 0, 2: 1, 3: 0}, 99)
    (12, 32, None)
    """
    below, best, above = around_peak(scores)
    # A merged run has had more passes than a fresh one, so near the top it wins too easily. Only a
    # second doubling is so dear that it waits for a nearer K to lose as well.
    near = _STEP**0.5 if best // 2 in scores else _STEP
    if best == above < most and below >= int(near * best):
        return min(2 * best, most)
    if best - below > max(1, (above - best) / 2):
        return max(int(_STEP * best), best - math.ceil((best - below) / 3))
    return best + math.ceil((above - best) / 3) if above - best > 1 else None


class Walk:
    """Fits one network at the listed K, or at those that lead to the criterion's peak."""

    def __init__(self, job: Job, ks: Sequence[int] | None, criterion: str, report: Report) -> None:
        """The job's width is the first that is compiled."""
        self._job, self._listed, self._criterion = job, ks, criterion
        self._widths, self._report = Widths(job, report), report
        self._most = len(job.problem.observed.nodes)  # clusters, unless the memory allows fewer
        self._records: dict[int, Record] = {}

    def fits(self) -> dict[int, Fit]:
        """The fits so far, by K, as they are reported."""
        return {k: reported(x.fit) for k, x in sorted(self._records.items()) if x.fit is not None}

    def run(self, preset: Preset) -> None:
        """With `QUICK`, the listed K are surveyed and settled, and the peak gets nothing more."""
        self._widths.job_for(self._listed[-1] if self._listed else self._job.problem.surplus)
        if self._job.options.init != "search" or self._listed == [1]:
            self._without_search()
            return
        self._search = Search(self._widths, self._is_wanted)
        self._records = self._search.records
        self._survey(preset)
        searched: set[int] = set()
        while preset is FULL and (ks := self._contenders() - searched):
            # A K that has taken the lead with the peak's children has had its share of the effort.
            has_had_children = all(self._is_wanted(k - 1) or self._is_wanted(k + 1) for k in ks)
            self._improve(sorted(ks), STARTS_ONLY if searched and has_had_children else FULL)
            searched |= ks
            self._close_in()
            if self._contenders() <= searched:
                self._settle()
        self._settle()

    def _is_wanted(self, k: int) -> bool:
        return k in self._listed if self._listed else 1 <= k <= self._most

    def _effort(self, k: int, preset: Preset = FULL) -> Effort:
        return preset.of(self._job.estimator.effort(self._job, k), self._job.options.n_init)

    def _survey(self, preset: Preset) -> None:
        ks = self._listed or sorted({1, min(self._job.problem.surplus, self._most)})
        effort = self._effort(ks[-1])
        is_dear = effort.is_dear and preset is FULL and not self._job.options.n_init
        if not self._listed or (len(ks) > 1 and is_dear and not effort.merges_gradually):
            for k in reversed(ks):
                self._search.reach(k, self._effort(k))
            self._close_in()
        elif len(ks) > 1 or preset is QUICK:
            self._improve(ks, QUICK)

    def _close_in(self) -> None:
        while not self._listed and (k := next_k(self._rank(), self._most)):
            try:
                self._widths.job_for(k)
            except TooLarge:
                self._most = max(self._records)
            else:
                self._search.reach(k, self._effort(k))

    def _contenders(self) -> set[int]:
        """The peak, and any listed K beside it that is too far away to be offered its children."""
        if self._listed and len(self._listed) == 1:
            return set(self._listed)
        below, best, above = around_peak(self._rank())
        if best == 1:  # which needs no search, but must not win for lack of one
            return {above}
        if self._records[best].starts_agree():
            return {best}
        return {best} | {k for k in (below, above) if k > 1 and abs(k - best) > 1}

    def _improve(self, ks: Sequence[int], preset: Preset) -> None:
        """Start, recombine and breed at some K, and note by how much the best lines then differ."""
        efforts = {k: self._effort(k, preset) for k in ks}
        self._search.start(efforts)
        self._search.recombine(efforts)
        if preset is STARTS_ONLY:
            return
        follows_peak = preset is FULL and len(ks) == 1 and len(self._records) > 1
        # Children would make a consensus of many starts depend on the seed again, so it gets them
        # only where it has contenders.
        is_left = len(self._records) == 1 and self._records[ks[0]].bonus
        if not (is_left and efforts[ks[0]].starts > QUICK.most_starts):
            self._breed({k: effort for k, effort in efforts.items() if k > 1}, follows_peak)
        for k in ks if preset is FULL else ():  # lines that have had little work say little
            self._records[k].spread = self._records[k].range_of_the_best()
        if follows_peak:  # the contenders descend from the same lines, and so share their spread
            near = [self._records[k] for k in around_peak(self._rank())]
            ranges = [x.range_of_the_best() for x in (self._records[ks[0]], near[1])]
            for record in near:
                record.spread = min((x for x in ranges if x is not None), default=None)

    def _breed(self, efforts: dict[int, Effort], follows_peak: bool) -> None:
        """Make rounds of children at each K, until they no longer gain."""
        for k, effort in efforts.items():
            # One child shows if the starts have all gone wrong, where that is worth its passes.
            if self._records[k].starts_agree():
                rounds = 0 if effort.is_dear and effort.merges_gradually else effort.rounds
                efforts[k] = replace(effort, rounds=rounds, children=1, patience=0)
        idle = dict.fromkeys(efforts, 0)
        n_rounds = max((effort.rounds for effort in efforts.values()), default=0)
        for turn in range(n_rounds):
            efforts = {
                k: x for k, x in efforts.items() if turn < x.rounds and idle[k] <= x.patience
            }
            before = {k: self._records[k].best.value for k in efforts}
            self._search.breed(efforts, turn / n_rounds)
            for k, effort in efforts.items():
                has_gained = self._records[k].best.value > before[k] + effort.least_gain
                idle[k] = 0 if has_gained else idle[k] + 1
            if follows_peak and efforts:
                ((k, effort),), peak = efforts.items(), around_peak(self._rank())[1]
                if peak not in (1, k):
                    efforts = {peak: replace(effort, groups=self._effort(peak).groups)}
                    idle = {peak: 0}

    def _rank(self) -> dict[int, float]:
        """The criterion of the leading line at each K."""
        stale = [x for x in self._records.values() if not x.is_ranked]
        runs = self._widths.map(_ranking, [x.best for x in stale])
        for record, run in zip(stale, runs, strict=True):
            before = record.run, record.fit
            self._keep(record, record.winner(run, partial(vote_of, self._job)))
            record.is_ranked = True
            # A higher likelihood does not always have the higher criterion.
            if run.converged and before[1] and self._score(before[1]) > self._score(record.fit):
                record.run, record.fit = before
        return self._scores()

    def _score(self, fit: Fit | None) -> float:
        return -np.inf if fit is None else score(fit, self._criterion)

    def _scores(self) -> dict[int, float]:
        return {k: self._score(record.fit) for k, record in self._records.items()}

    def _settle(self) -> None:
        """Converge the finalists of each K that is not yet final, and keep the best of them.

        Far from the peak there is only one, and it is left as it is if ranking has converged it.
        """
        scores = self._rank()
        near = self._listed or around_peak(scores)
        starts: list[Start] = []
        runs: list[Run] = []
        for k, record in self._records.items():
            assert record.run is not None
            if not (record.is_final or (record.run.converged and k not in near)):
                runs.append(record.run._replace(converged=False))
                starts += record.finalists(self._effort(k).finalists)[1:] if k in near else []
        estimator, ks = self._job.estimator, [run.n_clusters for run in runs]
        runs = self._widths.map(iterate, runs + self._widths.map(estimator.init, starts))
        best = [_best([run for run in runs if run.n_clusters == k]) for k in ks]
        refined = self._widths.map(estimator.refine, [x for x in best if x.n_clusters in near])
        for run in [x for x in best if x.n_clusters not in near] + refined:
            record = self._records[run.n_clusters]
            self._keep(record, record.winner(run, partial(vote_of, self._job)))
            record.is_final = True

    def _without_search(self) -> None:
        """The paper's protocol of random starts, or the one start whose labels are given."""
        ks = self._listed or range(1, min(self._job.problem.surplus, self._most) + 1)
        while ks:
            # A few K at a time, so that Ctrl-C keeps the others.
            for _, same in groupby(ks, lambda k: (self._widths.of(k), (k - 1) // 4)):
                self._report(group := list(same))
                for winner in plain_winners(self._widths.job_for(group[0]), group):
                    self._keep(self._records.setdefault(winner.run.n_clusters, Record()), winner)
            following = None if self._listed else next_k(self._scores(), self._most)
            ks = [following] if following else []

    def _keep(self, record: Record, winner: Winner) -> None:
        k = winner.run.n_clusters
        if winner.run.value == -np.inf:
            raise InputError(
                f"Every run at K = {k} ended in a value that is not finite. "
                "Try dtype float64, the solver 'newton', or other starts."
            )
        record.fit = self._job.estimator.finish(self._widths.job_for(k), winner)
        record.run = winner.run


def _ranking(job: Job, starts: Sequence[Start]) -> list[Run]:
    """Runs that are good enough to compare their K. A model that merges gradually has relaxed its
    starts many times, and others need a few iterations more.
    """
    runs = job.estimator.init(job, starts)
    if job.estimator.effort(job, job.width).merges_gradually:
        return runs
    return iterate(job._replace(options=replace(job.options, tol=_LOOSER * job.options.tol)), runs)


def _best(runs: Sequence[Run]) -> Run:
    """The highest of the runs that have converged, or of all of them if none has."""
    sound = [run for run in runs if run.converged] or runs
    return sound[ranked([run.value for run in sound])[0]]
