import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mdsbm_jax.cli.main import main

TRADE = """seller,buyer,t,year,item
a,b,1,2010,rice
a,b,2,2010,rice
b,c,4,2011,tea
c,c,8,2011,tea
c,d,,2011,rice
d,a,16,2011,rice
"""
READ = ["inspect", "t.csv", "--source", "seller", "--target", "buyer", "--weight", "t"]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text(TRADE)


@pytest.fixture
def described(capsys):
    def run(*arguments):
        assert main([*arguments, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_the_report(capsys):
    assert main([*READ, "--layer", "year", "--layer", "item"]) == 0
    out = capsys.readouterr().out
    assert "from 'seller' to 'buyer'; weight 't'; layer 'year', 'item'" in out
    assert "4 nodes, 3 layers, 3 edges, total weight 23." in out
    assert out.splitlines()[-1].split() == ["2011", "/", "tea", "1", "1", "4"]


def test_the_counts_as_json(described):
    counts = described(*READ)
    expected = {"n_edges": 3, "self_loops": 1, "repeated_rows": 1, "rows_without_weight": 1}
    assert {key: counts[key] for key in expected} == expected
    assert counts["silent_nodes"] == ["c"]


@pytest.mark.parametrize(
    ("arguments", "nodes", "total"),
    [
        (["--top", "2"], "ad", 16),
        (["--where", "year=2010"], "ab", 3),
        (["--keep-nodes", "a,b", "--keep-nodes", "c"], "abc", 7),
        (["--drop-nodes", "@names.txt"], "bc", 4),
        (["--merge-nodes", "a=x", "--merge-nodes", "b=x"], "xcd", 20),
        (["--merge-nodes", "map.csv", "--drop-nodes", "c"], "xd", 16),
        (["--layer", "item", "--drop-layers", "rice"], "abcd", 4),
        (["--undirected"], "abcd", 46),
    ],
)
def test_choosing(arguments, nodes, total, described):
    Path("names.txt").write_text("a\nd\n")
    Path("map.csv").write_text("country,region\na,x\nb,x\n")
    counts = described(*READ, *arguments)
    assert (counts["nodes"], counts["total_weight"]) == (list(nodes), total)


def test_a_memory_map_is_counted(described, monkeypatch):
    monkeypatch.setattr("mdsbm_jax.network.arrays.COPY_LIMIT", 10)
    np.save("a.npy", np.ones((2, 3, 3)))
    counts = described("inspect", "a.npy")
    assert (counts["n_edges"], counts["self_loops"]) == (12, 6)


def test_a_name_cannot_drive_the_terminal(capsys):
    Path("e.csv").write_text("from,to\n\x1b[2Ja,b\n")
    assert main(["inspect", "e.csv"]) == 0
    assert "\x1b" not in capsys.readouterr().out


def test_standard_input_and_exit_statuses():
    def run(text):
        command = [sys.executable, "-m", "mdsbm_jax", "inspect", "-"]
        return subprocess.run(command, input=text, capture_output=True, text=True, check=False)

    assert "2 nodes, 1 layer, 1 edge" in run("from,to\na,b\n").stdout
    failed = run("from,to,value\na,b,-1\n")
    assert (failed.returncode, failed.stdout, failed.stderr.count("\n")) == (2, "", 1)
    assert "line 2" in failed.stderr
