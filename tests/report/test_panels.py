"""The pictures that the report draws itself show what the plots do."""

import base64
import io
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

from mdsbm_jax import plots
from mdsbm_jax.plots import grids
from mdsbm_jax.report import figures, svg_plots
from tests.made_up import assemble, assemble_sized, hiding, make_fit, observe, sized_case

ORDER = np.array([1, 2, 0])


@pytest.fixture(scope="module")
def fit():
    net, *truth = sized_case(n=30, n_layers=1, degree=12)
    return assemble_sized(hiding(net), *truth)


def pixels(panel):
    data = base64.b64decode(panel.find("image").get("href").partition(",")[2])
    return np.asarray(Image.open(io.BytesIO(data)).convert("RGB")) / 255


@pytest.mark.parametrize("name", ["connectivity", "concentration", "lift"])
def test_block_maps(fit, name):
    ax = getattr(plots, name)(fit).axes[0]
    panel = ElementTree.fromstring(
        svg_plots.block_maps(fit, getattr(grids, f"of_{name}"), ORDER).panels[0]
    )
    image, grid = ax.images[0], np.ix_(ORDER, ORDER)
    colors = image.to_rgba(image.get_array())[..., :3]
    np.testing.assert_allclose(pixels(panel), colors[grid], atol=0.03)
    cells = [t for t in panel.iter("text") if t.get("fill") and not t.get("font-weight")]
    cells.sort(key=lambda t: (float(t.get("y")), float(t.get("x"))))
    written = np.reshape([t.get_text() for t in ax.texts], (3, 3))
    assert [t.text for t in cells] == written[grid].ravel().tolist()
    assert [int(t.text) for t in panel.iter("text") if t.get("font-weight")][::2] == ORDER.tolist()


def test_the_share_matrix(fit):
    ax = plots.share_matrix(fit).axes[0]
    panel = ElementTree.fromstring(svg_plots.share_matrix(fit, ORDER).panels[0])
    shares, unknown = ax.images
    colors = shares.to_rgba(shares.get_array())[..., :3]
    colors[~unknown.get_array().mask] = to_rgb(grids.UNKNOWN)
    rows = np.concatenate([np.flatnonzero(np.sort(fit.labels) == k) for k in ORDER])
    np.testing.assert_allclose(pixels(panel), colors[np.ix_(rows, rows)], atol=0.03)
    names = np.array([t.get_text() for t in ax.get_yticklabels()])
    assert [t.text for t in panel.find("g")][::2] == names[rows].tolist()


@pytest.mark.parametrize("k", [16, 30, 60])
def test_every_cluster_is_numbered_and_no_numbers_overlap(k):
    fit = make_fit(n=60, k=k, n_layers=1)
    markup = svg_plots.block_maps(fit, grids.of_connectivity, np.arange(k)[::-1]).panels[0]
    rects = ElementTree.fromstring(markup).iter("rect")
    boxes = np.array(
        [[float(r.get(side)) for side in ("x", "y", "width", "height")] for r in rects]
    )
    start, end = boxes[:, :2], boxes[:, :2] + boxes[:, 2:]
    overlap = ((start[:, None] < end - 0.1) & (start < end[:, None] - 0.1)).all(axis=2)
    np.testing.assert_array_equal(overlap, np.eye(2 * k, dtype=bool))


@pytest.mark.parametrize(("name", "axis"), [("model_check", 1), ("sizes", 0)])
def test_dots_stand_where_the_numbers_of_their_axis_say(fit, name, axis):
    scale = np.log if name == "sizes" else np.asarray
    axes = getattr(plots, name)(fit).axes
    for markup, ax in zip(getattr(svg_plots, name)(fit).panels, axes, strict=True):
        panel, along = ElementTree.fromstring(markup), "xy"[axis]
        anchor = "end" if axis else "middle"
        ticks = [
            (float(t.get(along)), float(t.text.replace("%", "e-2")))
            for t in panel.iter("text")
            if t.get("text-anchor") == anchor and t.text[0].isdigit() and not t.get("fill")
        ]
        places, numbers = np.transpose(ticks)
        (drawn,) = [c for c in ax.collections if len(c.get_offsets()) > 1]
        values = scale(drawn.get_offsets().data[:, axis])
        found = [float(dot.get(f"c{along}")) for dot in panel.iter("circle")]
        wanted = np.polyval(np.polyfit(scale(numbers), places, 1), values)
        np.testing.assert_allclose(found, wanted, atol=0.5)


def test_degenerate_fits_are_drawn():
    """An empty layer and an empty cluster; and a size-corrected fit of one cluster."""
    weights = np.array([[[0, 1, 1], [5, 0, 0], [0, 0, 0]], np.zeros((3, 3))])
    empty = assemble(observe(weights), [0, 0, 2], np.zeros((2, 3, 3)), np.full((2, 3, 3), 1e-6))
    for result in (empty, assemble_sized(*sized_case(n=4, k=1, degree=1))):
        for picture in figures.draw_all(result).values():
            assert not picture.failure
            assert '"nan"' not in str(picture.inline)
