"""Draws from the size-corrected model, in time proportional to the edges that are drawn."""

from collections.abc import Iterable, Iterator

import numpy as np

from mdsbm_jax.network.pairs import Indices, first_of_each
from mdsbm_jax.results.blocks import Floats


class Receivers:
    """The receivers of one layer, grouped by cluster and sorted by size for drawing edges."""

    def __init__(self, labels: Indices, receiving: Floats, n_clusters: int) -> None:
        order = np.lexsort((-receiving, labels))
        order = order[receiving[order] > 0]
        ends = np.cumsum(np.bincount(labels[order], minlength=n_clusters))
        self._n_nodes, self._members = len(labels), np.split(order, ends[:-1])
        self._sizes = [receiving[members] for members in self._members]

    def draw(
        self, rng: np.random.Generator, senders: Indices, rates: Floats
    ) -> tuple[Indices, Indices]:
        """Draw the edges of some senders, who may be repeated. Return sorted rows and targets.

        Row r has an edge to j with the chance 1 - exp(-rates[r, c_j] receiving[j]).
        """
        cells = []
        for members, sizes, rate in zip(self._members, self._sizes, rates.T, strict=True):
            if len(members):
                rows, places = _draw_cluster(rng, sizes, rate)
                targets = members[places]
                cells.append((rows * self._n_nodes + targets)[targets != senders[rows]])
        rising = np.sort(np.concatenate([np.zeros(0, np.int64), *cells]))
        return np.divmod(rising[first_of_each(rising)], self._n_nodes)


def _draw_cluster(rng: np.random.Generator, sizes: Floats, rate: Floats) -> tuple[Indices, Indices]:
    """Draw the edges into one cluster, and return their rows and their positions in `sizes`.

    Each pair with a rate above 1 gets its own Bernoulli draw. The other edges are the points of a
    Poisson process, so their cost does not grow with the number of pairs.
    """
    rows = np.arange(len(rate))
    with np.errstate(divide="ignore", over="ignore"):
        n_likely = np.searchsorted(-sizes, -1 / rate)
    tried = np.repeat(rows, n_likely)
    place = np.arange(len(tried)) - np.repeat(np.cumsum(n_likely) - n_likely, n_likely)
    hit = rng.standard_exponential(len(tried)) < rate[tried] * sizes[place]
    smallest = np.append(0, np.cumsum(sizes[::-1]))  # the total size of the m smallest
    rest = smallest[len(sizes) - n_likely]
    drawn = np.repeat(rows, rng.poisson(np.where(rest > 0, rate, 0) * rest))
    rank = np.searchsorted(smallest, rng.random(len(drawn)) * rest[drawn], side="right")
    return np.append(tried[hit], drawn), np.append(place[hit], len(sizes) - rank)


def draw_pair_by_pair(
    rng: np.random.Generator, senders: Indices, rates: Iterable[Floats], n_networks: int
) -> Iterator[tuple[Indices, Indices]]:
    """Like `Receivers.draw`, for several networks, where each sender has its own (n,) `rates`.

    A pair is an edge in a binomial number of the networks, so only those pairs cost more than one
    draw.
    """
    found = []
    for row, (sender, rate) in enumerate(zip(senders, rates, strict=True)):
        times = rng.binomial(n_networks, -np.expm1(-rate))
        times[sender] = 0
        targets = np.flatnonzero(times)
        ranks = rng.random((len(targets), n_networks)).argsort(axis=1)
        found.append((np.full(len(targets), row), targets, ranks < times[targets, None]))
    rows, targets, is_edge = map(np.concatenate, zip(*found, strict=True))
    return ((rows[kept], targets[kept]) for kept in is_edge.T)
