import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.cli.main import main
from mdsbm_jax.errors import Notice, warn
from mdsbm_jax.inference import api
from mdsbm_jax.report import write_folder
from tests.checks import assert_same_fit, disk_full_after, same_partition
from tests.made_up import make_selection

MDSBM = [sys.executable, "-m", "mdsbm_jax"]


@pytest.fixture(autouse=True)
def edges(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--scenario", "3", "--seed", "1", "--out", "edges.csv"]) == 0


def fit(*arguments):
    return main(["fit", "edges.csv", *arguments])


def test_main_job(tmp_path, capsys):
    assert fit("-k", "1-4", "--out", "result") == 0
    out, err = capsys.readouterr()
    selection = mdsbm.load("result")
    assert out == f"{selection}\n" and "Chosen K = 3" in out
    assert all(f"{f.bic:,.1f}" in out and f"{f.icl:,.1f}" in out for f in selection.fits.values())
    assert "The network has 50 nodes, 2 layers" in err and "\x1b" not in err
    clusters = pd.read_csv(tmp_path / "result" / "clusters.csv")
    assert same_partition(clusters.cluster, mdsbm.simulate(*mdsbm.datasets.scenario(3), seed=1)[1])
    assert "-k 1-4 --out result" in (tmp_path / "result" / "report.html").read_text("utf-8")

    assert fit("-k", "3", "--out", "result") == 2
    assert "--force" in capsys.readouterr().err and len(mdsbm.load("result").fits) == 4


def test_names_and_regions_are_checked_before_the_fit(tmp_path, capsys, monkeypatch):
    nodes = mdsbm.read("edges.csv").nodes
    towns = [f"Town {node}" for node in nodes]
    table = {"node": nodes, "town": towns, "coast": ["yes", "no"] * 25}
    pd.DataFrame(table).to_csv("towns.csv", index=False)
    features = [
        {"properties": {"NAME": town}, "geometry": {"type": "Point", "coordinates": [i, 0]}}
        for i, town in enumerate(towns[1:])
    ]
    regions = {"type": "FeatureCollection", "features": features}
    (tmp_path / "towns.geojson").write_text(json.dumps(regions))
    given = "-k", "3", "--node-table", "towns.csv", "--out", "result"
    for arguments, message in [
        (("--names", "town"), "Add --out DIR"),
        ((*given, "--names", "city"), "no column 'city'"),
        ((*given, "--regions", "gone.geojson"), "Cannot read gone.geojson"),
        ((*given, "--regions", "towns.geojson"), "Its features have NAME = 'Town "),
    ]:
        assert fit(*arguments) == 2
        out, err = capsys.readouterr()
        assert not out and message in err

    monkeypatch.setattr("mdsbm_jax.report.figures.draw_all", lambda _: {})
    assert fit(*given, "--names", "town", "--regions", "towns.geojson") == 0
    assert capsys.readouterr().err.count(f"none for 1 of the 50 nodes: {nodes[0]!r}") == 1
    page = (tmp_path / "result" / "report.html").read_text("utf-8")
    assert f"<bdi>{towns[7]}</bdi>" in page and 'id="map"' in page
    assert set(pd.read_csv("result/profile.csv")["column"]) == {"coast"}
    assert pd.read_csv("result/clusters.csv", dtype=str)["node"].tolist() == list(nodes)


def test_json_matches_the_library(capsys):
    assert fit("-k", "3", "--json", "--seed", "2", "--init", "random", "--direction", "in") == 0
    printed = json.loads(capsys.readouterr().out)
    expected = mdsbm.fit("edges.csv", 3, seed=2, init="random", direction="in")
    assert printed["labels"] == expected.labels.tolist()
    assert printed["bic"] == printed["table"][0]["bic"] == expected.bic
    np.testing.assert_array_equal(printed["concentration"], expected.concentration)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-k", "51"], "more than the network's 50 nodes"),
        (["--seed", "-1"], "seed is -1"),
        (["--device", "gpu:7"], "gpu|GPU"),
        (["--out", "edges.csv"], "edges.csv"),
        (["--processes", "2"], "Give all three"),
        (["--processes", "2", "--process-id", "0", "--coordinator", "127.0.0.1"], "has no port"),
    ],
)
def test_bad_input_is_status_2(capsys, arguments, message):
    assert fit(*arguments) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("Error: ") == 1
    assert any(part in err for part in message.split("|"))


@pytest.mark.parametrize("k", ["0", "7-1", "three", "1-", "1-99999999999"])
def test_unreadable_k(capsys, k):
    with pytest.raises(SystemExit, match="2"):
        fit("-k", k)
    assert "write 5, 1-7 or 2,4,6" in capsys.readouterr().err


def test_help_and_import_leave_jax_alone():
    program = """
import contextlib, logging, sys, warnings
from mdsbm_jax.cli.main import main
for arguments in (["--help"], ["fit", "--help"]):
    with contextlib.suppress(SystemExit):
        main(arguments)
assert not {"jax", "pandas", "matplotlib"} & sys.modules.keys()
import jax, jax._src.xla_bridge as bridge
before = dict(jax.config.values), list(warnings.filters), list(logging.root.handlers)
import mdsbm_jax
mdsbm_jax.fit, mdsbm_jax.kernels
assert before == (dict(jax.config.values), list(warnings.filters), list(logging.root.handlers))
assert not bridge.backends_are_initialized()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--checkpoint" in done.stdout


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_ctrl_c_on_a_terminal_saves_the_finished_k():
    ours, theirs = os.openpty()
    # A test run in the background would pass on its habit of ignoring Ctrl-C.
    heeding = "import signal as s; s.signal(s.SIGINT, s.default_int_handler)"
    command = [sys.executable, "-c", f"{heeding}; from mdsbm_jax.cli.main import run; run()"]
    command += ["fit", "edges.csv", "-k", "1,8", "--init", "random", "--n-init", "3000"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    process = subprocess.Popen(
        [*command, "--out", "result"],
        stdout=subprocess.DEVNULL,
        stderr=theirs,
        env=environment,
    )
    os.close(theirs)
    try:
        with os.fdopen(ours, "rb", buffering=0) as terminal:
            screen = b""
            while b"Fitting K = 8" not in screen:  # the progress bar
                screen += terminal.read(4096)
            process.send_signal(signal.SIGINT)
            while b"Wrote" not in screen:
                screen += terminal.read(4096)
            assert process.wait(60) == 130 and b"Traceback" not in screen
    finally:
        process.kill()
    assert list(mdsbm.load("result").fits) == [1]


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
def test_a_killed_run_resumes(tmp_path):
    arguments = ["-k", "1,2,3,4,7", "--checkpoint", "kept", "--out", "result"]
    kept = tmp_path / "kept" / "checkpoint.npz"
    with subprocess.Popen([*MDSBM, "fit", "edges.csv", *arguments]) as process:
        while not kept.exists() or kept.stat().st_size < 5000:
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    assert not (tmp_path / "result").exists()
    assert fit(*arguments) == 0
    for k, whole in mdsbm.select("edges.csv", [1, 2, 3, 4, 7]).fits.items():
        assert_same_fit(mdsbm.load("result").fits[k], whole)


@pytest.mark.parametrize("flag", ["--objective=hybrid", "--criterion=bic", "--fill-zeros=1"])
def test_options_without_meaning_are_refused_before_the_file_is_read(flag, capsys):
    assert main(["fit", "absent.csv", "--size-corrected", flag]) == 2
    assert "size-corrected model does not take" in capsys.readouterr().err


def test_a_run_that_finds_its_folder_filled_keeps_its_work_beside(tmp_path, monkeypatch, capsys):
    theirs = {}

    def overtaken(*_, **__):
        for folder in ("result", "result/run-2"):
            written = write_folder(make_selection((1,), k=1), folder, report=False)
            theirs.update({path: path.read_bytes() for path in written})
        return make_selection((1, 2), k=2)

    monkeypatch.setattr(api, "select", overtaken)
    monkeypatch.setattr("mdsbm_jax.report.writing.write_report", lambda *_, **__: None)
    assert fit("--out", "result") == 2
    out, err = capsys.readouterr()
    assert "Chosen K = 2" in out and f"this run's are in result{os.sep}run-3" in err
    assert list(mdsbm.load("result/run-3").fits) == [1, 2]
    assert theirs and all(path.read_bytes() == content for path, content in theirs.items())


def test_a_full_disk_names_the_file(monkeypatch, capsys):
    monkeypatch.setattr(api, "select", lambda *_, **__: make_selection())
    with disk_full_after(100):
        status = fit("--out", "result")
    assert status == 2 and "result.mdsbm: File too large" in capsys.readouterr().err


def test_notices_come_once_and_no_cache_lasts_for_the_command(monkeypatch, capsys):
    def slow(*_, **__):
        for kind in (Notice, Notice, mdsbm.MdsbmWarning):
            warn(f"A {kind.__name__}, with MDSBM_NO_CACHE={os.environ['MDSBM_NO_CACHE']}.", kind)
        return make_selection()

    monkeypatch.setattr(api, "select", slow)
    assert fit("--no-cache") == 0 and "MDSBM_NO_CACHE" not in os.environ
    err = capsys.readouterr().err
    assert err.count("A Notice, with MDSBM_NO_CACHE=1.\n") == 1 and "Warning" not in err


def test_jax_is_imported_while_a_large_file_is_read(monkeypatch):
    program = """
import sys, threading
from mdsbm_jax.cli import main, runtime

class Spy:
    def find_spec(self, name, *_):
        if name == "jax":
            print("aside:", threading.current_thread() is not threading.main_thread())

sys.meta_path.insert(0, Spy())
runtime._LARGE_BYTES = 1000
main.run()
"""
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)  # the quick exit must lose no output
    command = [sys.executable, "-c", program, "fit", "edges.csv", "-k", "51"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "aside: True\n") and "50 nodes" in done.stderr
