"""Whether the answers can be trusted: other seeds, the probabilities, and networks of pure noise.

`benchmarks.accuracy` prints these tables.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations, permutations
from pathlib import Path

import numpy as np

import mdsbm_jax as mdsbm
from benchmarks.common import print_table
from benchmarks.networks import (
    REPEATING,
    ari,
    grouped_network,
    matched,
    repeating_network,
    sized_network,
)

SEEDS = range(6)
UNSETTLED = ("migration_world", "us_airports", "openflights", "us_county_migration")
SURE = 0.9
BINS = (0.0, 0.5, 0.7, 0.9, 0.99, 1.01)
WEAK = 0.06  # more within a cluster than the rate of 0.05, which is half the usual


def own_probability(fit: mdsbm.Fit) -> np.ndarray:
    return fit.responsibilities[np.arange(len(fit.labels)), fit.labels]


def other_seeds(folder: Path) -> Iterator[list[object]]:
    """A node has moved if another seed puts it elsewhere, after the best matching of clusters."""
    rows = []
    for name in UNSETTLED:
        net, groups = grouped_network(folder / name)
        k = groups.max() + 1
        fits = [mdsbm.fit(net, k, size_corrected=True, seed=seed) for seed in SEEDS]
        moved = [
            (matched(b.labels, a.labels, k)[b.labels] != a.labels)[own_probability(a) >= SURE]
            for a, b in permutations(fits, 2)
        ]
        agreement = np.mean([ari(a.labels, b.labels) for a, b in combinations(fits, 2)])
        sure = np.mean([own_probability(fit) >= SURE for fit in fits])
        rows.append((agreement, sure, np.concatenate(moved).mean()))
        values = [fit.log_likelihood for fit in fits]
        yield [name, *_shown(*rows[-1]), f"{np.mean(values):,.0f}", f"{np.ptp(values):,.0f}"]
    yield ["**mean**", *_shown(*np.mean(rows, axis=0)), "", ""]


def _shown(agreement: float, sure: float, moved: float) -> list[str]:
    return [f"{agreement:.3f}", f"{sure:.0%}", f"{moved:.1%}"]


def calibration(seeds: range) -> Iterator[list[object]]:
    """Nodes are binned by the probability of their own cluster."""
    kinds = {name: [sized_network(name, s) for s in seeds] for name in ("hubs", "sparse_hubs")}
    for kind in REPEATING[:4]:
        kinds[f"weak, {kind}"] = [repeating_network(kind, s, 3, within=WEAK) for s in seeds]
    for name, networks in kinds.items():
        stated, right = [], []
        for net, truth in networks:
            k = truth.max() + 1
            fit = mdsbm.fit(net, k, size_corrected=True)
            stated += list(own_probability(fit))
            right += list(matched(fit.labels, truth, k)[fit.labels] == truth)
        bins = np.digitize(stated, BINS[1:])
        cells = (np.array([stated, right])[:, bins == i] for i in range(len(BINS) - 1))
        yield [
            name,
            *(
                "{:.2f}, {:.2f} ({:,})".format(*x.mean(axis=1), x.shape[1]) if x.size else "-"
                for x in cells
            ),
        ]


def noise(seeds: range) -> Iterator[list[object]]:
    """Twice as many networks of noise as with planted clusters, at K from 1 to 6."""
    select = partial(mdsbm.select, n_clusters=range(1, 7), size_corrected=True)
    for kind in REPEATING:
        twice = range(seeds.start, seeds.start + 2 * len(seeds))
        networks = [repeating_network(kind, seed)[0] for seed in twice]
        empty = [select(net) for net in networks]
        forced = [mdsbm.fit(net, 3, size_corrected=True) for net in networks]
        planted = [select(repeating_network(kind, seed, 3)[0]) for seed in seeds]
        yield [
            kind,
            f"{np.mean([x.fits[1].design_effect for x in empty]):.1f}",
            f"{sum(x.best.n_clusters == 1 for x in empty)} of {len(empty)}",
            f"{np.mean([own_probability(fit) >= SURE for fit in forced]):.1%}",
            f"{sum(x.best.n_clusters == 3 for x in planted)} of {len(planted)}",
        ]


def folds_of_noise(seeds: range) -> Iterator[list[object]]:
    """Cross-validation of the size-corrected model at K from 1 to 4."""
    for kind in REPEATING:
        networks = (repeating_network(kind, seed)[0] for seed in seeds)
        checks = [mdsbm.cross_validate(net, range(1, 5), size_corrected=True) for net in networks]
        auc = np.mean([[row.auc for row in check.scores] for check in checks], axis=0)
        chosen = sum(check.best.n_clusters == 1 for check in checks)
        yield [kind, f"{chosen} of {len(checks)}", f"{auc[0]:.3f}", f"{auc[1:].max():.3f}"]


def compare(seeds: range) -> None:
    header = ["noise", "design effect", "K = 1 chosen", "sure at K = 3", "planted K = 3 chosen"]
    print_table("Networks whose cells copy one another", header, noise(seeds))
    header = ["noise", "K = 1 chosen", "AUC of sizes alone", "best AUC with clusters"]
    print_table("Cross-validation on noise", header, folds_of_noise(seeds))
    header = ["network", *(f"from {low}" for low in BINS[:-1])]
    print_table("Mean probability, share right (nodes)", header, calibration(seeds))


def compare_seeds(folder: Path) -> None:
    header = ["network", "ARI between seeds", "sure", "sure, yet moved", "mean bound", "its range"]
    print_table(f"{len(SEEDS)} seeds, at K = the number of groups", header, other_seeds(folder))
