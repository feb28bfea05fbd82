"""Small pieces of SVG, for pictures of many panels and labels, which matplotlib is slow to lay out.

Lengths are in pixels. The page's style sheet sets fonts and colours, and wraps the panels.
"""

from collections.abc import Iterable
from html import escape
from typing import NamedTuple

from mdsbm_jax.plots.style import cluster_color, ink_on
from mdsbm_jax.plots.text import shown

TITLE = 24  # the room above a panel for its layer's name
_CHARACTER = 0.6  # the usual width of a character, in units of the font's size


class Panels(NamedTuple):
    """The `<svg>` elements of a picture, and of its key."""

    panels: list[str]
    key: str = ""


def tag(name: str, inner: str = "", /, **attributes: str | float) -> str:
    """An element around markup. An underscore in an attribute's name is a hyphen.

    >>> tag("circle", r=2.04, class_="c1", fill_opacity="0.5")
    '<circle r="2" class="c1" fill-opacity="0.5"/>'
    """
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="'
        f'{escape(value) if isinstance(value, str) else format(round(float(value), 1), "g")}"'
        for key, value in attributes.items()
    )
    return f"<{name}{written}>{inner}</{name}>" if inner else f"<{name}{written}/>"


def text(x: float, y: float, words: str, anchor: str = "middle", **attributes: str | float) -> str:
    """Return an element with escaped text, centred vertically on `y`."""
    return tag("text", escape(words), x=x, y=y, dy="0.35em", text_anchor=anchor, **attributes)


def upright(x: float, y: float, words: str, anchor: str = "middle") -> str:
    """Return an element with text that is turned to read upwards."""
    return text(0, 0, words, anchor, transform=f"translate({x:.1f} {y:.1f}) rotate(-90)")


def line(x: Iterable[float], y: Iterable[float], **attributes: str | float) -> str:
    points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))
    return tag("polyline", points=points, **{"fill": "none", **attributes})


def badge(x: float, y: float, cluster: int, size: float = 10) -> str:
    """A cluster's number on its colour."""
    color, width = cluster_color(cluster), text_width([str(cluster)], size) + 0.8 * size
    box = {"x": x - width / 2, "y": y - 0.7 * size, "width": width, "height": 1.4 * size}
    number = text(x, y, str(cluster), fill=ink_on(color), font_size=size, font_weight="bold")
    return tag("rect", rx=3, fill=color, **box) + number


def text_width(texts: Iterable[str], size: float) -> float:
    """Estimate the widest text's width. Characters from U+2E80 on, such as Chinese, are square."""
    widths = (sum(1 if c >= "\u2e80" else _CHARACTER for c in words) for words in texts)
    return size * max(widths, default=0)


def title(left: float, right: float, name: str) -> str:
    """Return a layer's name to go above its panel. A shortened name has the whole as a tooltip."""
    size, whole = 14, shown(name, 200)
    if text_width([whole], size) > right - left:
        size = 11
    cut = shown(name, max(8, int(len(whole) * (right - left) / max(text_width([whole], size), 1))))
    words = text((left + right) / 2, TITLE / 2, cut, font_size=size)
    return tag("g", tag("title", escape(whole)) + words) if cut != whole else words


def panel(width: float, height: float, parts: Iterable[str]) -> str:
    box = f"0 0 {width:.0f} {height:.0f}"
    return tag("svg", "".join(parts), viewBox=box, style=f"--width: {width:.0f}px")
