"""The choice of K: what was asked for, whether the search ended, and how clear its winner is.

A result keeps the first two as sentences, which every format can hold. What was asked for is among
the notes on its network, and an interruption is among the warnings of each of its fits.
"""

import re
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

from mdsbm_jax.errors import some
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.results.estimates import Estimates, observed_of, score

COMMAND_NOTE = "Command: "
"""How the note starts in which the command line records itself."""

ASKED_NOTE = "K was to be chosen by the "
"""How the note starts that records a search over several K."""

INTERRUPTION = (
    "The search was interrupted, so this result is unfinished: the whole search may choose another "
    "K, or find other clusters. Repeat the same call to finish it. If it had a checkpoint "
    "(--checkpoint), it resumes from there."
)

_OPEN = "any number"


class Asked(NamedTuple):
    """The arguments of a search over K. It may have visited other K than these, or fewer."""

    ks: list[int] | None  # None if K was left open
    criterion: str | None  # None if it was not recorded


def with_asked(network: Multiplex, ks: Sequence[int] | None, criterion: str) -> Multiplex:
    """The network with a note of the K that are asked for, unless that is only one."""
    if ks is not None and len(ks) == 1:
        return network
    among = _OPEN if ks is None else ", ".join(map(str, ks))
    noted = copy(network)
    noted.notes += (f"{ASKED_NOTE}{criterion.upper()}, from {among}.",)
    return noted


def asked_of(fit: Estimates) -> Asked | None:
    """The search over K that a fit is part of, if there was one and that is known."""
    for note in observed_of(fit).notes:
        if found := re.fullmatch(rf"{ASKED_NOTE}(BIC|ICL), from ({_OPEN}|\d+(?:, \d+)*)\.", note):
            ks = None if found[2] == _OPEN else list(map(int, found[2].split(",")))
            return Asked(ks, found[1].lower())
    # Version 0.1.0 made no such note, but its command shows whether K was given.
    if re.match(r"mdsbm (fit|track) (?!(.* )?-k)", command_of(fit) or "", re.DOTALL):
        return Asked(None, None)
    return None


def command_of(fit: Estimates) -> str | None:
    """The command that made a fit, if it was made at the command line."""
    notes = [note for note in observed_of(fit).notes if note.startswith(COMMAND_NOTE)]
    return notes[-1].removeprefix(COMMAND_NOTE) if notes else None


def is_interrupted(fit: Estimates) -> bool:
    """Whether a fit is from a search that did not end. Only the warning's first words count."""
    return any(x.startswith(INTERRUPTION.partition(",")[0]) for x in fit.warnings)


class Choice(NamedTuple):
    """The criterion at each K that was fitted, and what follows for the choice among them.

    >>> Choice("icl", {2: -50.0, 3: -47.5, 4: -90.0}, {2: 4.0}, False).tied
    [2]
    """

    criterion: str
    scores: Mapping[int, float]  # by rising K
    spreads: Mapping[int, float]  # by how much a repeat of the search varies, where that is known
    is_interrupted: bool

    @property
    def best(self) -> int:
        return max(self.scores, key=self.scores.__getitem__)

    @property
    def tied(self) -> list[int]:
        """The other K that are no further behind than the search varies, at either K."""
        return [
            k
            for k in self.scores
            if k != self.best
            and any(self.behind(k) <= self.spreads[x] for x in self.spreads.keys() & {k, self.best})
        ]

    def behind(self, k: int) -> float:
        return self.scores[self.best] - self.scores[k]

    def remark(self, k: int) -> str:
        """What a table says of a K."""
        if k == self.best:
            return "best so far" if self.is_interrupted else "chosen"
        return "tied" if k in self.tied else ""

    def columns(self, k: int) -> dict[str, Any]:
        """The same for programs. The columns after `chosen` are there only where they apply."""
        found = {"chosen": k == self.best}
        if self.tied:
            found["tied"] = k == self.best or k in self.tied
        if self.is_interrupted:
            found["interrupted"] = True
        return found

    @property
    def headline(self) -> str:
        """Which K won, and by how much. It is empty if one K was all that was to be fitted."""
        best, name = self.best, self.criterion.upper()
        others = sorted(self.scores.keys() - {best}, key=self.behind)
        if self.is_interrupted:
            fitted = some(list(map(str, self.scores)), 20)
            highest = f", of which K = {best} has the highest {name} so far" if others else ""
            return f"The search was interrupted. It had fitted only K = {fitted}{highest}."
        if not others:
            return ""
        if not self.tied:
            return (
                f"Chosen K = {best}: its {name} is the highest, "
                f"{self.behind(others[0]):,.1f} above K = {others[0]}."
            )
        *first, last = contenders = sorted([best, *self.tied])
        margin = f"{max(map(self.behind, self.tied)):,.1f}"
        return (
            f"K = {', '.join(map(str, first))} and {last} tie: their {name}s differ by "
            f"{margin if len(contenders) == 2 else f'at most {margin}'}, and repeats of the search "
            f"vary by up to {max(self.spreads.get(k, 0) for k in contenders):,.1f}. Chosen K = "
            f"{best}, which came out highest in this run."
        )


def choice_among(fits: Mapping[int, Estimates], criterion: str) -> Choice:
    return Choice(
        criterion,
        {k: score(fit, criterion) for k, fit in fits.items()},
        {k: fit.search_spread for k, fit in fits.items() if fit.search_spread is not None},
        any(map(is_interrupted, fits.values())),
    )
