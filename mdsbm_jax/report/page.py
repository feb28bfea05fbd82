"""A result to the text of its HTML page."""

import base64
import hashlib
import math
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from mdsbm_jax.errors import count, printable
from mdsbm_jax.plots.grids import PIXELS
from mdsbm_jax.plots.panels import LAYERS_SHOWN, Result, cut_note
from mdsbm_jax.plots.style import N_COLORS
from mdsbm_jax.plots.text import shown
from mdsbm_jax.report import covariates, figures, flows, members, places, rerun, tree
from mdsbm_jax.results.analysis.diagnostics import surprises
from mdsbm_jax.results.blocks import ratio
from mdsbm_jax.results.estimates import (
    baseline,
    criteria_of,
    model_of,
    observed_of,
    own_layers,
    score,
)
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.model import N_NETWORKS
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.tables import summary
from mdsbm_jax.results.tables.profiles import profiles
from mdsbm_jax.results.validation import Validation, label_of
from mdsbm_jax.results.views import as_fit, as_selection, renamed

_SURPRISES = 15  # of each kind
_PROFILED = 6  # columns of the node table
_LITTLE = 0.05  # of a column's variation: if the clusters explain less, no sentence mentions it


def render(result: Result, names: str | None = None, regions: Any = None) -> str:
    coded = as_fit(result)
    shown_names = places.shown_names(coded.nodes, observed_of(coded).attributes, names)
    result = result if names is None else renamed(result, shown_names)
    selection = as_selection(result)
    validation = result if isinstance(result, Validation) else None
    fit = selection.best
    observed = observed_of(fit)
    roster = members.Roster(fit, validation)
    node_map = places.map_section(fit, coded.nodes, regions, roster)
    clusters = roster.clusters()
    layers = _layer_rows(fit)
    warnings = dict.fromkeys((*observed.warnings, *(validation or selection).warnings))
    script = _asset("map.js") + _asset("page.js") + _asset("tree.js")
    order, mean_flows = tree.cluster_order(fit), flows.mean_flows(fit)
    return _template().render(
        fit=fit,
        wording=model_of(fit).wording(fit),
        baseline=baseline(fit),
        coefficients=covariates.table(fit),
        label_of=label_of,
        validation=validation,
        criterion=selection.criterion.upper(),
        choice=validation.verdict
        if validation
        else summary.choice(selection.fits, selection.criterion),
        repeatability=summary.repeatability(fit),
        tried=_tried(selection),
        warnings=warnings,
        notes=[
            note
            for note in (*observed.notes, *summary.notes_on_time(fit))
            if note not in warnings and not note.startswith(rerun.COMMAND_NOTE)
        ],
        own_layers=layers[: own_layers(fit)],
        layer_rows=layers,
        layers_shown=LAYERS_SHOWN,
        pixels=PIXELS,
        cut_note=cut_note(fit),
        clusters=clusters,
        occupied=[cluster for cluster in clusters if cluster["size"]],
        ordered=[clusters[k] for k in order if clusters[k]["size"]],
        tree=tree.dendrogram(fit),
        n_colors=N_COLORS,
        all_listed=roster.is_whole,
        node_table=roster.table(),
        certain=members.CERTAIN,
        steady=members.STEADY,
        mean_flows=mean_flows,
        group_shares=[np.round(flow["shares"], 5).tolist() for flow in mean_flows],
        blocks=flows.layer_blocks(fit, order),
        unlisted=roster.unlisted(),
        surprises=surprises(fit, _SURPRISES),
        pictures=figures.draw_all(result),
        map=node_map,
        profiles=profiles(coded) if fit.n_occupied > 1 else [],
        profiled=_PROFILED,
        little=_LITTLE,
        n_networks=N_NETWORKS,
        command=rerun.command(fit),
        python=rerun.python_call(result),
        style=_asset("page.css") + _asset("map.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": count, "printable": printable, "percent": _percent}
    environment.filters |= {"chance": _chance, "figure": _figure, "shown": shown}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("page.html")


def _asset(name: str) -> str:
    return files("mdsbm_jax.report").joinpath("templates", name).read_text(encoding="utf-8")


def _percent(share: float, decimals: int = 1) -> str:
    """A share that is never rounded to nothing or to all.

    >>> [_percent(x) for x in (0, 0.0000123, 0.25, 0.99996)]
    ['0.0%', '0.0012%', '25.0%', '>99.9%']
    """
    step = 10.0 ** -(decimals + 2)
    if 0 < share < 10 * step:
        return f"{share:.{max(decimals, -1 - math.floor(math.log10(share)))}%}"
    return f">{1 - step:.{decimals}%}" if 1 - step < share < 1 else f"{share:.{decimals}%}"


def _chance(probability: float) -> str:
    """A small one is easier to read as odds.

    >>> [_chance(x) for x in (0.25, 0.00029, 1e-30)]
    ['25.0%', '1 in 3,400', 'under 1 in 10¹²']
    """
    if probability >= 0.001:
        return _percent(probability)
    return (
        f"1 in {float(f'{1 / probability:.2g}'):,.0f}" if probability > 1e-12 else "under 1 in 10¹²"
    )


def _figure(value: float) -> str:
    """A number from the node table, to three digits or to the unit. Years get no comma.

    >>> [_figure(x) for x in (14335.5, 1998, 0.012345, 2.5e20)]
    ['14,336', '1998', '0.0123', '2.5e+20']
    """
    form = ".3g" if not 100 <= abs(value) < 1e15 else ".0f" if 1800 <= value < 2100 else ",.0f"
    return format(value, form).replace("-", "−")


def _tried(selection: Selection) -> list[dict[str, Any]]:
    top = score(selection.best, selection.criterion)
    return [
        {"fit": fit, "criteria": criteria_of(fit), "behind": top - score(fit, selection.criterion)}
        for fit in selection.fits.values()
    ]


def _layer_rows(fit: Fit) -> list[dict[str, Any]]:
    observed, n = observed_of(fit), len(fit.nodes)
    edges = observed.out_degree.sum(axis=1)
    unknown = np.array([len(observed.unknown_in(s).layer) for s in range(len(fit.layers))])
    columns = {
        "name": fit.layers,
        "edges": edges.tolist(),
        "unknown": unknown.tolist(),
        "density": ratio(edges, n * (n - 1) - unknown).tolist(),
        "silent": [n - np.count_nonzero(observed.out_degree.stored(s)) for s in range(len(edges))],
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
