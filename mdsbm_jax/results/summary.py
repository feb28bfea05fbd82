"""Results as plain text."""

from collections.abc import Iterable, Mapping

from mdsbm_jax.errors import count, printable
from mdsbm_jax.results.estimates import Estimates, score

_WIDTH = 100
_MEMBERS_SHOWN = 100


def of_fit(fit: Estimates) -> str:
    """The model, its quality, its clusters and its warnings."""
    return "\n".join([*_describe(fit), *_warnings(fit.warnings)])


def of_selection(fits: Mapping[int, Estimates], criterion: str, warnings: Iterable[str]) -> str:
    """The criteria for each K, the choice, and the chosen fit."""
    lines = [f"{'K':>3} {'log-likelihood':>17} {'BIC':>17} {'ICL':>17}"]
    best = _ranked(fits, criterion)[0]
    for k, fit in fits.items():
        remarks = {
            "<- chosen": fit is best,
            f"{fit.n_occupied} occupied": fit.n_occupied < k,
            "not converged": not fit.converged,
            "at a bound": fit.at_bound > 0,
        }
        remark = ", ".join(text for text, applies in remarks.items() if applies)
        row = f"{k:>3} {fit.log_likelihood:>17,.1f} {fit.bic:>17,.1f} {fit.icl:>17,.1f}  {remark}"
        lines.append(row.rstrip())
    lines += ["", choice(fits, criterion), "", *_describe(best), *_warnings(warnings)]
    return "\n".join(lines)


def choice(fits: Mapping[int, Estimates], criterion: str) -> str:
    """One sentence: which K won, and by how much."""
    best, *others = _ranked(fits, criterion)
    if not others:
        return f"K = {best.n_clusters} was the only number of clusters tried."
    second = others[0]
    margin = score(best, criterion) - score(second, criterion)
    return (
        f"Chosen K = {best.n_clusters}: its {criterion.upper()} is the highest, "
        f"{margin:,.1f} above K = {second.n_clusters}."
    )


def _ranked(fits: Mapping[int, Estimates], criterion: str) -> list[Estimates]:
    return sorted(fits.values(), key=lambda fit: -score(fit, criterion))


def _describe(fit: Estimates) -> list[str]:
    options = fit.options
    occupied = "" if fit.n_occupied == fit.n_clusters else f" ({fit.n_occupied} occupied)"
    ending = "Converged" if fit.converged else "Stopped without converging"
    lines = [
        f"{count(fit.n_clusters, 'cluster')}{occupied} of {count(len(fit.nodes), 'node')} in "
        f"{count(len(fit.layers), 'layer')}; {options.objective} objective, {options.dtype} on "
        f"{fit.device}, seed {options.seed}.",
        f"Log-likelihood {fit.log_likelihood:,.1f}, BIC {fit.bic:,.1f}, ICL {fit.icl:,.1f}.",
        f"{ending} after {count(fit.n_iter, 'iteration')}. "
        f"{fit.n_best} of {count(fit.n_starts, 'start')} reached the best value.",
        f"Labels and responsibilities agree on {fit.agreement:.1%} of the nodes.",
        "",
    ]
    for k in range(fit.n_clusters):
        members = [printable(name) for name in fit.members(k)]
        shown = members[:_MEMBERS_SHOWN]
        if len(members) > len(shown):
            shown.append(f"and {len(members) - len(shown):,} more")
        lines.append(f"Cluster {k} ({count(len(members), 'node')})")
        lines += _wrap(shown, "; " if any("," in name for name in members) else ", ")
    return lines


def _wrap(names: list[str], separator: str) -> list[str]:
    """Indented lines that never break inside a name."""
    lines: list[str] = []
    for name in names:
        if lines and len(lines[-1]) + len(name) + 3 <= _WIDTH:
            lines[-1] += separator + name
        else:
            if lines:
                lines[-1] += separator.strip()
            lines.append(f"  {name}")
    return lines


def _warnings(warnings: Iterable[str]) -> list[str]:
    lines = [f"Warning: {printable(warning)}" for warning in warnings]
    return ["", *lines] if lines else []
