"""What a fit holds, and what follows from that at once. `Fit` adds tables, text and saving."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, some
from mdsbm_jax.network.layer_table import LayerTable
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.units import UnitTable
from mdsbm_jax.results.blocks import block_edges, variance_explained
from mdsbm_jax.results.model import Coefficients, Model, model_for
from mdsbm_jax.results.options import Options


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """The fields of a `Fit`, whose docstring explains them."""

    labels: NDArray[np.int64]
    responsibilities: NDArray[np.float64]
    proportions: NDArray[np.float64]
    connectivity: NDArray[np.float64]
    concentration: NDArray[np.float64]
    hybrid_log_likelihood: float | None
    complete_log_likelihood: float
    trace: NDArray[np.float64]
    converged: bool
    n_starts: int
    n_best: int
    at_bound: int
    warnings: tuple[str, ...]
    options: Options
    device: str
    version: str
    _observed: Observed
    design_effect: float | None = None
    repeatability: NDArray[np.float64] | None = None
    _arrays: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)  # the model's own
    search_spread: float | None = None
    _coefficients: Coefficients | None = None

    def __post_init__(self) -> None:
        for value in (*vars(self).values(), *self._arrays.values()):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the nodes, in the order of `labels`."""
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
        return int(np.count_nonzero(np.bincount(held_labels(self))))

    @property
    def n_iter(self) -> int:
        """The number of iterations of the winning run."""
        return len(self.trace) - 1

    @property
    def log_likelihood(self) -> float:
        """The value of the objective that was maximised."""
        if self.options.objective == "hybrid" and self.hybrid_log_likelihood is not None:
            return self.hybrid_log_likelihood
        return self.complete_log_likelihood

    @property
    def bic(self) -> float | None:
        """The penalised hybrid log-likelihood: higher is better. None if size-corrected."""
        return score(self, "bic") if "bic" in model_of(self).criteria else None

    @property
    def icl(self) -> float:
        """The penalised complete log-likelihood. Higher is better."""
        return score(self, "icl")

    @property
    def agreement(self) -> float:
        """The share of nodes whose label is also their most probable cluster."""
        return float(np.mean(self.responsibilities.argmax(axis=1) == self.labels))

    @cached_property
    def size_explained(self) -> float:
        """The share of the variance of log(1 + edges, in and out) that the clusters explain."""
        labels, size = held_labels(self), np.log1p(total_degree(self))
        if isinstance(self.labels, UnitTable):
            size = size[self.labels.units.node]
        return variance_explained(np.resize(size, len(labels)), labels)  # in each period

    @cached_property
    def _block_edges(self) -> NDArray[np.float64]:
        return block_edges(self._observed, self.labels, self.n_clusters)

    @cached_property
    def _unsaved_coefficients(self) -> Coefficients:
        estimate = model_of(self).coefficients
        assert estimate is not None
        return estimate(self, False)

    def members(self, cluster: int) -> tuple[str, ...]:
        """The names of the nodes in a cluster."""
        return tuple(self.nodes[i] for i in np.flatnonzero(self.labels == cluster).tolist())


def observed_of(fit: Estimates) -> Observed:
    """The network as the model saw it."""
    return fit._observed


def is_tracked(fit: Estimates) -> bool:
    """Whether the labels and responsibilities have a first axis of periods, as in a `History`."""
    return fit.labels.ndim == 2


def held_labels(fit: Estimates) -> NDArray[np.int64]:
    """The label of each node, or with periods that of each node in each period that it is in."""
    return fit.labels.values if isinstance(fit.labels, UnitTable) else fit.labels.ravel()


def model_of(fit: Estimates) -> Model:
    """The record of the model that was fitted."""
    return model_for(fit.options.size_corrected, is_tracked(fit))


def arrays_of(fit: Estimates) -> Mapping[str, NDArray[np.float64]]:
    """The arrays that only this fit's model has, by their names in `Model.saved`."""
    return fit._arrays


def edges_by_block(fit: Estimates) -> NDArray[np.float64]:
    """(S, K, K): the edges between the clusters, by their labels."""
    return fit._block_edges


def responsibilities_in(fit: Estimates, layer: int) -> NDArray[np.float64]:
    """The (n, K) responsibilities that hold in a layer, whether or not they change by period."""
    chances = fit.responsibilities
    return chances if chances.ndim == 2 else chances[fit._observed.periods[layer]]


def coefficients_of(fit: Estimates) -> Coefficients:
    """The coefficients of a fit that has covariates. Format 5 left them to be computed again."""
    return fit._coefficients or fit._unsaved_coefficients


def baseline(fit: Estimates) -> str:
    """What a lift compares a share with, as in "what sizes alone would give"."""
    return "sizes and covariates" if fit.options.covariates else "sizes"


def own_layers(fit: Estimates) -> int:
    """How many layers the network has. With `direction="both"`, the model has each twice."""
    return len(fit.layers) // (2 if fit.options.direction == "both" else 1)


def is_incoming(fit: Estimates, layer: int) -> bool:
    """Whether a layer of the model is transposed, so that its rows receive."""
    if fit.options.direction == "both":
        return layer >= len(fit.layers) // 2
    return fit.options.direction == "in"


def as_in_the_network(
    fit: Estimates, rows: LayerTable, columns: LayerTable
) -> tuple[LayerTable, LayerTable]:
    """Two tables as those of senders and receivers: an incoming layer's rows receive."""
    index = rows.rows
    n_outgoing = sum(not is_incoming(fit, s) for s in range(len(fit.layers)))
    cut = index.span(n_outgoing - 1).stop if n_outgoing else 0
    return (
        LayerTable(index, np.append(rows.values[:cut], columns.values[cut:])),
        LayerTable(index, np.append(columns.values[:cut], rows.values[cut:])),
    )


def own_layer_names(fit: Estimates) -> tuple[str, ...]:
    """The names that the network gives its layers."""
    if fit.options.direction != "both":
        return fit.layers
    return tuple(name.removesuffix(" (out)") for name in fit.layers[: own_layers(fit)])


def layers_by_edges(fit: Estimates) -> list[int]:
    """The positions of the layers, the one with most edges first."""
    return list(np.argsort(-fit._observed.out_degree.sum(axis=1), kind="stable").tolist())


def busiest_layers(fit: Estimates, limit: int) -> list[int]:
    """The positions of the `limit` layers with most edges, in the network's order."""
    return sorted(layers_by_edges(fit)[:limit])


def total_degree(fit: Estimates) -> NDArray[np.int64]:
    """Each node's edges, in and out, over the network's layers."""
    observed, layers = fit._observed, range(own_layers(fit))
    return observed.out_degree.over(layers) + observed.in_degree.over(layers)


def largest_members(fit: Estimates, limit: int) -> list[NDArray[np.intp]]:
    """For each cluster, the positions of at most `limit` members, those with most edges first."""
    order = np.lexsort((-total_degree(fit), fit.labels))
    ends = np.cumsum(np.bincount(fit.labels, minlength=fit.n_clusters))
    return [members[:limit] for members in np.split(order, ends[:-1])]


def score(fit: Estimates, criterion: str) -> float:
    """A fit's "bic" or "icl"."""
    return model_of(fit).criteria[criterion](fit)


def criteria_of(fit: Estimates) -> dict[str, float]:
    """All the criteria that a fit's model has, by name."""
    return {name: criterion(fit) for name, criterion in model_of(fit).criteria.items()}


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
