"""Dividing a network's known pairs into folds, in time and memory proportional to its edges.

Every fold hides as many edges and as many absent pairs, so that the folds share compiled code.
Where the absent pairs are too many to list, a uniform sample stands for them.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex, adopt, edges_of
from mdsbm_jax.network.pairs import Pairs, Shape, among, concatenated, first_of_each, from_cells
from mdsbm_jax.network.shares import edge_list
from mdsbm_jax.results.analysis.scores import HeldOut

_ABSENT_PER_EDGE = 2  # in a sample: a hidden pair costs the size-corrected model as much as an edge
_FEW_PAIRS = 100_000  # cost little to hide, whatever the edges
_SPARE = 1.1  # more draws than are needed, for those that repeat


class Folds:
    """If every edge has its reverse, the two directions of a pair are hidden together."""

    def __init__(self, network: Multiplex, n_folds: int, rng: np.random.Generator) -> None:
        edges = self._edges = edges_of(network)
        self._shape, cells = edges.shape, edges.pairs.cells(edges.shape)
        self._is_mutual = np.array_equal(cells, np.sort(edges.pairs.reversed().cells(edges.shape)))
        taken = concatenated([edges.pairs, edges.unknown])
        assert taken is not None
        if self._is_mutual:
            cells = cells[edges.source < edges.target]
            taken = Pairs(taken.layer, np.minimum(*taken[1:]), np.maximum(*taken[1:]))
        if len(cells) < n_folds:
            raise InputError(
                f"{n_folds} folds need an edge each, and the network has "
                f"{count(len(cells), 'edge')} to hide. Give fewer folds."
            )
        barred = np.sort(taken.cells(edges.shape))
        barred = barred[first_of_each(barred)]
        n_layers, n, _ = edges.shape
        n_absent = n_layers * n * (n - 1) // (1 + self._is_mutual) - len(barred)
        wanted = min(n_absent, max(_ABSENT_PER_EDGE * len(cells), _FEW_PAIRS))
        absent = _absent_sample(rng, edges.shape, barred, wanted, self._is_mutual)
        self._present, self._absent = (_dealt(rng, x, n_folds) for x in (cells, absent))
        hidden_edges = self._present.shape[1] / len(cells)
        hidden_absent = self._absent.shape[1] / max(n_absent, 1) or hidden_edges
        self._absent_weight = hidden_edges / hidden_absent
        self._odds_factor = (1 - hidden_absent) / (1 - hidden_edges)
        fractions = np.bincount(edges.layer[edges.weight % 1 != 0], minlength=n_layers)
        self._is_whole = tuple((fractions == 0).tolist())

    def split(self, fold: int, direction: str) -> tuple[Multiplex, HeldOut]:
        """The network with one fold unknown, and that fold in the model's layers."""
        edges = self._edges
        present, absent = (self._pairs(cells[fold]) for cells in (self._present, self._absent))
        is_hidden = among(edges.pairs.cells(self._shape), present.cells(self._shape))
        unknown = concatenated([edges.unknown, present, absent])
        seen = adopt(replace(edges.where(~is_hidden), unknown=unknown))
        hidden = replace(edges.where(is_hidden), unknown=None)
        empty = Edges(edges.nodes, edges.layers, *absent, np.ones(len(absent.layer)))
        return seen, HeldOut(
            seen=edge_list(seen, direction),
            edges=edge_list(adopt(hidden), direction),
            absent=edge_list(adopt(empty), direction).pairs,
            absent_weight=self._absent_weight,
            odds_factor=self._odds_factor,
            is_whole=self._is_whole * (2 if direction == "both" else 1),
        )

    def _pairs(self, cells: NDArray[Any]) -> Pairs:
        if self._is_mutual:
            cells = np.append(cells, from_cells(cells, self._shape).reversed().cells(self._shape))
        return from_cells(np.sort(cells), self._shape)


def _dealt(rng: np.random.Generator, cells: NDArray[Any], n_folds: int) -> NDArray[Any]:
    """(folds, cells in each). The few that are left over are never hidden."""
    each = len(cells) // n_folds
    return rng.permutation(cells)[: each * n_folds].reshape(n_folds, each)


def _absent_sample(
    rng: np.random.Generator, shape: Shape, barred: NDArray[Any], wanted: int, upper: bool
) -> NDArray[Any]:
    """`wanted` cells off the diagonal, or above it, that are not `barred`, drawn uniformly."""
    n_cells = shape[0] * shape[1] * shape[2]

    def usable(rising: NDArray[Any]) -> NDArray[Any]:
        _, source, target = from_cells(rising, shape)
        is_pair = source < target if upper else source != target
        return rising[is_pair & ~among(rising, barred)]

    if n_cells <= 2 * (1 + upper) * (wanted + len(barred)):  # most would be drawn anyway
        found = usable(np.arange(n_cells, dtype=barred.dtype))
    else:
        found = barred[:0]
        while len(found) < wanted:
            n_draws = int(_SPARE * (1 + upper) * (wanted - len(found))) + shape[1]
            drawn = usable(np.sort(rng.integers(n_cells, size=n_draws, dtype=barred.dtype)))
            found = np.sort(np.append(found, drawn))
            found = found[first_of_each(found)]
    return found if len(found) == wanted else rng.permutation(found)[:wanted]
