import errno

import numpy as np
import pandas as pd
import pytest

from mdsbm_jax import InputError, load
from mdsbm_jax.report.writing import check_folder, write_folder
from tests.made_up import make_selection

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
