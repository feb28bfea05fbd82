"""What results ask of a model, and the table of the models on offer.

Results, plots and the report never ask which model they hold. They use this record, which each
folder of `mdsbm_jax.models` fills.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mdsbm_jax.network.arrays import freeze
from mdsbm_jax.network.layer_table import LayerTable
from mdsbm_jax.network.pairs import Indices, Pairs
from mdsbm_jax.results.blocks import Floats

if TYPE_CHECKING:
    from mdsbm_jax.results.analysis.prediction import Predictor
    from mdsbm_jax.results.analysis.tree import Blocks
    from mdsbm_jax.results.estimates import Estimates

FOLDERS = {False: "mdsbm_jax.models.paper", True: "mdsbm_jax.models.sized"}
"""The folder of each model, by the value of the option `size_corrected`, simplest first."""

TRACKED = "mdsbm_jax.models.tracked"
"""The folder of the model whose labels change from period to period, which `track` fits."""

N_NETWORKS = 39
"""Networks that are simulated from a fit to check it.

A 40th network from the same model falls outside the range of these 5% of the time.
"""

Layout = Mapping[str, tuple[str, str]]
"""For each saved array, NumPy's letter for its kind of number, and a letter for each axis:
S layers, n nodes, K clusters, T entries of the trace, E edges, U unknown pairs, P covariates and
t periods. An array with the axes "Sn" is held flat, with a value for each row that the network
stores."""

BY_ROW = "Sn"
"""The axes of a table of layers by nodes. If its rows are listed, it is saved with one axis, R."""

Simulated = tuple[Indices, Floats]
"""Some rows of a simulated layer: each row's degree, and the log-weights, row by row."""


CLEAR = 1.96
"""The standard errors from 0 beyond which an effect is called clear, and a 95% interval ends."""


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Those of a fit's covariates, as (S, 2, P) for the ties and then the weights.

    Attributes:
        estimates: infinite where the ties are separated, and NaN where the data cannot tell.
        errors: NaN wherever the estimate is not finite.
        reasons: for each such position, a clause that says why.
        dyadic: whether the errors allow for all pairs that share a node. In format 5 they do not.
    """

    estimates: Floats
    errors: Floats
    reasons: dict[tuple[int, int, int], str] = field(default_factory=dict)
    dyadic: bool = True

    def __post_init__(self) -> None:
        freeze(self.estimates, self.errors)


class Wording(NamedTuple):
    """What summaries, plots and the report say of a fit, as plain text."""

    heading: str  # names the model and its objective, in the report
    variant: str  # the same in a few words, for the printed summary
    diagnosis: str  # the sentence of the printed summary on how well the model suits the data
    objective: str  # the name of what was maximised
    criterion: str  # what the penalty is subtracted from
    probabilities: str  # what the nodes' probabilities mean, and what they leave out
    shares: str  # whether a share between clusters is expected, or really sent
    share_name: str
    concentration_title: str
    concentration: str  # how to read A
    share_matrix: str  # how to read the data, ordered by cluster
    check: str  # how to read the comparison with simulated networks
    reading: str = ""  # what the model allows for besides a node's total
    connectivity: str = ""  # how to read P
    blocks: str = ""  # how rows and columns of the blocks were estimated
    convergence: str = ""
    surprises: str = ""
    node_terms: Mapping[str, str] = {}  # the meaning of each term that the model gives a node


class Model(NamedTuple):
    """All that follows the fitting of a model, as functions of a fit. None of them imports JAX.

    Attributes:
        name: a word for the model, as in the table of a cross-validation.
        fixed: the options for which the model has only one value: that value, and the reason.
        criteria: the functions for its "icl" and, if it has one, its "bic".
        warnings: the sentences that a fit's own clusters call for.
        choice_warnings: those that the choice of a fit among all, by a criterion, calls for.
        wording: what summaries, plots and the report say of a fit.
        block_values: the (S, K, K) columns of `blocks_frame` after P and A. One is "share".
        node_values: the (S, n) columns of `sizes_frame`, if the model has terms for each node.
        node_means: those terms as (n,) means over some layers, by the titles of their plots.
        known_pairs: (S, K, K), the pairs of nodes on which each block's estimates rest.
        mean_weights: for a layer, sources and targets, the mean weight of each edge, up to a
            factor for each sender.
        predictor: the chances of pairs and the laws of their weights, which also place new nodes.
        simulate: `N_NETWORKS` draws of some rows of a layer, without their unknown pairs.
            The source of such a pair is the position of its row.
        merging: the summary of its blocks that says what a merge of two clusters loses.
        saved: the model's own arrays, by their folder in a saved result.
        coefficients: those of the covariates with their errors, if the model takes covariates.
            Its second argument is their attribute `dyadic`.
    """

    name: str
    fixed: Mapping[str, tuple[Any, str]]
    criteria: Mapping[str, Callable[["Estimates"], float]]
    warnings: Callable[["Estimates"], list[str]]
    choice_warnings: Callable[["Estimates", Collection["Estimates"], str], list[str]]
    wording: Callable[["Estimates"], Wording]
    block_values: Callable[["Estimates"], dict[str, Floats]]
    node_values: Callable[["Estimates"], dict[str, LayerTable]]
    node_means: Callable[["Estimates", list[int]], dict[str, Floats]]
    known_pairs: Callable[["Estimates"], Floats]
    mean_weights: Callable[["Estimates", int, Indices, Indices], Floats]
    predictor: Callable[["Estimates"], "Predictor"]
    simulate: Callable[["Estimates", np.random.Generator, int, Indices, Pairs], Iterator[Simulated]]
    merging: Callable[["Estimates"], "Blocks"]
    saved: Mapping[str, Layout]
    coefficients: Callable[["Estimates", bool], Coefficients] | None = None


def folder_for(size_corrected: bool, tracks: bool) -> str:
    return TRACKED if tracks else FOLDERS[size_corrected]


def model_for(size_corrected: bool, tracks: bool = False) -> Model:
    """The record of a model, which is imported when it is first needed."""
    return import_module(f"{folder_for(size_corrected, tracks)}.estimates").MODEL


def on_demand(module: str, name: str) -> Callable[..., Any]:
    """A function that is imported when it is called, so that a plain fit never waits for SciPy."""
    return lambda *arguments: getattr(import_module(module), name)(*arguments)
