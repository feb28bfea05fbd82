"""Each node's probability of being in each cluster.

A pass scores a node's labels with every other label held fixed, which is far too sure. The
probabilities here also allow for evidence that is counted several times, for clusters that a run
could not find, and for the disagreement between independent runs.
"""

from collections.abc import Sequence

import numpy as np

from mdsbm_jax.inference.search.consensus import matching, weights
from mdsbm_jax.inference.state import Floats, Vote
from mdsbm_jax.network.pairs import Indices

# A cluster is idle if its members together prefer it to their second choices by less than this
# many times log n. The best of n nodes gains about log n from a cluster of its own by chance.
_IDLE = 3.0


def averaged(votes: Sequence[Vote], labels: Indices, design_effect: float) -> Floats:
    """(n, K): the weighted mean over the independent runs, with clusters numbered as `labels`."""
    mean = np.zeros(votes[0].scores.shape)
    with np.errstate(under="ignore"):
        for vote, weight in zip(votes, weights(votes), strict=True):
            mean[matching(vote.labels, labels, len(mean))] += weight * _of_run(vote, design_effect)
    return np.ascontiguousarray(mean.T)


def _of_run(vote: Vote, design_effect: float) -> Floats:
    """(K, n): the probabilities in one run, in which the data count 1 / `design_effect` times.

    A run leaves a cluster idle when it cannot tell K clusters apart. If there are K, each of the
    missing ones lies within another, most likely a large one, whose members may belong to either.
    """
    k, n = vote.scores.shape
    proportions = np.maximum(np.bincount(vote.labels, minlength=k), 1)[:, None] / n
    # The scores include the log-proportions, which are no data and so count in full.
    scores = vote.scores / design_effect + (1 - 1 / design_effect) * np.log(proportions)
    chances = np.exp(scores - scores.max(axis=0))
    chances /= chances.sum(axis=0)
    if n_idle := np.count_nonzero(is_idle := _support(vote) < _IDLE * np.log(n)):
        chances /= 1 + n_idle * proportions
        chances[is_idle] += (proportions * chances).sum(axis=0)
    return chances


def _support(vote: Vote) -> Floats:
    """For each cluster, how far its members' scores would fall in their second choices."""
    k, n = vote.scores.shape
    second = np.where(np.arange(k)[:, None] == vote.labels, -np.inf, vote.scores).max(axis=0)
    margin = vote.scores[vote.labels, np.arange(n)] - second
    return np.bincount(vote.labels, margin, k).astype(np.float64)
