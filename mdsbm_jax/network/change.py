"""What keeping, dropping and merging do to a network's periods, and where they put its nodes.

In a network with periods, a choice of layers may name layers, periods or kinds of layer.
"""

from dataclasses import replace
from typing import NamedTuple

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import Choices, Merges, Names, known_names, places, renaming
from mdsbm_jax.network.edges import Regrouping
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.timeline import Key, Timeline, named_in_order


class Change(NamedTuple):
    """The user's choices, worked out for a network that may have periods."""

    choices: Choices  # which name whole layers, and leave them in the order of time
    old_nodes: tuple[str, ...]
    old_periods: tuple[str, ...] = ()
    timeline: Timeline | None = None  # after the choices
    period_place: Indices | None = None  # of each old period in that timeline, or -1

    @staticmethod
    def of(
        nodes: tuple[str, ...],
        layers: tuple[str, ...],
        timeline: Timeline | None,
        choices: Choices,
        stored: tuple[str, ...],
    ) -> "Change":
        """Work out the choices. `layers` follow the timeline, and are held in `stored` order."""
        if timeline is None:
            return Change(choices, nodes)
        old, keys = timeline, dict(zip(layers, timeline.keys, strict=True))
        periods = dict(zip(old.periods, old.periods, strict=True))
        if choices.merge_layers is not None:
            moved = _merged(keys, old, choices.merge_layers)
            periods = {keys[name][0]: moved[name][0] for name in layers}
            by_kind = sorted(zip(old.kind_of, layers, strict=True))
            kinds = (moved[name][1] for _, name in by_kind)
            named, timeline = named_in_order(moved.values(), (p for p, _ in moved.values()), kinds)
            choices = replace(choices, merge_layers={n: named[key] for n, key in moved.items()})
            stored = tuple(dict.fromkeys(named[moved[name]] for name in stored))
            keys = {name: key for key, name in named.items()}
        kept = list(keys)
        if choices.keep_layers is not None:
            kept = _meant(choices.keep_layers, keys, timeline)
        is_as_stored = tuple(kept) == stored and choices.keep_layers is None
        choices = replace(choices, keep_layers=None if is_as_stored else kept)
        if choices.drop_layers is not None:
            dropped = _meant(choices.drop_layers, keys, timeline)
            choices = replace(choices, drop_layers=dropped)
            kept = [name for name, at in zip(kept, places(kept, dropped), strict=True) if at < 0]
        if not kept:
            raise InputError("No layer is left. Keep more layers, or drop fewer.")
        timeline = Timeline.of([keys[name] for name in kept], timeline.periods, timeline.kinds)
        place = places(periods.values(), timeline.periods)
        return Change(choices, nodes, old.periods, timeline, place)

    def nodes(self, final: tuple[str, ...]) -> Regrouping:
        """Return where each old node is among those that are left after all the choices."""
        merges = self.choices.merge_nodes
        new = {} if merges is None else renaming(self.old_nodes, merges, "node")
        return Regrouping(final, places((new.get(name, name) for name in self.old_nodes), final))


def _meant(given: Names, keys: dict[str, Key], timeline: Timeline) -> list[str]:
    """Return the layers that some names stand for, in the order of time.

    Periods and kinds together stand for those kinds in those periods.
    """
    wanted = set(known_names(given, tuple(dict.fromkeys([*timeline.names, *keys])), "layer"))
    periods = wanted.intersection(timeline.periods)
    kinds = wanted.intersection(timeline.kinds) - periods
    return [
        name
        for name, (period, kind) in keys.items()
        if (name in wanted and name not in periods)
        or (
            (periods or kinds)
            and (period in periods or not periods)
            and (kind in kinds or not kinds)
        )
    ]


def _merged(keys: dict[str, Key], timeline: Timeline, mapping: Merges) -> dict[str, Key]:
    """Return each layer's period and kind after merging."""
    new = renaming(tuple(dict.fromkeys([*timeline.names, *keys])), mapping, "layer")
    new_kind = {old: name for old, name in new.items() if old not in timeline.periods}
    moved = {name: (new.get(p, p), new_kind.get(k, k)) for name, (p, k) in keys.items()}
    groups: dict[str, list[str]] = {}
    for old, name in new_kind.items():
        if old in keys:
            groups.setdefault(name, []).append(old)
    for name, parts in groups.items():
        periods, kinds = map(set, zip(*(moved[part] for part in parts), strict=True))
        period, kind = moved[parts[0]]
        if name in keys:
            key = moved[name]
        elif len(periods) == 1:
            key = period, name.removeprefix(f"{period}, ")
        elif len(kinds) == 1:
            key = name.removesuffix(f", {kind}"), kind
        else:
            raise InputError(
                f"The layers {quoted(parts)} differ in both period and kind. Merge whole periods, "
                f"such as {period!r}, or whole kinds, such as {kind!r}."
            )
        moved |= dict.fromkeys(parts, key)
    return moved
