"""`fit` and `select`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from mdsbm_jax.errors import InputError, Interrupted, TooLarge, count, warn
from mdsbm_jax.inference.effort import FULL, Preset
from mdsbm_jax.inference.progress import progress_bar
from mdsbm_jax.inference.setup import job_for
from mdsbm_jax.inference.walk import Walk
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.results.choice import with_asked
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.options import Options, criterion_for, whole_number
from mdsbm_jax.results.selection import Selection, unfinished
from mdsbm_jax.runtime.devices import DeviceChoice
from mdsbm_jax.runtime.placement import survey, together


class FitOptions(TypedDict, total=False):
    """The keyword arguments of `fit` that `select` and `cross_validate` pass on to it."""

    covariates: str | Iterable[str] | None
    objective: str | None
    init: str | ArrayLike | Mapping[Any, int]
    n_init: int | None
    seed: int
    tol: float
    max_iter: int
    direction: str
    fill_zeros: float | None
    dtype: str
    solver: str
    device: DeviceChoice
    shard: str
    memory: int | str | None
    checkpoint: str | os.PathLike[str] | None
    progress: bool


def fit(
    network: Multiplex | ArrayLike,
    n_clusters: int,
    *,
    size_corrected: bool = False,
    covariates: str | Iterable[str] | None = None,
    objective: str | None = None,
    init: str | ArrayLike | Mapping[Any, int] = "search",
    n_init: int | None = None,
    seed: int = 0,
    tol: float = 1e-4,
    max_iter: int = 100,
    direction: str = "out",
    fill_zeros: float | None = None,
    dtype: str = "float64",
    solver: str = "newton",
    device: DeviceChoice = None,
    shard: str = "auto",
    memory: int | str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Fit:
    """Fit the multiplex Dirichlet stochastic block model with `n_clusters` clusters.

    Args:
        network: a `Multiplex`, an (S, n, n) or (n, n) array whose rows send, or anything that
            `read` takes without options.
        size_corrected: give each node terms for how many ties it makes and gets, and for how much
            it attracts. Without them, as in the paper, real networks mostly sort by size.
        covariates: what else explains the flow between two nodes, so that the clusters describe
            the rest. Each is "distance", "distance:curve", a column of the pair table as "COL" or
            "COL:log", or one of the node table as "COL:same". They imply `size_corrected`.
        objective: "hybrid", the paper's estimator and the default for its model, or "complete",
            the joint likelihood, which is the size-corrected model's only one.
        init: "search"; "random", the paper's protocol; or labels, for that one start. A dict
            or a Series of labels is matched to the nodes by name.
        n_init: the number of starts. The default is 5 for "random", and by size for "search".
        seed: the same seed gives the same result.
        tol: `hybrid` has converged when it changes by less than this fraction. `complete` has
            when no node moves, and the size-corrected model when an iteration gains less than
            this for each edge, and moves promise less than this for each node.
        max_iter: for each run. With 0, only the parameters of the start are estimated.
        direction: shares of what is sent ("out"), received ("in"), or each layer twice ("both").
        fill_zeros: the weight given to zeros, which makes every pair an edge: the original
            DirSBM. If the network has `present`, only zeros marked there are filled.
        dtype: "float32" halves the tensor. Sums and parameters stay in float64.
        solver: "newton" or "lbfgs", for the concentrations.
        device: "cpu", "gpu", "gpu:1", "gpu:0,1", "all", or JAX devices. The default is JAX's.
        shard: what several devices divide: "runs", "rows" of the tensor, or "auto".
        memory: the most to use on each device, such as "8GB". The default is what is free.
        checkpoint: a folder that keeps finished work, from which the same call resumes.
        progress: show a bar on a terminal.

    >>> from mdsbm_jax import datasets, simulate
    >>> net, truth = simulate(*datasets.scenario(1))
    >>> result = fit(net, 2)
    >>> len(set(zip(result.labels, truth)))  # each true cluster has one label
    2
    """
    arguments = dict(locals())
    del arguments["network"], arguments["n_clusters"]
    ks = [whole_number("The number of clusters K", n_clusters, 1)]
    result = quietly_select(network, ks, None, arguments).best
    for message in result.warnings:
        warn(message)
    return result


def select(
    network: Multiplex | ArrayLike,
    n_clusters: int | Iterable[int] | None = None,
    criterion: str | None = None,
    *,
    size_corrected: bool = False,
    **options: Unpack[FitOptions],
) -> Selection:
    """Fit several numbers of clusters, and choose one. It takes the options of `fit` too.

    Args:
        network: as for `fit`.
        n_clusters: the values of K. By default the search walks to the criterion's peak, as far
            as the nodes and the memory allow.
        criterion: "bic" or "icl". The default is the BIC for `hybrid`, and else the ICL.
        size_corrected: as for `fit`.
        options: the other keyword arguments of `fit`.

    On Ctrl-C, the `KeyboardInterrupt` has a `selection` of the finished fits, or None.
    """
    result = quietly_select(
        network, n_clusters, criterion, {**options, "size_corrected": size_corrected}
    )
    for message in result.warnings:
        warn(message)
    return result


def quietly_select(
    source: Any,
    n_clusters: int | Iterable[int] | None,
    criterion: str | None,
    options: Mapping[str, Any],
    preset: Preset = FULL,
    tracks: bool = False,
) -> Selection:
    """`select` without the result's warnings. The `preset` is the most that any K gets.

    If it `tracks`, the fits have labels for each period, and are only for a `History` to hold.
    """
    defaults = dict(fit.__kwdefaults__ or {})
    if unknown := sorted(options.keys() - defaults.keys()):
        raise InputError(f"Unknown option {unknown[0]!r}. The options are {', '.join(defaults)}.")
    ks = None
    if n_clusters is not None:
        given = n_clusters if isinstance(n_clusters, Iterable) else [n_clusters]
        ks = _values_of_k(given)
    arguments = {**defaults, **options}
    with together(arguments["device"]):
        network = as_network(source)
        n = len(network.nodes)
        if ks is not None and ks[-1] > n:
            raise InputError(
                f"K = {ks[-1]} is more than the network's {count(n, 'node')}. "
                f"Use a K from 1 to {n}."
            )
        checked = _options(arguments, network.nodes, ks)
        criterion = criterion_for(checked, criterion)
        network = with_asked(network, ks, criterion)

    walk = None
    try:
        with progress_bar(arguments["progress"]) as report:
            device, shard, memory = (arguments[name] for name in ("device", "shard", "memory"))
            site = survey(device, shard, memory, (network.nodes, network.layers, checked))
            with job_for(
                network, checked, ks, criterion, site, arguments["checkpoint"], tracks
            ) as job:
                walk = Walk(job, ks, criterion, report)
                walk.run(preset)
            fits = walk.fits()
    except KeyboardInterrupt:
        fits = walk.fits() if walk else {}
        raise Interrupted(unfinished(fits, criterion) if fits else None) from None
    except MemoryError:
        raise TooLarge(
            "The memory ran out during the fit. Use dtype float32, fewer nodes (--top), layers, "
            "clusters or starts, or more memory."
        ) from None
    return Selection(fits, criterion)


def _values_of_k(given: Iterable[int]) -> list[int]:
    ks = sorted({whole_number("The number of clusters K", k, 1) for k in given})
    if not ks:
        raise InputError("No number of clusters was given. Pass some, such as range(1, 8).")
    return ks


def as_network(source: Any) -> Multiplex:
    if isinstance(source, Multiplex):
        return source
    if isinstance(source, np.ndarray):
        return Multiplex(source)
    from mdsbm_jax.readers import read

    return read(source)


def _options(arguments: dict[str, Any], nodes: tuple[str, ...], ks: list[int] | None) -> Options:
    given = {field.name: arguments[field.name] for field in fields(Options)}
    if not isinstance(given["dtype"], str):
        given["dtype"] = getattr(given["dtype"], "__name__", str(given["dtype"]))
    if not isinstance(given["init"], str):
        given["init"] = _labels(_by_name(given["init"], nodes), len(nodes), ks)
    return Options(**given)


def _by_name(init: Any, nodes: tuple[str, ...]) -> ArrayLike:
    """The labels of a dict or a Series, in the nodes' order. Names that are no node are ignored."""
    if not hasattr(init, "items"):
        return init
    named = {str(name): label for name, label in init.items()}
    if len(named) < len(init):
        raise InputError("init names a node more than once. Give each node one label.")
    missing = [node for node in nodes if node not in named]
    is_unnamed = not isinstance(init, Mapping) and list(named) == [
        str(i) for i in range(len(nodes))
    ]
    if missing and is_unnamed:  # a column of a frame, with the index that pandas gives by default
        return list(named.values())
    if missing:
        raise InputError(
            f"init has no label for {count(len(missing), 'node')}: {quoted(missing)}. Name every "
            "node, or pass a list or an array in the order of `network.nodes`."
        )
    return [named[node] for node in nodes]


def _labels(init: ArrayLike, n: int, ks: list[int] | None) -> tuple[int, ...]:
    labels = np.asarray(init)
    if labels.shape != (n,) or labels.dtype.kind not in "biuf" or (labels % 1 != 0).any():
        raise InputError(
            f"init must be 'search', 'random', or a whole-number label for each of the {n} nodes, "
            f"not {labels.dtype} of shape {labels.shape}."
        )
    if ks is None:
        raise InputError("A start from given labels needs the number of clusters. Pass it too.")
    if labels.min() < 0 or labels.max() >= ks[0]:
        raise InputError(
            f"The labels in init run from {labels.min():g} to {labels.max():g}, but K = {ks[0]} "
            f"allows 0 to {ks[0] - 1}. Clusters count from 0: renumber them, or raise K."
        )
    return tuple(int(label) for label in labels)
