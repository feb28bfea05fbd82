"""The compact copy of the network that a result keeps, for its plots and predictions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.arrays import freeze, frozen
from mdsbm_jax.network.pairs import Indices, Pairs, Shape, in_layer
from mdsbm_jax.network.tensor import tiles

CODES_PER_NAT = 12
"""A share x is kept as the byte 255 + round(12 log x), and at least 1. Zero is no edge."""

_EDGE_BYTES = 5  # a listed edge stores its target and its code; a dense cell takes one byte
_PIECE = 2**20  # listed edges handled at a time


def encode(log_shares: NDArray[np.floating]) -> NDArray[np.uint8]:
    """Return the one-byte code of each log-share. See `CODES_PER_NAT`."""
    return np.clip(log_shares * CODES_PER_NAT + 255.5, 1, 255).astype(np.uint8)


def decode(codes: NDArray[np.uint8]) -> NDArray[np.float32]:
    """The approximate shares that codes stand for."""
    table = np.exp((np.arange(256, dtype=np.float32) - 255) / CODES_PER_NAT)
    table[0] = 0
    return table[codes]


class Links(NamedTuple):
    """All the edges that some senders have in one layer, by source and then target."""

    source: Indices
    target: Indices
    codes: NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Observed:
    """The network as the model saw it, after `direction` and `fill_zeros` were applied.

    The edges are exact. Each share is stored as a one-byte code, which is accurate to 5% down to
    6e-10 and so is enough for drawing. There is a code either for every cell or, if `targets` is
    given, for every edge, sorted by layer, source and target. `links` reads both forms.
    """

    nodes: tuple[str, ...]
    layers: tuple[str, ...]
    share_codes: NDArray[np.uint8]  # (S, n, n), or (edges,)
    out_degree: NDArray[np.int64]  # (S, n)
    largest_share: NDArray[np.float64]  # (S, n), exact; 0 where a node sends nothing
    has_absences: bool  # false for the original DirSBM, which has no Bernoulli part
    notes: tuple[str, ...] = ()  # how the network was read
    warnings: tuple[str, ...] = ()  # what about the data changes how any fit should be read
    targets: Indices | None = None  # (edges,), int32
    unknown: Pairs | None = None  # int32 and sorted

    def __post_init__(self) -> None:
        freeze(self.share_codes, self.out_degree, self.largest_share, self.targets)
        freeze(*self.unknown or ())

    @property
    def shape(self) -> Shape:
        return len(self.layers), len(self.nodes), len(self.nodes)

    @cached_property
    def in_degree(self) -> NDArray[np.int64]:
        """The (S, n) number of edges that each node receives in each layer."""
        degree = np.zeros_like(self.out_degree)
        if self.targets is None:
            for layer, span in tiles(*degree.shape):
                degree[layer] += (self.share_codes[layer, span] > 0).sum(axis=0, dtype=np.int32)
        else:
            for layer, row in enumerate(degree):
                row += np.bincount(self.targets[self._span(layer)], minlength=len(row))
        return frozen(degree)

    @cached_property
    def _starts(self) -> NDArray[np.int64]:
        """Where the edges of sender i in layer s begin in the list, at s n + i."""
        return np.concatenate([[0], np.cumsum(self.out_degree)])

    def _span(self, layer: int) -> slice:
        n = len(self.nodes)
        return slice(self._starts[layer * n], self._starts[(layer + 1) * n])

    def links(self, layer: int) -> Iterator[Links]:
        """Yield the edges of a layer in pieces of bounded size, each with whole senders."""
        n = len(self.nodes)
        if self.targets is None:
            for _, span in tiles(1, n):
                tile = self.share_codes[layer, span]
                i, j = np.nonzero(tile)
                yield Links(span.start + i, j, tile[i, j])
            return
        starts = self._starts[layer * n : (layer + 1) * n + 1]
        cuts = np.searchsorted(starts, np.arange(starts[0] + _PIECE, starts[-1], _PIECE)).tolist()
        for first, last in zip([0, *cuts], [*cuts, n], strict=True):
            here = slice(starts[first], starts[last])
            source = np.repeat(np.arange(first, last), self.out_degree[layer, first:last])
            yield Links(source, self.targets[here], self.share_codes[here])

    def codes_at(self, layer: int, source: Indices, target: Indices) -> NDArray[np.uint8]:
        """Return the share codes of some pairs of one layer, with 0 where there is no edge."""
        if self.targets is None:
            return self.share_codes[layer, source, target]
        low = self._starts[layer * len(self.nodes) :][source]
        high = end = low + self.out_degree[layer, source]
        while (is_open := low < high).any():
            middle = (low + high) // 2
            is_before = is_open & (self.targets.take(middle, mode="clip") < target)
            low, high = np.where(is_before, middle + 1, low), np.where(is_before, high, middle)
        is_edge = (low < end) & (self.targets.take(low, mode="clip") == target)
        return self.share_codes.take(low, mode="clip") * is_edge

    def unknown_in(self, layer: int) -> Pairs:
        """The unknown pairs of a layer, of which there may be none."""
        return in_layer(self.unknown, layer)

    def compact(self) -> "Observed":
        """Return the same network stored as a list of edges, if that takes less memory."""
        if self.targets is not None or _EDGE_BYTES * self.out_degree.sum() >= self.share_codes.size:
            return self
        pieces = [
            (links.target.astype(np.int32), links.codes)
            for layer in range(len(self.layers))
            for links in self.links(layer)
        ]
        targets, codes = map(np.concatenate, zip(*pieces, strict=True))
        return replace(self, share_codes=codes, targets=targets)
