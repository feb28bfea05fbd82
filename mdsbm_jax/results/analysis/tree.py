"""The tree of a fit's clusters: merging them two at a time, and cutting and ordering the result.

A model says what a merge loses in its blocks, through `Blocks`. The loss in the proportions of the
clusters is the same for all models, and is added here.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.blocks import Floats, x_log_x
from mdsbm_jax.results.estimates import Estimates, model_of

LEAST_LOSS = 1e-6
"""What a merge counts as if it loses less, or gains. The heights then rise strictly."""

_REVISED = 30  # the cheapest pairs of other clusters, whose losses are found again after a merge
_CHUNK = 2**15  # pairs times layers times clusters that are handled at a time


class Blocks(Protocol):
    """A model's summary of the blocks of K clusters, from which the loss of a merge follows."""

    def losses(self, first: Indices, second: Indices) -> Floats:
        """The log-likelihood that the blocks would lose by merging each of these pairs alone."""

    def merged(self, first: int, second: int) -> "Blocks":
        """The blocks of K - 1 clusters, with `second` put into `first`, which is the lower."""


class Touched(NamedTuple):
    """The blocks that the merge of a pair would pool, for several pairs.

    A leading axis of 2 is the two clusters. The blocks within the pair are 0 in the first two.
    """

    sent: Floats  # (2, ..., pairs, K): their rows
    received: Floats  # (2, ..., pairs, K): their columns
    within: Floats  # (2, 2, ..., pairs): from each of them to each

    def pools(self) -> tuple[Floats, Floats, Floats]:
        """The three as (parts, ..., pairs, blocks), where the parts of a block become one."""
        return self.sent, self.received, self.within.reshape(4, *self.within.shape[2:], 1)


def touched(table: Floats, first: Indices, second: Indices) -> Touched:
    """Take the rows and columns of some pairs of clusters from a (..., K, K) table."""
    pair, each = (first, second), np.arange(len(first))
    sent, received = (
        np.stack([x[..., k, :] for k in pair]) for x in (table, table.swapaxes(-1, -2))
    )
    for own in pair:
        sent[..., each, own] = received[..., each, own] = 0
    return Touched(sent, received, np.array([[table[..., k, h] for h in pair] for k in pair]))


def pooled(sums: Floats, first: int, second: int, axes: tuple[int, ...] = (-2, -1)) -> Floats:
    """Add the entries of `second` to those of `first` along each axis, and remove them."""
    for axis in axes:
        rest = np.delete(sums, second, axis)
        np.moveaxis(rest, axis, 0)[first] += sums.take(second, axis)
        sums = rest
    return sums


def agglomerate(fit: Estimates) -> Floats:
    """Return the (K - 1, 4) linkage matrix that `Fit.linkage` describes."""
    k = fit.n_clusters
    linkage = np.zeros((k - 1, 4))
    if k == 1:
        return linkage
    blocks, members = model_of(fit).merging(fit), fit.proportions * len(fit.nodes)
    is_empty = np.bincount(fit.labels, minlength=k) == 0
    branches, leaves, height = list(range(k)), [1] * k, 0.0
    losses = np.full((k, k), np.inf)  # of the pairs above the diagonal
    stale = np.triu(np.ones((k, k), bool), 1)
    for step in range(k - 1):
        allowed = np.triu(np.ones_like(stale), 1)
        if is_empty.any():
            allowed &= is_empty[:, None] | is_empty
        # A merge changes the other pairs' losses a little, so only the cheapest are found again.
        cheapest = np.argsort(losses[allowed], kind="stable")[:_REVISED]
        stale.flat[np.flatnonzero(allowed)[cheapest]] = True
        losses[stale] = _losses(blocks, members, len(fit.layers), *np.nonzero(stale))
        best = np.where(stale & allowed, losses, np.inf).argmin()
        a, b = divmod(int(best), len(losses))
        height += max(losses[a, b], LEAST_LOSS)
        leaves[a] += leaves.pop(b)
        linkage[step] = branches[a], branches.pop(b), height, leaves[a]
        branches[a], is_empty[a] = k + step, is_empty[a] & is_empty[b]
        blocks, members = blocks.merged(a, b), pooled(members, a, b, axes=(0,))
        losses, is_empty = np.delete(np.delete(losses, b, 0), b, 1), np.delete(is_empty, b)
        stale = np.zeros(losses.shape, bool)
        stale[:a, a] = stale[a, a + 1 :] = True
    return linkage


def _losses(
    blocks: Blocks, members: Floats, n_layers: int, first: Indices, second: Indices
) -> Floats:
    """The loss in the blocks, less what the labels gain by having one cluster fewer."""
    step = max(1, _CHUNK // (n_layers * len(members)))
    chunks = [slice(start, start + step) for start in range(0, len(first), step)]
    lost = np.concatenate([blocks.losses(first[chunk], second[chunk]) for chunk in chunks])
    a, b = members[first], members[second]
    return lost + x_log_x(a) + x_log_x(b) - x_log_x(a + b)


def branches_of(linkage: Floats) -> list[list[int]]:
    """The clusters under each leaf and then each merge, in the order in which they are drawn.

    >>> branches_of(np.array([[0, 2, 1.5, 2], [3, 1, 4.0, 3]]))
    [[0], [1], [2], [0, 2], [0, 2, 1]]
    """
    branches = [[cluster] for cluster in range(len(linkage) + 1)]
    for first, second in linkage[:, :2].astype(int).tolist():
        branches.append(branches[first] + branches[second])
    return branches


def leaf_order(linkage: Floats) -> NDArray[np.intp]:
    """The clusters in an order in which each branch of the tree is one unbroken run."""
    return np.array(branches_of(linkage)[-1])


def cut(linkage: Floats, sizes: NDArray[np.integer], k: int) -> NDArray[np.int64]:
    """The group of each cluster when k groups are left, from the nodes in each cluster.

    Groups count from 0, largest first. If no two occupied clusters have been merged, each keeps
    its own number.
    """
    n_clusters = len(sizes)
    groups = np.arange(n_clusters)
    if k >= np.count_nonzero(sizes):
        return groups
    for branch in branches_of(linkage)[n_clusters : 2 * n_clusters - k]:
        groups[branch] = min(branch)
    groups = np.unique(groups, return_inverse=True)[1]
    return np.argsort(np.argsort(-np.bincount(groups, sizes), kind="stable"))[groups]
