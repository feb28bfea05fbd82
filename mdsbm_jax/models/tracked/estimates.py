"""What follows from a fit with changing labels. Within a period it is the size-corrected model."""

import numpy as np

from mdsbm_jax.models.sized import estimates as sized
from mdsbm_jax.models.sized.criterion import penalty
from mdsbm_jax.models.sized.sizes import sizes_of
from mdsbm_jax.results.analysis.dependence import label_cost
from mdsbm_jax.results.blocks import Floats, ratio
from mdsbm_jax.results.estimates import Estimates, arrays_of, edges_by_block, observed_of

LAYOUT = {"move_probability": ("f", "tn"), "repeats": ("f", "1")}


def icl(fit: Estimates) -> float:
    """The objective less the size-corrected model's penalty for the blocks that periods share.

    What each period's own blocks and the chain cost is in the objective already, which counts the
    paths `repeats` times. A node's first label rests on all its periods together, so that is paid
    for `design_effect` times.

    The shared blocks rest on all periods too. Where ties last, an entry that fits only chance
    overstates its gain by the design effect, and not by 1 (Takeuchi's correction of the AIC).
    Without that surcharge, each lasting pair would earn a block of its own.
    """
    edges, kinds = edges_by_block(fit), observed_of(fit).kinds

    def pooled(x: Floats) -> Floats:
        sums = np.zeros((kinds.max() + 1, *x.shape[1:]))
        np.add.at(sums, kinds, x)
        return sums

    total = pooled(edges)
    log_weight = ratio(pooled(edges * sizes_of(fit).log_block_weight), total)
    concentration = ratio(pooled(edges * fit.concentration), total, 1)
    effect = fit.design_effect or 1
    unpaid = max(effect - arrays_of(fit)["repeats"][0], 0)
    # Without the proportions, which the prior of the chain integrates out.
    blocks = penalty(1, total, log_weight, concentration, surcharge=effect - 1)
    return float(fit.complete_log_likelihood - blocks - unpaid * label_cost(fit.labels[0]))


MODEL = sized.MODEL._replace(criteria={"icl": icl}, saved={**sized.MODEL.saved, "chain": LAYOUT})
