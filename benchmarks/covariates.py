"""Covariates: recovery and coverage on simulated gravity, and prediction and cost on real flows.

python -m benchmarks.covariates [--networks 10] [--data DIR] [--only simulated real ...]
"""

import dataclasses
import statistics
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import mdsbm_jax as mdsbm
from benchmarks.common import START_UP, begin, print_table
from benchmarks.large import process
from benchmarks.networks import DECAY, GRAVITY, ari, gravity_network
from mdsbm_jax.inference.validation.folds import Folds
from mdsbm_jax.network import panels
from mdsbm_jax.network.multiplex import attributes_of
from mdsbm_jax.network.pairs import Pairs
from mdsbm_jax.results.analysis.scores import HeldOut, auc, score_fold

PARTS = ("simulated", "slopes", "glm", "real", "pooling", "cost")
REAL = {
    "spatial/cepii_gravity": 6,
    "spatial/belgium_commuting": 4,
    "grouped/paris_commuting": 4,
    "grouped/migration_world": 10,
    "grouped/us_airports": 9,
}
SLOPES = (  # n, K, the rate of ties at the distance 500, and the spread of the nodes' own slopes
    (100, 1, 0.2, 0.0),
    (40, 1, 0.3, 0.2),
    (100, 1, 0.2, 0.2),
    (100, 3, 0.1, 0.2),
    (200, 1, 0.05, 0.2),
    (100, 1, 0.2, 0.3),
)
LARGE = {"grouped/us_county_migration": (51, 25), "grouped/ri_commuting_blocks": (5, 60)}


def placed(folder: Path, **options: object) -> mdsbm.Multiplex:
    return mdsbm.read(folder / "edges.csv.gz", node_table=folder / "nodes.csv", **options)


def simulated(n_networks: int) -> Iterator[list[object]]:
    for name in GRAVITY:
        aris, ks, gaps, errors = [], [], [], []
        for seed in range(n_networks):
            net, truth = gravity_network(name, seed)
            k, selection = truth.max() + 1, mdsbm.select(net, covariates="distance")
            ks.append(selection.best.n_clusters)
            fit = selection.best if ks[-1] == k else mdsbm.fit(net, k, covariates="distance")
            aris.append(ari(fit.labels, truth) if k > 1 else 1)
            table = fit.coefficients_frame()
            gaps += (table["estimate"].to_numpy().reshape(-1, 2) - DECAY).tolist()
            errors += table["error"].to_numpy().reshape(-1, 2).tolist()
        covered = np.abs(gaps) <= 1.96 * np.array(errors)
        yield [
            name,
            f"{np.mean(aris):.3f} ({min(aris):.3f})" if k > 1 else "",
            f"{ks.count(k)} of {n_networks}",
            " / ".join(f"{x:+.3f}" for x in np.mean(gaps, axis=0)),
            " / ".join(f"{x:.3f}" for x in np.abs(gaps).max(axis=0)),
            " / ".join(f"{x} of {len(covered)}" for x in covered.sum(axis=0)),
        ]


def own_slopes(
    seed: int, n: int, rate: float, spread: float, n_layers: int = 1, k: int = 1
) -> mdsbm.Multiplex:
    """Gravity in which each node adds a normal term to the slopes of all its pairs.

    The terms have the standard deviation `spread` and the mean 0, and are drawn afresh in each
    layer, for the ties and for the weights. It does not use the package's own `simulate`.
    """
    rng = np.random.default_rng([n, seed])
    x, y = rng.uniform(0, 1000, (2, n))
    far = np.log((np.hypot(x[:, None] - x, y[:, None] - y) + np.eye(n)) / 500)
    own = rng.normal(0, spread, (2, n_layers, n, 1))
    ties, weights = (mean + one + one.swapaxes(1, 2) for mean, one in zip(DECAY, own, strict=True))
    sending, receiving, pull = rng.lognormal(0, 0.7, (3, n_layers, 1, n))
    within = 1 + 2 * (np.arange(n)[:, None] % k == np.arange(n) % k) * (k > 1)
    rates = rate * within * sending.swapaxes(1, 2) * receiving * np.exp(ties * far)
    is_edge = (rng.random(rates.shape) < -np.expm1(-rates)) & ~np.eye(n, dtype=bool)
    flows = is_edge * pull * within * np.exp(weights * far) * rng.gamma(2, 1, rates.shape)
    return mdsbm.read(flows, node_table=pd.DataFrame({"node": range(n), "x": x, "y": y}))


def coverage(fits: Iterable[mdsbm.Fit]) -> tuple[np.ndarray, np.ndarray]:
    """For ties and weights, the part of the intervals that cover each of two slopes.

    One is the mean of the nodes' own. The other is the one slope that best fits them all, which is
    taken to be the mean of the estimates. They differ because the model is not linear.
    """
    table = pd.concat([fit.coefficients_frame() for fit in fits])
    estimates, errors = (table[x].to_numpy().reshape(-1, 2) for x in ("estimate", "error"))
    of_mean, of_best = (np.abs(estimates - x) <= 1.96 * errors for x in (DECAY, estimates.mean(0)))
    return of_mean.mean(axis=0), of_best.mean(axis=0)


def slopes(n_networks: int) -> Iterator[list[object]]:
    """Each network has 20 layers. The last column is for errors that are clustered by pair."""
    for n, k, rate, spread in SLOPES:
        nets = (own_slopes(seed, n, rate, spread, 20, k) for seed in range(n_networks))
        fits = [mdsbm.fit(net, k, covariates="distance") for net in nets]
        by_pair = [dataclasses.replace(fit, _coefficients=None) for fit in fits]
        shown = *coverage(fits), coverage(by_pair)[1]
        yield [n, k, rate, spread, *(" / ".join(f"{x:.0%}" for x in both) for both in shown)]


def glm(folder: Path) -> Iterator[list[object]]:
    """The two generalised linear models that the fit with one cluster amounts to."""
    import statsmodels.api as sm

    names = ["dist:log", "contig", "comlang_off"]
    net = placed(folder, pair_table=folder / "pairs.csv.gz", missing="unknown")
    ours = mdsbm.fit(net, 1, covariates=names).coefficients_frame()
    table = pd.read_csv(folder / "pairs.csv.gz", keep_default_na=False, na_values=[""])
    table["dist:log"] = np.log(table["dist"])
    table = table.dropna(subset=names).query("source != target")
    table = table.merge(pd.read_csv(folder / "edges.csv.gz"), how="left").fillna({"weight": 0})
    effects = pd.get_dummies(table[["source", "target"]], drop_first=True, dtype=float)
    design, tied = sm.add_constant(table[names].join(effects)), table["weight"] > 0
    links = sm.families.links
    with warnings.catch_warnings(action="ignore"):  # some countries trade with every other
        theirs = [
            sm.GLM(tied * 1.0, design, sm.families.Binomial(links.CLogLog())).fit(maxiter=15),
            sm.GLM(table["weight"][tied], design[tied], sm.families.Gamma(links.Log())).fit(
                maxiter=300, tol=1e-3
            ),
        ]
    for row in ours.itertuples():
        peer = theirs[row.part == "weights"]
        estimate, error = peer.params[row.covariate], peer.bse[row.covariate]
        numbers = f"{row.estimate:.3f} ({row.error:.3f})", f"{estimate:.3f} ({error:.3f})"
        yield [row.part, row.covariate, *numbers, f"{row.estimate - estimate:+.3f}"]


def poisson_auc(net: mdsbm.Multiplex, seen: mdsbm.Multiplex, fold: HeldOut) -> float:
    """The AUC of pyfixest's Poisson gravity model, with sender and receiver effects by layer."""
    import pyfixest

    east, north = np.radians(attributes_of(net).positions().T)
    cosine = np.outer(np.sin(north), np.sin(north))
    cosine += np.outer(np.cos(north), np.cos(north)) * np.cos(east[:, None] - east)
    far = np.log(np.maximum(6371 * np.arccos(cosine.clip(-1, 1)), 0.1))
    means = np.zeros(net.shape)
    i, j = np.nonzero(1 - np.eye(len(far)))
    for layer, weights in enumerate(seen.weights):
        table = pd.DataFrame({"flow": weights[i, j], "far": far[i, j], "i": i, "j": j})
        with warnings.catch_warnings(action="ignore"):
            model = pyfixest.fepois("flow ~ far | i + j", table[~seen.unknown[layer, i, j]])
        # At the maximum, the sizes are those that give each node its flows in and out.
        kernel = np.exp(model.coef()["far"] * far) * (1 - np.eye(len(far)))
        known, received = kernel * ~seen.unknown[layer], np.ones(len(far))
        for _ in range(500):
            sent = weights.sum(axis=1) / (known @ received + 1e-300)
            received = weights.sum(axis=0) / (sent @ known + 1e-300)
        means[layer] = np.outer(sent, received) * kernel
    return auc(means[Pairs(*fold.edges.pairs)], means[fold.absent], fold.absent_weight)


def real(data: Path, n_hidden: int) -> Iterator[list[object]]:
    for name, k in REAL.items():
        net = placed(data / name)
        models = (k, None), (1, "distance"), (k, "distance"), (k, "distance:curve")
        folds, sums, peer = Folds(net, 10, np.random.default_rng(0)), np.zeros((4, 2)), 0.0
        for fold in range(n_hidden):
            seen, held_out = folds.split(fold, "out")
            for total, (n_clusters, covariates) in zip(sums, models, strict=True):
                fit = mdsbm.fit(seen, n_clusters, size_corrected=True, covariates=covariates)
                edges, shares, area = score_fold(fit, held_out)
                total += (edges + shares).sum() / len(held_out.edges.weight), area
            peer += poisson_auc(net, seen, held_out)
        cells = [f"{score:.3f} ({area:.3f})" for score, area in sums / n_hidden]
        yield [Path(name).name, k, *cells, f"({peer / n_hidden:.3f})"]


def pooling(data: Path) -> Iterator[list[object]]:
    """The fit with far receivers pooled, against the exact one, from the same labels."""
    for name, k in (("grouped/us_county_migration", 51), ("grouped/openflights", 17)):
        net, usual = placed(data / name), panels.EXACT_NODES
        labels = mdsbm.fit(net, k, covariates="distance").labels
        pooled = mdsbm.fit(net, k, covariates="distance", init=labels)
        panels.EXACT_NODES = len(net.nodes)
        exact = mdsbm.fit(net, k, covariates="distance", init=labels)
        tables = [exact.coefficients_frame()]
        panels.EXACT_NODES = usual
        tables.append(pooled.coefficients_frame())
        shown = (" / ".join(f"{x:.3f}" for x in table["estimate"]) for table in tables)
        errors = " / ".join(f"{x:.3f}" for x in tables[0]["error"])
        yield [Path(name).name, k, *shown, errors, f"{np.mean(exact.labels == pooled.labels):.1%}"]


def start_up(folder: Path) -> float:
    return process(folder, "-c", START_UP)[0]


def cost(data: Path) -> Iterator[list[object]]:
    for name, (k, target) in LARGE.items():
        row: list[object] = [Path(name).name, k, target]
        files = data / name / "edges.csv.gz", "--node-table", data / name / "nodes.csv"
        for model in (("--covariate", "distance"), ("--size-corrected",)):
            with tempfile.TemporaryDirectory() as folder:
                units = [start_up(Path(folder)) for _ in range(2)]
                job = (
                    "-m",
                    "mdsbm_jax",
                    "fit",
                    *files,
                    *model,
                    "-k",
                    k,
                    "--out",
                    Path(folder, "out"),
                )
                seconds, _, gigabytes = process(Path(folder), *job)
                units += [start_up(Path(folder)) for _ in range(2)]
            row.append(f"{seconds / statistics.median(units):.1f}, {gigabytes:.2f} GB")
        yield row


def main() -> None:
    args = begin(
        __doc__,
        networks={"type": int, "default": 10, "help": "simulated networks of each kind"},
        data={"type": Path, "help": "the folder of real data (docs/development.md)"},
        hidden={"type": int, "default": 1, "help": "tenths of a real network to hide in turn"},
        only={"nargs": "+", "choices": PARTS, "default": PARTS},
    )
    data = args.data or Path()
    tables = {
        "simulated": (
            "Simulated gravity, with K chosen. The last three columns are for ties / weights",
            ["network", "ARI (least)", "true K", "mean error", "largest error", "95% covers"],
            simulated(args.networks),
        ),
        "slopes": (
            "Each node has a slope of its own: the 95% intervals that cover, for ties / weights",
            ["n", "K", "rate", "spread", "mean slope", "best slope", "best slope, by pair"],
            slopes(args.networks),
        ),
        "glm": (
            "cepii_gravity at K = 1",
            ["part", "covariate", "mdsbm", "statsmodels", "difference"],
            glm(data / "spatial" / "cepii_gravity"),
        ),
        "real": (
            "A tenth of the pairs hidden: the score in nats for each edge (and the AUC)",
            ["network", "K", "clusters", "gravity", "both", "both, curve", "Poisson gravity"],
            real(data, args.hidden),
        ),
        "pooling": (
            "Pooling far receivers: the coefficients of distance, for ties / weights",
            ["network", "K", "exact", "pooled", "standard errors", "same label"],
            pooling(data),
        ),
        "cost": (
            "From the file to the report, in start-ups, with an empty cache",
            ["network", "K", "target", "with distance", "without"],
            cost(data),
        ),
    }
    for part in args.only:
        if part not in ("simulated", "slopes") and args.data is None:
            print(f"\nThe part {part!r} is left out: give --data.")
        else:
            print_table(*tables[part])


if __name__ == "__main__":
    main()
