"""The design effect, against the correlations of all of a network's cells."""

import numpy as np
import pytest

from mdsbm_jax import Multiplex
from mdsbm_jax.network.shares import edge_list, observe_edges
from mdsbm_jax.results.analysis.dependence import design_effect, label_cost

CHANCE = 0.1


def measured(weights, chance=CHANCE):
    net = Multiplex(weights * (1 - np.eye(weights.shape[1])))
    observed = observe_edges(net, "out", edge_list(net, "out"))
    labels = np.zeros(weights.shape[1], int)
    return design_effect(observed, labels, lambda s, i, j: np.full(len(i), chance))


def ties(n, n_layers, seed=0):
    return 1.0 * (np.random.default_rng(seed).random((n_layers, n, n)) < CHANCE)


@pytest.mark.parametrize("n_layers", [1, 4, 40])
def test_independent_cells_give_exactly_one(n_layers):
    weights = ties(150, n_layers) * np.random.default_rng(1).exponential(size=(n_layers, 150, 150))
    assert measured(weights) == 1


@pytest.mark.parametrize("n", [120, 900])  # every pair, and a sample of them
@pytest.mark.parametrize("copied", [0.4, 0.8, 1])
def test_it_is_the_largest_eigenvalue_of_the_cells_correlations(n, copied):
    rng, edges = np.random.default_rng(2), ties(n, 3)
    upper = np.triu(edges[0], 1)
    edges = np.where(rng.random(edges.shape) < copied, upper + upper.T, edges)
    i, j = np.triu_indices(n, 1)
    correlations = np.corrcoef(np.vstack([edges[:, i, j], edges[:, j, i]]))
    assert measured(edges) == pytest.approx(np.linalg.eigvalsh(correlations)[-1], rel=0.07)


def test_a_complete_network_repeats_itself_through_its_weights():
    weights = np.triu(np.random.default_rng(0).exponential(size=(1, 100, 100)), 1)
    assert measured(weights + weights.swapaxes(1, 2), chance=1.0) == pytest.approx(2, abs=0.1)


def test_the_labels_cost_their_entropy():
    assert label_cost(np.array([0, 0, 2, 5])) == pytest.approx(6 * np.log(2))
