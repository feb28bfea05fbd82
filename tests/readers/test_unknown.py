"""Missing weights as pairs that were not observed."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mdsbm_jax import InputError, MdsbmWarning, Multiplex, read

GIVEN = np.array([[0, 1, np.nan], [2, 0, 0], [np.nan, 3, 0]])
KNOWN, UNKNOWN = np.nan_to_num(GIVEN), np.isnan(GIVEN)
TABLE = "from,to,value\n0,1,1\n0,2,{}\n1,0,2\n1,2,0\n2,0,{}\n2,1,3\n1,1,\n"
MATRIX = ",0,1,2\n0,,1,{}\n1,2,-,0\n2,{},3,x\n"


def assert_given(net):
    assert np.array_equal(net.weights[0], KNOWN)
    assert np.array_equal(net.unknown[0], UNKNOWN)


@pytest.mark.parametrize("form", [TABLE, MATRIX])
@pytest.mark.parametrize("marks", [("", "NA"), ("d", "-1"), ("NaN", ": c")])
def test_marks_in_tables(form, marks):
    text = form.format(*marks)
    assert_given(read(io.StringIO(text), missing="unknown", na_values=["d", -1]))
    absent = read(io.StringIO(text), na_values=["d", -1, "nan"])
    assert absent.unknown is None
    assert np.array_equal(absent.weights[0], KNOWN)


def test_arrays_frames_and_graphs():
    marked = np.where(UNKNOWN, -9, GIVEN)
    for source in (GIVEN, marked, pd.DataFrame(GIVEN), sparse.coo_array(GIVEN), nx.DiGraph(marked)):
        assert_given(read(source, missing="unknown", na_values=-9))
    assert np.array_equal(read(marked, na_values=-9).weights[0], KNOWN)
    assert marked[0, 2] == -9
    with pytest.raises(InputError, match="Unknown missing"):
        read(GIVEN, missing="zero")


def test_masks_and_networks_keep_their_unknown_pairs():
    as_edges = read(sparse.coo_array(GIVEN), missing="unknown")
    for source in (np.ma.masked_invalid(GIVEN), Multiplex(KNOWN, unknown=UNKNOWN), as_edges):
        assert_given(read(source))
        for other in (KNOWN, sparse.coo_array(KNOWN)):
            both = read({"x": source, "y": other}, columns_send=True)
            assert np.array_equal(both.unknown, [UNKNOWN.T, 0 * UNKNOWN])


def test_the_empty_triangle_of_an_undirected_matrix_is_known():
    upper = np.array([[0, 1, np.nan], [np.nan, 0, 0], [np.nan, np.nan, 0]])
    for source in (upper, pd.DataFrame(upper)):
        net = read(source, missing="unknown", undirected=True)
        assert np.argwhere(net.unknown[0]).tolist() == [[0, 2], [2, 0]]
        assert net.n_edges == 2


def test_a_sum_with_an_unknown_term_is_unknown():
    with pytest.warns(MdsbmWarning, match="sum is unknown"):
        assert_given(read(io.StringIO(TABLE.format("", "") + "0,2,5\n"), missing="unknown"))


def test_on_the_command_line(save, inspect):
    found = inspect(save(TABLE.format("d", "")), "--missing unknown --na-values d")
    assert (found["size"], found["n_unknown"]) == ((3, 3, 6), 2)


def test_warnings_stay_with_a_network_that_is_read_again():
    with pytest.warns(MdsbmWarning, match="kept apart"):
        net = read([("from", "to"), ("a", "A")])
    assert len(net.warnings) == 1
    assert set(net.warnings) <= set(read(net, merge_nodes={"A": "b"}).warnings)
