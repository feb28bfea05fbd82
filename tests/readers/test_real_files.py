"""Files from the field give the counts that were worked out for them independently, and fit."""

import random

import numpy as np
import pytest

import mdsbm_jax as mdsbm

pytestmark = pytest.mark.slow

CITES = {"weight": "Max_reported_quantity", "layer": ["Year", "Term"]}
FAOSTAT = {"source": "Reporter Countries", "target": "Partner Countries", "layer": "Year"}
FILES = {
    "fao/fao_trade_multiplex.edges": ({}, 214, 364, 317_605, 1_109_269_705),
    "erasmus/erasmus.csv": ({}, 33, 1, 910, 210_938),
    "formats/cites_trade.csv": (CITES, 214, 4, 3_373, 387_408_759.728),
    "formats/faostat_soybean.csv": (FAOSTAT, 185, 38, 8_080, 2_723_603_039.17),
    "formats/carbon.paj": ({}, 112, 2, 19_398, 1.0082198244e13),
    "formats/ErasmusFlows.net": ({}, 35, 1, 1_188, 8_713_185),
    "formats/monastery.mpx": ({}, 18, 10, 510, 1_009),
    "formats/sampson_graphml/*": ({}, 18, 10, 510, 1_009),
}


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
@pytest.mark.parametrize("name", FILES)
def test_counts_and_a_finite_fit(name, data_dir):
    options, n_nodes, n_layers, n_edges, total = FILES[name]
    net = mdsbm.read(data_dir / name, **options)
    assert (len(net.nodes), len(net.layers), net.n_edges) == (n_nodes, n_layers, n_edges)
    assert net.weights.sum() == pytest.approx(total, rel=1e-10)
    assert all("Rows were summed" in warning for warning in net.warnings)
    fit = mdsbm.fit(net, 2, init="random", n_init=1, max_iter=3)
    for values in (fit.bic, fit.icl, fit.responsibilities, fit.concentration, fit.connectivity):
        assert np.isfinite(values).all()


@pytest.mark.parametrize(
    ("name", "size", "edge"),
    [
        ("census_state_to_state_2019.xls", (52, 2_427, 7_495_502), ("California", "Texas", 82_235)),
        ("statcan_interprovincial.csv", (13, 154, 286_170), ("Nunavut", "Ontario", 462)),
    ],
)
def test_published_matrices(name, size, edge, data_dir, edges):
    net = mdsbm.read(data_dir / "formats" / name)
    assert (len(net.nodes), net.n_edges, net.weights.sum()) == size
    assert edges(net)[edge[:2]] == edge[2]


def test_two_formats_of_the_monastery_agree(data_dir):
    multinet = mdsbm.read(data_dir / "formats/monastery.mpx")
    graphml = mdsbm.read(data_dir / "formats/sampson_graphml")
    assert multinet.nodes == graphml.nodes
    assert sorted(multinet.weights.tolist()) == sorted(graphml.weights.tolist())


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
def test_row_order_does_not_change_the_clusters(save):
    net, _ = mdsbm.simulate(24, [[0.7, 0.5], [0.5, 0.7]], [[1.5, 1], [1, 1.5]])
    rows = [
        f"n{i},n{j},{part * net.weights[0, i, j]}\n"
        for i, j in np.argwhere(net.weights[0])
        for part in (0.1, 0.2, 0.7)
    ]
    fits = []
    for seed in (0, 1):
        random.Random(seed).shuffle(rows)
        path = save("from,to,value\n" + "".join(rows))
        fits.append(mdsbm.fit(mdsbm.read(path), 2, init="random", n_init=1))
    assert fits[0].nodes == fits[1].nodes
    assert np.array_equal(fits[0].labels, fits[1].labels)
    assert fits[0].bic == fits[1].bic
