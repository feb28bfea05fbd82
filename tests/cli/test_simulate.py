import io

import numpy as np
import pandas as pd
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.cli.main import main
from mdsbm_jax.network.long_table import long_table
from mdsbm_jax.network.multiplex import attributes_of


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_file_reads_back_exactly():
    assert (
        main(["simulate", "--scenario=8", "--seed=3", "-n", "30", "--out=a.csv", "--labels=z.csv"])
        == 0
    )
    expected, labels = mdsbm.simulate(30, *mdsbm.datasets.scenario(8)[1:], seed=3)
    net = mdsbm.read("a.csv")
    assert (net.nodes, net.layers) == (expected.nodes, expected.layers)
    assert np.array_equal(net.weights, expected.weights)
    assert pd.read_csv("z.csv")["cluster"].tolist() == labels.tolist()


def test_isolated_nodes_empty_layers_and_extreme_weights_survive():
    weights = np.zeros((3, 4, 4))
    weights[1, 1, 2], weights[1, 2, 1] = 2.2250738585072014e-308, 1.7e308
    net = mdsbm.read(io.BytesIO(b"".join(long_table(mdsbm.Multiplex(weights)))))
    assert np.array_equal(net.weights, weights)
    assert net.self_loops == 0


def test_other_content_is_replaced_only_by_force(tmp_path, capsys):
    command = ["simulate", "--scenario=1", "-n", "10", "--out=a.csv"]
    assert main(command) == main(command) == 0
    before = (tmp_path / "a.csv").read_bytes()
    assert main([*command, "--seed=1", "--labels=z.csv"]) == 2
    assert "--force" in capsys.readouterr().err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
    assert main([*command, "--seed=1", "--force"]) == 0
    assert (tmp_path / "a.csv").read_bytes() != before


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("--scenario=9", "from 1 to 8"),
        ("-n10000000", "smaller -n"),
        ("--out=.", "folder"),
        ("--out=a.xlsx", ".csv"),
        ("--labels=a.csv", "same file"),
        ("--periods=0", "periods"),
        ("--move-probability=0.1", "--periods"),
    ],
)
def test_bad_arguments(argument, message, capsys):
    given = {one.partition("=")[0]: one for one in ("--scenario=1", "--out=a.csv", argument)}
    assert main(["simulate", *given.values()]) == 2
    assert message in capsys.readouterr().err


def test_sizes_can_be_drawn():
    assert main(["simulate", "--scenario=1", "--out=a.csv", "--size-spread=1"]) == 0
    drawn, _ = mdsbm.simulate(*mdsbm.datasets.scenario(1), size_spread=1)
    assert (mdsbm.read("a.csv").weights == drawn.weights).all()


def test_periods_read_back_exactly_with_their_labels():
    given = "--periods=11", "--move-probability=0.3", "--labels=z.csv"
    assert main(["simulate", "--scenario=1", "-n", "12", "--out=a.csv", *given]) == 0
    blocks = mdsbm.datasets.scenario(1)[1:]
    drawn, labels = mdsbm.simulate(12, *blocks, periods=11, move_probability=0.3)
    net = mdsbm.read("a.csv", time="period")
    assert (net.nodes, net.layers, net.periods) == (drawn.nodes, drawn.layers, drawn.periods)
    assert np.array_equal(net.weights, drawn.weights)
    table = pd.read_csv("z.csv").pivot(index="period", columns="node", values="cluster")
    assert np.array_equal(table, labels)


def test_distance_comes_with_the_positions(capsys):
    command = ["simulate", "--scenario=1", "--out=a.csv", "--distance", "-1.5", "-1"]
    assert main(command) == 2 and "--node-table" in capsys.readouterr().err
    assert main([*command, "--node-table=places.csv"]) == 0
    drawn, _ = mdsbm.simulate(*mdsbm.datasets.scenario(1), distance=(-1.5, -1))
    net = mdsbm.read("a.csv", node_table="places.csv")
    assert np.array_equal(net.weights, drawn.weights)
    assert np.allclose(attributes_of(net).positions(), attributes_of(drawn).positions())
