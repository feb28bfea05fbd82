"""Unknown pairs, prediction, assignment and cross-validation, on simulated and real networks.

python -m benchmarks.validation [--networks 10] [--data DIR] [--only choice real ...]
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mdsbm_jax as mdsbm
from benchmarks.common import begin, compiled_time, print_table
from benchmarks.networks import SIZED, grouped_network, matched, sized_network
from mdsbm_jax.inference.validation.folds import Folds
from mdsbm_jax.results.analysis.scores import score_fold

SIMULATED = ("scenario 3", "scenario 8", "hubs", "sized_weights", "sizes_only")
REAL = (
    *("ukfaculty", "paris_commuting", "migration_world", "mushroom_body_right"),
    *("us_airports", "openflights"),
)
MODELS = {
    "hybrid": {"objective": "hybrid"},
    "complete": {"objective": "complete"},
    "size-corrected": {"size_corrected": True},
}
HYBRID_NODES = 1000  # above these, it takes many minutes
PARTS = ("unknown", "assign", "choice", "real", "cost")


def simulated(name: str, seed: int) -> tuple[mdsbm.Multiplex, np.ndarray]:
    if name in SIZED:
        return sized_network(name, seed)
    return mdsbm.simulate(*mdsbm.datasets.scenario(int(name.split()[1])), seed=seed)


def own_models(name: str) -> list[str]:
    return ["size-corrected"] if name in SIZED else ["hybrid", "complete"]


def unknown_pairs(n_networks: int) -> Iterator[list[object]]:
    """The bias of P, and how far the chances of hidden pairs lie from their frequencies."""
    for name in ("scenario 8", "hubs"):
        for model in own_models(name):
            errors, chances, found = [], [], []
            for seed in range(n_networks):
                net, truth = simulated(name, seed)
                k, pairs = truth.max() + 1, ~np.eye(len(truth), dtype=bool)
                mask = (np.random.default_rng(seed).random(net.shape) < 0.2) & pairs
                fit = mdsbm.fit(mdsbm.Multiplex(net.weights, unknown=mask), k, **MODELS[model])
                members, match = np.eye(k)[truth], matched(fit.labels, truth, k)
                whole = members.T @ (net.weights > 0) @ members / (members.T @ pairs @ members)
                errors.append((fit.connectivity - whole[:, match][:, :, match]).mean())
                hidden = pd.DataFrame(np.argwhere(mask), columns=["layer", "source", "target"])
                chances += fit.predict(hidden)["probability"].tolist()
                found += (net.weights[mask] > 0).tolist()
            table = pd.DataFrame({"chance": chances, "found": found})
            tenths = table.groupby(pd.qcut(table["chance"], 10, duplicates="drop"), observed=True)
            gaps = (tenths["found"].mean() - tenths["chance"].mean()).abs()
            bias = f"{np.mean(errors):+.4f} ± {np.std(errors) / np.sqrt(n_networks):.4f}"
            yield [name, model, bias, f"{gaps.mean():.3f}", f"{gaps.max():.3f}"]


def assignment(n_networks: int) -> Iterator[list[object]]:
    for name in ("scenario 3", "scenario 8", "hubs", "sized_weights", "roles"):
        for model in own_models(name):
            assigned, fitted = [], []
            for seed in range(n_networks):
                net, truth = simulated(name, seed)
                k, new = truth.max() + 1, np.arange(len(truth)) % 10 == 0
                part = mdsbm.fit(net.drop(nodes=np.flatnonzero(new)), k, **MODELS[model])
                whole = mdsbm.fit(net, k, **MODELS[model])
                labels = part.assign(net)["cluster"].to_numpy()
                assigned += list(matched(part.labels, truth[~new], k)[labels] == truth[new])
                fitted += list(matched(whole.labels, truth, k)[whole.labels[new]] == truth[new])
            yield [name, model, len(fitted), f"{np.mean(assigned):.3f}", f"{np.mean(fitted):.3f}"]


def choice(n_networks: int, reach: int) -> Iterator[list[object]]:
    for name in SIMULATED:
        ks, corrected, wrong, steady = [], 0, [], []
        for seed in range(n_networks):
            net, truth = simulated(name, seed)
            k = truth.max() + 1
            check = mdsbm.cross_validate(net, [x for x in range(1, 8) if abs(x - k) <= reach])
            best = check.best
            ks.append(best.n_clusters)
            corrected += best.options.size_corrected
            wrong += list(matched(best.labels, truth, best.n_clusters)[best.labels] != truth)
            steady += list(check.stability >= 0.8)
        errors = [np.array(wrong)[np.array(steady) == kind] for kind in (False, True)]
        yield [
            name,
            f"{ks.count(k)} of {n_networks} ({' '.join(map(str, ks))})",
            f"{corrected} of {n_networks}",
            *(f"{x.sum()} of {len(x):,}" for x in errors),
        ]


def real(folder: Path, n_hidden: int) -> Iterator[list[object]]:
    for name in REAL:
        net, groups = grouped_network(folder / name)
        folds, row = Folds(net, 10, np.random.default_rng(0)), []
        for model, options in MODELS.items():
            if model == "hybrid" and len(groups) > HYBRID_NODES:
                row.append(np.full(3, np.nan))
                continue
            sums = np.zeros(3)
            for fold in range(n_hidden):
                seen, held_out = folds.split(fold, "out")
                edges, shares, auc = score_fold(
                    mdsbm.fit(seen, groups.max() + 1, **options), held_out
                )
                n_edges = len(held_out.edges.weight)
                sums += [auc, shares.sum() / n_edges, (edges + shares).sum() / n_edges]
            row.append(sums / n_hidden)
        yield [
            name,
            *(
                " / ".join(f"{x:.3f}" if x == x else "-" for x in column)
                for column in np.transpose(row)
            ),
        ]


def cost(folder: Path | None) -> Iterator[list[object]]:
    networks = {name: simulated(name, 0)[0] for name in ("scenario 3", "scenario 8", "hubs")}
    if folder is not None:
        networks |= {name: grouped_network(folder / name)[0] for name in REAL[:4]}
    for name, net in networks.items():
        times = []
        for corrected in (False, True):
            jobs = [
                partial(job, net, range(1, 8), size_corrected=corrected)
                for job in (mdsbm.select, mdsbm.cross_validate)
            ]
            times.append([compiled_time(job, repeats=1)[0] for job in jobs])
        pairs = (*times, np.sum(times, axis=0))
        yield [name, *(f"{folded / once:.1f} ({folded:.0f} s)" for once, folded in pairs)]


def main() -> None:
    args = begin(
        __doc__,
        networks={"type": int, "default": 10, "help": "simulated networks of each kind"},
        data={"type": Path, "help": "the folder of real data (docs/development.md)"},
        hidden={"type": int, "default": 3, "help": "tenths of a real network to hide in turn"},
        reach={"type": int, "default": 6, "help": "how far from the true K to try"},
        only={"nargs": "+", "choices": PARTS, "default": PARTS},
    )
    grouped = args.data and args.data / "grouped"
    tables = {
        "unknown": (
            "A fifth of the pairs unknown: P, and the calibration of ten groups of chances",
            ["network", "model", "mean error of P", "mean gap", "largest gap"],
            unknown_pairs(args.networks),
        ),
        "assign": (
            "A tenth of the nodes hidden: the share that is labelled rightly",
            ["network", "model", "nodes", "by `assign`", "by a full fit"],
            assignment(args.networks),
        ),
        "choice": (
            f"Five folds, both models, K from 1 to 7 and within {args.reach} of the truth",
            ["network", "true K", "size-corrected", "wrong, of stability < 0.8", "of the others"],
            choice(args.networks, args.reach),
        ),
        "real": (
            f"A tenth hidden, at K = the number of groups: {' / '.join(MODELS)}",
            ["network", "AUC", "share score", "score"],
            real(grouped, args.hidden),
        ),
        "cost": (
            "Five folds in multiples of one `select`, compiled, for K from 1 to 7",
            ["network", "the paper's model", "size-corrected", "both"],
            cost(grouped),
        ),
    }
    for part in args.only:
        if part == "real" and args.data is None:
            print("\nThe real networks are left out: give --data.")
        else:
            print_table(*tables[part])


if __name__ == "__main__":
    main()
