"""The chain on the labels and the evolving blocks, in loops. It shares no code with the package.

`labels` is (periods, n), with -1 where a node is absent.
"""

from collections import Counter
from itertools import pairwise, product

import numpy as np
from scipy import optimize

CHAIN_STRENGTHS = 8, 32, 128, 512, 4096, 65536
BLOCK_STRENGTHS = 2, 8, 32, 128, 512, 4096, 1e9


def steps(labels):
    """(period, earlier label, label) for every step, and (None, None, label) for an arrival."""
    for path in labels.T:
        seen = [(t, k) for t, k in enumerate(path) if k >= 0]
        yield from [(None, None, k) for _, k in seen[:1]]
        yield from [(t, before, k) for (_, before), (t, k) in pairwise(seen)]


def log_prior(labels, k, rate, strength):
    """Each step is drawn from a Polya urn, of which every period has one for each cluster."""
    drawn, draws, total = Counter(), Counter(), 0.0
    for t, before, label in steps(labels):
        urn = np.ones(k)
        if before is not None:
            urn = strength * np.where(np.arange(k) == before, 1 - rate, rate / (k - 1))
        total += np.log((urn[label] + drawn[t, before, label]) / (urn.sum() + draws[t, before]))
        drawn[t, before, label] += 1
        draws[t, before] += 1
    return total


def estimated(labels, k):
    """The rate of moving, and the strength under which the labels are likeliest."""
    moved = [before != label for _, before, label in steps(labels) if before is not None]
    rate = (sum(moved) + 0.5) / (len(moved) + 1)
    return rate, max(CHAIN_STRENGTHS, key=lambda strength: log_prior(labels, k, rate, strength))


def all_paths(labels, node, scores):
    """Every path that one node could take, and its log-probability up to a constant.

    `scores` is (periods, K), and the other nodes stay where they are.
    """
    k, present = scores.shape[1], np.flatnonzero(labels[:, node] >= 0)
    chain, paths, values = estimated(labels, k), [], []
    for own in product(range(k), repeat=len(present)):
        changed = labels.copy()
        changed[present, node] = own
        paths.append(changed[:, node])
        values.append(log_prior(changed, k, *chain) + scores[present, own].sum())
    return np.array(paths), np.array(values)


def factors(counts, expected):
    """The factors of one table of blocks over all periods, and what they cost.

    Each has the log-likelihood count log(f) - expected (f - 1), and a Gamma prior of mean 1. Both
    the prior and the posterior are normalised by Laplace's method in log(f).
    """
    candidates = []
    for s in BLOCK_STRENGTHS:
        found, cost, evidence = np.empty(counts.shape), 0.0, 0.0
        for at in np.ndindex(counts.shape):
            c, e = counts[at], expected[at]
            x = optimize.brentq(lambda x: c + s - (e + s) * np.exp(x), -30, 30, xtol=1e-15)  # noqa: B023
            own = s * (np.expm1(x) - x) + np.log((e + s) * np.exp(x) / s) / 2
            found[at], cost = np.exp(x), cost + own
            evidence += c * x - e * np.expm1(x) - own
        candidates.append((evidence, found, cost))
    return max(candidates, key=lambda candidate: candidate[0])[1:]
