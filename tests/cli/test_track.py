"""`mdsbm track`, and the flags of periods and covariates, from a file to the answer."""

import json

import numpy as np
import pandas as pd
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.cli.main import main
from tests.checks import same_partition
from tests.made_up_periods import YEARS, N, flows, wandering

pytestmark = pytest.mark.usefixtures("quick_compiling")

TRACK = ["track", "events.csv", "--time", "date:year"]


@pytest.fixture(autouse=True)
def truth(tmp_path, monkeypatch):
    """Write shuffled, dated events, in which the node "=n3" moves in 2004."""
    monkeypatch.chdir(tmp_path)
    labels, names = wandering(0), np.array([f"=n{i}" for i in range(N)])
    labels[3:, 3] = 0
    weights = flows(labels)
    t, i, j = np.nonzero(weights)
    dates = [f"{YEARS[year]}-{1 + month % 12:02}-15" for year, month in zip(t, i, strict=True)]
    table = {"source": names[i], "target": names[j], "date": dates, "weight": weights[t, i, j]}
    pd.DataFrame(table).sample(frac=1, random_state=0).to_csv("events.csv", index=False)
    x, y = np.random.default_rng(1).random((2, N))
    pd.DataFrame({"node": names, "x": x, "y": y}).to_csv("places.csv", index=False)
    return pd.DataFrame(labels, columns=names)


def test_the_folder_has_the_history_and_its_tables(truth, tmp_path, capsys):
    assert main([*TRACK, "-k", "3-5", "--out", "result"]) == 0
    history, folder = mdsbm.load("result"), tmp_path / "result"
    assert capsys.readouterr().out == f"{history}\n"
    assert history.periods == tuple(YEARS) and "Chosen K = 4" in str(history)
    assert same_partition(history.labels.ravel(), truth[list(history.nodes)].to_numpy().ravel())
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    assert set(tables) == {"clusters", "moves", "selection", "blocks"}
    assert tables["moves"][["node", "period"]].to_numpy().tolist() == [["'=n3", 2004]]
    assert tables["selection"].query("chosen")["n_clusters"].tolist() == [4]
    assert len(tables["clusters"]) == truth.size

    assert main([*TRACK, "-k", "4", "--out", "result"]) == 2
    assert "--force" in capsys.readouterr().err
    (folder / "report.html").unlink()
    assert main(["report", "result"]) == 0
    assert "1 node makes 1 move" in (folder / "report.html").read_text("utf-8")


def test_json_has_the_moves_and_each_periods_coefficients(capsys):
    distance = "--node-table", "places.csv", "--covariate", "distance"
    assert main([*TRACK, "-k", "4", *distance, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [(move["node"], move["period"]) for move in found["moves"]] == [("=n3", "2004")]
    assert found["periods"] == YEARS and np.shape(found["responsibilities"]) == (len(YEARS), N, 4)
    table = pd.DataFrame(found["coefficients"])
    assert table["period"].tolist() == np.repeat(YEARS, 2).tolist()
    assert (table["estimate"].abs() < 4 * table["error"]).all()  # the positions are unrelated


def test_forgetting_the_periods_does_not_pass_for_a_steady_history(capsys):
    assert main(["track", "events.csv", "-k", "4"]) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert "only one period" in out and "--time" in out and "No node changes" not in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--time", "day"], "'date'"),
        (["--time", "date:year", "--covariate", "distance"], "--node-table"),
        (["--time", "date:year", "-k", "500"], "48"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, message, tmp_path, capsys):
    assert main(["track", "events.csv", *arguments, "--out", "result"]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.glob("result/*"))
