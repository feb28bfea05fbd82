import re

import numpy as np
import pandas as pd
import pytest

from mdsbm_jax import InputError
from mdsbm_jax.report import figures, write_folder
from tests.made_up import make_fit, with_table

N = 60


@pytest.fixture(scope="module")
def described():
    fit, rng = make_fit(N), np.random.default_rng(0)
    kinds = np.array(["=a", "<b>", "c", None])[np.where(rng.random(N) < 0.7, fit.labels, 3)]
    kinds[:5] = "c"
    income = np.where(np.arange(N) % 7, rng.lognormal(fit.labels, 1).round(), np.nan)
    table = pd.DataFrame({"cluster": fit.labels, "kind": kinds, "income": income})
    return with_table(fit, income=income, kind=kinds), table


def test_shares_and_medians_are_those_of_pandas(described):
    fit, table = described
    frame = fit.profile_frame()
    shares = frame.query("column == 'kind'").set_index(["cluster", "category"])
    wanted = table.groupby("cluster")["kind"].value_counts(normalize=True)
    assert shares["value"].to_dict() == pytest.approx(wanted.to_dict())
    assert shares["n_nodes"].to_dict() == table.groupby("cluster")["kind"].value_counts().to_dict()
    overall = table["kind"].value_counts(normalize=True)
    np.testing.assert_allclose(shares["overall"], overall[shares.index.get_level_values(1)])
    assert shares.groupby("cluster")["value"].is_monotonic_decreasing.all()
    medians = frame.query("column == 'income'")
    assert medians["value"].tolist() == table.groupby("cluster")["income"].median().tolist()
    assert set(medians["overall"]) == {table["income"].median()}


@pytest.mark.parametrize("column", ["kind", "income"])
def test_what_is_explained_is_an_adjusted_r_squared(described, column):
    fit, table = described
    table = table.dropna(subset=column)
    y = table[["income"]].rank() if column == "income" else pd.get_dummies(table["kind"])
    x, y = pd.get_dummies(table["cluster"]).to_numpy(float), y.to_numpy(float)
    residual = np.linalg.lstsq(x, y)[1].sum() / (len(y) - 3)
    found = fit.profile_frame().query("column == @column")["explained"]
    np.testing.assert_allclose(found, 1 - residual / y.var(axis=0, ddof=1).sum())


def test_identifiers_coordinates_and_constants_are_left_out():
    rng, numbers = np.random.default_rng(0), 7 * np.arange(N) + 1000
    skipped = {name: rng.random(N) for name in ("lon", "lat", "x", "y")} | {
        "name": [f"town {i % 55}" for i in range(N)],
        "row": np.arange(N),
        "number": numbers,
        "stationID": rng.integers(10**6, size=N),
        "constant": np.ones(N),
        "empty": np.full(N, np.nan),
    }
    kept = {"region_code": rng.integers(5, size=N), "coastal": rng.integers(2, size=N)}
    kept |= {"paid": rng.integers(10**6, size=N), "rooms": rng.integers(5, size=N)}
    fit = with_table(
        make_fit(nodes=list(map(str, numbers))), ("lon", "lat"), True, **skipped, **kept
    )
    found = dict(fit.profile_frame()[["column", "statistic"]].to_numpy())
    assert found == {
        "region_code": "share",
        "coastal": "share",
        "paid": "median",
        "rooms": "median",
    }


def test_without_anything_to_describe(tmp_path):
    fit = make_fit()
    with pytest.raises(InputError, match="no node table"):
        fit.profile_frame()
    named = with_table(fit, name=fit.nodes)
    assert named.profile_frame().empty
    assert tmp_path / "profile.csv" not in write_folder(named, tmp_path, report=False)


def test_the_folder_and_the_report_have_the_profile(described, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "draw_all", lambda _: {})
    fit, table = described
    write_folder(fit, tmp_path)
    written = pd.read_csv(tmp_path / "profile.csv", keep_default_na=False)
    assert set(written["category"]) == {"'=a", "<b>", "c", ""}
    np.testing.assert_allclose(written["value"], fit.profile_frame()["value"])
    text = re.sub("</?q>", "", (tmp_path / "report.html").read_text("utf-8"))
    is_b = table["kind"].dropna() == "<b>"
    within, income = is_b[table["cluster"] == 1].mean(), table.query("cluster == 1")["income"]
    assert f"commonest kind is &lt;b&gt;: {within:.0%}, against {is_b.mean():.0%} of all" in text
    assert f"median income is {income.median():g}, against {table['income'].median():g} for" in text
