"""Which values of K to fit when none is given, and which of them share compiled code."""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain, count, groupby, pairwise
from typing import NamedTuple

from mdsbm_jax.inference.effort import Aim
from mdsbm_jax.inference.estimator import Problem

_STEP = 0.8  # the ratio of one K to the next above it, far from the peak
_FALLS = 2  # strides go this far past the best K, to show that the criterion has peaked
_STRIDES = ((1, 2, 3, 4, 5, 6, 7), (8, 9, 10), (13,), (17,), (21,), (27,), (34,), (42,), (50,))
_WIDTHS = 4, 7, 13, 21, 34, 50  # that those, and any K between them, are padded to
_LEAST_FILL = 0.6  # of a width that a K must fill to share it, as padding costs K^2


class Request(NamedTuple):
    ks: Sequence[int]
    aim: Aim = Aim.ANSWER
    width: int = 0  # that they are all padded to, if they are not to be grouped by their size
    needed: Collection[int] | None = None  # the only earlier K whose runs are still of use
    keeps_higher: bool = False  # whether the earlier run at a K stays if its criterion is higher


class Group(NamedTuple):
    ks: list[int]
    width: int


class Explored(NamedTuple):
    """What is known of the range of K so far."""

    problem: Problem
    scores: Mapping[int, float]  # the criterion at each K
    scouted: Collection[int]  # the K that have had less than a full search
    most: int  # clusters that the nodes and the memory allow


def descent(surplus: int, explored: Explored) -> Request | None:
    """Merge down from a surplus of clusters to the criterion's peak, and search that K in full.

    Each step goes into the wider of the two gaps beside the best K: a fifth down from its upper
    end, but no further than its middle. If the criterion falls with the first step from the
    surplus, the peak may lie above, and the surplus is doubled.
    """
    problem, scores, scouted, most = explored

    def width(k: int) -> int:
        return min(next(wide for i in count() if (wide := surplus * 2**i) >= k), most)

    if not scores:
        return Request(sorted({1, width(1)}), Aim.DESCEND, width(1))
    below, best, above = around = _around_best(scores)
    if best == above < most and below >= int(_STEP * best):
        return Request([width(best + 1)], Aim.DESCEND, width(best + 1), around)
    if gaps := [(low, high) for low, high in pairwise(around) if high - low > 1]:
        low, high = max(gaps, key=lambda gap: gap[1] / gap[0])
        k = max(int(_STEP * high), (low + high) // 2)
        return Request([k], Aim.DESCEND, width(k), around)
    if best not in scouted:
        return None
    # For a large network, the full search would spend more on padding than on compiling.
    wide = width(best) if problem.is_small else best
    return Request([best], Aim.ANSWER, wide, around, keeps_higher=True)


def strides(explored: Explored) -> Request | None:
    """Stride up until the criterion falls, close in on its peak, and search that K in full, with
    its neighbours. This suits a model for which a surplus of clusters costs too much.
    """
    _, scores, scouted, most = explored
    if not scores:
        return Request(sorted({min(k, most) for k in _STRIDES[0]}), Aim.SCOUT)
    top, (below, best, above) = max(scores), _around_best(scores)
    if top < min(best + _FALLS, most):
        stride = next((ks for ks in _STRIDES if ks[-1] > top), [_standard_width(top + 1)])
        return Request(sorted({min(k, most) for k in stride}), Aim.SCOUT)
    if halfway := {(below + best + 1) // 2, (best + above) // 2} - scores.keys():
        return Request(sorted(halfway), Aim.SCOUT)
    return contenders(scores, scouted, ())


def _around_best(scores: Mapping[int, float]) -> tuple[int, int, int]:
    """The best K, between the nearest K on either side. It stands in for one that is absent."""
    ks = sorted(scores)
    best = ks.index(max(ks, key=scores.__getitem__))
    return ks[max(best - 1, 0)], ks[best], ks[min(best + 1, len(ks) - 1)]


def contenders(
    scores: Mapping[int, float],
    scouted: Collection[int],
    clear: Collection[int],
    descended: Collection[int] = (),
) -> Request | None:
    """The best K and its neighbours, where they have had only a quick search.

    None of them needs a full search if the best K is `clear`, which means that its starts agree.
    If it has had only a step of the descent, that is not yet known, so it is searched first.
    """
    below, best, above = _around_best(scores)
    if best in descended:
        return Request([best], keeps_higher=True)
    wanted = sorted(k for k in {below, best, above} if k in scouted)
    if not wanted or best in clear:
        return None
    return Request(wanted, keeps_higher=any(k in descended for k in wanted))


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
        wide = _standard_width(least) if problem.is_small else least
        return min(wide, len(problem.observed.nodes))

    return [Group(list(same), wide) for wide, same in groupby(sorted(ks), width)]


def _standard_width(k: int) -> int:
    """Beyond the widths that are listed, each stride has one of its own."""
    further = (round(_WIDTHS[-1] / _STEP**i) for i in count(1))
    return next(width for width in chain(_WIDTHS, further) if width >= k)


def _narrow(problem: Problem) -> int:
    """The number of clusters up to which padding costs next to nothing."""
    return max(problem.free_width, _WIDTHS[0] * problem.is_small)
