"""Cross-validation: fitting each model and K to every fold, and choosing among them."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from mdsbm_jax.errors import Interrupted, MdsbmWarning, Notice, TooLarge, warn
from mdsbm_jax.inference import api
from mdsbm_jax.inference.effort import FULL, QUICK
from mdsbm_jax.inference.validation.comparing import (
    Candidate,
    Tally,
    compare,
    is_clear,
    lead,
    stability,
)
from mdsbm_jax.inference.validation.folds import Folds
from mdsbm_jax.network.defining import without_gaps
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.results.model import model_for
from mdsbm_jax.results.options import options_by_model, whole_number
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.validation import Changes, Validation, model_name
from mdsbm_jax.runtime.checkpoint import NOT_KEPT

_USUAL_RANGE = 7


def cross_validate(
    network: Multiplex | ArrayLike,
    n_clusters: int | Iterable[int] | None = None,
    folds: int = 5,
    *,
    size_corrected: bool | None = None,
    **options: Unpack[api.FitOptions],
) -> Validation:
    """Compare models and numbers of clusters by how well they predict hidden pairs.

    For a network with periods, it also says whether labels that change, as `track` fits them,
    predict better than fixed ones.

    Args:
        network: as for `fit`.
        n_clusters: the values of K. The default is 1 to 7.
        folds: each hides another part of the known pairs.
        size_corrected: try only that model. The default is both, and leaves out one that does not
            fit in memory.
        options: those of `fit`, except `fill_zeros` and given labels. `objective` and `solver` are
            for the paper's model. `seed` draws the folds too. With `covariates`, the
            size-corrected model is compared with and without them, and with the gravity model,
            which has them and one cluster.
    """
    n_folds = whole_number("folds", folds, 2)
    models = options_by_model(size_corrected, options)
    network = api.as_network(network)
    if names := models.get((True, True), {}).get("covariates"):
        network = without_gaps(network, names)  # so that all models are judged on the same pairs
        options["covariates"] = list(names)
    if n_clusters is None:
        n_clusters = range(1, min(_USUAL_RANGE, len(network.nodes)) + 1)
    ks = list(n_clusters) if isinstance(n_clusters, Iterable) else [n_clusters]
    dealt = Folds(network, n_folds, np.random.default_rng(options.get("seed", 0)))
    tallies: dict[Candidate, Tally] = {}
    notes: list[str] = []
    for (corrected, has_covariates), given in models.items():
        try:
            tallies |= _tallies(dealt, n_folds, [1] * has_covariates + ks, given)
        except TooLarge as refusal:
            if len(notes) + 1 == len(models):
                raise
            notes.append(
                f"The {model_name(corrected, has_covariates)} was left out, as it does not fit in "
                f"memory. {refusal}"
            )
    scores = compare(tallies)
    model, k = next(((x.size_corrected, x.covariates), x.n_clusters) for x in scores if x.chosen)
    best = _select(network, [k], models[model], "all").best
    steady = stability(best.labels, tallies[*model, k].labels, k)
    other = {
        name: x
        for name, x in options.items()
        if name not in models[model] and x not in (None, (), [])
    }
    changes = None
    if len(network.periods) > 1 and max(ks) > 1 and (sized := [x for x in tallies if x[0]]):
        top = max(sized, key=lambda candidate: tallies[candidate].score)
        try:
            changes = _changes(dealt, n_folds, ks, models[top[:2]], tallies[top])
        except TooLarge as refusal:
            notes.append(f"Changing labels were left out, as they do not fit in memory. {refusal}")
    result = Validation(best, scores, n_folds, *steady, tuple(notes), other, changes)
    for message in result.warnings:
        warn(message)
    return result


def _changes(
    dealt: Folds, n_folds: int, ks: list[int], options: dict[str, Any], fixed: Tally
) -> Changes:
    """Compare `track`, at its best K, with the better of two kinds of fixed labels.

    One is the best fit with the periods as layers, whose tally is `fixed`. But `track` also gains
    by sharing blocks between periods. So the other is its own model, with every node held in its
    commonest cluster.
    """
    tallies = _tallies(dealt, n_folds, [k for k in ks if k > 1], options, tracks=True)
    (*_, k), changing = max(tallies.items(), key=lambda item: item[1].score)
    held = Tally(*np.zeros((3, len(fixed.hidden))))
    for fold, labels in enumerate(changing.labels):
        seen, held_out = dealt.split(fold, options.get("direction", "out"))
        commonest = np.argmax([(labels == h).sum(axis=0) for h in range(k)], axis=0)
        given = options | {"init": commonest, "max_iter": 0}
        fit = _select(seen, [k], given, f"held-fold-{fold}", tracks=True).best
        mean = sum(fit.responsibilities) / len(fit.responsibilities)
        chances = np.broadcast_to(mean, fit.responsibilities.shape)
        held.add(replace(fit, responsibilities=chances), held_out)
    rival = max(fixed, held, key=lambda tally: tally.score)
    gain, error = lead(changing, rival)
    has_moves = any((labels != labels[0]).any() for labels in changing.labels)
    return Changes(k, changing.score, rival.score, error, has_moves and is_clear(gain, error))


def _tallies(
    dealt: Folds, n_folds: int, ks: list[int], options: dict[str, Any], tracks: bool = False
) -> dict[Candidate, Tally]:
    """One model's scores at each K. Only one fold's fits are held at a time."""
    tallies: dict[Candidate, Tally] = {}
    for fold in range(n_folds):
        seen, held_out = dealt.split(fold, options.get("direction", "out"))
        for k, fit in _select(seen, ks, options, f"fold-{fold}", tracks).fits.items():
            empty = Tally(*np.zeros((3, len(seen.nodes))))
            key = fit.options.size_corrected, bool(fit.options.covariates), k
            tallies.setdefault(key, empty).add(fit, held_out)
    return tallies


def _select(
    network: Multiplex, ks: list[int], options: dict[str, Any], part: str, tracks: bool = False
) -> Selection:
    """Fit a fold, or the whole network as "all". Each has a checkpoint of its own."""
    if options.get("checkpoint") is not None:
        model = model_for(options["size_corrected"]).name.removesuffix("'s")
        model += "-covariates" * ("covariates" in options) + "-tracked" * tracks
        options = options | {"checkpoint": Path(options["checkpoint"], f"{model}-{part}")}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MdsbmWarning)
            warnings.filterwarnings("default", NOT_KEPT, Notice)
            if part == "fold-0":
                warnings.simplefilter("default", Notice)
            preset = FULL if part == "all" else QUICK
            return api.quietly_select(network, ks, None, options, preset, tracks)
    except Interrupted:  # its fits are of a part of the network, and must not pass for a result
        raise Interrupted(None) from None
