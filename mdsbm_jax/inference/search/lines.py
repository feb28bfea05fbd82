"""The search for partitions, which every model shares. `walk` decides at which K it works.

It has four moves, and each ends by *relaxing* its starts with cheap passes that update all nodes
at once, and by offering them to the `Record` of their K.

- `start` draws independent starts, in waves, until they agree.
- `recombine` pairs the lines that disagree, and then takes their consensus.
- `breed` cuts some clusters of the best lines and merges them down again. A child is offered to
  each K that it passes, so that neighbouring K gain from the same work.
- `reach` opens a new K, by merging down the lines of the nearest K above it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count, cycle

import numpy as np

from mdsbm_jax.inference.effort import Effort
from mdsbm_jax.inference.estimator import Geometry, Job
from mdsbm_jax.inference.search.consensus import consensus, intersection
from mdsbm_jax.inference.search.record import QUORUM, Record
from mdsbm_jax.inference.search.widths import Widths
from mdsbm_jax.inference.state import Purpose, Start, Vote, generator, ranked

Efforts = Mapping[int, Effort]  # by K

VARIANT = 0.3
"""The chance of each less usual kind of child, such as one that is cut by another line."""


class Search:
    """The records of all K, and the moves that improve them."""

    def __init__(self, widths: Widths, is_wanted: Callable[[int], bool]) -> None:
        """`is_wanted` says whether a K may have a record."""
        self.records: dict[int, Record] = {}
        self._widths, self._is_wanted, self._job = widths, is_wanted, widths.job
        self._geometry: Geometry = self._job.estimator.geometry(self._job)
        self._lines, self._rounds = count(), count()

    def start(self, efforts: Efforts) -> None:
        """Make waves of independent starts, each of which doubles their number."""
        going, effort = dict(efforts), efforts[max(efforts)]
        while going:
            drawn = {k: self._wave(k, effort) for k, effort in going.items()}
            self._vote([x for wave in drawn.values() for x in wave], effort, effort.passes)
            going = {
                k: effort
                for k, effort in going.items()
                if drawn[k] and k > 1 and not self.records[k].starts_agree()
            }

    def reach(self, k: int, effort: Effort) -> None:
        """Give a K its first lines. They count as its independent starts."""
        above = min((other for other in self.records if other > k > 1), default=None)
        lines = [] if above is None else self.records[above].lines[: effort.finalists]
        merged = [(line._replace(n_clusters=k), -1) for line in lines]
        self._vote(merged, effort, effort.child_passes)
        if effort.restarts or not merged:
            self._vote(self._wave(k, effort, first=True), effort, effort.passes)

    def recombine(self, efforts: Efforts) -> None:
        """Cut the lines that disagree by the best of the others, and then take their consensus.

        These children begin with one partition for both sides, which finds planted clusters best.
        """
        efforts = {
            k: x for k, x in efforts.items() if x.generations and not self.records[k].starts_agree()
        }
        for generation in range(max((x.generations for x in efforts.values()), default=0)):
            children, rng = [], self._generator(Purpose.RECOMBINATION)
            for k, effort in efforts.items():
                lines, best = self.records[k].lines, self.records[k].best_third
                for parent in lines[: 2 * len(best)] if generation < effort.generations else []:
                    mates = [line for line in best if line is not parent] or best
                    mate = mates[rng.integers(len(mates))]
                    children.append(self._mated(parent._replace(senders=None), mate, effort))
            self._descend(children, efforts, beside=False)
        common = [self._consensus(k, effort) for k, effort in efforts.items() if effort.allowance]
        self._descend(common, efforts, beside=False)

    def breed(self, efforts: Efforts, progress: float) -> None:
        """Make a round of children. As `progress` rises to 1, fewer lines are their parents."""
        children, rng = [], self._generator(Purpose.CHILDREN)
        for k, effort in efforts.items():
            lines = self.records[k].lines
            if lines[0].senders is None:  # one partition serves, and two would only fit noise
                lines = [line for line in lines if line.senders is None]
            few = math.ceil(min(len(lines), effort.children) * (1 - progress))
            if effort.allowance:  # then the contenders all descend from the consensus
                few = 1
            for position in range(effort.children):
                parent = lines[position % max(few, 1)]
                mates = [line for line in lines[: 2 * effort.children] if line is not parent]
                if position and mates and rng.random() < VARIANT:
                    children.append(self._mated(parent, mates[rng.integers(len(mates))], effort))
                else:
                    parent = self._with_state(parent)
                    sides = self._geometry.cut(parent, self._groups(k, effort) - k, rng)
                    children.append(parent.child(k, sides))
        self._descend(children, efforts, beside=True)

    def _wave(self, k: int, effort: Effort, first: bool = False) -> list[tuple[Start, int]]:
        """The next independent starts, each with the position of its source.

        Every source gets a start. Once they all have had their turn, only the best two go on.
        """
        tried, options = self.records.setdefault(k, Record()).tried, self._job.options
        made, may_be_one = len(tried), effort.is_dear and not tried
        # No embedding shows a surplus of clusters clearly, so for a first wave two are enough.
        sources = self._geometry.sources(k, (2 if first else k) if may_be_one else None)
        values = [[value for own, value in tried if own == i] for i in range(len(sources))]
        chosen = [i for i, own in enumerate(values) if not own]
        doubled = options.n_init or max(2 * made, 2 if may_be_one else QUORUM)
        size = max(min(doubled, effort.starts) - made, len(chosen))
        if first or k == 1:
            size = len(chosen) if k > 1 else 1 - made
        if not chosen:
            have_had_turns = made >= min(2 * len(sources), effort.starts // 2)
            chosen = ranked([float(np.mean(own)) for own in values])[
                : 2 if have_had_turns else None
            ]
        starts = []
        for i, source in zip(range(size), cycle(chosen)):
            rng = generator(options.seed, Purpose.STARTS, k, made + i)
            sides = sources[source](k, len(values[source]) + i // len(chosen), rng)
            starts.append((Start(k, sides[0], line=next(self._lines)).child(k, sides), source))
        return starts

    def _vote(self, drawn: Sequence[tuple[Start, int]], effort: Effort, passes: int) -> None:
        """Relax independent starts, and keep each as a line and as a vote."""
        relaxed = self._relax([start for start, _ in drawn], passes)
        for start, (_, source) in zip(relaxed, drawn, strict=True):
            record = self.records.setdefault(start.n_clusters, Record())
            record.offer(start, effort.merges_gradually)
            if source >= 0:
                record.tried.append((source, start.value))
            if start.value > -np.inf:
                scores = self._job.estimator.scores(start)
                record.votes.append(Vote(start.labels, start.value, source, scores))
                record.is_final = False

    def _descend(self, children: Sequence[Start], efforts: Efforts, beside: bool) -> None:
        """Merge children down to their K, and offer them to the records that they pass.

        They also go `beside` their K, to the one above and the one below, where those are wanted.
        """
        going, ends = [], []
        for child in children:
            k, effort = child.n_clusters, efforts[child.n_clusters]
            above, below = (beside and self._is_wanted(x) and x > 1 for x in (k + 1, k - 1))
            first = child.n_groups if effort.merges_gradually else min(child.n_groups, k + above)
            going.append(child._replace(n_clusters=max(first, k)))
            ends.append(k - below)
        near = {k + step for k in efforts for step in (-1, 0, 1)}
        while going:
            relaxed = self._relax(going, effort.child_passes)
            for start in relaxed:
                if start.n_clusters in near and self._is_wanted(start.n_clusters):
                    self.records.setdefault(start.n_clusters, Record())
                if start.n_clusters in self.records:
                    self.records[start.n_clusters].offer(start, effort.merges_gradually)
            left = [
                i for i, x in enumerate(relaxed) if x.n_clusters > ends[i] and x.value > -np.inf
            ]
            going = [relaxed[i]._replace(n_clusters=relaxed[i].n_clusters - 1) for i in left]
            ends = [ends[i] for i in left]

    def _relax(self, starts: Sequence[Start], passes: int) -> list[Start]:
        def work(job: Job, some: Sequence[Start]) -> list[Start]:
            return job.runner.journal.remember(partial(job.estimator.relax, job, some, passes))

        return self._widths.map(work, starts)

    def _mated(self, parent: Start, mate: Start, effort: Effort) -> Start:
        """A child that begins from the groups of nodes that both keep together."""
        k, groups = parent.n_clusters, self._groups(parent.n_clusters, effort)
        # Groups that are too small to keep follow the first partition, so that is the better one.
        first, second = (parent, mate) if parent.value >= mate.value else (mate, parent)
        if effort.merges_gradually:  # such a child has few groups, and must stay like its parent
            first, second = parent, mate
        others = second.labels, second.sides[-1]
        sides = [intersection(a, b, k, groups) for a, b in zip(first.sides, others, strict=False)]
        return self._with_state(parent).child(k, sides)

    def _consensus(self, k: int, effort: Effort) -> Start:
        """Children agree by descent, so the independent starts have most of the votes."""
        record, line = self.records[k], next(self._lines)
        best = record.best_third
        voters = [x.labels for x in best] * 2 + [vote.labels for vote in record.votes]
        record.bonus = {line: effort.allowance * (best[0].value - best[len(best) // 2].value)}
        return record.best.child(k, [consensus(voters, k)])._replace(line=line)

    def _groups(self, k: int, effort: Effort) -> int:
        """A child that is relaxed with all its groups must fit the width that the next K has."""
        most = self._widths.of(k + self._is_wanted(k + 1)) if effort.merges_gradually else math.inf
        return int(min(effort.groups, most, self._job.n_nodes))

    def _with_state(self, line: Start) -> Start:
        """A line that has lost its state begins from the leader's."""
        leader = self.records[line.n_clusters].best
        return line._replace(state=leader.state) if line.state is None else line

    def _generator(self, purpose: Purpose) -> np.random.Generator:
        return generator(self._job.options.seed, purpose, next(self._rounds))
