"""Pictures of a `Fit`, a `Selection` or a cross-validation, on matplotlib.

Every plot returns its `Figure`. It makes one of its own, which needs no display and is unknown
to `pyplot`, unless `ax` gives it axes (one for each panel) or a figure to fill. Given a
`Selection` or a cross-validation, a plot of one fit shows the best.

Plots of layers take `layers`: a name or a position, or a list of them. The default is every
layer, or the 8 with most edges where there are more.
"""

from mdsbm_jax.plots.covariates import coefficients, decay
from mdsbm_jax.plots.curves import convergence, criterion
from mdsbm_jax.plots.dots import model_check, sizes
from mdsbm_jax.plots.heatmaps import concentration, connectivity, lift, share_matrix
from mdsbm_jax.plots.maps import cluster_map, unplaced
from mdsbm_jax.plots.ribbons import chord, cluster_flow
from mdsbm_jax.plots.style import cluster_color

__all__ = [
    "chord",
    "cluster_color",
    "cluster_flow",
    "cluster_map",
    "coefficients",
    "concentration",
    "connectivity",
    "convergence",
    "criterion",
    "decay",
    "lift",
    "model_check",
    "share_matrix",
    "sizes",
    "unplaced",
]
