"""A process for the tests of several devices and hosts: `worker OUT DEVICES [PORT INDEX]`.

It fits the network in OUT/weights.npy and saves the results beside it.
"""

import json
import sys
import warnings
from contextlib import closing, nullcontext
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import mdsbm_jax as mdsbm
from mdsbm_jax.cli.runtime import processes
from mdsbm_jax.kernels.sized import layout
from mdsbm_jax.kernels.step import Needs, Step
from mdsbm_jax.models.paper.fitting import tensor
from mdsbm_jax.models.sized.fitting import problem
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime import hosts, placement
from mdsbm_jax.runtime.checkpoint import Journal
from mdsbm_jax.runtime.runner import Runner
from tests.checks import killed_after


def source_for(name, weights, plain):
    if name == "unknown":
        unknown = np.random.default_rng(0).random(weights.shape) < 0.2
        return mdsbm.Multiplex(weights, unknown=unknown)
    if name == "distance":
        x, y = np.random.default_rng(0).random((2, weights.shape[1]))
        places = pd.DataFrame({"node": range(len(x)), "x": x, "y": y})
        return mdsbm.read(np.array(weights), node_table=places)
    return np.array(weights) if name == "edges" else plain


def edge_bytes(net):
    """The bytes of the size-corrected model's data on a lone device, and then on each of all."""
    found = []
    for device in ("cpu", "all"):
        site = placement.survey(device, "rows", None, ())
        arrays = jax.tree.leaves(problem.prepare(net, Options(size_corrected=True), site).data)
        found += np.sum([[x.data.nbytes for x in y.addressable_shards] for y in arrays], 0).tolist()
    return found


def batch_of_one_run():
    """What every device returns from a step that adds 1, when there is a single run, of 7."""
    where = placement.Placement(placement.survey("all", "runs", None, ()), False, 0, "")
    step = Step(lambda data, run, shared: run + 1, Needs(2**30, 0, 0))
    with closing(Runner((), where, Journal(), True)) as runner:
        runner._fetch = lambda found, resident: np.asarray(found)[None]  # padding included
        return runner.map(step, [np.float64(7)])[0].tolist()


def main(out, n_devices, port=None, index=0):
    jax.config.update("jax_num_cpu_devices", n_devices)
    jax.config.update("jax_disable_most_optimizations", True)  # compiling is most of the time
    warnings.simplefilter("ignore", mdsbm.MdsbmWarning)
    # Send a small network down the paths of a large one.
    tensor._TILE_BYTES[True] = 4000
    layout._LEAST_TILE, layout.CPU_TILE, layout._FREE_ENTRIES = 128, 128, 0
    hosts._CHUNK_BYTES = 1000
    weights, asked, facts = np.load(out / "weights.npy", mmap_mode="r"), set(), {}

    def get_rows(layer, start, stop):
        asked.update(range(start, stop))
        return weights[layer, start:stop]

    net = mdsbm.from_rows(get_rows, weights.shape)
    with processes(f"127.0.0.1:{port}", 2, index, tuple) if port else nullcontext():
        for name, options in json.loads((out / "jobs.json").read_text()).items():
            source = source_for(name, weights, net)
            with killed_after(options.pop("killed_after", None)):
                mdsbm.select(source, **options, device="all").save(out / f"{name}-{index}.mdsbm")
        cells = tensor.prepare(
            net, Options(), placement.survey("all", "rows", None, ())
        ).data._cells
        facts["shards"] = [shard.data.shape for shard in cells.addressable_shards]
        facts["rows"] = sorted(asked)
        if not port:
            facts["edge_bytes"], facts["batch"] = edge_bytes(net), batch_of_one_run()
        bad = np.array(weights)
        bad[0, -1, 0] = -1
        try:
            mdsbm.fit(mdsbm.from_rows(lambda s, a, b: bad[s, a:b], bad.shape), 2, device="all")
        except ValueError as error:
            facts["error"] = str(error)
    (out / f"facts-{index}.json").write_text(json.dumps(facts))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
