"""The walk with no K given: on made-up criteria, and for the size-corrected model."""

from functools import partial

import numpy as np
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.errors import TooLarge
from mdsbm_jax.inference import walk
from mdsbm_jax.inference.search.widths import Widths
from mdsbm_jax.inference.walk import Walk, next_k
from mdsbm_jax.models.sized.fitting import effort, problem
from tests.checks import assert_same_fit, killed_after, same_partition

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")

select = partial(mdsbm.select, size_corrected=True)


@pytest.fixture(scope="module")
def clear():
    layers = np.ones((2, 1, 1))
    blocks = layers * (0.2 + 0.5 * np.eye(3)), layers * np.ones((3, 3))
    mean = layers * (1 + 4 * np.eye(3))
    return mdsbm.simulate(60, *blocks, size_spread=(0.5, 1.5), block_weight=mean, seed=1)


@pytest.fixture(autouse=True)
def surplus(monkeypatch):
    """Sets the first surplus. The width is one that other tests compile too."""

    def fix(k):
        monkeypatch.setattr(problem, "surplus", lambda *_: k)

    fix(4)
    monkeypatch.setattr(effort, "_RESTART_COST", 0)
    return fix


def visited(criterion, most=1000):
    scores = {k: criterion(k) for k in (1, min(16, most))}
    while k := next_k(scores, most):
        assert k not in scores and len(scores) < 30
        scores[k] = criterion(k)
    return scores


def test_any_peak_is_found_with_both_its_neighbours():
    for peak in range(1, 300):
        scores = visited(lambda k, peak=peak: -abs(k - peak))
        assert {1, max(peak - 1, 1), peak, peak + 1} <= scores.keys()
        assert max(scores) <= max(16, 2.3 * peak)


def test_steps_are_long_far_from_the_peak_and_stop_below_it():
    assert list(visited(lambda k: -abs(k - 7))) == [1, 16, 12, 9, 7, 5, 6, 8]


@pytest.mark.parametrize("most", [1, 2, 7, 9, 12, 30, 70])
def test_k_stops_at_the_most_that_is_possible(most):
    assert max(visited(float, most)) == most


def test_the_peak_is_found_and_has_the_full_search(clear):
    found = select(clear[0])
    assert list(found.fits) == [1, 2, 3, 4] and not found.warnings
    assert same_partition(found.best.labels, clear[1]) and found.best.repeatability.min() > 0.9
    assert all(fit.converged for fit in found.fits.values())
    assert found.fits[2].n_starts == 1 and found.best.n_best >= 4


def test_the_surplus_grows_while_the_criterion_rises(clear, surplus):
    surplus(2)
    found = select(clear[0])
    assert max(found.fits) == 4 and same_partition(found.best.labels, clear[1])


def test_the_range_ends_where_the_memory_does(clear, surplus, monkeypatch):
    job_for = Widths.job_for

    def narrow(self, k):
        if k > 2:
            raise TooLarge("Too wide.")
        return job_for(self, k)

    monkeypatch.setattr(Widths, "job_for", narrow)
    with pytest.raises(TooLarge):
        select(clear[0])
    surplus(2)
    with pytest.warns(mdsbm.MdsbmWarning, match="K = 2 is the largest tried"):
        assert list(select(clear[0]).fits) == [1, 2]


def test_a_fit_stays_if_a_later_leader_has_a_lower_criterion(clear, monkeypatch):
    ranking, seen = walk._ranking, []

    def worse(job, starts):
        runs = ranking(job, starts)
        runs = [x._replace(trace=(x.value - 1e4 * (x.n_clusters in seen),)) for x in runs]
        seen.extend(run.n_clusters for run in runs)
        return runs

    expected = select(clear[0]).best
    monkeypatch.setattr(walk, "_ranking", worse)
    found = select(clear[0]).best
    assert len(seen) > len(set(seen)) and found.icl == pytest.approx(expected.icl, abs=1)
    assert (found.n_starts, found.n_best) == (expected.n_starts, expected.n_best)
    np.testing.assert_allclose(found.responsibilities, expected.responsibilities)


def test_an_interrupted_descent_keeps_its_fits_and_resumes(clear, tmp_path, monkeypatch):
    with killed_after() as steps:
        whole = select(clear[0])
    keep = Walk._keep

    def impatient(self, record, winner):
        if winner.run.n_clusters == 2:
            raise KeyboardInterrupt
        return keep(self, record, winner)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stop:
        patch.setattr(Walk, "_keep", impatient)
        select(clear[0], checkpoint=tmp_path)
    assert list(stop.value.selection.fits) == [1, 3, 4]
    with killed_after() as rest:
        resumed = select(clear[0], checkpoint=tmp_path)
    assert 0 < len(rest) < len(steps) and resumed.fits.keys() == whole.fits.keys()
    for k, fit in whole.fits.items():
        assert_same_fit(resumed.fits[k], fit)
