"""Saving and loading: exact round trips, and the refusal of damaged files."""

import dataclasses
import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from mdsbm_jax import InputError, Selection, load
from mdsbm_jax.network.attributes import Attributes, Column
from mdsbm_jax.network.timeline import Timeline
from mdsbm_jax.results.options import Options
from mdsbm_jax.results.storage import members, writing
from tests.checks import assert_same
from tests.made_up import (
    AWKWARD,
    assemble_sized,
    hiding,
    make_fit,
    make_selection,
    make_validation,
    scattered_case,
    sized_case,
)

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def saved(tmp_path):
    make_fit(n=8, k=2).save(tmp_path / "fit.mdsbm")
    return tmp_path / "fit.mdsbm"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for member, data in members.items():
            if data is not None:
                archive.writestr(member, data)


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def test_a_fit_comes_back_exactly(tmp_path):
    options = Options("complete", (0, 1) * 7, 3, 2**70, 1e-9, 0, "in", 0.001, "float32", "lbfgs")
    fit = make_fit(
        nodes=(*AWKWARD, "\udce9\0", ""),
        notes=["Read é.csv"],
        options=options,
        warnings=("Careful.",),
        hybrid_log_likelihood=0.1 + 0.2,
        converged=False,
        at_bound=2,
        search_spread=0.1 + 0.7,
    )
    fit = dataclasses.replace(fit, connectivity=fit.connectivity.transpose(0, 2, 1))
    fit.save(tmp_path / "any name")
    assert_same(fit, load(str(tmp_path / "any name")))


def test_a_selection_comes_back_exactly_with_its_network_stored_once(tmp_path):
    selection = Selection(make_selection((1, 3, 12)).fits, "icl")
    selection.save(tmp_path / "result.mdsbm")
    loaded = load(tmp_path)
    assert (list(loaded.fits), loaded.criterion) == ([1, 3, 12], "icl")
    for k, fit in selection.fits.items():
        assert_same(fit, loaded.fits[k])
    with np.load(tmp_path / "result.mdsbm", allow_pickle=False) as archive:
        assert sum("share_codes" in name for name in archive) == 1
        assert archive["k3/labels"].tolist() == selection.fits[3].labels.tolist()


def test_a_large_array_is_stored_plain_and_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_COMPRESS_UP_TO", 1000)
    monkeypatch.setattr(members, "_CHUNK", 77)
    fit = make_fit()
    fit.save(tmp_path / "a")
    with zipfile.ZipFile(tmp_path / "a") as archive:
        assert archive.getinfo("network/share_codes.npy").compress_type == zipfile.ZIP_STORED
    assert_same(fit, load(tmp_path / "a"))


def test_loading_imports_nothing_heavy(saved):
    code = "import sys, mdsbm_jax; print(mdsbm_jax.load(sys.argv[1]).n_clusters, *sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", code, saved], text=True).split()
    assert output[0] == "2"
    assert not {"jax", "pandas", "matplotlib"} & set(output)


def test_saving_refuses_mixed_networks_and_folders(tmp_path):
    mixed = Selection({2: make_fit(k=2), 3: make_fit(k=3)}, "bic")
    with pytest.raises(InputError, match="different networks"):
        mixed.save(tmp_path / "a")
    with pytest.raises(InputError, match="is a folder"):
        make_fit().save(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def sized():
    net, *truth = sized_case(n=12, k=2)
    return assemble_sized(hiding(net), *truth, design_effect=1.3, repeatability=np.array([1, 0.7]))


def test_sizes_edge_lists_and_unknown_pairs_come_back_exactly(tmp_path, sized):
    sized.save(tmp_path / "a")
    assert_same(sized, load(tmp_path / "a"))


def test_a_validation_comes_back_exactly(tmp_path):
    validation = make_validation(notes=["Left out."])
    validation.save(tmp_path / "a")
    assert_same(validation, load(tmp_path / "a"))
    rewrite(
        tmp_path / "a", "result.json", lambda x: x.replace(b'"chosen": true', b'"chosen": false')
    )
    with pytest.raises(InputError, match="is damaged"):
        load(tmp_path / "a")


@pytest.fixture
def scattered(tmp_path):
    net, *truth = scattered_case()
    fit = assemble_sized(hiding(net, 0.001), *truth)
    fit.save(tmp_path / "a")
    return fit


def test_listed_rows_come_back_exactly(tmp_path, scattered):
    assert_same(scattered, load(tmp_path / "a"))
    with np.load(tmp_path / "a") as archive:
        assert archive["k3/sizes/sending"].shape == archive["network/rows"].shape


@pytest.mark.parametrize(
    ("member", "change"),
    [
        ("network/rows", lambda x: x[::-1]),
        ("network/rows", lambda x: x + 12 * 60),
        ("network/rows", lambda x: x[1:]),
        ("network/targets", lambda x: (x + 30) % 60),
        ("network/unknown/target", lambda x: x // 60),
        ("k3/sizes/sending", lambda _: np.zeros((12, 60))),
    ],
)
def test_inconsistent_rows_are_refused(tmp_path, scattered, member, change):
    rewrite(tmp_path / "a", f"{member}.npy", lambda data: npy(change(np.load(io.BytesIO(data)))))
    with pytest.raises(InputError, match="is damaged"):
        load(tmp_path / "a")


def test_the_file_of_a_sparse_network_is_small(tmp_path):
    fit = assemble_sized(*sized_case(n=20_000, n_layers=1))
    fit.save(tmp_path / "a")
    assert (tmp_path / "a").stat().st_size < 5 * fit._observed.out_degree.sum() + 50 * 20_000


@pytest.mark.parametrize(
    ("member", "change"),
    [
        ("network/targets", lambda x: x + 12),
        ("network/out_degree", lambda x: x // 2),
        ("network/unknown/source", lambda x: x - 1),
        ("network/unknown/layer", lambda x: x[::-1]),
        ("k2/sizes/rate", lambda x: x[0]),
    ],
)
def test_inconsistent_lists_are_refused(tmp_path, sized, member, change):
    sized.save(tmp_path / "a")
    rewrite(tmp_path / "a", f"{member}.npy", lambda data: npy(change(np.load(io.BytesIO(data)))))
    with pytest.raises(InputError, match="is damaged"):
        load(tmp_path / "a")


def described(fit):
    """The fit with a node table that has gaps, and with its two layers as periods."""
    n = len(fit.nodes)
    nodes = {
        "lon": Column(np.linspace(-170, 170, n)),
        "lat": Column(np.linspace(60, -60, n)),
        "=language": Column(np.resize([0, 1, np.nan], n), ("日本語", "=1+1")),
    }
    observed = dataclasses.replace(
        fit._observed,
        attributes=Attributes(nodes, ("lon", "lat"), is_spherical=True),
        timeline=Timeline(("1999", "2000"), ("all",), (0, 1), (0, 0)),
    )
    return dataclasses.replace(fit, _observed=observed)


def test_a_node_table_and_periods_are_saved_exactly(sized, tmp_path):
    fit = described(sized)
    fit.save(tmp_path / "fit.mdsbm")
    assert_same(fit, load(tmp_path / "fit.mdsbm"))
    assert writing._same(fit._observed, described(sized)._observed)
    assert not writing._same(fit._observed, sized._observed)


@pytest.mark.parametrize(
    ("member", "change"),
    [
        ("k2/labels.npy", lambda _: npy(np.zeros(12, np.int64))),
        ("k2/chain/move_probability.npy", lambda _: None),
        ("result.json", lambda data: data.replace(b'"n_clusters": 2', b'"n_clusters": 3', 1)),
        ("result.json", lambda data: data.replace(b'"tried"', b'"tired"')),
    ],
)
def test_an_inconsistent_history_is_refused(saved, member, change):
    saved.write_bytes((FIXTURES / "format-5-history.mdsbm").read_bytes())
    rewrite(saved, member, change)
    with pytest.raises(InputError, match="is damaged"):
        load(saved)


@pytest.mark.parametrize("content", [b"", b"source,target\n", b"\x80\x04K\x01.", npy(np.eye(2))])
def test_other_files_are_refused(saved, content):
    saved.write_bytes(content)
    with pytest.raises(InputError, match="is not a saved result"):
        load(saved)


def test_other_archives_and_missing_files_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", weights=np.eye(2))
    with pytest.raises(InputError, match="is not a saved result"):
        load(tmp_path / "a.npz")
    for path in (tmp_path / "missing", tmp_path):
        with pytest.raises(InputError, match="no saved result at"):
            load(path)


def test_a_newer_format_is_refused(saved):
    newer = {"format": "mdsbm-result", "format_version": 99, "written_by": "7.0"}
    rewrite(saved, "result.json", lambda _: json.dumps(newer))
    with pytest.raises(InputError, match=r"format 99, from a newer mdsbm-jax \(7.0\).*upgrade"):
        load(saved)


def test_a_cut_file_is_refused(saved):
    data = saved.read_bytes()
    for length in range(2, len(data), 61):
        saved.write_bytes(data[:length])
        with pytest.raises(InputError, match="is damaged"):
            load(saved)


def test_a_changed_byte_is_refused_or_changes_nothing(saved):
    data, original = saved.read_bytes(), load(saved)
    refused = 0
    for position in range(0, len(data), 2):
        damaged = bytearray(data)
        damaged[position] ^= 1 << position % 7
        saved.write_bytes(damaged)
        try:
            assert_same(original, load(saved))
        except InputError:
            refused += 1
    assert refused > len(data) / 4


@pytest.mark.parametrize(
    ("member", "change"),
    [
        ("k2/labels.npy", lambda _: None),
        ("k2/labels.npy", lambda _: npy(np.full(8, 2))),
        ("k2/labels.npy", lambda _: npy(np.zeros(8))),
        ("k2/labels.npy", lambda _: npy(np.array([print] * 8))),
        (
            "k2/labels.npy",
            lambda data: data.replace(b"(8,), }" + b" " * 12, b"(8000000000000,), }"),
        ),
        ("k2/labels.npy", lambda data: data.replace(b"(8,)", b"((8,")),
        ("k2/trace.npy", lambda data: data[:-1]),
        ("result.json", lambda _: b"[" * 100_000),
        ("result.json", lambda data: data.replace(b'"node 0"', b"0")),
        ("result.json", lambda data: data.replace(b'"hybrid"', b'"other"')),
        ("result.json", lambda data: data.replace(b'"seed"', b'"sow"')),
        ("result.json", lambda data: data.replace(b'"fit"', b'"selection"')),
        ("result.json", lambda data: data.replace(b'"n_starts": 5', b'"n_starts": "5"')),
    ],
)
def test_inconsistent_content_is_refused(saved, member, change):
    rewrite(saved, member, change)
    with pytest.raises(InputError, match="is damaged"):
        load(saved)


def test_a_file_too_large_for_memory_is_refused_before_it_is_unpacked(saved, monkeypatch):
    with zipfile.ZipFile(saved, "a") as archive:
        archive.writestr("padding", b"")
        archive.getinfo("padding").file_size = 5 * 10**12
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=10**9))
    with pytest.raises(InputError, match="unpacks to 5 TB, but only 1 GB"):
        load(saved)


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_loading_respects_a_limit_on_the_process(saved):
    with zipfile.ZipFile(saved, "a") as archive:
        archive.writestr("padding", b"")
        archive.getinfo("padding").file_size = 5 * 10**8
    code = (
        "import sys, psutil, resource, mdsbm_jax.results.views as views\n"
        "cap = psutil.Process().memory_info().vms + 10**8\n"
        "resource.setrlimit(resource.RLIMIT_AS, (cap, cap))\n"
        "views.load(sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-c", code, saved], capture_output=True, text=True)
    assert "InputError" in done.stderr and "unpacks to 500 MB, but only" in done.stderr
