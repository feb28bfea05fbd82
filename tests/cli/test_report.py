import json
import subprocess
import sys

import pytest

from mdsbm_jax.cli.main import main
from tests.made_up import make_fit, make_selection, with_table


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A result folder to work in, with pages that are quick to make."""
    monkeypatch.setattr("mdsbm_jax.report.figures.draw_all", lambda _: {})
    monkeypatch.chdir(tmp_path)
    make_selection().save("result.mdsbm")
    make_fit(k=2).save("one.mdsbm")
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "page", "sentence"),
    [
        (["."], "report.html", "Chosen K = 3"),
        (["result.mdsbm"], "report.html", "Chosen K = 3"),
        (["one.mdsbm"], "one.html", "K = 2 was the only"),
        (["one.mdsbm", "--out", "new/a.html"], "new/a.html", "K = 2 was the only"),
        (["one.mdsbm", "--out", "."], "report.html", "K = 2 was the only"),
    ],
)
def test_where_the_page_goes(folder, capsys, arguments, page, sentence):
    assert main(["report", *arguments]) == 0
    assert capsys.readouterr().out == f"{page}\n"
    assert sentence in (folder / page).read_text(encoding="utf-8")


def test_a_saved_result_takes_names_and_regions(folder, capsys):
    with_table(make_fit(nodes=list("abc")), town=["Ath", "Huy", "Spa"]).save("towns.mdsbm")
    point = {"type": "Point", "coordinates": [5.2, 50.5]}
    (folder / "huy.json").write_text(
        json.dumps({"type": "Feature", "id": "HUY", "geometry": point})
    )
    assert main(["report", "towns.mdsbm", "--regions", "huy.json"]) == 2
    assert "Its features have id = 'HUY'" in capsys.readouterr().err
    assert not (folder / "towns.html").exists()
    assert main(["report", "towns.mdsbm", "--regions", "huy.json", "--names", "town"]) == 0
    assert "none for 2 of the 3 nodes: 'a', 'c'" in capsys.readouterr().err
    assert '"names":["Huy"]' in (folder / "towns.html").read_text("utf-8")


def test_a_page_is_replaced_only_with_force(folder, capsys):
    (folder / "report.html").write_text("earlier")
    assert main(["report", "."]) == 2
    assert "--force" in capsys.readouterr().err
    assert (folder / "report.html").read_text() == "earlier"
    assert main(["report", ".", "--force"]) == 0
    assert (folder / "report.html").read_bytes().startswith(b"<!DOCTYPE html>")


def test_the_saved_result_is_never_replaced(folder, capsys):
    before = (folder / "one.mdsbm").read_bytes()
    assert main(["report", "one.mdsbm", "--out", "./one.mdsbm", "--force"]) == 2
    assert "the saved result itself" in capsys.readouterr().err
    assert (folder / "one.mdsbm").read_bytes() == before


@pytest.mark.parametrize(("name", "message"), [("gone", "no saved result"), ("cut", "is damaged")])
def test_a_bad_file_is_one_message(folder, capsys, name, message):
    (folder / "cut").write_bytes((folder / "one.mdsbm").read_bytes()[:500])
    assert main(["report", name]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(folder.glob("*.html"))


def test_the_command_needs_neither_jax_nor_pyplot(tmp_path):
    make_fit(n=6, k=2, n_layers=1).save(tmp_path / "result.mdsbm")
    code = "import sys, mdsbm_jax.cli.main as m; print(m.main(sys.argv[1:]), *sys.modules)"
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", code, "report", tmp_path],
        capture_output=True,
        text=True,
        check=True,
    )
    status, *modules = done.stdout.splitlines()[-1].split()
    assert status == "0"
    assert not {"jax", "matplotlib.pyplot"} & set(modules)
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<figure ") == 7


def test_running_out_of_memory_is_an_error_without_a_traceback(folder, monkeypatch, capsys):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("mdsbm_jax.report.page.render", exhausted)
    assert main(["report", "."]) == 2
    assert "Error: Out of memory." in capsys.readouterr().err
