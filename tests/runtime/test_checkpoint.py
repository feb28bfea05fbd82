import itertools

import numpy as np
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.runtime import checkpoint
from mdsbm_jax.runtime.runner import Runner
from tests.checks import ARRAYS

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")


class Killed(Exception):
    pass


@pytest.fixture
def fuse(monkeypatch):
    """Counts the steps that are computed, and fails the one numbered `fuse["at"]`."""
    state, original = {"at": None, "count": itertools.count()}, Runner._map

    def counted(self, *arguments):
        if next(state["count"]) == state["at"]:
            raise Killed
        return original(self, *arguments)

    monkeypatch.setattr(Runner, "_map", counted)
    return state


@pytest.mark.parametrize("options", [{}, {"objective": "complete"}, {"init": "random"}])
def test_a_run_that_keeps_dying_ends_with_the_uninterrupted_result(
    planted, tmp_path, fuse, options
):
    whole = mdsbm.select(planted[0], [1, 2, 3, 4, 7], **options)
    lifetime, attempts, resumed = next(fuse["count"]) // 9 + 1, 0, None
    while resumed is None:
        fuse.update(at=lifetime, count=itertools.count())
        attempts += 1
        assert attempts <= 10  # one more for the embedding, which a later K may need again
        try:
            resumed = mdsbm.select(planted[0], [1, 2, 3, 4, 7], checkpoint=tmp_path, **options)
        except Killed:
            continue
    assert attempts > 1
    for k, fit in whole.fits.items():
        for name in (*ARRAYS, "labels", "trace", "n_starts", "n_best"):
            np.testing.assert_array_equal(getattr(resumed.fits[k], name), getattr(fit, name))
    fuse.update(at=0, count=itertools.count())
    again = mdsbm.select(planted[0], [1, 2, 3, 4, 7], checkpoint=tmp_path, **options)
    assert again.best.bic == whole.best.bic


def test_other_data_or_options_are_refused(planted, tmp_path):
    weights = planted[0].weights
    mdsbm.fit(weights, 3, checkpoint=tmp_path)
    kept = (tmp_path / checkpoint.FILE_NAME).read_bytes()
    nudged = weights.copy()
    nudged[tuple(np.argwhere(weights)[0])] *= 1.0001
    for network, k, options, cause in [
        (nudged, 3, {}, "data"),
        (weights, 2, {}, "values of K"),
        (weights, 3, {"seed": 1, "tol": 0.1}, "seed, tol"),
    ]:
        with pytest.raises(ValueError, match=f"differs in its {cause}\\."):
            mdsbm.fit(network, k, checkpoint=tmp_path, **options)
    assert (tmp_path / checkpoint.FILE_NAME).read_bytes() == kept


def test_a_damaged_or_unwritable_checkpoint_is_refused(planted, tmp_path):
    mdsbm.fit(planted[0], 3, checkpoint=tmp_path)
    path = tmp_path / checkpoint.FILE_NAME
    whole = path.read_bytes()
    middle = len(whole) // 2
    for damaged in (b"", whole[:middle], whole[:middle] + b"?!" + whole[middle + 2 :]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="is damaged"):
            mdsbm.fit(planted[0], 3, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="Cannot keep a checkpoint"):
        mdsbm.fit(planted[0], 3, checkpoint=path)
