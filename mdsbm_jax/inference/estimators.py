"""The models on offer, each with its search."""

from collections.abc import Callable
from typing import NamedTuple

from mdsbm_jax.inference.model import Model
from mdsbm_jax.inference.paper.objectives import COMPLETE, HYBRID
from mdsbm_jax.inference.paper.untied import hybrid_search
from mdsbm_jax.inference.search.climb import Search, joint_search
from mdsbm_jax.inference.search.pool import Pools
from mdsbm_jax.results.options import Options


class Estimator(NamedTuple):
    model: Model
    search: Callable[[Search], Pools]
    criterion: str  # by default


ESTIMATORS = {
    "hybrid": Estimator(HYBRID, hybrid_search, "bic"),
    "complete": Estimator(COMPLETE, joint_search, "icl"),
}


def estimator_for(options: Options) -> Estimator:
    return ESTIMATORS[options.objective]
