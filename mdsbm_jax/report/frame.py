"""What every report has: the frame of the page, its warnings, what was read, and the rerun."""

import base64
import hashlib
import math
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from mdsbm_jax.errors import count, printable
from mdsbm_jax.plots.panels import LAYERS_SHOWN
from mdsbm_jax.plots.style import N_COLORS, cluster_color, ink_on
from mdsbm_jax.plots.text import shown
from mdsbm_jax.report import covariates, members
from mdsbm_jax.results.blocks import ratio
from mdsbm_jax.results.choice import ASKED_NOTE, COMMAND_NOTE, command_of
from mdsbm_jax.results.estimates import Estimates, baseline, model_of, observed_of, own_layers
from mdsbm_jax.results.tables import summary


def render(
    template: str,
    fit: Estimates,
    warnings: Iterable[str],
    *,
    notes: Iterable[str] = (),
    styles: Iterable[str] = (),
    scripts: Iterable[str] = (),
    **values: Any,
) -> str:
    """Fill a template that extends `frame.html`.

    The `warnings` and `notes` follow those of reading. The `styles` and `scripts` are files among
    the templates, which follow those that all pages have.
    """
    observed, layers = observed_of(fit), _layer_rows(fit)
    warnings = dict.fromkeys((*observed.warnings, *warnings))
    script = "".join(map(_asset, ("map.js", "common.js", *scripts)))
    shared = {
        "fit": fit,
        "wording": model_of(fit).wording(fit),
        "baseline": baseline(fit),
        "coefficients": covariates.table(fit),
        "repeatability": summary.repeatability(fit),
        "certain": members.CERTAIN,
        "warnings": warnings,
        "notes": [
            note
            for note in (*observed.notes, *notes)
            if note not in warnings and not note.startswith((COMMAND_NOTE, ASKED_NOTE))
        ],
        "own_layers": layers[: own_layers(fit)],
        "layer_rows": layers,
        "layers_shown": LAYERS_SHOWN,
        "colors": [(color, ink_on(color)) for color in map(cluster_color, range(fit.n_clusters))],
        "n_colors": N_COLORS,
        "command": command_of(fit),
        "style": "".join(map(_asset, ("page.css", "map.css", *styles))),
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    return _environment().get_template(template).render(**shared, **values)


@cache
def _environment() -> jinja2.Environment:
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
    return environment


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


def _layer_rows(fit: Estimates) -> list[dict[str, Any]]:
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
