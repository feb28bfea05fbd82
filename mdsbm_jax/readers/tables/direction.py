"""Who sends in a matrix, by the words around it: its corner, its captions and its titles."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.pieces import Log, Options
from mdsbm_jax.readers.tables.roles import words

_SENDS = re.compile(
    r"\b(origins?|orig|origine?n?|herkunft\w*|export(er|ing)s?|send(ers?|ing)|entry|entries|"
    r"boarding|departures?|ago|earlier|previous|former|birth|home|sell(ers?|ing)|suppl(ier|ying)s?|"
    r"donors?|src|pre ?synaptic|citing|lenders?|provenance|procedencia)\b|^from( \D+)?$|\bfrom$|"
    r"^source( [a-z]+)?$|^(pre|von|van|desde)$|^pre (neuron|cell)"
)
_RECEIVES = re.compile(
    r"\b(destinations?|dest|destino|ziel\w*|import(er|ing)s?|receiv(ers?|ing)|recipients?|exits?|"
    r"alighting|arrivals?|now|current|asylum|work|workplace|buy(ers?|ing)|dst|post ?synaptic|cited|"
    r"borrowers?)\b|^to( \D+)?$|\bto$|^target( [a-z]+)?$|^(post|nach|naar|hacia)$|"
    r"^post (neuron|cell)"
)
_ROWS = re.compile(r"\b(rows?|down)\b|[↓▼⬇]", re.I)
_COLUMNS = re.compile(r"\b(columns?|cols?|across)\b|(->|[→►▶➡])\W*$", re.I)
_CLAUSES = re.compile(r"[;,.\n/\\|]| - | and |(?<=[↓▼⬇])(?=\s*\w)")
_AFTER_ARROWS = re.compile(r"(?<=[→►▶➡>])(?=\s*\w.*[↓▼⬇])")
_HALVES = re.compile(r"[/\\|]")


class Words(NamedTuple):
    """The words around a matrix, by where they stand."""

    corners: list[str]  # over the names of the rows, or beside them
    captions: list[str]  # over the names of the columns
    titles: list[str]  # anywhere above
    row_affix: str  # in the label of every row
    column_affix: str


def columns_send(origin: str, around: Words, options: Options, log: Log) -> bool:
    """Whether the columns send, by the options, or else by the words around the matrix."""
    if options.columns_send is not None or options.undirected:
        return bool(options.columns_send)
    votes = list(_votes(around))
    for_columns = list(dict.fromkeys(label for label, columns, _ in votes if columns))
    if not votes and (roles := _unknown_roles(around)):
        log.doubt(
            f"{origin}: The words {quoted(roles)} do not say who sends, so rows "
            "were taken to. Confirm that with columns_send=False (--rows-send), or pass "
            "columns_send=True (--columns-send)."
        )
    if not for_columns:
        return False
    said = f"{origin}: The words {quoted(for_columns)}"
    weight = sum(weight for _, _, weight in votes)
    if not all(columns for _, columns, _ in votes) or weight < _CAPTION:
        log.doubt(
            f"{said} suggest that columns send, but rows were taken to. If columns send, pass "
            "columns_send=True (--columns-send)."
        )
        return False
    (log.note if weight > _CAPTION else log.doubt)(
        f"{said} say that columns send, as with --columns-send. If rows send, pass "
        "columns_send=False (--rows-send)."
    )
    return True


_CORNER, _CAPTION, _EXPLICIT = 1, 2, 3
"""The weight of a label. A lone corner may be about either side, and a caption may be a title."""


def _votes(around: Words) -> Iterator[tuple[str, bool, int]]:
    """Each label that tells the direction, whether it has columns sending, and its weight."""
    corners = around.corners
    for affix, of_columns in ((around.row_affix, False), (around.column_affix, True)):
        if (sends := names_senders(affix)) is not None:
            yield affix, sends == of_columns, _EXPLICIT
            corners = []  # which may carry the affix of either axis
    for label in dict.fromkeys([*corners, *around.captions, *around.titles]):
        explicit = list(_about_an_axis(label))
        halves = [names_senders(half) for half in _HALVES.split(label)]
        sends = names_senders(label)
        if explicit:
            yield from ((label, columns, _EXPLICIT) for columns in explicit)
        elif label in corners and halves in ([True, False], [False, True]):  # rows \ columns
            yield label, bool(halves[1]), _EXPLICIT
        elif sends is not None and label in corners and "\\" in label and halves[0] is None:
            yield label, sends, _CAPTION
        elif sends is not None and label in corners:
            yield label, not sends, _CORNER
        elif sends is not None and label in around.captions:
            yield label, sends, _CAPTION


def _unknown_roles(around: Words) -> list[str]:
    """Two like labels, one for each axis, as in "Prey \\ Predator", whatever they mean."""
    labels = "\\".join(around.corners[:1] + around.captions).split("\\")
    roles = list(dict.fromkeys(map(str.strip, labels)))
    shapes = {(len(role.split()), role[:1].isupper()) for role in roles}
    alike = len(shapes) == 1 and "".join(roles).replace(" ", "").isalpha()
    return roles if around.corners and len(roles) == 2 and alike else []


def _about_an_axis(label: str) -> Iterator[bool]:
    """Whether columns send, by each clause such as "origin (across)" or "rows: destination"."""
    for clause in _CLAUSES.split(_AFTER_ARROWS.sub(";", label[:300])):
        rows, columns = _ROWS.search(clause), _COLUMNS.search(clause)
        sends = names_senders(_COLUMNS.sub(" ", _ROWS.sub(" ", clause)))
        if sends is not None and bool(rows) != bool(columns):
            yield sends == bool(columns)


def names_senders(label: str) -> bool | None:
    """Whether a label names senders or receivers. None if it names both or neither."""
    plain = "" if re.match(r"\W*sources?\s*:\s*\w", label, re.I) else " ".join(words(label))
    sends, receives = bool(_SENDS.search(plain)), bool(_RECEIVES.search(plain))
    return None if sends == receives else sends
