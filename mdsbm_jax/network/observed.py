"""The compact copy of the network that a result keeps, for its plots and predictions."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.arrays import freeze
from mdsbm_jax.network.attributes import Attributes
from mdsbm_jax.network.covariates import Covariates, Design
from mdsbm_jax.network.layer_table import LayerTable, RowIndex
from mdsbm_jax.network.pairs import Indices, Pairs, Shape, in_layer
from mdsbm_jax.network.tensor import tiles
from mdsbm_jax.network.timeline import Timeline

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

    If the edges are listed, the tables may store only the rows that take part in a layer. These
    are the nodes that have an edge there, in or out, or an unknown pair.
    """

    nodes: tuple[str, ...]
    layers: tuple[str, ...]
    share_codes: NDArray[np.uint8]  # (S, n, n), or (edges,)
    out_degree: LayerTable
    largest_share: LayerTable  # exact; 0 where a node sends nothing
    has_absences: bool  # false for the original DirSBM, which has no Bernoulli part
    notes: tuple[str, ...] = ()  # how the network was read
    warnings: tuple[str, ...] = ()  # what about the data changes how any fit should be read
    targets: Indices | None = None  # (edges,), int32
    unknown: Pairs | None = None  # int32 and sorted
    attributes: Attributes = field(default_factory=Attributes)  # of pairs, only the covariates
    timeline: Timeline | None = None  # of the network's own layers, whatever the `direction`
    covariates: Covariates | None = None

    def __post_init__(self) -> None:
        freeze(self.share_codes, self.targets)
        freeze(*self.unknown or ())

    @property
    def shape(self) -> Shape:
        return len(self.layers), len(self.nodes), len(self.nodes)

    @property
    def rows(self) -> RowIndex:
        """The rows that are stored by every table of this network and of its fits."""
        return self.out_degree.rows

    @cached_property
    def design(self) -> Design | None:
        """The covariates of its pairs, if it was fitted with any."""
        if self.covariates is None:
            return None
        return Design(self.covariates, self.attributes, self.timeline, len(self.layers))

    @cached_property
    def in_degree(self) -> LayerTable:
        """The number of edges that each node receives in each layer."""
        rows, degree = self.rows, np.zeros_like(self.out_degree.values)
        if self.targets is None:
            for layer, span in tiles(*rows.shape):
                is_edge = self.share_codes[layer, span] > 0
                degree[rows.span(layer)] += is_edge.sum(axis=0, dtype=np.int32)
        else:
            for layer in range(len(self.layers)):
                starts = self._starts_in(layer)
                receivers = rows.places(layer, self.targets[starts[0] : starts[-1]])
                degree[rows.span(layer)] = np.bincount(receivers, minlength=len(starts) - 1)
        return LayerTable(rows, degree)

    @cached_property
    def _starts(self) -> NDArray[np.int64]:
        return np.concatenate([[0], np.cumsum(self.out_degree.values)])

    def _starts_in(self, layer: int) -> NDArray[np.int64]:
        """Where the edges of each of a layer's stored rows begin in the list, and the last end."""
        span = self.rows.span(layer)
        return self._starts[span.start : span.stop + 1]

    def links(self, layer: int) -> Iterator[Links]:
        """Yield the edges of a layer in pieces of bounded size, each with whole senders."""
        if self.targets is None:
            for _, span in tiles(1, len(self.nodes)):
                tile = self.share_codes[layer, span]
                i, j = np.nonzero(tile)
                yield Links(span.start + i, j, tile[i, j])
            return
        starts, nodes = self._starts_in(layer), self.rows.nodes(layer)
        cuts = np.searchsorted(starts, np.arange(starts[0] + _PIECE, starts[-1], _PIECE)).tolist()
        for first, last in zip([0, *cuts], [*cuts, len(nodes)], strict=True):
            here = slice(starts[first], starts[last])
            source = np.repeat(nodes[first:last], self.out_degree.stored(layer)[first:last])
            yield Links(source, self.targets[here], self.share_codes[here])

    def links_from(self, layer: int, is_wanted: NDArray[np.bool_]) -> Iterator[Links]:
        """The `links` of only some senders, which are marked among all n."""
        if self.targets is None:
            senders = np.flatnonzero(is_wanted)
            rows = self.share_codes[layer, senders]
            i, j = np.nonzero(rows > 0)
            yield Links(senders[i], j, rows[i, j])
            return
        for source, target, codes in self.links(layer):
            kept = is_wanted[source]
            yield Links(source[kept], target[kept], codes[kept])

    def codes_at(self, layer: int, source: Indices, target: Indices) -> NDArray[np.uint8]:
        """Return the share codes of some pairs of one layer, with 0 where there is no edge."""
        if self.targets is None:
            return self.share_codes[layer, source, target]
        starts, place = self._starts_in(layer), self.rows.places(layer, source)
        low = starts[place]  # at the place -1, that is the layer's end, so nothing is found
        high = end = starts[place + 1]
        while (is_open := low < high).any():
            middle = (low + high) // 2
            is_before = is_open & (self.targets.take(middle, mode="clip") < target)
            low, high = np.where(is_before, middle + 1, low), np.where(is_before, high, middle)
        is_edge = (low < end) & (self.targets.take(low, mode="clip") == target)
        return self.share_codes.take(low, mode="clip") * is_edge

    @cached_property
    def periods(self) -> Indices:
        """The position of each layer's period, which is 0 in a network without periods."""
        return np.resize(0 if self.timeline is None else self.timeline.period_of, len(self.layers))

    @cached_property
    def kinds(self) -> Indices:
        """A number for each layer, which is the same for layers that differ only in period."""
        if self.timeline is None:
            return np.arange(len(self.layers))
        ways = np.arange(len(self.layers) // len(self.timeline.kind_of))
        return np.add.outer(ways * len(self.timeline.kinds), self.timeline.kind_of).ravel()

    def labels_in(self, labels: Indices, layer: int) -> Indices:
        """The (n,) labels that hold in a layer, of labels that are (n,) or else (periods, n)."""
        return labels if labels.ndim == 1 else labels[self.periods[layer]]

    def unknown_in(self, layer: int) -> Pairs:
        """The unknown pairs of a layer, of which there may be none."""
        return in_layer(self.unknown, layer)

    def renumbered(self, layer: int, pairs: Pairs) -> Pairs:
        """Some edges or unknown pairs of a layer, with each end as its place in `rows.nodes`."""
        return Pairs(pairs.layer, *(self.rows.places(layer, ends) for ends in pairs[1:]))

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
