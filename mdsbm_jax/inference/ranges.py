"""Which values of K to fit when none is given, and which of them share compiled code."""

from collections.abc import Collection, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from mdsbm_jax.inference.effort import Aim
from mdsbm_jax.inference.estimator import Problem

_FALLS = 2  # the range goes this far past the best K, to show that the criterion has peaked
_STRIDES = ((1, 2, 3, 4, 5, 6, 7), (8, 9, 10), (13,), (17,), (21,), (27,), (34,), (42,), (50,))
_WIDTHS = 4, 7, 13, 21, 34, 50  # that those, and any K between them, are padded to
_LEAST_FILL = 0.6  # of a width that a K must fill to share it, as padding costs K^2


class Request(NamedTuple):
    ks: Sequence[int]
    aim: Aim = Aim.ANSWER


class Group(NamedTuple):
    ks: list[int]
    width: int


def next_request(scores: Mapping[int, float], n: int) -> Request | None:
    """The values of K to scout next, or None once the criterion's peak is found.

    It takes growing strides until the criterion falls, and then closes in on the peak. `scores` are
    the criteria so far.
    """
    top, best = max(scores, default=0), max(sorted(scores), key=scores.__getitem__, default=0)
    if top < min(best + _FALLS, n, _WIDTHS[-1]):
        stride = next(ks for ks in _STRIDES if ks[-1] > top)
        return Request(sorted({min(k, n) for k in stride}), Aim.SCOUT)
    below = max((k for k in scores if k < best), default=best)
    above = min((k for k in scores if k > best), default=best)
    if halfway := {(below + best + 1) // 2, (best + above) // 2} - scores.keys():
        return Request(sorted(halfway), Aim.SCOUT)
    return None


def contenders(
    scores: Mapping[int, float], scouted: Collection[int], clear: Collection[int]
) -> Request | None:
    """The best K and its neighbours, where they have had only a quick search.

    None of them needs a full search if the best K is `clear`, which means that its starts agree.
    """
    ks = sorted(scores)
    best = ks.index(max(ks, key=scores.__getitem__))
    wanted = [k for k in ks[max(best - 1, 0) : best + 2] if k in scouted]
    return Request(wanted) if wanted and ks[best] not in clear else None


def groups(ks: Sequence[int], problem: Problem) -> list[Group]:
    """Group similar K, which are padded to the largest of them and share compiled code.

    For a large network, the padding would cost more than compiling each K does.
    """
    found: list[Group] = []
    for k in sorted(ks, reverse=True):
        width = found[-1].width if found else float("inf")
        if width <= _narrow(problem) or (problem.is_small and k > _LEAST_FILL * width):
            found[-1].ks.insert(0, k)
        else:
            found.append(Group([k], k))
    return found[::-1]


def standard_groups(ks: Sequence[int], problem: Problem) -> list[Group]:
    """Group K so that each is padded to the same width, whatever else is asked for."""

    def width(k: int) -> int:
        least = max(k, _narrow(problem))
        wide = next(w for w in _WIDTHS if w >= least) if problem.is_small else least
        return min(wide, len(problem.observed.nodes))

    return [Group(list(same), wide) for wide, same in groupby(sorted(ks), width)]


def _narrow(problem: Problem) -> int:
    """The number of clusters up to which padding costs next to nothing."""
    return max(problem.free_width, _WIDTHS[0] * problem.is_small)
