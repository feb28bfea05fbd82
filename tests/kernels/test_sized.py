"""The size-corrected kernels against a literal reference."""

from types import SimpleNamespace
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest
from jax import export
from scipy import integrate, optimize, special, stats

import mdsbm_jax as mdsbm
from mdsbm_jax import InputError, kernels
from mdsbm_jax.kernels import sized
from mdsbm_jax.kernels.sized import balance, layout, parameters, preparing, scoring
from mdsbm_jax.models.sized.fitting import problem
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime import placement
from tests import reference_sized as reference
from tests.sized_kernel import by_layer, scattered

N, K, S = 14, 3, 2
update, log_likelihood = jax.jit(sized.update), jax.jit(sized.log_likelihood)


def case(seed, density=0.6, unknown=0.0, absent=0):
    rng = np.random.default_rng(seed)
    known = (rng.random((S, N, N)) >= unknown) & ~np.eye(N, dtype=bool)
    weights = rng.lognormal(0, 1, (S, N, N)) * (rng.random((S, N, N)) < density) * known
    for layer, gone in enumerate((slice(absent), slice(N - absent, N))):
        weights[layer, gone] = weights[layer, :, gone] = 0
    blocks, nodes = rng.uniform(0.3, 2.5, (3, S, K, K)), rng.lognormal(0, 1, (3, S, N))
    params = sized.Parameters(rng.dirichlet(np.ones(K)), *blocks, *nodes)
    return weights, known, rng.permutation(np.arange(N) % K), params


def listed(weights, known=None):
    hidden = None if known is None else np.array(np.nonzero(~known & ~np.eye(N, dtype=bool)))
    return sized.EdgeList(*np.nonzero(weights), weights[weights > 0], hidden)


@pytest.mark.parametrize(("density", "unknown"), [(0.6, 0), (0.1, 0), (1, 0), (0.6, 0.2)])
def test_the_density_is_the_references(density, unknown):
    weights, known, labels, params = case(0, density, unknown)
    expected = reference.log_likelihood(weights, known, labels, *params)
    found = log_likelihood(params, listed(weights, known), labels)
    assert float(found) == pytest.approx(expected, abs=1e-9)


def test_gradients_are_the_references_differences():
    weights, known, labels, params = case(1, unknown=0.1)
    gradient = jax.jit(jax.grad(sized.log_likelihood))(params, listed(weights, known), labels)
    rng = np.random.default_rng(0)
    for name, value in params._asdict().items():
        step = 1e-5 * value * rng.standard_normal(value.shape)
        high, low = (
            reference.log_likelihood(weights, known, labels, *params._replace(**{name: moved}))
            for moved in (value + step, value - step)
        )
        assert np.sum(getattr(gradient, name) * step) == pytest.approx((high - low) / 2, rel=1e-5)


def with_covariates(seed):
    """Two covariates of every pair, and their coefficients."""
    rng = np.random.default_rng(seed)
    return rng.standard_normal((2, N, N)), rng.normal(0, 0.5, (S, 2, 2))


def factors(covariates, coefficients):
    return np.exp(np.einsum("stp,pij->tsij", coefficients, covariates))


def test_the_density_with_covariates_is_the_references_and_without_effects_the_plain_one():
    (weights, known, labels, params), (x, coefficients) = case(0, unknown=0.2), with_covariates(0)
    edges = listed(weights, known)
    for given, on_pairs in ((coefficients, factors(x, coefficients)), (0 * coefficients, (1, 1))):
        expected = reference.log_likelihood(weights, known, labels, *params, on_pairs)
        found = log_likelihood(params, edges, labels, x, given)
        assert float(found) == pytest.approx(expected, abs=1e-9)
    assert float(found) == pytest.approx(float(log_likelihood(params, edges, labels)), abs=1e-9)
    with pytest.raises(InputError, match="Give both"):
        sized.log_likelihood(params, edges, labels, x)


def test_gradients_of_the_coefficients_are_the_references_differences():
    (weights, known, labels, params), (x, coefficients) = case(1, unknown=0.1), with_covariates(1)
    slope = jax.jit(jax.grad(sized.log_likelihood, 4))
    gradient = slope(params, listed(weights, known), labels, x, coefficients)
    for of_one_part in np.eye(2)[:, :, None]:
        step = 1e-5 * of_one_part * np.random.default_rng(0).standard_normal(coefficients.shape)
        high, low = (
            reference.log_likelihood(weights, known, labels, *params, factors(x, moved))
            for moved in (coefficients + step, coefficients - step)
        )
        assert np.sum(gradient * step) == pytest.approx((high - low) / 2, rel=1e-5)


def test_the_density_of_a_row_integrates_to_one():
    params, labels = case(2)[3], np.arange(N) % K
    params = params._replace(concentration=params.concentration + 2)
    ends = np.zeros(3, int), np.zeros(3, int), np.array([1, 2, 3])
    weights, known = np.zeros((S, N, N)), np.ones((S, N, N), bool)
    weights[ends] = 1
    rest = np.log(params.proportions[labels]).sum()
    rest += reference.ties(weights, known, labels, params.rate, params.sending, params.receiving)
    points, parts = special.roots_sh_legendre(120)
    x, y = (grid.ravel() for grid in np.meshgrid(points, points))
    shares = np.column_stack([x, (1 - x) * y, (1 - x) * (1 - y)])
    density = jax.vmap(lambda row: sized.log_likelihood(params, sized.EdgeList(*ends, row), labels))
    values = np.exp(jax.jit(density)(shares) - rest)
    assert (values * (1 - x)) @ np.outer(parts, parts).ravel() == pytest.approx(1, abs=1e-6)


def test_without_sizes_it_is_the_papers_model():
    weights, known, labels, params = case(0)
    ones = np.ones((S, N))
    plain = params._replace(
        block_weight=params.concentration, sending=ones, receiving=ones, pull=ones
    )
    papers = kernels.Parameters(params.proportions, -np.expm1(-params.rate), params.concentration)

    @jax.jit
    def joint():
        statistics = kernels.statistics(kernels.prepare(weights), labels, K)
        return kernels.complete_log_likelihood(papers, statistics, np.eye(K)[labels])

    found = log_likelihood(plain, listed(weights, known), labels)
    assert float(found) == pytest.approx(float(joint()), abs=1e-9)


def held(prepared, labels, width=K):
    return sized.init(prepared, labels, width)._replace(move_probability=np.float64(0))


def literal_objective(weights, known, labels, prepared, found, on_pairs=(1, 1)):
    (rate, alpha, log_mean), takes_part = map(np.asarray, found.params), weights.any(axis=2)
    nodes, log_pull = by_layer(prepared, found)
    sending, receiving = (scoring.Nodes(*np.moveaxis(side, 2, 0)) for side in nodes)
    # The kernel's scales are for the balanced weights: take them back to the shares.
    balanced = np.zeros(weights.shape)
    sent = slice(0, prepared.blocks.sides[1])
    balanced[weights > 0] = prepared.blocks.weights[sent][prepared.blocks.weights[sent] > 0]
    pull = np.exp(log_pull)
    factor = (balanced * pull[:, None]).sum(axis=2)
    u, v = (
        {at: stats.gamma(t[at], scale=m[at] / t[at]) for at in map(tuple, np.argwhere(takes_part))}
        for t, m in (
            (sending.evidence, sending.scale * factor),
            (receiving.evidence, receiving.scale / pull),
        )
    )
    return (
        np.log(np.bincount(labels)[labels] / N).sum()
        + reference.ties(weights, known, labels, rate, sending.size, receiving.size, on_pairs[0])
        + reference.bound_on_shares(weights, labels, alpha, np.exp(log_mean), u, v, on_pairs[1])
    )


@pytest.mark.parametrize("passes", [2, 30])
@pytest.mark.parametrize(("unknown", "absent"), [(0, 0), (0.2, 0), (0, 2)])
def test_the_objective_is_the_references_bound(passes, unknown, absent):
    weights, known, labels, _ = case(3, 0.7, unknown, absent)
    prepared = sized.prepare(listed(weights, known), S, N)
    assert len(prepared.shape.rows.nodes) == S * (N - absent)
    found = update(prepared.blocks, sized.init(prepared, labels, K), passes)
    moved = np.asarray(found.state.labels[:N])
    assert (moved != labels).any() == (passes > 2)
    expected = literal_objective(weights, known, moved, prepared, found)
    assert float(found.value) == pytest.approx(expected, abs=1e-9)


def placed(weights, known, size=N):
    """A network's tiles with two covariates, and the covariates' (2, n, n) standardised values."""
    rng, nodes = np.random.default_rng(0), np.arange(size)
    table = {"node": nodes, "x": rng.random(size), "y": rng.random(size), "side": nodes % 2}
    net = mdsbm.read(mdsbm.Multiplex(weights, unknown=~known), node_table=pd.DataFrame(table))
    options = Options(size_corrected=True, covariates=("distance", "side:same"), dtype="float64")
    with mock.patch.object(problem, "_beyond_gravity", lambda found, *_: found):
        found = problem.prepare(net, options, placement.survey("cpu", "auto", None, ()))
    facts, record = found.facts, found.observed.covariates
    prepared = SimpleNamespace(blocks=found.data, shape=facts.shape, log_pull=facts.log_pull)
    prepared.whole = facts.whole._replace(coefficients=np.zeros((len(weights), 2, 2)))
    far = np.hypot(*(table[axis][:, None] - table[axis] for axis in "xy")).clip(record.floor)
    values = np.array([np.log(far), table["side"][:, None] == table["side"]])
    return prepared, ((values.T - record.centre) / record.spread).T


def test_passes_with_covariates_have_the_references_bound():
    weights, known, labels, _ = case(3, 0.6, 0.1)
    prepared, x = placed(weights, known)
    found = update(prepared.blocks, held(prepared, labels), 12)
    coefficients = np.asarray(found.state.coefficients)
    assert np.abs(coefficients).min() > 0.01
    on_pairs = factors(x, coefficients)
    expected = literal_objective(weights, known, labels, prepared, found, on_pairs)
    assert float(found.value) == pytest.approx(expected, abs=1e-4)  # panels are single precision


def test_passes_on_fixed_labels_climb_to_the_maximum_of_the_ties():
    weights, known, labels, _ = case(4, 0.5, 0.1)
    prepared = sized.prepare(listed(weights, known), S, N)
    found = update(prepared.blocks, held(prepared, labels), 200)
    sizes = by_layer(prepared, found)[0][..., 0]
    ones = np.ones((S, K, K))
    params = sized.Parameters(
        np.ones(K) / K, found.params.rate, ones, ones, *sizes, np.ones((S, N))
    )
    slope = jax.jit(jax.grad(sized.log_likelihood))(params, listed(weights, known), labels)
    # In ties, against some 5 for a node and 10 for a block: only the priors are left.
    assert np.abs(slope.sending * params.sending).max() < 0.1
    assert np.abs(slope.receiving * params.receiving).max() < 0.1
    assert np.abs(slope.rate * params.rate).max() < 0.5


@pytest.mark.parametrize(("entries", "spans_layers"), [(16, False), (32, True)])
def test_tiles_order_padding_and_batches_change_nothing(monkeypatch, entries, spans_layers):
    weights, known, labels, _ = case(5, unknown=0.1, absent=3)
    edges = listed(weights, known)
    prepared = sized.prepare(edges, S, N)
    alone = update(prepared.blocks, sized.init(prepared, labels, K), 6)
    monkeypatch.setattr(layout, "_LEAST_TILE", entries)
    monkeypatch.setattr(layout, "CPU_TILE", entries)
    monkeypatch.setattr(layout, "_FREE_ENTRIES", 0)
    cut = sized.prepare(sized.EdgeList(*(x[::-1] for x in edges[:4]), edges.unknown), S, N)
    assert cut.blocks.sides[2] > 4 * prepared.blocks.sides[2]
    assert (cut.blocks.slabs > 1) == spans_layers
    states = [sized.init(cut, start, K + 2) for start in (labels % 2, labels)]
    batch = jax.tree.map(lambda *x: np.stack(x), *states)
    found = jax.jit(jax.vmap(sized.update, (None, 0, None)))(cut.blocks, batch, 6)
    np.testing.assert_array_equal(found.state.labels[1, :N], alone.state.labels[:N])
    assert found.value[1] == pytest.approx(float(alone.value), abs=1e-9)
    assert set(found.state.labels[0, :N].tolist()) == {0, 1}


@pytest.mark.parametrize("seed", range(20))
def test_the_parts_of_the_tiles_hold_every_pair_once_from_each_end(monkeypatch, seed):
    monkeypatch.setattr(layout, "_LEAST_TILE", 16)
    monkeypatch.setattr(layout, "_FREE_ENTRIES", 0)
    rng = np.random.default_rng(seed)
    n, n_layers, n_parts = rng.integers(5, 80), rng.choice([1, 2, 30]), rng.integers(1, 4)
    edges = scattered(rng, n, n_layers, rng.integers(20, 1500))
    shape = preparing.tile_shape(edges, n_layers, n, 64)._replace(n_parts=n_parts)
    parts = preparing.build(edges, shape, np.float64, np.empty, range(n_parts)).parts
    held = [], []
    for tiles in parts.values():
        for index, owners in enumerate(tiles.owners[: tiles.sides[2]]):
            is_real = tiles.rows[index] < tiles.height
            rows, partners = tiles.rows[index][is_real], tiles.partners[index][is_real]
            assert set(owners) - set(owners[rows]) <= {shape.n_rows - 1}  # no row is idle
            layers = tiles.layers[index, rows // tiles.depth]
            np.testing.assert_array_equal(layers, tiles.row_layers[partners])
            ends = tiles.row_nodes[owners[rows]], tiles.row_nodes[partners]
            side = int(index >= tiles.sides[1])
            held[side].extend(zip(layers, ends[side], ends[1 - side], strict=True))
    expected = sorted(map(tuple, np.hstack([edges[:3], edges.unknown]).T))
    assert sorted(held[0]) == sorted(held[1]) == expected


@pytest.mark.parametrize("most", [layout.CPU_TILE, layout.ACCELERATOR_TILE])
@pytest.mark.parametrize(("n", "n_layers"), [(214, 364), (50_000, 2_000)])
def test_steps_and_memory_follow_the_edges_however_many_layers_there_are(n, n_layers, most):
    edges = scattered(np.random.default_rng(0), n, n_layers, 200_000)
    shape, n_pairs = preparing.tile_shape(edges, n_layers, n, most), 200_000
    for queue in shape.queues:
        assert len(queue.cuts) - 1 <= 1.5 * n_pairs / shape.entries + 1
    assert shape.entries >= min(most, n_pairs) / 4 and shape.n_rows < 4 * n_pairs


def test_the_concentration_is_the_gammas_maximum_likelihood():
    rng, shapes = np.random.default_rng(0), np.array([0.02, 0.3, 1, 7, 400])
    x = rng.gamma(shapes[:, None], 3 / shapes[:, None], (5, 200_000))
    sums = (np.ones(5), np.ones(5), np.full(5, x.shape[1], float), x.sum(1), np.log(x).sum(1))
    found = parameters.block_parameters(parameters.Sums(*(s[:, None, None] for s in sums)))
    gaps = np.log(x.mean(1)) - np.log(x).mean(1)
    expected = [
        optimize.brentq(lambda a, g=g: np.log(a) - special.digamma(a) - g, 1e-3, 1e4) for g in gaps
    ]
    np.testing.assert_allclose(found.concentration.ravel(), expected, rtol=3e-4)


def test_the_chance_of_an_edge_keeps_its_digits():
    rates = np.geomspace(1e-25, 700, 500)
    np.testing.assert_allclose(scoring.chance(rates), -np.expm1(-rates), rtol=1e-14)


def test_a_whole_weight_stands_for_its_interval():
    source, target = np.nonzero(1 - np.eye(4))
    weight = 1.0 + np.arange(12) ** 3
    found = balance.balance(source, target, weight, 4)
    mean_logs = [integrate.quad(np.log, y - 0.5, y + 0.5)[0] for y in weight]
    np.testing.assert_allclose(
        found.logs - np.log(found.weights), mean_logs - np.log(weight), atol=1e-9
    )


def test_the_kernels_lower_for_cuda_with_no_array_of_pairs():
    n, rng = 2003, np.random.default_rng(0)
    source = np.repeat(np.arange(n), 3)
    edges = sized.EdgeList(
        0 * source, source, (source + np.tile([1, 5, 9], n)) % n, rng.random(3 * n)
    )
    shape = preparing.tile_shape(edges, 1, n, layout.ACCELERATOR_TILE)
    prepared = preparing.build(edges, shape, np.float32, np.zeros)
    labels = np.arange(n) % K
    params = sized.Parameters(np.ones(K), *np.ones((3, 1, K, K)), *np.ones((3, 1, n)))
    batch = jax.tree.map(lambda x: np.stack([x, x]), sized.init(prepared, labels, K))
    for function, arguments in (
        (jax.vmap(sized.update, (None, 0)), (prepared.blocks, batch)),
        (jax.grad(sized.log_likelihood), (params, edges, labels)),
    ):
        exported = export.export(jax.jit(function), platforms=["cuda"])(*arguments)
        lines = exported.mlir_module().splitlines()
        products = [line for line in lines if "dot_general" in line and "tensor<" in line]
        assert products and all("[HIGHEST, HIGHEST]" in line for line in products)
        assert not any("custom_call" in line for line in lines)
        for nodes in (n, shape.n_padded):
            assert not any(f"{nodes}x{nodes}x" in line for line in lines)


def test_passes_with_distance_lower_for_cuda_with_no_array_of_pairs():
    n, rng = 1201, np.random.default_rng(0)  # so many that far nodes are pooled
    weights = rng.random((1, n, n)) * (rng.random((1, n, n)) < 0.005) * (1 - np.eye(n))
    prepared, _ = placed(weights, np.ones(weights.shape, bool), n)
    batch = jax.tree.map(lambda x: np.stack([x, x]), sized.init(prepared, np.arange(n) % K, K))
    function = jax.jit(jax.vmap(sized.update, (None, 0)))
    text = export.export(function, platforms=["cuda"])(prepared.blocks, batch).mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products and all("[HIGHEST, HIGHEST]" in line for line in products)
    assert "custom_call" not in text.replace("custom_call @Sharding", "")
    assert not any(f"{nodes}x{nodes}x" in text for nodes in (n, prepared.shape.n_padded, 2048))


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (([0], [0], [1], [0.0]), "above 0"),
        (([0], [0], [3], [1.0]), "nodes below 3"),
        (([0], [1], [1], [1.0]), "self-loops"),
        (([0], [0], [1], [1.0], [[0], [0], [1]]), "each pair once"),
    ],
)
def test_bad_edges_are_refused(edges, message):
    with pytest.raises(InputError, match=message):
        sized.prepare(sized.EdgeList(*edges), 1, 3)
