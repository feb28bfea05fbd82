"""A result to the text of its HTML page."""

import base64
import hashlib
import math
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import count, printable
from mdsbm_jax.plots.panels import LAYERS_SHOWN
from mdsbm_jax.plots.style import cluster_color, ink_on
from mdsbm_jax.report import figures, rerun
from mdsbm_jax.results import summary
from mdsbm_jax.results.estimates import observed_of, score
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.replicates import N_NETWORKS
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.views import as_selection, busiest_layers, estimated_blocks, is_incoming

CERTAIN = 0.9
"""A member is marked as uncertain if the probability of its own cluster is below this."""

_BLOCKS_EMBEDDED = 150_000  # layers times K^2; more would make the page slow to open


def render(result: Fit | Selection) -> str:
    selection = as_selection(result)
    fit = selection.best
    observed = observed_of(fit)
    pictures, unplaced = figures.draw_all(selection)
    shares = fit.cluster_shares()
    clusters = _clusters(fit)
    script = _asset("page.js")
    # With direction="both" the model holds each of the network's layers twice.
    n_layers = len(fit.layers) // (2 if fit.options.direction == "both" else 1)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"count": count, "printable": printable}
    return environment.from_string(_asset("page.html")).render(
        fit=fit,
        criterion=selection.criterion.upper(),
        choice=summary.choice(selection.fits, selection.criterion),
        tried=_tried(selection),
        warnings=dict.fromkeys((*observed.warnings, *selection.warnings)),
        notes=[note for note in observed.notes if not note.startswith(rerun.COMMAND_NOTE)],
        n_layers=n_layers,
        n_edges=int(observed.out_degree[:n_layers].sum()),
        layer_rows=_layer_rows(fit),
        layers_shown=LAYERS_SHOWN,
        clusters=clusters,
        occupied=[cluster for cluster in clusters if cluster["members"]],
        certain=CERTAIN,
        mean_shares=_mean_shares(fit, shares),
        blocks=_blocks(fit, shares),
        pictures=pictures,
        unplaced=unplaced,
        n_networks=N_NETWORKS,
        command=rerun.command(fit),
        python=rerun.python_call(result),
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return files("mdsbm_jax.report").joinpath(name).read_text(encoding="utf-8")


def _tried(selection: Selection) -> list[dict[str, Any]]:
    best = selection.best
    return [
        {"fit": fit, "behind": score(best, selection.criterion) - score(fit, selection.criterion)}
        for fit in selection.fits.values()
    ]


def _layer_rows(fit: Fit) -> list[dict[str, Any]]:
    n = len(fit.nodes)
    return [
        {
            "name": name,
            "edges": int(degree.sum()),
            "density": degree.sum() / (n * (n - 1)),
            "silent": int((degree == 0).sum()),
        }
        for name, degree in zip(fit.layers, observed_of(fit).out_degree, strict=True)
    ]


def _clusters(fit: Fit) -> list[dict[str, Any]]:
    members: list[list[dict[str, Any]]] = [[] for _ in range(fit.n_clusters)]
    for i in sorted(range(len(fit.nodes)), key=lambda i: _alphabetical(fit.nodes[i])):
        label, chances = fit.labels[i], fit.responsibilities[i]
        likeliest = int(chances.argmax())
        members[label].append(
            {
                "name": fit.nodes[i],
                "uncertain": chances[label] < CERTAIN,
                "percent": int(100 * chances[label] + 1e-9),  # 89.9% must not read as 90%
                "rather": likeliest if chances[likeliest] > chances[label] else None,
            }
        )
    return [
        {
            "number": k,
            "color": cluster_color(k),
            "ink": ink_on(cluster_color(k)),
            "members": group,
            "n_uncertain": sum(member["uncertain"] for member in group),
        }
        for k, group in enumerate(members)
    ]


def _alphabetical(name: str) -> str:
    """A sort key that puts "node 2" before "node 10"."""
    stem = name.rstrip("0123456789")
    return stem.casefold() + name[len(stem) :].rjust(12, "0" if stem != name else "\0")


def _mean_shares(fit: Fit, shares: NDArray[np.float64]) -> list[dict[str, Any]]:
    """V averaged over the layers in which a cluster has edges, for each direction."""
    incoming = np.array([is_incoming(fit, s) for s in range(len(fit.layers))])
    means = []
    for way in np.unique(incoming):
        part = shares[incoming == way]
        active = part.any(axis=2).sum(axis=0)
        mean = part.sum(axis=0) / np.maximum(active, 1)[:, None]
        means.append({"incoming": bool(way), "rows": mean.tolist()})
    return means


def _blocks(fit: Fit, shares: NDArray[np.float64]) -> list[dict[str, Any]]:
    """V, P and A of each layer, for the page's script."""
    kept = np.flatnonzero(np.bincount(fit.labels))
    grid = np.ix_(kept, kept)
    connectivity, concentration = estimated_blocks(fit)

    def rounded(matrix: NDArray[np.float64]) -> list[list[float | None]]:
        rows = matrix[grid].tolist()
        return [[None if math.isnan(x) else float(f"{x:.3g}") for x in row] for row in rows]

    return [
        {
            "name": printable(fit.layers[s]),
            "incoming": is_incoming(fit, s),
            "V": rounded(shares[s]),
            "P": rounded(connectivity[s]),
            "A": rounded(concentration[s]),
        }
        for s in busiest_layers(fit, max(1, _BLOCKS_EMBEDDED // len(kept) ** 2))
    ]
