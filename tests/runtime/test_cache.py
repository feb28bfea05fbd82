"""Compiled code on disk. Most tests use a step that takes no time to compile."""

import gc
import os
import shutil
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from mdsbm_jax.cli import runtime
from mdsbm_jax.runtime import cache, compiled, identity
from tests.checks import disk_full_after

needs_owners = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
traces = []


def scale(data, run, shared, *, factor):
    traces.append(factor)
    return data + factor * run


scale.__module__ = "mdsbm_jax.kernels.made_up"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MDSBM_CACHE_DIR", str(tmp_path))
    return tmp_path / "compiled"


def executable(factor=2, n=3, dtype="f8", function=scale, favours_running=False):
    """As a new process would have it: with nothing in memory."""
    mesh = Mesh(np.array(jax.devices()[:1]), ("runs",))
    here = NamedSharding(mesh, PartitionSpec())
    shapes = [jax.ShapeDtypeStruct(shape, dtype, sharding=here) for shape in ((n,), (1, n))]
    leaves, tree = jax.tree.flatten((*shapes, ()))
    settings = (("factor", factor),)
    return compiled.Executable(
        compiled.Program(function, settings, mesh, tree, tuple(leaves), favours_running)
    )


def is_compiled(factor=2, n=3, dtype="f8", **details):
    """Run the step, check its result, and say whether it had to be traced."""
    before, x = len(traces), np.arange(n, dtype=dtype)
    with jax.enable_x64(True):
        result = executable(factor, n, dtype, **details).get()(x, x[None], ())
    np.testing.assert_array_equal(result[0], (1 + factor) * x)
    return len(traces) > before


def test_each_program_is_compiled_once(folder):
    variants = [{}, {"factor": 3}, {"n": 4}, {"dtype": "f4"}, {"favours_running": True}]
    before = dict(jax.config.values)
    assert all(is_compiled(**variant) for variant in variants)
    assert not any(is_compiled(**variant) for variant in variants)
    assert len(list(folder.iterdir())) == len(variants) and jax.config.values == before


def test_the_name_follows_all_that_the_code_depends_on(monkeypatch):
    names = [executable()._name(), executable()._name()]
    for fact in ("_versions", "_processor", "usable_cores", "loaded_digest"):
        monkeypatch.setattr(identity, fact, lambda: "another")
        names.append(executable()._name())
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    names.append(executable()._name())
    with jax.threefry_partitionable(not jax.config.jax_threefry_partitionable):
        names.append(executable()._name())
    assert names[0] == names[1] and len(set(names)) == len(names) - 1


def test_the_name_has_the_version_of_optax_that_is_loaded(monkeypatch):
    before = executable()._name()
    monkeypatch.setitem(sys.modules, "optax", SimpleNamespace(__version__="since replaced"))
    assert executable()._name() != before


def test_code_is_not_kept_if_the_source_changes_while_it_is_compiled(folder, monkeypatch):
    before = len(traces)
    monkeypatch.setattr(identity, "loaded_digest", lambda: "old" if len(traces) == before else None)
    assert is_compiled() and is_compiled() and not list(folder.iterdir())


def test_old_programs_are_freed_unless_a_fit_holds_them(folder):
    held, dropped = (compiled.executable(executable(n=n).program) for n in (3, 4))
    held.get()
    dropped.get()
    client, dropped = jax.devices()[0].client, weakref.ref(dropped)
    names = {program.hlo_modules()[0].name for program in client.live_executables()}
    for n in range(5, 5 + compiled.MOST_PROGRAMS):
        compiled.executable(executable(n=n).program)
    gc.collect()
    names -= {program.hlo_modules()[0].name for program in client.live_executables()}
    assert dropped() is None and any("scale" in name for name in names)
    with jax.enable_x64(True):
        assert held.get()(np.ones(3), np.ones((1, 3)), ()).tolist() == [[3, 3, 3]]


def test_jaxs_caches_are_emptied_now_and_then_and_programs_outlive_them(folder, monkeypatch):
    monkeypatch.setattr(compiled, "MOST_PROGRAMS", 3)
    monkeypatch.setattr(compiled, "_n_traced", count(1))
    inner_traces = []

    @jax.jit
    def inner(x):
        inner_traces.append(x.shape)
        return x

    def outer(data, run, shared, *, factor):
        return inner(data) + factor * run

    programs = [executable(factor, function=outer).get() for factor in range(7)]
    assert len(inner_traces) == 3  # for the first, the third and the sixth
    with jax.enable_x64(True):
        results = [float(program(np.ones(3), np.ones((1, 3)), ())[0, 0]) for program in programs]
    assert results == [1, 2, 3, 4, 5, 6, 7]


def test_code_that_another_process_could_not_know_or_run_is_not_kept(folder):
    def solve(data, run, shared, *, factor):
        return jax.numpy.linalg.solve(jax.numpy.diag(data + 1), (data + 1) * (1 + factor) * run)

    assert is_compiled(function=lambda *x, factor: scale(*x, factor=factor))
    assert executable(factor=object())._name() is None
    solve.__module__, solve.__qualname__ = scale.__module__, "solve"
    assert executable(function=solve)._name() and not is_compiled(function=solve)
    assert not list(folder.iterdir())


def test_an_option_that_this_xla_lacks_is_left_out(folder, monkeypatch):
    monkeypatch.setitem(compiled._QUICK_COMPILING, "xla_cpu_of_another_version", True)
    assert is_compiled() and not is_compiled()


def test_a_damaged_entry_heals(folder):
    is_compiled(factor=3)
    (other,) = folder.iterdir()
    is_compiled()
    (entry,) = set(folder.iterdir()) - {other}
    whole = entry.read_bytes()
    half = len(whole) // 2
    flipped = whole[:half] + bytes([whole[half] ^ 1]) + whole[half + 1 :]
    for damaged in (b"", whole[:10], whole[:half], whole[:-1], flipped, other.read_bytes()):
        entry.write_bytes(damaged)
        assert is_compiled() and not is_compiled()
    cache.write(entry.stem, b"whole, but not code")
    assert is_compiled() and not is_compiled()


def test_a_full_disk_leaves_nothing_and_later_runs_store_again(folder):
    with disk_full_after(500):
        assert is_compiled()
    assert not list(folder.iterdir())
    assert is_compiled() and not is_compiled()


def test_the_entries_unused_for_longest_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    for age, name in enumerate("abc"):
        cache.write(name, bytes(1000))
        os.utime(folder / f"{name}.program", (age + 1, age + 1))
    for name in ("jit_relax-0-cache", ".mdsbm-0.part", "notes.txt"):
        (folder / name).write_bytes(bytes(1000))
        os.utime(folder / name, (0, 0))
    (folder / ".mdsbm-under-way.part").touch()
    assert cache.read("a") == bytes(1000)
    cache.write("d", bytes(1000))
    left = {path.stem for path in folder.iterdir()}
    assert left == {"a", "c", "d", "notes", ".mdsbm-under-way"}


def test_readers_see_whole_entries_while_others_write_and_evict(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 250_000)

    def use(turn):
        name, content = str(turn % 3), bytes([turn % 3]) * 100_000
        cache.write(name, content)
        return cache.read(name) in (content, None)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(use, range(60)))
    assert all(cache.read(path.stem) for path in folder.iterdir())


@needs_owners
def test_code_is_loaded_only_where_the_user_alone_can_write(folder, monkeypatch, capsys):
    is_compiled()
    (entry,) = folder.iterdir()
    assert (folder.stat().st_mode | entry.stat().st_mode) & 0o077 == 0
    entry.chmod(0o666)
    assert is_compiled() and not is_compiled()
    for mode in (0o770, 0o707):
        folder.chmod(mode)
        assert is_compiled() and is_compiled(factor=3) and list(folder.iterdir()) == [entry]
    folder.chmod(0o755)
    assert not is_compiled()
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    with runtime.compiled_code(kept=True):
        assert is_compiled()
    assert f"others may be able to write in {folder}" in capsys.readouterr().err


def test_without_owners_only_the_home_folder_is_trusted(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "geteuid", raising=False)
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "home")
    assert cache.is_private(tmp_path / "home" / "cache") and not cache.is_private(tmp_path)


def test_switched_off_or_with_no_place_it_is_passed_over(folder, monkeypatch):
    with runtime.compiled_code(kept=False):
        assert is_compiled() and not folder.exists()
    assert is_compiled() and not is_compiled()
    with monkeypatch.context() as patch:
        patch.setenv("MDSBM_NO_CACHE", "1")
        assert is_compiled()
    monkeypatch.setenv("MDSBM_CACHE_DIR", str(next(folder.iterdir()) / "below-a-file"))
    assert is_compiled()


def test_it_works_beside_jaxs_own_cache(folder, tmp_path):
    theirs = {
        "jax_compilation_cache_dir": str(tmp_path / "jax"),
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    before = {name: jax.config.values[name] for name in theirs}

    def use(settings):
        compilation_cache.reset_cache()
        for name, value in settings.items():
            jax.config.update(name, value)

    use(theirs)
    try:
        for _ in range(2):
            assert is_compiled() and not is_compiled()
            shutil.rmtree(folder)
    finally:
        use(before)


def test_two_runs_at_once_leave_a_cache_that_spares_python_all_tracing(folder, planted, tmp_path):
    np.save(tmp_path / "weights.npy", planted[0].weights)
    command = [sys.executable, "-m", "mdsbm_jax", "fit", tmp_path / "weights.npy", "-k", "1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    both = [subprocess.Popen(command, **pipes) for _ in range(2)]
    first, second = (process.communicate(timeout=300)[0] for process in both)
    assert first == second and [process.returncode for process in both] == [0, 0]
    program = f"""
import jax, mdsbm_jax
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
print(mdsbm_jax.select({str(tmp_path / "weights.npy")!r}, 1))
assert not events, events
jax.jit(abs)(1)
assert any("trace" in name for name in events) and any("backend_compile" in name for name in events)
"""
    warm = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert warm.returncode == 0 and warm.stdout in first, warm.stderr
