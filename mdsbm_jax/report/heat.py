"""The heat maps of `plots.grids`, as SVG."""

import base64
import io
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from matplotlib.colors import to_rgb
from numpy.typing import NDArray
from PIL import Image

from mdsbm_jax.plots import grids
from mdsbm_jax.plots.grids import NAMED_UP_TO, NUMBERED_UP_TO, UNKNOWN, Grids
from mdsbm_jax.plots.panels import choose_layers
from mdsbm_jax.plots.style import BLANK, INK, cluster_color, ink_on, roles, shown
from mdsbm_jax.report import svg
from mdsbm_jax.report.svg import TITLE, Panels
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import is_incoming
from mdsbm_jax.results.fit import Fit

_SHADES = 128  # of a colour scale; the next two of the palette are for 0 and for NaN
_HALF, _THIRD, _QUARTER = 544, 358, 266  # widths of panels that fill a row of the page
_STRIP = 7  # of the clusters' colours along a share matrix
_BAR = 340  # the length of a colour bar


def block_maps(fit: Fit, content: Callable[[Fit, list[int]], Grids]) -> Panels:
    layers, k = choose_layers(fit, None), fit.n_clusters
    blocks = content(fit, layers)
    width = _QUARTER if k <= 6 else _THIRD if k <= 16 else _HALF
    left, side = 44, min(width - 48, 60 * k + 60)
    cell, stride = side / k, math.ceil(k / 25)
    centres, edges = (np.arange(k) + 0.5) * cell, np.arange(1, k) * cell
    frame = []
    for cluster in range(0, k, stride):
        frame.append(svg.badge(left - 14, TITLE + centres[cluster], cluster, 10 - (k > 16)))
        frame.append(svg.badge(left + centres[cluster], TITLE + side + 12, cluster, 10 - (k > 16)))
    if stride == 1:
        frame.append(_borders(left, side, edges, "#fff", 1.2))
    palette, drawn = _palette(blocks, BLANK), []
    inks = [ink_on(tuple(color / 255)) for color in palette]
    for layer, values in zip(layers, blocks.values, strict=True):
        shades = _shades(blocks, values)
        parts = [_image(shades, palette, left, TITLE, side, side), *frame]
        for i, j in np.argwhere(np.isfinite(values)) if k <= NUMBERED_UP_TO else ():
            number, ink = blocks.write(values[i, j]), inks[shades[i, j]]
            parts.append(svg.text(left + centres[j], TITLE + centres[i], number, fill=ink))
        parts += _labels(fit, layer, "cluster", left, side, 32)
        drawn.append(svg.panel(left + side + 4, TITLE + side + 42, parts))
    return Panels(drawn, _key(blocks, {}))


def share_matrix(fit: Fit) -> Panels:
    layers, n = choose_layers(fit, None), len(fit.nodes)
    shares, order = grids.of_shares(fit, layers)
    names = [shown(fit.nodes[i], 22) for i in order] if n <= NAMED_UP_TO else []
    width = _HALF if n > 20 else _THIRD
    size = min(10, 0.85 * width / n)
    room = _STRIP + 5 + (svg.text_width(names, 0.9 * size) if names else 18)
    left, side = 16 + room, width - 20 - room
    frame = list(_clusters(fit, left, side, numbered=not names))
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
        parts = [_image(shades, palette, left, TITLE, side, side), *frame]
        parts += _labels(fit, layer, "node", left, side, room + 8)
        drawn.append(svg.panel(width, TITLE + side + room + 18, parts))
    others = {"No edge": "#fff"} | ({"Unknown": UNKNOWN} if np.isnan(shares.values).any() else {})
    return Panels(drawn, _key(shares, others))


def _clusters(fit: Fit, left: float, side: float, numbered: bool) -> Iterator[str]:
    """Lines between the clusters, and a strip of their colours along both axes."""
    lengths = np.bincount(fit.labels) * side / len(fit.nodes)
    starts = np.cumsum(lengths) - lengths
    for k in np.flatnonzero(lengths).tolist():
        x, y, length, fill = left + starts[k], TITLE + starts[k], lengths[k], cluster_color(k)
        yield svg.tag("rect", x=left - _STRIP - 2, y=y, width=_STRIP, height=length, fill=fill)
        yield svg.tag("rect", x=x, y=TITLE + side + 2, width=length, height=_STRIP, fill=fill)
        if numbered and length > 15:
            yield svg.text(left - _STRIP - 5, y + length / 2, str(k), "end")
            yield svg.text(x + length / 2, TITLE + side + _STRIP + 11, str(k))
    inner = starts if fit.n_occupied <= 30 else [0]  # more lines would hide the data
    yield _borders(left, side, np.unique([*inner, side]), INK, 0.6)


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
        _image(shades, _palette(content, BLANK), left, 4, _BAR, 12),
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


def _image(
    shades: NDArray[np.intp],
    palette: NDArray[np.uint8],
    x: float,
    y: float,
    width: float,
    height: float,
) -> str:
    image, buffer = Image.fromarray(shades.astype(np.uint8)), io.BytesIO()
    image.putpalette(palette.tobytes())
    image.save(buffer, "png")
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    box = {"x": x, "y": y, "width": width, "height": height}
    rendering = "pixelated" if shades.shape[1] <= width / 2 else "auto"  # lest cells be skipped
    style = f"image-rendering: {rendering}"
    return svg.tag("image", href=source, preserveAspectRatio="none", style=style, **box)
