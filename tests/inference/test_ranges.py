"""Which K are tried when none is given, on made-up criteria."""

import pytest

from mdsbm_jax.inference.effort import Aim
from mdsbm_jax.inference.ranges import contenders, next_request


def explore(quick, full, n=1000):
    scores, scouted, visits = {}, set(), 0
    while (request := next_request(scores, n) or contenders(scores, scouted, ())) is not None:
        scores |= {k: (quick if request.aim == Aim.SCOUT else full)(k) for k in request.ks}
        scouted = (
            scouted | set(request.ks) if request.aim == Aim.SCOUT else scouted - set(request.ks)
        )
        visits += len(request.ks)
        assert visits < 60
    return scores, scouted


@pytest.mark.parametrize("peak", range(1, 51))
def test_any_peak_is_found_and_searched_in_full_with_its_neighbours(peak):
    scores, scouted = explore(*[lambda k: -abs(k - peak)] * 2)
    assert max(scores, key=scores.get) == peak and max(scores) >= min(peak + 2, 50)
    assert scores.keys() - scouted == {peak - 1, peak, peak + 1} - {0, 51}
    assert len(scores) <= 25


def test_a_peak_that_scouting_misplaces_is_followed():
    scores, scouted = explore(lambda k: -abs(k - 9) - 20, lambda k: -abs(k - 14))
    assert max(scores, key=scores.get) == 14 and not scouted & {13, 14, 15}


@pytest.mark.parametrize("n", [2, 7, 9, 12, 30])
def test_k_stops_at_the_number_of_nodes(n):
    assert max(explore(float, float, n)[0]) == n


def test_listed_neighbours_get_the_full_search_unless_the_best_is_clear():
    scores = {2: 0.0, 5: 3.0, 9: 7.0, 20: 1.0}
    assert contenders(scores, scouted={2, 5, 9, 20}, clear={5}).ks == [5, 9, 20]
    assert contenders(scores, scouted={2, 5, 9, 20}, clear={9}) is None
