"""From what inference found to a `Fit`."""

from typing import Any

from mdsbm_jax.network.observed import Observed
from mdsbm_jax.results.fit import Fit


def make_fit(observed: Observed, **values: Any) -> Fit:
    """A `Fit` of the observed network. `values` are its other fields."""
    return Fit(_observed=observed, **values)
