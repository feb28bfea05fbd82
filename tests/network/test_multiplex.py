import numpy as np
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.network import tensor
from mdsbm_jax.network.observed import decode
from mdsbm_jax.network.shares import Rows, observe, write_shares
from tests import reference
from tests.made_up import dense_codes

PLAIN = np.array([[0, 3.0, 1], [2, 0, 0], [1, 1, 0]])


@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf, -np.inf])
def test_a_bad_weight_names_its_cell(bad):
    weights = np.array([PLAIN, PLAIN])
    weights[1, 2, 0] = bad
    with pytest.raises(ValueError, match=rf"\[1, 2, 0\] \(layer 'y', from 'c' to 'a'\) is {bad}"):
        mdsbm.Multiplex(weights, list("abc"), ["x", "y"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([np.ones((2, 3, 4))], r"shape \(2, 3, 4\), but layers must be square"),
        ([np.ones(3)], "must be square"),
        ([np.eye(3)], "no edges"),
        ([np.zeros((0, 3, 3))], "no edges"),
        ([[[0, 1], [1]]], "not an array of numbers"),
        ([PLAIN * 1j], "real numbers"),
        ([PLAIN, ["a", "b"]], "2 node names for 3 nodes"),
        ([PLAIN, ["a", "b", "a"]], "'a' are repeated"),
        ([PLAIN, None, None, np.ones((2, 2))], "`present` has shape"),
        ([PLAIN, None, None, PLAIN > 1], r"\[0, 0, 2\] has a positive weight"),
    ],
)
def test_bad_networks_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        mdsbm.Multiplex(*arguments)


def test_self_loops_are_dropped_and_counted():
    given = PLAIN + np.diag([5, 0, 7])
    with pytest.warns(mdsbm.MdsbmWarning, match="Dropped 2 self-loops"):
        net = mdsbm.Multiplex(given)
    assert net.self_loops == 2 and given[0, 0] == 5
    np.testing.assert_array_equal(net.weights, [PLAIN])


def test_small_arrays_are_copied_and_large_ones_are_not(monkeypatch):
    given = PLAIN.copy()
    assert not np.shares_memory(mdsbm.Multiplex(given).weights, given)
    monkeypatch.setattr("mdsbm_jax.network.arrays.COPY_LIMIT", 0)
    assert np.shares_memory(mdsbm.Multiplex(given).weights, given) and given.flags.writeable


@pytest.mark.parametrize("direction", ["out", "in"])
def test_shares_match_the_reference_across_blocks(monkeypatch, direction):
    monkeypatch.setattr(tensor, "TILE_CELLS", 1)
    weights, _, _ = reference.random_case(0, 2, 0.5, n=40)
    net, cells, rows = mdsbm.Multiplex(weights), np.empty((2, 40, 40)), Rows.empty(2, 40, 40)
    write_shares(net, direction, None, range(40), cells, rows)
    x = reference.compositions(weights if direction == "out" else weights.swapaxes(1, 2))
    np.testing.assert_allclose(np.where(cells <= 0, np.exp(cells), 0).swapaxes(1, 2), x, 1e-13)
    observed = observe(net, direction, None, rows)
    np.testing.assert_allclose(decode(dense_codes(observed, 1)), x[1], rtol=0.05)
    np.testing.assert_allclose(observed.largest_share[:], x.max(axis=2), rtol=1e-13)
    np.testing.assert_array_equal(observed.out_degree[:], (x > 0).sum(axis=2))
