import errno
import signal
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from mdsbm_jax import InputError, load
from mdsbm_jax.network.shares import edge_list, observe_edges
from mdsbm_jax.report.writing import check_folder, write_folder
from mdsbm_jax.results.analysis import outliers
from mdsbm_jax.results.estimates import model_of
from mdsbm_jax.results.tables.csv_files import write_csv
from tests.made_up import assemble, make_selection, parameters, sized_case

NAMES = ["result.mdsbm", "clusters.csv", "selection.csv", "blocks.csv", "report.html"]


@pytest.fixture(scope="module")
def selection():
    return make_selection((1, 2), k=2, nodes=["=1+1", "NA", "032", "日本", "e"], layers=["@wheat"])


def fail(error):
    def failing(*args, **kwargs):
        raise error

    return failing


def test_the_folder(tmp_path, selection):
    folder = tmp_path / "new" / "out"
    assert write_folder(selection, folder, force=True) == [folder / name for name in NAMES]
    assert sorted(path.name for path in folder.iterdir()) == sorted(NAMES)
    clusters = pd.read_csv(folder / "clusters.csv", keep_default_na=False)
    assert list(clusters) == ["node", "cluster", "probability_0", "probability_1"]
    assert clusters["node"].tolist() == ["'=1+1", "NA", "032", "日本", "e"]
    assert clusters["cluster"].tolist() == selection.best.labels.tolist()
    assert pd.read_csv(folder / "selection.csv")["chosen"].tolist() == [False, True]
    blocks = pd.read_csv(folder / "blocks.csv")
    assert set(blocks["layer"]) == {"'@wheat"}
    np.testing.assert_allclose(blocks["concentration"], selection.best.concentration.ravel(), 1e-12)
    assert "Chosen K = 2" in (folder / "report.html").read_text(encoding="utf-8")
    assert load(folder).best.nodes == selection.best.nodes


def test_without_a_report_no_stale_one_is_left(tmp_path, selection):
    (tmp_path / "report.html").write_text("an earlier run")
    (tmp_path / "notes.txt").write_text("mine")
    assert [
        path.name for path in write_folder(selection, tmp_path, report=False, force=True)
    ] == NAMES[:4]
    assert not (tmp_path / "report.html").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_the_result_survives_a_later_failure(tmp_path, selection, monkeypatch):
    (tmp_path / "clusters.csv").write_text("an earlier run")
    monkeypatch.setattr("mdsbm_jax.report.writing.write_csv", fail(KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        write_folder(selection, tmp_path, force=True)
    assert [path.name for path in tmp_path.iterdir()] == ["result.mdsbm"]
    assert list(load(tmp_path).fits) == [1, 2]


def test_earlier_results_survive_a_failed_save(tmp_path, selection, monkeypatch):
    before = {path: path.read_bytes() for path in write_folder(selection, tmp_path, report=False)}
    monkeypatch.setattr("os.fsync", fail(OSError(errno.ENOSPC, "No space left on device")))
    with pytest.raises(OSError, match="No space"):
        write_folder(make_selection(), tmp_path, force=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_checking_leaves_nothing_behind(tmp_path):
    check_folder(tmp_path / "a" / "b", force=False)
    check_folder(tmp_path, force=False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", NAMES)
def test_earlier_results_need_force(tmp_path, name):
    (tmp_path / name).write_text("earlier")
    with pytest.raises(InputError, match=f"already holds results.*{name}.*--force"):
        check_folder(tmp_path, force=False)
    check_folder(tmp_path, force=True)
    assert (tmp_path / name).read_text() == "earlier"


def test_places_that_cannot_take_results(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    (tmp_path / "taken" / "report.html").mkdir(parents=True)
    for folder, message in [
        ("file", "is not a folder"),
        ("file/below", "is not a folder"),
        ("taken", "report.html is a folder"),
        ("new/" + "x" * 300, "Cannot write to"),
    ]:
        with pytest.raises(InputError, match=message):
            check_folder(tmp_path / folder, force=True)
    monkeypatch.setattr("os.mkdir", fail(OSError(errno.EACCES, "Permission denied")))
    with pytest.raises(InputError, match=r"Cannot write to .*Permission denied"):
        check_folder(tmp_path / "new", force=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "taken"]


def test_ctrl_c_waits_for_the_tables_that_replace_the_old_ones(tmp_path, selection, monkeypatch):
    write_folder(make_selection(), tmp_path, report=False)

    def pressed(table, path):
        signal.raise_signal(signal.SIGINT)
        write_csv(table, path)

    monkeypatch.setattr("mdsbm_jax.report.writing.write_csv", pressed)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt, match="`mdsbm report` adds the report"):
            write_folder(selection, tmp_path, force=True)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(NAMES[:4])
    assert len(pd.read_csv(tmp_path / "clusters.csv")) == len(load(tmp_path).best.nodes) == 5


@pytest.mark.slow
def test_a_large_sparse_network_needs_no_array_of_all_its_pairs(tmp_path):
    n = 18_000
    net, labels, *_ = sized_case(n, k=3, n_layers=1)
    observed = observe_edges(net, "out", edge_list(net, "out"))
    fit = assemble(observed, labels, np.full((1, 3, 3), 4 / n), parameters(1, 3)[1])
    tracemalloc.start()
    try:
        model_of(fit).warnings(fit), outliers.warnings(fit), str(fit)
        fit.predict([fit.nodes[:2]])
        write_folder(fit, tmp_path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < n * n / 2  # bytes
    assert "could not be drawn" not in (tmp_path / "report.html").read_text("utf-8")
