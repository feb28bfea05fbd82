"""Who sends in a matrix, by the words around it: its corner, its captions and its titles."""

import re
from collections.abc import Iterator, Sequence

from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.pieces import Log, Options
from mdsbm_jax.readers.tables.roles import words

_SENDS = re.compile(
    r"\b(origins?|orig|origine?n?|herkunft\w*|export(er|ing)s?|send(ers?|ing)|entry|entries|"
    r"boarding|departures?|ago|earlier|previous|former|birth|home|sell(ers?|ing)|suppl(ier|ying)s?|"
    r"donors?|src)\b|^from( \D+)?$|\bfrom$|^source( [a-z]+)?$"
)
_RECEIVES = re.compile(
    r"\b(destinations?|dest|destino|ziel\w*|import(er|ing)s?|receiv(ers?|ing)|recipients?|exits?|"
    r"alighting|arrivals?|now|current|asylum|work|workplace|buy(ers?|ing)|dst)\b|^to( \D+)?$|\bto$|"
    r"^target( [a-z]+)?$"
)
_ROWS = re.compile(r"\b(rows?|down)\b|[↓▼⬇]", re.I)
_COLUMNS = re.compile(r"\b(columns?|cols?|across)\b|(->|[→►▶➡])\W*$", re.I)
_CLAUSES = re.compile(r"[;,.\n/\\|]| - | and |(?<=[↓▼⬇])(?=\s*\w)")
_AFTER_ARROWS = re.compile(r"(?<=[→►▶➡>])(?=\s*\w.*[↓▼⬇])")
_HALVES = re.compile(r"[/\\|]")


def columns_send(
    origin: str,
    corner: str,
    captions: Sequence[str],
    titles: Sequence[str],
    options: Options,
    log: Log,
) -> bool:
    """`corner` stands over the row names, `captions` over the columns, and `titles` above."""
    if options.columns_send is not None or options.undirected:
        return bool(options.columns_send)
    votes = list(_votes(corner, captions, titles))
    for_columns = list(dict.fromkeys(label for label, columns, _ in votes if columns))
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


def _votes(
    corner: str, captions: Sequence[str], titles: Sequence[str]
) -> Iterator[tuple[str, bool, int]]:
    """Each label that tells the direction, whether it has columns sending, and its weight."""
    for label in dict.fromkeys([corner, *captions, *titles]):
        explicit = list(_about_an_axis(label))
        halves = [_sends(half) for half in _HALVES.split(label)]
        if explicit:
            yield from ((label, columns, _EXPLICIT) for columns in explicit)
        elif label == corner and halves in ([True, False], [False, True]):  # rows \ columns
            yield label, bool(halves[1]), _EXPLICIT
        elif (sends := _sends(label)) is not None and label == corner:
            yield label, not sends, _CORNER
        elif sends is not None and label in captions:
            yield label, sends, _CAPTION


def _about_an_axis(label: str) -> Iterator[bool]:
    """Whether columns send, by each clause such as "origin (across)" or "rows: destination"."""
    for clause in _CLAUSES.split(_AFTER_ARROWS.sub(";", label[:300])):
        rows, columns = _ROWS.search(clause), _COLUMNS.search(clause)
        sends = _sends(_COLUMNS.sub(" ", _ROWS.sub(" ", clause)))
        if sends is not None and bool(rows) != bool(columns):
            yield sends == bool(columns)


def _sends(label: str) -> bool | None:
    """Whether a label names senders or receivers. None if it names both or neither."""
    plain = "" if re.match(r"\W*sources?\s*:\s*\w", label, re.I) else " ".join(words(label))
    sends, receives = bool(_SENDS.search(plain)), bool(_RECEIVES.search(plain))
    return None if sends == receives else sends
