import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from mdsbm_jax import Fit, InputError, load
from mdsbm_jax.report import write_folder, write_report, writing
from tests.checks import disk_full_after
from tests.made_up import make_fit, make_validation


def test_a_fit_makes_a_folder_that_is_not_replaced_unasked(tmp_path):
    write_folder(make_fit(k=2), os.fspath(tmp_path), report=False)
    assert isinstance(load(tmp_path), Fit)
    assert pd.read_csv(tmp_path / "selection.csv")["n_clusters"].tolist() == [2]
    with pytest.raises(InputError, match="force=True"):
        write_folder(make_fit(k=3), tmp_path, report=False)
    assert load(tmp_path).n_clusters == 2
    write_folder(make_fit(k=3), tmp_path, report=False, force=True)
    assert load(tmp_path).n_clusters == 3


def test_bad_arguments_are_refused_and_leave_nothing(tmp_path):
    with pytest.raises(InputError, match="Expected a Fit or a Selection, not str"):
        write_report("result.mdsbm", tmp_path / "a.html")
    with pytest.raises(InputError, match="is a folder"):
        write_report(make_fit(), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_validation_has_its_own_tables(tmp_path):
    validation = make_validation()
    write_folder(make_fit(), tmp_path, report=False)
    written = write_folder(validation, tmp_path, report=False, force=True)
    assert set(written) == set(tmp_path.iterdir()) and tmp_path / "selection.csv" not in written
    assert len(pd.read_csv(tmp_path / "validation.csv")) == len(validation.scores)
    assert "stability" in pd.read_csv(tmp_path / "clusters.csv")


@pytest.mark.parametrize("force", [False, True])
def test_of_two_writers_that_find_the_folder_free_one_fills_it(tmp_path, monkeypatch, force):
    both, check = threading.Barrier(2), writing.check_folder
    monkeypatch.setattr(writing, "check_folder", lambda *given: (check(*given), both.wait(60)))
    with ThreadPoolExecutor(2) as pool:
        write = [
            pool.submit(write_folder, make_fit(k=k), tmp_path, report=False, force=force)
            for k in (2, 3)
        ]
    errors = [job.exception() for job in write]
    k = load(tmp_path).n_clusters
    assert errors[k - 2] is None and isinstance(errors[3 - k], type(None) if force else InputError)
    assert pd.read_csv(tmp_path / "selection.csv")["n_clusters"].tolist() == [k]
    assert f"probability_{k - 1}" == pd.read_csv(tmp_path / "clusters.csv").columns[-1]


@pytest.mark.skipif(os.name != "posix", reason="needs modes")
def test_force_keeps_each_files_permissions(tmp_path):
    written = write_folder(make_fit(k=2), tmp_path, report=False)
    modes = dict(zip(written, (0o600, 0o640, 0o664, 0o400), strict=True))
    for path, mode in modes.items():
        path.chmod(mode)
    write_folder(make_fit(k=3), tmp_path, report=False, force=True)
    assert {path: path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == modes
    assert load(tmp_path).n_clusters == 3


def test_a_full_disk_names_the_file_and_leaves_the_folder_free(tmp_path):
    fit = make_fit()
    with pytest.raises(OSError, match=r"result\.mdsbm"), disk_full_after(100):
        write_folder(fit, tmp_path)
    assert not list(tmp_path.iterdir())
