"""What the drivers ask of a model."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from numpy.typing import NDArray

from mdsbm_jax.inference.effort import Aim, Effort, Embedding
from mdsbm_jax.inference.ranking import Ranking
from mdsbm_jax.inference.state import Labels, Run, Source, Start, Winner
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.units import Units
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.model import folder_for
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.placement import Placement, Site
from mdsbm_jax.runtime.runner import Runner

if TYPE_CHECKING:
    from mdsbm_jax.inference.ranges import Explored, Request
    from mdsbm_jax.inference.search.climb import Search
    from mdsbm_jax.inference.search.pool import Pools


class Problem(NamedTuple):
    """A network, made ready for one model."""

    data: Any  # on the devices: the first argument of each of the model's steps
    placement: Placement
    observed: Observed
    facts: Any  # what the model keeps on the host
    fingerprint: Sequence[NDArray[Any]]  # by which a checkpoint knows the data
    is_small: bool  # a pass over it costs little beside compiling and Python
    free_width: int = 0  # a width up to which the model would have all K share compiled code
    units: Units | None = None  # what has a label, if that is not the nodes but nodes in periods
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
    aim: Aim = Aim.ANSWER

    @property
    def n_nodes(self) -> int:
        return self.problem.n_labels

    @property
    def n_layers(self) -> int:
        return len(self.problem.observed.layers)


class Geometry(Protocol):
    """The nodes as points, for the starts and the moves. A set of points is (nodes, dimensions)."""

    def embeddings(self, k: int, plan: Embedding) -> Sequence[Source]:
        """Sources of starts that need no partition. One is enough if it shows k clear clusters."""

    def rankings(self, k: int, *partitions: Labels) -> list[Ranking]:
        """The merges and splits of each of a run's partitions."""


class Estimator(NamedTuple):
    """A model and its objective, as functions that keep no state and change no argument.

    Each takes the runs of a whole batch, and has the runner compute its JAX steps for them.
    """

    prepare: Callable[[Multiplex, Options, Site], Problem]
    precompile: Callable[[Job, bool], None]  # true if the job will relax too
    # The iteration.
    init: Callable[[Job, Sequence[Start]], list[Run]]  # parameters for the given labels
    update: Callable[[Job, Sequence[Run]], list[Run]]  # one iteration
    finish: Callable[[Job, Winner], Fit]
    # The search.
    effort: Callable[[Job, int], Effort]
    geometry: Callable[[Job, int], Geometry]  # of a given rank
    relax: Callable[[Job, Sequence[Start], int], list[Start]]  # so many passes on all nodes at once
    harden: Callable[[Start], Start]  # the labels that those passes have come to
    scores: Callable[[Start | Run], Any]  # for the `Vote` of a run, or of a relaxed start
    search: Callable[["Search"], "Pools"]  # `joint_search`, or the model's own extension of it
    explore: Callable[["Explored"], "Request | None"]  # `strides` or `descent`, with no K given


def estimator_for(options: Options, tracks: bool = False) -> Estimator:
    """The estimator of the chosen model and objective. No other model's kernels are imported."""
    module = import_module(f"{folder_for(options.size_corrected, tracks)}.fitting.estimators")
    return module.ESTIMATORS[options.objective]
