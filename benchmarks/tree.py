"""The tree of clusters, cut at the number of groups, on real and on simulated networks."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_mutual_info_score

import mdsbm_jax as mdsbm
from benchmarks.common import begin, print_table, timed
from benchmarks.networks import ari, grouped_network

# The network, whether the model is size-corrected, and a K of about twice its number of groups.
CASES = [
    ("ukfaculty", True, 7),
    ("paris_commuting", True, 12),
    ("migration_world", True, 20),
    ("mushroom_body_right", True, 10),
    ("us_airports", True, 16),
    ("openflights", True, 30),
    ("ukfaculty", False, 7),
    ("paris_commuting", False, 10),
    ("mushroom_body_right", False, 10),
]
MODELS = {True: "size-corrected", False: "paper's"}


def real(folder: Path) -> Iterator[list[object]]:
    for name, corrected, k in CASES:
        net, groups = grouped_network(folder / name)
        fit = mdsbm.fit(net, k, size_corrected=corrected)
        seconds, labels = timed(lambda fit=fit, groups=groups: fit.coarser(groups.max() + 1))
        ami = adjusted_mutual_info_score(groups, labels)
        yield [name, MODELS[corrected], k, groups.max() + 1, f"{ami:.2f}", f"{seconds:.2f}"]


def simulated(seeds: range) -> Iterator[list[object]]:
    for corrected, model in MODELS.items():
        found = []
        for seed in seeds:
            group = np.random.default_rng(seed).permutation(12) // 4
            same, own = group[:, None] == group, np.eye(12)
            blocks = 0.1 + 0.15 * same + 0.45 * own, 1 + 0.5 * same + own
            spread = 0.5 if corrected else None
            net, labels = mdsbm.simulate(240, *blocks, seed=seed, size_spread=spread)
            fit = mdsbm.fit(net, 12, size_corrected=corrected, n_init=2)
            found.append(ari(fit.coarser(3), group[labels]))
        yield [model, f"{min(found):.2f}"]


if __name__ == "__main__":
    args = begin(__doc__, data={"type": Path, "help": "the folder of real data"})
    print_table("3 groups of 4 clusters", ["model", "lowest ARI at 3"], simulated(range(3)))
    if args.data:
        header = ["network", "model", "K", "groups", "AMI of the cut", "seconds"]
        print_table("Real networks", header, real(args.data / "grouped"))
