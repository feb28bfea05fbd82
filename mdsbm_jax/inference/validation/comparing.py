"""From the folds' scores to a table and a choice, and from their labels to stability."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.analysis.scores import HeldOut, score_fold
from mdsbm_jax.results.blocks import Floats, by_block, ratio
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.validation import Score

Candidate = tuple[bool, bool, int]
"""Whether it is size-corrected, whether it has covariates, and K. The simplest sorts first."""

_ERRORS = 2  # with one, the top of many equal candidates would often stand alone by chance
_SAME = 1e-9  # a difference in score that is only rounding


@dataclass
class Tally:
    """What is kept of one candidate's fits. The sums are for each sender, over the folds."""

    edges: Floats
    shares: Floats
    hidden: Floats  # edges
    aucs: list[float] = field(default_factory=list)
    labels: list[Indices] = field(default_factory=list)

    def add(self, fit: Fit, fold: HeldOut) -> None:
        scored = score_fold(fit, fold)
        self.edges += scored.edges
        self.shares += scored.shares
        self.hidden += np.bincount(fold.edges.source, minlength=len(self.hidden))
        self.aucs.append(scored.auc)
        self.labels.append(np.asarray(fit.labels, np.min_scalar_type(fit.n_clusters)))

    @property
    def score(self) -> float:
        return self.per_edge(self.edges + self.shares)

    def per_edge(self, sums: Floats) -> float:
        return float(sums.sum() / self.hidden.sum())


def lead(first: Tally, second: Tally) -> tuple[float, float]:
    """How far the first's score is above the second's, and the standard error of that."""
    differences = first.edges + first.shares - second.edges - second.shares
    mean = first.per_edge(differences)
    # One sender's pairs share its estimates, so the senders are the independent units.
    return mean, float(np.linalg.norm(differences - mean * first.hidden) / first.hidden.sum())


def is_clear(difference: float, error: float) -> bool:
    """Whether a lead is more than chance would give."""
    return difference > _ERRORS * error + _SAME


def compare(tallies: Mapping[Candidate, Tally]) -> tuple[Score, ...]:
    """The rows of the table. The chosen one is the simplest within two errors of the top."""
    top = max(tallies.values(), key=lambda one: one.score)
    rows: list[Score] = []
    for (size_corrected, covariates, k), one in sorted(tallies.items()):
        behind, error = lead(top, one)
        edges, shares = one.per_edge(one.edges), one.per_edge(one.shares)
        as_good = not is_clear(behind, error)
        chosen = as_good and not any(row.chosen for row in rows)
        auc = float(np.mean(one.aucs))
        numbers = edges + shares, error, edges, shares, auc
        rows.append(Score(size_corrected, k, *numbers, as_good, chosen, covariates))
    return tuple(rows)


def stability(labels: Indices, folds: Sequence[Indices], k: int) -> tuple[Floats, Floats]:
    """How often each node keeps its label, and each cluster's mean Jaccard index with its match.

    >>> stability(np.array([0, 0, 1, 1]), [np.array([1, 1, 0, 0]), np.array([0, 0, 0, 1])], 2)
    (array([1. , 1. , 0.5, 1. ]), array([0.83333333, 0.75      ]))
    """
    stays, together = np.zeros(len(labels)), np.zeros(k)
    for found in folds:
        overlap = by_block(labels, found, k)
        own, match = linear_sum_assignment(overlap, maximize=True)
        stays += match[labels] == found
        both = overlap[own, match]
        together += ratio(both, overlap.sum(axis=1) + overlap.sum(axis=0)[match] - both)
    return stays / len(folds), together / len(folds)
