"""Tables that store only some rows, and the networks that have them, against dense arrays."""

import numpy as np
import pytest

from mdsbm_jax import Multiplex
from mdsbm_jax.network import observed
from mdsbm_jax.network.census import census
from mdsbm_jax.network.layer_table import LayerTable, RowIndex, marked, rows_to_store
from mdsbm_jax.network.shares import edge_list, observe_edges
from tests.made_up import dense_codes, observe, scattered_case

S, N = 6, 50
RNG = np.random.default_rng(0)
DENSE = RNG.integers(1, 9, (S, N)) * (RNG.random((S, N)) < 0.2) * (np.arange(S) != 2)[:, None]
ROWS = np.flatnonzero(DENSE)
TABLES = LayerTable(RowIndex((S, N), ROWS), DENSE.flat[ROWS]), LayerTable.whole(DENSE)
FEW = np.array([49, 0, 2])  # which are searched for, where more are looked up in an array


@pytest.mark.parametrize("table", TABLES, ids=["listed", "whole"])
def test_a_table_is_indexed_and_summed_as_an_array_is(table):
    keys = [-1, np.int32(3), [4, 0, 4], slice(1, 4), np.arange(S) > 2, (1, slice(5, 30)), (-1, FEW)]
    keys += [(s, nodes) for s in range(S) for nodes in (FEW, RNG.integers(N, size=80), 7, FEW[:0])]
    for key in keys:
        np.testing.assert_array_equal(table[key], DENSE[key], strict=True)
    for axis in (None, 0, 1):
        np.testing.assert_array_equal(table.sum(axis=axis), DENSE.sum(axis=axis), strict=True)
    assert np.array_equal(table.over([5, 2, 1]), DENSE[[5, 2, 1]].sum(axis=0))
    with pytest.raises(IndexError):
        table[S]


def test_the_rows_that_are_left_out_have_the_fill():
    table, filled = LayerTable(TABLES[0].rows, TABLES[0].values, fill=1), np.maximum(DENSE, 1)
    assert np.array_equal(table[:], filled) and np.array_equal(table[0, FEW], filled[0, FEW])


@pytest.mark.parametrize("table", TABLES, ids=["listed", "whole"])
@pytest.mark.parametrize("given", [np.arange(S * N), np.arange(3, 200, 2)], ids=["all", "some"])
def test_values_move_to_the_stored_rows(table, given):
    expected = DENSE * np.isin(np.arange(S * N), given).reshape(S, N)
    assert np.array_equal(
        LayerTable(table.rows, table.rows.gather(given, DENSE.flat[given]))[:], expected
    )


@pytest.mark.parametrize("n_entries", [0, 5, 60, 600])
def test_rows_are_listed_only_if_that_leaves_out_most(n_entries):
    layers, first, second = (RNG.integers(end, size=n_entries, dtype=np.int32) for end in (S, N, N))
    expected, entries = np.zeros((S, N), bool), [(layers, first), (layers, second)]
    expected[layers, first] = expected[layers, second] = True
    assert np.array_equal(marked((S, N), entries)[:], expected)
    listed = rows_to_store((S, N), entries).listed
    assert listed is None if n_entries == 600 else np.array_equal(listed, np.flatnonzero(expected))


def test_rows_are_numbered_beyond_32_bits():
    entries = [(np.array([39_999], np.int32), np.array([99_999], np.int32))]
    assert rows_to_store((40_000, 100_000), entries).nodes(39_999).tolist() == [99_999]


def test_only_the_rows_that_take_part_are_observed(monkeypatch):
    monkeypatch.setattr(observed, "_PIECE", 3)
    weights = scattered_case()[0].weights * (np.arange(12) != 4)[:, None, None]
    unknown = RNG.random(weights.shape) < 0.001
    net = Multiplex(weights, unknown=unknown)
    edges, is_edge = edge_list(net, "out"), net.weights > 0
    seen, expected = observe_edges(net, "out", edges), observe(net.weights)
    is_used = is_edge | net.unknown
    assert np.array_equal(seen.rows.listed, np.flatnonzero(is_used.any(1) | is_used.any(2)))
    assert np.array_equal(seen.out_degree[:], is_edge.sum(axis=2))
    assert np.array_equal(seen.in_degree[:], is_edge.sum(axis=1))
    assert np.array_equal(census(edges).sends[:], is_edge.any(axis=2))
    np.testing.assert_allclose(seen.largest_share[:], expected.largest_share[:])
    i, j = np.indices(weights.shape[1:]).reshape(2, -1)
    for s, codes in enumerate(expected.share_codes):
        assert np.array_equal(dense_codes(seen, s), codes)
        assert np.array_equal(seen.codes_at(s, i, j), codes.ravel())
