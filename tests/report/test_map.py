"""The report's map, its names and its regions. Places are read from the canvas, as pixels."""

import dataclasses
import json
import re

import numpy as np
import pytest

from mdsbm_jax import InputError, MdsbmWarning, plots
from mdsbm_jax.plots import geography
from mdsbm_jax.report import figures, page, write_report
from mdsbm_jax.report import map as page_map
from mdsbm_jax.report.map import node_map
from tests.made_up import AWKWARD, make_fit, make_selection, make_validation, with_table

COLOURS = [plots.cluster_color(k) for k in range(3)]


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(figures, "draw_all", lambda _: {})


@pytest.fixture(scope="module")
def grid():
    """Twelve nodes in four columns and three rows. One of them is uncertain."""
    fit = make_fit(nodes=AWKWARD, n_layers=1)
    chances = fit.responsibilities.copy()
    groups, own = fit.coarser(2), fit.labels
    (first, *_) = np.flatnonzero([len(set(own[groups == group])) == 2 for group in groups])
    (sibling,) = set(own[groups == groups[first]]) - {own[first]}
    chances[first, [own[first], sibling]] = 0.6, 0.4
    fit = dataclasses.replace(fit, responsibilities=chances)
    return with_table(fit, ("x", "y"), x=np.arange(12) % 4, y=np.arange(12) // 4), first


def pixels(tab, places, extent=(3, 2)):
    """The pixels of places on a map that spans `extent` from the origin, with a 4% margin."""
    box = tab.locator("canvas").bounding_box()
    size = np.array([box["width"], box["height"]])
    scale = min(size / np.add(extent, 0.08 * max(extent)))
    found = size / 2 + scale * (np.array(places) - np.divide(extent, 2)) * (1, -1)
    return [{"x": x, "y": y} for x, y in found.tolist()]


def colours(tab, spots):
    script = """async (spots) => {
        await new Promise(requestAnimationFrame);
        const pen = new OffscreenCanvas(2000, 2000).getContext("2d", { willReadFrequently: true });
        pen.drawImage(document.querySelector("canvas"), 0, 0);
        return spots.map(({ x, y }) => [...pen.getImageData(x, y, 1, 1).data]);
    }"""
    return [
        "#" + bytes(rgb).hex() if alpha else None for *rgb, alpha in tab.evaluate(script, spots)
    ]


def tip(tab, place):
    colours(tab, [])  # waits until the map is drawn
    tab.locator("canvas").hover(position=place)
    return tab.text_content(".map-tip") if tab.is_visible(".map-tip") else None


def test_dots_have_their_places_names_and_colours(visit, tmp_path, grid):
    fit, doubted = grid
    write_report(fit, tmp_path / "report.html")
    tab = visit(tmp_path / "report.html")
    *spots, between, zoomed = pixels(
        tab, [(i % 4, i // 4) for i in range(12)] + [(0.5, 0.5), (0.5, 1)]
    )
    wanted = [COLOURS[k] for k in fit.labels]
    assert colours(tab, spots) == [
        "#ffffff" if i == doubted else ink for i, ink in enumerate(wanted)
    ]
    for i in {0, 8, doubted}:
        chance = 60 if i == doubted else 100
        assert (
            tip(tab, spots[i]) == f"{AWKWARD[i]} · Cluster {fit.labels[i]}, probability {chance}%"
        )
    assert tip(tab, between) is None

    tab.click(".map-key button:has-text('Cluster 1')")
    lit = [ink != "#dcdcdc" for ink in colours(tab, spots)]
    assert lit == (fit.labels == 1).tolist()

    # Both of the uncertain node's clusters are in one group, of which it is certain.
    tab.click("#map .level button:has-text('Coarser')")
    found, groups = np.array(colours(tab, spots)), fit.coarser(2)
    assert np.array_equal(found[:, None] == found, groups[:, None] == groups)
    assert f"Group {groups[5]} · Cluster {fit.labels[5]}" in tip(tab, spots[5])
    tab.click("#map .level button:has-text('Finer')")

    tab.uncheck(".map-key input")
    tab.click("[aria-label='Zoom in']")
    assert colours(tab, [spots[5], zoomed]) == [None, wanted[5]]
    tab.locator("canvas").dblclick(position=zoomed)
    assert tip(tab, zoomed).startswith(AWKWARD[5])
    tab.click(".map-buttons button:has-text('All')")
    assert colours(tab, spots) == wanted

    tab.evaluate("map.paint({ labels: map.data.x.map((x) => (x < 1e5 ? -1 : 2)) })")
    assert colours(tab, spots[:2]) == ["#dcdcdc", COLOURS[2]]
    assert tip(tab, spots[0]) == f"{AWKWARD[0]} · Absent"


def squares(names, side=1000):
    ring = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    features = [
        {
            "properties": {"area": 1, "<b>": name},
            "geometry": {
                "type": "Polygon",
                "coordinates": [(side * (np.add(ring, (i, 0)))).tolist()],
            },
        }
        for i, name in enumerate(names)
    ]
    return {"type": "FeatureCollection", "features": features}


def test_regions_are_matched_by_the_shown_names_too(visit, tmp_path):
    fit = make_fit(nodes=["1", "2", "3", "4"], n_layers=1)
    columns = {"x": [0, 0, 2500, np.nan], "y": [0, 0, 500, np.nan]}
    fit = with_table(fit, ("x", "y"), town=["Liège", "Gent", "<i>Spa", "Huy"], **columns)
    regions = squares(["GENT", "liege", "Mons"])
    with pytest.warns(MdsbmWarning, match="'<b>'. There is none for 2 of the 4 nodes: '3', '4'"):
        write_report(fit, tmp_path / "report.html", names="town", regions=regions)
    tab = visit(tmp_path / "report.html")
    spots = pixels(tab, [(1.2, 0.2), (0.2, 0.2), (2.5, 0.5), (2.2, 0.2)], (3, 1))
    wanted = [*(COLOURS[k] for k in fit.labels[:3]), "#ebebeb"]
    assert colours(tab, spots) == wanted
    assert tip(tab, spots[0]).startswith("Liège · ")
    assert tab.inner_text("#map code") == "<b>"
    assert tab.inner_text("#unplaced") == "Not on the map: Huy."
    assert tab.inner_text("#unmatched").endswith(": <i>Spa.")


@pytest.mark.skipif(not geography.available(), reason="the maps extra is absent")
def test_countries_need_no_positions(visit, tmp_path):
    fit = make_fit(nodes=["France", "ESP", "Peru", "<Atlantis>"], k=2, n_layers=1)
    write_report(fit, tmp_path / "report.html")
    tab = visit(tmp_path / "report.html")
    data = json.loads(tab.text_content(".map script"))
    box, peru = tab.locator("canvas").bounding_box(), data["names"].index("Peru")
    assert data["x"][peru] == min(data["x"]) and data["y"][peru] == max(data["y"])
    scale = min(box["width"] / data["size"][0], box["height"] / data["size"][1])
    place = {
        axis: box[side] / 2 + scale * (data[axis][peru] - size / 2)
        for axis, side, size in zip("xy", ("width", "height"), data["size"], strict=True)
    }
    place["x"] -= 8  # Peru is curved, and its middle is on the border
    assert colours(tab, [place]) == [COLOURS[fit.labels[2]]]
    assert tab.inner_text("#unplaced") == "Not on the map: <Atlantis>."


@pytest.mark.parametrize(
    "places",
    [
        [(2.25, 48.8), (2.45, 48.82), (2.35, 48.9)],
        [(178.4, -18.1), (-175.2, -21.1), (-171.8, -13.8)],
        [(0, 85), (120, 86), (-120, 84), (33, 90)],
        [(166.7, -77.8), (0, -90), (-68.1, -67.6)],
    ],
    ids=["a city", "the date line", "the North Pole", "the South Pole"],
)
def test_a_local_map_keeps_distances(places, monkeypatch):
    monkeypatch.setattr(geography, "available", lambda: False)
    n = len(places)
    drawn = node_map(list("abcd")[:n], [0] * n, [1] * n, np.array(places, float), True)
    points = np.add(drawn.data["x"], np.multiply(1j, drawn.data["y"]))
    east, north = np.radians(places)[drawn.nodes].T
    across, up = (np.sin(np.subtract.outer(angle, angle) / 2) ** 2 for angle in (east, north))
    km = 2 * 6371 * np.arcsin(np.sqrt(up + np.outer(np.cos(north), np.cos(north)) * across))
    np.testing.assert_allclose(abs(points[:, None] - points) * drawn.data["km"], km, rtol=0.01)


def test_a_map_of_the_pacific_is_not_cut_in_two():
    places = np.array([(100, 10), (150, -30), (-160, 20), (-70, -30)], float)
    drawn = node_map(list("abcd"), [0] * 4, [1] * 4, places, True)
    assert drawn.nodes[np.argsort(drawn.data["x"])].tolist() == [0, 1, 2, 3]
    assert drawn.data["km"] is None


@pytest.mark.parametrize("is_spherical", [False, True])
def test_nodes_in_one_spot_or_in_none(is_spherical):
    places = np.array([(5, 5), (5, 5), (np.nan, np.nan)])
    drawn = node_map(list("abc"), [0, -1, 0], [1, np.nan, 1], places, is_spherical)
    assert drawn.data["x"] == drawn.data["y"] == [500_000] * 2 and drawn.unplaced == ["c"]
    assert node_map(["c"], [0], [1], places[2:], is_spherical) is None


def test_many_nodes_take_bounded_room(monkeypatch):
    n = 100_000
    arrays = np.arange(n) % 50, np.ones(n), np.random.default_rng(0).normal(size=(n, 2))
    names = [f"{i:015}" for i in range(n)]
    drawn = node_map(names, *arrays)
    assert not drawn.is_sample and len(json.dumps(drawn.data, separators=(",", ":"))) < 4e6
    monkeypatch.setattr(page_map, "_NODES_BYTES", 50_000)
    drawn = node_map(names, *arrays)
    assert drawn.is_sample and len(json.dumps(drawn.data, separators=(",", ":"))) < 50_000
    assert drawn.data["labels"] == [int(name) % 50 for name in drawn.data["names"]]


def test_outlines_that_cannot_fit_become_dots(monkeypatch):
    monkeypatch.setattr(page_map, "_MOST_CORNERS", 5)
    text = page.render(make_fit(nodes=list("abc")), regions=squares("abc"))
    data = json.loads(re.search('<script type="application/json">(.*?)</script>', text)[1])
    assert data["regions"] == [] and data["sides"] == [0, 0, 0]


def test_a_failing_map_costs_only_itself(grid, monkeypatch):
    monkeypatch.setattr(page_map, "lay_out", lambda *_: 1 / 0)
    text = page.render(grid[0])
    assert text.count("could not be drawn (ZeroDivisionError") == 1 and 'id="rerun"' in text


@pytest.mark.parametrize("kind", ["fit", "selection", "validation"])
def test_names_replace_the_codes(kind):
    selection = make_selection((2, 3), nodes=[f"Q{i}Z" for i in range(12)])
    names = ["Paris", "Paris", None, *AWKWARD[:9]]
    fits = {k: with_table(fit, Name=names) for k, fit in selection.fits.items()}
    results = {"fit": fits[3], "selection": dataclasses.replace(selection, fits=fits)}
    text = page.render(results.get(kind) or make_validation(fits[3]), "name")
    assert set(re.findall(r"<bdi>([^<]*Q\d+Z[^<]*)", text)) == {"Paris (Q0Z)", "Paris (Q1Z)", "Q2Z"}
    assert "<bdi>&lt;script&gt;alert(1)" in text and fits[3].nodes[3] == "Q3Z"


def test_names_and_regions_that_do_not_fit_are_refused(grid):
    with pytest.raises(InputError, match=r"no column 'town'.* one of 'x', 'y'"):
        page.render(grid[0], "town")
    with pytest.raises(InputError, match="has no node table"):
        page.render(make_fit(), "town")
    with pytest.raises(InputError, match=r"None of the nodes .* have area = '1', <b> = 'Mons'"):
        page.render(grid[0], regions=squares(["Mons"]))
