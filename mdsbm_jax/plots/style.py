"""The colours of clusters, and the other colours and words that the plots share."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from mdsbm_jax.errors import count
from mdsbm_jax.results.fit import Fit

Style = dict[str, Any]  # properties of a matplotlib artist

INK = "#22272e"
MUTED = "#636c76"
BLANK = "#e4e4e4"  # what holds no value, or no node
BAND = "#d3d7dc"  # a range of values

# Okabe and Ito's seven. Each later one is the colour farthest from all before it, and from
# `BLANK`, in the worst of normal, protan, deutan and tritan vision.
_COLORS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#552200"),
    *("#443355", "#aaee99", "#223399", "#776633", "#aaaa55", "#9988ff", "#883344", "#ddaaaa"),
    *("#aa1188", "#995577", "#6655cc", "#ee4466", "#bbccee", "#992200", "#77cc88", "#551166"),
)
N_COLORS = len(_COLORS)


def cluster_color(cluster: int) -> str:
    """Return the colour that a cluster has in every plot and in the report.

    Args:
        cluster: the cluster's number, from 0. Colours repeat after 24 clusters.

    >>> cluster_color(0)
    '#0072b2'
    """
    return _COLORS[cluster % N_COLORS]


def ink_on(background: ColorType) -> str:
    """Black or white, whichever is easier to read on a colour."""
    luminance = np.power(to_rgb(background), 2.2) @ (0.2126, 0.7152, 0.0722)
    return "#000000" if luminance > 0.2 else "#ffffff"


def cluster_key(fit: Fit, sizes: bool = False) -> list[Line2D]:
    """Legend entries for the clusters that hold a node."""
    dot: Style = {"linestyle": "none", "marker": "o", "markersize": 8}
    key = []
    for k, n in enumerate(np.bincount(fit.labels)):
        if n:
            label = f"Cluster {k}" + (f" ({count(int(n), 'node')})" if sizes else "")
            key.append(Line2D([], [], color=cluster_color(k), label=label, **dot))
    return key


def roles(incoming: bool) -> tuple[str, str]:
    """Return the words for a layer's rows and columns, which swap if its shares are incoming."""
    return ("Receiving", "Sending") if incoming else ("Sending", "Receiving")
