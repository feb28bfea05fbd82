"""The model check and the nodes' sizes, as SVG in which a dot names its node."""

import math
from collections.abc import Iterator
from html import escape

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdsbm_jax.plots.dots import Ranked, Spread, comparisons, spreads
from mdsbm_jax.plots.panels import choose_layers
from mdsbm_jax.plots.style import BAND, BLANK, INK, MUTED, N_COLORS, linear_ticks, log_ticks, shown
from mdsbm_jax.report import svg
from mdsbm_jax.report.svg import TITLE, Panels
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.model import N_NETWORKS

_WIDTH = 266  # four panels fill a row of the page
_BELOW = 40  # the room under an axis for its numbers and label
_MARGIN = 0.05  # of the values' range, at each end of an axis


def model_check(fit: Fit) -> Panels:
    drawn = [_ranked(fit, ranked) for ranked in comparisons(fit, choose_layers(fit, None))]
    key = [
        svg.tag("rect", x=0, y=5, width=24, height=10, fill=BAND),
        svg.text(30, 10, f"{N_NETWORKS} simulations", "start"),
        svg.line((130, 154), (10, 10), stroke=MUTED),
        svg.text(160, 10, "Their median", "start"),
    ]
    clusters = np.flatnonzero(np.bincount(fit.labels)) if fit.n_clusters <= N_COLORS else ()
    key += [svg.text(255, 10, "Clusters", "start")] if len(clusters) else []
    key += [svg.badge(320 + 23 * at, 10, int(k)) for at, k in enumerate(clusters)]
    return Panels(drawn, svg.panel(315 + 23 * len(clusters), 20, key))


def sizes(fit: Fit) -> Panels:
    measures = spreads(fit)
    return Panels([_spread(fit, each, _WIDTH if len(measures) > 1 else 620) for each in measures])


def _ranked(fit: Fit, ranked: Ranked) -> str:
    n = len(ranked.values)
    low = min(ranked.values[0], ranked.low[0])
    high = max(ranked.values[-1], ranked.high[-1])
    margin = _MARGIN * (high - low if high - low > 1e-3 * high else high or 1)
    limits = low - margin, high + margin
    ticks = linear_ticks(*limits, whole=not ranked.is_share, percent=ranked.is_share)
    left, right, bottom = 26 + svg.text_width(ticks.values(), 11), _WIDTH - 6, TITLE + 176
    x = np.linspace(left + 8, right - 8, n)

    def y(values: ArrayLike) -> Floats:
        return _along(values, limits, (bottom, TITLE))

    parts = [svg.title(left, right, fit.layers[ranked.layer])]
    for at, words in zip(y(list(ticks)), ticks.values(), strict=True):
        parts += [
            svg.line((left, right), (at, at), stroke=BLANK),
            svg.text(left - 5, at, words, "end"),
        ]
    for rank, words in linear_ticks(1, n, whole=True).items():
        parts += _tick(x[int(rank) - 1], bottom, words)
    # The curves rise to the right, so one of two corners is free.
    is_high = np.median(ranked.values) > np.mean(limits)
    across, down = (right - 4, bottom - 10) if is_high else (left + 6, TITLE + 8)
    band = y([*ranked.low, *ranked.high[::-1]])
    parts += [
        svg.line([*x, *x[::-1]], band, fill=BAND, stroke=BAND),
        svg.line(x, y(ranked.median), stroke=MUTED),
        *_dots(fit, ranked.nodes, x, y(ranked.values), 2.3 if n <= 100 else 1.5),
        svg.line((left, left, right), (TITLE, bottom, bottom), stroke=MUTED),
        svg.text(across, down, ranked.note, "end" if is_high else "start", fill=MUTED),
        svg.upright(8, (TITLE + bottom) / 2, ranked.label),
        svg.text((left + right) / 2, bottom + 30, ranked.sample),
    ]
    return svg.panel(_WIDTH, bottom + _BELOW, parts)


def _spread(fit: Fit, spread: Spread, width: int) -> str:
    k = fit.n_clusters
    row = float(np.clip(420 / k, 7, 34))
    left, right, bottom = 44, width - 12, 4 + k * row

    def x(values: ArrayLike) -> Floats:
        return _along(np.log(values), tuple(np.log(spread.limits)), (left, right))

    def y(clusters: ArrayLike) -> Floats:
        return _along(clusters, (-0.5, k - 0.5), (4, bottom))

    parts, ticks = [], log_ticks(*spread.limits)
    for at, words in zip(x(list(ticks)), ticks.values(), strict=True):
        parts += [svg.line((at, at), (4, bottom), stroke=BLANK), *_tick(at, bottom, words)]
    radius = 2.8 if len(fit.nodes) <= 200 else 1.8
    dots = _dots(fit, spread.nodes, x(spread.values), y(spread.heights), radius)
    parts.append(svg.tag("g", "".join(dots), fill_opacity=0.8))
    for cluster, (at, quartiles) in enumerate(zip(y(np.arange(k)), spread.quartiles, strict=True)):
        if cluster % math.ceil(15 / row) == 0:
            parts.append(svg.badge(left - 14, at, cluster))
        if np.isfinite(quartiles[0]):
            first, median, third = x(quartiles)
            path = f"M{first:.1f} {at:.1f}H{third:.1f}"
            path += f"M{median:.1f} {at - 0.3 * row:.1f}v{0.6 * row:.1f}"
            parts.append(
                svg.tag("path", d=path, stroke=INK, stroke_width=1.6, pointer_events="none")
            )
    parts += [
        svg.line((left, left, right), (4, bottom, bottom), stroke=MUTED),
        svg.upright(8, bottom / 2, "Cluster"),
        svg.text((left + right) / 2, bottom + 30, spread.label),
    ]
    return svg.panel(width, bottom + _BELOW, parts)


def _along(values: ArrayLike, limits: tuple[float, ...], ends: tuple[float, float]) -> Floats:
    return np.asarray(np.interp(np.asarray(values, dtype=float), limits, ends))


def _tick(x: float, bottom: float, words: str) -> list[str]:
    return [svg.line((x, x), (bottom, bottom + 4), stroke=MUTED), svg.text(x, bottom + 13, words)]


def _dots(fit: Fit, nodes: NDArray[np.intp], x: Floats, y: Floats, r: float) -> Iterator[str]:
    for node, a, b in zip(nodes.tolist(), x.tolist(), y.tolist(), strict=True):
        name = svg.tag("title", escape(shown(fit.nodes[node], 60)))
        yield svg.tag("circle", name, cx=a, cy=b, r=r, class_=f"c{fit.labels[node]}")
