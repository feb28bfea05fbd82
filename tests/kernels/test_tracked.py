"""The chain against brute force, and the objective of `track` against a literal reference."""

import jax
import numpy as np
import pytest
from jax import export
from scipy import special, stats

import mdsbm_jax as mdsbm
from mdsbm_jax.kernels.sized import parameters, preparing, scoring, steps
from mdsbm_jax.kernels.tracked import blocks, chain, prior
from mdsbm_jax.kernels.tracked import steps as tracked
from mdsbm_jax.models.tracked.fitting import problem
from mdsbm_jax.network.multiplex import with_layers_as_periods
from mdsbm_jax.network.units import Units
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime import placement
from tests import reference_sized
from tests import reference_tracked as reference

T, K, N = 4, 3, 14
WIDTH = K + 1  # as when several K share compiled code


def infer(labels, scores):
    """Run the chain on tables of periods by nodes, and return such tables."""
    units = Units(labels.shape, np.flatnonzero(labels >= 0))
    links, row, slot = problem.linked(units)
    cells = np.full(links.previous.shape, -1, np.int32)
    cells[row, slot] = labels[labels >= 0]
    spread = np.zeros((len(cells), WIDTH, cells.shape[1]))
    spread[row, :, slot] = scores[units.period, :, units.node]

    @jax.jit
    def run(links, cells, spread):
        found = prior.chain_prior(links, cells, T, WIDTH)
        return found.value, chain.viterbi(found, spread), chain.forward_backward(found, spread)

    value, paths, smoothed = jax.device_get(run(links, cells, spread))
    paths = chain.Paths(
        np.asarray(units.table(paths.labels[row, slot], -1)),
        np.bincount(units.node, paths.gains[row, slot]),
    )
    marginals = np.asarray(units.table(smoothed.marginals[row, :, slot], 0)).swapaxes(1, 2)
    moves = np.asarray(units.table(smoothed.moves[row, slot], 0))
    return value, paths, chain.Smoothed(marginals, moves), len(cells)


@pytest.mark.parametrize("change", ["few", "many", "together", "uneven"])
def test_paths_and_probabilities_are_those_of_brute_force(change):
    rng = np.random.default_rng(0)
    labels = np.tile(np.arange(N) % K, (T, 1))
    if change == "together":
        labels[2:] = (labels[2:] + 1) % K
    else:
        moves = rng.random((T, N)) < (0.1 if change == "few" else 0.7)
        labels = np.where(moves, rng.integers(K, size=(T, N)), labels)
    labels[:2, 0] = labels[2:, 1] = labels[1:3, 2] = labels[1:, 3] = -1
    if change == "uneven":  # so that one period takes several rows
        labels[0, 5:] = labels[2, :4] = labels[2, 7:] = labels[3, 6:] = -1
    scores = rng.normal(0, 2, (T, WIDTH, N))
    value, paths, smoothed, n_rows = infer(labels, scores)
    assert (n_rows > T) == (change == "uneven")

    assert value == pytest.approx(reference.log_prior(labels, K, *reference.estimated(labels, K)))
    assert (paths.labels != labels).any()
    for node in range(7):
        every, values = reference.all_paths(labels, node, scores[:, :K, node])
        chances, present = special.softmax(values), np.flatnonzero(labels[:, node] >= 0)
        assert paths.labels[:, node].tolist() == every[values.argmax()].tolist()
        own = values[(every == labels[:, node]).all(axis=1)].item()
        assert paths.gains[node] == pytest.approx(values.max() - own, abs=1e-9)
        marginals = np.tensordot(chances, every[:, :, None] == np.arange(WIDTH), 1)
        np.testing.assert_allclose(smoothed.marginals[:, :, node], marginals, atol=1e-10)
        moves = np.zeros(T)
        moves[present[1:]] = chances @ (np.diff(every[:, present]) != 0)
        np.testing.assert_allclose(smoothed.moves[:, node], moves, atol=1e-10)


@pytest.fixture(scope="module")
def case():
    """A network with absences and unknown pairs, in which one block fades."""
    rng = np.random.default_rng(1)
    labels = np.tile(np.arange(N) % K, (T, 1))
    known = (rng.random((T, N, N)) > 0.1) & ~np.eye(N, dtype=bool)
    weights = rng.gamma(5, size=(T, N, N)) * (rng.random((T, N, N)) < 0.7) * known
    weights *= np.where(labels[0, :, None] == labels[0], [[[9]], [[9]], [[3]], [[1]]], 1)
    for period, node in ((0, 0), (2, 1)):
        weights[period, node] = weights[period, :, node] = 0
        known[period, node] = known[period, :, node] = True
        labels[period, node] = -1
    net = with_layers_as_periods(mdsbm.Multiplex(weights, unknown=~known))
    site = placement.survey("cpu", "auto", None, ())
    with jax.enable_x64(True):
        prepared = problem.prepare(net, Options(size_corrected=True), site)
    labels[2:, 5] = 0  # a wrong move, for the passes to undo
    first = preparing.relabelled(prepared.facts.whole, labels[labels >= 0], K, 1.0)
    return weights, known, prepared, first


def literal_blocks(sums):
    """The parameters of each period, and the cost of their factors."""
    pooled = parameters.Sums(*(x.sum(axis=0, keepdims=True) for x in sums))
    rate, shape, log_weight = map(np.asarray, jax.jit(parameters.block_parameters)(pooled))
    of_rate, first = reference.factors(sums.ties, sums.exposure * rate)
    mean = np.exp(log_weight)
    of_weight, second = reference.factors(shape * sums.edges, shape * sums.weights / mean)
    mean = mean / of_weight
    # The slope of the Gamma log-likelihood in the log of its shape.
    slope = shape * (
        sums.edges * (np.log(shape / mean) + 1 - special.digamma(shape))
        + sums.logs
        - sums.weights / mean
    )
    information = sums.edges * (1 + shape) / (1 + 2 * shape)
    of_shape, third = reference.factors(information, np.maximum(information - slope, 0))
    return (rate * of_rate, shape * of_shape, mean), first + second + third


def test_the_objective_is_the_references(case):
    weights, known, prepared, first = case
    passes, facts, units = jax.jit(tracked.passes), prepared.facts, prepared.units
    data = jax.tree.map(np.asarray, prepared.data)
    data = type(data)(**vars(data) | {"repeats": np.array(1.5)})
    before = jax.device_get(passes(data, first, steps.Schedule(8, 0)).state)
    found = jax.device_get(passes(data, before, steps.Schedule(1, 0)))
    labels = np.asarray(units.table(found.state.labels[: len(units.node)], -1))
    assert (found.state.labels != first.labels).any()

    (rate, alpha, mean), penalty = literal_blocks(before.sums)
    assert np.ptp(np.log(mean), axis=0).max() > 0.5 and penalty > 1
    np.testing.assert_allclose(found.params, (rate, alpha, np.log(mean)), 1e-7, 1e-9)
    expected = 1.5 * reference.log_prior(labels, K, *reference.estimated(labels, K)) - penalty
    terms = (np.asarray(units.table(side[facts.shape.places], 0)) for side in found.state.nodes)
    sending, receiving = (scoring.Nodes(*np.moveaxis(side, 2, 0)) for side in terms)
    # The kernel's scales are for the balanced weights: take them back to the shares.
    pull, balanced = np.exp(units.table(facts.log_pull, 0)), np.zeros(weights.shape)
    sent = data.tiles.weights[: data.tiles.sides[1]]
    balanced[weights > 0] = sent[sent > 0]
    scales = sending.scale * (balanced * pull[:, None]).sum(axis=2), receiving.scale / pull
    for t, own in enumerate(labels):
        u, v = (
            {
                (0, i): stats.gamma(side.evidence[t, i], scale=scale[t, i] / side.evidence[t, i])
                for i in np.flatnonzero(own >= 0)
            }
            for side, scale in zip((sending, receiving), scales, strict=True)
        )
        sizes = sending.size[[t]], receiving.size[[t]]
        expected += reference_sized.ties(weights[[t]], known[[t]], own, rate[[t]], *sizes)
        expected += reference_sized.bound_on_shares(weights[[t]], own, alpha[[t]], mean[[t]], u, v)
    assert found.value == pytest.approx(expected, abs=1e-5)


def test_each_kind_of_layer_evolves_as_far_as_its_own_data_say():
    rng, kinds = np.random.default_rng(0), np.tile([0, 1], 6)
    rates = np.tile([[2.0, 1], [1, 2]], (12, 1, 1))
    rates[kinds == 1, 0, 0] = np.linspace(0.5, 4, 6)
    ties = rng.poisson(300 * rates) * 1.0
    sums = parameters.Sums(ties, np.full(ties.shape, 300.0), ties, ties, -np.euler_gamma * ties)
    found = np.asarray(jax.jit(blocks.evolving_blocks, static_argnums=2)(sums, kinds, 2)[0].rate)
    assert np.ptp(found[kinds == 0], axis=0).max() < 0.2 * np.ptp(ties[kinds == 0] / 300, 0).max()
    np.testing.assert_allclose(found[:, 0, 0], rates[:, 0, 0], atol=0.25)


def test_the_steps_lower_for_cuda_at_full_precision(case):
    *_, prepared, first = case
    data = jax.tree.map(np.asarray, prepared.data)
    scored = tracked.Scored(first.labels, np.zeros((K, len(first.labels)), np.float32))
    for step, run, shared in (
        (tracked.passes, first, steps.Schedule(np.int32(1), np.int32(0))),
        (tracked.smoothing, scored, ()),
    ):
        batch = jax.tree.map(lambda x: np.stack([x, x]), run)
        function = jax.jit(jax.vmap(step, (None, 0, None)))
        text = export.export(function, platforms=["cuda"])(data, batch, shared).mlir_module()
        products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
        assert products and all("[HIGHEST, HIGHEST]" in line for line in products)
        assert "custom_call" not in text and "callback" not in text
