import errno
from functools import partial

import numpy as np
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.errors import Notice
from mdsbm_jax.models.paper.fitting import sweeping
from mdsbm_jax.runtime import checkpoint
from tests.checks import ARRAYS, assert_same_fit, disk_full_after, killed_after

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")

TIGHT = "950kB"  # one run at a time


@pytest.mark.parametrize("options", [{}, {"objective": "complete"}, {"init": "random"}])
def test_a_run_that_keeps_dying_ends_with_the_uninterrupted_result(planted, tmp_path, options):
    with killed_after() as steps:
        whole = mdsbm.select(planted[0], [1, 2, 3, 4, 7], **options)
    attempts, resumed = 0, None
    while resumed is None:
        attempts += 1
        assert attempts <= 10  # one more for the embedding, which a later K may need again
        with killed_after(len(steps) // 9 + 1):
            resumed = mdsbm.select(planted[0], [1, 2, 3, 4, 7], checkpoint=tmp_path, **options)
    assert attempts > 1
    for k, fit in whole.fits.items():
        for name in (*ARRAYS, "labels", "trace", "n_starts", "n_best"):
            np.testing.assert_array_equal(getattr(resumed.fits[k], name), getattr(fit, name))
    with killed_after() as steps:
        again = mdsbm.select(planted[0], [1, 2, 3, 4, 7], checkpoint=tmp_path, **options)
    assert again.best.bic == whole.best.bic and not steps


@pytest.mark.parametrize("budgets", [(TIGHT, None), (None, TIGHT)])
def test_a_run_resumes_with_another_memory_budget(planted, tmp_path, budgets):
    with killed_after() as steps:
        whole = mdsbm.select(planted[0], range(1, 5))
    with killed_after(len(steps) // 2):
        mdsbm.select(planted[0], range(1, 5), memory=budgets[0], checkpoint=tmp_path)
    with killed_after() as rest:
        resumed = mdsbm.select(planted[0], range(1, 5), memory=budgets[1], checkpoint=tmp_path)
    assert 0 < len(rest) < len(steps)
    for k, fit in whole.fits.items():
        assert_same_fit(resumed.fits[k], fit)


def test_a_sweep_that_is_cut_differently_is_not_handed_the_old_pieces(
    planted, tmp_path, monkeypatch
):
    """More devices make a sweep's segments longer."""
    fit = partial(mdsbm.fit, planted[0], 3, init="random")
    with monkeypatch.context() as patch:
        patch.setitem(sweeping._SEGMENT_WORK, True, 1)
        with killed_after(3) as steps:
            fit(checkpoint=tmp_path)
    assert steps == ["estimate", "classify", "classify"]
    assert_same_fit(fit(checkpoint=tmp_path), fit())


def test_a_checkpoint_of_another_search_is_refused(planted, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT", checkpoint.FORMAT - 1)
        mdsbm.fit(planted[0], 3, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="differs in its format"):
        mdsbm.fit(planted[0], 3, checkpoint=tmp_path)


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


@pytest.mark.parametrize("room", [0, 3000])
def test_a_full_disk_costs_the_checkpoint_and_not_the_fit(planted, tmp_path, room):
    whole = mdsbm.fit(planted[0], 3)
    with disk_full_after(room), pytest.warns(Notice) as said:
        found = mdsbm.fit(planted[0], 3, checkpoint=tmp_path)
    (message,) = [str(x.message) for x in said if x.category is Notice]
    assert f"could not be written to {tmp_path}: File too large" in message
    assert_same_fit(found, whole)
    assert_same_fit(mdsbm.fit(planted[0], 3, checkpoint=tmp_path), whole)


def test_every_fold_says_that_its_checkpoint_is_not_kept(planted, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(checkpoint.Checkpoint, "_write", full)
    with pytest.warns(Notice) as said:
        mdsbm.cross_validate(planted[0], 1, 2, size_corrected=False, checkpoint=tmp_path)
    assert sum("No space left" in str(x.message) for x in said) == 3  # and the whole network
