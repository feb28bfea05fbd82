"""Running a command again: as its report prints it, and after Ctrl-C."""

import dataclasses
import html
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.cli.main import main
from mdsbm_jax.report import figures, write_report
from mdsbm_jax.results.history import estimates_of, history_of
from tests.checks import killed_after
from tests.made_up_periods import YEARS, flows, wandering

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")

FIT = ["fit", "my edges.csv"]
IN_TURN = [*FIT, "-k", "1,8", "--init", "random"]  # so far apart that one finishes first
TRACK = ["track", "years.csv", "--time", "year"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(figures, "draw_all", lambda _: {})
    monkeypatch.setattr(figures, "drawn", lambda _: {})
    assert main(["simulate", "--scenario", "3", "--seed", "1", "--out", FIT[1]]) == 0
    weights = flows(wandering(0.05))
    t, i, j = np.nonzero(weights)
    table = {"source": i, "target": j, "year": np.array(YEARS)[t], "weight": weights[t, i, j]}
    pd.DataFrame(table).to_csv(TRACK[1], index=False)


def printed(name, page="result/report.html"):
    text = Path(page).read_text("utf-8")
    return html.unescape(re.search(f'(?s)<pre id="{name}">(.*?)</pre>', text)[1])


def outcome(result):
    """The labels, and the score of everything that was tried, in which another search differs."""
    if isinstance(result, mdsbm.History):
        return result.labels.tolist(), dict(result.tried)
    return result.best.labels.tolist(), result.table.to_dict()


@pytest.mark.parametrize(
    ("arguments", "name", "ks"),
    [
        ([*FIT, "-k", "4", "--seed", "3"], "selection", "[4]"),
        ([*FIT, "--seed", "3"], "selection", "None"),
        ([*FIT, "-k", "2,3,4", "--criterion", "icl"], "selection", "range(2, 5)"),
        (TRACK, "history", "None"),
        (["validate", FIT[1], "-k2-3", "--folds=2", "--no-size-corrected"], "check", "[2, 3]"),
    ],
)
def test_both_printed_calls_repeat_the_search(arguments, name, ks):
    assert main([*arguments, "--out", "result"]) == 0
    first, call = outcome(mdsbm.load("result")), printed("python")
    scope = {"net": mdsbm.read(arguments[1], time="year" if name == "history" else None)}
    exec(call, scope)
    assert f"net, {ks}," in call and outcome(scope[name]) == first
    assert main([*shlex.split(printed("command"))[1:], "--force"]) == 0
    assert outcome(mdsbm.load("result")) == first


def test_the_call_of_a_fit_is_that_of_the_search_which_made_it():
    net = mdsbm.read(FIT[1])
    notes = net.notes
    for fit in (mdsbm.fit(net, 4, seed=2), mdsbm.select(net, [2, 3, 4], seed=2).fits[4]):
        write_report(fit, "page.html")
        scope = {"net": net}
        exec(printed("python", "page.html"), scope)
        assert scope["fit"].labels.tolist() == fit.labels.tolist()
        assert (scope["fit"].bic, scope["fit"].n_starts) == (fit.bic, fit.n_starts)
    assert net.notes == notes


def test_a_history_keeps_its_ties():
    history = mdsbm.track(flows(wandering(0.05)), 4)
    fit, other = estimates_of(history), estimates_of(mdsbm.track(flows(wandering(0.05)), 5))
    other = dataclasses.replace(other, search_spread=fit.icl - other.icl)
    history_of(mdsbm.Selection({4: fit, 5: other}, "icl")).save("saved")
    write_report(mdsbm.load("saved"), "page.html")
    for text in (str(mdsbm.load("saved")), Path("page.html").read_text("utf-8")):
        assert "K = 4 and 5 tie: their ICLs differ by" in text


@pytest.mark.parametrize("command", [IN_TURN, pytest.param(TRACK, marks=pytest.mark.slow)])
def test_an_interrupted_run_says_so_and_its_repeat_resumes(command, capsys):
    with killed_after() as all_steps:
        assert main([*command, "--out", "whole"]) == 0
    arguments = [*command, "--checkpoint", "kept", "--out", "result"]
    with killed_after(len(all_steps) - 1, KeyboardInterrupt):
        assert main(arguments) == 130
    assert main(["report", "result"]) == 0
    for text in (capsys.readouterr().out, Path("result/report.html").read_text("utf-8")):
        assert "The search was interrupted" in text and "only number of" not in text
    assert pd.read_csv("result/selection.csv")["interrupted"].all()

    assert main([*arguments, "--seed", "1"]) == 2 and "--force" in capsys.readouterr().err
    with killed_after() as steps:
        assert main([*arguments, "--memory", "2GB"]) == 0
    assert len(steps) < len(all_steps) and "interrupted" not in capsys.readouterr().out
    assert outcome(mdsbm.load("result")) == outcome(mdsbm.load("whole"))
    assert main(arguments) == 2


def test_an_unfinished_result_never_replaces_a_finished_one(capsys):
    arguments = [*IN_TURN, "--out", "result", "--force"]
    with killed_after() as steps:
        assert main(arguments) == 0
    before = {path: path.read_bytes() for path in Path("result").iterdir()}
    with killed_after(len(steps) - 1, KeyboardInterrupt):
        assert main(arguments) == 130
    assert all(path.read_bytes() == content for path, content in before.items())
    assert "interrupted" in mdsbm.load("result/run-2").warnings[0]
    assert "The earlier results in result are untouched" in capsys.readouterr().err
