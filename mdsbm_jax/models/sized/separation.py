"""Which coefficients of the ties have no finite estimate, and why, in words.

The ties are *separated* in a direction d if there are effects a and b for which d . x[i, j] + a[i]
- b[j] is at least 0 on every edge and at most 0 on every absent pair. The likelihood then rises for
ever along d (Albert and Anderson, 1984). That is a property of the data, so it is decided here from
the data, and not from where the iteration happened to stop.

Draw an arc from sender to receiver for each edge, with the length d . x, and an arc back for each
absent pair, with the length -d . x. Such effects exist exactly if no cycle has a negative length.
So each cycle is a linear constraint on d, and the few that matter are found as they are needed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, logit

from mdsbm_jax.errors import count
from mdsbm_jax.models.sized.margins import margin_effects
from mdsbm_jax.network.covariates import Design, Term
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.analysis.effects import absent_pairs
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.model import CLEAR

FEWEST = 10
"""A part of the model is not estimated from fewer ties, absent pairs or free weights than this."""

_ROUNDING = 1e-9  # of the standardised covariates
_NO_DIRECTION = 1e-6  # the length below which a projected unit vector is 0


class Verdict(NamedTuple):
    """What stands in place of an estimate: an infinity or NaN, and the reason as a clause."""

    estimate: float
    reason: str


class Cases(NamedTuple):
    """A layer's edges and a sample of its absent pairs, each of which stands for `weight` pairs."""

    source: Indices
    target: Indices
    weight: Floats
    is_edge: NDArray[np.bool_]
    values: Floats  # (P, pairs): the standardised covariates

    def take(self, some: NDArray[np.bool_]) -> "Cases":
        return Cases._make(x[..., some] for x in self)

    def with_absent(self, other: "Cases") -> "Cases":
        absent = other.take(~other.is_edge)
        return Cases._make(np.append(x, y, axis=-1) for x, y in zip(self, absent, strict=True))


def cases_of(
    observed: Observed, layer: int, beta: Floats, senders: Floats, receivers: Floats
) -> Cases:
    """The edges of a layer, and the absent pairs that `absent_pairs` draws with these arguments."""
    assert observed.design is not None
    source, target, _ = map(np.concatenate, zip(*observed.links(layer), strict=True))
    absent = absent_pairs(observed, layer, beta, senders, receivers)
    i, j = np.append(source, absent.source), np.append(target, absent.target)
    weight = np.append(np.ones(len(source)), absent.weight)
    values = np.nan_to_num(observed.design.at(layer, i, j))
    return Cases(i, j, weight, np.arange(len(i)) < len(source), values)


def informative(cases: Cases, n: int) -> NDArray[np.bool_]:
    """Which pairs lie on a cycle. The sizes alone can fit any other pair perfectly.

    Such are the pairs of a node that is tied to everyone, or to no one.
    """
    tail, head = _arcs(cases, n)
    graph = coo_array((np.ones(len(tail), np.float32), (tail, head)), (2 * n, 2 * n))
    component = connected_components(graph, connection="strong")[1]
    return np.asarray(component[tail] == component[head])


def verdicts(observed: Observed, layer: int, fitted: Cases) -> dict[int, Verdict]:
    """A verdict for each column of the design whose coefficient has no finite estimate.

    `fitted` was drawn by the rates of a fit, so it has the absent pairs that are likeliest to rule
    a direction out. It may lack those that the fit has made impossible, so if any doubt is left,
    more are drawn by the degrees alone.
    """
    design, n = observed.design, len(observed.nodes)
    assert design is not None
    if not (_too_few(fitted, n) or _open_directions(fitted, n)):
        return {}
    plain = _by_degrees(observed, layer)
    if reason := _too_few(plain, n):
        if n_unknown := len(observed.unknown_in(layer).source):
            reason += f" ({count(n_unknown, 'pair')} left out as unknown)"
        return dict.fromkeys(range(len(design.columns)), Verdict(np.nan, reason))
    both, found = plain.with_absent(fitted), {}
    directions = _open_directions(both, n)
    for column in sorted({column for column, _ in directions}):
        signs = [sign for sign in (-1, 1) if (column, sign) in directions]
        if len(signs) == 2:
            reason = "the nodes' sizes and any other covariates leave it nothing to explain"
            found[column] = Verdict(np.nan, reason)
            continue
        (sign,) = signs
        direction = directions[column, sign]
        reason = _threshold(design, column, sign, plain, both) or _jointly(design, direction)
        if _score(plain, direction, n) >= CLEAR:
            found[column] = Verdict(sign * np.inf, reason)
        else:
            way = "positive" if sign > 0 else "negative"
            found[column] = Verdict(np.nan, f"{reason}, which is {way} but may well be chance")
    return found


def _by_degrees(observed: Observed, layer: int) -> Cases:
    """Draw absent pairs, among the nodes that take part in a layer, as if no covariate mattered."""
    assert observed.design is not None
    degrees = np.array([observed.out_degree[layer], observed.in_degree[layer]], float)
    sizes = np.maximum(degrees, 0.5 * degrees.any(axis=0)) / np.sqrt(degrees[0].sum())
    return cases_of(observed, layer, np.zeros(len(observed.design.columns)), *sizes[:, :, None])


def _too_few(cases: Cases, n: int) -> str:
    """The reason, if next to no pair says anything about the ties once the sizes are fitted."""
    n_edges, n_absent = cases.is_edge.sum(), round(cases.weight[~cases.is_edge].sum())
    if n_absent == 0:
        return "every known pair has a tie"
    if n_absent < FEWEST:
        return f"all but {n_absent} of the known pairs have a tie"
    if n_edges < FEWEST:
        return f"the layer has only {count(n_edges, 'tie')}"
    counts = np.bincount(cases.is_edge, cases.weight * informative(cases, n), 2)
    if counts.min() < FEWEST:
        return "the nodes' sizes alone say which pairs have a tie, or very nearly"
    return ""


def _arcs(cases: Cases, n: int) -> tuple[Indices, Indices]:
    """The tail and the head of each pair's arc. Receivers are numbered after the senders."""
    ends = cases.source, n + cases.target
    return np.where(cases.is_edge, *ends), np.where(cases.is_edge, *ends[::-1])


def _open_directions(cases: Cases, n: int) -> dict[tuple[int, int], Floats]:
    """For each column and sign, a direction of separation in which the column has that sign.

    The nearest direction to a column's axis that obeys the known cycles is 0 if there is none.
    """
    (tail, head), lengths = _arcs(cases, n), np.where(cases.is_edge, 1, -1) * cases.values
    cycles, found = np.zeros((len(lengths), 1)), {}
    for column, unit in enumerate(np.eye(len(lengths))):
        for sign in (-1, 1):
            while True:
                nearest = sign * unit + cycles @ nnls(cycles, -sign * unit)[0]
                if (size := np.linalg.norm(nearest)) < _NO_DIRECTION:
                    break
                more = _negative_cycles(tail, head, lengths, nearest / size, 2 * n)
                if not more.size:
                    found[column, sign] = nearest / size
                    break
                cycles = np.hstack([cycles, more])
    return found


def _negative_cycles(
    tail: Indices, head: Indices, lengths: Floats, direction: Floats, n_points: int
) -> Floats:
    """(P, cycles): the summed `lengths` of some cycles that are negative in a direction, if any.

    This is Bellman and Ford's method. Each point keeps the arc by which it was last reached more
    cheaply, and a cycle among those arcs is negative.
    """
    along, cost = direction @ lengths + _NO_DIRECTION, np.zeros(n_points)
    last, arcs = np.full(n_points, -1), np.arange(len(tail))
    while len(arcs):
        offers, before = cost[tail[arcs]] + along[arcs], cost.copy()
        np.minimum.at(cost, head[arcs], offers)
        is_lower = cost < before
        best = arcs[is_lower[head[arcs]] & (offers == cost[head[arcs]])]
        last[head[best]] = best
        # By doubling, each point finds a far ancestor, and the lowest point on the way to it.
        lowest = np.arange(n_points)
        ancestor = np.where(last < 0, lowest, tail[last])
        for _ in range(n_points.bit_length()):
            lowest, ancestor = np.minimum(lowest, lowest[ancestor]), ancestor[ancestor]
        if len(points := np.unique(ancestor[last[ancestor] >= 0])):
            cycle = np.unique(lowest[points], return_inverse=True)[1]
            return np.array([np.bincount(cycle, x[last[points]]) for x in lengths])
        arcs = np.flatnonzero(is_lower[tail])
    return np.zeros((len(lengths), 0))


def _score(cases: Cases, direction: Floats, n: int) -> float:
    """The score statistic for an effect in a direction, in standard errors.

    A single absent pair can have a covariate to itself, so separation alone is no evidence. Without
    the effect, the odds of a tie are taken to be the product of its sender's and its receiver's.
    """
    cases = cases.take(informative(cases, n))
    margins = np.array([cases.source, n + cases.target])
    ties, pairs = (
        np.bincount(margins.ravel(), np.tile(x, 2)) for x in (cases.is_edge, cases.weight)
    )
    odds = logit(ties[margins] / pairs[margins]).sum(axis=0) - logit(ties.sum() / pairs.sum())
    chance, x = expit(odds), direction @ cases.values
    information = cases.weight * chance * (1 - chance)
    left = x - margin_effects(x, information, margins, 2 * n)[margins].sum(axis=0)
    slope = left @ (cases.weight * (cases.is_edge - chance))
    return float(slope / np.sqrt(information @ left**2 + _ROUNDING))


def _threshold(design: Design, column: int, sign: int, plain: Cases, both: Cases) -> str:
    """The separation in words, if one value of the covariate divides the edges from the rest."""
    x, own = sign * both.values[column], sign * plain.values[column]
    lowest_tied, highest_absent = x[both.is_edge].min(), x[~both.is_edge].max()
    if lowest_tied < highest_absent:
        return ""
    term, record = design.columns[column], design.record

    def beyond(value: float, side: int) -> str:
        raw = sign * value * record.spread[column] + record.centre[column]
        return _condition(term, round(raw, 9) + 0.0, side * sign > 0)

    clauses = []
    if n_tied := np.count_nonzero(x[both.is_edge] > highest_absent):
        pairs = "the one pair" if n_tied == 1 else f"each of the {n_tied:,} pairs"
        clauses.append(f"{pairs} {beyond(highest_absent, 1)} has a tie")
    if len(weights := plain.weight[own < lowest_tied]):
        is_counted = len(weights) > 1 and (weights == 1).all()
        pairs = f"none of the {len(weights):,} pairs" if is_counted else "no pair"
        clauses.append(f"{pairs} {beyond(lowest_tied, -1)} has a tie")
    return ", and ".join(clauses)


def _condition(term: Term, value: float, is_above: bool) -> str:
    """Names the pairs whose covariate is beyond a value, on the scale of the user's table."""
    if term.form == "same":
        return f"with {'the same' if is_above else 'a different'} {term.column}"
    limit = value if term.form == "plain" else np.exp(value)
    return f"with {term.column or 'distance'} {'above' if is_above else 'below'} {limit:,.6g}"


def _jointly(design: Design, direction: Floats) -> str:
    used = np.flatnonzero(np.abs(direction) > np.sqrt(_NO_DIRECTION)).tolist()
    names = ", ".join(design.columns[column].name for column in used)
    return f"{names} and the nodes' sizes together tell perfectly whether some pairs have a tie"
