"""What can be shown about a GPU without one."""

import math
import re
from itertools import product

import jax
import numpy as np
import pytest
from jax import export

import mdsbm_jax as mdsbm
from mdsbm_jax import kernels
from mdsbm_jax.kernels.sized import layout, preparing, steps
from mdsbm_jax.models.paper.fitting import tensor
from mdsbm_jax.runtime import compiled, placement, runner
from mdsbm_jax.runtime.runner import Runner
from tests.checks import assert_same_fit
from tests.sized_kernel import scattered

pytestmark = pytest.mark.slow

N = 160  # not padded, and the length of no other axis


@pytest.fixture
def as_accelerator(monkeypatch):
    """Plan as for a GPU, with wide batches and windowed sweeps, but run on the CPU."""
    monkeypatch.setattr(placement.Site, "on_cpu", False)


@pytest.fixture(scope="module")
def programs():
    """Every step in its accelerator form, for a tensor of several blocks, lowered for CUDA."""
    net, _ = mdsbm.simulate(N, *mdsbm.datasets.scenario(3)[1:])
    found = {}

    def record(self, step, run, shared=()):
        program = self._executable(step, run, shared).program
        with jax.enable_x64(True):
            function = jax.jit(compiled.batched(program))
            exported = export.export(function, platforms=["cuda"])(*program.arguments)
        found[step.function.__name__, step.settings] = exported.mlir_module()

    def stop(self, step, runs, shared=(), prepare=lambda run: run):
        record(self, step, prepare(runs[0]), shared)
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(placement.Site, "on_cpu", False)
        patch.setitem(tensor._TILE_BYTES, False, 80 * N)
        patch.setattr(Runner, "precompile", record)
        patch.setattr(Runner, "map", stop)
        for few_nodes, options in product(
            (0, 500), ({"solver": "lbfgs"}, {"objective": "complete"})
        ):
            patch.setattr(
                tensor, "_FEW_NODES", few_nodes
            )  # below which the gains replace the sweep
            for init in ("search", "random"):
                with pytest.raises(KeyboardInterrupt):
                    mdsbm.fit(net, 3, dtype="float32", init=init, **options)
    return found


def assert_portable(text):
    assert "callback" not in text and "custom_call" not in text.replace("custom_call @Sharding", "")
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products and all("precision = [HIGHEST, HIGHEST]" in line for line in products)


def test_every_step_lowers_for_cuda_at_full_precision(programs):
    names = {name for name, _ in programs}
    assert names == {"classify", "estimate", "gains", "project", "relax", "screen"}
    for text in programs.values():
        assert_portable(text)


def test_public_kernels_lower_for_cuda():
    def iteration(weights, labels, z):
        shares = kernels.prepare(weights)
        stats = kernels.statistics(shares, labels, 2)
        params = kernels.m_step(stats, z)
        gradient = jax.grad(kernels.hybrid_log_likelihood)(params, stats)
        complete = kernels.complete_log_likelihood(params, stats, kernels.e_step(params, stats))
        return kernels.c_step(shares, labels, params), gradient, complete

    arguments = np.ones((2, 5, 5), "f4"), np.zeros(5, "i4"), np.ones((5, 2), "f4")
    assert_portable(export.export(jax.jit(iteration), platforms=["cuda"])(*arguments).mlir_module())


def test_the_tensor_is_the_only_array_with_two_axes_of_nodes(programs):
    for text in programs.values():
        shapes = {tuple(map(int, dims.split("x"))) for dims in re.findall(r"<([\dx]+)x[a-z]", text)}
        assert {shape for shape in shapes if shape.count(N) > 1} <= {
            (2, N, N)
        }  # the gains need none
        assert not any(math.prod(shape) % N**2 == 0 for shape in shapes - {(2, N, N)})


@pytest.mark.parametrize("objective", ["hybrid", "complete"])
def test_accelerator_form_gives_the_cpu_result(planted, request, objective):
    plain = mdsbm.fit(planted[0], 3, init="random", objective=objective)
    request.getfixturevalue("as_accelerator")
    assert_same_fit(mdsbm.fit(planted[0], 3, init="random", objective=objective), plain)


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
def test_choosing_k_for_the_airports_takes_few_round_trips(data_dir, as_accelerator, monkeypatch):
    """The trips are counted by the GPU's plan, but the CPU is spared its padded batches."""
    trips, run = [], Runner._map

    def counted(self, step, runs, shared):
        trips.append(math.ceil(len(runs) / self.plan(step).lanes))
        return run(self, step, runs, shared)

    monkeypatch.setattr(Runner, "_map", counted)
    monkeypatch.setattr(Runner, "_batch_size", lambda *_: 1)
    found = mdsbm.select(mdsbm.read(data_dir / "grouped/us_airports/edges.csv.gz"))
    assert sum(trips) <= 150 and found.best.bic > -1600


def test_the_tensor_moves_once_and_iterations_move_small_arrays(monkeypatch):
    net, _ = mdsbm.simulate(N, *mdsbm.datasets.scenario(3)[1:])
    monkeypatch.setattr(tensor, "_FEW_NODES", 0)  # so that no list goes with the tensor
    sizes = []

    def count(tree):
        sizes.extend(x.size for x in jax.tree.leaves(tree) if not isinstance(x, jax.Array))
        return tree

    put, call, fetch = jax.device_put, jax.stages.Compiled.__call__, Runner._fetch
    monkeypatch.setattr(jax, "device_put", lambda x, *to, **how: put(count(x), *to, **how))
    monkeypatch.setattr(jax.stages.Compiled, "__call__", lambda f, *x: call(f, *count(x)))
    monkeypatch.setattr(Runner, "_fetch", lambda *x: count(fetch(*x)))
    assert mdsbm.fit(net, 3, init="random").n_iter > 1
    assert sizes[0] == 2 * N * N and max(sizes[1:]) <= 8 * 8 * N  # runs, width, nodes


@pytest.fixture
def transfers(monkeypatch):
    """The sizes of the arrays that a runner sends and fetches. JAX refuses any that is implicit."""
    sizes = []

    def counted(move, is_moved):
        def call(tree, *to, **how):
            sizes.extend(x.size for x in jax.tree.leaves(tree) if is_moved(x))
            return move(tree, *to, **how)

        return call

    monkeypatch.setattr(jax, "device_put", counted(jax.device_put, lambda x: True))
    monkeypatch.setattr(
        jax, "device_get", counted(jax.device_get, lambda x: isinstance(x, jax.Array))
    )
    monkeypatch.setattr(jax, "transfer_guard", lambda _, own=jax.transfer_guard: own("disallow"))
    return sizes


@pytest.mark.filterwarnings("ignore:The run at K = 3 did not converge")
def test_a_size_corrected_run_stays_on_the_device(planted, request):
    options = {"size_corrected": True, "init": "random", "n_init": 1, "tol": 1e-6}
    plain = mdsbm.fit(planted[0], 3, **options)
    request.getfixturevalue("as_accelerator")
    sizes = request.getfixturevalue("transfers")
    short = mdsbm.fit(planted[0], 3, max_iter=1, **options)
    once = sizes.copy()
    sizes.clear()
    assert_same_fit(mdsbm.fit(planted[0], 3, **options), plain)
    # Each further iteration moves a batch's labels there and back, and a few numbers for each run.
    further = (sum(sizes) - sum(once)) / (plain.n_iter - short.n_iter)
    assert plain.n_iter > 10 and further <= 32 * (2 * 64 + 10)


def test_the_host_keeps_the_runs_that_an_accelerator_has_no_room_for(planted, request):
    options = {"size_corrected": True, "init": "random", "n_init": 2}
    plain = mdsbm.fit(planted[0], 3, **options)
    request.getfixturevalue("as_accelerator")
    request.getfixturevalue("monkeypatch").setattr(runner, "_LIVE_CALLS", 10**12)
    assert_same_fit(mdsbm.fit(planted[0], 3, **options), plain)


def test_an_accelerator_batches_the_runs_of_a_large_network(as_accelerator):
    edges = scattered(np.random.default_rng(0), 20_000, 1, 1_200_000)
    shape = preparing.tile_shape(edges, 1, 20_000, layout.ACCELERATOR_TILE)
    site = placement.survey("cpu", "auto", "16GB", ())
    where = placement.Placement(site, False, shape.n_bytes("f8"), "")
    assert shape.entries == layout.ACCELERATOR_TILE
    assert (
        runner.plan_batches(steps.passes_step(shape, 10, 8, False, True).needs, where, 1).lanes > 1
    )


def test_an_absent_gpu_gives_the_install_line(planted):
    if jax.default_backend() == "gpu":
        pytest.skip("there is a GPU")
    with pytest.raises(ValueError, match=r'no GPU.*pip install "jax\[cuda12\]"'):
        mdsbm.fit(planted[0], 3, device="gpu")


def test_a_device_can_be_named_or_given(planted):
    for device in ("cpu", "cpu:0", jax.devices("cpu")[0], jax.devices("cpu")[:1]):
        assert mdsbm.fit(planted[0], 3, device=device).device == "cpu:0"
