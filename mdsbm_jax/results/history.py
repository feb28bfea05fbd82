"""`History`: each node's cluster in each period, and the moves between them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.arrays import frozen
from mdsbm_jax.results.analysis import changes
from mdsbm_jax.results.choice import Choice, choice_among, is_interrupted
from mdsbm_jax.results.estimates import Estimates
from mdsbm_jax.results.options import Options
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.storage.writing import write_result
from mdsbm_jax.results.tables import periods as tables

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """Clusters through time, as returned by `track` and `load`. Printing it gives a summary.

    A cluster has one number in all periods. The numbers count from 0, the largest over all periods
    first. A node is absent from a period in which it has no edge. Below, n is the number of nodes
    and K that of the clusters.

    Attributes:
        nodes: the names of the nodes.
        periods: the names of the periods, in order.
        layers: the names of the layers within a period.
        n_clusters: the number of clusters over all periods. Some may be empty in a period.
        labels: (periods, n), each node's cluster in each period, and -1 where it is absent.
        responsibilities: (periods, n, K), the probability of each cluster, and 0 where a node is
            absent. It is averaged over independent runs, and allows for ties that last.
        log_likelihood: the objective that was maximised, which is a variational bound.
        icl: that bound less a penalty, where higher is better.
        tried: the ICL of each number of clusters that was tried, in rising order.
        repeatability: (K,), the share of each cluster's members that the average independent run
            puts in it too. None if there was only one run.
        converged: whether the winning run converged within `max_iter` iterations.
        warnings: sentences on anything that changes how the result should be read.
        options: the options and seed. `track(net, k, **dataclasses.asdict(options))` repeats it.
    """

    _fit: Estimates  # see `estimates_of`
    tried: Mapping[int, float]
    warnings: tuple[str, ...]
    _spreads: Mapping[int, float] = field(default_factory=dict)  # each known `search_spread`

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the nodes."""
        return self._fit.nodes

    @property
    def periods(self) -> tuple[str, ...]:
        """The names of the periods, in order."""
        return changes.timeline_in(self._fit).periods

    @property
    def layers(self) -> tuple[str, ...]:
        """The names of the layers within a period. With `direction="both"`, each is there twice."""
        return changes.kind_names(self._fit)

    @property
    def n_clusters(self) -> int:
        """The number of clusters over all periods."""
        return self._fit.n_clusters

    @cached_property
    def labels(self) -> NDArray[np.int64]:
        """(periods, n): each node's cluster in each period, and -1 where it is absent."""
        return frozen(np.asarray(changes.labels_by_period(self._fit)))

    @cached_property
    def responsibilities(self) -> NDArray[np.float64]:
        """(periods, n, K): the probability of each cluster, and 0 where a node is absent."""
        return frozen(np.asarray(changes.chances_by_period(self._fit)))

    @property
    def log_likelihood(self) -> float:
        """The value of the objective that was maximised."""
        return self._fit.log_likelihood

    @property
    def icl(self) -> float:
        """The penalised objective. Higher is better."""
        return self.tried[self.n_clusters]

    @property
    def repeatability(self) -> NDArray[np.float64] | None:
        """(K,): the share of each cluster's members that an independent run puts in it too."""
        return self._fit.repeatability

    @property
    def converged(self) -> bool:
        """Whether the winning run converged."""
        return self._fit.converged

    @property
    def options(self) -> Options:
        """The options and the seed."""
        return self._fit.options

    def to_frame(self) -> "pd.DataFrame":
        """One row for each node in each period in which it is present, by node.

        The columns are `node`, `period`, `cluster`, then `probability_0`, `probability_1`, ...
        """
        return tables.of_members(self._fit)

    def moves_frame(self) -> "pd.DataFrame":
        """One row for each change in a node's `labels`, by period.

        The columns are `node`, `period`, `from_cluster`, `to_cluster` and `probability`. The period
        is the node's first in the new cluster, which may follow an absence. The probability is that
        the node changed its cluster in this very period, so it is low too where only the date is in
        doubt. It is averaged over independent runs.
        """
        return tables.of_moves(self._fit)

    def blocks_frame(self) -> "pd.DataFrame":
        """One row for each period, layer and pair of clusters that have members in that period.

        After `period`, `layer`, `from_cluster` and `to_cluster` come the number of `edges`, the
        mean `share` that the senders give to the receiving cluster, and the `lift`, which is how
        many times more that is than sizes and any covariates alone would give.
        """
        return tables.of_blocks(self._fit)

    def coefficients_frame(self) -> "pd.DataFrame":
        """The rows of `Fit.coefficients_frame` for each `period`. Each has its own estimates."""
        return tables.of_coefficients(self._fit)

    def predict(self, pairs: Any) -> "pd.DataFrame":
        """The `probability` of an edge on each pair, and its expected `share` if there is one.

        `pairs` is a data frame with the columns `source`, `target`, `period` and `layer`, or a list
        of such tuples, by name. With one layer in each period, `layer` may be left out. A node that
        is absent from a period is taken to be where it last was.
        """
        return tables.of_predictions(self._fit, pairs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to one file, atomically. `load` reads it back exactly."""
        tried = [
            {"n_clusters": k, "icl": icl, "search_spread": self._spreads.get(k)}
            for k, icl in self.tried.items()
        ]
        write_result([self._fit], None, path, history={"tried": tried, "warnings": self.warnings})

    def __repr__(self) -> str:
        return tables.summary(self._fit, choice_of(self), self.warnings)


def history_of(selection: Selection) -> History:
    """The history of the best of some fits to a network with periods."""
    made = choice_among(selection.fits, "icl")
    tried, spreads = (
        {k: float(x) for k, x in by_k.items()} for by_k in (made.scores, made.spreads)
    )
    return History(selection.best, tried, selection.warnings, spreads)


def choice_of(history: History) -> Choice:
    """The choice among the K that a history tried."""
    return Choice("icl", history.tried, history._spreads, is_interrupted(history._fit))


def estimates_of(history: History) -> Estimates:
    """The estimates behind a history, whose layers are the layers of each period in turn.

    With several periods, their labels and responsibilities are `UnitTable`s, and an
    absent node has those of the period in which it was last present, or else first is. They serve
    `observed_of`, `edges_by_block`, the model's `block_values`, `node_values` and `predictor`, and
    `results.analysis.changes`. With one period they are an ordinary `Fit`.
    """
    return history._fit
