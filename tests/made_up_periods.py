"""Small networks with periods, whose labels are known. They are drawn without the package."""

import numpy as np

N, T, K = 48, 6, 4
YEARS = [str(year) for year in range(2001, 2001 + T)]


def wandering(moves, seed=0):
    """(T, N) labels. In each period, every node moves to another cluster with the given chance."""
    rng = np.random.default_rng(seed)
    steps = rng.integers(1, K, (T, N)) * (rng.random((T, N)) < moves)
    steps[0] = np.arange(N)
    return np.cumsum(steps, axis=0) % K


def flows(labels, within=0.6, between=0.06, lasts=0.0, seed=0):
    """(T, N, N) weights. A pair keeps its value with the chance `lasts`, and -1 has no edge."""
    rng = np.random.default_rng(seed)
    chances = np.where(labels[:, :, None] == labels[:, None], within, between)
    weights = rng.exponential(size=(T, N, N)) * (rng.random((T, N, N)) < chances)
    for t in range(1, T):
        weights[t] = np.where(rng.random((N, N)) < lasts, weights[t - 1], weights[t])
    return weights * (labels[:, :, None] >= 0) * (labels[:, None] >= 0) * (1 - np.eye(N))
