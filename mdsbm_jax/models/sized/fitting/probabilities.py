"""Each node's probability of being in each cluster.

A pass scores a node's labels with every other label held fixed, which is far too sure. The
probabilities here also allow for evidence that is counted several times, for clusters that a run
could not find, and for the disagreement between independent runs.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.constants import CACHED_NUMBERS
from mdsbm_jax.inference.search.consensus import matching, weights
from mdsbm_jax.inference.state import Floats, Vote
from mdsbm_jax.network.pairs import Indices

# A cluster is idle if its members together prefer it to their second choices by less than this
# many times log n. The best of n nodes gains about log n from a cluster of its own by chance.
_IDLE = 3.0
_UNDERFLOW = -600.0  # lower log-chances count as 0, since subnormal numbers are very slow


def averaged(votes: Sequence[Vote], labels: Indices, design_effect: float) -> Floats:
    """(n, K): the weighted mean over the independent runs, with clusters numbered as `labels`."""
    k, n = votes[0].scores.shape
    mean = np.zeros((n, k))
    for vote, weight in zip(votes, weights(votes), strict=True):
        order = np.argsort(matching(vote.labels, labels, k))
        is_idle = _support(vote) < _IDLE * np.log(n)
        proportions = np.maximum(np.bincount(vote.labels, minlength=k), 1)[:, None] / n
        step = max(1, CACHED_NUMBERS // k)
        for span in (slice(first, first + step) for first in range(0, n, step)):
            with np.errstate(under="ignore"):
                found = _of_run(vote.scores[:, span], proportions, is_idle, design_effect)
                mean[span] += weight * found[order].T
    return mean


def _of_run(
    scores: Floats, proportions: Floats, is_idle: NDArray[np.bool_], design_effect: float
) -> Floats:
    """(K, n): the probabilities in one run, in which the data count 1 / `design_effect` times.

    A run leaves a cluster idle when it cannot tell K clusters apart. If there are K, each of the
    missing ones lies within another, most likely a large one, whose members may belong to either.
    """
    # The scores include the log-proportions, which are no data and so count in full.
    scores = scores / design_effect + (1 - 1 / design_effect) * np.log(proportions)
    scores -= scores.max(axis=0)
    chances = np.exp(scores, out=np.zeros_like(scores), where=scores > _UNDERFLOW)
    chances /= chances.sum(axis=0)
    if n_idle := np.count_nonzero(is_idle):
        chances /= 1 + n_idle * proportions
        chances[is_idle] += (proportions * chances).sum(axis=0)
    return chances


def _support(vote: Vote) -> Floats:
    """For each cluster, how far its members' scores would fall in their second choices."""
    k, n = vote.scores.shape
    second = np.where(np.arange(k)[:, None] == vote.labels, -np.inf, vote.scores).max(axis=0)
    margin = vote.scores[vote.labels, np.arange(n)] - second
    return np.bincount(vote.labels, margin, k).astype(np.float64)
