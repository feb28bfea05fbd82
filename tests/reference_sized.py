"""The size-corrected model in loops over pairs, with SciPy. It shares no code with the package.

`weights` is (S, n, n), and `known` marks the pairs that were observed. `factors` are (S, n, n),
and are what covariates multiply each pair's rate, or its mean weight, by.
"""

import numpy as np
from scipy import special, stats


def pairs(known):
    return ((s, i, j) for s, i, j in zip(*np.nonzero(known), strict=True) if i != j)


def ties(weights, known, labels, rate, sending, receiving, factors=1):
    total, factors = 0.0, np.broadcast_to(factors, weights.shape)
    for s, i, j in pairs(known):
        expected = sending[s, i] * receiving[s, j] * rate[s, labels[i], labels[j]]
        count = stats.poisson(expected * factors[s, i, j])
        total += count.logsf(0) if weights[s, i, j] > 0 else count.logpmf(0)
    return total


def row_density(shares, alpha, rho):
    """Shares times rho, normalised, are Dirichlet. The Jacobian of that map is the rest."""
    if len(shares) == 1:
        return 0.0
    total = shares @ rho
    jacobian = np.log(rho).sum() - len(shares) * np.log(total)
    return stats.dirichlet(alpha).logpdf(shares * rho / total) + jacobian


def log_likelihood(
    weights, known, labels, theta, rate, alpha, mean, sending, receiving, pull, factors=(1, 1)
):
    total = ties(weights, known, labels, rate, sending, receiving, factors[0])
    total += np.log(theta[labels]).sum()
    on_means = np.broadcast_to(factors[1], weights.shape)
    for s, i in np.ndindex(weights.shape[:2]):
        partners = np.flatnonzero((weights[s, i] > 0) & known[s, i])
        if len(partners):
            block = s, labels[i], labels[partners]
            rho = alpha[block] / (mean[block] * pull[s, partners] * on_means[s, i, partners])
            shares = weights[s, i, partners] / weights[s, i, partners].sum()
            total += row_density(shares, alpha[block], rho)
    return total


def bound_on_shares(weights, labels, alpha, mean, u, v, factors=1):
    """E log p(x, u, v) + the entropies. `u[s, i]` and `v[s, j]` are Gamma distributions, for the
    nodes that take part in a layer. Each of those has several edges each way.
    """

    def mean_log(gamma):
        return special.digamma(gamma.args[0]) + np.log(gamma.kwds["scale"])

    total = sum(q.entropy() - mean_log(q) for q in [*u.values(), *v.values()])
    factors = np.broadcast_to(factors, weights.shape)
    for s, i, j in pairs(weights > 0):
        x, block = weights[s, i, j] / weights[s, i].sum(), (s, labels[i], labels[j])
        a, rate = alpha[block], alpha[block] / (mean[block] * factors[s, i, j])
        total += a * (np.log(rate) + mean_log(u[s, i]) + mean_log(v[s, j])) - special.gammaln(a)
        total += (a - 1) * np.log(x) - rate * u[s, i].mean() * v[s, j].mean() * x
    return total


def great_circle(longitude, latitude):
    """(n, n) kilometres, by the haversine formula."""
    east, north = np.radians(longitude), np.radians(latitude)
    across = np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(np.sin((north[:, None] - north) / 2) ** 2 + across))
