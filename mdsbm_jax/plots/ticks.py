"""Round numbers for an axis or a colour bar, and how they are written."""

import math
from itertools import pairwise

from matplotlib.ticker import MaxNLocator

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
