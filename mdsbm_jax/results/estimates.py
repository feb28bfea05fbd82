"""What a fit holds, and what follows from that at once. `Fit` adds tables, text and saving."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, some
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.results import criteria
from mdsbm_jax.results.options import Options


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    labels: NDArray[np.int64]  # (n,)
    responsibilities: NDArray[np.float64]  # (n, K)
    proportions: NDArray[np.float64]  # theta, (K,)
    connectivity: NDArray[np.float64]  # P, (S, K, K)
    concentration: NDArray[np.float64]  # A, (S, K, K)
    hybrid_log_likelihood: float
    complete_log_likelihood: float
    trace: NDArray[np.float64]  # the objective at the winning run's start and after each iteration
    converged: bool
    n_starts: int  # runs that were compared
    n_best: int  # how many of them reached the best value
    at_bound: int  # concentrations that stopped at a bound
    warnings: tuple[str, ...]
    options: Options
    device: str
    version: str  # of the package that made the fit
    _observed: Observed

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def nodes(self) -> tuple[str, ...]:
        return self._observed.nodes

    @property
    def layers(self) -> tuple[str, ...]:
        """The model's layers: with `direction="both"`, each of the network's twice."""
        return self._observed.layers

    @property
    def n_clusters(self) -> int:
        """The number of clusters requested."""
        return len(self.proportions)

    @property
    def n_occupied(self) -> int:
        """The number of clusters that hold a node."""
        return len(np.unique(self.labels))

    @property
    def n_iter(self) -> int:
        return len(self.trace) - 1

    @property
    def log_likelihood(self) -> float:
        """The value of the objective that was maximised."""
        hybrid = self.options.objective == "hybrid"
        return self.hybrid_log_likelihood if hybrid else self.complete_log_likelihood

    @property
    def bic(self) -> float:
        """The penalised hybrid log-likelihood. Higher is better."""
        return self.hybrid_log_likelihood - criteria.bic_penalty(*self._size)

    @property
    def icl(self) -> float:
        """The penalised complete log-likelihood. Higher is better."""
        return self.complete_log_likelihood - criteria.icl_penalty(*self._size)

    @property
    def agreement(self) -> float:
        """The share of nodes whose label is also their most probable cluster."""
        return float(np.mean(self.responsibilities.argmax(axis=1) == self.labels))

    @property
    def _size(self) -> tuple[int, int, int, bool]:
        return len(self.nodes), len(self.layers), self.n_clusters, self._observed.has_absences

    def members(self, cluster: int) -> tuple[str, ...]:
        """The names of the nodes in a cluster."""
        return tuple(self.nodes[i] for i in np.flatnonzero(self.labels == cluster))


def observed_of(fit: Estimates) -> Observed:
    """The network as the model saw it."""
    return fit._observed


def score(fit: Estimates, criterion: str) -> float:
    """A fit's "bic" or "icl"."""
    return fit.bic if criterion == "bic" else fit.icl


def layer_index(fit: Estimates, layer: int | str) -> int:
    """The position of a layer that is given by name or position."""
    if isinstance(layer, str) and layer in fit.layers:
        return fit.layers.index(layer)
    if isinstance(layer, int | np.integer) and -len(fit.layers) <= layer < len(fit.layers):
        return int(layer) % len(fit.layers)
    raise InputError(
        f"There is no layer {layer!r}. Give a position from 0 to {len(fit.layers) - 1}, "
        f"or one of the names {some([repr(name) for name in fit.layers])}."
    )
