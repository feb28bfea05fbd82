"""Padding, batching, compiling, the range of K, and Ctrl-C."""

import jax
import numpy as np
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.inference import walk
from mdsbm_jax.models.paper.fitting import tensor
from mdsbm_jax.runtime.runner import Runner
from tests.checks import assert_same_fit, same_partition

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")


@pytest.mark.parametrize("objective", ["hybrid", "complete"])
def test_padded_fit_equals_unpadded(planted, objective):
    options = {"init": "random", "objective": objective}
    padded = mdsbm.select(planted[0], range(1, 5), **options)
    assert padded.criterion == {"hybrid": "bic", "complete": "icl"}[objective]
    for k in (1, 3):
        assert_same_fit(padded.fits[k], mdsbm.fit(planted[0], k, **options))


@pytest.mark.parametrize("objective", ["hybrid", "complete"])
def test_padding_the_nodes_changes_nothing(planted, monkeypatch, objective):
    """With a cluster too many, the search takes many turns, each of which must be the same."""
    padded = mdsbm.fit(planted[0], 4, objective=objective)
    monkeypatch.setattr(tensor, "_PADDING_CELLS", 0)
    assert_same_fit(mdsbm.fit(planted[0], 4, objective=objective), padded)


@pytest.mark.parametrize("init", ["search", "random"])
def test_memory_cuts_the_batch_and_changes_nothing(planted, monkeypatch, init):
    lanes, original = {}, Runner.plan

    def spy(self, step):
        plan = original(self, step)
        lanes[step.function.__name__] = plan.lanes
        return plan

    monkeypatch.setattr(Runner, "plan", spy)
    roomy = mdsbm.select(planted[0], range(1, 5), init=init)
    assert lanes["estimate"] > 2
    tight = mdsbm.select(planted[0], range(1, 5), init=init, memory="400kB")
    assert lanes["estimate"] == 1
    for k in roomy.fits:
        assert_same_fit(tight.fits[k], roomy.fits[k])


def test_seed_decides_the_result(planted):
    first, again, other = (
        mdsbm.fit(planted[0], 3, init="random", max_iter=0, seed=seed) for seed in (1, 1, 2)
    )
    assert_same_fit(first, again)
    assert not same_partition(first.labels, other.labels)


def test_new_data_of_a_similar_size_compiles_nothing(monkeypatch):
    monkeypatch.setenv("MDSBM_NO_CACHE", "1")
    events = []

    def listen(event, duration, **details):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        mdsbm.select(mdsbm.simulate(23, *mdsbm.datasets.scenario(1)[1:])[0], range(1, 4))
        assert any("trace" in event for event in events)
        # A program is lowered once, but compiled again if this XLA refuses one of its options.
        assert 3 <= sum("jaxpr_to_mlir" in event for event in events) <= 4
        events.clear()
        mdsbm.select(mdsbm.simulate(19, *mdsbm.datasets.scenario(3)[1:])[0], range(1, 4), seed=5)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert events == []


def test_summary_and_table(planted):
    selection = mdsbm.select(planted[0], range(1, 5))
    table = selection.table
    assert list(table.n_clusters) == [1, 2, 3, 4] and list(table.chosen) == [0, 0, 1, 0]
    assert table.bic.max() == selection.best.bic and table.icl.idxmax() == 2
    assert "Chosen K = 3" in str(selection) and not selection.warnings
    with pytest.warns(mdsbm.MdsbmWarning, match="K = 3 is the largest tried"):
        mdsbm.select(planted[0], range(1, 4))


def test_range_widens_until_the_criterion_has_peaked():
    net, truth = mdsbm.simulate(160, 0.1 + 0.85 * np.eye(8), 0.5 + 3 * np.eye(8))
    selection = mdsbm.select(net, objective="complete")
    assert {1, 7, 8, 9} <= selection.fits.keys()
    assert same_partition(selection.best.labels, truth)


def test_interrupt_carries_the_finished_fits(planted, monkeypatch):
    original = walk.plain_winners

    def impatient(job, ks):
        if ks[-1] > 4:
            raise KeyboardInterrupt
        return original(job, ks)

    monkeypatch.setattr(walk, "plain_winners", impatient)
    with pytest.raises(KeyboardInterrupt) as stop:
        mdsbm.select(planted[0], [1, 2, 3, 4, 8], init="random")
    assert list(stop.value.selection.fits) == [1, 2, 3, 4]
