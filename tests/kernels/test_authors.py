"""The authors' R functions for the original DirSBM, on the Erasmus network."""

from dataclasses import replace

import numpy as np
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax import kernels


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
def test_one_iteration(erasmus):
    weights, values = erasmus
    want = {name: np.array(value) for name, value in values["one_iteration"].items()}
    shares, labels = kernels.prepare(np.where(weights == 0, 0.001, weights)[None]), want["labels"]
    params = kernels.Parameters(want["theta"], np.ones((1, 3, 3)), want["alpha"][None])
    stats = kernels.statistics(shares, labels, 3)

    hybrid = kernels.hybrid_log_likelihood(params, stats)
    complete = kernels.complete_log_likelihood(params, stats, np.eye(3)[labels])
    assert hybrid == pytest.approx(want["hybrid_log_likelihood"], rel=1e-12)
    assert complete == pytest.approx(want["complete_log_likelihood"], rel=1e-12)
    z = kernels.e_step(params, stats)
    np.testing.assert_allclose(z, want["responsibilities"], rtol=1e-9)
    moved = kernels.c_step(shares, labels, params)
    np.testing.assert_array_equal(moved, want["labels_after_c_step"])
    after = kernels.m_step(kernels.statistics(shares, moved, 3), z)
    np.testing.assert_allclose(after.proportions, want["theta_after_m_step"], rtol=1e-12)
    np.testing.assert_allclose(after.concentration[0], want["alpha_after_m_step"], rtol=1e-5)
    held = mdsbm.fit(weights, 3, init=labels, max_iter=0, fill_zeros=0.001)
    (V,) = replace(held, concentration=want["alpha"][None]).cluster_shares()
    np.testing.assert_allclose(V, want["V_at_start"], rtol=1e-12)
