"""Whether a network's periods hold enough for its nodes to be followed through them."""

import re
import shlex

import numpy as np

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.dates import UNITS, counted, readings
from mdsbm_jax.network.multiplex import Multiplex, edges_of, timeline_of
from mdsbm_jax.network.pairs import Indices, Pairs

_MANY = 20  # periods, from which it is worth advising fewer
_TOO_MANY, _NEXT_TO_NONE = 200, 4  # periods, and the edges of a typical one, for a hopeless run
_THIN, _AMPLE = 1, 3  # edges for each node that is present in a period
_TIME_COLUMN = re.compile(r"; time '([^']*?)(?::[a-z]+)?'[;.]")  # as the notes of reading name it


def doubts(network: Multiplex) -> list[str]:
    """What a user should know before the nodes are followed. Raise if that would be hopeless."""
    timeline = timeline_of(network)
    if timeline is None or len(timeline.periods) < 2:
        return []
    pairs, n_periods = edges_of(network).pairs, len(timeline.periods)
    pairs = pairs._replace(layer=np.array(timeline.period_of, np.int32)[pairs.layer])
    visits, found = _visits(pairs, len(network.nodes)), []
    if n_periods >= _MANY and len(pairs.layer) < _THIN * visits.sum():
        typical = int(np.median(np.bincount(pairs.layer, minlength=n_periods)))
        found.append(
            f"A typical one of the {n_periods:,} periods has only {count(typical, 'edge')}. With "
            "fewer edges than nodes, a period says little about who is in which cluster. "
            f"Use coarser periods: {_coarser(network, pairs)}."
        )
        if n_periods >= _TOO_MANY and typical <= _NEXT_TO_NONE:
            raise InputError(found[0])
    if visits.max() < 2:
        found.append(
            "No node occurs in two periods, so none can be followed, and only their blocks match "
            "the clusters of different periods. Check that a node has one name in all periods."
        )
    return found


def _visits(pairs: Pairs, n: int) -> Indices:
    """(n,): in how many periods each node has an edge. The layers of `pairs` are periods."""
    visits, order = np.zeros(n, np.int64), np.argsort(pairs.layer, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(pairs.layer[order])) + 1):
        visits[np.append(pairs.source[own], pairs.target[own])] += 1
    return visits


def _coarser(network: Multiplex, pairs: Pairs) -> str:
    """Advise the finest cut of the dates that has ample edges, or else the coarsest."""
    advice = "join them with merge_layers= (--merge-layers)"
    column = _TIME_COLUMN.search("\n".join(network.notes))
    ways = readings(network.periods) or counted(network.periods)
    if not (column and ways and ways[0].has_year):
        return advice
    for unit in reversed(UNITS):
        names, period = np.unique([x.cut(unit) for x in ways[0].moments], return_inverse=True)
        if 1 < len(names) < len(period):
            cut = f"{column[1]}:{unit}"
            advice = f"time={cut!r} (--time {shlex.quote(cut)}) gives {len(names):,}"
            joined = pairs._replace(layer=period[pairs.layer])
            if len(pairs.layer) >= _AMPLE * _visits(joined, len(network.nodes)).sum():
                break
    return advice
