"""The text of plots: the names that users give, and the numbers on axes and colour bars."""

import math
import re
import textwrap
from functools import cache
from itertools import pairwise

from matplotlib import font_manager, ft2font, rcParams
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from mdsbm_jax.errors import printable
from mdsbm_jax.plots.style import Style, cluster_color, ink_on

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
    """Return text properties that draw texts as typed: not as mathematics, in a suitable font."""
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
    """Return at most seven round numbers from `low` to `high`, each with its label.

    >>> linear_ticks(0, 0.45, percent=True)
    {0.0: '0%', 0.1: '10%', 0.2: '20%', 0.3: '30%', 0.4: '40%'}
    """
    locator = MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1)
    places = (float(f"{at:.12g}") + 0.0 for at in locator.tick_values(low, high))
    return {
        at: f"{100 * at:.4g}%" if percent else f"{at:,.10g}" for at in places if low <= at <= high
    }


def log_ticks(low: float, high: float) -> Ticks:
    """Return as many round numbers as a logarithmic axis has room for, each with its label.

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


def number_clusters(axis: Axis, clusters: range, size: float) -> None:
    """Label an axis with the clusters' numbers, each on its own colour."""
    axis.set_ticks(clusters, [str(cluster) for cluster in clusters])
    for color, label in zip(map(cluster_color, clusters), axis.get_ticklabels(), strict=True):
        box = {"boxstyle": "round,pad=0.25", "facecolor": color, "edgecolor": "none"}
        label.set(color=ink_on(color), fontsize=size, fontweight="bold", bbox=box)
