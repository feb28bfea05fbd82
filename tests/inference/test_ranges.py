"""Which K are tried when none is given, on made-up criteria."""

from functools import partial
from types import SimpleNamespace

import pytest

from mdsbm_jax.inference.effort import Aim
from mdsbm_jax.inference.ranges import Explored, contenders, descent, strides

DESCENT = partial(descent, 16)


def explore(plan, quick, full, most=1000, is_small=True):
    """The criteria, the K that were only scouted, and the requests."""
    problem, scores, scouted, kept, requests = SimpleNamespace(is_small=is_small), {}, set(), [], []
    while (request := plan(Explored(problem, scores, scouted, most))) is not None:
        is_full = request.aim == Aim.ANSWER
        if request.needed is not None:
            assert set(request.needed) <= set(kept)
            kept = list(request.needed)
        kept += request.ks
        scores |= {k: (full if is_full else quick)(k) for k in request.ks}
        scouted = scouted - set(request.ks) if is_full else scouted | set(request.ks)
        requests.append(request)
        assert len(requests) < 40 and max(request.ks) <= (request.width or most) <= most
    return scores, scouted, requests


def peaked(peak):
    return [lambda k: -abs(k - peak)] * 2


def test_a_descent_finds_any_peak_and_searches_it_alone_in_full():
    for peak in range(1, 300):
        scores, scouted, requests = explore(DESCENT, *peaked(peak))
        assert max(scores, key=scores.get) == peak
        assert {1, max(peak - 1, 1), peak + 1} <= scores.keys()
        assert scores.keys() - scouted == {peak}
        assert sum(request.aim == Aim.ANSWER for request in requests) == 1
        widths = {request.width for request in requests}
        assert widths <= {16, 32, 64, 128, 256, 512} and max(widths) <= max(16, 2.3 * peak)


def test_a_descent_takes_long_steps_far_from_the_peak_and_stops_below_it():
    requests = explore(DESCENT, *peaked(7))[2]
    assert [request.ks for request in requests] == [[1, 16], [12], [9], [7], [5], [6], [8], [7]]


def test_a_large_network_has_its_full_search_without_padding():
    requests = explore(DESCENT, *peaked(10), is_small=False)[2]
    assert {request.width for request in requests[:-1]} == {16} and requests[-1].width == 10


def test_strides_find_any_peak_and_search_it_in_full_with_its_neighbours():
    for peak in range(1, 130):
        scores, scouted, _ = explore(strides, *peaked(peak))
        assert max(scores, key=scores.get) == peak and max(scores) >= peak + 2
        assert scores.keys() - scouted == {peak - 1, peak, peak + 1} - {0}
        assert len(scores) <= (25 if peak <= 50 else 32)


def test_strides_follow_a_peak_that_scouting_misplaces():
    scores, scouted, _ = explore(strides, lambda k: -abs(k - 9) - 20, lambda k: -abs(k - 14))
    assert max(scores, key=scores.get) == 14 and not scouted & {13, 14, 15}


@pytest.mark.parametrize("plan", [DESCENT, strides])
@pytest.mark.parametrize("most", [1, 2, 7, 9, 12, 30, 70])
def test_k_stops_at_the_most_that_is_possible(plan, most):
    scores, scouted, _ = explore(plan, float, float, most)
    assert max(scores) == most and most not in scouted


def test_listed_neighbours_get_the_full_search_unless_the_best_is_clear():
    scores = {2: 0.0, 5: 3.0, 9: 7.0, 20: 1.0}
    assert contenders(scores, scouted={2, 5, 9, 20}, clear={5}).ks == [5, 9, 20]
    assert contenders(scores, scouted={2, 5, 9, 20}, clear={9}) is None
