"""How to get a result again: the command that made it, and the same call in Python."""

import dataclasses
import json
import textwrap
from collections.abc import Iterable
from typing import Any

from mdsbm_jax.results.estimates import Estimates, model_of, observed_of
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.history import History, estimates_of
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.validation import Validation
from mdsbm_jax.results.views import as_fit

COMMAND_NOTE = "Command: "
"""How the note starts in which the command line records itself."""

_LABELS_SPELLED = 5000  # more starting labels are taken from the saved result


def command(fit: Estimates) -> str | None:
    notes = [note for note in observed_of(fit).notes if note.startswith(COMMAND_NOTE)]
    return notes[-1].removeprefix(COMMAND_NOTE) if notes else None


def python_call(result: Fit | Selection | Validation | History) -> str:
    """Python that reruns a result on the network `net`, with every option spelled out."""
    fit = estimates_of(result) if isinstance(result, History) else as_fit(result)
    fixed = model_of(fit).fixed  # the model has no use for these
    options = {name: x for name, x in dataclasses.asdict(fit.options).items() if name not in fixed}
    if not fit.options.covariates:
        del options["covariates"]
    if isinstance(result, Validation):
        # The gravity model, with covariates at K = 1, is added to whatever was asked for.
        asked = [row for row in result.scores if not row.covariates] or result.scores
        call, tried = "check = mdsbm.cross_validate", _counts(r.n_clusters for r in asked)
        models = {row.size_corrected for row in result.scores}
        options.pop("fill_zeros", None)
        options["size_corrected"] = models.pop() if len(models) == 1 else None
        options = {"folds": result.folds, **result.other_options, **options}
    elif isinstance(result, History):
        call, tried = "history = mdsbm.track", _counts(result.tried)
        del options["size_corrected"]
    elif isinstance(result, Selection) and isinstance(fit.options.init, str):
        call, tried = "selection = mdsbm.select", _counts(result.fits)
        options = {"criterion": result.criterion, **options}
    else:
        call, tried = "fit = mdsbm.fit", str(fit.n_clusters)
    if not isinstance(fit.options.init, str) and len(fit.options.init) > _LABELS_SPELLED:
        del options["init"]
        tried += ', init=mdsbm.load("result.mdsbm")' + ".best" * isinstance(result, Selection)
        tried += ".options.init"
    return _written(call, tried, options)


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


def _counts(tried: Iterable[int]) -> str:
    counts = sorted(set(tried))
    is_range = len(counts) > 2 and counts[-1] - counts[0] == len(counts) - 1
    return f"range({counts[0]}, {counts[-1] + 1})" if is_range else str(counts)
