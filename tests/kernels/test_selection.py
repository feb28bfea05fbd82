"""The public starts and criteria of the paper's model, against `fit` and `select`."""

import jax
import numpy as np
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax import kernels
from tests.checks import same_partition

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")


@jax.jit
def vmapped_selection(shares):
    """As in the notebook."""
    ks, width = np.arange(1, 8), 7
    points = kernels.embed(shares, width + 5, jax.random.key(0))

    def run(key, k):
        def iterate(_, carry):
            labels, stats, params = carry
            z = kernels.e_step(params, stats)
            labels = kernels.c_step(shares, labels, params, n_clusters=k)
            stats = kernels.statistics(shares, labels, width)
            return labels, stats, kernels.m_step(stats, z, params.concentration)

        labels = kernels.start(shares, points, k, width, key)
        stats = kernels.statistics(shares, labels, width)
        params = kernels.m_step(stats, jax.nn.one_hot(labels, width))
        labels, stats, params = jax.lax.fori_loop(0, 3, iterate, (labels, stats, params))
        return labels, kernels.bic(params, stats, k)

    over_k = jax.vmap(jax.vmap(run, (0, None)), (None, 0))
    return over_k(jax.random.split(jax.random.key(1), 3), ks)


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 3, 6, 8])
def test_vmapped_selection_finds_what_select_does(number):
    net, truth = mdsbm.simulate(*mdsbm.datasets.scenario(number), seed=1)
    labels, bics = vmapped_selection(kernels.prepare(net.weights))
    k, restart = np.unravel_index(bics.argmax(), bics.shape)
    chosen = mdsbm.select(net, range(1, 8)).best
    assert k + 1 == chosen.n_clusters and same_partition(labels[k, restart].tolist(), truth)
    assert bics.max() == pytest.approx(chosen.bic, abs=0.1)


def test_the_criteria_are_those_of_a_fit_and_an_empty_layer_costs_nothing(planted):
    fit = mdsbm.fit(planted[0], 3, init=planted[1])
    weights = np.concatenate([planted[0].weights, np.zeros((1, 50, 50))])
    stats = kernels.statistics(kernels.prepare(weights), fit.labels, 3)
    blocks = (
        np.concatenate([x, np.full((1, 3, 3), spare)])
        for x, spare in ((fit.connectivity, 0), (fit.concentration, 1))
    )
    params = kernels.Parameters(fit.proportions, *blocks)
    assert kernels.bic(params, stats, 3) == pytest.approx(fit.bic, rel=1e-10)
    assert kernels.icl(params, stats, fit.responsibilities, 3) == pytest.approx(fit.icl, rel=1e-10)
