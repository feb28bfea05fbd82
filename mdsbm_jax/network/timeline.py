"""The periods of a network, whose layers are then the layers of each period in turn."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from mdsbm_jax.errors import count, some
from mdsbm_jax.network.arrays import names
from mdsbm_jax.network.chronology import chronological, date_and_rest, look_like_dates
from mdsbm_jax.network.naming import JOINT, natural_order, quoted
from mdsbm_jax.network.remarks import Remarks

Key = tuple[str, str]  # a layer's period and its kind
Source = tuple[str, Sequence[str], Sequence[str]]  # its label, its layers, and any periods of those

ONLY_KIND = "all"
"""The kind of the layers where each period has one, which has no name of its own."""


class Timeline(NamedTuple):
    """Which period each of a network's layers belongs to, and what kind of layer it is there.

    The network's layers are sorted by period and then by kind. A period may lack some kinds.
    """

    periods: tuple[str, ...]  # in the order of time
    kinds: tuple[str, ...]  # the names of the layers within a period, such as the products
    period_of: tuple[int, ...]  # for each of the network's layers, a position in `periods`
    kind_of: tuple[int, ...]  # and one in `kinds`

    @staticmethod
    def of(keys: Sequence[Key], periods: Iterable[str], kinds: Iterable[str]) -> "Timeline":
        """Return the timeline of these layers. Periods and kinds keep their order, if used."""
        used = [set(own) for own in zip(*keys, strict=True)]
        period_at, kind_at = (
            {name: i for i, name in enumerate(filter(own.__contains__, dict.fromkeys(order)))}
            for own, order in zip(used, (periods, kinds), strict=True)
        )
        period_of = tuple(period_at[period] for period, _ in keys)
        kind_of = tuple(kind_at[kind] for _, kind in keys)
        return Timeline(tuple(period_at), tuple(kind_at), period_of, kind_of)

    @property
    def keys(self) -> list[Key]:
        """The period and the kind of each layer."""
        places = zip(self.period_of, self.kind_of, strict=True)
        return [(self.periods[period], self.kinds[kind]) for period, kind in places]

    @property
    def names(self) -> tuple[str, ...]:
        """The periods and the kinds, each of which can stand for all its layers."""
        return self.periods + self.kinds


def named_in_order(
    keys: Iterable[Key], periods: Iterable[str], kinds: Iterable[str]
) -> tuple[dict[Key, str], Timeline]:
    """Sort layers by period and then by kind. Return the name of each, and their timeline."""
    keys = list(dict.fromkeys(keys))
    found = Timeline.of(keys, periods, kinds)
    keys = [key for *_, key in sorted(zip(found.period_of, found.kind_of, keys, strict=True))]
    layers = names((", ".join(key[: len(found.kinds)]) for key in keys), len(keys), "layer")
    return dict(zip(keys, layers, strict=True)), Timeline.of(keys, found.periods, found.kinds)


def arranged(
    keys: Sequence[Key], remarks: Remarks, **stated: Any
) -> tuple[dict[Key, str], Timeline]:
    """Do as `named_in_order`, with the periods in the order of time, and say what was found."""
    order = chronological(list(dict.fromkeys(period for period, _ in keys)), **stated)
    named, timeline = named_in_order(keys, order.periods, natural_order({k for _, k in keys}))
    periods, kinds = timeline.periods, timeline.kinds
    shown = periods if len(periods) <= 6 else (*periods[:3], "...", periods[-1])
    layers = f", with {len(kinds):,} kinds of layer ({some(kinds, 6)})" if len(kinds) > 1 else ""
    remarks.note(f"Time has {count(len(periods), 'period')} ({', '.join(shown)}){layers}.")
    if order.doubt:
        remarks.doubt(
            f"The order of the periods is a guess, because {order.doubt}. It was taken to be "
            f"{quoted(periods, 24)}. State it with time_order= (--time-order), as a list or as "
            "'file' for the order in which they come, or give the `strptime` pattern of dates with "
            "time_format= (--time-format)."
        )
    if order.gaps:
        spans = some([f"between {before} and {after}" for before, after in order.gaps], 5)
        remarks.note(f"There is a gap in time {spans}. The next period follows as any other does.")
    return named, timeline


def split_sources(sources: Sequence[Source], are_in_turn: bool = False) -> list[list[Key]]:
    """Return the period and the kind of each layer of each source.

    Where no column gave periods, the labels or the layers are themselves the periods. `are_in_turn`
    says that each source's dates end before the next one's begin, though one period may span both.
    """
    if any(periods for _, _, periods in sources):
        # Files that continue one another are parts of one table. Otherwise each is a kind.
        times = Counter(period for _, _, periods in sources for period in set(periods))
        kinds = [label for label, _, _ in sources]
        if are_in_turn or max(times.values()) == 1:
            kinds = [ONLY_KIND] * len(sources)
        elif max(times.values()) < len(sources):  # the dates in their names are not kinds
            kinds = [kind for _, kind in _dated_keys([[label] for label in kinds])] or kinds
        return [
            [(period, kind or own) for period, kind in zip(periods, layers, strict=True)]
            for own, (_, layers, periods) in zip(kinds, sources, strict=True)
        ]
    several = len(sources) > 1
    parts = [
        [label] * (several or not name) + (name.split(JOINT) if name else [])
        for label, layers, _ in sources
        for name in layers
    ]
    keys = iter(_dated_keys(parts) or _split(parts, _numbered_part(parts, 0 if several else -1)))
    return [[next(keys) for _ in layers] for _, layers, _ in sources]


def _dated_keys(parts: list[list[str]]) -> list[Key]:
    """Return each layer's period and kind, if some part of the layers' names holds dates.

    A date may also share its part with the kind, as in "rice_2010" and "tea_2010".
    """
    for at in (*range(min(map(len, parts))), -1):
        if look_like_dates(list({own[at] for own in parts})):
            return _split(parts, at)
    keys = [date_and_rest(JOINT.join(own)) for own in parts]
    periods = {period for period, _ in keys}
    is_apart = len(periods) < len(keys) == len(set(keys))
    if is_apart and look_like_dates(list(periods)):
        return [(period, kind or ONLY_KIND) for period, kind in keys]
    return []


def _numbered_part(parts: list[list[str]], likeliest: int) -> int:
    """Return which part of the layers' names always holds a number, or else the likeliest part."""
    for at in (likeliest, *range(min(map(len, parts)))):
        if all(any(map(str.isdigit, own[at])) for own in parts):
            return at
    return likeliest


def _split(parts: list[list[str]], at: int) -> list[Key]:
    return [(own[at], JOINT.join(own[:at] + own[at:][1:]) or ONLY_KIND) for own in parts]


def dated(layer_names: Sequence[str]) -> Timeline | None:
    """Return a timeline if the names of plain layers look like dates or years, and else None.

    It describes the layers in the order given, which need not be the order of time.

    >>> dated(["food / 2011", "food / 2010"]).periods, dated(["0", "1", "2"])
    (('2010', '2011'), None)
    """
    keys = _dated_keys([name.split(JOINT) for name in layer_names]) if layer_names else []
    if not keys:
        return None
    periods = chronological(list(dict.fromkeys(period for period, _ in keys))).periods
    return Timeline.of(keys, periods, natural_order({kind for _, kind in keys}))
