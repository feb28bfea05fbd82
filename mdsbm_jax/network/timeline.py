"""The periods of a network, whose layers are then the layers of each period in turn."""

from typing import NamedTuple


class Timeline(NamedTuple):
    """Which period each of a network's layers belongs to, and what kind of layer it is there.

    The network's layers are sorted by period and then by kind. A period may lack some kinds.
    """

    periods: tuple[str, ...]  # in the order of time
    kinds: tuple[str, ...]  # the names of the layers within a period, such as the products
    period_of: tuple[int, ...]  # for each of the network's layers, a position in `periods`
    kind_of: tuple[int, ...]  # and one in `kinds`
