import json
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex

from mdsbm_jax import InputError, MdsbmWarning, plots
from mdsbm_jax.plots import geography
from mdsbm_jax.plots.chart import lay_out
from mdsbm_jax.plots.placement import countries_among, place
from mdsbm_jax.plots.projections import EqualEarth
from mdsbm_jax.plots.style import BLANK
from tests.made_up import assemble, make_fit, observe, parameters, with_table

needs_extra = pytest.mark.skipif(not geography.available(), reason="the maps extra is absent")


def one_each(*names):
    """Node i is in cluster i, and has more edges than the nodes after it."""
    n = len(names)
    return assemble(observe(np.triu(np.ones((1, n, n)), 1), names), range(n), *parameters(1, n))


def square(x, y=0, side=1):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def colours(figure, *points):
    """The colour of the rendered picture at points given in the axes' data."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    places = figure.axes[0].transData.transform(points).astype(int)
    return [to_hex(pixels[y, x, :3] / 255) for x, y in places]


DISTRICTS = collection(
    feature("Polygon", [square(0), square(0.3, 0.3, 0.4)], name="Nörth", code=1),
    feature("MultiPolygon", [[square(1)], [square(3)]], name="South", code=2.0),
    feature("Polygon", [square(2)], name="East", code=3),
    feature("Point", [4.5, 0.5, 99], name="Port", code=4),
    feature("LineString", [[0, -0.2], [4, -0.2]], name="Road", code=None),
    {"type": "Feature", "properties": None, "geometry": None},
)


@pytest.mark.parametrize("names", [("north", "South", "Port"), ("01", "2", "4")])
def test_any_geojson_is_coloured_by_the_property_that_matches(names):
    figure = plots.cluster_map(one_each(*names), DISTRICTS)
    first, second, third = map(plots.cluster_color, range(3))
    found = colours(figure, (0.1, 0.5), (0.5, 0.5), (1.5, 0.5), (2.5, 0.5), (3.5, 0.5), (4.5, 0.5))
    assert found == [first, "#ffffff", second, BLANK, second, third]


def test_files_geo_interfaces_and_projected_coordinates(tmp_path):
    metres = collection(feature("Polygon", [square(5e5, 4e6, 1000)], name="a"))
    (tmp_path / "map.json").write_text(json.dumps(metres), encoding="utf-8-sig")
    fit = one_each("a", "b")
    for source in (tmp_path / "map.json", SimpleNamespace(__geo_interface__=metres)):
        with pytest.warns(MdsbmWarning):
            figure = plots.cluster_map(fit, source)
        assert colours(figure, (500_500, 4_000_500)) == [plots.cluster_color(0)]


def test_nodes_without_a_place_are_listed():
    fit = one_each("South", r"$\bad{$", "3")
    assert plots.unplaced(fit, DISTRICTS, key="name") == (r"$\bad{$", "3")
    assert plots.unplaced(fit, DISTRICTS, key="code") == ("South", r"$\bad{$")
    with pytest.warns(MdsbmWarning, match="no place for 2 nodes"):
        figure = plots.cluster_map(fit, DISTRICTS, key="name")
    assert figure.axes[0].texts[0].get_text() == r"Not on the map: $\bad{$, 3"
    assert figure._repr_png_()


def test_positions_are_drawn_as_dots_without_the_extra(monkeypatch):
    monkeypatch.setattr(geography, "available", lambda: False)
    fit = with_table(one_each(*"abc"), ("x", "y"), x=[0, 900, np.nan], y=[0, 400, np.nan])
    assert plots.unplaced(fit) == ("c",)
    with pytest.warns(MdsbmWarning, match="no place for 1 node"):
        figure = plots.cluster_map(fit)
    assert colours(figure, (0, 0), (900, 400)) == [plots.cluster_color(k) for k in (0, 1)]


def test_a_region_across_the_date_line_stays_whole():
    ring = [[179, 0], [-179, 0], [-179, 1], [179, 1], [179, 0]]
    figure = plots.cluster_map(
        one_each("a", "b"),
        collection(
            feature("Polygon", [ring], name="a"), feature("Polygon", [square(-179)], name="b")
        ),
    )
    (west, east), middle = figure.axes[0].get_xlim(), np.mean(figure.axes[0].get_ylim())
    assert 3 < east - west < 3.5
    found = colours(figure, *((west + part * (east - west), middle) for part in (0.2, 0.5, 0.8)))
    assert found == [plots.cluster_color(k) for k in (0, 0, 1)]


def test_an_exact_name_beats_a_similar_one():
    assert plots.unplaced(one_each("south", "South"), DISTRICTS) == ("south",)


@pytest.mark.parametrize(
    ("geojson", "key", "message"),
    [
        ("missing.geojson", None, "Cannot read"),
        (__file__, None, "is not JSON"),
        ([1, 2], None, "not a FeatureCollection"),
        ({"type": "Topology"}, None, "not a FeatureCollection"),
        (collection(), None, "no feature with a geometry"),
        (collection(feature("Polygon", [[1, 2]])), None, "malformed feature at position 0"),
        (collection(feature("Circle", [1, 2])), None, "malformed"),
        (DISTRICTS, "NAME", "No feature has the property 'NAME'. Give one of 'name', 'code'"),
        (DISTRICTS, None, "None of the nodes"),
        (None, "name", "Give both, or neither"),
    ],
)
def test_bad_maps_are_refused(geojson, key, message):
    with pytest.raises(InputError, match=message):
        plots.cluster_map(make_fit(), geojson, key=key)


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(geography, "available", lambda: False)
    with pytest.raises(InputError, match="needs the `maps` extra"):
        plots.cluster_map(one_each("France", "Spain"))
    assert plots.unplaced(one_each("South", "East"), DISTRICTS) == ()


@needs_extra
def test_country_names_and_codes():
    expected = {
        "DEU": ["Germany", "DE", "deu", "276", "Deutschland", "Allemagne"],
        "ARG": ["032", "32"],
        "NAM": ["NA"],
        "AND": ["AND", "Andorra"],
        "ISL": ["IS", "ISL", "Iceland"],
        "USA": ["U.S.A.", "United_States_of_America", "US"],
        "GBR": ["UK", "United Kingdom of Great Britain and Northern Ireland"],
        "CIV": ["Côte d’Ivoire", "CÃ´te_d'Ivoire", "Ivory Coast"],
        "KOR": ["Korea, Rep.", "Republic of Korea", "South Korea"],
        "PRK": ["Korea, Dem. People's Rep.", "North Korea"],
        "COD": ["Congo, Dem. Rep.", "Democratic Republic of the Congo"],
        "COG": ["Congo", "Congo, Rep."],
        "CHN": ["China, mainland", "People's Republic of China", "中国"],
        "TWN": ["China, Taiwan Province of", "Republic of China"],
        "HKG": ["China, Hong Kong SAR", "Hong Kong SAR, China"],
        "IRN": ["Iran (Islamic Republic of)", "Iran, Islamic Rep."],
        "NLD": ["Netherlands (Kingdom of the)"],
        "EGY": ["Egypt, Arab Rep."],
        "TUR": ["Türkiye", "Turkey"],
        "LCA": ["St. Lucia"],
        "DMA": ["Dominica"],
        "DOM": ["Dominican Rep."],
        "GIN": ["Guinea"],
        "GNB": ["Guinea-Bissau"],
        "SSD": ["South Sudan"],
        "XKX": ["Kosovo"],
        None: ["World", "Unspecified", "Africa", "Wales", "Germani", "", "State 4", "Republic"],
    }
    for code, names in expected.items():
        assert dict(zip(names, geography.country_codes(names), strict=True)) == dict.fromkeys(
            names, code
        )


@needs_extra
def test_numbered_nodes_and_us_states_are_not_countries():
    assert not any(geography.country_codes([str(i) for i in range(300)]))
    assert not geography.mostly_countries(["AL", "AK", "AZ", "AR", "CA", "CO", "CT", "FL", "TX"])


@needs_extra
def test_countries_are_where_they_belong():
    figure = plots.cluster_map(one_each("BRA", "Russia", "AU", "Hungary", "Mauritius"))
    places = [(-50, -10), (100, 62), (134, -25), (19.5, 47.2), (57.55, -20.28), (-100, 57), (0, 66)]
    expected = [*map(plots.cluster_color, range(5)), BLANK, "#ffffff"]
    inside = EqualEarth()(np.array(places, float))
    figure.axes[0].set_xlim(-160, 160)
    assert colours(figure, *inside) == expected


@needs_extra
def test_of_two_names_for_a_country_the_better_connected_is_placed():
    assert plots.unplaced(one_each("China, mainland", "China", "Peru")) == ("China",)


@needs_extra
def test_codes_find_the_country_names_of_a_users_map():
    own = collection(*(feature("Point", [0, 0], admin=name) for name in ("Peru", "Chile")))
    assert plots.unplaced(one_each("PER", "CL", "BOL"), own) == ("BOL",)


@needs_extra
def test_the_countries_of_the_fao_network_are_placed(data_dir):
    lines = (data_dir / "fao" / "fao_trade_nodes.txt").read_text(encoding="utf-8").splitlines()
    names = [line.split()[1] for line in lines[1:]]
    assert (
        len(plots.unplaced(make_fit(nodes=names, n_layers=1))) == 3
    )  # two aggregates, one former state


@needs_extra
def test_an_exact_code_comes_before_a_loose_one():
    assert plots.unplaced(one_each("(EC)", "ECU", "PER", "BRA")) == ("(EC)",)
    assert plots.unplaced(one_each("EC", "Sudan (former)", "ECU", "Sudan")) == (
        "EC",
        "Sudan (former)",
    )


@needs_extra
def test_the_nodes_own_positions_come_before_their_names():
    def drawn(names, lon, lat):
        found = countries_among([names], None, np.transpose([lon, lat]))
        return found and sorted(names[i] for i in found.node_of.values())

    states = ["BY", "TH", "BE", "SN"]  # of Germany, and also four countries' codes
    lon, lat = [11.4, 11.0, 13.4, 13.3], [48.9, 50.9, 52.5, 51.1]
    assert drawn(states, lon, lat) is None
    figure = plots.cluster_map(with_table(one_each(*states), ("lon", "lat"), lon=lon, lat=lat))
    assert np.ptp(figure.axes[0].get_xlim()) < 5
    names = ["France", "Spain", "Fiji", "Georgia"]  # the last is the one with Atlanta
    assert drawn(names, [2.3, -3.7, 178.4, -84.4], [48.9, 40.4, -18.1, 33.7]) == sorted(names[:3])


def test_a_features_own_id_is_found_behind_a_property_of_that_name():
    own = [feature("Polygon", [square(i)], id=i) | {"id": name} for i, name in enumerate("ab")]
    for key in ("id", None):
        assert plots.unplaced(one_each("a", "b"), collection(*own), key=key) == ()
    assert plots.unplaced(one_each("0", "1"), collection(*own), key="id") == ()


@pytest.mark.parametrize(
    ("system", "is_plane"),
    [
        ("urn:ogc:def:crs:EPSG::3857", True),
        ("EPSG:4326", False),
        ("urn:ogc:def:crs:OGC:1.3:CRS84", False),
    ],
)
def test_a_map_that_names_a_projection_is_not_taken_for_degrees(system, is_plane):
    rooms = collection(
        *(feature("Polygon", [square(0, 60 * i, 25)], name=x) for i, x in enumerate("ab"))
    )
    rooms["crs"] = {"type": "name", "properties": {"name": system}}
    sides = lay_out(2, None, False, place([("a", "b")], rooms)).sides
    assert np.allclose(sides, 25) == is_plane
