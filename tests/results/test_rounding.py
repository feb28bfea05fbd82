"""Large fits keep fewer digits, in memory and on disk, and still come back exactly."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from mdsbm_jax import load
from mdsbm_jax.results import rounding
from mdsbm_jax.results.fit import new_fit
from mdsbm_jax.results.storage.packing import packed, unpacked
from mdsbm_jax.results.tables.csv_files import write_csv
from tests.checks import assert_same
from tests.made_up import assemble_sized, sized_case


@pytest.fixture
def unsure():
    fit = assemble_sized(*sized_case(n=300, k=12))
    chances = np.random.default_rng(0).dirichlet(np.full(12, 0.1), 300)
    return dataclasses.replace(fit, responsibilities=chances)


def made_again(fit):
    fields = {x.name: getattr(fit, x.name) for x in dataclasses.fields(fit)}
    return new_fit(fields.pop("_observed"), **fields | {"warnings": ()})


def test_a_small_fit_keeps_every_digit(unsure):
    np.testing.assert_array_equal(made_again(unsure).responsibilities, unsure.responsibilities)


def test_a_large_fit_is_rounded_once_and_saved_in_fewer_bytes(unsure, tmp_path, monkeypatch):
    monkeypatch.setattr(rounding, "LARGE", 100)
    fit = made_again(unsure)
    np.testing.assert_allclose(fit.responsibilities, unsure.responsibilities, atol=1e-4, rtol=0)
    np.testing.assert_allclose(fit.responsibilities.sum(axis=1), 1, rtol=1e-12)
    pd.testing.assert_frame_equal(fit.sizes_frame(), unsure.sizes_frame(), rtol=1e-6, atol=0)
    assert fit.icl == unsure.icl
    fit.save(tmp_path / "a")
    assert_same(fit, load(tmp_path / "a"))
    with np.load(tmp_path / "a") as archive:
        assert (archive["k12/responsibilities"].sum(axis=1) == 10_000).all()
        assert archive["k12/sizes/sending"].dtype == np.float32


@pytest.mark.parametrize("odd", [np.nan, np.inf, -0.0, -1.0, 7.0, 1e-300, 1e300, 0.12345])
def test_packing_never_changes_a_number(odd, monkeypatch):
    monkeypatch.setattr(rounding, "LARGE", 100)
    array = np.append(np.full(2000, 0.25), odd)
    assert unpacked(packed(array)).tobytes() == array.tobytes()


def test_a_large_table_of_probabilities_is_written_with_three_decimals(tmp_path, monkeypatch):
    chances = np.random.default_rng(0).dirichlet(np.full(150, 0.05), 200)
    table = pd.DataFrame(chances).add_prefix("probability_").assign(node="=a", stability=1 / 3)
    write_csv(table, tmp_path / "whole.csv")
    monkeypatch.setattr(rounding, "LARGE", 100)
    write_csv(table, tmp_path / "short.csv")
    found = pd.read_csv(tmp_path / "short.csv")
    assert list(found) == list(table) and found.iloc[0, -2:].tolist() == ["'=a", 1 / 3]
    np.testing.assert_allclose(found.iloc[:, :150], chances, atol=1e-3, rtol=0)
    np.testing.assert_allclose(found.iloc[:, :150].sum(axis=1), 1, rtol=1e-12)
    assert (tmp_path / "short.csv").stat().st_size < (tmp_path / "whole.csv").stat().st_size / 4
