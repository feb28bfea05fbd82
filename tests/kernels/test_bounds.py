"""The float32 bounds that spare a `hybrid` sweep most of its exact work."""

import jax
import numpy as np
import pytest

from mdsbm_jax import kernels
from mdsbm_jax.kernels import Parameters
from mdsbm_jax.kernels.paper.moves import HybridMoves, Visit
from mdsbm_jax.kernels.paper.tensor import received
from tests import reference
from tests.lists import as_lists

both_forms = pytest.mark.parametrize("listed", [False, True])


def prepared(weights, unknown, listed):
    shares = kernels.prepare(weights, unknown)
    return as_lists(shares) if listed else shares


@jax.jit
def bounds(shares, labels, params):
    moves = HybridMoves(shares, labels, params)
    visits = Visit(np.arange(9), labels, jax.vmap(received, (None, 0))(shares, np.arange(9)))
    return jax.vmap(lambda visit: moves.bounds(moves.start, visit, np.arange(3)))(visits)


@both_forms
@pytest.mark.parametrize("scale", [1e-5, 0.03, 1, 30, 2000])
def test_bounds_are_never_below_the_gain_and_close_to_it(listed, scale):
    for seed, density in enumerate([0.2, 0.5, 1.0]):
        weights, labels, (theta, P, A) = reference.random_case(seed, 2, density)
        unknown = np.random.default_rng(seed).random(weights.shape) < 0.1
        params, x = (theta, P, scale * A), reference.compositions(weights, unknown)
        found = bounds(prepared(weights, unknown, listed), labels, Parameters(*params))
        for node, label in enumerate(labels):
            values = reference.values_after_moving(reference.hybrid, x, labels, *params, node)
            slack = found[node] - (values - values[label])
            assert slack.min() >= 0 and (scale > 1 or slack.max() < 0.06)


@both_forms
@pytest.mark.parametrize("form", ["cpu", "default"])
def test_bounds_hold_with_an_empty_cluster_in_any_place(monkeypatch, listed, form):
    """A CPU skips the last clusters if they are empty, and other devices take all at once."""
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda **forms: forms[form]())
    traced_anew = jax.jit(lambda *arguments: bounds.__wrapped__(*arguments))
    weights, labels, (_, P, A) = reference.random_case(0, 2, 0.5)
    shares, x = prepared(weights, None, listed), reference.compositions(weights)
    for theta in ([0.3, 0.7, 0], [0.3, 0, 0.7], [1.0, 0, 0]):
        found = traced_anew(shares, labels, Parameters(np.array(theta), P, A))
        with np.errstate(divide="ignore"):
            values = reference.values_after_moving(reference.hybrid, x, labels, theta, P, A, 0)
        slack = found[0] - (values - values[labels[0]])
        assert slack.min() >= 0 and slack.max() < 0.06


@both_forms
def test_sweep_matches_brute_force_at_every_scale(listed):
    c_step, moved = jax.jit(kernels.c_step), 0
    for seed, scale in enumerate([1e-4, 0.1, 1, 1, 30, 2000]):
        weights, labels, (theta, P, A) = reference.random_case(seed, 2, 0.5)
        unknown = np.random.default_rng(seed).random(weights.shape) < 0.1
        params, x = (theta, P**4, scale * A), reference.compositions(weights, unknown)
        expected = reference.c_step(reference.hybrid, x, labels, *params)
        found = c_step(prepared(weights, unknown, listed), labels, Parameters(*params))
        assert found.tolist() == expected
        moved += np.sum(labels != expected)
    assert moved > 12
