"""The digest in the cache's names describes the code that a process has loaded, or is withheld."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mdsbm_jax
from mdsbm_jax.runtime import source

DIGEST = "from mdsbm_jax.runtime.source import loaded_digest; print(loaded_digest())"


@pytest.fixture
def package(tmp_path):
    """A copy of the package, with one kernel that loads without JAX."""
    copy = tmp_path / "mdsbm_jax"
    shutil.copytree(Path(mdsbm_jax.__file__).parent, copy, ignore=shutil.ignore_patterns("*.pyc"))
    shutil.rmtree(copy / "kernels")
    (copy / "kernels").mkdir()
    (copy / "kernels/__init__.py").write_text("FACTOR = 2\n")
    return copy


def run(package, *steps):
    """What a new process prints after these steps, which can `update` the kernel."""
    kernel = str(package / "kernels/__init__.py")
    update = f"update = lambda x: pathlib.Path({kernel!r}).write_text(f'FACTOR = {{x}}\\n')"
    program = "\n".join(["import importlib, pathlib", update, *steps, DIGEST])
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
    command = [sys.executable, "-c", program]
    return subprocess.check_output(command, cwd=package.parent, env=environment, text=True).strip()


@pytest.mark.parametrize(
    "steps",
    [
        ["import mdsbm_jax.kernels", "update(30)"],
        ["import mdsbm_jax.constants", "update(30)", "import mdsbm_jax.kernels"],
        ["import mdsbm_jax", "update(30)", "import mdsbm_jax.kernels", "update(2)"],
        ["import mdsbm_jax.kernels", "update(30)", "importlib.reload(mdsbm_jax)"],
        [DIGEST, "import mdsbm_jax.kernels as k", "update(30)", "importlib.reload(k)"],
    ],
)
def test_there_is_no_digest_after_an_update(steps, package):
    assert run(package, *steps).endswith("None")


def test_processes_agree_exactly_if_they_load_the_same_code(package):
    old = run(package)
    assert run(package, "import mdsbm_jax.kernels") == old != "None"
    # Python keeps to its .pyc file if the source has the same size and time.
    kernel = package / "kernels/__init__.py"
    status = kernel.stat()
    kernel.write_text("FACTOR = 3\n")
    os.utime(kernel, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert run(package, "from mdsbm_jax.kernels import FACTOR; assert FACTOR == 2") == old
    assert run(package, "update(30)") not in (old, "None")


def test_the_code_of_every_kernel_counts_but_its_place_does_not(tmp_path, monkeypatch):
    original, copy = source.loaded_digest(), tmp_path / "copy"
    shutil.copytree(source._PACKAGE, copy, ignore=shutil.ignore_patterns("*.pyc"))
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.setattr(source, "_PACKAGE", copy)
    monkeypatch.setattr(source, "_STATE_ON_IMPORT", source._state())
    digests = [source._digest.__wrapped__()]
    for path in [*copy.glob("kernels/**/*.py"), copy / "constants.py"]:
        path.write_bytes(path.read_bytes() + b"\nEDITED = True\n")
        digests.append(source._digest.__wrapped__())
    assert digests[0] == original and len(set(digests)) == len(digests) > 10
