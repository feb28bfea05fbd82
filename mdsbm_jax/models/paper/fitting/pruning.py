"""Merging a start's surplus clusters, those of senders and of receivers each on their own.

The cost of a merge is taken from the fitted blocks: exactly for the edges, and to second order for
the shares. That ranks merges far better than any distance between nodes does.
"""

from typing import NamedTuple

import numpy as np

from mdsbm_jax.inference.state import Floats
from mdsbm_jax.kernels.paper.mean_field import Field

_TINY = 1e-9  # pairs that every block is given, so that an empty one is free to merge
_FREE = 1e-3  # costs up to this are equal, so that rounding does not choose between them
_DOUBT = 0.15  # the relative noise put on costs, which are rough, so that moves differ


class _Blocks(NamedTuple):
    """Each is (layers, clusters to merge, clusters of the other side)."""

    edges: Floats
    gaps: Floats  # pairs with no edge
    log_concentration: Floats

    def turned(self) -> "_Blocks":
        return _Blocks(*(x.swapaxes(1, 2) for x in self))


def prune(field: Field, k_now: int, k: int, rng: np.random.Generator) -> Field:
    """The field with only its first k clusters in use, after the cheapest merges."""
    sending, receiving = field.sending[:k_now], field.receiving[:k_now]
    pairs = np.outer(sending.sum(axis=1), receiving.sum(axis=1))
    chance, alpha = (x[:, :k_now, :k_now] for x in (field.connectivity, field.concentration))
    blocks = _Blocks(chance * pairs + _TINY, (1 - chance) * pairs + _TINY, np.log(alpha))
    for _ in range(k_now - k):
        receiving, blocks = _merge_cheapest(receiving, blocks.turned(), rng, are_senders=False)
        sending, blocks = _merge_cheapest(sending, blocks.turned(), rng, are_senders=True)
    memberships, alpha = np.zeros((2, *field.sending.shape)), np.ones_like(field.concentration)
    memberships[:, :k], alpha[:, :k, :k] = (receiving, sending), np.exp(blocks.log_concentration)
    return field._replace(receiving=memberships[0], sending=memberships[1], concentration=alpha)


def _merge_cheapest(
    members: Floats, blocks: _Blocks, rng: np.random.Generator, are_senders: bool
) -> tuple[Floats, _Blocks]:
    first, second = np.nonzero(np.tri(len(members), k=-1).T)
    a, b = (_Blocks(*(x[:, side] for x in blocks)) for side in (first, second))
    edges, apart = a.edges + b.edges, a.log_concentration - b.log_concentration
    merged = _Blocks(edges, a.gaps + b.gaps, b.log_concentration + apart * a.edges / edges)
    alone = _likelihood(blocks.edges, blocks.gaps).sum(axis=(0, 2))
    cost = alone[first] + alone[second] - _likelihood(edges, merged.gaps).sum(axis=(0, 2))
    # An edge's information on log A is about A + (A + 1) / (2 A + 1).
    weight, alpha = a.edges * b.edges / edges, np.exp(b.log_concentration + apart / 2)
    cost += (weight * (alpha + (alpha + 1) / (2 * alpha + 1)) * apart**2).sum(axis=(0, 2)) / 2
    if are_senders:
        # Scaling a whole row of A leaves its expected shares alone, and so costs much less.
        weight *= alpha
        cost -= ((weight * apart).sum(axis=2) ** 2 / weight.sum(axis=2)).sum(axis=0) / 2
        sizes = members.sum(axis=1) + _TINY
        cost += len(edges) * _likelihood(sizes[first], sizes[second])  # each layer's mixture
    best = (np.fmax(cost, _FREE) * rng.lognormal(0, _DOUBT, len(cost))).argmin()
    kept, freed = first[best], second[best]
    joined, left = members[kept] + members[freed], np.arange(len(members)) != freed
    members, blocks = members[left], _Blocks(*(x[:, left] for x in blocks))
    members[kept] = joined
    for x, pooled in zip(blocks, merged, strict=True):
        x[:, kept] = pooled[:, best]
    return members, blocks


def _likelihood(yes: Floats, no: Floats) -> Floats:
    """Of so many draws of each kind, at the chance that suits them best."""
    both = yes + no
    return yes * np.log(yes / both) + no * np.log(no / both)
