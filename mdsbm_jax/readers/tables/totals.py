"""Telling a total from a node: by its name, and by whether it adds up."""

import re

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.pieces import Log, flag

_TOTAL = (
    r"(?:sub-?)?total(?:s|e|es|en)?|totaal|totalt|sums?|summe|somme|suma|soma|summa|gesamt\w*|"
    r"insgesamt|razem|celkem|yhteensä|toplam|итого|всего|合计|总计|合計|総計|합계|σ|∑"
)
_QUALIFIER = (
    r"grand|row|col|column|overall|general|général|generale|geral|of|all|in|out|sent|received|"
    r"incoming|outgoing|(?:in|out)?flows?|exports?|imports?|result|world"
)
_SURE = re.compile(
    rf"\W*(?:(?:{_QUALIFIER})[\W_]*)?(?:{_TOTAL})(?:[\W_]+(?:{_QUALIFIER}))*(?: ?\(.*\))?\W*", re.I
)
_MAYBE = re.compile(rf".*\b(?:{_TOTAL})\b.*|\(?all\)?( .*)?|world|overall|tot\.?|margin", re.I)
TOLERANCE = 0.005  # published totals are rounded apart from their parts


def is_total(name: str) -> bool:
    """Whether a name says "total" and no more.

    >>> is_total("Grand Total"), is_total("Total Energies")
    (True, False)
    """
    return len(name) < 40 and _SURE.fullmatch(name) is not None


def may_be_total(name: str) -> bool:
    return len(name) < 60 and (is_total(name) or _MAYBE.fullmatch(name) is not None)


def adds_up(line: NDArray[np.float64], others: NDArray[np.float64], named: bool) -> bool:
    """Whether `line` holds the sums down the columns of `others`, and not by chance.

    A copy of one other row proves nothing, unless the line is `named` like a total.
    """
    with np.errstate(all="ignore"):
        sums = others.sum(axis=0)
        return bool(
            ((np.count_nonzero(others, axis=0) > 1).any() or (named and np.count_nonzero(line) > 1))
            and np.allclose(line, sums, rtol=TOLERANCE, atol=0)
        )


def totals_among(edges: Edges, origin: str, log: Log) -> list[str]:
    """The "nodes" of an edge table that are named like totals and hold the sum of the rest."""
    suspects = [i for i, name in enumerate(edges.nodes[:50_000]) if may_be_total(name)]
    if not suspects or len(suspects) > 20:
        return []
    weight = np.nan_to_num(edges.weight)
    sends, receives = np.isin(edges.source, suspects), np.isin(edges.target, suspects)
    totals = []
    with np.errstate(all="ignore"):
        for node in suspects:
            out, into = edges.source == node, edges.target == node
            sums = [weight[part].sum() for part in (out & ~receives, into & ~sends, out & into)]
            rest = weight[~sends & ~receives]
            name = edges.nodes[node]
            if len(rest) > 1 and np.isclose(sums, rest.sum(), rtol=TOLERANCE, atol=0).any():
                totals.append(name)
            elif is_total(name) or name.casefold() == "world":
                log.doubt(
                    f"{origin}: {name!r} was kept as a node, as it is not the sum of the others. "
                    f"If it is a total, remove it with {flag('drop_nodes', 'NAME')}."
                )
    if totals:
        log.note(f"{origin}: Left out {quoted(totals)}: a total of the other rows, not a node.")
    return totals
