"""Networks to try: the paper's simulation scenarios and its FAO trade network."""

from mdsbm_jax.datasets.fao import fao_trade
from mdsbm_jax.datasets.simulation import scenario

__all__ = ["fao_trade", "scenario"]
