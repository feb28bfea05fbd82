"""Run the notebooks, then check in their kernels what their text claims."""

import json
import re
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"


def pictures(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    return sum("image/png" in output.get("data", ()) for output in outputs)


def run(name, folder, checks):
    """Execute a notebook in `folder` with this interpreter, and count its pictures, which must
    be as many as the saved notebook shows.
    """
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    shown = pictures(notebook)
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    spec = folder / "kernels" / "tested" / "kernel.json"
    spec.parent.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec.write_text(json.dumps({"argv": command, "display_name": "tested", "language": "python"}))
    specs = KernelSpecManager(kernel_dirs=[str(folder / "kernels")])
    kernel = AsyncKernelManager(kernel_name="tested", kernel_spec_manager=specs)
    client = NotebookClient(notebook, kernel, timeout=900)
    client.execute(cwd=str(folder), cleanup_kc=True)
    assert pictures(notebook) == shown
    return shown


def test_every_notebook_is_tested_and_shows_the_outputs_of_one_clean_run():
    """`docs/refresh.py` makes the outputs."""
    paths = sorted(NOTEBOOKS.glob("*.ipynb"))
    assert paths
    for path in paths:
        assert f"test_{path.stem}" in globals()
        assert path.stat().st_size < 600_000
        cells = [c for c in nbformat.read(path, as_version=4).cells if c.cell_type == "code"]
        assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
        outputs = [output for cell in cells for output in cell.outputs]
        assert outputs
        for output in outputs:
            assert output.output_type != "error"
            text = output.get("text") or output.data["text/plain"]
            assert not re.search(r"(?<!\w)/\w+/|\w:\\", text), "a path of the machine it ran on"


def test_quick_start(tmp_path):
    checks = """
planted = [truth[int(name.removeprefix("Depot ")) - 1] for name in fit.nodes]
assert fit.n_clusters == 3 == len(set(zip(planted, fit.labels)))
"""
    assert run("quick_start", tmp_path, checks) == 5
    assert "Depot 45" in (tmp_path / "result" / "report.html").read_text(encoding="utf-8")


def test_fao_trade(tmp_path, data_dir, monkeypatch):
    pytest.importorskip("countryinfo", reason="the maps extra is absent")
    monkeypatch.setenv("MDSBM_FAO_DIR", str(data_dir.resolve() / "fao"))
    checks = """
assert fit.n_occupied == 5 and not plots.unplaced(fit)
assert corrected.size_explained < 0.5 < fit.size_explained
cluster = dict(zip(corrected.nodes, corrected.labels))
assert cluster["Brazil"] == cluster["Guatemala"] != cluster["Germany"] == cluster["Luxembourg"]
"""
    assert run("fao_trade", tmp_path, checks) == 11


def test_jax_kernels(tmp_path):
    checks = """
assert abs(gradient.concentration).max() < 1e-3
np.testing.assert_allclose(mode(0.0), params.concentration, rtol=1e-3)
assert abs(jnp.log(mode(200.0))).sum() < abs(jnp.log(params.concentration)).sum()
assert ks[best[0]] == true_k == len(set(zip(truth, labels[best].tolist()))) == chosen.n_clusters
assert abs(bics.max() - chosen.bic) < 0.1 and ks[icls.max(axis=1).argmax()] == true_k
"""
    assert run("jax_kernels", tmp_path, checks) == 0
