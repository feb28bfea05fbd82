"""What the drivers ask of a model."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.inference.effort import Effort
from mdsbm_jax.inference.state import Labels, Run, Source, Start, Winner
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.units import Units
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.model import folder_for
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.placement import Placement, Site
from mdsbm_jax.runtime.runner import Runner


class Problem(NamedTuple):
    """A network, made ready for one model."""

    data: Any  # on the devices: the first argument of each of the model's steps
    placement: Placement
    observed: Observed
    facts: Any  # what the model keeps on the host
    fingerprint: Sequence[NDArray[Any]]  # by which a checkpoint knows the data
    is_small: bool  # a pass over it costs little beside compiling and Python
    surplus: int  # clusters that few networks of its size exceed, from which a descent begins
    spare: int = 0  # the clusters beyond K that a search needs room for
    free_width: int = 0  # a width up to which the model would have all K share compiled code
    units: Units | None = None  # what has a label, if that is not the nodes but nodes in periods
    store: str = "edges"  # how the data are held, where the search depends on that
    is_explored: bool = False  # whether no K was given, as in a first look at a new network

    @property
    def n_labels(self) -> int:
        """The length of a run's labels. The search calls the things that have one its nodes."""
        return len(self.observed.nodes if self.units is None else self.units.node)


class Job(NamedTuple):
    """The work on one problem, for runs that are padded to `width` clusters."""

    estimator: "Estimator"
    problem: Problem
    runner: Runner
    options: Options
    width: int

    @property
    def n_nodes(self) -> int:
        return self.problem.n_labels

    @property
    def n_layers(self) -> int:
        return len(self.problem.observed.layers)


class Geometry(Protocol):
    """The nodes as points, from which starts are drawn and by which clusters are cut."""

    def sources(self, k: int, enough: int | None) -> Sequence[Source]:
        """The sources of starts at a K. The first will do if it shows `enough` clear clusters."""

    def cut(self, parent: Start, more: int, rng: np.random.Generator) -> list[Labels]:
        """The sides of a child, in which up to `more` of the parent's clusters are cut in two."""


class Estimator(NamedTuple):
    """A model and its objective, as functions that keep no state and change no argument.

    Each takes the runs of a whole batch, and has the runner compute its JAX steps for them.
    """

    prepare: Callable[[Multiplex, Options, Site], Problem]
    precompile: Callable[[Job], None]
    # The iteration.
    init: Callable[[Job, Sequence[Start]], list[Run]]  # parameters for the given labels
    update: Callable[[Job, Sequence[Run]], list[Run]]  # one iteration
    finish: Callable[[Job, Winner], Fit]
    # The search.
    effort: Callable[[Job, int], Effort]
    geometry: Callable[[Job], Geometry]
    relax: Callable[[Job, Sequence[Start], int], list[Start]]  # at most so many passes
    scores: Callable[[Start | Run], Any]  # for the `Vote` of a run, or of a relaxed start
    refine: Callable[[Job, Sequence[Run]], list[Run]] = lambda job, runs: list(runs)  # the winners


def estimator_for(options: Options, tracks: bool = False) -> Estimator:
    """The estimator of the chosen model and objective. No other model's kernels are imported."""
    module = import_module(f"{folder_for(options.size_corrected, tracks)}.fitting.estimators")
    return module.ESTIMATORS[options.objective]
