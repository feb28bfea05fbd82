"""What holds for every plot."""

import dataclasses
import io
import re
import tracemalloc
import warnings
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from mdsbm_jax import InputError, plots
from mdsbm_jax.plots.style import BLANK
from mdsbm_jax.plots.text import literal
from tests.made_up import (
    AWKWARD,
    assemble,
    dense_codes,
    make_fit,
    make_selection,
    make_sized_fit,
    observe,
)

LAYERED = [
    plots.connectivity,
    plots.concentration,
    plots.chord,
    plots.share_matrix,
    plots.model_check,
]
ALL = [*LAYERED, plots.criterion, plots.cluster_flow, plots.convergence, plots.sizes]


@pytest.fixture(scope="module")
def large():
    return make_sized_fit(n=20_000, k=2, n_layers=1, degree=3)


def svg_texts(figure):
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # fonts vary by machine
        figure.savefig(buffer, format="svg")
    root = ElementTree.fromstring(buffer.getvalue())
    return {"".join(text.itertext()) for text in root.iterfind(".//{*}text")}


@pytest.mark.parametrize("plot", ALL)
def test_degenerate_fits_are_drawn(plot):
    """Three nodes, an empty layer, an empty and a one-node cluster, A at both bounds."""
    weights = np.array([[[0, 1, 1], [5, 0, 0], [0, 0, 0]], np.zeros((3, 3))])
    connectivity = np.zeros((2, 3, 3))
    connectivity[0, 0] = 1
    concentration = np.full((2, 3, 3), 1e-6)
    concentration[0, 0, 0] = 1e4
    fit = assemble(observe(weights), [0, 0, 2], connectivity, concentration, trace=np.ones(1))
    texts = svg_texts(plot(fit))
    assert texts
    assert not any("nan" in text or "inf" in text for text in texts)


@pytest.mark.parametrize("plot", [*ALL, plots.lift])
def test_the_size_corrected_model_is_drawn_with_no_array_of_all_pairs(plot, large):
    tracemalloc.start()
    try:
        figure = plot(large, *[0] * (plot in LAYERED))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(large.nodes) ** 2 / 20
    assert not any(re.search("nan|inf|BIC|Hybrid", text) for text in svg_texts(figure))


@pytest.mark.parametrize("plot", ALL)
def test_no_global_state_changes(plot):
    before = dict(dict.items(matplotlib.rcParams))
    figure = plot(make_selection((1, 2), k=1, n=5, n_layers=1))
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.canvas.manager is None
    assert dict(dict.items(matplotlib.rcParams)) == before


@pytest.mark.parametrize("plot", ALL)
def test_given_axes_or_figures_are_drawn_on(plot):
    fit = make_fit(n=8, n_layers=1)
    figure = Figure()
    axes = figure.subplots(1, 3)
    given = axes[:2] if plot is plots.model_check else axes[0]
    assert plot(fit, ax=given) is figure
    assert axes[0].has_data() and not axes[2].has_data()
    figure = Figure()
    part = figure.subfigures(1, 2)[1]
    assert plot(fit, ax=part) is figure
    assert part.axes[0].has_data()
    with pytest.raises(InputError, match="`ax` holds 3"):
        plot(fit, ax=axes)
    with pytest.raises(InputError, match="`ax` must be"):
        plot(fit, ax="left")


@pytest.mark.parametrize("plot", LAYERED)
def test_layer_names_are_drawn_as_typed(plot):
    fit = make_fit(n=5, k=2, layers=["$x_1$ <b>中文", "$\\bad{$\0\udce9"])
    assert {"$x_1$ <b>中文", r"$\bad{$\x00\udce9"} <= svg_texts(plot(fit))


def test_node_names_are_drawn_as_typed():
    names = AWKWARD[1:]
    fit = make_fit(nodes=names, n_layers=1)
    assert set(names) <= svg_texts(plots.share_matrix(fit))
    alone = dataclasses.replace(make_fit(nodes=names, k=len(names)), labels=np.arange(len(names)))
    assert set(names) <= svg_texts(plots.cluster_flow(alone))


def test_a_missing_glyph_is_taken_from_another_font():
    """Matplotlib ships a font with this script capital, which DejaVu Sans lacks."""
    name = "\N{MATHEMATICAL SCRIPT CAPITAL A}"
    assert len(literal(name)["fontfamily"]) > len(literal("a")["fontfamily"])
    plots.chord(make_fit(n=5, layers=[name])).savefig(io.BytesIO())  # a missing glyph would warn


def test_layers_are_chosen_by_name_position_or_edges():
    fit = make_fit(n=20, k=2, n_layers=11)

    def titles(*layers):
        return [ax.get_title() for ax in plots.chord(fit, *layers).axes]

    assert titles("layer 3") == titles(3) == titles(np.array([3])) == ["layer 3"]
    assert titles([-1, "layer 0"]) == ["layer 10", "layer 0"]
    edges = {name: (dense_codes(fit._observed, s) > 0).sum() for s, name in enumerate(fit.layers)}
    assert sorted(edges[name] for name in titles()) == sorted(edges.values())[3:]
    assert plots.chord(fit).get_suptitle() == "The 8 layers with most edges, of 11"
    for layers, message in [("rice", "no layer 'rice'"), (11, "no layer 11"), ([], "is empty")]:
        with pytest.raises(InputError, match=message):
            plots.chord(fit, layers)


@pytest.mark.parametrize(
    "vision",
    [  # normal, then Machado, Oliveira and Fernandes's protanopia, deuteranopia and tritanopia
        np.eye(3),
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ],
)
def test_colours_stay_apart_with_colour_blindness(vision):
    rgb = np.array([to_rgb(color) for color in [*map(plots.cluster_color, range(24)), BLANK]])
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    to_xyz = np.array([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])
    x, y, z = np.cbrt(to_xyz @ np.clip(vision @ linear.T, 0, 1))
    lab = np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])
    distances = np.linalg.norm(lab[:, None] - lab, axis=2)
    assert distances[np.triu_indices(len(lab), 1)].min() > 10
