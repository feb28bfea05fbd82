"""Both models fitted to given labels, on dense arrays. It shares no code with the package.

`weights` is (S, n, n), and `known` marks the pairs that were observed. `paper` and `sized` return
the maximised complete log-likelihood, up to a term that does not depend on the labels, and then
the estimates, each with the layer as its first axis.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammaln, xlogy


def paper(weights, known, labels):
    """The estimates are P and A."""
    return _by_layer(_paper_layer, weights, known, labels)


def sized(weights, known, labels):
    """The estimates are a, b, Omega, -log E[v], the shape of v's posterior, -log r and A."""
    return _by_layer(_sized_layer, weights, known, labels)


def _by_layer(fit_layer, weights, known, labels):
    pairs, sizes = known & ~np.eye(len(labels), dtype=bool), np.bincount(labels)
    edges = (weights > 0) & pairs
    layers = zip(weights * edges, edges, pairs & ~edges, strict=True)
    found = [fit_layer(*layer, np.eye(len(sizes))[labels]) for layer in layers]
    values, *estimates = map(np.array, zip(*found, strict=True))
    return values.sum() + xlogy(sizes, sizes / len(labels)).sum(), *estimates


def _paper_layer(y, edge, absent, members):
    edges, absences = (members.T @ x @ members for x in (edge, absent))
    chance = edges / np.maximum(edges + absences, 1)
    of_ties = (xlogy(edges, chance) + xlogy(absences, 1 - chance)).sum()
    rows = edge.sum(axis=1) > 1
    logs = np.log(np.where(edge[rows], y[rows] / y[rows].sum(axis=1, keepdims=True), 1))
    data = members[rows], edge[rows] @ members, logs @ members
    of_shares, alpha = _maximum(_dirichlet, edges.size, data)
    return of_ties + of_shares, chance, alpha.reshape(edges.shape)


def _sized_layer(y, edge, absent, members):
    n, k = members.shape
    of_ties, found = _maximum(_ties, 2 * n + k * k, (members, edge, absent))
    of_shares, *estimates = _bound_on_shares(y, edge, members.argmax(axis=1), k)
    a, b, rate = np.split(found, [n, 2 * n])
    return of_ties + of_shares, a, b, rate.reshape(k, k), *estimates


def _maximum(function, size, data):
    """The maximum over positive parameters, of a function of their logs, and where it is."""

    def negative(x):
        value, gradient = function(x, *data)
        return -value, -gradient

    limits = {"bounds": [(-12, 9)] * size, "options": {"ftol": 1e-7}}
    found = minimize(negative, np.zeros(size), jac=True, **limits)
    return -found.fun, np.exp(found.x)


def _dirichlet(x, senders, counts, logs):
    alpha = senders @ np.exp(x).reshape(counts.shape[1], -1)
    sums = (counts * alpha).sum(axis=1, keepdims=True)
    value = gammaln(sums).sum() + (alpha * logs - counts * gammaln(alpha)).sum()
    slopes = alpha * (counts * (digamma(sums) - digamma(alpha)) + logs)
    return value, (senders.T @ slopes).ravel()


def _ties(x, members, edge, absent):
    n, k = members.shape
    a, b, rate = np.split(x, [n, 2 * n])
    mean = np.exp(a[:, None] + b + members @ rate.reshape(k, k) @ members.T)
    chance = -np.expm1(-mean)
    slopes = mean * (edge * (1 - chance) / chance - absent)
    gradient = slopes.sum(axis=1), slopes.sum(axis=0), (members.T @ slopes @ members).ravel()
    return np.log(chance[edge]).sum() - mean[absent].sum(), np.concatenate(gradient)


def _bound_on_shares(y, edge, labels, k, steps=30):
    """Coordinate ascent on the variational bound. Each node must have several edges each way."""
    i, j = np.nonzero(edge)
    x, block = y[i, j], labels[i] * k + labels[j]
    alpha, rate, v = np.ones(k * k), np.ones(k * k), np.ones(len(y))

    def posterior(node, other):
        shape = np.bincount(node, alpha[block])
        inverse = np.bincount(node, (alpha * rate)[block] * other * x)
        entropy = (gammaln(shape) + shape - shape * digamma(shape)).sum()
        return shape / inverse, digamma(shape) - np.log(inverse), entropy, shape

    def block_mean(values, prior):
        """With a tenth of an edge at `prior`, for the blocks that have one edge or none."""
        sums, edges = (np.bincount(block, each, k * k) for each in (values, None))
        return (sums + 0.1 * prior) / (edges + 0.1)

    for _ in range(steps):
        u, log_u, of_senders, _ = posterior(i, v[j])
        v, log_v, of_receivers, evidence = posterior(j, u[i])
        scaled, logs = u[i] * v[j] * x, log_u[i] + log_v[j] + np.log(x)
        rate = 1 / block_mean(scaled, scaled.mean())
        gap = -np.log(rate) - block_mean(logs, logs.mean())
        alpha = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    a, r = alpha[block], rate[block]
    bound = (a * (np.log(a * r) + logs - r * scaled) - gammaln(a)).sum() + of_senders + of_receivers
    return bound, -np.log(v), evidence, -np.log(rate).reshape(k, k), alpha.reshape(k, k)
