"""The plots that the report writes directly as SVG: heat maps, the model check and the sizes.

They show the same values as their namesakes in `plots`. Each dot names its node in a tooltip.
"""

import base64
import io
import math
from collections.abc import Callable, Iterable, Iterator
from html import escape

import numpy as np
from matplotlib.colors import to_rgb
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from mdsbm_jax.plots import grids
from mdsbm_jax.plots.dots import Ranked, Spread, comparisons, spreads
from mdsbm_jax.plots.grids import NAMED_UP_TO, NUMBERED_UP_TO, UNKNOWN, Grids
from mdsbm_jax.plots.panels import choose_layers
from mdsbm_jax.plots.style import BAND, BLANK, INK, MUTED, N_COLORS, cluster_color, ink_on, roles
from mdsbm_jax.plots.text import linear_ticks, log_ticks, shown
from mdsbm_jax.report import svg
from mdsbm_jax.report.svg import TITLE, Panels
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import is_incoming
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.model import N_NETWORKS

_SHADES = 128  # of a colour scale; the next two of the palette are for 0 and for NaN
_WHOLE, _HALF, _THIRD, _QUARTER = 1080, 544, 358, 266  # widths of panels that fill a row
_STRIP = 7  # of the clusters' colours along a share matrix
_BAR = 340  # the length of a colour bar

_BELOW = 40  # the room under an axis for its numbers and label
_MARGIN = 0.05  # of the values' range, at each end of an axis


def block_maps(
    fit: Fit, content: Callable[[Fit, list[int]], Grids], order: NDArray[np.intp]
) -> Panels:
    """A heat map of blocks for each layer, with the clusters as they come in `order`."""
    layers, k = choose_layers(fit, None), fit.n_clusters
    blocks = content(fit, layers)
    width = _QUARTER if k <= 6 else _THIRD if k <= 16 else _HALF if k <= 38 else _WHOLE
    side = min(width - 48, 60 * k + 60 if k <= 38 else 13 * k)
    cell, size = side / k, 10 - (k > 16)
    # The numbers are out of order, so all are written, in several lanes if they would overlap.
    wide, high = svg.text_width([str(k - 1)], size) + 0.8 * size + 1, 1.4 * size
    stride = math.ceil(wide / (3 * cell)) if k > 100 else 1
    across, down = (math.ceil(room / (stride * cell)) for room in (wide, high))
    left, below = 44 + (down - 1) * wide, 32 + (across - 1) * (high + 1)
    centres, edges = (np.arange(k) + 0.5) * cell, np.arange(k + 1) * cell
    frame = []
    for at, (cluster, centre) in enumerate(zip(order[::stride], centres[::stride], strict=True)):
        x, y = left - 14 - at % down * wide, TITLE + side + 12 + at % across * (high + 1)
        frame.append(svg.badge(x, TITLE + centre, cluster, size))
        frame.append(svg.badge(left + centre, y, cluster, size))
    if stride == 1:
        frame.append(_borders(left, side, edges[1:-1], "#fff", 1.2 if k <= 25 else 0.6))
    frame.append(_divisions(left, edges))
    palette, drawn = _palette(blocks, BLANK), []
    inks = [ink_on(tuple(color / 255)) for color in palette]
    for layer, values in zip(layers, blocks.values[:, order][:, :, order], strict=True):
        shades = _shades(blocks, values)
        parts = [_image(shades, palette, x=left, y=TITLE, width=side, height=side), *frame]
        for i, j in np.argwhere(np.isfinite(values)) if k <= NUMBERED_UP_TO else ():
            number, ink = blocks.write(values[i, j]), inks[shades[i, j]]
            parts.append(svg.text(left + centres[j], TITLE + centres[i], number, fill=ink))
        parts += _labels(fit, layer, "cluster", left, side, below)
        drawn.append(svg.panel(left + side + 4, TITLE + side + below + 10, parts))
    return Panels(drawn, _key(blocks, {}))


def share_matrix(fit: Fit, clusters: NDArray[np.intp]) -> Panels:
    """The shares between nodes in each layer, with the clusters as they come in `clusters`."""
    layers, n = choose_layers(fit, None), len(fit.nodes)
    shares, order = grids.of_shares(fit, layers, clusters)
    names = [shown(fit.nodes[i], 22) for i in order] if n <= NAMED_UP_TO else []
    width = _HALF if n > 20 else _THIRD
    size = min(10, 0.85 * width / n)
    room = _STRIP + 5 + (svg.text_width(names, 0.9 * size) if names else 18)
    left, side = 16 + room, width - 20 - room
    frame = list(_clusters(fit, clusters, left, side, numbered=not names))
    places = (np.arange(len(names)) + 0.5) * side / n
    labels = "".join(
        svg.text(left - _STRIP - 4, TITLE + at, name, "end")
        + svg.upright(left + at, TITLE + side + _STRIP + 4, name, "end")
        for at, name in zip(places, names, strict=True)
    )
    frame.append(svg.tag("g", labels, font_size=size))
    palette, drawn = _palette(shares, UNKNOWN), []
    for layer, values in zip(layers, shares.values, strict=True):
        shades = np.where(values == 0, _SHADES, _shades(shares, values))
        parts = [_image(shades, palette, x=left, y=TITLE, width=side, height=side), *frame]
        parts += _labels(fit, layer, "node", left, side, room + 8)
        drawn.append(svg.panel(width, TITLE + side + room + 18, parts))
    others = {"No edge": "#fff"} | ({"Unknown": UNKNOWN} if np.isnan(shares.values).any() else {})
    return Panels(drawn, _key(shares, others))


def _clusters(
    fit: Fit, order: NDArray[np.intp], left: float, side: float, numbered: bool
) -> Iterator[str]:
    """Lines between the clusters, and a strip of their colours along both axes."""
    lengths = np.bincount(fit.labels, minlength=len(order))[order] * side / len(fit.nodes)
    starts = np.cumsum(lengths) - lengths
    for at in np.flatnonzero(lengths).tolist():
        k, length = int(order[at]), lengths[at]
        x, y, fill = left + starts[at], TITLE + starts[at], cluster_color(k)
        yield svg.tag("rect", x=left - _STRIP - 2, y=y, width=_STRIP, height=length, fill=fill)
        yield svg.tag("rect", x=x, y=TITLE + side + 2, width=length, height=_STRIP, fill=fill)
        if numbered and length > 15:
            yield svg.text(left - _STRIP - 5, y + length / 2, str(k), "end")
            yield svg.text(x + length / 2, TITLE + side + _STRIP + 11, str(k))
    inner = starts if fit.n_occupied <= 30 else [0]  # more lines would hide the data
    yield _borders(left, side, np.unique([*inner, side]), INK, 0.6)
    yield _divisions(left, [*starts, side])


def _divisions(left: float, places: Iterable[float]) -> str:
    """Empty paths, with which the page's script divides a heat map at some clusters' borders."""
    listed, corner = " ".join(f"{at:.1f}" for at in places), f"translate({left:.1f} {TITLE})"
    kinds = "divisions halo", "divisions"
    return "".join(svg.tag("path", class_=x, transform=corner, data_places=listed) for x in kinds)


def _borders(left: float, side: float, places: Iterable[float], color: str, width: float) -> str:
    path = "".join(
        f"M{left:.1f} {TITLE + at:.1f}h{side:.1f}M{left + at:.1f} {TITLE}v{side:.1f}"
        for at in places
    )
    return svg.tag("path", d=path, stroke=color, stroke_width=width)


def _labels(fit: Fit, layer: int, noun: str, left: float, side: float, below: float) -> list[str]:
    rows, columns = roles(is_incoming(fit, layer))
    return [
        svg.title(left, left + side, fit.layers[layer]),
        svg.upright(8, TITLE + side / 2, f"{rows} {noun}"),
        svg.text(left + side / 2, TITLE + side + below, f"{columns} {noun}"),
    ]


def _key(content: Grids, others: dict[str, str]) -> str:
    """The colour bar, and a swatch for each colour that is not on it."""
    left = 12 + svg.text_width([content.label], 11)
    shades = np.arange(_SHADES)[None]
    parts = [
        svg.text(left - 12, 10, content.label, "end"),
        _image(shades, _palette(content, BLANK), x=left, y=4, width=_BAR, height=12),
    ]
    places = left + _BAR * np.asarray(content.scale.norm(np.array(list(content.ticks))))
    for x, words in zip(places, content.ticks.values(), strict=True):
        parts += [svg.line((x, x), (16, 20), stroke=INK), svg.text(x, 28, words)]
    x = left + _BAR + 24
    for words, fill in others.items():
        parts.append(svg.tag("rect", x=x, y=4, width=12, height=12, fill=fill, stroke="#9aa4af"))
        parts.append(svg.text(x + 17, 10, words, "start"))
        x += 85
    return svg.panel(x, 36, parts)


def _palette(content: Grids, nothing: str) -> NDArray[np.uint8]:
    colors = content.scale.cmap((np.arange(_SHADES) + 0.5) / _SHADES)[:, :3]
    return np.round(255 * np.vstack([colors, (1, 1, 1), to_rgb(nothing)])).astype(np.uint8)


def _shades(content: Grids, values: Floats) -> NDArray[np.intp]:
    """The place of each value in the palette."""
    along = np.ma.filled(content.scale.norm(np.nan_to_num(values)), 0)
    shades = np.clip(_SHADES * along, 0, _SHADES - 1).astype(np.intp)
    return np.where(np.isnan(values), _SHADES + 1, shades)


def _image(shades: NDArray[np.intp], palette: NDArray[np.uint8], **box: float) -> str:
    """Return an indexed PNG image that fills the box `x`, `y`, `width`, `height`."""
    image, buffer = Image.fromarray(shades.astype(np.uint8)), io.BytesIO()
    image.putpalette(palette.tobytes())
    image.save(buffer, "png")
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    # A pixelated image skips cells when they are nearly as small as pixels.
    rendering = "pixelated" if shades.shape[1] <= box["width"] / 2 else "auto"
    style = f"image-rendering: {rendering}"
    return svg.tag("image", href=source, preserveAspectRatio="none", style=style, **box)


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
    return Panels([_spread(fit, each, _QUARTER if len(measures) > 1 else 620) for each in measures])


def _ranked(fit: Fit, ranked: Ranked) -> str:
    n = len(ranked.values)
    low = min(ranked.values[0], ranked.low[0])
    high = max(ranked.values[-1], ranked.high[-1])
    margin = _MARGIN * (high - low if high - low > 1e-3 * high else high or 1)
    limits = low - margin, high + margin
    ticks = linear_ticks(*limits, whole=not ranked.is_share, percent=ranked.is_share)
    left, right, bottom = 26 + svg.text_width(ticks.values(), 11), _QUARTER - 6, TITLE + 176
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
    return svg.panel(_QUARTER, bottom + _BELOW, parts)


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
