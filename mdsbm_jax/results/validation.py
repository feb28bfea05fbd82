"""`Validation`: how well each model and K predicts hidden pairs, and the fit that was chosen."""

import os
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import some
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.model import model_for
from mdsbm_jax.results.storage.writing import Checked, write_result
from mdsbm_jax.results.tables import summary
from mdsbm_jax.results.tables.frames import frame

if TYPE_CHECKING:
    import pandas as pd

_STEADY = 0.8  # a node that stays less often than this is counted in the summary


class Score(NamedTuple):
    """One model at one K. The scores are in nats for each edge, and higher is better."""

    size_corrected: bool
    n_clusters: int
    score: float  # edge_score + share_score
    error: float  # the standard error of its difference from the top score
    edge_score: float
    share_score: float
    auc: float
    as_good: bool  # as the top score, within two standard errors
    chosen: bool
    covariates: bool = False  # whether it was fitted with those that were given


class Changes(NamedTuple):
    """Labels that change from period to period, beside fixed ones. Scores are as in `Score`."""

    n_clusters: int  # at which the changing labels predict best
    score: float
    fixed_score: float
    error: float  # the standard error of the difference
    predict_better: bool  # by more than two standard errors


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """What `cross_validate` returns. Printing it gives the table, a verdict and the chosen fit.

    Attributes:
        best: the simplest model and K that predict as well as any, fitted to the whole network.
        scores: the rows of `table`, the simplest model first.
        folds: the number of folds.
        stability: (n,), the share of the folds whose fit keeps each node in its cluster.
        cluster_stability: (K,), the mean Jaccard index of each cluster with its match in a fold.
        notes: sentences on any model that was left out.
        other_options: the options that were given but do not apply to the model of `best`, such
            as `objective` where the size-corrected model has won.
        changes: for a network with periods, how the labels of `track` predict beside fixed ones:
            their `n_clusters` and `score`, the `fixed_score`, the `error` of the difference, and
            whether they `predict_better`. Otherwise None.
    """

    best: Fit
    scores: tuple[Score, ...]
    folds: int
    stability: NDArray[np.float64]
    cluster_stability: NDArray[np.float64]
    notes: tuple[str, ...]
    other_options: dict[str, Any] = field(default_factory=dict)
    changes: Changes | None = None

    def __post_init__(self) -> None:
        self.stability.flags.writeable = self.cluster_stability.flags.writeable = False

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each model and K. It has the column `covariates` if any were given."""
        return frame(table_rows(self))

    @property
    def verdict(self) -> str:
        """Which model and K predict best, which are as good, and which was chosen.

        With covariates, it also says whether clusters add anything to them, and with periods
        whether changing labels predict better than fixed ones.
        """
        return " ".join([self._ranking(), *self._beyond_gravity(), *self._over_time()])

    def _over_time(self) -> list[str]:
        if self.changes is None:
            return []
        k, score, fixed_score, error, predict_better = self.changes
        numbers = (
            f"at K = {k} they score {score:.4f} against {fixed_score:.4f}, and the difference has "
            f"a standard error of {error:.4f}"
        )
        if predict_better:
            return [
                f"Labels that change over time predict better than fixed ones: {numbers}. Use "
                "`track` to see the moves."
            ]
        return [f"Labels that change over time predict no better than fixed ones: {numbers}."]

    def _beyond_gravity(self) -> list[str]:
        gravity = next((x for x in self.scores if x.covariates and x.n_clusters == 1), None)
        if gravity is None or all(row.n_clusters == 1 for row in self.scores):
            return []
        model = "the gravity model, which has the covariates and no clusters"
        if gravity.as_good:
            return [f"Clusters add nothing to {model}: it predicts as well as any other."]
        gain = max(row.score for row in self.scores) - gravity.score
        return [
            f"Clusters add to {model}: they gain {gain:.3f} nats for each edge, with a standard "
            f"error of {gravity.error:.3f}."
        ]

    def _ranking(self) -> str:
        top = max(self.scores, key=lambda row: row.score)
        if len(self.scores) == 1:
            return f"Only {_named([top])} was tried."
        first = f"Hidden pairs are predicted best by {_named([top])}"
        rivals = [row for row in self.scores if row.as_good and row is not top]
        if not rivals:
            return f"{first}, and no other is as good within two standard errors."
        chosen = _named([row for row in self.scores if row.chosen])
        return (
            f"{first}, and as well within two standard errors by {_named(rivals)}. The "
            f"simplest of these was chosen: {chosen}."
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """The chosen fit's warnings, and those about the comparison."""
        k, tried = self.best.n_clusters, {row.n_clusters for row in self.scores}
        found = [*self.notes, *self.best.warnings]
        if len(tried) > 1 and k == max(tried) < len(self.best.nodes):
            found.append(
                f"The chosen K = {k} is the largest tried, so more clusters may predict better "
                "still. Try a wider range."
            )
        return tuple(found)

    def to_frame(self) -> "pd.DataFrame":
        """`best.to_frame()`, with each node's `stability` and its `cluster_stability`."""
        table = self.best.to_frame()
        table.insert(2, "stability", self.stability)
        table.insert(3, "cluster_stability", self.cluster_stability[self.best.labels])
        return table

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to one file, atomically. `load` reads it back exactly."""
        scores = [row._asdict() for row in self.scores]
        document = {
            "folds": self.folds,
            "notes": self.notes,
            "scores": scores,
            "options": self.other_options,
            "changes": self.changes and self.changes._asdict(),
        }
        checked = Checked(document, self.stability, self.cluster_stability)
        write_result([self.best], None, path, checked)

    def __repr__(self) -> str:
        width = max(14, *(len(label_of(row)) for row in self.scores))
        lines = [
            f"Log scores of hidden pairs over {self.folds} folds, in nats for each edge. Higher is "
            "better.",
            f"{'model':<{width}}   K     score    error     edges    shares    AUC",
        ]
        for row in self.scores:
            remark = "<- chosen" if row.chosen else "as good" if row.as_good else ""
            lines.append(
                f"{label_of(row):<{width}} {row.n_clusters:>3} {row.score:>9.4f} {row.error:>8.4f} "
                f"{row.edge_score:>9.4f} {row.share_score:>9.4f} {row.auc:>6.3f}  {remark}".rstrip()
            )
        lines += ["", self.verdict, *self._steadiness(), "", *summary.describe(self.best)]
        return "\n".join([*lines, *summary.warning_lines(self.warnings)])

    def _steadiness(self) -> list[str]:
        if self.best.n_clusters == 1:
            return []
        occupied = np.unique(self.best.labels)
        weakest = occupied[self.cluster_stability[occupied].argmin()]
        return [
            f"{np.mean(self.stability >= _STEADY):.0%} of the nodes stay in their cluster in at "
            f"least {_STEADY:.0%} of the folds. Cluster {weakest} holds together least, with a "
            f"stability of {self.cluster_stability[weakest]:.2f}."
        ]


def table_rows(validation: Validation) -> list[dict[str, Any]]:
    """The rows of a validation's `table`."""
    rows = [row._asdict() for row in validation.scores]
    if not any(row["covariates"] for row in rows):
        rows = [{name: x for name, x in row.items() if name != "covariates"} for row in rows]
    return rows


def model_name(size_corrected: bool, covariates: bool) -> str:
    """A model in a sentence, after "the"."""
    return f"{model_for(size_corrected).name} model" + " with covariates" * covariates


def label_of(row: Score) -> str:
    """A row's model, in a table or a legend."""
    return "with covariates" if row.covariates else model_for(row.size_corrected).name


def _named(rows: list[Score]) -> str:
    return " and ".join(
        f"the {model_name(*key)} at K = {some([str(row.n_clusters) for row in own])}"
        for key, own in groupby(rows, lambda row: (row.size_corrected, row.covariates))
    )
