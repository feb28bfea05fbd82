"""The size-corrected model with no K given. The networks share their compiled step."""

from functools import partial

import numpy as np
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.errors import TooLarge
from mdsbm_jax.inference import fitter
from mdsbm_jax.inference.effort import Aim
from mdsbm_jax.inference.fitter import Fitter
from mdsbm_jax.inference.ranges import descent
from mdsbm_jax.inference.search.pool import Pool
from mdsbm_jax.models.sized.fitting import effort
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
    """Sets the first surplus, and pads every K to a width that other tests compile too."""

    def fix(k):
        def padded(_, explored):
            request = descent(k, explored)
            return request and request._replace(width=4)

        monkeypatch.setattr(effort, "descent", padded)

    fix(4)
    monkeypatch.setattr(effort, "_RESTART_COST", 0)
    return fix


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
    set_up = Fitter._set_up

    def narrow(self, job, ks):
        if max(ks) > 2:
            raise TooLarge("Too wide.")
        return set_up(self, job, ks)

    monkeypatch.setattr(Fitter, "_set_up", narrow)
    with pytest.raises(TooLarge):
        select(clear[0])
    surplus(2)
    with pytest.warns(mdsbm.MdsbmWarning, match="K = 2 is the largest tried"):
        assert list(select(clear[0]).fits) == [1, 2]


def test_the_descents_run_stays_if_the_full_search_ends_lower(clear, monkeypatch):
    winners, searched = Fitter._winners, []

    def worse(self, ks, job, *rest):
        found = winners(self, ks, job, *rest)
        if job.aim == Aim.DESCEND:
            return found
        searched.extend(ks)
        return [x._replace(run=x.run._replace(trace=(x.run.value - 1e4,))) for x in found]

    expected = select(clear[0]).best
    monkeypatch.setattr(Fitter, "_winners", worse)
    found = select(clear[0]).best
    assert searched == [3] and found.icl == pytest.approx(expected.icl, abs=1)
    assert (found.n_starts, found.n_best) == (expected.n_starts, expected.n_best)
    np.testing.assert_allclose(found.responsibilities, expected.responsibilities)


def test_an_interrupted_descent_keeps_its_fits_and_resumes(clear, tmp_path, monkeypatch):
    with killed_after() as steps:
        whole = select(clear[0])
    finish = fitter._finish

    def impatient(job, winner):
        if winner.run.n_clusters == 2:
            raise KeyboardInterrupt
        return finish(job, winner)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stop:
        patch.setattr(fitter, "_finish", impatient)
        select(clear[0], checkpoint=tmp_path)
    assert list(stop.value.selection.fits) == [1, 3, 4]
    with killed_after() as rest:
        resumed = select(clear[0], checkpoint=tmp_path)
    assert 0 < len(rest) < len(steps) and resumed.fits.keys() == whole.fits.keys()
    for k, fit in whole.fits.items():
        assert_same_fit(resumed.fits[k], fit)


def test_letting_go_of_losing_runs_changes_nothing(clear, monkeypatch):
    """With a cluster too many, the starts disagree, and several runs are polished."""
    let_go, dropped = Pool.let_go, []

    def spy(pool):
        let_go(pool)
        dropped.extend(run for run in pool.runs.values() if run.state is None)

    monkeypatch.setattr(Pool, "let_go", spy)
    light = select(clear[0], 4, n_init=6).best
    monkeypatch.setattr(Pool, "let_go", lambda pool: None)
    assert dropped
    assert_same_fit(light, select(clear[0], 4, n_init=6).best)
