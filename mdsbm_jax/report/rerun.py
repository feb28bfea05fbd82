"""The call in Python that repeats a result's search, and so gives the result again."""

import dataclasses
import json
import textwrap
from collections.abc import Iterable
from typing import Any

from mdsbm_jax.results.choice import asked_of
from mdsbm_jax.results.estimates import model_of
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.history import History
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.validation import Validation
from mdsbm_jax.results.views import main_estimates

_LABELS_SPELLED = 5000  # more starting labels are taken from the saved result


def python_call(result: Fit | Selection | Validation | History) -> str:
    """Python that reruns a result on the network `net`, with every option spelled out."""
    fit = main_estimates(result)
    fixed = model_of(fit).fixed  # the model has no use for these
    options = {name: x for name, x in dataclasses.asdict(fit.options).items() if name not in fixed}
    if not fit.options.covariates:
        del options["covariates"]
    asked, part = asked_of(fit), ""
    if isinstance(result, Validation):
        # The gravity model, with covariates at K = 1, is added to whatever was asked for.
        rows = [row for row in result.scores if not row.covariates] or result.scores
        call, tried = "check = mdsbm.cross_validate", _counts(r.n_clusters for r in rows)
        models = {row.size_corrected for row in result.scores}
        options.pop("fill_zeros", None)
        options["size_corrected"] = models.pop() if len(models) == 1 else None
        options = {"folds": result.folds, **result.other_options, **options}
    elif isinstance(result, History):
        call, tried = "history = mdsbm.track", _counts(asked.ks if asked else result.tried)
        del options["size_corrected"]
    elif isinstance(result, Selection):
        call, tried = "selection = mdsbm.select", _counts(asked.ks if asked else result.fits)
        options = {"criterion": result.criterion, **options}
    elif asked:  # the search at one K draws on those at the others
        call, tried, part = "fit = mdsbm.select", _counts(asked.ks), f".fits[{fit.n_clusters}]"
        options = {"criterion": asked.criterion, **options}
    else:
        call, tried = "fit = mdsbm.fit", str(fit.n_clusters)
    if not isinstance(fit.options.init, str) and len(fit.options.init) > _LABELS_SPELLED:
        del options["init"]
        tried += ', init=mdsbm.load("result.mdsbm")' + ".best" * isinstance(result, Selection)
        tried += ".options.init"
    return _written(call, tried, options) + part


def _written(call: str, tried: str, options: dict[str, Any]) -> str:
    texts = {name: x for name, x in options.items() if name == "covariates"}
    given = [
        f"{name}={v if v is None or isinstance(v, bool) else json.dumps(v)}"
        for name, v in options.items()
        if name not in texts
    ]
    arguments = textwrap.fill(
        ", ".join(["net", tried, *given]) + ",",
        88,
        initial_indent="    ",
        subsequent_indent="    ",
        break_on_hyphens=False,
    )
    # A user's names may hold spaces, at which a line must not be broken.
    arguments += "".join(f"\n    {name}={list(x)!r}," for name, x in texts.items())
    return f"import mdsbm_jax as mdsbm\n\n{call}(\n{arguments}\n)"


def _counts(tried: Iterable[int] | None) -> str:
    if tried is None:
        return "None"
    counts = sorted(set(tried))
    is_range = len(counts) > 2 and counts[-1] - counts[0] == len(counts) - 1
    return f"range({counts[0]}, {counts[-1] + 1})" if is_range else str(counts)
