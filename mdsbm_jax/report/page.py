"""A fit, a selection or a cross-validation to the text of its HTML page."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.plots.grids import PIXELS
from mdsbm_jax.plots.panels import Result, cut_note
from mdsbm_jax.report import figures, flows, frame, members, places, rerun, tree
from mdsbm_jax.results.analysis.diagnostics import surprises
from mdsbm_jax.results.choice import choice_among
from mdsbm_jax.results.estimates import criteria_of, observed_of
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
    roster = members.Roster(fit, validation)
    node_map = places.map_section(coded, shown_names, regions, fit.labels, roster.own)
    mapped, clusters = places.mapped_nodes(node_map), roster.clusters()
    order, mean_flows = tree.cluster_order(fit), flows.mean_flows(fit)
    return frame.render(
        "page.html",
        fit,
        (validation or selection).warnings,
        notes=summary.notes_on_time(fit),
        scripts=["page.js", "tree.js"],
        label_of=label_of,
        validation=validation,
        criterion=selection.criterion.upper(),
        choice=validation.verdict
        if validation
        else summary.choice(selection.fits, selection.criterion),
        tried=_tried(selection),
        pixels=PIXELS,
        cut_note=cut_note(fit),
        clusters=clusters,
        occupied=[cluster for cluster in clusters if cluster["size"]],
        ordered=[clusters[k] for k in order if clusters[k]["size"]],
        tree=tree.dendrogram(fit),
        all_listed=roster.is_whole,
        node_table=roster.table(),
        steady=members.STEADY,
        mean_flows=mean_flows,
        group_shares=[np.round(flow["shares"], 5).tolist() for flow in mean_flows],
        blocks=flows.layer_blocks(fit, order),
        unlisted=roster.unlisted(),
        surprises=surprises(fit, _SURPRISES),
        pictures=figures.draw_all(result),
        map=node_map,
        map_doubts=_map_doubts(fit, roster, mapped) if len(mapped) else None,
        profiles=profiles(coded) if fit.n_occupied > 1 else [],
        profiled=_PROFILED,
        little=_LITTLE,
        starts=summary.starts(fit),
        n_networks=N_NETWORKS,
        python=rerun.python_call(result),
    )


def _map_doubts(fit: Fit, roster: members.Roster, mapped: NDArray[np.intp]) -> dict[str, Any]:
    """For each uncertain node on the map, the most groups at which it is certain of its group."""
    doubted = np.flatnonzero(roster.doubted[mapped])
    settled = tree.finest_certain(fit, mapped[doubted], members.CERTAIN)
    return {"skips": np.diff(doubted, prepend=0).tolist(), "settled": settled.tolist()}


def _tried(selection: Selection) -> list[dict[str, Any]]:
    made = choice_among(selection.fits, selection.criterion)
    return [
        {
            "fit": fit,
            "criteria": criteria_of(fit),
            "behind": made.behind(k),
            "remark": made.remark(k),
        }
        for k, fit in selection.fits.items()
    ]
