"""What changed and when: the facts behind the sentences that lead the report of a history."""

from typing import Any

import numpy as np

from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.units import UnitTable
from mdsbm_jax.report.history.course import Course, Event
from mdsbm_jax.results.analysis.changes import Moves
from mdsbm_jax.results.blocks import Floats

_MOST_EVENTS, _MOST_GROUPS, _MOST_MOVERS = 20, 8, 10
_SMALLEST_GROUP = 3  # of nodes that make the same move in the same period
_NAMED = 5  # of the nodes in a sentence
_LARGE = 0.1  # the part of the nodes, by their edges, whose arrival or departure is told


class Story:
    """The moves of a history, summed up for a reader.

    Attributes:
        ever: for each move, a lower bound on the chance that the node left its cluster at all.
    """

    def __init__(self, course: Course, moves: Moves, responsibilities: UnitTable) -> None:
        self._course, self._moves = course, moves
        self.ever = np.maximum(_ever_left(course, moves, responsibilities), moves.probability)

    def timeline(self) -> tuple[list[dict[str, Any]], int]:
        """The largest events and groups of movers by period, and how many events are left out."""
        events = sorted(self._course.events(), key=lambda event: -len(event.nodes))
        told = events[:_MOST_EVENTS] + self._groups(events)
        told.sort(key=lambda event: event.period)
        return list(map(self._entry, told)), len(events[_MOST_EVENTS:])

    def _groups(self, events: list[Event]) -> list[Event]:
        """The largest groups that move together, unless an event tells of them."""
        moves, k = self._moves, self._course.n_clusters
        keys = (moves.period * k + moves.from_cluster) * k + moves.to_cluster
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        told = {(event.period, event.cluster) for event in events}
        groups: list[Event] = []
        for at in np.argsort(-counts, kind="stable"):
            if counts[at] < _SMALLEST_GROUP or len(groups) == _MOST_GROUPS:
                break
            t, left, joined = (int(x[first[at]]) for x in moves[1:4])
            if not told & {(t, left), (t, joined)}:
                groups.append(Event(t, "move", left, joined, moves.node[keys == keys[first[at]]]))
        return groups

    def _entry(self, event: Event) -> dict[str, Any]:
        course, t = self._course, event.period
        is_own = (self._moves.period == t) & np.isin(self._moves.node, event.nodes)
        return event._asdict() | {
            "n_nodes": len(event.nodes),
            "nodes": course.largest(event.nodes, slice(t - 1, t + 1), _NAMED),
            "sizes": course.sizes[t - 1 : t + 1, event.cluster].tolist(),
            "was_there": bool(course.sizes[:t, event.cluster].any()),
            "leaders": [self._leader(k, t) for k in (event.cluster, event.other)],
            "ever": self.ever[is_own].mean() if is_own.any() else None,
        }

    def _leader(self, cluster: int | None, period: int) -> int | None:
        """The largest node that is in a cluster both in a period and in the one before."""
        span = slice(period - 1, period + 1)
        staying = np.flatnonzero((self._course.members[span] == cluster).all(axis=0))
        return next(iter(self._course.largest(staying, span, 1)), None)

    def busiest(self) -> list[tuple[int, int]]:
        """The three periods with most moves, each with its count."""
        counts = np.bincount(self._moves.period)
        return [(t, counts[t]) for t in np.argsort(-counts, kind="stable")[:3] if counts[t]]

    def surest(self) -> list[dict[str, Any]]:
        """The surest moves. Among those that are as sure in whole percents, large nodes lead."""
        chances = (-np.floor(100 * x.clip(max=0.99)) for x in (self._moves.probability, self.ever))
        return self._rows(np.lexsort((-self._edges(), *chances)))

    def largest(self) -> list[dict[str, Any]]:
        """The moves of the nodes with most edges at the time."""
        return self._rows(np.argsort(-self._edges(), kind="stable"))

    def _edges(self) -> Indices:
        return self._course.degrees[self._moves.period, self._moves.node]

    def _rows(self, order: Indices) -> list[dict[str, Any]]:
        rows, edges = [], self._edges()
        for at in order[:_MOST_MOVERS]:
            row = {name: x[at].item() for name, x in self._moves._asdict().items()}
            leaders = [self._leader(row[x], row["period"]) for x in ("from_cluster", "to_cluster")]
            rows.append(row | {"ever": self.ever[at], "edges": edges[at], "leaders": leaders})
        return rows

    def turnover(self) -> dict[str, list[tuple[int, int]]]:
        """Large nodes that are "first" seen late or "last" seen early, each with that period."""
        degrees = self._course.degrees
        units, peaks = degrees.units, np.zeros(degrees.shape[1])
        totals = np.bincount(units.period, degrees.values)
        np.maximum.at(peaks, units.node, degrees.values / totals[units.period])
        large = np.argsort(-peaks, kind="stable")[: max(int(_LARGE * len(peaks)), 1)]
        end = len(degrees) - 1
        first, last = (units.period[units.at(np.array(t), large, "always")] for t in (0, end))
        seen = {"first": (first, 0), "last": (last, end)}
        return {
            which: list(zip(large[t != usual][:_NAMED], t[t != usual], strict=False))
            for which, (t, usual) in seen.items()
        }


def _ever_left(course: Course, moves: Moves, responsibilities: UnitTable) -> Floats:
    """For each move, how far the old cluster's probability falls from the old stay to the new.

    A node that is in a cluster with the chance p at one time, and q at another, has left it in
    between with a chance of at least p - q. That holds even where the date is in doubt.
    """
    highest, lowest = np.zeros(len(moves.node)), np.ones(len(moves.node))
    ways = (highest, np.maximum, moves.from_cluster, -1), (lowest, np.minimum, moves.to_cluster, 1)
    for found, extreme, cluster, step in ways:
        at, period = np.arange(len(found)), moves.period - (step < 0)
        while len(at):  # follow each stay to its end
            t, node = period[at], moves.node[at]
            chance = responsibilities[t, node][np.arange(len(at)), moves.from_cluster[at]]
            found[at] = np.where(course.labels[t, node] < 0, found[at], extreme(found[at], chance))
            period[at] += step
            at = at[(period[at] >= 0) & (period[at] < len(course.labels))]
            at = at[course.members[period[at], moves.node[at]] == cluster[at]]
    return highest - lowest
