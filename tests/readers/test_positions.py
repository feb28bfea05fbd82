"""Where the nodes' positions come from, and the warnings on those that look wrong."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

from mdsbm_jax import InputError, MdsbmWarning, fit, read
from mdsbm_jax.cli.main import build_parser
from mdsbm_jax.cli.reading import read_network
from mdsbm_jax.network.multiplex import attributes_of

TOWNS = pd.DataFrame(
    {"town": [*"abcd"], "lon": [18.5, 26.25, 28.5, 10.0], "lat": [63.5, 68.5, 64.25, 65.5]}
)
POINTS = TOWNS[["lon", "lat"]].to_numpy()
EDGES = pd.DataFrame({"from": [*"abcab"], "to": [*"bcdca"], "value": [1, 2, 3, 4, 5]})


def placed(net):
    table = attributes_of(net)
    return table.positions().tolist(), table.is_spherical


def box(x, y, width=1, height=1):
    return [[x, y], [x + width, y], [x + width, y + height], [x, y + height], [x, y]]


def regions(shapes, **more):
    features = [
        {"type": "Feature", "id": name, "geometry": {"type": "MultiPolygon", "coordinates": shape}}
        for name, shape in zip("abcd", shapes, strict=True)
    ]
    return {"type": "FeatureCollection", "features": features, **more}


def test_degrees_under_x_and_y(save, inspect):
    table = TOWNS.rename(columns={"lon": "X", "lat": "Y"})
    with pytest.warns(MdsbmWarning, match="look like degrees.*--coordinates degrees"):
        read(EDGES, node_table=table)
    assert placed(read(EDGES, node_table=table, coordinates="degrees")) == (POINTS.tolist(), True)
    assert placed(read(EDGES, node_table=table, coordinates="plane")) == (POINTS.tolist(), False)
    options = f"--node-table {save(table.to_csv(), 'towns.csv')} --coordinates degrees"
    assert inspect(save(EDGES.to_csv()), options)["warnings"] == []
    metres = table.assign(X=1000 * table.X + 0.5, Y=1000 * table.Y)
    assert not read(EDGES, node_table=metres).warnings
    with pytest.raises(InputError, match="latitudes run from -90 to 90"):
        read(EDGES, node_table=metres, coordinates="degrees")
    with pytest.raises(InputError, match="without positions"):
        read(EDGES, coordinates="degrees")


def test_nodes_at_the_origin():
    with pytest.warns(MdsbmWarning, match=r"\(0, 0\) is the position of 1 node: 'c'"):
        read(EDGES, node_table=TOWNS.assign(lon=[1, 2, 0, 0], lat=[5, 6, 0, 7]))
    grid = pd.DataFrame({"x": [0, 1, 0, 1], "y": [0, 0, 1, 1]}, [*"abcd"])
    assert not read(EDGES, node_table=grid).warnings
    with pytest.warns(MdsbmWarning, match="1 node: 'a'"):
        read(EDGES, node_table=grid + np.array([[0], [5e5], [5e5], [5e5]]))


def test_regions_give_their_centroids(save):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    shapes = [
        [[box(0, 0, 4, 2), box(0, 0, 2, 1)]],  # with a hole
        [[box(0, 0)], [box(3, 0, 3)[::-1]]],  # in two parts
        [[[[0, 0], [1, 0], [2, 0], [3, 0], [0, 3], [0, 0]]]],  # with more corners on one side
        [[box(5, 5)]],
    ]
    points, is_spherical = placed(read(EDGES, node_table=regions(shapes, crs=crs)))
    np.testing.assert_allclose(points, [[7 / 3, 7 / 6], [3.5, 0.5], [1, 1], [5.5, 5.5]])
    assert not is_spherical
    shapes[0] = [[box(179, 9)], [box(-180, 9, 3)]]
    points, is_spherical = placed(
        read(EDGES, node_table=save(json.dumps(regions(shapes)), "r.json"))
    )
    assert is_spherical and points[0] == pytest.approx([-179, 9.5])


def test_topojson_serves_as_a_node_table_and_as_regions(save, inspect):
    corners = [np.array(box(*(4 * point - 2), 4, 4)) for point in POINTS]
    shapes = [{"type": "Polygon", "arcs": [[~i]], "id": name} for i, name in enumerate("abc")]
    shapes.append({"type": "Point", "coordinates": [40, 262], "id": "d"})
    topology = {
        "type": "Topology",
        "transform": {"scale": [0.25, 0.25], "translate": [0, 0]},
        "arcs": [np.diff(ring, axis=0, prepend=0).tolist() for ring in corners],
        "objects": {"towns": {"type": "GeometryCollection", "geometries": shapes}},
    }
    path, edges = save(json.dumps(topology), "towns.topojson"), save(EDGES.to_csv())
    np.testing.assert_allclose(placed(read(EDGES, node_table=path))[0], POINTS)
    assert "Matched 4 regions" in inspect(edges, f"--regions {path}")["notes"][-1]
    args = build_parser().parse_args(
        ["fit", str(edges), "--regions", str(path), "--covariate", "distance"]
    )
    np.testing.assert_allclose(placed(read_network(args))[0], POINTS)


@pytest.mark.parametrize(
    "titles",
    [
        "from to from_lon from_lat to_lon to_lat",
        "iso_o iso_d lon_o lat_o lon_d lat_d",
        "start_station end_station start_lng start_lat end_lng end_lat",
        "source target lon1 lat1 lon2 lat2",
        "seller buyer SellerLongitude SellerLatitude BuyerLongitude BuyerLatitude",
    ],
)
def test_positions_in_the_edge_table(titles):
    where = TOWNS.set_index("town")
    cells = np.hstack([EDGES[["from", "to"]], where.loc[EDGES["from"]], where.loc[EDGES["to"]]])
    frame = pd.DataFrame(cells, columns=titles.split()).infer_objects()
    options = {"source": frame.columns[0], "target": frame.columns[1], "weight": False}
    for source in (frame, io.StringIO(frame.to_csv(sep=";", decimal=",", index=False))):
        assert placed(read(source, **options)) == (POINTS.tolist(), True)
    own = TOWNS.assign(lat=-TOWNS.lat)
    assert placed(read(frame, **options, node_table=own))[0][0] == [18.5, -63.5]
    frame.iloc[0, 2:] += [0.01, 0, 9, 0]  # the place of a is inexact, and that of b is in doubt
    net = read(frame, **options)
    np.testing.assert_allclose(placed(net)[0][:2], [[18.505, 63.5], [np.nan, np.nan]])
    assert "No position was taken for 'b'" in str(net)


def test_a_second_name_does_not_cost_the_positions():
    table = pd.concat([TOWNS.assign(name=[*"ABCD"]), TOWNS[:1].assign(name="Old A")])
    with pytest.warns(MdsbmWarning, match="rows for 'a' disagree under 'name'"):
        assert placed(read(EDGES, node_table=table)) == (POINTS.tolist(), True)


def test_a_distance_in_the_pair_table_is_advised():
    net = read(EDGES, pair_table=EDGES.rename(columns={"value": "dist"}).assign(border=1))
    with pytest.raises(InputError, match="write 'dist:log' instead"):
        fit(net, 1, covariates=["distance"])


@pytest.mark.parametrize("join", [np.hstack, np.vstack])
def test_matrices_in_one_table_are_refused_without_naming_columns(join, save, inspect):
    layers = np.random.default_rng(0).integers(20, 40, (3, 6, 6)) * (1 - np.eye(6, dtype=int))
    error = inspect(save(pd.DataFrame(join(layers)).to_csv(header=False, index=False)))["error"]
    assert "A matrix must be square" in error and not re.search(r"--source \d", error)
