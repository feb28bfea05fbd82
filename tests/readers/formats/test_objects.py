import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from mdsbm_jax import InputError, Multiplex, read
from mdsbm_jax.network.multiplex import contents

WEIGHTS = np.random.default_rng(0).integers(0, 4, (2, 12, 12)) * (1 - np.eye(12))
COLUMNS = {"to": ["032", "NA", "x"], "from": ["NA", "032", "NA"], "value": [1.234, 2, None]}
EXPECTED = {("NA", "032"): 1.234, ("032", "NA"): 2}


def test_arrays_and_sparse_matrices():
    import jax.numpy as jnp

    for source in (
        WEIGHTS,
        jnp.asarray(WEIGHTS, dtype="float32"),
        WEIGHTS.tolist(),
        list(WEIGHTS),
        Multiplex(WEIGHTS),
        [sparse.csr_matrix(WEIGHTS[0]), sparse.coo_array(WEIGHTS[1])],
        [sparse.lil_matrix(WEIGHTS[0]), WEIGHTS[1]],
    ):
        net = read(source)
        assert np.array_equal(net.weights, WEIGHTS)
        assert net.layers == ("0", "1")
        assert np.array_equal(read(source, columns_send=True).weights, WEIGHTS.transpose(0, 2, 1))
    named = read({"x": WEIGHTS[0], "empty": 0 * WEIGHTS[1]}, node_labels=list("lkjihgfedcba"))
    assert (named.layers, named.nodes[0]) == (("x", "empty"), "l")
    assert read([[5, 1], [2, 0]]).self_loops == 1


@pytest.mark.filterwarnings("ignore:.*a column but no row")
def test_frames_and_parquet(edges, tmp_path):
    frame = pd.DataFrame(COLUMNS)
    frame.iloc[[2, 0, 1]].to_parquet(tmp_path / "pandas.parquet")
    pl.DataFrame(COLUMNS, strict=False).write_parquet(tmp_path / "polars.parquet")
    for source in (
        frame,
        frame.astype(object),
        frame.astype("category"),
        frame.convert_dtypes(),
        frame.set_index(["from", "to"]),
        frame.to_records(index=False),
        pd.crosstab(frame["from"], frame["to"], frame["value"], aggfunc="sum", margins=True),
        frame.groupby(["from", "to"])["value"].sum(),
        pl.DataFrame(COLUMNS, strict=False),
        pl.DataFrame(COLUMNS, strict=False).lazy().cast({"to": pl.Categorical}),
        tmp_path / "pandas.parquet",
        tmp_path / "polars.parquet",
        [("NA", "032", 1.234), ("032", "NA", 2), ("NA", "x", None)],
    ):
        net = read(source)
        assert (edges(net), net.nodes) == (EXPECTED, ("032", "NA", "x"))


def test_numbers_of_any_type_name_one_node(edges):
    frame = pd.DataFrame({"from": [1, 2], "to": [2.0, "1"], "layer": pd.to_datetime(["2020"] * 2)})
    net = read(frame)
    assert (edges(net), net.layers) == ({("1", "2"): 1, ("2", "1"): 1}, ("2020-01-01",))


def test_a_frame_that_is_a_matrix_keeps_its_order(tmp_path):
    names = list("lkjihgfedcba")
    frame = pd.DataFrame(WEIGHTS[0], names, names)
    for source in (
        frame[sorted(names)],
        frame.reset_index(drop=True),
        pl.from_pandas(frame.reset_index()),
        pd.DataFrame(WEIGHTS[0]),
    ):
        assert np.array_equal(read(source).weights[0], WEIGHTS[0])
    frame.to_parquet(tmp_path / "m.parquet")
    assert np.array_equal(read(tmp_path / "m.parquet").keep(names).weights[0], WEIGHTS[0])


def test_graphs(edges):
    karate = nx.karate_club_graph()
    assert np.array_equal(read(karate).weights[0], nx.to_numpy_array(karate))
    graph = nx.MultiDiGraph()
    graph.add_edges_from([(1, 2, {"layer": "x", "t": 2}), (1, 2, {"layer": "y", "t": 3})])
    assert edges(read(graph, weight="t")) == {("x", "1", "2"): 2, ("y", "1", "2"): 3}
    net = read({"p": nx.DiGraph([("a", "b")]), "q": nx.Graph([("b", "c")])})
    assert set(edges(net)) == {("p", "a", "b"), ("q", "b", "c"), ("q", "c", "b")}


def test_array_files(tmp_path):
    np.save(tmp_path / "a.npy", WEIGHTS.astype(np.float32))
    np.savez(tmp_path / "b.npz", weights=WEIGHTS, nodes=list("abcdefghijkl"), layers=["x", "y"])
    np.savez_compressed(tmp_path / "c.npz", x=WEIGHTS[0], y=WEIGHTS[1])
    sparse.save_npz(tmp_path / "d.npz", sparse.csr_array(WEIGHTS[0]))
    a, b, c, d = (read(path) for path in sorted(tmp_path.iterdir()))
    assert all(np.array_equal(net.weights, WEIGHTS) for net in (a, b, c))
    assert (a.weights.dtype, b.nodes[1], b.layers, c.layers) == ("f4", "b", ("x", "y"), ("x", "y"))
    assert np.array_equal(d.weights, WEIGHTS[:1])


def test_a_large_npy_is_mapped_and_left_unread(tmp_path, monkeypatch):
    monkeypatch.setattr("mdsbm_jax.network.arrays.COPY_LIMIT", 100)
    np.save(tmp_path / "a.npy", -WEIGHTS.astype(np.float32))
    net = read(tmp_path / "a.npy")  # which a look at the weights would refuse
    assert contents(net).weights.dtype == np.float32
    assert not contents(net).weights.flags.owndata
    assert "memory-mapped" in net.notes[-1]
    with pytest.raises(InputError, match=r"a\.npy.*not negative"):
        read(tmp_path / "a.npy", top=3)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.ones((2, 3)), "square"),
        ([[0, np.nan], [1, 0]], r"\[0, 0, 1\]"),
        (np.zeros((2, 2)), "no edges"),
        ([np.ones((2, 2)), np.ones((3, 3))], "one size"),
        (sparse.csr_array([[0, -1], [1, 0]]), r"\[0, 1\].*negative"),
        (sparse.coo_array((10**9, 10**9)), "needs about"),
        (pd.DataFrame({"from": ["a"], "to": ["b"], "value": [np.inf]}), "row 0.*not finite"),
        (pd.DataFrame({"from": ["a", None], "to": ["b", "a"]}), "row 1.*empty"),
        (pd.DataFrame(), "empty"),
        (nx.DiGraph([("a", "b", {"weight": -1})]), "'a' to 'b'.*negative"),
        (nx.empty_graph(3), "no edges"),
        (None, "NoneType"),
        (COLUMNS, "data frame"),
        ([], "nothing to read"),
    ],
)
def test_bad_objects(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


@pytest.mark.parametrize("family", ["array", "matrix"])
@pytest.mark.parametrize("kind", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
def test_every_kind_of_sparse_matrix(kind, family):
    layers = [getattr(sparse, f"{kind}_{family}")(layer) for layer in WEIGHTS]
    assert np.array_equal(read(layers[0]).weights, WEIGHTS[:1])
    for source in (layers, dict(zip("xy", layers, strict=True))):
        assert np.array_equal(read(source).weights, WEIGHTS)
