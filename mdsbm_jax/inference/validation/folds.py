"""Dividing a network's pairs of nodes into folds, without an n x n array.

A pair is hidden in both directions and in all layers together. Ties are often returned, or last
from layer to layer, so a cell that stayed in view would give its hidden partners away. Where the
pairs with no edge are too many to list, a uniform sample stands for them.
"""

from dataclasses import replace

import numpy as np

from mdsbm_jax import memory
from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import (
    Multiplex,
    adopt,
    attributes_of,
    described,
    edges_of,
    timeline_of,
)
from mdsbm_jax.network.pairs import Indices, Pairs, among, concatenated, first_of_each, from_cells
from mdsbm_jax.network.shares import edge_list
from mdsbm_jax.results.analysis.scores import HeldOut

_CELLS_PER_EDGE = 2  # in a sample: a hidden cell costs the size-corrected model as much as an edge
_FEW_CELLS = 100_000  # cost little to hide, whatever the edges
_SPARE = 1.1  # more draws than are needed, for those that repeat
_CELL_BYTES = 80  # that a hidden cell takes while its fold is set apart


class Folds:
    """The unordered pairs, each numbered n i + j for its nodes i < j, dealt into folds."""

    def __init__(self, network: Multiplex, n_folds: int, rng: np.random.Generator) -> None:
        edges = self._edges = edges_of(network)
        # Hidden pairs bring nodes into layers where they are absent, and so may lack covariates.
        self._tables = replace(attributes_of(network), skips_missing=True), timeline_of(network)
        n_layers, n, _ = edges.shape
        self._pair_of_edge = _pair_numbers(edges.pairs, n)
        tied, n_edges = np.unique(self._pair_of_edge, return_counts=True)
        if len(tied) < n_folds:
            raise InputError(
                f"{n_folds} folds need a pair of nodes with an edge each, and the network has "
                f"{count(len(tied), 'such pair')}. Give fewer folds."
            )
        n_untied = n * (n - 1) // 2 - len(tied)
        n_cells = max(_CELLS_PER_EDGE * len(edges.weight), _FEW_CELLS)
        untied = _untied_sample(rng, n, tied, min(n_untied, -(-n_cells // (2 * n_layers))))
        # Dealt in the order of their numbers of edges, the folds hide nearly as many edges each.
        tied = tied[np.lexsort((rng.random(len(tied)), n_edges))]
        self._tied, self._untied = (
            [np.sort(pairs[fold::n_folds]) for fold in range(n_folds)]
            for pairs in (tied, rng.permutation(untied))
        )
        n_hidden = 2 * n_layers * (len(self._tied[0]) + len(self._untied[0]))
        memory.require_for_fit(
            _CELL_BYTES * n_hidden,
            f"a fold that hides {count(n_hidden, 'pair')}",
            "Each pair is hidden in all layers together, so keep or merge layers, or give more "
            "folds.",
        )
        self._untied_weight = n_untied / max(len(untied), 1)
        self._unknown = None if edges.unknown is None else edges.unknown.cells(edges.shape)
        fractions = np.bincount(edges.layer[edges.weight % 1 != 0], minlength=n_layers)
        self._is_whole = tuple((fractions == 0).tolist())
        # A fold hides 1 / n_folds of the edges, but less of the absent cells if they are sampled.
        n_absent = n_layers * n * (n - 1) - len(edges.weight)
        kept_out = 2 * n_layers * (n_untied - len(untied)) / max(n_absent, 1)
        self._odds_factor = 1 + kept_out / (n_folds - 1)

    def split(self, fold: int, direction: str) -> tuple[Multiplex, HeldOut]:
        """The network with one fold unknown, and that fold in the model's layers."""
        edges, n = self._edges, len(self._edges.nodes)
        is_hidden = among(self._pair_of_edge, self._tied[fold])
        hidden = replace(edges.where(is_hidden), unknown=None)
        absent = self._cells(np.append(self._tied[fold], self._untied[fold]))
        absent = absent[~among(absent, hidden.pairs.cells(edges.shape))]
        if self._unknown is not None:
            absent = absent[~among(absent, self._unknown)]
        pairs = from_cells(absent, edges.shape)
        unknown = concatenated([edges.unknown, hidden.pairs, pairs])
        seen = described(adopt(replace(edges.where(~is_hidden), unknown=unknown)), *self._tables)
        stands_for = np.where(
            among(_pair_numbers(pairs, n), self._tied[fold]), 1, self._untied_weight
        )
        empty = edge_list(adopt(Edges(edges.nodes, edges.layers, *pairs, stands_for)), direction)
        return seen, HeldOut(
            seen=edge_list(seen, direction),
            edges=edge_list(adopt(hidden), direction),
            absent=empty.pairs,
            absent_weight=empty.weight,
            odds_factor=self._odds_factor,
            is_whole=self._is_whole * (2 if direction == "both" else 1),
        )

    def _cells(self, pairs: Indices) -> Indices:
        """The sorted cells of some pairs, in both directions and all layers."""
        n_layers, n, _ = self._edges.shape
        both = np.sort(np.append(pairs, pairs % n * n + pairs // n))
        return np.add.outer(np.arange(n_layers) * n * n, both).ravel()


def _pair_numbers(pairs: Pairs, n: int) -> Indices:
    return np.minimum(*pairs[1:]).astype(np.int64) * n + np.maximum(*pairs[1:])


def _untied_sample(rng: np.random.Generator, n: int, tied: Indices, wanted: int) -> Indices:
    """`wanted` pairs that are not among the sorted `tied` ones, drawn uniformly."""

    def usable(rising: Indices) -> Indices:
        return rising[(rising // n < rising % n) & ~among(rising, tied)]

    if n * n <= 4 * (wanted + len(tied)):  # most would be drawn anyway
        found = usable(np.arange(n * n))
    else:
        found = tied[:0]
        while len(found) < wanted:
            drawn = rng.integers(n * n, size=int(2 * _SPARE * (wanted - len(found))) + n)
            found = np.sort(np.append(found, usable(np.sort(drawn))))
            found = found[first_of_each(found)]
    return rng.permutation(found)[:wanted]
