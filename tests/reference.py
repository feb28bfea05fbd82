"""The paper's equations, one loop for each sum. It shares no code with the package."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, logsumexp


def compositions(weights, unknown=None):
    """The shares of the known edges, with NaN for an unknown pair."""
    if unknown is not None:
        return np.where(unknown, np.nan, compositions(np.where(unknown, 0, weights)))
    x = np.zeros(weights.shape)
    for s, layer in enumerate(weights):
        for i, row in enumerate(layer):
            sent = sum(y for j, y in enumerate(row) if j != i)
            for j, y in enumerate(row):
                if j != i and y > 0:
                    x[s, i, j] = y / sent
    return x


def log(p):
    return math.log(p) if p > 0 else -math.inf


def log_density(x, labels, P, A, s, i, k):
    """log p(e_i, x_i | c_i = k, the other labels) in layer s."""
    value, alpha_sum, edges = 0.0, 0.0, 0
    for j, h in enumerate(labels):
        if j == i or math.isnan(x[s, i, j]):
            continue
        if x[s, i, j] > 0:
            alpha = A[s, k, h]
            value += log(P[s, k, h]) - math.lgamma(alpha) + (alpha - 1) * math.log(x[s, i, j])
            alpha_sum += alpha
            edges += 1
        else:
            value += log(1 - P[s, k, h])
    return value + math.lgamma(alpha_sum + (edges == 0))


def hybrid(x, labels, theta, P, A):
    return sum(
        logsumexp([log(t) + log_density(x, labels, P, A, s, i, k) for k, t in enumerate(theta)])
        for s in range(len(x))
        for i in range(len(labels))
    )


def joint(x, labels, theta, P, A, i, k):
    return log(theta[k]) + sum(log_density(x, labels, P, A, s, i, k) for s in range(len(x)))


def complete(x, labels, theta, P, A, z=None):
    z = np.eye(len(theta))[labels] if z is None else z
    return sum(z[i, k] * joint(x, labels, theta, P, A, i, k) for i, k in np.argwhere(z > 0))


def e_step(x, labels, theta, P, A):
    scores = np.array(
        [
            [joint(x, labels, theta, P, A, i, k) for k in range(len(theta))]
            for i in range(x.shape[1])
        ]
    )
    return np.exp(scores - logsumexp(scores, axis=1, keepdims=True))


def values_after_moving(objective, x, labels, theta, P, A, node):
    trials = [[k if j == node else c for j, c in enumerate(labels)] for k in range(len(theta))]
    return np.array([objective(x, trial, theta, P, A) for trial in trials])


def c_step(objective, x, labels, theta, P, A, order=None):
    """Brute force: the whole objective for every label of every node."""
    labels = list(labels)
    for node in range(len(labels)) if order is None else order:
        if objective is complete and labels.count(labels[node]) == 1:
            continue
        labels[node] = int(np.argmax(values_after_moving(objective, x, labels, theta, P, A, node)))
    return labels


def m_step(x, labels, z):
    n_layers, n, K = len(x), *z.shape
    P, A = np.zeros((2, n_layers, K, K))
    for s, k, h in np.ndindex(P.shape):
        pairs = [(i, j) for i in range(n) for j in range(n) if i != j and labels[j] == h]
        pairs = [(i, j) for i, j in pairs if not math.isnan(x[s, i, j])]
        possible = sum(z[i, k] for i, _ in pairs)
        P[s, k, h] = sum(z[i, k] for i, j in pairs if x[s, i, j] > 0) / possible
    for s, k in np.ndindex(n_layers, K):
        A[s, k] = minimize(
            _dirichlet_loss,
            np.ones(K),
            (x[s], labels, z[:, k]),
            method="L-BFGS-B",
            jac=True,
            bounds=[(1e-6, 1e4)] * K,
            options={"ftol": 0, "gtol": 1e-9},
        ).x
    return z.sum(axis=0) / n, P, A


def _dirichlet_loss(alpha, x, labels, weights):
    value, gradient = 0.0, np.zeros(len(alpha))
    for i, weight in enumerate(weights):
        receivers = np.flatnonzero(x[i] > 0)
        if len(receivers):
            alpha_sum = sum(alpha[labels[j]] for j in receivers)
            value += weight * math.lgamma(alpha_sum)
            for j in receivers:
                a = alpha[labels[j]]
                value += weight * ((a - 1) * math.log(x[i, j]) - math.lgamma(a))
                gradient[labels[j]] += weight * (digamma(alpha_sum) - digamma(a) + np.log(x[i, j]))
    return -value, -gradient


def expected_shares(x, labels, A):
    """W and V."""
    W, V = np.zeros(x.shape), np.zeros(A.shape)
    for s, i, j in np.argwhere(x > 0):
        W[s, i, j] = A[s, labels[i], labels[j]]
        V[s, labels[i], labels[j]] += A[s, labels[i], labels[j]]
    for matrix in (W, V):
        for row in matrix.reshape(-1, matrix.shape[-1]):
            if row.sum() > 0:
                row /= row.sum()
    return W, V


def random_case(seed, n_layers, density, n=9, K=3):
    """Weights with a silent row and a row of one edge, labels, and parameters."""
    rng = np.random.default_rng([seed, n_layers])
    weights = rng.gamma(0.8, size=(n_layers, n, n)) * (rng.random((n_layers, n, n)) < density)
    weights[0, 1] = weights[-1, 2] = 0
    weights[-1, 2, 3] = 5.0
    weights[:, range(n), range(n)] = 0
    shape = n_layers, K, K
    params = rng.dirichlet([3] * K), rng.uniform(0.1, 0.9, shape), rng.lognormal(0, 0.8, shape)
    return weights, rng.permutation(np.arange(n) % K), params
