import json
import shlex

import numpy as np
import pytest

from mdsbm_jax.cli.main import main


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, name="net.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def edges():
    """A network as {(source, target): weight}, with the layer first if there are several."""

    def of(net):
        return {
            (net.layers[s], net.nodes[i], net.nodes[j])[len(net.layers) == 1 :]: net.weights[
                s, i, j
            ]
            for s, i, j in np.argwhere(net.weights)
        }

    return of


@pytest.fixture
def inspect(capsys):
    """What `mdsbm inspect --json` says of a file, or its error as `{"error": message}`."""

    def run(path, options=""):
        status = main(["inspect", str(path), *shlex.split(options), "--json"])
        out, err = capsys.readouterr()
        if status:
            return {"error": err}
        found = json.loads(out)
        found["size"] = found["n_nodes"], found["n_edges"], found["total_weight"]
        return found

    return run
