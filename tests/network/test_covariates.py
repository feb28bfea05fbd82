"""What covariates' names mean, what is refused, and the sums over all pairs, without fitting."""

import numpy as np
import pandas as pd
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.network import panels
from mdsbm_jax.network.covariates import Covariates
from mdsbm_jax.network.defining import with_covariates, without_gaps
from mdsbm_jax.network.multiplex import attributes_of
from mdsbm_jax.network.shares import edge_list, observe_edges
from tests.reference_sized import great_circle

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")

N = 20
SOURCE, TARGET = np.nonzero(1 - np.eye(N))


def defined(net, *names, direction="out"):
    net = without_gaps(net, names)
    edges = edge_list(net, direction)
    observed = observe_edges(net, direction, edges)
    return with_covariates(observed, edges, attributes_of(net), Covariates(names, direction))


def raw(observed, layer=0):
    design = observed.design
    return design.raw(design.variant_of[layer], SOURCE, TARGET)


@pytest.fixture
def parts():
    rng = np.random.default_rng(0)
    weights = rng.random((N, N)) * (rng.random((N, N)) < 0.6) * (1 - np.eye(N))
    nodes = pd.DataFrame({"node": range(N), "tongue": rng.choice(["en", "fr", "sw"], N)})
    nodes["lat"], nodes["lon"] = rng.uniform(-80, 80, N), rng.uniform(-180, 180, N)
    nodes["people"] = people = rng.lognormal(0, 1, N)
    tariff = rng.random(len(SOURCE))
    pairs = pd.DataFrame({"source": SOURCE, "target": TARGET, "tariff": tariff})
    pairs = pairs.assign(percent=100 * tariff, one=1.0, masses=people[SOURCE] * people[TARGET])
    pairs = pairs.assign(gap=tariff - 0.5, treaty=rng.choice(["none", "free"], len(tariff)))
    return weights, nodes, pairs


def read(weights, nodes, pairs, **options):
    return mdsbm.read(weights, node_table=nodes, pair_table=pairs, **options)


def test_each_form_has_its_literal_values(parts):
    _, nodes, pairs = parts
    found = raw(defined(read(*parts), "distance", "gap", "tariff:log", "tongue:same"))
    kilometres = great_circle(nodes["lon"].to_numpy(), nodes["lat"].to_numpy())[SOURCE, TARGET]
    floor = np.quantile(kilometres[parts[0][SOURCE, TARGET] > 0], 0.001) / 2
    tongue = nodes["tongue"].to_numpy()
    same = tongue[SOURCE] == tongue[TARGET]
    expected = [np.log(kilometres.clip(floor)), pairs["gap"], np.log(pairs["tariff"]), same]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_curve_has_four_pieces_that_add_up_to_the_log_of_the_distance(parts):
    net = read(*parts)
    curve, plain = defined(net, "distance:curve"), raw(defined(net, "distance"))[0]
    quartiles = np.quantile(np.exp(plain[parts[0][SOURCE, TARGET] > 0]), [0.25, 0.5, 0.75])
    np.testing.assert_allclose(curve.covariates.knots, quartiles)
    np.testing.assert_allclose(raw(curve).sum(axis=0), plain + np.log(quartiles).sum())
    assert [term.name.split()[1] for term in curve.design.columns][::3] == ["below", "above"]


def test_a_pair_keeps_its_own_value_in_either_direction(parts):
    tariff = np.zeros((N, N))
    tariff[SOURCE, TARGET] = parts[2]["tariff"]
    ways = {"in": [tariff.T], "both": [tariff, tariff.T]}
    for direction, layers in ways.items():
        observed = defined(read(*parts), "tariff", direction=direction)
        for layer, expected in enumerate(layers):
            np.testing.assert_array_equal(raw(observed, layer)[0], expected[SOURCE, TARGET])


def test_a_pair_table_by_period_gives_each_layer_its_own_values(parts):
    tariff = parts[2]["tariff"].to_numpy()
    by_year = {2001: tariff, 1999: tariff**2}
    pairs = pd.concat(parts[2].assign(year=year, tariff=x) for year, x in by_year.items())
    edges = pairs[["source", "target", "year"]].assign(weight=1.5)
    net = mdsbm.read(edges, time="year", pair_table=pairs[["source", "target", "year", "tariff"]])
    assert net.nodes == tuple(map(str, range(N)))
    for layer, year in enumerate((1999, 2001)):
        np.testing.assert_array_equal(raw(defined(net, "tariff"), layer)[0], by_year[year])


def test_nodes_that_share_a_position_have_a_finite_distance(parts):
    parts[1].loc[1, ["lat", "lon"]] = parts[1].loc[0, ["lat", "lon"]]
    found = raw(defined(read(*parts), "distance"))[0]
    assert np.isfinite(found).all() and found[0] == found.min()


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["tarif"], "no covariate 'tarif'.*'tariff'"),
        (["people"], "'people' is a column of the node table.*'people:same'"),
        (["tariff:same"], "'tariff' is in the pair table"),
        (["treaty"], "'treaty' holds text.*column of 0 and 1"),
        (["gap:log"], "'gap', which is not above 0.*Add a constant"),
        (["one"], "'one' is 1 for every pair.*Leave it out"),
        (["masses:log"], "'masses:log' is a part for the sender plus a part for the receiver"),
        (["distance", "tariff", "percent"], "'percent' is collinear with 'tariff', so"),
        (["distance:curve", "distance"], "'distance' is collinear with 'distance below"),
    ],
)
def test_a_covariate_that_cannot_be_estimated_is_named_with_the_fix(parts, names, message):
    with pytest.raises(mdsbm.InputError, match=message):
        defined(read(*parts), *names)


@pytest.mark.parametrize(("name", "message"), [("distance", "latitude"), ("x", "--pair-table")])
def test_a_network_with_no_tables_is_told_how_to_give_them(parts, name, message):
    with pytest.raises(mdsbm.InputError, match=message):
        defined(mdsbm.read(parts[0]), name)


def test_missing_values_are_an_error_or_unknown_pairs(parts):
    weights, nodes, pairs = parts
    nodes.loc[3, ["lat", "lon"]] = np.nan
    pairs = pairs.drop(index=0)  # from 0 to 1
    for name, message in (("distance", "1 node with no position: '3'"), ("gap", "'0' to '1'")):
        with pytest.raises(mdsbm.InputError, match=f"{message}.*--missing unknown"):
            defined(read(weights, nodes, pairs), name)
    kept = without_gaps(read(weights, nodes, pairs, missing="unknown"), ("distance", "gap"))
    expected = np.zeros((N, N), bool)
    expected[3] = expected[:, 3] = expected[0, 1] = True
    np.testing.assert_array_equal(kept.unknown[0], expected & ~np.eye(N, dtype=bool))
    np.testing.assert_array_equal(kept.weights[0], weights * ~expected)
    assert f"Left out {2 * N - 1} pairs" in kept.notes[-1]


def towns(n):
    """A network whose nodes lie in clumps of very different widths, as real places do."""
    rng = np.random.default_rng(0)
    town = rng.integers(30, size=n)
    spread = rng.lognormal(0, 1.5, 30)[town] * rng.standard_normal((2, n))
    x, y = rng.uniform(0, 1000, (2, 30))[:, town] + spread
    nodes = pd.DataFrame({"node": range(n), "x": x, "y": y, "kind": rng.choice(list("abc"), n)})
    ends = np.tile(np.arange(n), 4), rng.integers(n, size=4 * n)
    edges = pd.DataFrame({"source": ends[0], "target": ends[1], "weight": 1.5})
    return mdsbm.read(edges, node_table=nodes)


def exact_factors(observed, coefficients):
    nodes = np.arange(len(observed.nodes))
    logs = np.tensordot(coefficients, observed.design.at(0, nodes[:, None], nodes[None]), 1)
    return np.exp(logs) * (1 - np.eye(len(nodes)))


@pytest.mark.parametrize(("n", "usual", "mean"), [(300, 1e-5, 1e-6), (2000, 0.06, 0.006)])
def test_sums_over_all_pairs_are_exact_when_small_and_near_when_pooled(n, usual, mean):
    observed, rng = defined(towns(n), "distance", "kind:same"), np.random.default_rng(1)
    coefficients = np.array([-1.5, 0.7]) * observed.covariates.spread
    sizes, found = rng.lognormal(0, 0.7, (n, 2)), panels.panels_of(observed)
    assert (found.groups.size * panels.GROUP * panels.CELLS < n * n / 3) == (n == 2000)
    exact = exact_factors(observed, coefficients)
    for incoming, matrix in ((False, exact), (True, exact.T)):
        errors = np.abs(found.sums(0, coefficients, sizes, incoming) / (matrix @ sizes) - 1)
        assert np.quantile(errors, 0.99) < usual and errors.mean() < mean
        assert errors.max() < (1 + panels.OPENING) ** 1.5 - 1  # that of a node at a cell's rim


def test_a_sample_of_pairs_estimates_their_sums():
    observed, rng = defined(towns(2000), "distance"), np.random.default_rng(1)
    coefficients = np.array([-1.0]) * observed.covariates.spread
    senders, receivers = rng.lognormal(-3, 0.7, (2, 2000, 1))
    rates = exact_factors(observed, coefficients) * senders * receivers.T
    i, j, weight = panels.panels_of(observed).sample(0, coefficients, senders, receivers, 4.0)
    assert len(i) < rates.size / 20 and (i != j).all()
    for term in (rates, -np.expm1(-rates)):
        assert weight @ term[i, j] == pytest.approx(term.sum(), rel=0.01)


def test_sums_beyond_the_limit_are_refused(parts, monkeypatch):
    monkeypatch.setattr(panels, "MOST_ENTRIES", 300)
    with pytest.raises(mdsbm.InputError, match=r"20 nodes in 1 layer.*limit of 300.*--top"):
        defined(read(*parts), "tariff")
    with pytest.raises(mdsbm.InputError, match=r"even with far nodes pooled.*--top"):
        panels.panels_of(defined(towns(1100), "distance"))


@pytest.mark.parametrize("row", [1, 1400])
@pytest.mark.parametrize("slip", ["#DIV/0!", "#VALUE!", "1O", "see note"])
def test_a_slip_among_the_numbers_of_a_pair_table_is_named_with_its_line(slip, row, tmp_path):
    rows = [[i, j, i * j + 0.5] for i in range(40) for j in range(40) if i != j]
    rows[row][2] = rows[-1][2] = slip
    pd.DataFrame(rows, columns=["source", "target", "toll"]).to_csv(tmp_path / "p.csv", index=False)
    net = mdsbm.read(np.ones((40, 40)) - np.eye(40), pair_table=tmp_path / "p.csv")
    message = f"line {row + 2}: '{slip}' under 'toll' is not a number. Nor .* 1 later cell"
    with pytest.raises(mdsbm.InputError, match=message):
        mdsbm.fit(net, 1, covariates="toll:log")
