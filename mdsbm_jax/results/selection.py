"""`Selection`: fits at several numbers of clusters, and the choice between them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from mdsbm_jax.results.choice import INTERRUPTION, choice_among, is_interrupted
from mdsbm_jax.results.estimates import criteria_of, model_of, score
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.storage.writing import write_result
from mdsbm_jax.results.tables import summary
from mdsbm_jax.results.tables.frames import frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """Fits of one network, as returned by `select` and `load`. Printing it gives a summary.

    Attributes:
        fits: the `Fit` for each number of clusters that was tried, in rising order.
        criterion: "bic" or "icl", by which `best` is chosen.
    """

    fits: Mapping[int, Fit]
    criterion: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "fits", MappingProxyType(dict(sorted(self.fits.items()))))

    def __reduce__(self) -> tuple[Any, ...]:
        return Selection, (dict(self.fits), self.criterion)

    @property
    def best(self) -> Fit:
        """The fit with the highest criterion. A tie goes to the smaller K."""
        return max(self.fits.values(), key=self._score)

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each K."""
        return frame(records(self))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The best fit's warnings, and those about the choice of K."""
        best, name = self.best, self.criterion.upper()
        found = list(best.warnings)
        found += model_of(best).choice_warnings(best, self.fits.values(), self.criterion)
        is_largest = best.n_clusters == max(self.fits) < len(best.nodes)
        if len(self.fits) > 1 and is_largest and not is_interrupted(best):
            found.append(
                f"The chosen K = {best.n_clusters} is the largest tried, so the {name} may be "
                "higher beyond it. Try a wider range."
            )
        if len(self.fits) > 1 and best.at_bound:
            clean = [fit for fit in self.fits.values() if not fit.at_bound]
            other = (
                f"Of the fits that reach no bound, K = {max(clean, key=self._score).n_clusters} "
                "is best."
                if clean
                else "Every K tried reaches a bound."
            )
            found.append(
                f"The {name} of the chosen K = {best.n_clusters} depends on a concentration at "
                f"its bound, which can inflate it. {other}"
            )
        return tuple(found)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every fit to one file, atomically. `load` reads it back exactly."""
        write_result(list(self.fits.values()), self.criterion, path)

    def _score(self, fit: Fit) -> float:
        return score(fit, self.criterion)

    def __repr__(self) -> str:
        return summary.of_selection(self.fits, self.criterion, self.warnings)


def unfinished(fits: Mapping[int, Fit], criterion: str) -> Selection:
    """The fits of a search that was interrupted, each of which says so in its first warning."""
    warned = {k: replace(fit, warnings=(INTERRUPTION, *fit.warnings)) for k, fit in fits.items()}
    return Selection(warned, criterion)


def records(selection: Selection) -> list[dict[str, Any]]:
    """The rows of `table`."""
    made = choice_among(selection.fits, selection.criterion)
    return [
        {
            "n_clusters": k,
            "n_occupied": fit.n_occupied,
            "log_likelihood": fit.log_likelihood,
            **criteria_of(fit),
            "n_iter": fit.n_iter,
            "converged": fit.converged,
            "at_bound": fit.at_bound,
            **made.columns(k),
        }
        for k, fit in selection.fits.items()
    ]
