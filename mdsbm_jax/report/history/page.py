"""A `History` to the text of its HTML page."""

from functools import partial
from typing import Any, cast

import numpy as np

from mdsbm_jax import plots
from mdsbm_jax.errors import printable
from mdsbm_jax.report import figures, frame, members, places, rerun
from mdsbm_jax.report.history import alluvial, data
from mdsbm_jax.report.history.course import Course
from mdsbm_jax.report.history.story import Story
from mdsbm_jax.results.analysis import changes
from mdsbm_jax.results.estimates import observed_of
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.history import History, choice_of, estimates_of

_LEADERS = 8  # members that are named for each cluster
_LAYERS_PLOTTED = 25  # of the coefficients


def render(history: History, names: str | None = None, regions: Any = None) -> str:
    fit, periods = estimates_of(history), history.periods
    nodes = places.shown_names(fit.nodes, observed_of(fit).attributes, names)
    labels, moves = changes.labels_by_period(fit), changes.moves_in(fit)
    course = Course(labels, changes.degrees_by_period(fit), fit.n_clusters)
    chances = changes.chances_by_period(fit)
    own = labels.units.table(np.take_along_axis(chances.values, labels.values[:, None], 1)[:, 0], 0)
    clusters = [_cluster(course, k) for k in range(fit.n_clusters)]
    node_map = places.map_section(fit, nodes, regions, labels[-1], own[-1], data.most_nodes(course))
    mapped = places.mapped_nodes(node_map)
    listed = data.listed_nodes(course, nodes, moves.node)

    wanted: dict[str, figures.Drawing] = {}
    if len(periods) > 1:
        leaders = [[nodes[i] for i in cluster["leaders"][:3]] for cluster in clusters]
        wanted["alluvial"] = partial(alluvial.draw, course, periods, leaders)
    layers = data.kinds_by_edges(fit)[0]
    plotted = layers[:: -(-len(layers) // _LAYERS_PLOTTED)].tolist()
    if fit.options.covariates:
        wanted["coefficients"] = partial(plots.coefficients, cast(Fit, fit), plotted)
    return frame.render(
        "history/page.html",
        fit,
        history.warnings,
        styles=["history/page.css"],
        scripts=["history/page.js"],
        periods=periods,
        kinds=history.layers,
        nodes=nodes,
        clusters=clusters,
        moves=moves,
        n_movers=len(np.unique(moves.node)),
        any_returns=labels.units.previous.max() >= 0,
        story=Story(course, moves, chances),
        shift=data.largest_shift(fit, course),
        uncertain_share=np.mean(own.values < members.CERTAIN),
        tried=history.tried,
        choice=choice_of(history),
        n_columns=len(alluvial.columns(course)),
        pictures=figures.drawn(wanted),
        cut_note=f"They are for {len(plotted)} of the {len(fit.layers):,} layers"
        * (len(plotted) < len(fit.layers)),
        map=node_map,
        n_listed=len(listed),
        blocks=data.blocks(fit, len(periods)) if fit.n_occupied > 1 else [],
        script_data={
            "periods": list(map(printable, periods)),
            "certain": round(100 * members.CERTAIN),
            **data.histories(course, own, nodes, listed, mapped),
        },
        python=rerun.python_call(history),
    )


def _cluster(course: Course, k: int) -> dict[str, Any]:
    lifetime = np.flatnonzero(sizes := course.present[:, k])
    ends = np.unique(lifetime[[0, -1]]) if len(lifetime) else ()
    return {
        "number": k,
        "ends": [(t, sizes[t]) for t in ends],
        "leaders": changes.leading_members(course.labels, course.degrees, k)[:_LEADERS].tolist(),
    }
