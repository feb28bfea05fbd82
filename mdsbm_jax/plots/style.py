"""The look that all plots share: colours, the text of names, and the numbers on axes."""

import math
import re
import textwrap
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import font_manager, ft2font, rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType

from mdsbm_jax.errors import count, printable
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

_NOT_IN_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")

Ticks = dict[float, str]

_CLOSEST = 0.13  # of a logarithmic axis, between two numbers
_STEPS = (  # within a decade, from fine to coarse
    tuple(x / 10 for x in range(10, 100)),
    (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8),
    (1, 1.5, 2, 3, 5, 7),
    (1, 2, 5),
    (1, 3),
    (1,),
)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def cluster_color(cluster: int) -> str:
    """The colour of a cluster in every plot and in the report. Colours repeat after 24.

    >>> cluster_color(0)
    '#0072b2'
    """
    return _COLORS[cluster % N_COLORS]


def ink_on(background: ColorType) -> str:
    """Black or white, whichever is easier to read on a colour."""
    luminance = np.power(to_rgb(background), 2.2) @ (0.2126, 0.7152, 0.0722)
    return "#000000" if luminance > 0.2 else "#ffffff"


def number_clusters(axis: Axis, clusters: range, size: float) -> None:
    """Label an axis with the clusters' numbers, each on its own colour."""
    axis.set_ticks(clusters, [str(cluster) for cluster in clusters])
    for color, label in zip(map(cluster_color, clusters), axis.get_ticklabels(), strict=True):
        box = {"boxstyle": "round,pad=0.25", "facecolor": color, "edgecolor": "none"}
        label.set(color=ink_on(color), fontsize=size, fontweight="bold", bbox=box)


def cluster_key(fit: Fit, sizes: bool = False) -> list[Line2D]:
    """Legend entries for the clusters that hold a node."""
    dot: Style = {"linestyle": "none", "marker": "o", "markersize": 8}
    key = []
    for k, n in enumerate(np.bincount(fit.labels)):
        if n:
            label = f"Cluster {k}" + (f" ({count(int(n), 'node')})" if sizes else "")
            key.append(Line2D([], [], color=cluster_color(k), label=label, **dot))
    return key


def tidy(ax: Axes) -> None:
    """Two quiet axes and a faint grid."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED, labelsize=9)
    ax.grid(axis="y", color=BLANK, linewidth=0.6)
    ax.set_axisbelow(True)


def roles(incoming: bool) -> tuple[str, str]:
    """What the rows and the columns of a layer do."""
    return ("Receiving", "Sending") if incoming else ("Sending", "Receiving")


def shown(name: str, width: int, lines: int = 1) -> str:
    """A name that fits `lines` lines of `width` characters, with control characters spelled out.

    >>> shown("Democratic_Republic_of_the_Congo", 18)
    'Democratic_…_Congo'
    """
    text = _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], printable(name))
    if len(text) <= width:
        return text
    pieces = textwrap.wrap(text, width)
    if len(pieces) > lines:
        # Long names often differ only at the end, so the middle goes.
        rest = text
        for piece in pieces[: lines - 1]:
            rest = rest.partition(piece)[2].lstrip()
        tail = width // 3
        pieces[lines - 1 :] = [f"{rest[: width - tail - 1]}…{rest[-tail:]}"]
    return "\n".join(pieces)


def literal(*texts: str) -> Style:
    """Text properties that draw these texts as typed."""
    families = list(rcParams["font.family"])
    usual = font_manager.findfont(font_manager.FontProperties(family=families))
    missing = {ord(c) for text in texts for c in text if not c.isascii()}
    missing -= _characters(usual) if missing else set()
    for family, path in _installed() if missing else ():
        if covered := missing & _characters(path):
            families.append(family)
            missing -= covered
            if not missing:
                break
    return {"parse_math": False, "usetex": False, "fontfamily": families}


@cache
def _installed() -> list[tuple[str, str]]:
    """The family and file of each upright font of normal weight, sans-serif ones first."""
    fonts = {
        font.name: font.fname
        for font in font_manager.fontManager.ttflist
        if (font.style, font.weight, font.stretch) == ("normal", 400, "normal")
        and not font.name.replace(" ", "").lstrip(".").startswith("LastResort")
    }
    return sorted(fonts.items(), key=lambda font: ("Sans" not in font[0], len(font[0]), font[0]))


@cache
def _characters(path: str) -> frozenset[int]:
    try:
        return frozenset(ft2font.FT2Font(str(path)).get_charmap())
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or not scalable
        return frozenset()


def linear_ticks(low: float, high: float, whole: bool = False, percent: bool = False) -> Ticks:
    """At most seven.

    >>> linear_ticks(0, 0.45, percent=True)
    {0.0: '0%', 0.1: '10%', 0.2: '20%', 0.3: '30%', 0.4: '40%'}
    """
    locator = MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1)
    places = (float(f"{at:.12g}") + 0.0 for at in locator.tick_values(low, high))
    return {
        at: f"{100 * at:.4g}%" if percent else f"{at:,.10g}" for at in places if low <= at <= high
    }


def log_ticks(low: float, high: float) -> Ticks:
    """As fine as there is room for.

    >>> list(log_ticks(0.3, 12).values()), list(log_ticks(1e-9, 1e9).values())[:4]
    (['0.5', '1', '2', '5', '10'], ['10⁻⁹', '10⁻⁶', '0.001', '1'])
    """
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    gap = _CLOSEST * (math.log10(high) - math.log10(low))
    for steps in _STEPS:
        places = [at for d in decades for x in steps if low <= (at := float(f"{x}e{d}")) <= high]
        if all(math.log10(b / a) >= gap for a, b in pairwise(places)):
            break
    else:
        places = [at for at in places if round(math.log10(at)) % math.ceil(gap) == 0]
    return {at: _written(at) for at in places}


def _written(value: float) -> str:
    if 1e-4 <= value <= 1e5:
        return f"{value:,g}"
    digits, exponent = f"{value:.1e}".split("e")
    factor = "" if digits == "1.0" else f"{float(digits):g}×"
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
