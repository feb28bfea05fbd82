"""`track`: clusters that change from period to period."""

from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any, Unpack

from numpy.typing import ArrayLike

from mdsbm_jax.errors import InputError, Interrupted, Notice, warn
from mdsbm_jax.inference import api, followable
from mdsbm_jax.network.multiplex import Multiplex, with_layers_as_periods
from mdsbm_jax.results.history import History, history_of


def track(
    network: Multiplex | ArrayLike,
    n_clusters: int | Iterable[int] | None = None,
    **options: Unpack[api.FitOptions],
) -> History:
    """Follow clusters through time, with a Markov chain on the size-corrected model's labels.

    How often nodes move, and how far the blocks change, are estimated. With one period, the result
    is that of `fit` with `size_corrected=True`.

    Args:
        network: a network that was read with `time`. Anything else that `fit` takes will do too,
            and its layers are then the periods.
        n_clusters: the number of clusters over all periods, or several to choose among by the ICL.
            By default it is chosen as `select` chooses it.
        options: the other keyword arguments of `fit`. Labels that are given as `init` are one for
            each node, which starts with it in all periods.

    On Ctrl-C, the `KeyboardInterrupt` has as its `selection` the best `History` so far, or None.

    >>> import numpy as np
    >>> sides = np.array([[0] * 10 + [1] * 10] * 2 + [[0] * 9 + [1] * 11] * 2)  # node 9 moves
    >>> together = (sides[:, :, None] == sides[:, None]) & ~np.eye(20, dtype=bool)
    >>> history = track(together * np.random.default_rng(0).exponential(size=together.shape), 2)
    >>> history.moves_frame()[["node", "period"]].values.tolist()
    [['9', '2']]
    """
    result = quietly_track(network, n_clusters, options)
    for message in result.warnings:
        warn(message)
    return result


def quietly_track(
    source: Any,
    n_clusters: int | Iterable[int] | None,
    options: Mapping[str, Any],
) -> History:
    """`track` without the result's warnings."""
    if not options.get("size_corrected", True):
        raise InputError("`track` always uses the size-corrected model. Leave out size_corrected.")
    network, given = (
        with_layers_as_periods(api.as_network(source)),
        {**options, "size_corrected": True},
    )
    for doubt in (doubts := followable.doubts(network)):
        warn(doubt, Notice)
    network = copy(network)
    network.warnings += tuple(doubts)
    try:
        fits = api.quietly_select(network, n_clusters, None, given, tracks=len(network.periods) > 1)
    except Interrupted as stop:
        raise Interrupted(stop.selection and history_of(stop.selection)) from None
    return history_of(fits)
