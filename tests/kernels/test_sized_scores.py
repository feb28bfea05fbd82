"""The size-corrected kernel's scores against refitting one node in each cluster by brute force.

The brute force works on dense arrays of the raw weights, and shares no code with the package. It
takes from the kernel only what is held: labels, blocks, sizes and the receivers' scales.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

from mdsbm_jax.kernels import sized
from tests.sized_kernel import by_layer

N, K, S = 60, 3, 2
SPARSE, DENSE = (0.07, 2), (1.2, 1.3)  # the rate between clusters, and its factor within them
update = jax.jit(sized.update)


class Scales(NamedTuple):
    """The Gamma posteriors of one side's scales in one layer."""

    shape: np.ndarray
    mean: np.ndarray


def draw(rate, contrast, seed):
    """Clusters weak enough for some nodes to be in doubt, which is where scores matter."""
    rng, labels = np.random.default_rng(seed), np.arange(N) % K
    same = labels[:, None] == labels[None]
    a, b, pull = rng.lognormal(-0.125, 0.5, (3, S, N))
    rates = a[:, :, None] * b[:, None] * rate * np.where(same, contrast, 1)
    edges = (rng.random((S, N, N)) < -np.expm1(-rates)) & ~np.eye(N, dtype=bool)
    gammas = rng.gamma(np.where(same, contrast**0.4, 1), size=(S, N, N))
    return edges * gammas * pull[:, None] * rng.lognormal(0, 1, (S, N, 1)), labels


def best_size(present, rates):
    """The Bernoulli log-likelihood of one node's pairs, at the size that maximises it."""

    def loss(log_size):
        expected = np.exp(log_size) * rates
        return expected[~present].sum() - np.log(-np.expm1(-expected[present])).sum()

    return -optimize.minimize_scalar(loss, bounds=(-25, 25), method="bounded").fun


def integrated_scale(y, shape, mean, partners):
    """log of the integral, over log u, of exp(E log p(y | u, the partners' scales))."""
    if not len(y):
        return 0.0
    unit = mean / (shape * partners.mean)
    log_u = np.log(shape.sum() / (y / unit).sum()) + np.arange(-16, 4, 0.1)
    at_means = stats.gamma.logpdf(y, shape, scale=unit / np.exp(log_u)[:, None])
    spread = shape @ (special.digamma(partners.shape) - np.log(partners.shape))
    return special.logsumexp(at_means.sum(axis=1)) + spread


def without_lone_edges(weights):
    """A node's only edge says nothing of the weights, and may leave another edge alone."""
    edges = weights > 0
    kept = edges & (edges.sum(axis=0) > 1)[None] & (edges.sum(axis=1) > 1)[:, None]
    return weights if (kept == edges).all() else without_lone_edges(weights * kept)


def one_side(labels, weights, informative, rate, shape, mean, sizes, scales):
    """(N, K): what a node's row adds in each cluster. `sizes` and `scales` are its partners'."""
    scores = np.zeros((N, K))
    for i, k in np.ndindex(N, K):
        others, j = np.arange(N) != i, np.flatnonzero(informative[i])
        partners = Scales(scales.shape[j], scales.mean[j])
        scores[i, k] = best_size(weights[i, others] > 0, (sizes * rate[k, labels])[others])
        blocks = shape[k, labels[j]], mean[k, labels[j]]
        scores[i, k] += integrated_scale(informative[i, j], *blocks, partners)
    return scores


def refitted(weights, labels, rate, shape, mean, sending, receiving, v):
    scores = np.tile(np.log(np.bincount(labels) / N), (N, 1))
    for s in range(S):
        y, blocks = without_lone_edges(weights[s]), (rate[s], shape[s], mean[s])
        alpha = shape[s][labels][:, labels] * (y > 0)
        totals = (alpha / mean[s][labels][:, labels] * y) @ v[s]
        senders = Scales(alpha.sum(axis=1), alpha.sum(axis=1) / np.where(totals > 0, totals, 1))
        receivers = Scales(alpha.sum(axis=0), v[s])
        scores += one_side(labels, weights[s], y, *blocks, receiving[s], receivers)
        scores += one_side(labels, weights[s].T, y.T, *(x.T for x in blocks), sending[s], senders)
    return scores


def compared(network, seed=1):
    """(N, K) scores less that of each node's own cluster, at a converged state: the brute force's,
    the kernel's as a run has them, and the kernel's with a `step_size` of 1.
    """
    weights, truth = draw(*network, seed)
    prepared = sized.prepare(sized.EdgeList(*np.nonzero(weights), weights[weights > 0]), S, N)
    first = jax.tree.map(jnp.asarray, sized.init(prepared, truth, K))
    before = update(prepared.blocks, first, 300)
    found = update(prepared.blocks, before.state, 1)
    assert abs(found.value - before.value) < 1e-4 and not found.state.gains.any()
    newton = update(prepared.blocks, before.state._replace(step_size=jnp.ones(())), 1)

    labels, (nodes, log_pull) = np.asarray(found.state.labels[:N]), by_layer(prepared, found)
    rate, shape, log_mean = map(np.asarray, found.params)
    v = nodes[1, ..., 1] / np.exp(log_pull)  # the kernel's are for balanced weights
    exact = refitted(weights, labels, rate, shape, np.exp(log_mean), *nodes[..., 0], v)
    scores = exact, *(np.asarray(x.scores[:, :N]).T for x in (found, newton))
    return [x - x[np.arange(N), labels][:, None] for x in scores]


def probability_error(scores, exact):
    return np.abs(special.softmax(scores, axis=1) - special.softmax(exact, axis=1)).max()


def slope(scores, exact):
    """By how many times the scores overstate the differences, by least squares."""
    return (scores * exact).sum() / (exact**2).sum()


def test_on_a_sparse_network_the_scores_are_those_of_refitting():
    exact, scores, _ = compared(SPARSE)
    assert (special.softmax(exact, axis=1).max(axis=1) < 0.9).sum() >= 5
    np.testing.assert_array_equal(scores.argmax(axis=1), exact.argmax(axis=1))
    assert np.abs(scores - exact).max() < 0.25
    assert probability_error(scores, exact) < 0.01
    assert slope(scores, exact) == pytest.approx(1, abs=0.01)


def test_on_a_dense_network_the_damped_step_overstates_them_a_little():
    exact, scores, undamped = compared(DENSE)
    assert (special.softmax(exact, axis=1).max(axis=1) < 0.9).sum() >= 5
    np.testing.assert_array_equal(scores.argmax(axis=1), exact.argmax(axis=1))
    assert np.abs(scores - exact).max() < 1.6
    assert probability_error(scores, exact) < 0.2
    assert slope(scores, exact) == pytest.approx(1, abs=0.07)
    # Most of that is the damping, and the rest is the expansion about the present rates.
    assert np.abs(undamped - exact).max() < 0.3
    assert probability_error(undamped, exact) < 0.04
    assert slope(undamped, exact) == pytest.approx(1, abs=0.01)
