"""Results built from simulated networks and their true parameters, without fitting or JAX."""

import dataclasses

import numpy as np

from mdsbm_jax import Fit, Multiplex, Selection, simulate
from mdsbm_jax.models.sized.drawing import Receivers
from mdsbm_jax.models.sized.sizes import RawSizes, fit_fields
from mdsbm_jax.network.attributes import Attributes, Column
from mdsbm_jax.network.covariates import Covariates
from mdsbm_jax.network.defining import with_covariates
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.layer_table import LayerTable
from mdsbm_jax.network.multiplex import adopt
from mdsbm_jax.network.observed import CODES_PER_NAT, Observed
from mdsbm_jax.network.shares import edge_list, observe_edges
from mdsbm_jax.results.model import Coefficients
from mdsbm_jax.results.options import Options
from mdsbm_jax.results.validation import Score, Validation

AWKWARD = (
    "<script>alert(1)</script>",
    "$x_1$",
    r"$\broken{$",
    "=1+1",
    "中华人民共和国",
    "مصر",
    "भारत",
    "Côte d'Ivoire",
    '"quoted", & <b>',
    "_hidden",
    "{{ 7 * 7 }}",
    "two  spaces",
)


def observe(weights, nodes=None, layers=None, notes=()):
    totals = weights.sum(axis=2, keepdims=True)
    shares = weights / np.where(totals > 0, totals, 1)
    codes = 255 + np.round(CODES_PER_NAT * np.log(np.maximum(shares, 1e-300)))
    return Observed(
        nodes=tuple(nodes or (f"node {i}" for i in range(weights.shape[1]))),
        layers=tuple(layers or (f"layer {s}" for s in range(len(weights)))),
        share_codes=np.where(weights > 0, np.maximum(codes, 1), 0).astype(np.uint8),
        out_degree=LayerTable.whole((weights > 0).sum(axis=2)),
        largest_share=LayerTable.whole(shares.max(axis=2)),
        has_absences=True,
        notes=tuple(notes),
        warnings=(),
    )


def dense_codes(observed, layer):
    """The (n, n) share codes of a layer, whichever way they are held."""
    codes = np.zeros(observed.shape[1:], np.uint8)
    for links in observed.links(layer):
        codes[links.source, links.target] = links.codes
    return codes


def parameters(n_layers, k, seed=0):
    rng = np.random.default_rng(seed)
    shape = (n_layers, k, k)
    return rng.uniform(0.1, 0.5, shape) + 0.4 * np.eye(k), rng.uniform(0.3, 1.5, shape) + np.eye(k)


def assemble(observed, labels, connectivity, concentration, **changes):
    k = np.shape(connectivity)[1]
    fit = Fit(
        labels=np.array(labels),
        responsibilities=np.eye(k)[labels],
        proportions=np.bincount(labels, minlength=k) / len(labels),
        connectivity=np.array(connectivity, dtype=float),
        concentration=np.array(concentration, dtype=float),
        hybrid_log_likelihood=1000.1,
        complete_log_likelihood=990.7,
        trace=np.array([900.0, 995.5, 1000.0, 1000.1]),
        converged=True,
        n_starts=5,
        n_best=3,
        at_bound=0,
        warnings=(),
        options=Options(),
        device="cpu",
        version="0.1.0",
        _observed=observed,
    )
    return dataclasses.replace(fit, **changes)


def make_fit(n=30, k=3, n_layers=2, nodes=None, layers=None, notes=(), seed=0, **changes):
    n = len(nodes) if nodes else n
    blocks = parameters(len(layers) if layers else n_layers, k, seed)
    net, labels = simulate(n, *blocks, seed=seed)
    return assemble(observe(net.weights, nodes, layers, notes), labels, *blocks, **changes)


def make_selection(counts=(1, 2, 3, 4), k=3, **arguments):
    """`make_fit` at `k`, which wins, and merged or split labels at the other counts."""
    best = make_fit(k=k, **arguments)
    fits = {k: best}
    for other in set(counts) - {k}:
        labels = np.minimum(best.labels, other - 1)
        for extra in range(k, other):
            labels[extra :: 2 * other] = extra
        fit = assemble(best._observed, labels, *parameters(len(best.layers), other))
        fits[other] = dataclasses.replace(
            fit,
            hybrid_log_likelihood=1000.1 + best.bic - fit.bic - 50 * abs(other - k),
            complete_log_likelihood=990.7 + best.icl - fit.icl - 60 * abs(other - k),
            options=best.options,
        )
    return Selection(fits, "bic")


def sized_case(n=40, k=3, n_layers=2, degree=8, seed=0, nodes=None, layers=None):
    """A network of the size-corrected model, held as edges, with its true labels, terms and A.

    The terms are those of every node in every layer, as (S, n) arrays.
    """
    rng = np.random.default_rng(seed)
    n, n_layers = len(nodes or range(n)), len(layers or range(n_layers))
    labels = np.sort(rng.integers(k, size=n))
    a, b, pull = np.exp(0.6 * rng.normal(size=n) + 0.4 * rng.normal(size=(3, n_layers, n)))
    rate = (rng.uniform(0.2, 0.8, (n_layers, k, k)) + 2 * np.eye(k)) * degree / (2 * n)
    weight, shape = rng.uniform(1, 2, (2, n_layers, k, k)) + np.eye(k)
    found = []
    for s in range(n_layers):
        rates = a[s, :, None] * rate[s, labels]
        i, j = Receivers(labels, b[s], k).draw(rng, np.arange(n), rates)
        block = s, labels[i], labels[j]
        y = rng.gamma(shape[block]) / shape[block] * weight[block] * pull[s, j]
        found.append((np.full(len(i), s), i, j, y))
    s, i, j, y = map(np.concatenate, zip(*found, strict=True))
    evidence = np.bincount(s * n + j, shape[s, labels[i], labels[j]], n_layers * n)
    rows = np.arange(n_layers * n)
    terms = RawSizes(rows, a, b, rate, np.log(pull), evidence.reshape(-1, n), np.log(weight))
    nodes = tuple(nodes or (f"node {i}" for i in range(n)))
    layers = tuple(layers or (f"layer {s}" for s in range(n_layers)))
    return adopt(Edges(nodes, layers, s, i, j, y)), labels, terms, shape


def scattered_case(n=60, k=3, n_layers=12, edges=10, seed=0):
    """Like `sized_case`, with about `edges` edges in a layer, so that most nodes are absent.

    The terms are those of the rows that have an edge, and only roughly suit the network.
    """
    rng = np.random.default_rng(seed)
    labels, s = np.arange(n) % k, np.repeat(np.arange(n_layers), edges)
    i, j = (rng.integers(n, size=n_layers)[s] + rng.integers(edges, size=(2, len(s)))) % n
    names = tuple(f"node {x}" for x in range(n)), tuple(f"layer {x}" for x in range(n_layers))
    found = Edges(*names, s, i, j, rng.exponential(size=len(s))).where(i != j).summed()
    sent, received = (found.layer * np.int64(n) + ends for ends in (found.source, found.target))
    rows = np.union1d(sent, received)
    a, b = (np.bincount(np.searchsorted(rows, x), minlength=len(rows)) for x in (sent, received))
    rate, weight, shape = rng.uniform(0.5, 1.5, (3, n_layers, k, k))
    log_pull = rng.normal(size=len(rows))
    terms = RawSizes(rows, a + 0.01, b + 0.01, rate / edges, log_pull, 1.0 * b, np.log(weight))
    return adopt(found), labels, terms, shape


def assemble_sized(net, labels, terms, concentration, **changes):
    by_row = {name: x.ravel() for name, x in terms._asdict().items() if x.ndim == 2}
    if by_row:
        terms = terms._replace(rows=np.arange(terms.sending.size), **by_row)
    k, edges = concentration.shape[1], edge_list(net, "out")
    values = {
        "labels": np.array(labels),
        "responsibilities": np.eye(k)[labels],
        "proportions": np.bincount(labels, minlength=k) / len(labels),
        "concentration": np.array(concentration),
        "hybrid_log_likelihood": None,
        "complete_log_likelihood": 990.7,
        "trace": np.array([900.0, 985.5, 990.7]),
        "converged": True,
        "n_starts": 5,
        "n_best": 3,
        "at_bound": 0,
        "warnings": (),
        "options": Options(size_corrected=True),
        "device": "cpu",
        "version": "0.1.0",
    }
    observed = observe_edges(net, "out", edges)
    values |= fit_fields(terms, values["labels"], edges, observed) | changes
    return Fit(_observed=observed, **values)


def make_sized_fit(**arguments):
    """A size-corrected fit at the true parameters, of any size, in time proportional to edges."""
    return assemble_sized(*sized_case(**arguments))


def hiding(net, share=0.2, seed=0):
    """A small network with a share of its pairs unknown, held as edges."""
    mask = np.random.default_rng(seed).random(net.shape) < share
    return adopt(edge_list(Multiplex(net.weights, net.nodes, net.layers, unknown=mask), "out"))


def make_validation(best=None, notes=()):
    """Both models at K = 1 to 5, around a fit at K = 3, which is chosen."""
    best, rows = make_sized_fit() if best is None else best, []
    for corrected in (False, True):
        own = corrected == best.options.size_corrected
        for k, behind in enumerate([0.5, 0.2, 0.004, 0, 0.03], 1):
            behind += 0 if own else 0.3
            parts = -2.1 - 0.75 * behind, -1.4 - 0.25 * behind, 0.9 - behind / 4
            error = 0.01 + behind / 20 if behind else 0.0
            flags = behind <= error, own and k == 3
            rows.append(Score(corrected, k, -3.5 - behind, error, *parts, *flags))
    stays = np.minimum(np.random.default_rng(0).integers(1, 15, len(best.nodes)), 5) / 5
    return Validation(best, tuple(rows), 5, stays, np.array([0.95, 0.8, 0.55]), tuple(notes))


def with_table(fit, position=None, is_spherical=False, **columns):
    """A fit with a node table. A column of strings is text, in which None is missing."""
    made = {}
    for title, values in columns.items():
        texts = sorted({value for value in values if isinstance(value, str)})
        codes = [texts.index(value) if isinstance(value, str) else value for value in values]
        made[title] = Column(np.array(codes, float), tuple(texts) or None)
    observed = dataclasses.replace(
        fit._observed, attributes=Attributes(made, position, is_spherical)
    )
    return dataclasses.replace(fit, _observed=observed)


def with_coefficients(names, estimates, errors=0.1, layers=("layer 0",), n=30, **columns):
    """A size-corrected fit of nodes on a plane, with covariates that have these coefficients.

    They are broadcast to (layers, 2, columns of the design). `columns` join the node table.
    """
    case = sized_case(n, layers=layers)
    x, y = np.random.default_rng(0).uniform(0, 1000, (2, n))
    fit = with_table(assemble_sized(*case), ("x", "y"), x=x, y=y, **columns)
    edges, record = edge_list(case[0], "out"), Covariates(tuple(names), "out")
    observed = with_covariates(fit._observed, edges, fit._observed.attributes, record)
    shape = len(layers), 2, len(observed.design.columns)
    fit = dataclasses.replace(
        fit,
        options=Options(covariates=names),
        _observed=observed,
        _arrays={**fit._arrays, "coefficients": np.zeros(shape)},
    )
    estimates = np.broadcast_to(estimates, shape)
    errors = np.where(np.isfinite(estimates), errors, np.nan)
    return dataclasses.replace(fit, _coefficients=Coefficients(estimates, errors))
