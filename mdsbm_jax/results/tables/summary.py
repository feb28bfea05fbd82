"""Results as plain text."""

import textwrap
from collections.abc import Iterable, Mapping

import numpy as np

from mdsbm_jax.errors import count, printable, some
from mdsbm_jax.network.timeline import dated
from mdsbm_jax.results.analysis.shares import mean_flows
from mdsbm_jax.results.choice import asked_of, choice_among
from mdsbm_jax.results.estimates import (
    Estimates,
    baseline,
    criteria_of,
    held_labels,
    largest_members,
    model_of,
    observed_of,
    own_layers,
)
from mdsbm_jax.results.tables import coefficients

WIDTH = 100
_FIRM = 0.9  # the repeatability from which a cluster is called firm
_MEMBERS_SHOWN = 100  # of each cluster
_LARGE = 1000  # nodes, above which the lists are only a sample, and should fit a screen or two
_SAMPLED, _FEWEST_SAMPLED = 150, 5  # members in all, and of each cluster


def of_fit(fit: Estimates) -> str:
    """The model, its quality, its clusters and its warnings."""
    return "\n".join([*describe(fit), *_note_lines(fit), *warning_lines(fit.warnings)])


def of_selection(fits: Mapping[int, Estimates], criterion: str, warnings: Iterable[str]) -> str:
    """The criteria for each K, the choice, and the chosen fit."""
    made = choice_among(fits, criterion)
    best = fits[made.best]
    lines = [f"{'K':>3}" + "".join(f" {name:>17}" for name in _quality(best))]
    for k, fit in fits.items():
        remarks = {
            f"<- {made.remark(k)}": bool(made.remark(k)),
            f"{fit.n_occupied} occupied": fit.n_occupied < k,
            "not converged": not fit.converged,
            "at a bound": fit.at_bound > 0,
        }
        remark = ", ".join(text for text, applies in remarks.items() if applies)
        row = f"{k:>3}" + "".join(f" {x:>17,.1f}" for x in _quality(fit).values()) + f"  {remark}"
        lines.append(row.rstrip())
    lines += ["", choice(fits, criterion), "", *describe(best), *_note_lines(best)]
    return "\n".join([*lines, *warning_lines(warnings)])


def choice(fits: Mapping[int, Estimates], criterion: str) -> str:
    """Which K won, and by how much."""
    if headline := choice_among(fits, criterion).headline:
        return headline
    ((k, fit),) = fits.items()
    if asked_of(fit) is not None:
        return f"This is the fit at K = {k}, from a search over several numbers of clusters."
    return f"K = {k} was the only number of clusters tried."


def starts(fit: Estimates) -> str:
    """One sentence on how many independent starts found the fit by themselves."""
    if fit.n_best:
        return f"{fit.n_best} of {count(fit.n_starts, 'start')} reached the best value."
    if fit.n_starts == 1:
        return "The search improved on its one start."
    return f"The search improved on all of its {count(fit.n_starts, 'start')}."


def _quality(fit: Estimates) -> dict[str, float]:
    criteria = {name.upper(): value for name, value in criteria_of(fit).items()}
    return {"log-likelihood": fit.log_likelihood, **criteria}


def describe(fit: Estimates) -> list[str]:
    """The lines of `of_fit`, without the warnings."""
    options, wording = fit.options, model_of(fit).wording(fit)
    occupied = "" if fit.n_occupied == fit.n_clusters else f" ({fit.n_occupied} occupied)"
    ending = "Converged" if fit.converged else "Stopped without converging"
    quality = ", ".join(f"{name} {value:,.1f}" for name, value in _quality(fit).items())
    lines = [
        f"{count(fit.n_clusters, 'cluster')}{occupied} of {count(len(fit.nodes), 'node')} in "
        f"{count(len(fit.layers), 'layer')}; {wording.variant}, {options.dtype} on "
        f"{fit.device}, seed {options.seed}.",
        f"{quality[0].upper()}{quality[1:]}.",
        f"{ending} after {count(fit.n_iter, 'iteration')}. {starts(fit)}",
        wording.diagnosis,
        *textwrap.wrap(repeatability(fit), WIDTH),
        "",
    ]
    return [*lines, *coefficients.describe(fit, WIDTH), *_clusters(fit)]


def repeatability(fit: Estimates) -> str:
    """How far independent runs agree with a fit, and which of its clusters are firm."""
    if fit.n_occupied == 1:
        return ""
    if fit.repeatability is None:
        return (
            "Only one run was made, so it is not known how repeatable these clusters are. Ask for "
            "more with n_init (--n-init), or compare seeds."
            if fit.n_starts == 1
            else "How repeatable these clusters are was not recorded. Compare seeds to find out."
        )
    occupied = np.unique(labels := held_labels(fit))
    firm = [str(k) for k in occupied if fit.repeatability[k] >= _FIRM]
    if len(firm) in (0, len(occupied)):
        which = "Every cluster is" if firm else "No cluster is"
    else:
        which = f"Cluster {firm[0]} is" if len(firm) == 1 else f"Clusters {some(firm, 30)} are"
    overall = int(100 * fit.repeatability[labels].mean() + 1e-9)  # 99.9% must not read as 100%
    return (
        f"An independent run puts on average {overall}% of the nodes in the same clusters. "
        f"{which} firm, which means that such a run keeps at least {_FIRM:.0%} of the members."
    )


def _clusters(fit: Estimates) -> list[str]:
    """Each cluster's members in the network's order, or if they are too many its largest."""
    limit, lines = _MEMBERS_SHOWN, []
    if len(fit.nodes) > _LARGE:
        limit = max(_FEWEST_SAMPLED, _SAMPLED // max(fit.n_clusters, _FEWEST_SAMPLED))
    sizes = np.bincount(fit.labels, minlength=fit.n_clusters).tolist()
    kept = _kept_within(fit)
    for k, largest in enumerate(largest_members(fit, limit)):
        rest = sizes[k] - len(largest)
        names = [printable(fit.nodes[i]) for i in (largest if rest else np.sort(largest))]
        separator = "; " if any("," in name for name in names) else ", "
        order = ", those with most edges first" if rest else ""
        lines.append(f"Cluster {k} ({count(sizes[k], 'node')}{order}){kept[k]}")
        lines += _wrap([*names, f"and {rest:,} more"] if rest else names, separator)
    return lines


def _kept_within(fit: Estimates) -> list[str]:
    """For each cluster, the share that stays in it and its lift, if the model has lifts."""
    shares, lifts = mean_flows(fit, slice(own_layers(fit)))
    if lifts is None or fit.n_occupied == 1:
        return [""] * fit.n_clusters
    verb = "gets {:.0%} from within" if fit.options.direction == "in" else "keeps {:.0%} within"
    return [
        f": {verb.format(share)}, {lift:,.1f} times what {baseline(fit)} alone would give"
        if lift >= 0
        else ""
        for share, lift in zip(shares.diagonal(), lifts.diagonal(), strict=True)
    ]


def _wrap(names: list[str], separator: str) -> list[str]:
    """Indented lines that never break inside a name."""
    lines: list[str] = []
    for name in names:
        if lines and len(lines[-1]) + len(name) + 3 <= WIDTH:
            lines[-1] += separator + name
        else:
            if lines:
                lines[-1] += separator.strip()
            lines.append(f"  {name}")
    return lines


def notes_on_time(fit: Estimates) -> list[str]:
    """A sentence that points to `track`, if the layers are periods or are named like dates."""
    timeline = observed_of(fit).timeline
    how = "" if timeline else ", on a network read with time= (--time or --time-layers)"
    if timeline is None:
        names = fit.layers[: own_layers(fit)]
        is_doubled = len(names) < len(fit.layers)
        timeline = dated([name.removesuffix(" (out)") if is_doubled else name for name in names])
    if timeline is None or len(timeline.periods) < 2:
        return []
    first, *_, last = timeline.periods
    return [
        f"The layers span {len(timeline.periods):,} periods, from {first} to {last}, and this fit "
        "keeps each node in one cluster throughout. To see who changed cluster, and when, use "
        f"`track` (mdsbm track){how}."
    ]


def _note_lines(fit: Estimates) -> list[str]:
    return [
        line
        for note in notes_on_time(fit)
        for line in ["", *textwrap.wrap(f"Note: {printable(note)}", WIDTH, break_on_hyphens=False)]
    ]


def warning_lines(warnings: Iterable[str]) -> list[str]:
    lines = [f"Warning: {printable(warning)}" for warning in warnings]
    return ["", *lines] if lines else []
