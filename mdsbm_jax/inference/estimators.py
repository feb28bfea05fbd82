"""The models on offer, each with its search."""

from collections.abc import Callable
from typing import NamedTuple

from mdsbm_jax.inference.estimator import Model
from mdsbm_jax.inference.search.climb import Search, joint_search
from mdsbm_jax.inference.search.pool import Pools
from mdsbm_jax.models.paper.fitting.estimators import COMPLETE, HYBRID
from mdsbm_jax.models.paper.fitting.untied import hybrid_search
from mdsbm_jax.models.sized.fitting.estimators import SIZE_CORRECTED
from mdsbm_jax.results.options import Options


class Estimator(NamedTuple):
    model: Model
    search: Callable[[Search], Pools]


ESTIMATORS = {
    "hybrid": Estimator(HYBRID, hybrid_search),
    "complete": Estimator(COMPLETE, joint_search),
    "size-corrected": Estimator(SIZE_CORRECTED, joint_search),
}


def estimator_for(options: Options) -> Estimator:
    return ESTIMATORS["size-corrected" if options.size_corrected else options.objective]
