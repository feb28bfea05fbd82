"""A network held as edges, and one with unknown pairs, against the same as a plain array."""

import numpy as np
import pytest

from mdsbm_jax import InputError, Multiplex, from_rows
from mdsbm_jax.constants import ABSENT, UNKNOWN
from mdsbm_jax.network import naming, observed
from mdsbm_jax.network.edges import Edges, _sorted, group_sums
from mdsbm_jax.network.long_table import long_table
from mdsbm_jax.network.multiplex import adopt, edges_of
from mdsbm_jax.network.shares import Rows, edge_list, observe, observe_edges, write_shares
from tests.made_up import dense_codes

N = 20
RNG = np.random.default_rng(0)
WEIGHTS = RNG.gamma(1, 1, (2, N, N)) * (RNG.random((2, N, N)) < 0.2) * (1 - np.eye(N))
WEIGHTS[:, 3] = WEIGHTS[:, :, 3] = 0
MASK = (RNG.random((2, N, N)) < 0.2) & ~np.eye(N, dtype=bool)
KNOWN = np.where(MASK, 0, WEIGHTS)
DIRECTIONS = ["out", "in", "both"]


def as_edges(net):
    edges = edges_of(net)
    order = RNG.permutation(len(edges.weight))
    shuffled = *edges.pairs.take(order), edges.weight[order]
    return adopt(Edges(net.nodes, net.layers, *shuffled, edges.unknown))


@pytest.fixture(params=[lambda net: net, as_edges], ids=["tensor", "edges"])
def held(request):
    return request.param


def directed(array, direction):
    ways = {"out": [array], "in": [array.swapaxes(1, 2)], "both": [array, array.swapaxes(1, 2)]}
    return np.concatenate(ways[direction])


def written(net, direction="out", fill=None, dtype=np.float64):
    n_layers = 4 if direction == "both" else 2
    cells, rows = np.empty((n_layers, N, N), dtype), Rows.empty(n_layers, N, N)
    write_shares(net, direction, fill, range(N), cells, rows)
    return cells.swapaxes(1, 2), rows


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize(("fill", "dtype"), [(None, "f8"), (None, "f4"), (0.01, "f8")])
@pytest.mark.parametrize("mask", [None, MASK])
def test_edges_give_the_same_tensor_to_the_bit(direction, fill, dtype, mask):
    net = Multiplex(WEIGHTS, unknown=mask)
    cells, rows = written(net, direction, fill, dtype)
    other_cells, other_rows = written(as_edges(net), direction, fill, dtype)
    for one, other in zip([cells, *rows], [other_cells, *other_rows], strict=True):
        assert one.tobytes() == other.tobytes()


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("fill", [None, 0.01])
def test_shares_are_over_the_known_edges(direction, fill):
    cells, _ = written(Multiplex(WEIGHTS, unknown=MASK), direction, fill)
    mask, weights = directed(MASK, direction), directed(KNOWN, direction)
    if fill:
        weights = weights + fill * ((weights == 0) & ~mask & ~np.eye(N, dtype=bool))
    assert np.array_equal(cells == UNKNOWN, mask)
    assert np.array_equal(cells == ABSENT, (weights == 0) & ~mask)
    shares = weights / np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
    np.testing.assert_allclose(np.where(cells <= 0, np.exp(cells), 0), shares, 1e-13)


@pytest.mark.parametrize("under", [np.nan, -5.0, np.inf, 1e9])
def test_what_lies_under_the_mask_has_no_effect(under):
    mask = MASK | np.eye(N, dtype=bool)
    spoilt, clean = np.where(mask, under, WEIGHTS), Multiplex(KNOWN, unknown=MASK)
    masked = np.ma.array(spoilt, mask=mask)
    for net in (Multiplex(spoilt, unknown=mask), Multiplex(masked), Multiplex(list(masked))):
        assert np.array_equal(net.weights, KNOWN) and np.array_equal(net.unknown, MASK)
        assert (str(net), net.n_edges) == (str(clean), np.count_nonzero(KNOWN))
        assert np.array_equal(written(net)[0], written(clean)[0])
        assert str(net.top(5)) == str(clean.top(5))


def test_masks_are_checked():
    assert Multiplex(WEIGHTS, unknown=np.eye(N)).unknown is None
    assert np.array_equal(Multiplex(WEIGHTS, unknown=MASK[0]).unknown, MASK[[0, 0]])
    for mask, message in [(MASK[:, :3, :3], "has shape"), (2 * MASK, "only true and false")]:
        with pytest.raises(InputError, match=f"`unknown` .*{message}"):
            Multiplex(WEIGHTS, unknown=mask)
    with pytest.raises(InputError, match="no edges"):
        Multiplex(WEIGHTS, unknown=WEIGHTS > 0)


def test_unknown_pairs_survive_choosing_and_merging(held):
    net = held(Multiplex(WEIGHTS, unknown=MASK))
    net.warnings = ("A doubt.",)
    kept = net.keep(nodes=range(N - 1, 4, -1), layers=1)
    assert np.array_equal(kept.unknown, MASK[1:, :4:-1, :4:-1]) and kept.warnings == net.warnings
    assert np.array_equal(kept.weights, KNOWN[1:, :4:-1, :4:-1])
    merged = net.merge(nodes={"1": "0"}, layers={"1": "0"})
    into, off = np.eye(N - 1)[[0, *range(N - 1)]], 1 - np.eye(N - 1)
    unknown = into.T @ MASK.sum(axis=0) @ into * off > 0
    assert np.array_equal(merged.unknown[0], unknown) and "is unknown too" in str(merged)
    np.testing.assert_allclose(merged.weights[0], into.T @ KNOWN.sum(0) @ into * off * ~unknown)


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_edge_lists_and_what_is_observed_of_them(held, direction, monkeypatch):
    monkeypatch.setattr(observed, "_PIECE", 7)
    net = held(Multiplex(WEIGHTS, unknown=MASK))
    net.warnings = ("A doubt.",)
    edges, weights = edge_list(net, direction), directed(KNOWN, direction)
    assert np.array_equal(edges.pairs, np.nonzero(weights))
    assert np.array_equal(edges.weight, weights[weights > 0])
    assert np.array_equal(edges.unknown, np.nonzero(directed(MASK, direction)))
    assert {part.dtype for part in (*edges.pairs, *edges.unknown)} == {np.dtype(np.int32)}
    rows = written(net, direction)[1]
    seen = observe_edges(net, direction, edges), observe(net, direction, None, rows)
    for one in seen:
        assert one.warnings[0] == "A doubt." and "1 isolated node" in one.warnings[1]
        assert np.array_equal([dense_codes(one, s) for s in range(len(weights))], rows.share_codes)
        assert np.array_equal(one.in_degree[:], (weights > 0).sum(axis=1))
        assert np.array_equal(one.out_degree[:], rows.degree)
        assert np.array_equal(one.unknown, edges.unknown)
        i, j = np.indices((N, N)).reshape(2, -1)
        assert np.array_equal(one.codes_at(1, i, j), rows.share_codes[1].ravel())
        np.testing.assert_allclose(one.largest_share[:], rows.largest_share, 1e-13)


def test_rows_on_demand_can_be_listed():
    net = from_rows(lambda s, start, stop: WEIGHTS[s, start:stop], WEIGHTS.shape)
    assert np.array_equal(edge_list(net, "in").tensor(), WEIGHTS.swapaxes(1, 2))


def test_sparse_forms_and_the_long_table(held):
    dense = Multiplex(WEIGHTS, unknown=MASK)
    net = held(dense)
    assert np.array_equal([layer.toarray() for layer in net.to_sparse()], KNOWN)
    assert np.array_equal([layer.toarray() for layer in net.to_sparse(unknown=True)], MASK)
    table = b"".join(long_table(net))
    assert table == b"".join(long_table(dense)) and table.count(b",,") == MASK.sum()


def test_a_large_sparse_network_is_never_made_dense():
    n = 400_000
    ring = np.arange(n)
    net = adopt(Edges(tuple(map(str, ring)), ("x",), 0 * ring, ring, (ring + 1) % n, ring + 1.0))
    assert net.top(3).n_edges == 2 and net.to_sparse()[0].nnz == n
    with pytest.raises(InputError, match=r"1.28 TB.*to_sparse"):
        _ = net.weights


def test_cells_too_large_to_carry_their_position_are_sorted():
    cells = 2**61 + RNG.permutation(5000)
    rising, weight = _sorted(cells, cells - 2**61)
    assert np.array_equal(weight, np.arange(5000)) and np.array_equal(rising, np.sort(cells))


def test_sums_do_not_depend_on_the_size_of_their_pieces(monkeypatch):
    group, values = RNG.integers(0, 3, 500), RNG.lognormal(0, 9, 500)
    whole = group_sums(group, values, 3)
    monkeypatch.setattr("mdsbm_jax.network.edges._TERMS", 11)
    assert np.array_equal(group_sums(group, values, 3), whole)


@pytest.mark.parametrize(
    "names",
    [
        ["0", "9", "10", "100", "2"],
        ["n10", "n9", "n"],
        ["n10", "n9", "n0"],
        ["0", "007", "10", "8"],
        ["010", "002", "100"],
        ["a1", "b0", "a10"],
    ],
)
def test_the_quick_order_of_ids_is_the_natural_one(names):
    assert list(naming.natural_order(names)) == sorted(names, key=naming._natural_key)
